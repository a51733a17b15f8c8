"""Predictions by a generalised linear model (Kim, Park, Chen and Wu, 2021).

The prediction is m = mean(x'b) under the family's canonical link, and b solves the score equation

    sum_A f (y - m) x = 0

over the non-probability sample A, whose rows have the target y, covariates x and frequencies f. An
estimate with the gradient g in b moves with a row's y by the implied weight x' I^-1 g, where
I = sum_A f m' x x' is the information. The row's influence is that weight times its residual y - m.

The work is done on cells of equal rows, and in `coordinates`: b on an orthonormal basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nonprobpy.control import stopping_rule
from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.encoding import INTERCEPT
from nonprobpy.models import Influence, ManyReplicates, Replicate
from nonprobpy.numerics.arrays import Floats, weighted_gram
from nonprobpy.numerics.families import Family
from nonprobpy.numerics.index_equations import GlmScore, flat
from nonprobpy.numerics.many_roots import ManySums, many_roots
from nonprobpy.numerics.newton import NoRoot, guided_start, solve_where_identified
from nonprobpy.outcome.base import (
    OutcomeFit,
    OutcomeMethod,
    OutcomeSetting,
    OutcomeTask,
    PredictionGradient,
    Predictions,
    explain_failure,
    least_squares,
    regression_weights,
)
from nonprobpy.outcome.multinomial import fit_multinomial
from nonprobpy.support import literature
from nonprobpy.support.description import IGNORABLE, Description, sentences

_FAMILIES_IN_WORDS = {
    "gaussian": "linear",
    "binomial": "logistic",
    "poisson": "Poisson",
    "multinomial": "multinomial logistic",
}


@dataclass(frozen=True, eq=False)
class _RegressionFit(OutcomeFit):
    task: OutcomeTask

    @property
    def label(self) -> str:
        return f"glm ({self.task.family.name})"

    @property
    def family(self) -> Family:
        return self.task.family

    @property
    def coefficient_names(self) -> list[str]:
        return self.task.covariates.basis.encoding.names

    @property
    def projection(self) -> Projection:
        return least_squares(self.task)

    def averaging_weights(self, by_reference: Floats) -> Floats:
        return regression_weights(self.task, by_reference)


@dataclass(frozen=True, eq=False)
class GlmFit(_RegressionFit):
    """A GLM at the root of its score."""

    row_weights: RowWeights
    coordinates: Floats
    last_step: Floats | None = None

    def refit(self, replicate: Replicate) -> Self:
        return self._solved(replicate.weights, guided=not self.task.family.linear)

    def predictions_in(self, many: ManyReplicates) -> tuple[Floats, Floats] | None:
        task, covariates = self.task, self.task.covariates
        in_sample, _ = covariates.basis.shared_rows
        if not in_sample.is_small:
            return None
        totals = covariates.nonprob.sum_each(many.nonprob * task.target.values)
        sums = [
            ManySums(in_sample, totals, flat),
            ManySums(in_sample, -many.cell_sums(covariates), task.family.mean),
        ]
        unit = self._target_scale if task.family.linear else 1.0
        tolerance = unit * stopping_rule(task.control).rough.epsilon
        roots = many_roots(sums, self.coordinates, -self._inverse_information, tolerance)
        return (
            covariates.nonprob.spread_each(task.family.mean(roots @ covariates.basis.nonprob.T)[0]),
            covariates.reference.spread_each(
                task.family.mean(roots @ covariates.basis.reference.T)[0]
            ),
        )

    def _solved(self, weights: RowWeights, guided: bool) -> Self:
        """Newton's method from this fit. If `guided`, its information gives cheap first steps."""
        task, cells, basis = self.task, self.task.covariates.nonprob, self.task.covariates.basis
        counts, means = cells.sum(weights.nonprob), task.target.values
        if cells.index is not None:
            means = cells.mean(means, weights.nonprob, counts)
        score = GlmScore(basis.nonprob, counts, means, task.family, self._target_scale)
        try:
            start = self.coordinates
            if guided:
                start = guided_start(score, start, -self._inverse_information)
            root = solve_where_identified(
                score,
                start,
                stopping_rule(task.control),
                lambda: basis.informed_by(counts, task.covariates.reference.sum(weights.reference)),
            )
        except NoRoot as failure:
            raise explain_failure(task, failure.reason, failure.last_step, weights) from None
        return replace(
            self, row_weights=weights, coordinates=root.coordinates, last_step=root.last_step
        )

    @cached_property
    def _target_scale(self) -> float:
        """The target's range, which the tolerance is a share of.

        The second term keeps the tolerance above rounding when the target is far from zero.
        """
        values = self.task.target.values
        return float(np.ptp(values) + 1e-5 * abs(values[0]) or 1.0)

    def warn_of_separation(self) -> None:
        """The means have settled, so a predictor that still moves is on its way to infinity."""
        basis, step = self.task.covariates.basis, self.last_step
        if self.task.family.linear or step is None or np.abs(basis.nonprob @ step).max() < 0.9:
            return
        negligible_slope = 100 * self.task.control.epsilon * np.ptp(self.task.target.values)
        if self._on_cells.slopes.min() < negligible_slope:
            warn(
                f"Separation in the outcome model for {self.task.target.name}: "
                f"{basis.moving_terms(step)} predicts some rows perfectly. Its coefficient is "
                "not finite, and the standard error misses the uncertainty of those rows. Merge "
                "small levels or drop the term."
            )

    @cached_property
    def _on_cells(self) -> Predictions:
        predictors = self.task.covariates.basis.nonprob @ self.coordinates
        return Predictions(*self.task.family.mean(predictors))

    @cached_property
    def _on_reference_cells(self) -> Predictions:
        predictors = self.task.covariates.basis.reference @ self.coordinates
        return Predictions(*self.task.family.mean(predictors))

    @cached_property
    def nonprob(self) -> Floats:
        return self.task.covariates.nonprob.spread(self._on_cells.means)

    @cached_property
    def reference(self) -> Floats:
        return self.task.covariates.reference.spread(self._on_reference_cells.means)

    @cached_property
    def _inverse_information(self) -> Floats:
        counts = self.task.covariates.nonprob.sum(self.row_weights.nonprob)
        information = weighted_gram(
            self.task.covariates.basis.nonprob, counts * self._on_cells.slopes
        )
        return np.asarray(np.linalg.inv(information))

    def gradient(self, by_prediction: PredictionGradient) -> Floats:
        """The derivative of an estimate by the coordinates."""
        covariates, basis = self.task.covariates, self.task.covariates.basis
        by_predictor = (
            covariates.reference.sum(by_prediction.reference) * self._on_reference_cells.slopes
        )
        gradient = by_predictor @ basis.reference
        if by_prediction.nonprob is not None:
            by_predictor = covariates.nonprob.sum(by_prediction.nonprob) * self._on_cells.slopes
            gradient = gradient + by_predictor @ basis.nonprob
        return gradient

    def _implied_weights(self, gradient: Floats) -> Floats:
        """The derivative by each unit's target of anything with this gradient."""
        covariates = self.task.covariates
        direction = self._inverse_information @ gradient
        return covariates.nonprob.spread(covariates.basis.nonprob @ direction)

    def implied_weights(self, by_prediction: PredictionGradient) -> Floats:
        return self._implied_weights(self.gradient(by_prediction))

    def influence(self, by_prediction: PredictionGradient) -> Influence:
        terms = self.task.target.values - self.nonprob
        terms *= self.implied_weights(by_prediction)
        return Influence(terms)

    @property
    def coefficients(self) -> Floats:
        return self.task.covariates.basis.transform @ self.coordinates

    def coefficient_influence(self, column_index: int) -> Influence:
        implied = self._implied_weights(self.task.covariates.basis.transform[column_index])
        return Influence(implied * (self.task.target.values - self.nonprob))


@dataclass(frozen=True, eq=False)
class ConstantFit(_RegressionFit):
    """The exact fit to a target that never varies, which a link may reach only in the limit."""

    def refit(self, replicate: Replicate) -> Self:
        return self

    @property
    def nonprob(self) -> Floats:
        return self.task.target.values

    @property
    def reference(self) -> Floats:
        return np.full(len(self.task.target.samples.weights.reference), self.nonprob[0])

    def influence(self, by_prediction: PredictionGradient) -> Influence:
        return Influence()

    @property
    def coefficients(self) -> Floats:
        intercept = self.task.family.predictor(self.nonprob[0])
        return np.where(np.array(self.coefficient_names) == INTERCEPT, intercept, 0.0)

    def coefficient_influence(self, column_index: int) -> Influence:
        return Influence()


class GlmMethod(OutcomeMethod):
    _takes_base_weights = _takes_filled_columns = _takes_sums = True

    @property
    def _can_be_fitted_jointly(self) -> bool:
        return True

    def _options_used(self, setting: OutcomeSetting) -> set[str]:
        family = setting.family
        if setting.from_totals and not family.linear:
            raise InputError(
                f"With population totals alone, a {family.name} model would be evaluated at the "
                "population means, which is right only for a linear model. Use "
                "family_outcome='gaussian', calibration (selection= with target=), or a table of "
                "population cells as design=census(...)."
            )
        used = {"epsilon", "maxit", "family_outcome"}
        if family.name == "multinomial":
            return used
        return used | ({"start_outcome"} if setting.doubly_robust else {"start_outcome", "mi_fpc"})

    def _fit_levels(self, tasks: Sequence[OutcomeTask]) -> list[OutcomeFit]:
        if not tasks[0].covariates.encoding.has_intercept and tasks[0].family.linear:
            raise InputError(
                "Shares add up to one only with an intercept. Drop the '- 1' or '0 +'."
            )
        if tasks[0].family.name == "multinomial" and len(tasks) > 1:
            return fit_multinomial(tasks)
        return super()._fit_levels(tasks)

    def _fit(self, task: OutcomeTask) -> GlmFit | ConstantFit:
        weights, values = task.target.samples.weights, task.target.values
        basis = task.covariates.basis
        if np.ptp(values) == 0 and basis.encoding.has_intercept:
            return ConstantFit(task)
        if weights.nonprob.sum() <= len(basis.constant):
            raise InputError(
                f"The outcome model for {task.target.name} has as many coefficients as rows, so "
                "it leaves no residual to measure its error. Drop terms."
            )
        level = task.family.predictor(np.average(values, weights=weights.nonprob))
        start = basis.constant * (level if np.isfinite(level) else 0.0)
        if task.start is not None:
            start = basis.coordinates_of(task.start, "start_outcome")
        fit = GlmFit(task, weights, start)._solved(weights, guided=False)
        fit.warn_of_separation()
        return fit

    def _describe(self, setting: OutcomeSetting) -> Description:
        model = _FAMILIES_IN_WORDS[setting.family.name]
        return Description(
            name=f"a {model} regression",
            text=sentences(
                f"A {model} regression, fitted on the sample, predicts the answers.",
                setting.from_totals and "It is evaluated at the population's means.",
            ),
            sources=(literature.KIM_PARK_CHEN_WU,),
            condition=f"the {model} regression gives the right mean answer for every kind of unit",
            assumptions=(IGNORABLE,),
        )
