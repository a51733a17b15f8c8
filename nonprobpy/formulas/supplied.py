"""A call of a user's own function, with one transform for all rows.

The function gets the rows of both samples at once. One like `x - x.mean()` has state: a row's value
depends on the other rows. Nothing declares that, so it is found by trial, on parts of the rows.
Such a function counts as having learned from the data, as `scale` does.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, listing
from nonprobpy.formulas.columns import Column, Factor, Numeric, level_label, read_column, scattered
from nonprobpy.formulas.functions import MAX_BASIS, Context, Value, one_column
from nonprobpy.formulas.syntax import Call
from nonprobpy.numerics.arrays import Floats, Ints

MAX_REPEATED_ROWS = 5_000_000
_ROUNDING = 1e-6  # In standard deviations. A function may compute in single precision.
_FIXED_INSTEAD = "Write its centres or cut points into it as numbers"


def call_supplied(
    call: Call, arguments: Sequence[Value], keywords: Mapping[str, Value], context: Context
) -> Column:
    """The function's value in each row; missing where an argument is."""
    function = _Function(call, arguments, keywords)
    if not function.columns:
        raise InputError(f"{call.function}() needs a column among its arguments")
    complete = ~np.any([column.missing() for column in function.columns], axis=0)
    counted = np.flatnonzero(complete & (context.frequencies > 0))
    added = np.flatnonzero(complete & (context.frequencies == 0))
    if not len(counted):
        raise InputError(f"no row has all the arguments of {call.function}()")

    rows, result = counted, function.on(counted)
    if not all(function.repeats(result, rows, part) for part in _parts(function.columns, rows)):
        context.learned = True
        _check_order_is_idle(function, result, rows)
        if (context.frequencies[counted] != 1).any():
            rows = _repeated(counted, context.frequencies[counted], call.function)
            result = function.on(rows)
    if len(added):
        rows, before = np.append(rows, added), result
        result = function.on(rows)
        if not _same(result.take(slice(len(before))), before):
            raise InputError(
                f"{call.function}() gives the fit's rows other values once further rows are added, "
                f"so it cannot be applied to those. {_FIXED_INSTEAD}"
            )
    return scattered(result, rows, len(complete))


@dataclass(frozen=True)
class _Function:
    """The user's function with its arguments, to be tried on any rows."""

    call: Call
    arguments: Sequence[Value]
    keywords: Mapping[str, Value]

    @property
    def columns(self) -> list[Column]:
        values = (*self.arguments, *self.keywords.values())
        return [one_column(value) for value in values if isinstance(value, Numeric | Factor)]

    def on(self, rows: Ints) -> Column:
        def given(value: Value) -> Any:
            if isinstance(value, Numeric | Factor):
                return as_series(value.take(rows))
            return as_argument(value)

        name, function = self.call.function, self.call.supplied
        assert function is not None
        arguments = [given(value) for value in self.arguments]
        keywords = {key: given(value) for key, value in self.keywords.items()}
        try:
            result = function(*arguments, **keywords)
        except Exception as error:
            raise InputError(
                f"{name}() raised {type(error).__name__}: {str(error).rstrip('.')}. It gets a "
                "pandas Series for each column, and must return a value for each row"
            ) from error
        return read_result(result, len(rows), name)

    def repeats(self, result: Column, rows: Ints, part: Ints) -> bool:
        """Whether a `part` of the rows, on its own, gets the values that it has in `result`."""
        try:
            return _same(self.on(rows[part]), result.take(part), size_of=result)
        except InputError:  # It needs the other rows, as quantiles of two equal values do.
            return False


def _parts(columns: list[Column], rows: Ints) -> Iterator[Ints]:
    """Positions among the rows, chosen so that their means, ranges and quantiles differ."""
    for column in columns:
        order = np.argsort((column.codes if isinstance(column, Factor) else column.values)[rows])
        yield from (order[[0, 0]], order[[-1, -1]])  # Twice, since one row invites a scalar.
        yield from (half for half in np.array_split(order, 2) if len(half) > 1)


def _check_order_is_idle(function: _Function, result: Column, rows: Ints) -> None:
    """Ranks that break ties by position, say, would tell the two samples apart."""
    # Not a reversal, under which a centred moving average stays the same.
    shuffled = np.random.default_rng(0).permutation(len(rows))
    if not function.repeats(result, rows, shuffled):
        raise InputError(
            f"{function.call.function}() gives other values when the rows come in another order, "
            "so it would not treat equal rows of the samples alike. Make it depend on the values "
            "alone, without random numbers, or compute it as a column first"
        )


def _repeated(rows: Ints, frequencies: Floats, name: str) -> Ints:
    """Each row as often as it counts, since the function knows nothing of frequencies."""
    counts = np.round(frequencies)
    if not np.allclose(frequencies, counts, rtol=1e-9, atol=0) or counts.sum() > MAX_REPEATED_ROWS:
        raise InputError(
            f"the value of {name}() in a row depends on the other rows, so it must see each as "
            "often as case_weights or the census count it. That takes whole counts, of at most "
            f"{MAX_REPEATED_ROWS:,} in all. {_FIXED_INSTEAD}"
        )
    return np.repeat(rows, counts.astype(np.intp))


def _same(first: Column, second: Column, size_of: Column | None = None) -> bool:
    """Whether each row has the same label, or the same number but for rounding."""
    if first.missing().all() and second.missing().all():  # Then their types say nothing.
        return True
    if isinstance(first, Factor) and isinstance(second, Factor):
        in_second = pd.Index(second.levels).get_indexer(first.levels)
        recoded = np.append(np.where(in_second < 0, -2, in_second), -1)[first.codes]
        return np.array_equal(recoded, second.codes)
    if isinstance(first, Numeric) and isinstance(second, Numeric):
        values = (size_of if isinstance(size_of, Numeric) else second).values
        finite = values[np.isfinite(values)]
        slack = _ROUNDING * finite.std() if finite.size else 0.0
        return first.suffixes == second.suffixes and np.allclose(
            first.values, second.values, rtol=1e-12, atol=slack, equal_nan=True
        )
    return False


def as_series(column: Column) -> pd.Series:
    """A column without missing values, as a copy that the function is free to change."""
    if isinstance(column, Numeric):
        return pd.Series(column.values.astype(bool if column.logical else float))
    levels = _level_values(column)
    if not column.arranged:
        return pd.Series(levels[column.codes])
    return pd.Series(pd.Categorical.from_codes(column.codes.copy(), levels, column.ordered))


def _level_values(factor: Factor) -> Any:
    """What the labels stand for, so that x == 1 holds for a category of numbers."""
    if factor.stands_for is str:
        return factor.levels.copy()
    if factor.stands_for is bool and set(factor.levels) <= {"FALSE", "TRUE"}:
        return factor.levels == "TRUE"
    if factor.stands_for is float:
        with suppress(ValueError):
            if len(np.unique(values := factor.levels.astype(float))) == len(values):
                return values
    raise InputError(
        f"the categories {listing(factor.levels)} mix numbers and text, or are numbers too long to "
        "tell apart. Make them text everywhere"
    )


def as_argument(constant: Any) -> Any:
    """A constant of the formula as Python would read it: 4 is an int, and c(1, 2) a list."""
    if isinstance(constant, tuple):
        return [as_argument(item) for item in constant]
    is_whole = isinstance(constant, float) and constant.is_integer() and abs(constant) < 2**53
    return int(constant) if is_whole else constant


def read_result(result: Any, rows: int, name: str) -> Column:
    """A column of any kind, or a matrix of numbers."""
    table = _as_table(result, name)
    if len(table) != rows:
        raise InputError(
            f"{name}() returned {counted(len(table), 'value')} for {counted(rows, 'row')}. It "
            "must return one for each"
        )
    if not table.index.equals(pd.RangeIndex(rows)):
        raise InputError(
            f"{name}() returned its values under another index than it was given. Keep the rows "
            "in their order; if only the index differs, return .to_numpy()"
        )
    if not 1 <= table.shape[1] <= MAX_BASIS:
        raise InputError(
            f"{name}() returned {table.shape[1]:,} columns, but a term can have 1 to {MAX_BASIS}"
        )
    columns = [read_column(series, f"the result of {name}()") for _, series in table.items()]
    if len(columns) == 1:
        return columns[0]
    suffixes = tuple(map(level_label, table.columns))
    if any(isinstance(column, Factor) for column in columns) or len(set(suffixes)) < len(suffixes):
        raise InputError(
            f"{name}() returned several columns, so they must hold numbers, under different names"
        )
    return Numeric(table.to_numpy(float, na_value=np.nan), suffixes=suffixes)


def _as_table(result: Any, name: str) -> pd.DataFrame:
    """With columns numbered from one, unless they have names."""
    if isinstance(result, pd.DataFrame):
        return result
    if isinstance(result, list | tuple) or getattr(result, "ndim", 0) in (1, 2):
        with suppress(TypeError, ValueError):
            table = pd.DataFrame(result)
            return table.set_axis(range(1, table.shape[1] + 1), axis=1)
    raise InputError(
        f"{name}() returned a {type(result).__name__}. It must return a Series, an array or a "
        "list with a value for each row"
    )
