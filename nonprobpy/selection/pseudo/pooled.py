"""A GLM with a canonical link, on the stacked rows: the non-probability sample's come first.

Row i holds n_i units whose responses sum to s_i. With the mean function m, the fit solves

    sum_i (s_i - n_i m(x_i'b)) x_i = 0

Rows with equal covariates are added up into cells first. The coefficients b are held as
`coordinates` on an orthonormal basis of the model matrix, and a gradient is a derivative by those.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.covariates.basis import Basis
from nonprobpy.errors import ConvergenceError
from nonprobpy.formulas.encoding import Variables
from nonprobpy.numerics.arrays import Floats, Ints, Mask, group_sums, weighted_gram
from nonprobpy.numerics.families import FAMILIES, Family
from nonprobpy.numerics.index_equations import GlmScore
from nonprobpy.numerics.newton import NoRoot, Stopping, solve_where_identified
from nonprobpy.numerics.rank import row_space

_DIVERGING_STEP = 0.5  # Newton's method moves a predictor that has no finite root by about one.


def row_count(variables: Variables) -> int:
    return len(next(iter(variables.values())))


@dataclass(frozen=True, eq=False)
class Pool:
    """The cells of both samples under one formula, the non-probability sample's first."""

    covariates: Covariates

    @property
    def cell_of_row(self) -> Ints:
        return self.covariates.pooled_cell_of_row

    @cached_property
    def matrix(self) -> Floats:
        """The orthonormal basis, with a row for each cell."""
        return np.vstack([self.covariates.basis.nonprob, self.covariates.basis.reference])

    def sum_by_cell(self, of_rows: Floats) -> Floats:
        cells = self.covariates.nonprob.size + self.covariates.reference.size
        return group_sums(self.cell_of_row, of_rows, cells)


@dataclass(frozen=True, eq=False)
class Regression:
    """The GLM. Its last three fields are None until it is fitted, and a refit starts from them."""

    name: str
    """What an error calls it."""
    pool: Pool
    family: Family
    stopping: Stopping
    coordinates: Floats | None = None
    cell_counts: Floats | None = None
    last_step: Floats | None = None

    @classmethod
    def logistic(cls, name: str, pool: Pool, stopping: Stopping) -> Self:
        return cls(name, pool, FAMILIES["binomial"], stopping)

    @property
    def basis(self) -> Basis:
        return self.pool.covariates.basis

    def fitted_to_classes(
        self, ones: Floats, zeros: Floats, synthetic_zeros: Variables | None = None
    ) -> Self:
        """The logistic fit to each row's number of units in class one and in class zero."""
        return self.fitted(ones, ones + zeros, synthetic_zeros)

    def fitted(
        self, sums: Floats, counts: Floats, synthetic_zeros: Variables | None = None
    ) -> Self:
        """The fit to each row's s and n, and to further units whose response is zero."""
        cell_counts = self.pool.sum_by_cell(counts)
        matrix, sums, counts = self.pool.matrix, self.pool.sum_by_cell(sums), cell_counts
        if synthetic_zeros:
            added = row_count(synthetic_zeros)
            added_rows = self.basis.encoding.matrix(synthetic_zeros, added) @ self.basis.transform
            matrix = np.vstack([matrix, added_rows])
            sums, counts = np.append(sums, np.zeros(added)), np.append(counts, np.ones(added))
        if not counts.sum() > 0:
            raise ConvergenceError(f"{self.name} was left without a row.")
        mean = sums.sum() / counts.sum()
        try:
            root = solve_where_identified(
                _ScoreOfSums(matrix, counts, sums, self.family, max(mean, 1.0)),
                self._start(mean),
                self.stopping,
                lambda: row_space(weighted_gram(matrix, np.where(counts != 0, 1.0, 0.0))),
            )
        except NoRoot as failure:
            raise self._convergence_error(failure.reason, failure.last_step) from None
        return replace(
            self, coordinates=root.coordinates, cell_counts=cell_counts, last_step=root.last_step
        )

    def _start(self, mean: float) -> Floats:
        """The previous fit, or else the one that predicts the overall mean for every row."""
        if self.coordinates is not None:
            return self.coordinates
        within_range = np.clip(mean, 1e-6, self.family.highest - 1e-6)
        return self.basis.constant * self.family.predictor(within_range)

    def check_finite(self, among: Mask | None = None) -> None:
        """Refuse a fit in which the predictor of a non-probability row is going to infinity."""
        assert self.last_step is not None
        moves = self.pool.covariates.nonprob.spread(self.basis.nonprob @ self.last_step)
        if among is not None:
            moves = np.where(among, moves, 0.0)
        if np.abs(moves).max() > _DIVERGING_STEP:
            reason = "it gives some rows a probability of 0 or 1"
            raise self._convergence_error(reason, self.last_step)

    def _convergence_error(self, reason: str, step: Floats | None) -> ConvergenceError:
        terms = self.basis.moving_terms(step)
        return ConvergenceError(
            f"{self.name} could not be fitted: {reason}. "
            + (f"The trouble lies in {terms}. " if terms else "")
            + "Merge small levels or drop a term."
        )

    @property
    def coefficients(self) -> Floats:
        assert self.coordinates is not None
        return self.basis.transform @ self.coordinates

    @cached_property
    def _cell_predictors(self) -> Floats:
        assert self.coordinates is not None
        return self.pool.matrix @ self.coordinates

    @property
    def predictors(self) -> Floats:
        """The linear predictor of each stacked row."""
        return self._cell_predictors[self.pool.cell_of_row]

    # The chain rule, for any figure that depends on the fit.

    def gradient(self, by_predictor: Floats) -> Floats:
        """A figure's gradient, from its derivative by each row's predictor."""
        return self.pool.sum_by_cell(by_predictor) @ self.pool.matrix

    def coefficient_gradient(self, column_index: int) -> Floats:
        return np.asarray(self.basis.transform[column_index])

    @cached_property
    def _inverse_information(self) -> Floats:
        """A pseudo-inverse: the rows that count may lack a level, which then moves nothing."""
        assert self.cell_counts is not None
        _, mean_slopes = self.family.mean(self._cell_predictors)
        information = weighted_gram(self.pool.matrix, self.cell_counts * mean_slopes)
        return np.asarray(np.linalg.pinv(information, 1e-11, hermitian=True))

    def by_score(self, gradient: Floats) -> Floats:
        """A figure's derivative by a term that is added to the estimating equations."""
        return self._inverse_information @ gradient

    def by_sums_and_counts(self, gradient: Floats) -> tuple[Floats, Floats]:
        """A figure's derivatives by each row's s and n."""
        means, _ = self.family.mean(self._cell_predictors)
        by_sum = self.pool.matrix @ self.by_score(gradient)
        by_count = -by_sum * means
        return by_sum[self.pool.cell_of_row], by_count[self.pool.cell_of_row]

    def by_class_counts(self, gradient: Floats, among: Mask | None = None) -> tuple[Floats, Floats]:
        """A figure's derivatives by each row's ones and zeros, if the fit was `among` some rows."""
        by_sum, by_count = self.by_sums_and_counts(gradient)
        by_ones, by_zeros = by_sum + by_count, by_count
        if among is None:
            return by_ones, by_zeros
        return np.where(among, by_ones, 0.0), np.where(among, by_zeros, 0.0)


class _ScoreOfSums(GlmScore):
    """`GlmScore` with s in its field `means`, and n in `weights`.

    Under replicate weights a cell's n can cancel to zero where its s does not, so it has no mean.
    """

    def evaluate(self, coordinates: Floats) -> tuple[Floats, Callable[[], Floats]]:
        sums, counts = self.means, self.weights
        fitted, slopes = self.family.mean(self.matrix @ coordinates)
        residual = (sums - counts * fitted) @ self.matrix
        return residual, lambda: -weighted_gram(self.matrix, counts * slopes)

    def change(self, coordinates: Floats, step: Floats, reach: float) -> float:
        """How far a step moves the fitted means, or the predictor of a cell that is fitted ill."""
        sums, counts = self.means, self.weights
        fitted, slopes = self.family.mean(self.matrix @ coordinates)
        moves, sizes = np.abs(self.matrix @ step), np.abs(counts)
        misfit = np.abs(sums - counts * fitted) / np.maximum(sizes, 1)
        changes = np.maximum(moves * slopes, np.minimum(moves, 1) * misfit)
        return float(np.where(sizes > 0, changes, 0.0).max()) / self.unit
