"""Arguments that give one value for each row: weights and conditions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.columns import Column, Numeric, read_column
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import is_name_list, parse_condition, parse_terms, single_variables
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints, Mask, count_rows


def evaluate_on(node: Node, table: Table) -> Column:
    """An expression on every row of one table."""
    columns = {name: table.column(name) for name in column_names(node)}
    return evaluate(node, columns, Context(table.copies))


def aligned(values: Any, index: pd.Index, argument: str) -> pd.Series:
    """An array, or a Series matched by label, with one value for each row."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if not values.index.is_unique or not index.isin(values.index).all():
            raise InputError(
                f"The index of {argument} does not match that of the data. Pass a column name, "
                "or use .to_numpy() to match by position."
            )
        values = values.loc[index]
    if np.ndim(values) != 1 or len(values) != len(index):
        raise InputError(
            f"{argument} must be a column name or have one value for each of the "
            f"{counted(len(index), 'row')}."
        )
    return pd.Series(values, name=argument).reset_index(drop=True)


def row_numbers(spec: Any, table: Table, argument: str) -> list[Floats]:
    """Finite, non-negative numbers: one vector for each variable that `spec` names."""
    if isinstance(spec, str) or is_name_list(spec):
        variables = single_variables(parse_terms(spec, argument, table.names), argument)
        columns = {f"{argument} ({node})": evaluate_on(node, table) for node in variables}
    else:
        columns = {argument: read_column(aligned(spec, table.frame.index, argument), table.name)}
    return [_non_negative(column, name, table) for name, column in columns.items()]


def row_weights(spec: Any, table: Table, argument: str) -> Floats:
    """Like `row_numbers`, for exactly one variable that is not zero throughout."""
    weights, *further = row_numbers(spec, table, argument)
    if further:
        raise InputError(f"{argument} must name one column. Write a product as '~ I(a * b)'.")
    if not weights.any():
        raise InputError(f"{argument} is zero in every row, which leaves no sample.")
    return weights


def _non_negative(column: Column, name: str, table: Table) -> Floats:
    if not isinstance(column, Numeric) or column.values.ndim != 1:
        raise InputError(f"{name} must be numbers. Convert the column with pd.to_numeric.")
    values = column.values
    faults = {"missing": np.isnan(values), "infinite": np.isinf(values), "negative": values < 0}
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"{name} is {fault} in {located(np.flatnonzero(rows), table)}. "
                "Correct those values or drop the rows."
            )
    return values.copy()


def located(rows: Ints, table: Table) -> str:
    """As in '3 rows, first at position 12'."""
    first = f", first at position {rows[0]}" if table.summed is None else ""
    return counted(table.count(rows), "row") + first


def rows_where(condition: Column, name: str, frequencies: Floats | None = None) -> Mask:
    """The rows where a condition is known to hold."""
    if not isinstance(condition, Numeric) or not condition.logical:
        raise InputError(f"{name} must be true or false for each row, as 'age >= 65' is.")
    unknown = count_rows(condition.missing(), frequencies)
    if unknown:
        warn(f"{name} is missing in {counted(unknown, 'row')}, left out of the subset.")
    return condition.values == 1


def read_where(where: Any, columns: Sequence[str]) -> Node:
    """The argument `where`, which limits an analysis to some rows."""
    if not isinstance(where, str):
        raise InputError("where must be a condition in quotes, such as 'age >= 65'.")
    return parse_condition(where, columns)


def incomplete_rows(
    columns: Mapping[str, Column], among: Mask, frequencies: Floats | None = None
) -> tuple[Mask, str]:
    """The rows of `among` with a missing value, and their count by column as text."""
    missing = {name: column.missing() & among for name, column in columns.items()}
    counts = ", ".join(
        f"{name}: {count_rows(rows, frequencies):,.0f}"
        for name, rows in missing.items()
        if rows.any()
    )
    incomplete = np.zeros(len(among), dtype=bool)
    for rows in missing.values():
        incomplete |= rows
    return incomplete, counts
