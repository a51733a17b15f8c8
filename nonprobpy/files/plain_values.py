"""Any column as numbers or as text, the only two types that SPSS and Stata have."""

import datetime as dt
import decimal
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, warn
from nonprobpy.files.codebook import Variable
from nonprobpy.files.dates import clock_of_kind
from nonprobpy.files.programs import Program
from nonprobpy.formulas.columns import level_label

NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")
"""A null character marks a file as binary, and UTF-8 has no code for half an emoji."""
_LARGEST_EXACT_INTEGER = 2**53
_LARGEST_NUMBER = 8.9e307  # Stata keeps those above for its missing values.
_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)
_TIMES = (dt.date, dt.time, dt.timedelta)


def check_storable(column: pd.Series, program: Program) -> None:
    """Refuse what would not come back from the file as it is."""
    known = column.dropna()
    if pd.api.types.is_float_dtype(known) or pd.api.types.is_integer_dtype(known):
        known = known.agg(["min", "max"]).dropna()
    elif known.dtype != object:
        known = known.drop_duplicates()
    values = known.tolist()
    for value in values:
        if fault := _fault(value, program):
            raise InputError(f"Column {column.name!r} has {fault}")
    warn_of_rounding(column.name, values, program.name)


def _fault(value: Any, program: Program) -> str | None:
    cannot, as_text = f"which {program.name} cannot store", "text, with .astype('string')"
    if isinstance(value, str):
        if found := NOT_TEXT.search(value):
            what = "a null character" if found[0] == "\0" else "half a character"
            return f"a text with {what}, {cannot}. Remove it, with .str.replace({found[0]!a}, '')."
        if len(value.encode()) > program.text_bytes:
            return f"a text of over {program.text_bytes:,} bytes, {cannot}. Shorten or split it."
    elif is_whole(value):
        if abs(int(value)) > _LARGEST_EXACT_INTEGER:
            return f"the integer {value}, {cannot} exactly. Make the column {as_text}."
    elif isinstance(value, _NUMBERS):
        if abs(float(value)) > _LARGEST_NUMBER:
            return f"the number {value}, {cannot}. Replace it, or set it to missing."
    elif not isinstance(value, _TIMES):
        return f"a value of type {type(value).__name__}, {cannot}. Make it {as_text}, or drop it."
    return zone_fault(value, program.name)


def zone_fault(value: Any, holder: str) -> str | None:
    if getattr(value, "tzinfo", None) is None:
        return None
    return (
        f"times with a zone, which {holder} cannot store. Take it off with .dt.tz_localize(None)."
    )


def is_whole(value: Any) -> bool:
    """An integer, or a decimal without a fraction, as databases store long identifiers."""
    if isinstance(value, decimal.Decimal):
        return value.is_finite() and value == value.to_integral_value()
    return isinstance(value, numbers.Integral) and not isinstance(value, np.timedelta64)


def warn_of_rounding(name: Any, values: Iterable[Any], holder: str) -> None:
    """For decimals with more digits than a float has."""
    for value in values:
        if isinstance(value, decimal.Decimal) and decimal.Decimal(repr(float(value))) != value:
            warn(
                f"Column {name!r} has decimals with more digits than {holder} keeps, so {value} "
                f"was written as {float(value)}. For every digit, make the column text, with "
                ".astype('string')."
            )
            return


def as_plain(column: pd.Series, program: Program) -> tuple[Any, Variable]:
    """An array of floats or of texts, and what the file must say about it."""
    if pd.api.types.is_numeric_dtype(column):
        measure = "nominal" if pd.api.types.is_bool_dtype(column) else "scale"
        return column.to_numpy(float, na_value=np.nan), Variable(measure=measure)
    places, distinct = pd.factorize(column)
    values = distinct.tolist()
    if values and all(isinstance(value, _NUMBERS) for value in values):
        return _by_row(list(map(float, values)), places), Variable()
    if column.dtype == "category":
        return numbered(column)
    if kind := _kind_of_time(values):
        clock = clock_of_kind(program.name, kind)
        counts = [clock.number(value) for value in values]
        return _by_row(counts, places), Variable(display_format=clock.usual_format)
    texts = np.array([*map(level_label, values), ""], dtype=object)
    return texts[places], Variable(is_text=True)


def numbered(column: pd.Series) -> tuple[Any, Variable]:
    """Categories as the labelled codes 1, 2, 3 and so on."""
    categories = column.astype("category").cat
    # An empty label is none, and its bare code would pass for an answer.
    blank = [each for each in categories.categories if not str(each).strip()]
    categories = categories.remove_categories(blank).cat if blank else categories
    labels: dict[Any, str] = dict(enumerate(map(level_label, categories.categories), start=1))
    measure = "ordinal" if categories.ordered else "nominal"
    codes = _by_row(list(labels), categories.codes.to_numpy())
    return codes, Variable(value_labels=labels, measure=measure)


def _by_row(values: list[float], places: Any) -> Any:
    return np.array([*values, np.nan], dtype=float)[places]


def _kind_of_time(values: list[Any]) -> str | None:
    if values and all(isinstance(value, dt.time | dt.timedelta) for value in values):
        return "time"
    if not values or not all(isinstance(value, dt.date) for value in values):
        return None
    clock_times = {value.time() for value in values if isinstance(value, dt.datetime)}
    return "date" if clock_times <= {dt.time()} else "datetime"
