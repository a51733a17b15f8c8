"""A type for each column of cells, and a warning where its cells disagree."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import counted, listing, warn
from nonprobpy.files.cells import FLAGS, MISSING_OR_ZERO, Column, Reading, clean
from nonprobpy.files.decimal_marks import could_list_answers, decimal_marks
from nonprobpy.files.numerals import CURRENCY_SIGNS, DECIMAL_MARKS, is_number, is_percentage
from nonprobpy.files.overrides import check_named_columns, is_for_numbers, spellings_of
from nonprobpy.numerics.arrays import Ints

_STRAYS_SHOWN = 5


def column_of_cells(name: str, cells: Any, lines: Ints) -> Column:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return Column(name, distinct.tolist(), codes, lines)


def typed_columns(columns: list[Column], reading: Reading, separator: str | None) -> pd.DataFrame:
    """The frame. The list is emptied, so that a column's cells make room for its values."""
    check_named_columns([column.name for column in columns], reading)
    declared = [_as_declared(column, reading) for column in columns]
    free_columns = [column for column in declared if not _is_declared_text(column, reading)]
    marks = decimal_marks(free_columns, reading, separator)
    del free_columns
    typed = []
    while columns:
        as_found, column = columns.pop(0), declared.pop(0)
        mark = marks.pop(column, None)
        if reading.keeps_na_values and column.cells != as_found.cells:
            column, mark = as_found, mark if mark in as_found.readings else None
        typed.append(pd.Series(_values(column, mark, reading), name=column.name, copy=False))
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
    # A population's codes may stand beside 'Total'.
    if not reading.is_population_table and not _mixes_flags_and_numbers(column, reading):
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
        words = sorted({str(column.texts[code]) for code in places})
        count = np.isin(column.codes, places).sum()
        warn(
            f"Column {column.name!r} of {reading.name} has {counted(count, 'cell')} such as "
            f"{column.quote(places[0])} among its numbers, read as missing. Write 0 where that "
            f"means zero. If it means no answer, set na_values={ {column.name: words} }."
        )


def _warn_of_mixed_currencies(column: Column, reading: Reading) -> None:
    written = "".join(filter(None, column.texts))
    signs = [sign for sign in f"{CURRENCY_SIGNS}%" if sign in written]
    if len(signs) > 1:
        warn(
            f"Column {column.name!r} of {reading.name} mixes the units {listing(signs)}, which "
            "were not converted. Give all its numbers in one unit."
        )


def _mixes_flags_and_numbers(column: Column, reading: Reading) -> bool:
    """Warn if so, since TRUE and 1 would be two answers."""
    texts = [text for text in column.texts if text]
    others = [text for text in texts if text.casefold() not in FLAGS]
    is_mixed = 0 < len(others) < len(texts) and all(map(is_number, others))
    if is_mixed:
        warn(
            f"Column {column.name!r} of {reading.name} mixes true and false with numbers, such as "
            f"{column.quote(column.texts.index(others[0]))}, and was kept as text. To count true "
            f"as 1 and false as 0, set dtype={{{column.name!r}: float}}."
        )
    return is_mixed


def _warn_of_stray_zeros(column: Column, reading: Reading) -> None:
    """Beside 6, a 06 is no code, but would be another answer."""
    texts = set() if column.is_varied else set(column.texts)
    for code, text in enumerate(column.texts):
        if (
            text
            and text.isdigit()
            and text != (plain := text.lstrip("0") or "0")
            and plain in texts
        ):
            warn(
                f"Column {column.name!r} of {reading.name} has both {column.quote(code)} and "
                f"{plain!r}, and was kept as text. If they are one number, set "
                f"dtype={{{column.name!r}: float}}; if not, dtype={{{column.name!r}: str}}."
            )
            return


def _warn_if_nearly_numeric(column: Column, reading: Reading) -> None:
    """A few stray cells turn a number into a factor, which a model would accept."""
    if column.has_leading_zeros:
        _warn_of_stray_zeros(column, reading)
        return
    if could_list_answers(column):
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
        first = int(np.argmin(best))
        strays = [column.texts[code] for code in np.flatnonzero(~best)[:_STRAYS_SHOWN]]
        is_on_top = np.flatnonzero(column.codes == first).tolist() == [0]
        warn(
            f"Column {column.name!r} of {reading.name} looks numeric, but was read as text because "
            f"of cells such as {column.quote(first)}. "
            + ("If that line has headings, name its row in header=. " if is_on_top else "")
            + f"If such cells mean no answer, set na_values={ {column.name: strays} }; if not, "
            f"correct them. If the column is text, set dtype={{{column.name!r}: str}}."
        )
