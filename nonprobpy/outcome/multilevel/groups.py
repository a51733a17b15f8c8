"""The random terms of a multilevel model, on the rows of one sample and then the other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.formulas.columns import Column, Factor, Numeric, as_factor
from nonprobpy.formulas.encoding import Encoding, evaluate_complete, evaluate_variables
from nonprobpy.formulas.formula import Formula, Term, term_label
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import check_spellings
from nonprobpy.formulas.mixed_formula import RandomTerm
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.arrays import Floats, crossed, group_sums, representatives
from nonprobpy.outcome.coding import miscoding
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.targets import Target

MOST_EFFECTS = 4_000
"""Time grows with the cube of their number."""

_MOST_FRACTIONAL_LEVELS = 12  # Such as a sex that is coded -0.5 and 0.5.


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """An intercept or a slope for each level of a group. They share one standard deviation."""

    group: Term
    factor: Factor
    slope_of: str | None = None
    variable: Floats | None = None
    """That of a slope, divided by `unit`."""
    unit: float = 1.0
    """A numeric variable's standard deviation, so that the prior suits it in any units."""

    @property
    def label(self) -> str:
        return (f"{self.slope_of} | " if self.slope_of else "") + term_label(self.group)


def read_effects(
    terms: Sequence[RandomTerm], target: Target, predictors: int
) -> tuple[list[RandomEffects], list[str]]:
    """With the warnings about levels that seem miscoded. Each linear predictor has them all."""
    grouping = Formula(tuple(dict.fromkeys(term.group for term in terms)))
    names = list(dict.fromkeys(name for term in terms for name in term.columns))
    columns, frequencies = target.samples.columns(names)
    context, split = Context(frequencies), len(target.values)
    factors = {
        variable: _as_group(variable, evaluate_complete(variable, columns, context), split)
        for variable in grouping.variables
    }
    sizes = {group: crossed([factors[v].codes for v in group])[1] for group in grouping.terms}
    _check_size(sizes, predictors)  # An identifier is refused before its levels are sorted.
    factors = {variable: factor.tidy() for variable, factor in factors.items()}
    for variable, factor in factors.items():
        check_spellings(variable, factor)
    groups = {group: _crossing([factors[v] for v in group]) for group in grouping.terms}

    # As in R's formulas, a term that is written twice counts once, and main effects come first.
    found: dict[tuple[frozenset[Node], str | None], RandomEffects] = {}
    for term in sorted(terms, key=lambda each: len(each.group)):
        variables = evaluate_variables(term.varying, columns, context)
        for effects in _effects_of(term, groups[term.group], variables, target.samples):
            found.setdefault((frozenset(term.group), effects.slope_of), effects)
    per_group = [each.group for each in found.values()]
    _check_size({group: size * per_group.count(group) for group, size in sizes.items()}, predictors)
    # A miscoded variable spoils every crossing that it is in, so it alone is named.
    singles: dict[Term, Factor] = {(variable,): factor for variable, factor in factors.items()}
    miscodings = _miscodings(singles, target.samples) or _miscodings(groups, target.samples)
    return list(found.values()), miscodings


def _check_size(sizes: dict[Term, int], predictors: int) -> None:
    if (total := predictors * sum(sizes.values())) > MOST_EFFECTS:
        of_answers = f" over the {predictors} answers" if predictors > 1 else ""
        raise InputError(
            f"The model has {total:,} random effects{of_answers}, most of them in "
            f"{term_label(max(sizes, key=sizes.__getitem__))}; the limit is {MOST_EFFECTS:,}. "
            "Merge levels or drop a term."
        )


def _effects_of(
    term: RandomTerm, factor: Factor, variables: dict[Node, Column], samples: Samples
) -> Iterator[RandomEffects]:
    encoding, frequencies = Encoding.treatment(term.varying, variables), samples.weights.nonprob
    if term.correlated and len(encoding.columns) > 1:
        _warn_of_independent_effects(term, variables)
    for column, values in zip(
        encoding.columns, encoding.matrix(variables, len(factor)).T, strict=True
    ):
        if not column.term:
            yield RandomEffects(term.group, factor)
            continue
        sampled = values[: len(frequencies)]
        if np.ptp(sampled) == 0:
            raise InputError(
                f"{column.name} is the same in every row of the sample, so it can have no slope "
                f"in {term_label(term.group)}. Drop it there."
            )
        # With two values, the slope is the step from one to the other.
        has_two = np.isin(sampled, (sampled.min(), sampled.max())).all()
        variance = np.cov(sampled, ddof=0, aweights=frequencies)
        unit = float(np.ptp(sampled) if has_two else np.sqrt(variance))
        yield RandomEffects(term.group, factor, column.name, values / unit, unit)


def _warn_of_independent_effects(term: RandomTerm, variables: dict[Node, Column]) -> None:
    variable, column = next(iter(variables.items()))
    remedy = "Write"
    if not isinstance(column, Numeric):
        remedy = (
            f"For effects that the levels of {variable} partly share, use (1 | group) + "
            f"(1 | group:{variable}). Otherwise write"
        )
    elif column.values.ndim == 1:
        remedy = f"Centre {variable}, so that this matters little, and write"
    warn(
        f"In {term.correlated}, lme4 would let the effects correlate, but here they are "
        f"uncorrelated. {remedy} || to say that you mean it."
    )


def _as_group(variable: Node, column: Column, split: int) -> Factor:
    if isinstance(column, Numeric) and _is_continuous(column.values):
        raise InputError(
            f"The group {variable} is continuous. Put it in the outcome formula, or group it with "
            "cut(); if its values are codes, write factor()."
        )
    factor = as_factor(column)
    in_sample = factor.take(slice(split)).used()
    in_reference = factor.take(slice(split, None)).used()
    if not (in_sample & in_reference).any():
        raise InputError(
            f"No level of the group {variable} is in both samples: one has "
            f"{listing(factor.levels[in_sample], most=3)} and the other "
            f"{listing(factor.levels[in_reference], most=3)}. Code it the same way in both."
        )
    return factor


def _is_continuous(values: Floats) -> bool:
    has_fractions = bool((values % 1).any())
    return values.ndim > 1 or (has_fractions and len(np.unique(values)) > _MOST_FRACTIONAL_LEVELS)


def _crossing(parts: list[Factor]) -> Factor:
    codes, size = crossed([part.codes for part in parts])
    rows = representatives(codes, size)
    names = [":".join(part.levels[part.codes[row]] for part in parts) for row in rows]
    return Factor(codes, np.array(names, dtype=object))


def _miscodings(groups: dict[Term, Factor], samples: Samples) -> list[str]:
    split, messages = len(samples.rows), []
    for term, factor in groups.items():
        counts = group_sums(factor.codes[:split], samples.weights.nonprob, len(factor.levels))
        sizes = group_sums(factor.codes[split:], samples.weights.reference, len(factor.levels))
        if message := miscoding(term_label(term), factor, counts, sizes, samples):
            messages.append(message)
    return messages
