"""Excel and OpenDocument workbooks: their cells, and which sheet holds the data."""

import datetime as dt
import re
import warnings
from typing import Any, BinaryIO, TypeAlias

import pandas as pd

from nonprobpy.errors import listing, warn
from nonprobpy.files.cells import Percentage, Reading, clean
from nonprobpy.files.layout import table_from
from nonprobpy.files.numerals import is_number
from nonprobpy.files.sheets import chosen_table
from nonprobpy.support.extras import require

Sheet: TypeAlias = list[list[Any]]

_CODEBOOK_NAME = re.compile(r"code ?book|dictionary|variables|legend|labels|^codes$|^key$", re.I)
_CODEBOOK_HEADINGS = {"label", "description", "meaning", "definition"}
_FORMAT_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # A % sign in these does not scale the number.
# How a workbook spells a control character, and an underscore that would start such a spelling.
_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_", re.IGNORECASE)


def read(reading: Reading) -> pd.DataFrame:
    """The table on the sheet that `sheet` names, or on the only sheet with data."""
    with reading.path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # openpyxl's remarks on styles.
        is_xlsx = file.read(2) == b"PK" and reading.path.suffix.lower() not in (".ods", ".xlsb")
        file.seek(0)
        sheets = _xlsx_sheets(file) if is_xlsx else _calamine_sheets(file)
    sheets = {name: sheet for name, sheet in sheets.items() if _width(sheet)}
    if reading.sheet is None:
        sheets = _without_notes(sheets, reading)
    rows = chosen_table(sheets, reading)
    while not any(map(clean, rows[-1])):  # Such rows cannot be seen, or counted for `skipfooter`.
        rows.pop()
    return table_from(list(enumerate(rows, start=1)), reading, None)


def _calamine_sheets(file: BinaryIO) -> dict[str, Sheet]:
    """Not through pandas, which takes TRUE and 1 in one column for the same value."""
    calamine = require("python_calamine", "files")
    book = calamine.CalamineWorkbook.from_filelike(file)
    return {
        sheet.name: [
            list(map(_plain, row))
            for row in book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        ]
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _xlsx_sheets(file: BinaryIO) -> dict[str, Sheet]:
    """Read cell by cell, since only its format tells 12% from 0.12."""
    openpyxl = require("openpyxl", "files")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record a wrong size.
        rows = [[_value(cell) for cell in cells] for cells in sheet.rows]
        for row in rows:
            while row and row[-1] == "":
                row.pop()
        width = max(map(len, rows), default=0)
        sheets[sheet.title] = [row + [""] * (width - len(row)) for row in rows]
    book.close()
    return sheets


def _value(cell: Any) -> Any:
    if cell.value is None or cell.data_type == "e":
        return ""
    if isinstance(cell.value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), cell.value)
    is_share = cell.data_type == "n" and "%" in cell.number_format
    if is_share and "%" in _FORMAT_LITERAL.sub("", cell.number_format):
        return Percentage(cell.value)
    return _plain(cell.value)


def _plain(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value)  # To Python, True equals 1.
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return dt.datetime.combine(value, dt.time()) if type(value) is dt.date else value


def _width(sheet: Sheet) -> int:
    return len([column for column in zip(*sheet, strict=True) if any(map(clean, column))])


def _texts(sheet: Sheet) -> list[str]:
    return [text for row in sheet for text in map(clean, row) if text]


def _without_notes(sheets: dict[str, Sheet], reading: Reading) -> dict[str, Sheet]:
    """A sheet with one column holds notes, unless the one wider sheet is its codebook."""
    wide = {name: sheet for name, sheet in sheets.items() if _width(sheet) > 1}
    if len(wide) != 1:
        return wide or sheets
    [(wide_name, wide_sheet)] = wide.items()
    narrow = {name: _texts(sheet) for name, sheet in sheets.items() if name != wide_name}
    narrow = {name: texts for name, texts in narrow.items() if len(texts) > 1}
    with_data = [name for name, texts in narrow.items() if _looks_like_data(texts[1:])]
    described = [name for name, texts in narrow.items() if _describes(wide_sheet, texts[0])]
    if _CODEBOOK_NAME.search(wide_name):
        candidates = list(narrow)
    elif _CODEBOOK_HEADINGS & {text.casefold() for text in _texts(wide_sheet[:1])}:
        candidates = with_data + described
    else:
        candidates = [name for name in with_data if name in described]
    if with_data and not candidates:
        warn(
            f"Sheet {wide_name!r} of {reading.name} was read, but {listing(with_data)} may hold "
            "data too. Name the right one in sheet=."
        )
    return {name: sheet for name, sheet in sheets.items() if name in (wide_name, *candidates)}


def _looks_like_data(texts: list[str]) -> bool:
    """Mostly numbers, or answers that repeat."""
    numbers = [text for text in texts if is_number(text)]
    return 2 * len(numbers) > len(texts) or len(set(texts)) <= 0.75 * len(texts)


def _describes(codebook: Sheet, name: str) -> bool:
    return name.casefold() in {text.casefold() for text in _texts(codebook[1:])}
