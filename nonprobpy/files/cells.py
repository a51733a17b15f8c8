"""The cells of a file, and the values that a column of them can stand for."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nonprobpy.files.numerals import DECIMAL_MARKS, parse_number
from nonprobpy.numerics.arrays import Floats, Ints

MISSING = {"", ".", "na", "n/a", "#n/a", "<na>"}
MISSING_OR_ZERO = {"none", "-", "\u2013"}
MISSING_NUMBER = {"nan", "null", "#null!", "#div/0!", "#value!", "#num!", *MISSING_OR_ZERO}
FLAGS = {"true", "false"}
FORMULA_STARTS = ("=", "+", "-", "@")
MOST_DISTINCT = 500
"""A column with more distinct cells than this is no question with fixed answers."""
EVERY_COLUMN = ""
"""In an option that goes by column, the key for all of them."""

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A line's number, and its cells."""

_CODE = re.compile(r"0\d[\d.]*")
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""})


@dataclass(frozen=True)
class Reading:
    """A file, and what the user said about it."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    text_columns: tuple[str, ...] = ()
    verbatim: bool = False
    """Keep the cells as typed, except for numbers that a plain CSV file writes otherwise."""
    is_population_table: bool = False
    """Expect totals and notes, and keep the titles, which may give the unit."""
    labels: bool | Sequence[str] = True
    """Whether value labels become categories, or the columns in which they do."""
    shown_name: str | None = None
    """The name for messages, if `path` stands for a file inside a compressed one."""
    sep: str | None = None
    header: tuple[int, ...] | None = None
    """The rows of names, which may be none at all. None leaves them to be found."""
    skipfooter: int | None = None
    na_values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    dtype: Mapping[str, Any] = field(default_factory=dict)
    keeps_na_values: bool = False
    """Leave those cells in, to write them back. They still have no say in the decimal mark."""

    @property
    def name(self) -> str:
        return self.shown_name or self.path.name

    def keeps_labels_of(self, column: str) -> bool:
        return self.labels if isinstance(self.labels, bool) else column in self.labels

    def na_values_of(self, column: str) -> tuple[str, ...] | None:
        """None if the user said nothing about the column."""
        given = [self.na_values[key] for key in (EVERY_COLUMN, column) if key in self.na_values]
        return tuple(text for texts in given for text in texts) if given else None

    def dtype_of(self, column: str) -> Any:
        return self.dtype.get(column, self.dtype.get(EVERY_COLUMN))


@dataclass(frozen=True)
class Percentage:
    """A spreadsheet's number that is shown in per cent."""

    share: float

    def __str__(self) -> str:
        return f"{100 * self.share:.15g}%"


def clean(cell: Any) -> str:
    """A cell as text, without padding or a spreadsheet's guards: ="007" and '=text."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else str(cell)
    text = (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_SPACES))
    ).strip()
    if text.startswith("'") and text.lstrip("' \t\r\n").startswith(FORMULA_STARTS):
        return text[1:].lstrip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def filled(cells: Sequence[str]) -> int:
    """How many of the cells are not empty."""
    return len([cell for cell in cells if cell])


@dataclass(frozen=True, eq=False)
class Column:
    """A column's distinct `cells`. For each row, `codes` gives its cell and `lines` its line."""

    name: str
    cells: Sequence[Any]
    codes: Ints
    lines: Ints
    keeps_na: bool = field(default=False, kw_only=True)
    """Whether only an empty cell is missing, so that NA can be Namibia."""
    is_declared_numeric: bool = field(default=False, kw_only=True)

    @cached_property
    def texts(self) -> list[str | None]:
        """Each distinct cell as clean text, or None where it is missing."""
        missing = {""} if self.keeps_na else MISSING
        return [None if text.casefold() in missing else text for text in map(clean, self.cells)]

    @cached_property
    def has_leading_zeros(self) -> bool:
        return any(text and _CODE.fullmatch(text) for text in self.texts)

    def number_at(self, code: int, mark: str) -> float | None:
        """One distinct cell under a decimal mark: NaN if missing, None if it is no number."""
        cell, text = self.cells[code], self.texts[code]
        if text is None or (text.casefold() in MISSING_NUMBER and not self.keeps_na):
            return np.nan
        if isinstance(cell, Percentage):
            return cell.share
        # A spreadsheet's own numbers are written with a point, whatever its text cells have.
        return parse_number(text, mark if isinstance(cell, str) else ".")

    @cached_property
    def readings(self) -> dict[str, Floats]:
        """The numbers under each decimal mark that fits every cell; none for codes and text."""
        if self.has_leading_zeros and not self.is_declared_numeric:
            return {}
        found = {}
        for mark in DECIMAL_MARKS:
            values = []
            for code in range(len(self.cells)):
                if (value := self.number_at(code, mark)) is None:
                    break
                values.append(value)
            else:
                found[mark] = np.array(values)
        return {} if any(self.texts) and all(np.isnan(v).all() for v in found.values()) else found

    @cached_property
    def first_ambiguous(self) -> int | None:
        """The first cell whose value depends on the decimal mark, if both marks fit the column."""
        if len(self.readings) < len(DECIMAL_MARKS):
            return None
        point, comma = self.readings["."], self.readings[","]
        differing = np.flatnonzero((point != comma) & ~np.isnan(point))
        return int(differing[0]) if len(differing) else None

    @property
    def is_varied(self) -> bool:
        return len(self.cells) > MOST_DISTINCT

    def has(self, sign: str) -> bool:
        return any(text and sign in text for text in self.texts)

    def _number_by_row(self, mark: str) -> Floats:
        return self.readings[mark][self.codes]

    def _text_by_row(self, texts: list[Any]) -> Any:
        return pd.Series(np.array(texts, dtype=object)).array.take(self.codes)

    def numbers(self, mark: str) -> Any:
        """Each row's number under a decimal mark, as integers if they all are."""
        values = self._number_by_row(mark)
        if self.has(mark) or (np.floor(values) < values).any():
            return values
        is_finite = np.isfinite(values)
        largest = np.abs(values).max(where=is_finite, initial=0)
        if largest >= 2**53 and all(
            text is None or text.lstrip("-").isdigit() for text in self.texts
        ):
            return self.text()  # A long identifier would lose its last digits.
        return values.astype(np.int64) if is_finite.all() and largest < 2**53 else values

    def text(self) -> Any:
        if {isinstance(cell, datetime) for cell in self.cells if clean(cell)} == {True}:
            return pd.to_datetime(pd.Series(self.texts), format="mixed").to_numpy()[self.codes]
        return self.plain_text()

    def plain_text(self) -> Any:
        return self._text_by_row(self.texts)

    def as_typed(self) -> Any:
        return self._text_by_row([clean(cell) for cell in self.cells])

    def flags(self) -> Any:
        """True and false, or None if the column is something else."""
        words = [text and text.casefold() for text in self.texts]
        if not any(words) or not set(words) <= {*FLAGS, None}:
            return None
        values = pd.array([word and word == "true" for word in words], dtype="boolean")[self.codes]
        return values if None in words else values.to_numpy(bool)

    def quote(self, code: int) -> str:
        """A cell and the first line that has it, for a message."""
        return f"{self.texts[code]!r} (line {self.lines[np.argmax(self.codes == code)]})"
