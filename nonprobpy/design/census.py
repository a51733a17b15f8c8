"""The whole population as a reference."""

from typing import Any

import numpy as np

from nonprobpy.arguments import strict_keywords
from nonprobpy.design.base import Design
from nonprobpy.design.cell_variance import SumOfSquares
from nonprobpy.design.replicates import Replicates
from nonprobpy.errors import InputError
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.rows import row_weights
from nonprobpy.numerics.arrays import Floats, Ints


class Census(Design):
    """The design that `census` returns."""

    _kind = "census"

    @property
    def degf(self) -> int:
        """The number of units less one."""
        return round(self._weights[self._rows()].sum()) - 1

    def _structure(self) -> str:
        return "Census"

    def _frequencies(self) -> Floats:
        return self._weights

    def _varies_within(self, rows: Ints) -> bool:
        return len(rows) > 0

    def _replicate(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        raise InputError("A census has no sampling error, so there is nothing to replicate.")

    def _can_be_redrawn(self) -> bool:
        return True

    def _own_shares(self) -> Floats:
        return np.zeros(len(self._table))

    def _cell_variance(self, cell: Ints, size: int) -> SumOfSquares:
        return SumOfSquares([])

    def _total_covariance(self, values: Floats) -> Floats:
        return np.zeros((values.shape[1], values.shape[1]))


@strict_keywords
def census(data: Any, counts: Any = None) -> Census:
    """The whole population, as a design with no sampling error.

    Parameters
    ----------
    data : DataFrame
        A register with a row for each unit, or a table with a row for each cell.
    counts : str or array, optional
        The number of units in each cell.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> cells = {"sex": ["f", "m"], "people": [24608, 23392]}
    >>> npp.census(cells, counts="people").mean("sex").round(4)
            mean   SE
    sexf  0.5127  0.0
    sexm  0.4873  0.0
    """
    table = Table(data, "the census")
    weights = np.ones(len(table)) if counts is None else row_weights(counts, table, "counts")
    return Census(table, weights)
