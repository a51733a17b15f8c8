"""The functions that a formula may call, and those of them that compute each row from itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from nonprobpy.errors import InputError, listing
from nonprobpy.formulas import factors, transforms
from nonprobpy.formulas.columns import Factor, Numeric, labelled
from nonprobpy.formulas.functions import (
    MAX_BASIS,
    Context,
    Value,
    as_tuple,
    numbers,
    one_column,
    whole_number,
    wrap,
)


def elementwise(function: Callable[[Any], Any]) -> Callable[..., Value]:
    return lambda context, x: wrap(function(numbers(x)))


def log(context: Context, x: Value, base: Value = np.e) -> Value:
    return wrap(np.log(numbers(x)) / np.log(numbers(base)))


def r_round(context: Context, x: Value, digits: Value = 0.0) -> Value:
    return wrap(np.round(numbers(x), whole_number(digits, "digits", least=-MAX_BASIS)))


def extreme(choose: Callable[[Any, Any], Any]) -> Callable[..., Value]:
    return lambda context, x, *others: wrap(reduce(choose, map(numbers, others), numbers(x)))


def ifelse(context: Context, test: Value, yes: Value, no: Value) -> Value:
    condition = numbers(one_column(test))
    if isinstance(yes, str) and isinstance(no, str):
        codes = np.where(np.isnan(condition), -1, np.where(condition != 0, 1, 0))
        return replace(labelled(codes, [no, yes]), arranged=False)
    chosen = np.where(condition != 0, numbers(yes), numbers(no))
    return wrap(np.where(np.isnan(condition), np.nan, chosen))


def as_numeric(context: Context, x: Value) -> Value:
    if not isinstance(x, Factor):
        return wrap(numbers(x))
    # R would give a factor's internal codes, which is rarely what was meant.
    try:
        return Numeric(np.append(x.levels.astype(float), np.nan)[x.codes])
    except ValueError:
        raise InputError(
            f"the text {listing(x.levels[:3])} is not all numbers (for a labelled file's codes, "
            "read it with labels=False; otherwise map the answers to numbers first)"
        ) from None


def pairwise(function: Callable[[Any, Any], Any]) -> Callable[..., Value]:
    return lambda context, x1, x2: wrap(function(numbers(x1), numbers(x2)))


def numpy_round(context: Context, x: Value, decimals: Value = 0.0) -> Value:
    return r_round(context, x, decimals)


def clip(context: Context, x: Value, a_min: Value = -np.inf, a_max: Value = np.inf) -> Value:
    return wrap(np.clip(numbers(x), numbers(a_min), numbers(a_max)))


def _combine(context: Context, *items: Value) -> Value:
    return tuple(scalar for item in items for scalar in as_tuple(item))


PLAIN_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": lambda context, x: x,
    "c": _combine,
    "factor": factors.factor_of,
    "as.factor": factors.factor_of,
    "C": factors.categorical,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "as.numeric": as_numeric,
    "log": log,
    "log2": elementwise(np.log2),
    "log10": elementwise(np.log10),
    "log1p": elementwise(np.log1p),
    "exp": elementwise(np.exp),
    "sqrt": elementwise(np.sqrt),
    "abs": elementwise(np.abs),
    "floor": elementwise(np.floor),
    "ceiling": elementwise(np.ceil),
    "round": r_round,
    "pmin": extreme(np.minimum),
    "pmax": extreme(np.maximum),
    "ifelse": ifelse,
    "is.na": lambda context, x: wrap(one_column(x).missing(), logical=True),
    "scale": transforms.scale,
    "center": transforms.center,
    "standardize": transforms.standardize,
    "poly": transforms.poly,
    "ns": transforms.ns,
    "bs": transforms.bs,
    "cr": transforms.cubic_spline(cyclic=False),
    "cc": transforms.cubic_spline(cyclic=True),
    "cut": factors.cut,
}

_OF_ONE_NUMBER = (
    "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "square", "abs",
    "absolute", "sign", "floor", "ceil", "trunc", "sin", "cos", "tan", "arcsin", "arccos", "arctan",
    "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh",
)  # fmt: skip
NUMPY_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: elementwise(getattr(np, name)) for name in _OF_ONE_NUMBER},
    **{name: pairwise(getattr(np, name)) for name in ("power", "minimum", "maximum")},
    "round": numpy_round,
    "clip": clip,
    "where": ifelse,
}

FUNCTIONS = PLAIN_FUNCTIONS | {
    f"{module}.{name}": function
    for module in ("np", "numpy")
    for name, function in NUMPY_FUNCTIONS.items()
}
