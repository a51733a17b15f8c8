"""Pseudo weights from the odds of one sample against the other: Liu (2025), chapters 2 and 4."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import ConvergenceError, counted
from nonprobpy.models import Draw, Influence
from nonprobpy.numerics.arrays import Floats, Mask, group_sums
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.aic import Aic
from nonprobpy.selection.base import Expansion, Prediction, SelectionFit
from nonprobpy.selection.design_weights import DesignWeights
from nonprobpy.selection.overlap import Overlap, Parts
from nonprobpy.selection.pooled import Membership, Regression


@dataclass(frozen=True, eq=False)
class PseudoFit(SelectionFit):
    """With odds O, design weights d, and L the chance of a reference unit not to join:

    Elliott and Valliant's weight is d / O; LSW's is 1 + (d - 1) / O, or (d - 1) / (O L).
    All arrays run over the rows of both samples.
    """

    method: str
    links_samples: bool
    overlap: Overlap
    design_weights: DesignWeights
    odds: Membership
    joining: Membership | None
    """For dependent samples: whether a reference unit is in both."""
    certain: Mask
    joining_if_certain: Regression | None
    """Units of design weight one are all in the reference, and need no odds: section 4.4.2."""
    row_weights: RowWeights

    def refit(self, draw: Draw) -> Self:
        weights, split = draw.weights, len(draw.weights.nonprob)
        if weights.redrawn is not None and not self.links_samples:
            weights = replace(weights, redrawn=replace(weights.redrawn, both=np.zeros(split)))
        parts, usual = self.overlap.parts(weights), ~self.certain
        odds, joining, if_certain = self.odds, self.joining, self.joining_if_certain
        if usual.any():
            odds = odds.fitted(parts.only_nonprob * usual, parts.only_reference * usual)
            joining = joining and joining.fitted(parts.both * usual, parts.only_reference * usual)
        if if_certain is not None:
            reached = (parts.both + parts.only_reference) * self.certain
            if_certain = if_certain.fitted(parts.both * self.certain, reached)
        fit = replace(
            self,
            design_weights=self.design_weights.under(weights, usual[:split]),
            odds=odds,
            joining=joining,
            joining_if_certain=if_certain,
            row_weights=weights,
        )
        endless = ~np.isfinite(fit._raw[:split]) & (weights.nonprob > 0)
        if endless.any():
            raise ConvergenceError(
                f"{self.label} gives {counted(endless.sum(), 'row')} a probability of exactly 0 or "
                "1, and so an infinite weight. Use a smoother classifier, for instance with a "
                "larger min_samples_leaf."
            )
        return fit

    @property
    def label(self) -> str:
        odds = self.odds
        settings = [odds.learner.name if odds.learner else "logistic"]
        settings += ["dependent"] * bool(self.joining)
        settings += [odds.rebalancer.settings.method] if odds.rebalancer else []
        return f"{self.method} ({', '.join(settings)})"

    @property
    def _split(self) -> int:
        return len(self.row_weights.nonprob)

    @cached_property
    def _against(self) -> Floats:
        """1 / O, or 1 / (O L)."""
        if self.odds.log_odds is None:
            return np.zeros(len(self.certain))
        with np.errstate(all="ignore"):
            return np.exp(-self.odds.log_odds) / (1 - self._shared_chance)

    @property
    def _shared_chance(self) -> Floats | float:
        """1 - L."""
        if self.joining is None or self.joining.log_odds is None:
            return 0.0
        return np.asarray(special.expit(self.joining.log_odds))

    @cached_property
    def _raw(self) -> Floats:
        with np.errstate(all="ignore"):
            weights = (self.design_weights.values - self.links_samples) * self._against
            weights += self.links_samples and self.joining is None
            if self.joining_if_certain is not None:
                own = 1 + np.exp(-self.joining_if_certain.predictors)
                weights = np.where(self.certain, own, weights)
        return weights

    @cached_property
    def _scaling(self) -> Floats:
        """With certain units, each of the two parts is scaled to its size."""
        if self.joining_if_certain is None:
            return np.ones(2)
        weights, (own, other) = self.row_weights, np.split(1 * self.certain, [self._split])
        sizes = group_sums(other, weights.reference, 2)
        if weights.redrawn is not None:
            sizes = group_sums(own, weights.redrawn.weights, 2)
        sums = group_sums(own, weights.nonprob * self._raw[: self._split], 2)
        return sizes / np.where(sums == 0, 1, sums)

    @cached_property
    def _all_weights(self) -> Floats:
        return self._raw * self._scaling[1 * self.certain]

    @cached_property
    def weights(self) -> Floats:
        own = self._all_weights[: self._split]
        return np.where(np.isfinite(own), own, 0.0)  # Only rows that a replicate left out.

    @property
    def reference_propensities(self) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / self._all_weights[self._split :]

    @property
    def has_influence(self) -> bool:
        return self.overlap.chance is not None

    def influence(self, values: Floats) -> Influence:
        part, frequencies = 1 * self.certain, self.row_weights.nonprob
        influence = Influence(factor=self.variance_factor)
        if self.joining_if_certain is not None:
            sums, sizes = (
                group_sums(part[: self._split], frequencies * self.weights * own, 2)
                for own in (values, 1)
            )
            means = sums / np.where(sizes == 0, 1, sizes)
            influence += Influence(reference=means[part[self._split :]])
            values = values - means[part[: self._split]]
        by_weight = np.zeros(len(part))
        by_weight[: self._split] = frequencies * values * self._scaling[part[: self._split]]
        usual, weights = by_weight * ~self.certain, self.design_weights.values
        by_odds = -usual * (weights - self.links_samples) * self._against
        influence += self._through_models(
            self.odds.regression.gradient(by_odds),
            -by_odds * self._shared_chance,
            by_weight * self.certain * (1 - np.nan_to_num(self._raw)),
        )
        influence += self.design_weights.influence(usual * weights * self._against)
        return influence + Influence(self.weights * values)

    def _through_models(
        self, odds_gradient: Floats, by_joining: Floats, by_certain: Floats
    ) -> Influence:
        """From a gradient in the odds model, and derivatives by the other models' predictors."""
        usual = ~self.certain
        only_nonprob, only_reference, both = np.zeros((3, len(usual)))
        if usual.any():
            by_sum, by_count = self.odds.regression.slopes(odds_gradient)
            only_nonprob, only_reference = (by_sum + by_count) * usual, by_count * usual
        for model, by_predictor, rows in (
            (self.joining and self.joining.regression, by_joining, usual),
            (self.joining_if_certain, by_certain, self.certain),
        ):
            if isinstance(model, Regression) and rows.any():
                by_sum, by_count = model.slopes(model.gradient(by_predictor))
                both, only_reference = (
                    both + (by_sum + by_count) * rows,
                    only_reference + by_count * rows,
                )
        return self.overlap.influence(Parts(only_nonprob, only_reference, both))

    def expansion(self) -> Expansion:
        own, chance = slice(self._split), None
        if self.joining is not None and not self.certain.all():
            chance = np.where(self.certain, 1 / self._all_weights, self._shared_chance)[own]
        weights = np.where(self.certain, 1.0, self.design_weights.values)[own]
        return Expansion(self.weights, weights, self.design_weights.spread, chance)

    def prediction(self) -> Prediction | None:
        if self.odds.log_odds is None:
            return None
        parts, usual = self.overlap.parts(self.row_weights), ~self.certain
        return Prediction(
            self.odds.log_odds, parts.only_nonprob * usual, parts.only_reference * usual
        )

    def aic(self, samples: Samples) -> Aic | None:
        """That of the ordinary logistic regression: equation 3.7."""
        prediction = self.prediction()
        if prediction is None or not self.coefficient_names:
            return None
        ones, zeros = prediction.ones.sum(), prediction.zeros.sum()
        naive = replace(prediction, log_odds=np.full(len(self.certain), np.log(ones / zeros)))
        return Aic(prediction.deviance, 2.0 * len(self.coefficient_names), 0.0, naive.deviance + 2)

    @property
    def coefficient_names(self) -> list[str]:
        plain = self.odds.regression.position is not None and self.odds.rebalancer is None
        return self.odds.regression.pool.covariates.basis.encoding.names if plain else []

    @property
    def coefficients(self) -> Floats:
        regression = self.odds.regression
        assert regression.position is not None
        return regression.pool.covariates.basis.transform @ regression.position

    def coefficient_influence(self, position: int) -> Influence:
        gradient, nothing = (
            self.odds.regression.pool.covariates.basis.transform[position],
            np.zeros(len(self.certain)),
        )
        return Influence(factor=self.variance_factor) + self._through_models(
            gradient, nothing, nothing
        )
