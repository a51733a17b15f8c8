"""Everything that one fit produced. Each analysis of a result is a function of this record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from nonprobpy.errors import InputError, listing, recording_warnings, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.fitting.fitter import Fitter
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.syntax import Node
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.numerics.arrays import Ints
from nonprobpy.planning.plan import Plan
from nonprobpy.results.diagnostics.cautions import caution
from nonprobpy.results.diagnostics.margins_met import (
    LOST_MARGINS,
    warn_if_trimming_lost_margins,
    weight_figures,
)
from nonprobpy.results.diagnostics.numeric_codes import (
    warn_of_missing_codes_in_covariates,
    warn_of_numeric_codes,
    warn_of_unbalanced_codes,
)
from nonprobpy.results.figures import Figures, TargetFigures
from nonprobpy.results.printing.sources_used import sources_in_words
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.base import SelectionFit
from nonprobpy.selection.steps import WeightStep
from nonprobpy.variance.base import Error, Uncertainty, VarianceMethod

_SHAPE_UNKNOWN = "not checked or allowed for, since the rows were only summed"


@dataclass(frozen=True, eq=False)
class FitRecord:
    fitter: Fitter
    """Holds the plan and the data, and gives the estimator of any other column."""
    estimators: list[Estimator]
    """One for each row of the result's `output`, and so none in a fit of weights alone."""
    variance: VarianceMethod
    figures: Figures

    @classmethod
    def of(
        cls,
        fitter: Fitter,
        estimators: list[Estimator],
        variance: VarianceMethod,
        warnings: list[str],
    ) -> Self:
        """Compute the figures. `warnings` is the list that `recording_warnings` is filling."""
        plan, first = fitter.plan, _first(estimators, fitter)
        uncertainty = variance.uncertainty(estimators) if estimators else Uncertainty.of_nothing()
        estimates = estimates_of(estimators, uncertainty.errors, plan)
        figures = Figures(
            targets=[
                _target_figures(*each, fitter) for each in zip(estimators, estimates, strict=True)
            ],
            covariance=uncertainty.covariance,
            replicates=uncertainty.replicates if plan.inference.keep_boot else None,
            alpha=plan.inference.alpha,
            has_errors=plan.se,
            setting={
                "estimator type": first.title if estimators else "weights, without a target",
                "auxiliary variables source": sources_in_words(fitter, first.target.samples),
                "vars selection": str(bool(first.choices)).lower(),
                "variance estimator": variance.label,
                "population size fixed": str(first.known_size is not None).lower(),
                **({"skewness": _SHAPE_UNKNOWN} if fitter.sources.table.averaged else {}),
            },
            warnings=(),
            weights=None if estimators else weight_figures(first, fitter),
        )
        caution(estimators, figures.names, figures.means, figures.errors, variance)
        warn_if_trimming_lost_margins(first, fitter)
        warn_of_weak_intervals(figures.names, estimates)
        warn_of_missing_codes_in_covariates(first.target.samples, fitter.shared_formulas)
        if estimators:
            warn_of_numeric_codes(estimators, figures.errors, fitter.shared_formulas)
        else:
            warn_of_unbalanced_codes(first, fitter.shared_formulas)
        return cls(fitter, estimators, variance, replace(figures, warnings=tuple(warnings)))

    @property
    def plan(self) -> Plan:
        return self.fitter.plan

    @property
    def sources(self) -> Sources:
        return self.fitter.sources

    @cached_property
    def first(self) -> Estimator:
        """An estimator to ask for what all share, such as the reference and its size."""
        with recording_warnings(self.figures.warnings):
            return _first(self.estimators, self.fitter)

    def take(self, indices: list[int]) -> Self:
        """The record of some of the targets."""
        estimators = [self.estimators[index] for index in indices]
        return replace(self, estimators=estimators, figures=self.figures.take(indices))

    def estimators_of(
        self, variable: Node, asked: Ints | None = None, of_everyone: bool = False
    ) -> list[Estimator]:
        """The fit's own estimators of a variable, or new ones if weights are all it takes."""
        name = plain_label(variable)
        if fitted := [each for each in self.estimators if each.target.answers_to(name)]:
            return fitted
        if self.plan.outcome is not None:
            raise InputError(
                f"The fit has an outcome model for {listing(self.figures.names)}, but none for "
                f"{name}. Add it to outcome=, left of the ~, with fit.update(outcome=...); or use "
                "inverse probability weighting."
            )
        return self.fitter.estimators(variable, asked=asked, of_everyone=of_everyone)

    # The weights. `member` names the caller, for the message that refuses it.

    def require_weights(self, member: str) -> None:
        if self.plan.selection is None:
            raise InputError(
                f"{member} needs weights, and mass imputation has none. Add selection= for a "
                "doubly robust fit."
            )

    @property
    def targets_share_weights(self) -> bool:
        return all(each.selection is self.estimators[0].selection for each in self.estimators)

    def weighting(self, member: str) -> tuple[Estimator, SelectionFit]:
        """The weights that all targets share, or else those of all rows; with an estimator."""
        self.require_weights(member)
        estimator: Estimator | None = self.first
        if not self.targets_share_weights:
            with recording_warnings(self.figures.warnings):
                estimator = self.fitter.weights_of_all_rows()
        if estimator is None:
            names = self.figures.names
            raise InputError(
                f"The targets {listing(names)} have different propensities, so {member} needs one "
                f"of them: use fit[{names[0]!r}].{member}."
            )
        assert estimator.selection is not None
        return estimator, estimator.selection

    # The same targets after a change. A warning that this record has is not raised again.

    def after_step(self, step: WeightStep, remarks: Sequence[str] = ()) -> Self:
        """With one more step on the weights."""
        # Margins that trimming lost are no news once the weights have been calibrated again.
        outdated = (LOST_MARGINS,) if step.aim(self.first.target.samples) else ()
        earlier = [each for each in self.figures.warnings if not each.startswith(outdated)]
        with recording_warnings(earlier) as warnings:
            fitter = self.fitter.with_step(step)
            for message in remarks:
                warn(message)
            if remark := self.plan.outcome and step.remark_if_doubly_robust():
                warn(remark)
            return self.of(fitter, self.estimators_from(fitter), self.variance, warnings)

    def estimators_from(self, fitter: Fitter) -> list[Estimator]:
        """Another fitter's estimators of this record's targets."""
        variables = dict.fromkeys(estimator.target.variable for estimator in self.estimators)
        return [
            estimator
            for variable in variables
            for estimator in fitter.estimators(variable)
            if estimator.target.name in self.figures.names
        ]


def _first(estimators: Sequence[Estimator], fitter: Fitter) -> Estimator:
    first = estimators[0] if estimators else fitter.weights_of_all_rows()
    assert first is not None
    return first


def estimates_of(
    estimators: Sequence[Estimator], errors: Sequence[Error], plan: Plan
) -> list[Estimate]:
    """Each estimator's value, with all that its interval and p-value need."""
    return [
        Estimate(estimator.value(), error, plan.interval, small_sample, estimator.share_range())
        for estimator, (error, small_sample) in zip(estimators, errors, strict=True)
    ]


def _target_figures(estimator: Estimator, estimate: Estimate, fitter: Fitter) -> TargetFigures:
    target, rows = estimator.target, fitter.sources.table.count(fitter.reader.rows)
    answered = target.answered
    described = "everyone (refit)" if target.domain is None else "only them (domain)"
    missing = f"{answered:,} of {rows:,} rows answered; the estimate describes {described}"
    return TargetFigures(
        name=target.name,
        variable=plain_label(target.variable),
        estimate=estimate,
        naive_mean=target.naive_mean,
        method=estimator.label,
        missing_answers=missing if answered < rows else None,
    )
