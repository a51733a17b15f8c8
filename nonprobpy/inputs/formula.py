"""Formulas as lists of terms. The only module that calls formulaic."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from nonprobpy.errors import InputError
from nonprobpy.inputs.evaluation import check_calls
from nonprobpy.inputs.syntax import (
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    column_names,
    parse,
    walk,
)

MAX_COLUMNS = 2_000
_MAX_EXPANSION = 50_000

Term: TypeAlias = tuple[Node, ...]
"""The variables that a term multiplies."""


def term_label(term: Term) -> str:
    return ":".join(map(str, term))


def plain_label(variable: Node) -> str:
    """A variable's name in results: a column's own name, without back quotes."""
    return variable.name if isinstance(variable, Name) else str(variable)


@dataclass(frozen=True)
class Formula:
    """The right side of a formula."""

    written: tuple[Term, ...]
    intercept: bool = True

    @property
    def terms(self) -> list[Term]:
        """The terms in R's order: main effects, then interactions of two, and so on."""
        return sorted(self.written, key=len)

    @property
    def variables(self) -> list[Node]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def columns(self) -> list[str]:
        return column_names(*self.variables)

    def __or__(self, other: "Formula") -> "Formula":
        """The formula with the terms of both."""
        terms: dict[frozenset[Node], Term] = {}
        for term in self.terms + other.terms:
            terms.setdefault(frozenset(term), term)
        return Formula(tuple(terms.values()), self.intercept or other.intercept)


def parse_model(text: object, argument: str) -> tuple[list[Node], Formula]:
    """The variables left of the tilde, and the formula right of it."""
    if not isinstance(text, str):
        raise InputError(f"{argument} must be a formula in quotes, such as '~ age + sex'.")
    left, right = _parse_sides(text)
    return (single_variables(left, argument) if left else []), right


def parse_terms(spec: Any, argument: str, columns: Sequence[str] = ()) -> Formula:
    """A one-sided formula, a bare column name, or a list of names."""
    if isinstance(spec, str) and spec in columns:
        spec = [spec]
    if is_name_list(spec):
        return Formula(tuple((Name(name),) for name in dict.fromkeys(spec)))
    left, right = parse_model(spec, argument)
    if left:
        raise InputError(f"{argument} takes nothing left of the ~; write it as '~ a + b'.")
    return right


def is_name_list(spec: Any) -> bool:
    listed = isinstance(spec, list | tuple) or type(spec).__name__ == "Index"
    return listed and len(spec) > 0 and all(isinstance(name, str) for name in spec)


def single_variables(formula: Formula, argument: str) -> list[Node]:
    """The variables of a formula that must only list some."""
    if not formula.terms or any(len(term) > 1 for term in formula.terms):
        raise InputError(
            f"{argument} must list variables with +, as in 'a + b'. Write a product as I(a * b)."
        )
    return formula.variables


def parse_condition(text: str) -> Node:
    """A condition on rows, such as `age >= 65 & sex == 'f'`."""
    node = parse(text)
    if isinstance(node, Prefix) and node.operator == "~":
        # R users mean a formula by it, and pandas users a negation.
        raise InputError(f"Write the condition {text!r} without the leading ~; 'not' is !.")
    check_calls(node)
    return node


@functools.lru_cache(maxsize=256)
def _parse_sides(text: str) -> tuple[Formula | None, Formula]:
    node = parse(text)
    check_calls(node)
    if any(isinstance(part, Call) and part.function == "is.na" for part in walk(node)):
        raise InputError(
            "is.na() works in conditions only: rows with missing values are left out before a "
            "formula is computed. Fill them in the frame first, for instance with fillna."
        )
    if isinstance(node, Prefix) and node.operator == "~":
        return None, _expand(node.operand)
    if isinstance(node, Chain) and node.operators == ("~",):
        left, right = node.operands
        if isinstance(left, Chain) and "-" in left.operators:
            raise InputError(f"Write a difference left of the ~ as I({left}).")
        return _expand(left), _expand(right)
    return None, _expand(node)


def _signed_summands(node: Node, sign: str = "+") -> Iterator[tuple[str, Node]]:
    if isinstance(node, Chain) and node.operators[0] in "+-":
        for operator, operand in zip(("+", *node.operators), node.operands, strict=True):
            yield from _signed_summands(operand, operator)
    elif isinstance(node, Prefix) and node.operator in "+-":
        yield from _signed_summands(node.operand, "+" if node.operator == sign else "-")
    else:
        yield sign, node


def _expand(node: Node) -> Formula:
    """Expand the operators. formulaic sees only placeholders, so it has nothing to run."""
    from formulaic.parser import DefaultFormulaParser

    algebra, intercept, text = _Algebra(), True, ""
    for sign, summand in _signed_summands(node):
        if isinstance(summand, Constant) and summand.value in (0, 1):
            intercept = (summand.value == 1) == (sign == "+")
        elif text or sign == "+":
            text += (sign if text else "") + algebra.write(summand)[0]
    if not text:
        return Formula((), intercept)
    variables = list(algebra.placeholders)
    expanded: Any = DefaultFormulaParser(include_intercept=False).get_terms(text)
    terms = [
        tuple(variables[k] for k in sorted(int(factor.expr[1:]) for factor in term.factors))
        for term in expanded.root
    ]
    return Formula(tuple(terms), intercept)


class _Algebra:
    """Rewrites a formula with placeholders, and bounds the number of its terms."""

    def __init__(self) -> None:
        self.placeholders: dict[Node, str] = {}

    def write(self, node: Node) -> tuple[str, int]:
        if isinstance(node, Call) and not node.function:
            return self.write(node.arguments[0])
        if node == Name("."):
            raise InputError("A formula cannot use . for all columns. List them by name.")
        if isinstance(node, Name | Call):
            return self.placeholders.setdefault(node, f"v{len(self.placeholders)}"), 1
        if not isinstance(node, Chain) or node.operators[0] not in ("+", "-", "*", "/", ":", "^"):
            raise InputError(
                f"{node} is not a term of a formula. Put arithmetic and comparisons inside I(), "
                "column names in back quotes or none, and a '- 1' outside all brackets."
            )
        text, size = self.write(node.operands[0])
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            if operator == "^":
                power = self._power(node, operand, size)
                text, work = f"{text}^{power}", size**power
                size = sum(math.comb(size, k + 1) for k in range(power))
            else:
                written, other = self.write(operand)
                text += operator + written
                sizes = {"-": size, ":": size * other, "*": size + other + size * other}
                work = size = sizes.get(operator, size + other)
            if work > _MAX_EXPANSION:
                raise InputError(
                    f"{node} expands to too many terms; a model can have {MAX_COLUMNS:,} "
                    "columns. Use fewer interactions."
                )
        return f"({text})", size

    @staticmethod
    def _power(node: Chain, exponent: Node, terms: int) -> int:
        value = exponent.value if isinstance(exponent, Constant) else None
        if terms == 1 or not isinstance(value, float) or value < 1 or not value.is_integer():
            # R reads x^2 as x without a word, which is never what was meant.
            raise InputError(
                f"In a formula, ^ crosses a sum of terms, as in (a + b)^2. For a power, "
                f"write I({node})."
            )
        return min(int(value), terms)
