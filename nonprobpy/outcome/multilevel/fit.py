"""One answer of a fitted multilevel model, as the estimators and the user see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.formulas.formula import Term
from nonprobpy.intervals.kinds import PosteriorShape
from nonprobpy.intervals.posterior import SCORES
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.outcome.base import OutcomeFit, OutcomeTask, PredictionGradient
from nonprobpy.outcome.census_cells import CensusTotal
from nonprobpy.outcome.multilevel.model import FittedMultilevel
from nonprobpy.support.description import Description, sentences


@dataclass(frozen=True, eq=False)
class MultilevelFit(OutcomeFit):
    """The target is `origin` + `unit` times one column of the model's answers."""

    model: FittedMultilevel
    task: OutcomeTask
    column: int = 0
    origin: float = 0.0
    unit: float = 1.0

    # A refit would miss the bias of shrinking. A doubly robust bootstrap varies the influence.
    refits = False

    def refit(self, replicate: Replicate) -> Self:
        raise NotImplementedError

    def complement(self, task: OutcomeTask) -> Self:
        """The fit of the other of two answers."""
        return replace(self, task=task, origin=1 - self.origin, unit=-self.unit)

    @property
    def label(self) -> str:
        model = self.model
        terms = ", ".join(each.label for each in model.effects)
        shifted = f", shifted by {model.shifted_by}" if model.shifted_by else ""
        return f"multilevel ({model.posterior.response.name}; {terms}){shifted}"

    @property
    def pooled_terms(self) -> list[Term]:
        return list(dict.fromkeys(each.group for each in self.model.effects))

    @property
    def predicts_shares(self) -> bool:
        return not self.model.posterior.response.is_gaussian

    def posterior_shape(self, by_reference: Floats) -> PosteriorShape | None:
        distribution = self.model.distribution_of_share(by_reference, self.column)
        if distribution is None:
            return None
        quantiles = self.origin + self.unit * distribution.at_scores(self.unit * SCORES)
        return distribution.variance, tuple(quantiles.tolist())

    @cached_property
    def nonprob(self) -> Floats:
        by_cell = self.origin + self.unit * self.model.in_sample.values[:, self.column]
        return by_cell[self.model.sample_cells.index]

    @cached_property
    def reference(self) -> Floats:
        by_cell = self.origin + self.unit * self.model.in_reference.values[:, self.column]
        return by_cell[self.model.reference_cells.index]

    @property
    def keeps_answers(self) -> bool:
        return self.model.census is not None

    def census_total(
        self, sample_rows: Ints | None, census_rows: Ints | None
    ) -> CensusTotal | None:
        if (census := self.model.census) is None:
            return None
        values, everyone = self.task.target.values, slice(None)
        if census_rows is None:  # The whole population.
            return census.divide(values, everyone, everyone)
        if sample_rows is None:  # A subgroup that only the census knows.
            return census.apportion(values, self.nonprob, census_rows)
        return census.divide(values, sample_rows, census_rows)

    def _by_column(self, by_row: Floats) -> Floats:
        """From derivatives by this fit's predictions, those by all of the model's."""
        wide = np.zeros((len(by_row), self.model.answers.shape[1]))
        wide[:, self.column] = self.unit * by_row
        return wide

    def influence(self, by_prediction: PredictionGradient) -> Influence:
        weights = by_prediction.reference
        if by_prediction.nonprob is not None:
            by_sample = self._by_column(by_prediction.nonprob)
            return self.model.influence_as_regression(self._by_column(weights), by_sample)
        loads = np.sqrt(np.abs(weights) * np.abs(by_prediction.unit).max())
        in_sample = self._weights_in_true_value(by_prediction)
        return self.model.influence(self._by_column(weights), self._by_column(loads), in_sample)

    def _weights_in_true_value(self, by_prediction: PredictionGradient) -> Floats | None:
        """Of the sampled rows. One outside the subgroup has a negative `unit`, and gets none."""
        if by_prediction.for_subgroup and np.ndim(by_prediction.unit) == 0:
            return None  # The sample cannot tell which of its rows are in the subgroup.
        shares = self.model.samples.weights.nonprob * np.maximum(by_prediction.unit, 0)
        if shares.sum() >= by_prediction.reference.sum():
            return None  # By the reference, the population is too small to hold the sample.
        return self._by_column(shares)

    # The parameters

    @property
    def _is_multinomial(self) -> bool:
        return self.model.answers.shape[1] > 1

    @property
    def _own_coefficients(self) -> Ints:
        """The positions of this answer's among all."""
        width = self.model.sample_cells.matrix.width
        return np.arange(width) + self.column * width

    @property
    def coefficient_names(self) -> list[str]:
        """With several answers, each is set against the first, as in a multinomial GLM."""
        is_first = self._is_multinomial and self.column == 0
        return [] if is_first else self.task.covariates.basis.encoding.names

    @cached_property
    def _to_coefficients(self) -> Floats:
        """The matrix that makes the user's fixed effects from all coefficients."""
        transform = self.unit * self.task.covariates.basis.transform
        matrix = np.zeros((len(transform), len(self.model.posterior.mean)))
        matrix[:, self._own_coefficients[: len(transform)]] = transform
        if self._is_multinomial:
            matrix[:, : len(transform)] -= transform
        return matrix

    @property
    def coefficients(self) -> Floats:
        basis, origin = self.task.covariates.basis, 0 if self.predicts_shares else self.origin
        centre = basis.transform @ (origin * basis.constant)
        return np.asarray(self._to_coefficients @ self.model.posterior.mean + centre)

    def coefficient_covariance(self) -> Floats:
        return self._to_coefficients @ self.model.posterior.covariance @ self._to_coefficients.T

    def details(self) -> dict[str, Any]:
        return {"effects": self._effects(), "scales": self._scales()}

    def _effects(self) -> pd.DataFrame:
        """The posterior of each level's effect."""
        posterior, effects = self.model.posterior, self.model.effects
        labels = [(each.label, level) for each in effects for level in each.factor.levels]
        coefficients = self._own_coefficients[-len(labels) :]
        units = self.unit / np.array([each.unit for each in effects for _ in each.factor.levels])
        figures = {
            "estimate": units * posterior.mean[coefficients],
            "SD": np.abs(units) * np.sqrt(posterior.covariance.diagonal()[coefficients]),
        }
        return pd.DataFrame(figures, pd.MultiIndex.from_tuples(labels, names=["group", "level"]))

    def _scales(self) -> pd.DataFrame:
        """The posterior of each term's standard deviation, with a 95% interval."""
        scales, weights = self.model.posterior.mixture.scale_sample
        scales, effects = scales[:, self.column :: self.model.answers.shape[1]], self.model.effects
        count = scales.shape[1]
        scales = scales * abs(self.unit) / np.array([*(each.unit for each in effects), 1])[:count]
        means = weights @ scales
        bounds = np.array([_central_interval(points, weights) for points in scales.T])
        figures = {
            "estimate": means,
            "SD": np.sqrt(weights @ (scales - means) ** 2),
            "lower_bound": bounds[:, 0],
            "upper_bound": bounds[:, 1],
        }
        return pd.DataFrame(figures, [*(each.label for each in effects), "residual"][:count])

    def summary_lines(self) -> dict[str, str]:
        return {
            f"standard deviation of {name}": f"{mean:.3g} (95% interval: {low:.2g} to {high:.2g})"
            for name, mean, _, low, high in self._scales().itertuples()
        }

    def later_change(self) -> Description | None:
        if not (areas := self.model.shifted_by):
            return None
        return Description(
            name="a shift to known results",
            text=sentences(
                f"For {self.task.target.variable}, a constant was then added to the linear "
                f"predictor in each level of {areas} with a known result, so that the estimate "
                "there equals that result."
            ),
            assumptions=(
                f"The known results by {areas} are exact, and describe the same population. "
                "Within each, the model errs alike for all kinds of unit.",
            ),
        )


def _central_interval(points: Floats, weights: Floats) -> Floats:
    order = np.argsort(points)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp([0.025, 0.975], below, points[order]))
