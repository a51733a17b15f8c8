"""Handing a stored table to pyreadstat, and checking that the file holds it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError
from nonprobpy.files import binary
from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import StoredTable, Variable
from nonprobpy.files.encoding import STATA_INTEGERS
from nonprobpy.files.programs import shortened
from nonprobpy.support.extras import require

_STATA_VERSION = 14  # The first with Unicode.
_CELLS_READ_AT_ONCE = 6_000_000  # The library makes a Python object of each.
_TITLE_BYTES = {"SPSS": 64, "Stata": 80}


def spss(table: StoredTable, path: Path) -> None:
    variables = table.codebook.variables
    columns = {c.name: _at_full_width(c, variables[c.name]) for c in table.columns}
    formats = {c.name: _spss_format(c, variables[c.name]) for c in table.columns}
    is_zsav = path.suffix.lower() == ".zsav"
    require("pyreadstat", "files").write_sav(
        pd.DataFrame(columns),
        str(path),
        **_labels(table),
        compress=is_zsav,
        row_compress=not is_zsav,
        missing_ranges={name: _missing_ranges(about) for name, about in variables.items()},
        variable_format={name: text for name, text in formats.items() if text},
        variable_measure=_given(table, "measure"),
        variable_display_width=_given(table, "display_width"),
    )
    del columns
    _check_written(table, partial(binary.spss, Reading(path)))


def stata(table: StoredTable, path: Path) -> None:
    variables = table.codebook.variables
    columns = {c.name: _stata_column(c, variables[c.name]) for c in table.columns}
    require("pyreadstat", "files").write_dta(
        pd.DataFrame(columns),
        str(path),
        **_labels(table),
        version=_STATA_VERSION,
        missing_user_values=_given(table, "missing_tags"),
        variable_format=_given(table, "display_format"),
    )
    del columns
    _check_written(table, partial(binary.stata, Reading(path)))


def _labels(table: StoredTable) -> dict[str, Any]:
    value_labels = {
        name: {_plain_code(code): text for code, text in labels.items()}
        for name, labels in _given(table, "value_labels").items()
    }
    return {
        "file_label": shortened(table.codebook.title, _TITLE_BYTES[table.codebook.program]),
        "column_labels": [table.questions.get(column.name) for column in table.columns],
        "variable_value_labels": value_labels,
    }


def _given(table: StoredTable, field: str) -> dict[str, Any]:
    values = {name: getattr(about, field) for name, about in table.codebook.variables.items()}
    return {name: value for name, value in values.items() if value}


def _plain_code(code: Any) -> Any:
    """pyreadstat takes only integers as the codes of a column of integers."""
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _are_whole(numbers: Any) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool((known == np.round(known)).all() and (np.abs(known) < STATA_INTEGERS.stop).all())


def _missing_ranges(variable: Variable) -> list[Any]:
    if not variable.missing_range:
        return variable.missing_codes
    low, high = variable.missing_range
    return [{"lo": low, "hi": high}, *variable.missing_codes]


def _spss_format(column: pd.Series, variable: Variable) -> str | None:
    if variable.is_text:
        return None  # It follows from the width.
    return variable.display_format or ("F10.0" if _are_whole(column.to_numpy()) else "F12.4")


def _at_full_width(column: pd.Series, variable: Variable) -> pd.Series:
    """pyreadstat makes a text column as wide as its longest cell, so one is padded.

    SPSS stacks files only if their widths agree, and a code must fit even if it is unused.
    """
    if not variable.is_text:
        return column
    declared = (variable.display_format or "").removeprefix("A")
    codes = [*variable.value_labels, *variable.missing_codes]
    width = max(
        [int(declared) if declared.isdigit() else 1, *(len(str(c).encode()) for c in codes)]
    )
    column = column.copy()
    column.iloc[0] += " " * (width - len(column.iloc[0].encode()))
    return column


def _stata_column(column: pd.Series, variable: Variable) -> pd.Series:
    """In a type from which pyreadstat picks the right storage.

    It takes a column of objects for text if the first hundred are missing, or are letters.
    """
    if variable.is_text:
        return column
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    is_known = numbers.notna().to_numpy()
    if is_known.any() and _are_whole(numbers.to_numpy()):
        numbers = numbers.astype("Int32")
    letters = column[~is_known].dropna().unique().tolist()
    if not letters:
        return numbers
    values = column.to_numpy(object, copy=True)
    values[is_known] = numbers[is_known].tolist()
    # Of categories it looks at the first ones instead, so the numbers lead.
    kinds = pd.Index([*numbers[is_known].unique().tolist(), *letters], dtype=object)
    return pd.Series(pd.Categorical.from_codes(kinds.get_indexer(values), kinds))


def _check_written(table: StoredTable, read: Callable[[list[str]], StoredTable]) -> None:
    """The library cuts or drops some things without a word."""
    at_once = max(_CELLS_READ_AT_ONCE // max(len(table.columns[0]), 1), 1)
    for start in range(0, len(table.columns), at_once):
        columns = table.columns[start : start + at_once]
        _check_columns(columns, table, read([str(column.name) for column in columns]))


def _check_columns(columns: list[pd.Series], table: StoredTable, written: StoredTable) -> None:
    found = {column.name: column for column in written.columns}
    for column in columns:
        name = column.name
        if name not in found or _contents(column, table) != _contents(found[name], written):
            raise InputError(
                f"column {name!r} did not come back from the {table.codebook.program} file as it "
                "is. Simplify or drop it, or write another format, such as .parquet"
            )


def _contents(column: pd.Series, table: StoredTable) -> tuple[Any, ...]:
    """What must survive. Both programs pad texts with spaces."""
    variable = table.codebook.variables[column.name]
    if variable.is_text:
        column = column.map(str.rstrip)
    labels = {code: text.strip() for code, text in variable.value_labels.items() if text.strip()}
    is_empty = column.isna()
    return (
        is_empty.tolist(),
        column[~is_empty].tolist(),
        variable.is_missing(column).tolist(),
        labels,
    )
