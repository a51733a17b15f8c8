"""The multinomial logit, for the shares of a categorical target.

A row with covariates x is in level k with the probability m_k = exp(x'b_k) / sum_l exp(x'b_l),
where the first level has b = 0. With y_k the indicator of level k, the coefficients solve

    sum_A (y_k - m_k) x = 0    for every k

over the non-probability sample A. The predictions of each row add up to one, and so do the shares.
The influence follows from the information as in `glm` (Kim, Park, Chen and Wu, 2021).
Its blocks are I_kk = sum_A m_k (1 - m_k) x x' and I_kj = -sum_A m_k m_j x x'. The vector
`coordinates` holds b_1, then b_2, and so on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, special

from nonprobpy.control import stopping_rule
from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.formulas.formula import MAX_COLUMNS, plain_label
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats, weighted_gram
from nonprobpy.numerics.families import Family
from nonprobpy.numerics.newton import Equations, NoRoot, solve_where_identified
from nonprobpy.outcome.base import (
    LevelFit,
    LevelsModel,
    OutcomeFit,
    OutcomeTask,
    PredictionGradient,
    explain_failure,
    least_squares,
    regression_weights,
)


def _predictors(matrix: Floats, coordinates: Floats) -> Floats:
    """The linear predictors x'b_k, with a column for each level."""
    return np.column_stack(
        [np.zeros(len(matrix)), matrix @ coordinates.reshape(-1, matrix.shape[1]).T]
    )


def _probabilities(matrix: Floats, coordinates: Floats) -> Floats:
    """The probabilities p_k, with a column for each level."""
    return np.asarray(special.softmax(_predictors(matrix, coordinates), axis=1))


def _information(matrix: Floats, weights: Floats, fitted: Floats) -> Floats:
    """The matrix of the blocks I_kj, for cells of sizes `weights` and probabilities `fitted`."""

    def block(k: int, j: int) -> Floats:
        log_slope = 1 - fitted[:, j] if k == j else -fitted[:, j]  # d log(p_k) / d (x'b_j)
        return weighted_gram(matrix, weights * fitted[:, k] * log_slope)

    levels = range(1, fitted.shape[1])
    lower = {(k, j): block(k, j) for k in levels for j in levels if j <= k}
    return np.block([[lower[max(k, j), min(k, j)] for j in levels] for k in levels])


@dataclass(frozen=True)
class MultinomialScore(Equations):
    """The score equations, for cells with a count of each level.

    Convergence is judged on the probabilities, which settle even under separation.
    """

    matrix: Floats
    counts: Floats

    def evaluate(self, coordinates: Floats) -> tuple[Floats, Callable[[], Floats]]:
        fitted, weights = _probabilities(self.matrix, coordinates), self.counts.sum(axis=1)
        residual = (self.counts - weights[:, None] * fitted)[:, 1:].T @ self.matrix
        return residual.ravel(), lambda: -_information(self.matrix, weights, fitted)

    def reach(self, step: Floats) -> float:
        return float(np.abs(_predictors(self.matrix, step)).max())

    def change(self, coordinates: Floats, step: Floats, reach: float) -> float:
        """The largest change that the step makes to a probability."""
        fitted, eta_changes = (
            _probabilities(self.matrix, coordinates),
            _predictors(self.matrix, step),
        )
        log_changes = np.abs(eta_changes - (fitted * eta_changes).sum(axis=1, keepdims=True))
        # After a poor start an observed level can have a probability near zero, which hardly
        # moves although it is wrong. So for such levels the change in its logarithm counts too.
        unsettled = np.where(self.counts > 0, np.minimum(log_changes, 1), 0.0)
        return float(np.maximum(fitted * log_changes, unsettled).max())


@dataclass(frozen=True, eq=False)
class MultinomialModel(LevelsModel):
    """The model at the root of its score. `indicators` has a column for each level."""

    task: OutcomeTask
    indicators: Floats
    row_weights: RowWeights
    coordinates: Floats
    last_step: Floats | None = None

    label = "glm (multinomial)"

    def refit(self, replicate: Replicate) -> Self:
        covariates, basis = self.task.covariates, self.task.covariates.basis
        counts = covariates.nonprob.sum(replicate.weights.nonprob[:, None] * self.indicators)

        def identified() -> Floats:
            sizes = covariates.reference.sum(replicate.weights.reference)
            for_one_level = basis.informed_by(counts.sum(axis=1), sizes)
            return np.asarray(linalg.block_diag(*[for_one_level] * (counts.shape[1] - 1)))

        try:
            score = MultinomialScore(basis.nonprob, counts)
            root = solve_where_identified(
                score, self.coordinates, stopping_rule(self.task.control), identified
            )
        except NoRoot as failure:
            step = None if failure.last_step is None else self.longest(failure.last_step)
            raise explain_failure(self.task, failure.reason, step, replicate.weights) from None
        return replace(
            self,
            row_weights=replicate.weights,
            coordinates=root.coordinates,
            last_step=root.last_step,
        )

    def by_level(self, coordinates: Floats) -> Floats:
        """A row for each level but the first."""
        return coordinates.reshape(self.indicators.shape[1] - 1, -1)

    def longest(self, step: Floats) -> Floats:
        """The part of a step, among those of the levels, that moves most."""
        parts = self.by_level(step)
        return np.asarray(parts[np.square(parts).sum(axis=1).argmax()])

    @cached_property
    def _on_cells(self) -> tuple[Floats, Floats]:
        basis = self.task.covariates.basis
        in_sample, in_reference = (
            _probabilities(matrix, self.coordinates) for matrix in (basis.nonprob, basis.reference)
        )
        return in_sample, in_reference

    @cached_property
    def predictions(self) -> tuple[Floats, Floats]:
        covariates, (in_sample, in_reference) = self.task.covariates, self._on_cells
        return covariates.nonprob.spread(in_sample), covariates.reference.spread(in_reference)

    @cached_property
    def _information(self) -> tuple[Floats, Floats]:
        """As its LU factors."""
        covariates = self.task.covariates
        counts = covariates.nonprob.sum(self.row_weights.nonprob)
        information = _information(covariates.basis.nonprob, counts, self._on_cells[0])
        factors: tuple[Floats, Floats] = linalg.lu_factor(information)
        return factors

    def through_coordinates(self, gradient: Floats) -> Influence:
        """The influence of anything with this gradient, which has a row for each later level."""
        covariates = self.task.covariates
        direction = linalg.lu_solve(self._information, gradient.ravel())
        implied = _predictors(covariates.basis.nonprob, direction)
        residuals = self.indicators - self.predictions[0]
        return Influence((covariates.nonprob.spread(implied) * residuals).sum(axis=1))

    def influence(self, level: int, by_prediction: PredictionGradient) -> Influence:
        covariates, basis = self.task.covariates, self.task.covariates.basis
        gradient = np.zeros_like(self.by_level(self.coordinates))
        for cells, matrix, fitted, by_row in (
            (covariates.nonprob, basis.nonprob, self._on_cells[0], by_prediction.nonprob),
            (covariates.reference, basis.reference, self._on_cells[1], by_prediction.reference),
        ):
            if by_row is not None:
                # dm_k / d(x'b_l) = m_k ([k = l] - m_l)
                slopes = fitted[:, [level]] * (np.eye(fitted.shape[1])[level] - fitted)
                gradient += (cells.sum(by_row)[:, None] * slopes)[:, 1:].T @ matrix
        return self.through_coordinates(gradient)


@dataclass(frozen=True, eq=False)
class MultinomialLevel(LevelFit):
    """A level's share, and its coefficients against the first level."""

    model: MultinomialModel

    @property
    def family(self) -> Family:
        return self.model.task.family

    @property
    def projection(self) -> Projection:
        return least_squares(self.model.task)

    def averaging_weights(self, by_reference: Floats) -> Floats:
        return regression_weights(self.model.task, by_reference)

    @property
    def coefficient_names(self) -> list[str]:
        return self.model.task.covariates.basis.encoding.names if self.level else []

    @property
    def coefficients(self) -> Floats:
        coordinates = self.model.by_level(self.model.coordinates)[self.level - 1]
        return np.asarray(self.model.task.covariates.basis.transform @ coordinates)

    def coefficient_influence(self, column_index: int) -> Influence:
        gradient = np.zeros_like(self.model.by_level(self.model.coordinates))
        gradient[self.level - 1] = self.model.task.covariates.basis.transform[column_index]
        return self.model.through_coordinates(gradient)


def fit_multinomial(tasks: Sequence[OutcomeTask]) -> list[OutcomeFit]:
    """One fit for each level, all from the same model."""
    task, basis = tasks[0], tasks[0].covariates.basis
    weights, name = task.target.samples.weights, plain_label(task.target.variable)
    size = (len(tasks) - 1) * len(basis.constant)
    if size > MAX_COLUMNS or size >= weights.nonprob.sum():
        raise InputError(
            f"The multinomial model for {name} would have {size:,} coefficients; the limit is "
            f"{MAX_COLUMNS:,}, and fewer than the rows. Merge levels or drop terms."
        )
    indicators = np.column_stack([each.target.values for each in tasks])
    counts = weights.nonprob @ indicators
    start = np.outer(np.log(counts[1:] / counts[0]), basis.constant).ravel()
    model = MultinomialModel(task, indicators, weights, start).refit(Replicate(weights))
    assert model.last_step is not None
    # The probabilities have settled, so a predictor that still moves is on its way to infinity.
    moves = np.ptp(_predictors(basis.nonprob, model.last_step), axis=1)
    vanishing = model.predictions[0].min(axis=0) < 100 * task.control.epsilon
    if moves.max() > 0.9 and vanishing.any():
        names = [each.target.name for each, lost in zip(tasks, vanishing, strict=True) if lost]
        warn(
            f"Separation in the outcome model for {name}: "
            f"{basis.moving_terms(model.longest(model.last_step))} rules out {listing(names)} in "
            "some rows, and the standard error misses the uncertainty of those. Merge small "
            "levels or drop the term."
        )
    return [MultinomialLevel(model, level) for level in range(len(tasks))]
