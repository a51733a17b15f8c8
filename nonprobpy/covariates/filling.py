"""Missing covariates, filled so that their rows keep a weight (`na_action="keep"`).

Each variable has its main-effect columns: a number itself, or an indicator for each level. Split a
row's columns into those that it has, o, and those that it misses, m. The fill is the least-squares
prediction

    x_m = mean_m + S_mo S_oo^-1 (x_o - mean_o)

where the means and the covariance S are those of the same sample's complete rows, under their
weights. A missing level thus becomes shares of all levels, which add up to one. Interactions are
formed afterwards. The weights then depend only on what was observed, so meeting the filled
columns' totals meets the true ones on average. The variance takes the filled values as fixed.

An answer such as "other", which the population's figures do not list, counts as missing. A level
that only seems unlisted, because it is spelt otherwise there, is refused.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nonprobpy.covariates.cells import Cells
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import Column, Factor, Numeric, scattered
from nonprobpy.formulas.encoding import Variables, evaluate_variables, suffixes
from nonprobpy.formulas.formula import Formula
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import misspelling_of
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.arrays import (
    Floats,
    Mask,
    count_rows,
    crossed,
    representatives,
    weighted_gram,
)


def evaluate_with_holes(
    formula: Formula, columns: Mapping[str, Column], context: Context
) -> dict[Node, Column]:
    """Like `evaluate_variables`, but a variable is missing wherever one of its columns is."""
    variables: dict[Node, Column] = {}
    count = len(context.frequencies)
    for variable in formula.variables:
        needed = {name: columns[name] for name in column_names(variable)}
        alone, is_missing = Formula(((variable,),)), any_missing(needed, count)
        if not is_missing.any():
            variables |= evaluate_variables(alone, needed, context)
            continue
        present = np.flatnonzero(~is_missing)
        on_present = replace(context, frequencies=context.frequencies[present])
        needed = {name: column.take(present) for name, column in needed.items()}
        found = evaluate_variables(alone, needed, on_present)[variable]
        variables[variable] = scattered(found, present, count)
        context.learned |= on_present.learned
    return variables


def any_missing(columns: Mapping[str, Column] | Variables, count: int) -> Mask:
    """For each of `count` rows, whether it misses a value."""
    is_missing = np.zeros(count, dtype=bool)
    for column in columns.values():
        is_missing |= column.missing()
    return is_missing


@dataclass(frozen=True, eq=False)
class Filler:
    """The moments of one sample's main-effect columns, among its complete rows."""

    means: Floats
    spreads: Floats
    correlations: Floats

    @classmethod
    def of(
        cls, cells: Cells, row_weights: Floats, sample_name: str, frequencies: Floats | None
    ) -> Self:
        is_complete = ~any_missing(cells.variables, cells.size)
        matrix = np.hstack(_main_effects(cells.variables))[is_complete]
        weights = cells.sum(row_weights)[is_complete]
        rows = count_rows(is_complete[cells.cell_of_row], frequencies)
        if rows <= matrix.shape[1]:
            raise InputError(
                f"Only {counted(rows, 'row')} of the {sample_name} have every variable, too few "
                "to fill the others from. Drop the variables that are missing most often."
            )
        # Measured from one of the rows, so that a constant column is exactly zero.
        means = matrix[0] + weights @ (matrix - matrix[0]) / weights.sum()
        covariance = weighted_gram(matrix - means, weights / weights.sum())
        spreads = np.sqrt(np.abs(np.diag(covariance)))
        spreads[spreads == 0] = 1.0
        return cls(means, spreads, covariance / np.outer(spreads, spreads))

    def filled(self, cells: Cells) -> Cells:
        """The same cells, with the columns of each variable that has holes."""
        blocks = _main_effects(cells.variables)
        widths = [block.shape[1] for block in blocks]
        holes = np.column_stack([column.missing() for column in cells.variables.values()])
        matrix = np.hstack(blocks)
        pattern_of_cell, n_patterns = crossed(list(holes.T.astype(np.intp)))
        for pattern, example in enumerate(representatives(pattern_of_cell, n_patterns)):
            if (misses := np.repeat(holes[example], widths)).any():
                alike = np.flatnonzero(pattern_of_cell == pattern)
                matrix[np.ix_(alike, misses)] = self._predicted(matrix[alike], misses)
        blocks = np.split(matrix, np.cumsum(widths)[:-1], axis=1)
        filled = {
            variable: Numeric(block, suffixes=suffixes(column))
            for (variable, column), block in zip(cells.variables.items(), blocks, strict=True)
            if column.missing().any()
        }
        return replace(cells, filled=filled)

    def _predicted(self, rows: Floats, misses: Mask) -> Floats:
        has = ~misses
        # A factor's indicators are collinear, and least squares takes the shortest solution.
        among_had, across = (self.correlations[np.ix_(has, each)] for each in (has, misses))
        slopes = np.linalg.lstsq(among_had, across, rcond=1e-10)[0] if has.any() else across
        standardised = (rows[:, has] - self.means[has]) / self.spreads[has]
        return np.asarray(self.means[misses] + standardised @ slopes * self.spreads[misses])


def with_holes_filled(
    cells: Cells, row_weights: Floats, sample_name: str, frequencies: Floats | None = None
) -> Cells:
    if not any_missing(cells.variables, cells.size).any():
        return cells
    return Filler.of(cells, row_weights, sample_name, frequencies).filled(cells)


def _main_effects(variables: Variables) -> list[Floats]:
    return [
        (column.codes[:, None] == np.arange(len(column.levels))).astype(float)
        if isinstance(column, Factor)
        else column.as_matrix()
        for column in variables.values()
    ]


def with_unlisted_as_missing(
    variable: Node,
    factor: Factor,
    unlisted: Collection[str],
    source: str,
    frequencies: Floats | None = None,
) -> Factor:
    """`source` names the population's figures. `frequencies` are those of the factor's rows."""
    is_listed = np.array([level not in unlisted for level in factor.levels])
    if is_listed.all() or not is_listed.any():  # A later check says more about the second.
        return factor
    for level in unlisted:
        if twin := misspelling_of(level, factor.levels[is_listed]):
            raise InputError(
                f"The level {level!r} of {variable} is not in {source}, and looks like a "
                f"misspelling of {twin!r}. Recode it; if it is another answer, make it missing."
            )
    kept = factor.with_levels(np.flatnonzero(is_listed))
    rows = count_rows(kept.missing() & ~factor.missing(), frequencies)
    warn(
        f"The level {listing(unlisted)} of {variable} is not in {source}, so it counts as missing "
        f"({variable}: {counted(rows, 'row')}). Those rows keep a weight."
    )
    return kept
