"""Rows with identical covariates, collapsed into cells.

A model then costs time by the cell, not by the row. `sum` takes weights from rows to cells, and
`spread` takes fitted values back.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nonprobpy.formulas.columns import Column, Factor, Numeric
from nonprobpy.formulas.encoding import Variables
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.arrays import Floats, Ints, crossed, group_sums, representatives

_PROBE_ROWS = 20_000


@dataclass(frozen=True)
class Cells:
    """One sample's covariates, cell by cell."""

    variables: dict[Node, Column]
    size: int
    """The number of cells."""
    index: Ints | None = None
    """The cell of each row. None if every row is a cell by itself."""
    filled: dict[Node, Numeric] = field(default_factory=dict)
    """For each variable that has missing values, its main-effect columns with those filled."""

    @classmethod
    def collapse(cls, variables: Variables, rows: int) -> "Cells":
        """Group the rows, unless nearly all differ, when grouping would only cost time."""
        if any(
            isinstance(column, Numeric) and _is_nearly_unique(column)
            for column in variables.values()
        ):
            return cls(dict(variables), rows)
        codes = [np.zeros(rows, dtype=np.intp)]  # Without any variables, there is one cell.
        for column in variables.values():
            if isinstance(column, Factor):
                codes.append(column.codes + 1)  # Missing, which is -1, is a value of its own.
            else:
                codes.extend(pd.factorize(values)[0] + 1 for values in column.as_matrix().T)
        index, size = crossed(codes)
        examples = representatives(index, size)
        return cls({node: column.take(examples) for node, column in variables.items()}, size, index)

    @classmethod
    def of_rows(cls, variables: Variables, rows: slice, count: int) -> "Cells":
        """The cells of one sample's `count` rows, among the stacked rows of several."""
        return cls.collapse({name: column.take(rows) for name, column in variables.items()}, count)

    @property
    def values(self) -> Variables:
        """What a model matrix is made from."""
        return self.variables | self.filled

    def level_sums(self, variable: Node, by_cell: Floats) -> Floats:
        """For each level of a factor. A filled cell counts for each with its share."""
        if variable in self.filled:
            return by_cell @ self.filled[variable].values
        factor = self.variables[variable]
        assert isinstance(factor, Factor)
        return group_sums(factor.codes, by_cell, len(factor.levels))

    @property
    def cell_of_row(self) -> Ints:
        return np.arange(self.size) if self.index is None else self.index

    def sum(self, by_row: Floats) -> Floats:
        """Add up the rows of each cell."""
        return by_row if self.index is None else group_sums(self.index, by_row, self.size)

    def mean(self, by_row: Floats, weights: Floats, sums_of_weights: Floats) -> Floats:
        """The weighted mean in each cell. A cell without weight gets zero."""
        return self.sum(weights * by_row) / np.where(sums_of_weights > 0, sums_of_weights, 1)

    def sum_each(self, by_row: Floats) -> Floats:
        """`sum`, for each row of a matrix."""
        return by_row if self.index is None else np.array([self.sum(each) for each in by_row])

    def spread_each(self, by_cell: Floats) -> Floats:
        """`spread`, for each row of a matrix."""
        return by_cell if self.index is None else by_cell.take(self.index, axis=1)

    def spread(self, by_cell: Floats) -> Floats:
        """Give each row its cell's value."""
        return by_cell if self.index is None else by_cell[self.index]


def _is_nearly_unique(column: Numeric) -> bool:
    """Whether nearly all values differ, judged by an evenly spaced sample of the rows."""
    probe = np.sort(column.as_matrix()[:: max(len(column) // _PROBE_ROWS, 1), 0])
    return bool(1 + np.count_nonzero(probe[1:] > probe[:-1]) > 0.95 * len(probe))
