"""lme4's syntax for multilevel models: `y ~ x + (1 | state) + (0 + x | region)`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nonprobpy.errors import InputError
from nonprobpy.formulas.formula import (
    Formula,
    Term,
    model_formula,
    sides,
    signed_summands,
    targets_of,
)
from nonprobpy.formulas.names import Names, functions_among
from nonprobpy.formulas.operators import outside_functions
from nonprobpy.formulas.syntax import Call, Chain, Constant, Node, column_names

INTERCEPT_ALONE = Formula(())


@dataclass(frozen=True)
class RandomTerm:
    """Each level of `group` has its own coefficient for each column of `varying`."""

    group: Term
    varying: Formula = INTERCEPT_ALONE
    correlated: str | None = None
    """The term as it was written, if with the single bar by which lme4 lets effects correlate."""

    @property
    def columns(self) -> list[str]:
        return column_names(*self.group, *self.varying.variables)


@dataclass(frozen=True)
class MixedFormula:
    targets: list[Node]
    fixed: Formula
    random: tuple[RandomTerm, ...]
    trials: str | None
    """If the target is R's cbind(successes, failures), the expression for their sum."""


def parse_mixed(text: object, argument: str, columns: Sequence[str]) -> MixedFormula:
    names = Names(columns, {"cbind": _share_of_successes, **functions_among(columns)})
    left, right = sides(text, argument, names)
    fixed: list[tuple[str, Node]] = []
    random: list[RandomTerm] = []
    for sign, summand in signed_summands(right):
        if (bar := _bar(summand)) and sign == "+":
            random += _random_terms(bar, argument)
        elif any(map(_has_bar, outside_functions(summand))):
            raise InputError(
                f"In {argument}, {summand} is not a random term. Put each in brackets of its own "
                "and add it with +, as in 'y ~ x + (1 | state)'."
            )
        else:
            fixed.append((sign, summand))
    if random:
        signs, summands = zip(("+", Constant(1.0)), *fixed, strict=True)
        right = Chain(summands, signs[1:]) if fixed else summands[0]
    targets = [] if left is None else targets_of(left, argument)
    return MixedFormula(targets, model_formula(right, argument), tuple(random), _trials(targets))


def _has_bar(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in ("|", "||")


def _bar(summand: Node) -> Chain | None:
    """What stands inside the brackets of a random term."""
    match summand:
        case Call("", (Chain(operators=("|" | "||",)) as inside,)):
            return inside
    return None


def _random_terms(bar: Chain, argument: str) -> list[RandomTerm]:
    """a/b stands for a and a:b."""
    varying, groups = (model_formula(side, argument) for side in bar.operands)
    if not groups.terms or not (varying.terms or varying.intercept):
        raise InputError(f"({bar}) lets nothing vary. Write (1 | group), or (0 + x | group).")
    correlated = f"({bar})" if bar.operators == ("|",) else None
    return [RandomTerm(group, varying, correlated) for group in groups.terms]


def _share_of_successes(successes: Any, failures: Any) -> Any:
    return successes / (successes + failures)


def _trials(targets: list[Node]) -> str | None:
    counts = [t for t in targets if isinstance(t, Call) and t.supplied is _share_of_successes]
    if not counts:
        return None
    if len(targets) > 1 or len(counts[0].arguments) != 2:
        raise InputError("Write cbind(successes, failures) as the only target.")
    return "~ I(({}) + ({}))".format(*counts[0].arguments)
