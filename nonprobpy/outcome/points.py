"""Covariates as points in space, for the methods that measure distances."""

import numpy as np

from nonprobpy.inputs.columns import Factor
from nonprobpy.inputs.encoding import Encoding, MatrixColumn, Variables
from nonprobpy.numerics.arrays import Floats
from nonprobpy.outcome.smoother import Places
from nonprobpy.samples.cells import Cells
from nonprobpy.samples.covariates import Covariates


def is_categorical(column: MatrixColumn, variables: Variables) -> bool:
    """Whether a column involves a factor. True and false count as the numbers 1 and 0."""
    factors = [factor for v in column.term if isinstance(factor := variables[v], Factor)]
    return any(not set(factor.levels) <= {"FALSE", "TRUE"} for factor in factors)


def coordinates(covariates: Covariates) -> Encoding:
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
    index = np.arange(cells.size) if cells.index is None else cells.index
    if not encoding.columns:
        return Places(np.zeros((1, 1)), np.zeros_like(index))
    return Places(
        np.ascontiguousarray(encoding.matrix(cells.variables, cells.size) / scales), index
    )


def places_on_line(values: Floats) -> Places:
    """Numbers as points."""
    distinct, index = np.unique(values, return_inverse=True)
    return Places(distinct[:, None], index)
