"""Cells as typed text: numbers in any convention, true and false, codes, and missing values."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, warn
from nonprobpy.numerics.arrays import Floats, Ints

_MISSING = {"", ".", "na", "n/a", "#n/a", "<na>"}
_MISSING_NUMBER = {"nan", "null", "none", "-", "\u2013", "#null!", "#div/0!", "#value!", "#num!"}
_CODE = re.compile(r"0\d[\d.]*")
_UNIT = re.compile(r"^([+-]?)[$€£¥] ?|(?<=\d) ?[$€£¥%]$")
_IN_BRACKETS = re.compile(r"^\((.+)\)$")  # An accountant's negative number.
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""})
_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'"})


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d\d)*[{other}]\d{{3}}|(?:[{other} ']\d{{3}})+)"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{digits}|inf|infinity)", re.IGNORECASE | re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


@dataclass(frozen=True)
class Reading:
    """A file, and what the user said about it."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    text_columns: tuple[str, ...] = ()
    verbatim: bool = False
    """Keep the cells as they were typed, except for numbers with commas."""

    @property
    def name(self) -> str:
        return self.path.name


def clean(cell: Any) -> str:
    """A cell as text, without padding or a spreadsheet's ="..." guard."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else str(cell)
    text = (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_SPACES))
    ).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _number(text: str, mark: str) -> float | None:
    if not _NUMBERS[mark].fullmatch(bare := text):
        bare = _UNIT.sub(r"\1", _IN_BRACKETS.sub(r"-\1", text.translate(_SIGNS)))
        if not _NUMBERS[mark].fullmatch(bare):
            return None
    digits = bare.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    return float(digits.replace(",", ".")) / (100 if text.endswith("%") else 1)


def is_number(text: str) -> bool:
    return any(_number(text, mark) is not None for mark in _NUMBERS)


@dataclass(frozen=True)
class _Column:
    """The distinct cells of a column, and the one of each row."""

    name: str
    cells: Sequence[Any]
    codes: Ints

    @cached_property
    def texts(self) -> list[str | None]:
        return [None if text.casefold() in _MISSING else text for text in map(clean, self.cells)]

    def _read(self, at: int, mark: str) -> float | None:
        text = self.texts[at]
        if text is None or text.casefold() in _MISSING_NUMBER:
            return np.nan
        # A spreadsheet's own numbers are written with a point, whatever its text cells have.
        return _number(text, mark if isinstance(self.cells[at], str) else ".")

    @cached_property
    def readings(self) -> dict[str, Floats]:
        """The numbers under each decimal mark that fits every cell; none for codes and text."""
        found = {}
        if not any(text and _CODE.fullmatch(text) for text in self.texts):
            for mark in _NUMBERS:
                values = []
                for at in range(len(self.cells)):
                    if (value := self._read(at, mark)) is None:
                        break
                    values.append(value)
                else:
                    found[mark] = np.array(values)
        return {} if any(self.texts) and all(np.isnan(v).all() for v in found.values()) else found

    def numbers(self, mark: str) -> Any:
        values = self.readings[mark]
        written_whole = not any(text and mark in text for text in self.texts)
        if not written_whole or not np.array_equal(values, np.round(values), equal_nan=True):
            return values[self.codes]
        largest = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max()
        if largest >= 2**53 and all(text is None or text.isdigit() for text in self.texts):
            return self.text()  # A long identifier would lose its last digits.
        whole = np.isfinite(values).all() and largest < 2**53
        return (values.astype(np.int64) if whole else values)[self.codes]

    def text(self) -> Any:
        if {type(cell) for cell in self.cells if clean(cell)} == {datetime}:
            return pd.to_datetime(pd.Series(self.texts), format="mixed").to_numpy()[self.codes]
        return np.array(self.texts, dtype=object)[self.codes]

    def flags(self) -> Any:
        """True and false, or None if the column is something else."""
        words = [text and text.casefold() for text in self.texts]
        if not any(words) or not set(words) <= {"true", "false", None}:
            return None
        values = pd.array([word and word == "true" for word in words], dtype="boolean")[self.codes]
        return values if None in words else values.to_numpy(bool)

    def line_of(self, at: int, lines: Ints) -> int:
        return int(lines[np.argmax(self.codes == at)])


def typed_columns(
    cells: Sequence[tuple[str, Any]], lines: Ints, reading: Reading, separator: str | None
) -> pd.DataFrame:
    """A frame from named columns of cells, whose rows came from these lines."""
    columns = []
    for name, values in cells:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        columns.append(_Column(name, distinct.tolist(), codes))
    shown = {next(iter(column.readings)) for column in columns if len(column.readings) == 1}
    typed = []
    for column in columns:
        if reading.verbatim and not (
            column.readings and any("," in (t or "") for t in column.texts)
        ):
            values = np.array([clean(cell) for cell in column.cells], dtype=object)[column.codes]
        elif column.name.casefold() in reading.text_columns:
            values = column.text()
        elif column.readings:
            values = column.numbers(_decimal_mark(column, shown, lines, reading, separator))
        elif (values := column.flags()) is None:
            _warn_if_nearly_numeric(column, lines, reading)
            values = column.text()
        typed.append(pd.Series(values, name=column.name))
    return pd.concat(typed, axis=1)


def _decimal_mark(
    column: _Column, shown: set[str], lines: Ints, reading: Reading, separator: str | None
) -> str:
    """From the column itself, the user, the other columns, or at last the file's separator."""
    if len(column.readings) == 1:
        return next(iter(column.readings))
    point, comma = column.readings.values()
    differing = np.flatnonzero((point != comma) & ~np.isnan(point))
    if not len(differing):
        return "."
    if reading.decimal or len(shown) == 1:
        return reading.decimal or next(iter(shown))
    at = int(differing[0])
    text = column.texts[at] or ""
    doubt = (
        f"In column {column.name!r} of {reading.name}, {text!r} (line {column.line_of(at, lines)}) "
        f"could be {point[at]:.15g} or {comma[at]:.15g}"
    )
    if separator == "," and "." in text:
        return "."
    usual = {(",", ","): ".", (";", ","): ",", ("\t", "."): "."}
    mark = usual.get((separator or "", "," if "," in text else "."))
    if mark is None:
        raise InputError(f"{doubt}. Name the decimal mark with decimal='.' or decimal=','.")
    warn(
        f"{doubt}; it was read as {column.readings[mark][at]:.15g}. If that is wrong, set decimal=."
    )
    return mark


def _warn_if_nearly_numeric(column: _Column, lines: Ints, reading: Reading) -> None:
    """A few stray cells turn a number into a factor, which a model would accept."""
    if any(text and _CODE.fullmatch(text) for text in column.texts):
        return
    counts = np.bincount(column.codes) * np.array([text is not None for text in column.texts])
    places = range(len(counts))
    fits = [np.array([column._read(at, mark) is not None for at in places]) for mark in _NUMBERS]
    best = max(fits, key=lambda own: counts @ own)
    if counts @ np.any(fits, axis=0) >= 0.8 * counts.sum() and not best.all():
        at = int(np.argmin(best))
        warn(
            f"Column {column.name!r} of {reading.name} looks numeric, but was read as text because "
            f"of cells such as {column.texts[at]!r} (line {column.line_of(at, lines)}). Correct "
            "those, or leave them empty."
        )
