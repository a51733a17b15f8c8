"""The value of a parsed expression, such as `log(age)` or `age >= 65`, on columns of data.

True, false and unknown are computed as 1, 0 and NaN, with R's logic: `NA | TRUE` is true, and
`NA & TRUE` is unknown.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.formulas.calls import python_name, without_contrast
from nonprobpy.formulas.catalogue import FUNCTIONS
from nonprobpy.formulas.columns import Column, Factor, Numeric, level_label, stack
from nonprobpy.formulas.functions import Context, Value, as_tuple, numbers, wrap
from nonprobpy.formulas.supplied import call_supplied
from nonprobpy.formulas.syntax import COMPARISONS, Chain, Constant, Name, Node, Prefix

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide, "%": np.mod, "//": np.floor_divide,
}  # fmt: skip
_COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal,
    ">": np.greater, ">=": np.greater_equal,
}  # fmt: skip
_MAX_SEQUENCE = 10_000


def evaluate(node: Node, columns: Mapping[str, Column], context: Context) -> Column:
    """The column that an expression describes."""
    try:
        with np.errstate(all="ignore"):
            value = _value(node, columns, context)
    except InputError as error:
        reason = str(error)
        full_stop = "" if reason.endswith((".", "?")) else "."
        raise InputError(f"Cannot compute {node}: {reason}{full_stop}") from error.__cause__
    if not isinstance(value, Numeric | Factor):
        raise InputError(f"{node} is a constant. Name a column, without quotes, in its place.")
    return value


def _value(node: Node, columns: Mapping[str, Column], context: Context) -> Value:
    if isinstance(node, Name):
        return columns[node.name]
    if isinstance(node, Constant):
        return node.value
    if isinstance(node, Prefix):
        return _prefix(node.operator, _value(node.operand, columns, context))
    if isinstance(node, Chain):
        operands = [_value(operand, columns, context) for operand in node.operands]
        return _chain(operands, node.operators)
    call = without_contrast(node)
    arguments = [_value(argument, columns, context) for argument in call.arguments]
    keywords = {key: _value(value, columns, context) for key, value in call.keywords}
    if call.supplied is not None:
        return call_supplied(call, arguments, keywords, context)
    options = {python_name(key): value for key, value in keywords.items()}
    return FUNCTIONS[call.function or "I"](context, *arguments, **options)


def _prefix(operator: str, operand: Value) -> Value:
    if operator == "~":
        raise InputError("~ has no meaning here; write ! for 'not'")
    if operator == "!":
        return wrap(1 - _truth(operand), logical=True)
    return wrap(numbers(operand) * (-1 if operator == "-" else 1))


def _chain(operands: list[Value], operators: tuple[str, ...]) -> Value:
    if operators[0] in COMPARISONS:  # 18 <= age < 65 reads as in Python.
        tests = map(_compare, operators, operands, operands[1:])
        return reduce(lambda left, right: _binary("&", left, right), tests)
    result = operands[0]
    for operator, operand in zip(operators, operands[1:], strict=True):
        result = _binary(operator, result, operand)
    return result


def _truth(value: Value) -> Any:
    """1, 0, or NaN for unknown."""
    return np.abs(np.sign(numbers(value)))


def _binary(operator: str, left: Value, right: Value) -> Value:
    if operator in _ARITHMETIC:
        return wrap(_ARITHMETIC[operator](numbers(left), numbers(right)))
    if operator in ("&", "|", "||"):
        first, second = _truth(left), _truth(right)
        decisive = 0.0 if operator == "&" else 1.0  # It settles the result even beside an unknown.
        decided = (first == decisive) | (second == decisive)
        return wrap(np.where(decided, decisive, first * second), logical=True)
    if operator == "%in%":
        found: Value = False
        for item in as_tuple(right):
            found = _binary("|", found, _compare("==", left, item))
        return found
    if operator == ":" and isinstance(left, float) and isinstance(right, float):
        if not 0 <= right - left < _MAX_SEQUENCE:
            raise InputError(f"a sequence must rise, by fewer than {_MAX_SEQUENCE:,} steps")
        return tuple(np.arange(left, right + 1e-10).tolist())
    raise InputError(f"{operator} has no meaning inside a function or a condition")


def _compare(operator: str, left: Value, right: Value) -> Value:
    if isinstance(left, Factor) and isinstance(right, Factor):
        both = stack("", left, right, ("", ""))
        assert isinstance(both, Factor)
        first, second = np.split(_ranks(both, operator), 2)
    elif isinstance(left, Factor):
        first, second = _ranks(left, operator), _rank_of(right, left, operator)
    elif isinstance(right, Factor):
        first, second = _rank_of(left, right, operator), _ranks(right, operator)
    elif isinstance(left, str) or isinstance(right, str):
        raise InputError("it compares numbers with text; drop the quotes")
    else:
        first, second = numbers(left), numbers(right)
    unknown = np.isnan(first) | np.isnan(second)
    return wrap(np.where(unknown, np.nan, _COMPARE[operator](first, second)), logical=True)


def _ranks(factor: Factor, operator: str) -> Any:
    """A factor's codes as numbers to compare, with NaN where missing."""
    if operator not in ("==", "!=") and not factor.ordered:
        raise InputError(
            f"text ({listing(factor.levels[:3])}) has no order; use %in% or an ordered category"
        )
    return np.where(factor.missing(), np.nan, factor.codes)


def _rank_of(level: Value, factor: Factor, operator: str) -> Any:
    """The code of a level that a factor is compared with. -1, which no row has, if it is absent."""
    if not isinstance(level, str | float | bool):
        raise InputError("text can be compared with one level, or with several by %in%")
    found = np.flatnonzero(factor.levels == level_label(level))
    if len(found):
        return float(found[0])
    hint = f"no row has the level {level_label(level)!r}. {suggestion(level, factor.levels[:1000])}"
    if not isinstance(level, str) or operator not in ("==", "!="):
        raise InputError(hint)
    warn(f"In a comparison, {hint}")
    return -1.0
