"""Every column type that users bring, reduced to two: numbers and factors."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from nonprobpy.errors import InputError, listing
from nonprobpy.numerics.arrays import Floats, Ints, Mask, are_whole

Rows: TypeAlias = Ints | slice

_NUMBER_KINDS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}


@dataclass(frozen=True)
class Numeric:
    """Numbers, NaN where missing.

    True and false are held as 1 and 0, and marked as `logical`. A basis such as `poly(x, 2)` holds
    a matrix, with a column for each of the `suffixes` that R appends to its name. If it
    `sums_to_one` in every row, as `cr(x, 4)` does, it spans the intercept like a factor.
    """

    values: Floats
    logical: bool = False
    suffixes: tuple[str, ...] = ("",)
    sums_to_one: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Rows) -> "Numeric":
        return replace(self, values=self.values[rows])

    def missing(self) -> Mask:
        absent = np.isnan(self.values)
        return absent if absent.ndim == 1 else np.asarray(absent.any(axis=1))

    def as_matrix(self) -> Floats:
        return self.values.reshape(len(self.values), len(self.suffixes))


@dataclass(frozen=True)
class Factor:
    """For each row a code, which is an index into the text `levels`, or -1 where missing.

    `arranged` levels came in an order of their own, as a pandas category's do, and are not sorted.
    `ordered` levels may also be compared by < and >. The levels are labels for values of the type
    `stands_for`, which is what a user's own function gets; `object` if two samples differ in it.
    """

    codes: Ints
    levels: NDArray[Any]
    arranged: bool = False
    ordered: bool = False
    stands_for: type = str

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Rows) -> "Factor":
        return replace(self, codes=self.codes[rows])

    def missing(self) -> Mask:
        return self.codes < 0

    def used(self) -> Mask:
        """Which levels occur."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0

    def with_levels(self, kept: Ints) -> "Factor":
        """Keep the levels with the codes `kept`, in that order. Other rows become missing."""
        recoded = np.full(len(self.levels) + 1, -1, dtype=np.intp)
        recoded[kept] = np.arange(len(kept))
        return replace(self, codes=recoded[self.codes], levels=self.levels[kept], arranged=True)

    def tidy(self) -> "Factor":
        """Drop unused levels, and sort the rest unless their order was given."""
        kept = np.flatnonzero(self.used())
        if not self.arranged:
            levels = self.levels
            by_name = sorted(kept, key=lambda code: (levels[code].casefold(), levels[code]))
            kept = np.array(by_name, dtype=np.intp)
        return self.with_levels(kept)


Column: TypeAlias = Numeric | Factor


def level_label(value: object) -> str:
    """A value as R writes it in a coefficient's name."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value) + 0.0  # Adding zero turns -0 into 0.
        return f"{number:.0f}" if number.is_integer() and abs(number) < 1e18 else f"{number:.15g}"
    return str(value)


def labelled(codes: Ints, values: Any, ordered: bool = False) -> Factor:
    """The factor whose levels are the labels of `values`, in order; equal labels merge."""
    if getattr(values, "dtype", np.dtype(object)).kind in "iuf":
        given = np.asarray(values)
        if are_whole(given):
            # Distinct whole numbers have distinct labels; an identifier has a million of them.
            labels = np.fromiter(map(str, given.astype(np.int64)), object, len(given))
            return Factor(codes, labels, arranged=True, ordered=ordered, stands_for=float)
    merged, levels = pd.factorize(np.array([level_label(v) for v in values], dtype=object))
    kind = types.infer_dtype(values)
    stands_for = bool if kind == "boolean" else float if kind in _NUMBER_KINDS else str
    return Factor(np.append(merged, -1)[codes], levels, True, ordered, stands_for)


def as_factor(column: Column) -> Factor:
    """A level for each distinct value."""
    if isinstance(column, Factor):
        return column
    codes, values = pd.factorize(column.values, sort=True)
    return labelled(codes, values != 0 if column.logical else values)


def read_column(series: pd.Series, where: str) -> Column:
    """Interpret one column of the frame that `where` names."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy().astype(np.intp)
        if types.infer_dtype(dtype.categories) == "string":
            levels = dtype.categories.to_numpy(object)
            return Factor(codes, levels, arranged=True, ordered=bool(dtype.ordered))
        return labelled(codes, dtype.categories, bool(dtype.ordered))
    if dtype.kind in "biuf":
        # NumPy's types hold nothing missing but NaN, and the search for it is slow.
        missing: dict[str, Any] = {} if isinstance(dtype, np.dtype) else {"na_value": np.nan}
        return Numeric(series.to_numpy(float, **missing), logical=dtype.kind == "b")
    return _read_objects(series, where)


def _read_objects(series: pd.Series, where: str) -> Column:
    """A column whose type shows only in its values, which must be all text or all numbers."""
    dtype = series.dtype
    kind, values = "lists or other containers", np.array([])
    try:
        # As an array, objects stay as they are; pandas 2 would convert those of a Series.
        codes, distinct = pd.factorize(series.to_numpy() if dtype == np.object_ else series)
        values = np.asarray(distinct, dtype=object)
        kind = types.infer_dtype(values)
    except (TypeError, NotImplementedError):
        pass
    if kind == "string":
        return Factor(codes, values)
    if kind == "boolean" or kind in _NUMBER_KINDS or (len(values) and all(map(_is_number, values))):
        try:
            return Numeric(np.append(values.astype(float), np.nan)[codes], kind == "boolean")
        except OverflowError:
            raise InputError(
                f"Column {series.name!r} of {where} holds numbers too large to compute with. "
                "Rescale it, or make it text if it is a code."
            ) from None
    examples = {type(value): value for value in values[::-1]}.values()
    found = f"values such as {', '.join(map(repr, examples))}" if len(values) else kind
    raise InputError(
        f"Column {series.name!r} of {where} holds {found}, but must be all numbers or all text. "
        "Convert it, for instance with pd.to_numeric or .astype('string')."
    )


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex)


def scattered(column: Column, rows: Ints, count: int) -> Column:
    """A column of `count` rows, which is missing outside these."""
    if isinstance(column, Factor):
        codes = np.full(count, -1, dtype=np.intp)
        codes[rows] = column.codes
        return replace(column, codes=codes)
    values = np.full((count, *column.values.shape[1:]), np.nan)
    values[rows] = column.values
    return replace(column, values=values)


def stack(name: str, first: Column, second: Column, samples: tuple[str, str]) -> Column:
    """One column for the rows of two samples, so that both get the same coding."""
    if isinstance(first, Numeric) and isinstance(second, Numeric):
        values = np.concatenate([first.values, second.values])
        return Numeric(values, logical=first.logical and second.logical)
    if isinstance(first, Factor) and isinstance(second, Factor):
        # The first sample's order of levels leads, unless only the second has one.
        second_leads = second.arranged and not first.arranged
        leader, follower = (second, first) if second_leads else (first, second)
        merged, levels = pd.factorize(np.concatenate([leader.levels, follower.levels]))
        recoded = np.append(merged[len(leader.levels) :], -1)[follower.codes]
        parts = [leader.codes, recoded] if leader is first else [recoded, leader.codes]
        ordered = leader.ordered and len(levels) == len(leader.levels)
        stands_for = first.stands_for if first.stands_for is second.stands_for else object
        return Factor(np.concatenate(parts), levels, leader.arranged, ordered, stands_for)
    raise InputError(
        f"Column {name!r} is {_describe(first)} in {samples[0]} but {_describe(second)} in "
        f"{samples[1]}. Give it the same type and coding in both; when reading a file, keep "
        f"codes as text with dtype={{{name!r}: str}}."
    )


def stack_like(name: str, first: Column, second: Column, samples: tuple[str, str]) -> Column:
    """Like `stack`, but the second column has no say in the order of levels, or in the type."""
    if isinstance(first, Factor) and isinstance(second, Factor):
        second = second.with_levels(np.flatnonzero(second.used()))
        second = replace(second, arranged=False, stands_for=first.stands_for)
    elif isinstance(first, Numeric) and isinstance(second, Numeric):
        is_binary = np.isin(second.values[~second.missing()], (0, 1)).all()
        second = replace(second, logical=bool(is_binary))
    return stack(name, first, second, samples)


def _describe(column: Column) -> str:
    if isinstance(column, Factor):
        return f"text ({listing(column.levels[:3])})"
    examples = pd.unique(column.values[~column.missing()][:1000])[:3]
    return f"numeric ({', '.join(map(level_label, examples))})"
