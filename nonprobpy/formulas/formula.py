"""Formulas as lists of terms: `~ a * b` has the terms a, b and a:b.

formulaic expands the operators. It is given placeholders in place of the variables, so that it
cannot run any of the user's text.

Where a function takes `columns`, a table's `names` bring the user's own functions with them.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.formulas.calls import checked_calls
from nonprobpy.formulas.names import functions_among
from nonprobpy.formulas.operators import (
    crosses_itself,
    is_intercept,
    outside_functions,
    refuse_arithmetic,
)
from nonprobpy.formulas.syntax import (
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

# Only in a model do - and the intercept mean something. Every other argument names columns.
_MODEL_ARGUMENTS = {"selection", "formula", "groups", "calibrate", "design_weights", "y_model"}
_LISTING = ("+",)
# A design nests its stages with /, and a table of means may cross its variables.
_COLUMN_OPERATORS = {
    "ids": ("+", ":", "*", "/"),
    "strata": ("+", ":", "*", "/"),
    **dict.fromkeys(["clusters", "by", "within"], ("+", ":")),
    "formula": ("+", ":", "*", "^"),
}

Term: TypeAlias = tuple[Node, ...]
"""The variables that a term multiplies."""


def term_label(term: Term) -> str:
    return ":".join(map(str, term))


def plain_label(variable: Node) -> str:
    """A variable's name in results: a column's own name, without back quotes."""
    return variable.name if isinstance(variable, Name) else str(variable)


@dataclass(frozen=True)
class Formula:
    """The right side of a formula: its terms in the order `written`, and its `intercept`."""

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

    def __or__(self, added: "Formula") -> "Formula":
        """The formula with the terms of both."""
        terms: dict[frozenset[Node], Term] = {}
        for term in self.terms + added.terms:
            terms.setdefault(frozenset(term), term)
        return Formula(tuple(terms.values()), self.intercept or added.intercept)


def parse_model(
    text: object, argument: str, columns: Sequence[str] = ()
) -> tuple[list[Node], Formula]:
    """The variables left of the tilde, and the model right of it."""
    left, right = sides(text, argument, columns)
    if left is None:
        return [], model_formula(right, argument)
    return targets_of(left, argument), model_formula(right, argument)


def targets_of(left: Node, argument: str) -> list[Node]:
    where = f"The left side of {argument}"
    return single_variables(_column_formula(left, where, _LISTING), where)


def parse_terms(spec: Any, argument: str, columns: Sequence[str] = ()) -> Formula:
    """A one-sided formula, a bare column name, or a list of names.

    The argument's name decides whether it describes a model or only names columns.
    """
    if argument not in _MODEL_ARGUMENTS:
        return parse_columns(spec, argument, columns)
    return _from_names(spec, columns) or model_formula(
        _right_side(spec, argument, columns), argument
    )


def parse_columns(spec: Any, argument: str, columns: Sequence[str] = ()) -> Formula:
    """Like `parse_terms`, for an argument that only names columns, or crosses them."""
    allowed = _COLUMN_OPERATORS.get(argument, _LISTING)
    return _from_names(spec, columns) or _column_formula(
        _right_side(spec, argument, columns), argument, allowed
    )


def parse_crossed(spec: Any, columns: Sequence[str]) -> Formula:
    """Like `parse_columns`, where R users write `~ edu - 1` to get every level of a factor."""
    if named := _from_names(spec, columns):
        return named
    node = _right_side(spec, "formula", columns)
    no_intercept = (("-", Constant(1.0)), ("+", Constant(0.0)))
    others = [summand for summand in signed_summands(node) if summand not in no_intercept]
    only_adds_terms = all(sign == "+" and not isinstance(part, Constant) for sign, part in others)
    for part in [part for _, part in others] if only_adds_terms else [node]:
        refuse_arithmetic(part, "formula", _COLUMN_OPERATORS["formula"])
    return _expand(node)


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


def parse_condition(text: str, columns: Sequence[str] = ()) -> Node:
    """A condition on rows, such as `age >= 65 & sex == 'f'`."""
    node = parse(text)
    if isinstance(node, Prefix) and node.operator == "~":
        # R users mean a formula by it, and pandas users a negation.
        raise InputError(f"Write the condition {text!r} without the leading ~; 'not' is !.")
    return checked_calls(node, functions_among(columns))


def _from_names(spec: Any, columns: Sequence[str]) -> Formula | None:
    """The formula for a bare column name or a list of names, which are never parsed."""
    names = [spec] if isinstance(spec, str) and spec in columns else spec
    if not is_name_list(names):
        return None
    return Formula(tuple((Name(name),) for name in dict.fromkeys(names)))


def sides(text: object, argument: str, columns: Sequence[str]) -> tuple[Node | None, Node]:
    """The trees left and right of the tilde. The left is None in a one-sided formula."""
    if not isinstance(text, str):
        raise InputError(f"{argument} must be a formula in quotes, such as '~ age + sex'.")
    node = checked_calls(parse(text), functions_among(columns))
    if any(isinstance(part, Call) and part.function == "is.na" for part in walk(node)):
        raise InputError(
            "is.na() works in conditions only: rows with missing values are left out before a "
            "formula is computed. Fill them in the frame first, for instance with fillna."
        )
    if isinstance(node, Prefix) and node.operator == "~":
        return None, node.operand
    if isinstance(node, Chain) and node.operators == ("~",):
        return node.operands[0], node.operands[1]
    return None, node


def _right_side(text: object, argument: str, columns: Sequence[str]) -> Node:
    left, right = sides(text, argument, columns)
    if left is not None:
        raise InputError(f"{argument} takes nothing left of the ~; write it as '~ a + b'.")
    return right


def _column_formula(node: Node, argument: str, allowed: Sequence[str]) -> Formula:
    refuse_arithmetic(node, argument, allowed)
    return _expand(node)


def model_formula(node: Node, argument: str) -> Formula:
    """The terms of a model, with a warning for operators that have no effect."""
    formula = _expand(node)
    for part in outside_functions(node):
        if crosses_itself(part):
            warn(
                f"In {argument}, {part} crosses a term with itself, which adds nothing. For a "
                "square, write I(a^2)."
            )
        is_sum = isinstance(part, Chain) or part is node  # The whole may be a lone -a.
        if is_sum and (absent := _absent_removals(part)):
            warn(
                f"In {argument}, - removes a term from those before it, but {listing(absent)} "
                f"is not among them, so that has no effect. For arithmetic, write I({part}); "
                "otherwise drop it."
            )
    return formula


def _absent_removals(node: Node) -> list[str]:
    """The terms that a sum subtracts without having them."""
    summands = [(sign, part) for sign, part in signed_summands(node) if not is_intercept(part)]
    if all(sign == "+" for sign, _ in summands):
        return []
    present: set[frozenset[Node]] = set()
    absent = []
    for sign, summand in summands:
        terms = _expand(summand).terms
        if sign == "+":
            present |= set(map(frozenset, terms))
        else:
            absent += [term_label(term) for term in terms if frozenset(term) not in present]
            present -= set(map(frozenset, terms))
    return absent


def signed_summands(node: Node, sign: str = "+") -> Iterator[tuple[str, Node]]:
    """The parts of a sum, each with its sign."""
    if isinstance(node, Chain) and node.operators[0] in "+-":
        for operator, operand in zip(("+", *node.operators), node.operands, strict=True):
            yield from signed_summands(operand, operator)
    elif isinstance(node, Prefix) and node.operator in "+-":
        yield from signed_summands(node.operand, "+" if node.operator == sign else "-")
    else:
        yield sign, node


def _expand(node: Node) -> Formula:
    """The terms of a formula, with its operators expanded."""
    writer, intercept, text = _PlaceholderWriter(), True, ""
    for sign, summand in signed_summands(node):
        if is_intercept(summand):
            # + 1 and - 0 keep the intercept; - 1 and + 0 drop it.
            is_one = summand == Constant(1.0)
            intercept = is_one if sign == "+" else not is_one
        elif text:
            text += sign + writer.write(summand)[0]
        elif sign == "+":  # Before the first term, there is nothing to remove.
            text = writer.write(summand)[0]
    if not text:
        return Formula((), intercept)
    variables = list(writer.placeholders)
    terms = [tuple(variables[k] for k in term) for term in _placeholder_terms(text)]
    return Formula(tuple(terms), intercept)


# Trees are not cached: two that look alike may hold the functions of different fits.
@functools.lru_cache(maxsize=256)
def _placeholder_terms(text: str) -> tuple[tuple[int, ...], ...]:
    """For each term, the numbers of its placeholders."""
    from formulaic.parser import DefaultFormulaParser

    expanded: Any = DefaultFormulaParser(include_intercept=False).get_terms(text)
    return tuple(
        tuple(sorted(int(factor.expr[1:]) for factor in term.factors)) for term in expanded.root
    )


class _PlaceholderWriter:
    """Writes a formula with v0, v1 and so on for its variables, and refuses a huge expansion."""

    def __init__(self) -> None:
        self.placeholders: dict[Node, str] = {}

    def write(self, node: Node) -> tuple[str, int]:
        """The text for a part of the formula, and an upper bound on its number of terms."""
        if isinstance(node, Call) and not node.function:
            return self.write(node.arguments[0])
        if node == Name("."):
            raise InputError("A formula cannot use . for all columns. List them by name.")
        if isinstance(node, Name | Call):
            return self.placeholders.setdefault(node, f"v{len(self.placeholders)}"), 1
        if not isinstance(node, Chain) or not set(node.operators) <= {"+", "-", "*", "/", ":", "^"}:
            is_random = isinstance(node, Chain) and node.operators[0] in ("|", "||")
            raise InputError(
                f"{node} is not a term of a formula. Put arithmetic and comparisons inside I(), "
                "column names in back quotes or none, and a '- 1' outside all brackets."
                + " Only outcome takes random terms."
                * is_random
            )
        text, size = self.write(node.operands[0])
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            if operator == "^":
                power = self._power(node, operand, size)
                text, work = f"{text}^{power}", size**power
                size = sum(math.comb(size, k + 1) for k in range(power))
            else:
                written, operand_size = self.write(operand)
                text += operator + written
                sizes = {
                    "-": size,
                    ":": size * operand_size,
                    "*": size + operand_size + size * operand_size,
                }
                work = size = sizes.get(operator, size + operand_size)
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
