"""Values as a workbook's cells can hold them, and a table as one sheet."""

import datetime as dt
import decimal
import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.files.cells import FORMULA_STARTS
from nonprobpy.files.plain_values import is_whole, warn_of_rounding, zone_fault

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL, _MOST_DIGITS = 1_048_576, 16_384, 32_767, 15
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel reads _x0041_ as "A", unless the underscore is itself written in that way. XML would turn a
# carriage return into a line feed.
_ESCAPED = re.compile(r"_(?=x[0-9A-Fa-f]{4}[_\r])|\r")
_REPLACED = "has control characters, which a workbook cannot hold. Each was written as a space"
_CUT = f"is longer than a cell's {_LONGEST_CELL:,} characters, and was cut"


def store(cell: Any, value: Any) -> list[str]:
    """Put a value in one of openpyxl's cells, and say what a text lost."""
    if isinstance(value, str):
        return _store_text(cell, value)
    if isinstance(value, float):
        if math.isfinite(value):  # As a number, openpyxl would drop the last of its 17 digits.
            cell.value, cell.data_type = repr(float(value)), "n"
    else:
        cell.value = value
    return []


def _store_text(cell: Any, text: str) -> list[str]:
    plain = _NOT_IN_XML.sub(" ", text)
    escaped = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", plain)
    # Excel counts a character beyond the basic plane, such as an emoji, as two.
    fitting = escaped.encode("utf-16-le")[: 2 * _LONGEST_CELL].decode("utf-16-le", "ignore")
    if fitting:
        cell.value = fitting
        cell.data_type = "s"  # Or "=1+1" would be a formula, and "#N/A" an error.
        if text.startswith(FORMULA_STARTS):
            cell.quotePrefix = True  # It then stays text when someone edits the cell.
    return [_REPLACED] * (plain != text) + [_CUT] * (fitting != escaped)


def workbook_of(frame: pd.DataFrame) -> Any:
    """One sheet, with the headings in its first row. Each loss gets a warning."""
    from openpyxl import Workbook

    if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f"A sheet holds {_MOST_ROWS - 1:,} rows of {_MOST_COLUMNS:,} columns, and the table "
            f"has {len(frame):,} of {frame.shape[1]:,}. Write a .csv or .parquet file."
        )
    book, losses = Workbook(), defaultdict(list)
    sheet = book.active
    sheet.title = "Sheet1"
    for place, (name, column) in enumerate(frame.items(), start=1):
        values = [*_cell_values(pd.Series([name], dtype=object)), *_cell_values(column)]
        lost: set[str] = set()
        for row, value in enumerate(values, start=1):
            lost.update(store(sheet.cell(row, place), value))
        for loss in sorted(lost):
            losses[loss].append(name)
    for loss, names in losses.items():
        warn(f"Some text of {listing(names)} {loss}. A .parquet file keeps it as it is.")
    return book


def _cell_values(column: pd.Series) -> list[Any]:
    """If one number or date must be text, so are all, which then sort and match alike."""
    is_known = column.notna().to_numpy()
    known = [_plain(value) for value in column[is_known].tolist()]
    if fault := next(filter(None, (zone_fault(value, "a workbook") for value in known)), None):
        raise InputError(f"Column {column.name!r} has {fault}")
    if any(map(_must_be_text, known)):
        known = [f"{v:f}" if isinstance(v, decimal.Decimal) else str(v) for v in known]
    warn_of_rounding(column.name, known, "a workbook")
    values = (float(value) if isinstance(value, decimal.Decimal) else value for value in known)
    return [next(values) if has_value else None for has_value in is_known]


def _plain(value: Any) -> Any:
    """Text for whatever has no type in a workbook, such as infinity or a list."""
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float | decimal.Decimal):
        return str(value) if math.isinf(value) else value
    return value if isinstance(value, int | dt.date | dt.time | dt.timedelta) else str(value)


def _must_be_text(value: Any) -> bool:
    """Excel keeps 15 digits, and shows no date before 1900 and no duration below zero."""
    if isinstance(value, dt.date):
        return value.year < 1900
    if isinstance(value, dt.timedelta):
        return value < dt.timedelta(0)
    return is_whole(value) and abs(value) >= 10**_MOST_DIGITS
