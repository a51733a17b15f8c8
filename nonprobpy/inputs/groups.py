"""Subgroups named by `by=`, and variables as columns of numbers to average."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.inputs.columns import Column, Factor, as_factor
from nonprobpy.inputs.formula import plain_label
from nonprobpy.inputs.syntax import Node
from nonprobpy.numerics.arrays import Ints, crossed, representatives


def grouping(variables: Sequence[Node], columns: Sequence[Column]) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, -1 if a value is missing, and a frame with a row for each group."""
    factors = [as_factor(column).tidy() for column in columns]
    complete = np.flatnonzero(~np.any([factor.missing() for factor in factors], axis=0))
    found, size = crossed([factor.codes[complete] for factor in factors])
    groups = np.full(len(factors[0]), -1, dtype=np.intp)
    groups[complete] = found
    rows = complete[representatives(found, size)]
    keys = {
        plain_label(variable): _values(column, rows)
        for variable, column in zip(variables, columns, strict=True)
    }
    return groups, pd.DataFrame(keys)


def _values(column: Column, rows: Ints) -> Any:
    if isinstance(column, Factor):
        return column.levels[column.codes[rows]].tolist()
    values = column.values[rows]
    if column.logical:
        return values != 0
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values
