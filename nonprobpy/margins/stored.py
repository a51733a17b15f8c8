"""A file of margins, read so that its levels stay as they were typed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError
from nonprobpy.files.cells import Reading
from nonprobpy.files.numerals import DECIMAL_MARKS, is_number, is_percentage, parse_number
from nonprobpy.files.reading import read, read_again
from nonprobpy.files.sheets import SeveralTablesError
from nonprobpy.margins.headings import LEVEL_HEADINGS, VARIABLE_HEADINGS, heading

LOOK_MISSING = ("NA", "N/A", "n/a")


def read_margin_tables(reading: Reading, sample_columns: Sequence[str]) -> list[pd.DataFrame]:
    """The file's table, or one from each sheet of a workbook."""
    try:
        return [read_margin_file(reading, sample_columns)]
    except SeveralTablesError as error:
        tables = [
            read_margin_file(replace(reading, sheet=name), sample_columns) for name in error.names
        ]
        # Sheets with the same headings are alternatives, such as two years.
        if len({tuple(table.columns) for table in tables}) < len(tables):
            raise
        return tables


def read_margin_file(reading: Reading, sample_columns: Iterable[str]) -> pd.DataFrame:
    """The file's table, with text in the columns that hold levels."""
    reading = replace(reading, is_population_table=True)
    as_typed = read_again(reading, verbatim=True)
    mixed = [name for name, cells in as_typed.items() if _mixes_percentages(cells)]
    headings = {*VARIABLE_HEADINGS, *LEVEL_HEADINGS}
    frame = read(replace(reading, text_columns=(*headings, *map(str.casefold, mixed))))
    for name in mixed:
        frame[name] = [_figure(text, reading) for text in frame[name]]
    headings |= {name.casefold() for name in sample_columns}
    label_columns = [name for name in frame if str(name).casefold() in headings]
    return restore_levels(frame, reading, dict.fromkeys(label_columns, LOOK_MISSING))


def _mixes_percentages(cells: pd.Series) -> bool:
    """Margins in per cent may share their column with a mean, such as that of age."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell]
    return all(map(is_number, texts)) and len(set(map(is_percentage, texts))) == 2


def _figure(text: Any, reading: Reading) -> float:
    if not isinstance(text, str):
        return math.nan
    marks = [reading.decimal] if reading.decimal else DECIMAL_MARKS
    numbers = {parse_number(text, mark) for mark in marks} - {None}
    if len(numbers) != 1:
        raise InputError(
            f"{reading.name} has {text} among percentages, and its decimal mark is unclear. Write "
            "every figure of the column as a plain number."
        )
    return numbers.pop() or 0.0


def levels_that_look_missing(table: pd.DataFrame) -> dict[str, tuple[str, ...]]:
    """For each variable of a table of margins, its levels such as NA."""
    by_variable = {str(name): column for name, column in table.items()}
    variable, level = (heading(table, names) for names in (VARIABLE_HEADINGS, LEVEL_HEADINGS))
    if variable is not None and level is not None:
        groups = table[level].groupby(table[variable].ffill())
        by_variable = {str(name): levels for name, levels in groups if len(levels) > 1}
    found = {
        name: tuple(level for level in LOOK_MISSING if (levels.astype(object) == level).any())
        for name, levels in by_variable.items()
    }
    return {name: levels for name, levels in found.items() if levels}


def restore_levels(
    frame: pd.DataFrame, reading: Reading, levels: dict[str, tuple[str, ...]]
) -> pd.DataFrame:
    """Put back levels, such as NA for North America, that were read as missing values."""
    with_holes = [name for name in levels if name in frame and frame[name].isna().any()]
    if not with_holes:
        return frame
    as_typed = read_again(reading, verbatim=True)
    frame = frame.copy()
    for name in with_holes:
        cells = as_typed[name].astype(object).map(lambda cell: str(cell).strip())
        lost = frame[name].isna() & cells.isin(levels[name])
        if lost.any():
            frame[name] = cells.where(lost | frame[name].notna())
    return frame
