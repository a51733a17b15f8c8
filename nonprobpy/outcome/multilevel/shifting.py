"""A multilevel model whose areas have been moved to known results.

In each area, and for each value of the coefficients b, a constant c is added to the linear
predictor of all cells, so that their weighted mean answer is the known one. With several answers,
each that has a known result gets a constant.

The constants are one more term of the model matrix. To the first order they are linear in b,

    c = c0 - J (b - mean of b),     J = (sum w S)^-1 sum w S z'

over the area's rows, with their weights w and slopes S. So (b, c) is normal again, and predictions
follow as before. In a draw from the posterior, c is then found exactly.

A known result also pins down the area's own residuals, and any error of the reference. So each
estimate loses the multiple of its areas' estimates that leaves it no derivative by c.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.errors import ConvergenceError
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats, Ints, Mask, crossed, indicators, representatives
from nonprobpy.numerics.posterior import Posterior
from nonprobpy.outcome.multilevel.model import FittedMultilevel, ModelCells

_TOLERANCE = 1e-12
_MOST_ROUNDS = 2_000
_LEAST_SHARE = 1e-12  # An answer that nobody gave still needs a finite constant.


@dataclass(frozen=True)
class KnownResults:
    """The last area holds all rows that are not moved."""

    name: str
    area_of_row: Ints
    """For each row of the reference."""
    weights: Floats
    """Of each row's prediction in its area's mean prediction. They sum to one in each area."""
    loads: Floats
    """Of each row's residuals in that mean."""
    design_slopes: Floats
    """The derivative of each row's weight by its design weight. Zero in a census."""
    means: Floats
    """For each area and linear predictor, what the mean prediction must be; or NaN."""


@dataclass(frozen=True, eq=False)
class ShiftedMultilevel(FittedMultilevel):
    """Its `reference_cells` have the areas as their last term."""

    known: KnownResults
    constants: Floats
    """c0, by area and linear predictor."""
    derivatives: Floats
    """J, by area, by linear predictor, and by coefficient."""

    @classmethod
    def of(cls, model: FittedMultilevel, known: KnownResults) -> Self:
        old = model.reference_cells
        index, size = crossed([old.index, known.area_of_row])
        rows, areas = representatives(index, size), len(known.means)
        matrix = old.matrix.take(old.index[rows]).with_term(known.area_of_row[rows], areas)
        shifted = cls(
            model.samples,
            model.effects,
            model.answers,
            model.sample_cells,
            ModelCells(matrix, index),
            model.posterior,
            model.census,
            known,
            np.zeros_like(known.means),
            np.zeros((*known.means.shape, len(model.posterior.mean))),
        )
        # J depends a little on c0, and the predictions' variances on J.
        for _ in range(3):
            shifted = replace(shifted, constants=shifted._solved_constants())
            shifted = replace(shifted, derivatives=shifted._implied_derivatives())
        return replace(shifted, constants=shifted._solved_constants())

    @property
    def shifted_by(self) -> str:
        return self.known.name

    @cached_property
    def predictive(self) -> Posterior:
        """Of each linear predictor's b and then its c."""
        posterior, (areas, count) = self.posterior, self.constants.shape
        width = len(posterior.mean) // count
        identity = np.eye(len(posterior.mean)).reshape(count, width, -1)
        linear = np.concatenate([identity, -self.derivatives.swapaxes(0, 1)], axis=1)
        linear = linear.reshape(count * (width + areas), -1)
        mean = np.hstack([posterior.mean.reshape(count, width), self.constants.T]).ravel()
        return replace(posterior, mean=mean, covariance=linear @ posterior.covariance @ linear.T)

    @property
    def _area_of_cell(self) -> Ints:
        return self.reference_cells.matrix.codes[-1]

    @cached_property
    def _averaging(self) -> Any:
        """The sparse matrix that takes the cells' values to their areas' weighted means."""
        membership = indicators(self._area_of_cell, len(self.constants))
        return membership.multiply(self.reference_cells.sum(self.known.weights)[:, None]).T.tocsr()

    def _by_area(self, by_cell: Floats) -> Floats:
        means = self._averaging @ by_cell.reshape(len(by_cell), -1)
        return np.asarray(means.reshape(-1, *by_cell.shape[1:]))

    @property
    def _is_known(self) -> Mask:
        return ~np.isnan(self.known.means)

    def _gaps(self, means: Floats) -> Floats:
        """What to add to the predictors if all cells of an area were alike. Draws may be axis 1."""
        wanted = self.known.means.reshape(len(means), *[1] * (means.ndim - 2), -1)
        is_known = ~np.isnan(wanted)
        if self.posterior.response.is_gaussian:
            return np.where(is_known, wanted - means, 0.0)

        def against_the_rest(shares: Floats) -> Floats:
            """The log of each share, over that of all answers without a known result."""
            rest = 1 - np.where(is_known, shares, 0).sum(axis=-1, keepdims=True)
            if shares.shape[-1] > 1:
                rest = np.where(is_known, 0, shares).sum(axis=-1, keepdims=True)
                rest = np.where(is_known.all(axis=-1, keepdims=True), 1.0, rest)
            return np.log(np.maximum(shares, _LEAST_SHARE) / np.maximum(rest, _LEAST_SHARE))

        # The answers without a result keep their proportions, and fill what is left.
        others = np.where(is_known, 0, means)
        left = 1 - np.where(is_known, wanted, 0).sum(axis=-1, keepdims=True)
        filled = others * left / np.maximum(others.sum(axis=-1, keepdims=True), _LEAST_SHARE)
        aim = np.where(is_known, wanted, filled)
        return np.where(is_known, against_the_rest(aim) - against_the_rest(means), 0.0)

    def _is_met(self, means: Floats) -> bool:
        wanted = self.known.means.reshape(len(means), *[1] * (means.ndim - 2), -1)
        return not (np.abs(means - wanted) > 10 * _TOLERANCE * (1 + np.abs(wanted))).any()

    def _solved_constants(self) -> Floats:
        matrix, response = self.reference_cells.matrix, self.posterior.response
        eta = matrix.times(self.predictive.mean)
        covariances, added = matrix.covariances(self.predictive.covariance), 0 * self.constants
        for _ in range(_MOST_ROUNDS):
            predicted = response.expected(eta + added[self._area_of_cell], covariances)
            if self._is_met(means := self._by_area(predicted.values)):
                return self.constants + added
            added = added + self._gaps(means)
        raise _unreachable()

    def means_in_draws(self, coefficients: Floats) -> Floats:
        matrix, response = self.reference_cells.matrix, self.posterior.response
        by_predictor = coefficients.reshape(len(coefficients), self.constants.shape[1], -1)
        start = np.tile(self.constants.T, (len(coefficients), 1, 1))
        eta = matrix.times(np.concatenate([by_predictor, start], axis=2))
        eta = eta.reshape(len(matrix), len(coefficients), -1)
        for _ in range(_MOST_ROUNDS):
            in_cells = response.mean(eta)
            if self._is_met(means := self._by_area(in_cells)):
                return in_cells
            eta += self._gaps(means)[self._area_of_cell]
        raise _unreachable()

    @cached_property
    def _inverse_slopes(self) -> Floats:
        """(sum w S)^-1 for each area, among its answers with a known result."""
        is_known = self._is_known[:, :, None] & self._is_known[:, None, :]
        slopes = np.where(is_known, self._by_area(self.in_reference.slopes), 0.0)
        # Shares that sum to one leave one direction idle. A rare answer's slope is tiny, not idle.
        scales = np.sqrt(np.einsum("akk->ak", slopes))
        scales = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
        both = scales[:, :, None] * scales[:, None, :]
        return np.asarray(np.linalg.pinv(slopes * both, 1e-9, hermitian=True) * both)

    def _implied_derivatives(self) -> Floats:
        matrix, (areas, count) = self.reference_cells.matrix, self.constants.shape
        weights = self.reference_cells.sum(self.known.weights)
        gradients = np.zeros_like(self.derivatives)
        for area in np.flatnonzero(self._is_known.any(axis=1)).tolist():
            cells = np.flatnonzero(self._area_of_cell == area)
            in_area = matrix.take(cells)
            for k in range(count):
                gradient = in_area.transposed_times(
                    weights[cells, None] * self.in_reference.slopes[cells, k]
                )
                gradients[area, k] = gradient.reshape(count, -1)[:, :-areas].ravel()
        return np.asarray(self._inverse_slopes @ gradients)

    def _gradient(self, weights: Floats) -> Floats:
        """To the first order. The skewness came mostly from the area effects, now fixed."""
        return self.reference_cells.gradient(weights, self.in_reference)

    def influence(self, weights: Floats, loads: Floats, in_sample: Floats | None) -> Influence:
        known, cells, means = self.known, self.reference_cells, self.in_reference
        areas, count = self.constants.shape
        by_constants = cells.gradient(weights, means).reshape(count, -1)[:, -areas:].T
        multiples = np.einsum("akj,aj->ak", self._inverse_slopes, by_constants)[known.area_of_row]
        gaps = means.values[cells.index] - self._by_area(means.values)[known.area_of_row]
        of_reference = Influence(reference=-known.design_slopes * (multiples * gaps).sum(axis=1))
        return of_reference + super().influence(
            weights - multiples * known.weights[:, None],
            loads - multiples * known.loads[:, None],
            None,
        )


def _unreachable() -> ConvergenceError:
    return ConvergenceError(
        "The known results could not be reached. Look for shares at or next to 0 or 1, and leave "
        "those areas out."
    )
