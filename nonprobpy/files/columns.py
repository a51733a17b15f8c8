"""A type for each column of cells, and a warning where its cells disagree."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import counted, listing, warn
from nonprobpy.files.cells import MISSING_OR_ZERO, Column, Reading, clean
from nonprobpy.files.decimal_marks import could_list_answers, decimal_marks
from nonprobpy.files.numerals import CURRENCY_SIGNS, DECIMAL_MARKS, is_number, is_percentage
from nonprobpy.files.overrides import check_named_columns, is_for_numbers, spellings_of
from nonprobpy.numerics.arrays import Ints


def column_of_cells(name: str, cells: Any, lines: Ints) -> Column:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return Column(name, distinct.tolist(), codes, lines)


def typed_columns(columns: list[Column], reading: Reading, separator: str | None) -> pd.DataFrame:
    """The frame. The list is emptied, so that a column's cells make room for its values."""
    check_named_columns([column.name for column in columns], reading)
    columns[:] = [_as_declared(column, reading) for column in columns]
    free_columns = [column for column in columns if not _is_declared_text(column, reading)]
    marks = decimal_marks(free_columns, reading, separator)
    del free_columns
    typed = []
    while columns:
        column = columns.pop(0)
        values = _values(column, marks.pop(column, None), reading)
        typed.append(pd.Series(values, name=column.name, copy=False))
    return pd.concat(typed, axis=1)


def _as_declared(column: Column, reading: Reading) -> Column:
    """The cells that `na_values` lists are emptied first, so that they cannot decide the type."""
    texts, cells = reading.na_values_of(column.name), column.cells
    if texts:
        listed = spellings_of(texts)
        cells = ["" if clean(cell) in listed else cell for cell in cells]
    is_numeric = is_for_numbers(reading.dtype_of(column.name))
    return replace(column, cells=cells, keeps_na=texts == (), is_declared_numeric=is_numeric)


def _is_declared_text(column: Column, reading: Reading) -> bool:
    if reading.dtype_of(column.name) is not None:
        return not column.is_declared_numeric
    return column.name.casefold() in reading.text_columns


def _values(column: Column, mark: str | None, reading: Reading) -> Any:
    if mark is not None and not _percentages_fit(column, mark, reading):
        mark = None
    if reading.verbatim:
        # A comma-separated file would give other values to 1,5 and to 1.250 for 1250.
        if mark is not None and (mark == "," or column.has(",")):
            return column.numbers(mark)
        return column.as_typed()
    if mark is not None:
        _warn_of_possible_zeros(column, reading)
        _warn_of_mixed_currencies(column, reading)
        return column.numbers(mark)
    if reading.dtype_of(column.name) is not None:
        return column.plain_text()
    if _is_declared_text(column, reading) or column.readings:
        return column.text()
    if (flags := column.flags()) is not None:
        return flags
    if not reading.is_population_table:  # Its codes may stand beside 'Total'.
        _warn_if_nearly_numeric(column, reading)
    return column.text()


def _percentages_fit(column: Column, mark: str, reading: Reading) -> bool:
    """Warn if only some numbers have a per cent sign. The rest fit if they could be shares."""
    signed = np.array([is_percentage(text or "") for text in column.texts])
    if not signed.any():
        return True
    sizes = np.nan_to_num(np.abs(column.readings[mark]))
    largest_bare = int(np.argmax(np.where(signed, 0, sizes)))
    if signed[largest_bare] or sizes[largest_bare] == 0:  # Zero is the same in both units.
        return True
    could_be_shares = bool(sizes[largest_bare] <= 1)
    outcome = "The latter were read as shares of 1" if could_be_shares else "It was kept as text"
    warn(
        f"Column {column.name!r} of {reading.name} mixes per cents, such as "
        f"{column.quote(int(np.argmax(signed)))}, with plain numbers, such as "
        f"{column.quote(largest_bare)}. {outcome}. Write the % sign in all its cells or in none."
    )
    return could_be_shares


def _warn_of_possible_zeros(column: Column, reading: Reading) -> None:
    places = [
        code for code, text in enumerate(column.texts) if text and text.lower() in MISSING_OR_ZERO
    ]
    if places:
        count = np.isin(column.codes, places).sum()
        warn(
            f"Column {column.name!r} of {reading.name} has {counted(count, 'cell')} such as "
            f"{column.quote(places[0])} among its numbers, read as missing. Write 0 where that "
            "means zero, and leave the cell empty where it does not."
        )


def _warn_of_mixed_currencies(column: Column, reading: Reading) -> None:
    written = "".join(filter(None, column.texts))
    signs = [sign for sign in f"{CURRENCY_SIGNS}%" if sign in written]
    if len(signs) > 1:
        warn(
            f"Column {column.name!r} of {reading.name} mixes the units {listing(signs)}, which "
            "were not converted. Give all its numbers in one unit."
        )


def _warn_if_nearly_numeric(column: Column, reading: Reading) -> None:
    """A few stray cells turn a number into a factor, which a model would accept."""
    if column.has_leading_zeros or could_list_answers(column):
        return
    filled = np.array([text is not None for text in column.texts])
    counts = np.where(filled, np.bincount(column.codes), 0)
    fits = [
        np.array([column.number_at(code, mark) is not None for code in range(len(counts))])
        for mark in DECIMAL_MARKS
    ]
    best = max(fits, key=lambda fit: counts[fit].sum())
    # 5- may be a ledger's negative number or an open range, so it is reported and not read.
    ends_in_minus = [text and text.endswith("-") and is_number(text[:-1]) for text in column.texts]
    numeric = np.any([*fits, np.array(ends_in_minus, dtype=bool)], axis=0)
    if counts[numeric].sum() >= 0.8 * counts.sum() and not best.all():
        warn(
            f"Column {column.name!r} of {reading.name} looks numeric, but was read as text because "
            f"of cells such as {column.quote(int(np.argmin(best)))}. Correct those, or leave them "
            "empty."
        )
