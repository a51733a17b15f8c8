"""Covariates as points in space, for the methods that measure distances."""

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.covariates.cells import Cells
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.encoding import Encoding, MatrixColumn, Variables
from nonprobpy.numerics.arrays import Floats, crossed, representatives
from nonprobpy.outcome.smoother import Places


def is_categorical(column: MatrixColumn, variables: Variables) -> bool:
    """Whether a column involves a factor. True and false count as the numbers 1 and 0."""
    factors = [factor for v in column.term if isinstance(factor := variables[v], Factor)]
    return any(not set(factor.levels) <= {"FALSE", "TRUE"} for factor in factors)


def distance_encoding(covariates: Covariates) -> Encoding:
    """A column for every level, so that no base level matters; one for true or false."""
    variables = covariates.nonprob.variables
    encoding = Encoding.indicators(covariates.formula, variables)

    def is_false(column: MatrixColumn) -> bool:
        factor = variables[column.term[0]]
        flag = len(column.term) == 1 and not is_categorical(column, variables)
        return flag and isinstance(factor, Factor) and factor.levels[column.choices[0]] == "FALSE"

    return encoding.keep([at for at, c in enumerate(encoding.columns) if not is_false(c)])


def places_of(cells: Cells, encoding: Encoding, scales: Floats | float = 1.0) -> Places:
    """One sample's cells as points. Without any column, all rows are at one point."""
    index = cells.cell_of_row
    if not encoding.columns:
        return Places(np.zeros((1, 1)), np.zeros_like(index))
    return Places(
        np.ascontiguousarray(encoding.matrix(cells.variables, cells.size) / scales), index
    )


def places_at(*coordinates: Floats) -> Places:
    """Rows with these coordinates, as distinct points."""
    codes = [np.unique(values, return_inverse=True)[1] for values in coordinates]
    index, size = (codes[0], codes[0].max() + 1) if len(codes) == 1 else crossed(codes)
    rows = representatives(index, size)
    return Places(np.column_stack([values[rows] for values in coordinates]), index)
