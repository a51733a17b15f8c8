"""A fitted formula on further rows, with the fit's own centres, knots, cut points and levels.

The further rows go below the fit's with the frequency zero, so nothing is learned from them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, listing
from nonprobpy.formulas.columns import Column, Factor, stack_like
from nonprobpy.formulas.encoding import evaluate_complete
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.arrays import Floats


def variable_on_new_rows(
    variable: Node,
    columns: Mapping[str, Column],
    frequencies: Floats,
    new_columns: Mapping[str, Column],
    new_name: str,
) -> Column:
    """`columns` and `frequencies` are those of the fit's rows. No row may miss a value."""
    count = len(next(iter(new_columns.values())))
    stacked, context = with_new_rows(columns, frequencies, new_columns, count, new_name)
    try:
        column = evaluate_complete(variable, stacked, context)
    except InputError as error:
        raise InputError(f"On the rows of {new_name}: {error}") from error.__cause__
    return column.take(slice(len(frequencies), None))


def with_new_rows(
    columns: Mapping[str, Column],
    frequencies: Floats,
    new_columns: Mapping[str, Column],
    new_rows: int,
    new_name: str,
) -> tuple[dict[str, Column], Context]:
    """The columns with the new rows last, and a context that learns only from the others."""
    stacked = {
        name: _stacked(name, columns[name], column, new_name)
        for name, column in new_columns.items()
    }
    return stacked, Context(np.pad(frequencies, (0, new_rows)))


def _stacked(name: str, fitted: Column, new: Column, new_name: str) -> Column:
    both = stack_like(name, fitted, new, ("the fit's data", new_name))
    if getattr(fitted, "logical", False) != getattr(both, "logical", False):
        raise InputError(
            f"Column {name!r} is true or false in the fit's data, but has other numbers than 0 and "
            f"1 in {new_name}. Give it the same coding in both."
        )
    return both


def with_fitted_levels(variable: Node, factor: Factor, fitted: Factor, new_name: str) -> Factor:
    codes = np.append(pd.Index(fitted.levels).get_indexer(factor.levels), -1)[factor.codes]
    if (unseen := (codes < 0) & ~factor.missing()).any():
        raise InputError(
            f"{variable} has the level {listing(pd.unique(factor.levels[factor.codes[unseen]]))} "
            f"in {counted(unseen.sum(), 'row')} of {new_name}, but the fit knows only "
            f"{listing(fitted.levels)}. Recode or drop those rows."
        )
    return replace(fitted, codes=codes)
