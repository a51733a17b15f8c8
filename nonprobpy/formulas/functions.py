"""What the functions of a formula are given, and how they read their arguments.

Each takes a `Context` and then the formula's arguments. Its errors are clauses, which evaluation.py
completes to "Cannot compute log(sex): it needs numbers but got text".
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from nonprobpy.errors import InputError, counted, listing
from nonprobpy.formulas.columns import Column, Factor, Numeric, level_label
from nonprobpy.numerics.arrays import Floats

Scalar: TypeAlias = float | str | bool
Value: TypeAlias = Column | Scalar | tuple[Scalar, ...]

MAX_BASIS = 100


@dataclass
class Context:
    """How often each row counts, and whether a function has taken anything from the data.

    `scale(x)` takes a mean, and `ns(x, 3)` takes knots. Unlike `log(x)`, such a variable would
    come out differently on other rows. A row with the frequency zero gets its value like any other,
    but nothing is learned from it.
    """

    frequencies: Floats
    learned: bool = False

    def learn(self, values: Floats) -> tuple[Floats, Floats]:
        """The values that count, and their frequencies; and note that a function took them."""
        self.learned = True
        counts = self.frequencies > 0
        return values[counts], self.frequencies[counts]


def numbers(value: Value) -> Any:
    """The number, or the column of numbers, that arithmetic works on."""
    if isinstance(value, Numeric) and value.values.ndim == 1:
        return value.values
    if isinstance(value, float | bool):
        return np.float64(value)
    if isinstance(value, Factor):
        raise InputError(f"it needs numbers but got text ({listing(value.levels[:3])})")
    raise InputError("it needs a number or one numeric column")


def wrap(result: Any, logical: bool = False) -> Value:
    """A result of arithmetic as a constant or a column: the inverse of `numbers`."""
    if np.ndim(result) == 0:
        return bool(result) if logical else float(result)
    return Numeric(np.asarray(result, dtype=float), logical)


def as_tuple(value: Value) -> tuple[Scalar, ...]:
    """One constant, or those of `c(...)`, as a tuple."""
    if isinstance(value, Numeric | Factor):
        raise InputError("it needs fixed values, such as c(1, 2), where it got a column")
    return value if isinstance(value, tuple) else (value,)


def one_column(value: Value) -> Column:
    if isinstance(value, Factor) or (isinstance(value, Numeric) and value.values.ndim == 1):
        return value
    raise InputError("it needs one column")


def finite(value: Value) -> Floats:
    values = numbers(one_column(value))
    if not np.isfinite(values).all():
        raise InputError("it needs finite numbers in every row")
    return values


def fixed_numbers(value: Value) -> Floats:
    return np.array([numbers(item) for item in as_tuple(value)], dtype=float)


def whole_number(value: Value, name: str, least: int = 1) -> int:
    if not isinstance(value, float) or not value.is_integer() or not least <= value <= MAX_BASIS:
        raise InputError(f"{name} must be a whole number from {least} to {MAX_BASIS}")
    return int(value)


def flag(value: Value) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"it needs TRUE or FALSE where it got {value!r}")
    return value


def check_within(values: Floats, low: float, high: float, range_name: str, remedy: str) -> None:
    """Refuse values for which a basis or a set of intervals is not defined."""
    outside = (values < low) | (values > high)
    if outside.any():
        raise InputError(
            f"it has {counted(len(np.unique(values[outside])), 'value')}, such as "
            f"{level_label(values[outside][0])}, "
            f"outside {range_name}, {low:.6g} to {high:.6g}. {remedy}"
        )
