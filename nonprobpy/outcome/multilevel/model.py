"""A fitted multilevel model: its predictions, and the covariance of estimates made from them.

A row's prediction m is the posterior mean of its expected answer. An estimate sum_B a m, over the
reference B, differs from the true value of a finite population in two ways: by the coefficients'
error, and by the residuals of the population's own units. For two such estimates,

    Cov = g1' C g2  +  sum_B l1' S l2  -  s1' C g2  -  s2' C g1

    C   the posterior covariance of the coefficients, and g the estimate's gradient in them
    S   the covariance of one unit's answers. A row stands for a / u units, which count for u each
        in the estimate, so their residuals have the load l = sqrt(a u).
    s   the gradient of the sampled units' part of the true value. The coefficients were fitted to
        those units' residuals, which are therefore not independent of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import Covariates
from nonprobpy.models import Influence, PosteriorTerm
from nonprobpy.numerics.arrays import Floats, Ints, crossed, group_sums, representatives
from nonprobpy.numerics.posterior import LatentMatrix, Posterior
from nonprobpy.numerics.posterior.mixture import ShareDistribution
from nonprobpy.numerics.posterior.responses import Means
from nonprobpy.outcome.census_cells import CensusCells
from nonprobpy.outcome.multilevel.groups import RandomEffects
from nonprobpy.samples.samples import Samples


@dataclass(frozen=True)
class ModelCells:
    """Rows that agree in all covariates and groups form a cell, and have one prediction."""

    matrix: LatentMatrix
    """A row for each cell."""
    index: Ints
    """The cell of each row."""

    @classmethod
    def of_both_samples(
        cls, covariates: Covariates, effects: Sequence[RandomEffects], split: int
    ) -> tuple[Self, Self]:
        """The effects' columns run over the sample's `split` rows, and on over the reference's."""
        basis = covariates.basis
        return (
            cls._of(basis.nonprob, covariates.nonprob.cell_of_row, effects, slice(split)),
            cls._of(basis.reference, covariates.reference.cell_of_row, effects, slice(split, None)),
        )

    @classmethod
    def _of(
        cls, fixed: Floats, fixed_cell: Ints, effects: Sequence[RandomEffects], part: slice
    ) -> Self:
        codes = [each.factor.codes[part] for each in effects]
        slopes = {at: e.variable[part] for at, e in enumerate(effects) if e.variable is not None}
        index, size = crossed([fixed_cell, *codes, *(pd.factorize(x)[0] for x in slopes.values())])
        rows = representatives(index, size)
        matrix = LatentMatrix(
            fixed[fixed_cell[rows]],
            [of_variable[rows] for of_variable in codes],
            [len(each.factor.levels) for each in effects],
            {at: values[rows] for at, values in slopes.items()},
        )
        return cls(matrix, index)

    def sum(self, by_row: Floats) -> Floats:
        return group_sums(self.index, by_row, len(self.matrix))

    def gradient(self, by_prediction: Floats, means: Means) -> Floats:
        """In the coefficients, from the derivatives by each row's predictions."""
        by_predictor = np.einsum("ik,ikj->ij", self.sum(by_prediction), means.slopes)
        return self.matrix.transposed_times(by_predictor)


@dataclass(frozen=True, eq=False)
class FittedMultilevel:
    """Arrays have a column for each linear predictor, on the scale that the model was fitted on."""

    samples: Samples
    effects: list[RandomEffects]
    answers: Floats
    sample_cells: ModelCells
    reference_cells: ModelCells
    posterior: Posterior
    census: CensusCells | None
    """Set if the sampled units are among those of a census, which then keeps their answers."""

    @cached_property
    def in_sample(self) -> Means:
        """By cell."""
        return self.posterior.predict(self.sample_cells.matrix)

    @cached_property
    def in_reference(self) -> Means:
        """By cell."""
        return self.predictive.predict(self.reference_cells.matrix)

    @property
    def predictive(self) -> Posterior:
        """The posterior of the coefficients that predict the reference."""
        return self.posterior

    @cached_property
    def dispersion(self) -> float:
        """phi in S = phi dm/deta: sigma^2 if gaussian, and otherwise 1."""
        if not self.posterior.response.is_gaussian:
            return 1.0
        mixture = self.posterior.mixture  # Its points end with log sigma.
        return float(mixture.weights @ np.exp(2 * mixture.points[:, -1]))

    def influence(self, weights: Floats, loads: Floats, in_sample: Floats | None) -> Influence:
        """Of sum_B `weights` m. `in_sample` has the sampled rows' weights in the true value."""
        gradient = self._gradient(weights)
        shared = np.zeros_like(gradient)
        if in_sample is not None:
            shared = self.sample_cells.gradient(in_sample, self.in_sample)
        values = np.concatenate([gradient, shared, loads.ravel()])
        return Influence(posterior=PosteriorTerm(self, values))

    def _gradient(self, weights: Floats) -> Floats:
        """g for a share, stretched to give it the variance that it has under the whole mixture."""
        cells, means = self.reference_cells, self.in_reference
        if self.posterior.response.is_gaussian or not weights.any():
            return cells.gradient(weights, means)
        column = int(weights.any(axis=0).argmax())  # An estimate is of one answer.
        size, shares, gradients = weights[:, column].sum(), [], []
        for answer in range(weights.shape[1]):
            share, linear = self._share_and_gradient(weights[:, column], answer)
            distribution = self.posterior.mixture.of_share(share, linear)
            shares.append(share)
            gradients.append(size * linear * (distribution.inflation if distribution else 1) ** 0.5)
        if len(shares) == 1:
            return gradients[0]
        # Shares that sum to one must have gradients that sum to zero.
        return np.asarray(gradients[column] - shares[column] * np.sum(gradients, axis=0))

    def _share_and_gradient(self, weights: Floats, answer: int) -> tuple[float, Floats]:
        """Of the weighted mean of one answer's predictions."""
        cells, means = self.reference_cells, self.in_reference
        by_cell = cells.sum(weights) / weights.sum()
        gradient = cells.matrix.transposed_times(by_cell[:, None] * means.slopes[:, answer])
        return float(by_cell @ means.values[:, answer]), gradient

    def distribution_of_share(self, weights: Floats, answer: int) -> ShareDistribution | None:
        """The posterior of that mean, if the model gives its shape."""
        if self.shifted_by or not weights.any():
            return None
        return self.posterior.mixture.of_share(*self._share_and_gradient(weights, answer))

    def covariance(self, values: Floats) -> Floats:
        """Of the estimates whose `PosteriorTerm` has these values, a row for each."""
        covariance, cells = self.predictive.covariance, self.reference_cells.index
        gradients, shared, loads = np.split(values, np.array([1, 2]) * len(covariance), axis=1)
        directions = gradients @ covariance
        by_answer = loads.reshape(len(values), len(cells), -1)
        spread = np.einsum("eik,ikj->eij", by_answer, self._answer_covariances)
        crossing = shared @ directions.T
        of_residuals = spread.reshape(len(values), -1) @ loads.T
        return np.asarray(directions @ gradients.T + of_residuals - crossing - crossing.T)

    @cached_property
    def _answer_covariances(self) -> Floats:
        """S for each row of the reference."""
        return self.dispersion * self.in_reference.slopes[self.reference_cells.index]

    def influence_as_regression(self, by_reference: Floats, by_sample: Floats) -> Influence:
        """In a doubly robust fit, whose weighted residuals remove the bias of shrinking.

        A row's influence is its residuals times the estimate's derivative by its y, z' C g / phi.
        """
        cells = self.sample_cells
        gradient = self.reference_cells.gradient(by_reference, self.in_reference)
        gradient += cells.gradient(by_sample, self.in_sample)
        implied = cells.matrix.times(self.posterior.covariance @ gradient)[cells.index]
        residuals = self.answers - self.in_sample.values[cells.index]
        return Influence((implied * residuals).sum(axis=1) / self.dispersion)

    def means_in_draws(self, coefficients: Floats) -> Floats:
        """The expected answers by reference cell, by draw of coefficients, and by predictor."""
        matrix = self.reference_cells.matrix
        eta = matrix.times(coefficients).reshape(len(matrix), len(coefficients), -1)
        return self.posterior.response.mean(eta)

    @property
    def shifted_by(self) -> str | None:
        """The variable whose levels have been moved to known results, if any."""
        return None
