"""The options that replace the reader's guesses: checking them, and `na_values` and `dtype`."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from nonprobpy.errors import InputError, suggestion
from nonprobpy.files.cells import EVERY_COLUMN, MISSING_NUMBER, Reading
from nonprobpy.files.numerals import is_number, parse_number
from nonprobpy.formulas.columns import level_label
from nonprobpy.support.arguments import check_count

_DATE_TYPES = [f"datetime64[{unit}]" for unit in ("s", "ms", "us", "ns")]


def with_overrides(
    reading: Reading,
    *,
    sep: Any = None,
    header: Any = "infer",
    skipfooter: Any = None,
    na_values: Any = None,
    dtype: Any = None,
) -> Reading:
    """The reading with these options of `read_data`, checked and in one form."""
    if sep is not None and (not isinstance(sep, str) or sep in ("", '"', "\r", "\n")):
        raise InputError(f"sep must be the sign between cells, as in sep=';', not {sep!r}.")
    if skipfooter is not None:
        check_count("skipfooter", skipfooter, least=0)
    return replace(
        reading,
        sep="\t" if sep == r"\t" else sep,
        header=_header_rows(header),
        skipfooter=skipfooter,
        na_values={name: _na_texts(given) for name, given in _by_column(na_values).items()},
        dtype={name: _checked_dtype(given) for name, given in _by_column(dtype).items()},
    )


def _as_list(given: Any) -> list[Any]:
    return list(given) if types.is_list_like(given) else [given]


def _by_column(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    return {} if given is None else {EVERY_COLUMN: given}


def _header_rows(header: Any) -> tuple[int, ...] | None:
    if isinstance(header, str) and header == "infer":
        return None
    if header is None:
        return ()
    rows = _as_list(header)
    are_whole = all(types.is_integer(row) and row >= 0 for row in rows)
    if not rows or not are_whole or rows != sorted(set(rows)):
        raise InputError(
            f"header cannot be {header!r}. Count rows from 0, as in header=0, list several in "
            "order, as in header=[0, 1], or set header=None if no row has names."
        )
    return tuple(map(int, rows))


def _na_texts(given: Any) -> tuple[str, ...]:
    values = _as_list(given)
    if not all(map(types.is_scalar, values)):
        raise InputError(
            f"na_values must be codes or texts, as in na_values=[-99, 'Refused'], not {given!r}."
        )
    return tuple("" if pd.isna(value) else _as_text(value).strip() for value in values)


def _checked_dtype(given: Any) -> Any:
    try:
        dtype = None if given is None else types.pandas_dtype(given)
    except (TypeError, ValueError):
        dtype = None
    is_other = isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype)
    if dtype is None or is_other or (dtype.kind not in "biufOU" and str(dtype) not in _DATE_TYPES):
        raise InputError(
            f"dtype cannot be {given!r}. Choose from str, float, int, 'Int64', bool, 'boolean', "
            "'category' and 'datetime64[s]'."
        )
    return dtype


def check_named_columns(names: Sequence[str], reading: Reading) -> None:
    for option, by_column in (("na_values", reading.na_values), ("dtype", reading.dtype)):
        for name in by_column:
            if name != EVERY_COLUMN and name not in names:
                raise InputError(
                    f"{option}= names {name!r}, which is no column of {reading.name}. "
                    f"{suggestion(name, names)}"
                )


def _as_text(value: Any) -> str:
    is_date = isinstance(value, dt.datetime)
    return str(value).removesuffix(" 00:00:00") if is_date else level_label(value)


def _na_numbers(texts: Sequence[str]) -> list[float]:
    return [code for text in texts if (code := parse_number(text, ".")) is not None]


def spellings_of(texts: Sequence[str]) -> set[str]:
    """What `na_values` matches. A number counts both as 99 and as 99.0."""
    return {*texts, *(spell(code) for code in _na_numbers(texts) for spell in (str, level_label))}


def listed_cells(column: pd.Series, texts: Sequence[str]) -> list[Any]:
    """The distinct values of a column that `na_values` lists."""
    values = column.dropna()
    if types.is_float_dtype(values) or types.is_integer_dtype(values):
        # Comparing in the column's own precision finds 99.9 among 32-bit numbers.
        codes = set(_na_numbers(texts))
        return [found for code in codes for found in values[values == code].iloc[:1].tolist()]
    if values.dtype == object:
        values = values[values.map(types.is_hashable).astype(bool)]
    spellings, distinct = spellings_of(texts), values.drop_duplicates().tolist()
    return [
        value
        for value in distinct
        if _as_text(float(value) if isinstance(value, Decimal) else value).strip() in spellings
    ]


def overridden(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The frame without its `na_values`, and with its `dtype`."""
    if not reading.na_values and not reading.dtype:
        return frame
    check_named_columns(list(map(str, frame)), reading)
    for place, name in enumerate(map(str, frame)):
        column = frame.iloc[:, place]
        if (texts := reading.na_values_of(name)) and (listed := listed_cells(column, texts)):
            if column.dtype.kind in "iu" and column.abs().max() > 2**53:
                column = column.convert_dtypes()  # As floats, they would lose their last digits.
            column = column.mask(column.isin(listed))
            if column.dtype == "category":
                column = column.cat.remove_categories(listed)
        if (dtype := reading.dtype_of(name)) is not None:
            column = _converted(column, dtype, reading)
        frame.isetitem(place, column)
    return frame


def is_for_numbers(dtype: Any) -> bool:
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories is not None and types.is_numeric_dtype(dtype.categories)
    return dtype is not None and types.is_numeric_dtype(dtype)


def _converted(column: pd.Series, dtype: Any, reading: Reading) -> pd.Series:
    """Unlike `astype`, this never cuts a fraction off, wraps a number round, or loses a value."""

    def refuse(is_unfit: pd.Series, remedy: str = "") -> None:
        if (is_unfit := is_unfit & column.notna()).any():
            text = _as_text(column[is_unfit].iloc[0])
            remedy = remedy or f"If that means no answer, set na_values={[text]}; or set dtype=str."
            raise InputError(
                f"Column {column.name!r} of {reading.name} cannot be {dtype}, since it has "
                f"{text!r}. {remedy}"
            )

    values = column.astype(object).where(column.notna(), None)
    if dtype.kind == "M":
        moments = pd.to_datetime(values, errors="coerce", format="ISO8601", utc=True)
        refuse(moments.isna(), "Set dtype=str, and give pd.to_datetime the format of its dates.")
        return moments.dt.tz_convert(None).astype(dtype)
    if is_for_numbers(dtype):
        words = values.map(lambda value: str(value).casefold())
        values = values.mask(words == "true", 1).mask(words == "false", 0)
        values = pd.to_numeric(values, errors="coerce", dtype_backend="numpy_nullable")
        is_unread = pd.Series(np.isnan(values.to_numpy(float, na_value=np.nan)), column.index)
        # One stray word leaves 1,5 unread too, and is the cell to name.
        could_be_read = words.map(lambda word: is_number(word) or word in MISSING_NUMBER)
        refuse(is_unread & ~could_be_read)
        refuse(is_unread, "Write all its numbers in one way, or set dtype=str.")
    elif dtype == "category" and dtype.categories is None and column.dtype != object:
        return column.astype("category")
    else:
        values = values.map(_as_text, na_action="ignore")
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.categories is None:
            return values.astype("category")
        refuse(~values.isin(dtype.categories), "Add it to the categories, or to na_values=.")
        return values.astype(object).astype(dtype)
    if dtype.kind in "biu":
        limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype)) if dtype.kind != "b" else None
        low, high = (limits.min, limits.max) if limits else (0, 1)
        fits = values.between(low, high) & (values == values.round())
        refuse(~fits.fillna(True).astype(bool), "Set dtype=float.")
        if isinstance(dtype, np.dtype) and values.isna().any():
            raise InputError(
                f"Column {column.name!r} of {reading.name} has missing values, which {dtype} "
                f"cannot hold. Set dtype={'Int64' if limits else 'boolean'!r}."
            )
    return values if dtype.kind == "U" else values.astype(dtype)
