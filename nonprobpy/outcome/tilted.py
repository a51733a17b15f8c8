"""A GLM's predictions for those who did not join, if joining depends on the target.

Let the target y have the coefficient c in the log odds of joining. By Bayes' rule, its density
among those who did not join is that of the sample times exp(-c y), rescaled. In an exponential
family that moves the linear predictor, so the prediction m becomes

    m0 = mean(eta - c s)

The dispersion s is one for a target of zeros and ones. For any other it is Pearson's estimate,

    s = sum_A f (y - m)^2 / V(m) / (n - p)

with the family's variance function V, and p coefficients. That is the residual variance of a linear
model, and it allows for counts that vary more than Poisson's. Base weights multiply f.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import InputError
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.families import FAMILIES, Family
from nonprobpy.outcome.base import OutcomeFit, PredictionGradient
from nonprobpy.samples.targets import Target


@dataclass(frozen=True, eq=False)
class TiltedOutcome(OutcomeFit):
    """The predictions m0."""

    fit: OutcomeFit
    """The model of those who joined, which gives m."""
    target: Target
    row_weights: RowWeights
    coefficient: float
    distribution: Family
    is_bernoulli: bool

    @classmethod
    def of(cls, fit: OutcomeFit, target: Target, coefficient: float) -> Self:
        if (family := fit.family) is None:
            raise InputError(
                f"The outcome model, {fit.label}, does not say how answers would differ among "
                "those who did not join. Use method_outcome='glm' without random terms, or a fit "
                "of weights alone, or see pattern_mixture()."
            )
        # A yes or a no is Bernoulli under any model of its mean. But totals need a linear m0.
        is_bernoulli = target.is_binary and target.samples.design is not None
        family = FAMILIES["binomial"] if is_bernoulli else family
        return cls(fit, target, target.samples.weights, coefficient, family, is_bernoulli)

    def refit(self, replicate: Replicate) -> Self:
        return replace(self, fit=replicate.refit(self.fit), row_weights=replicate.weights)

    @property
    def label(self) -> str:
        return self.fit.label

    @property
    def projection(self) -> Projection | None:
        return self.fit.projection

    def averaging_weights(self, by_reference: Floats) -> Floats | None:
        return self.fit.averaging_weights(by_reference)

    @cached_property
    def _dispersion(self) -> tuple[float, Floats | float, Floats | float]:
        """s, and its derivatives by each row's frequency and by each row's m."""
        if self.is_bernoulli:
            return 1.0, 0.0, 0.0
        base_weights, frequencies = self.target.samples.base_weights, self.row_weights.nonprob
        shares = np.ones(len(frequencies)) if base_weights is None else base_weights
        shares = shares / (frequencies @ shares - len(self.fit.coefficient_names))
        residuals = self.target.values - self.fit.nonprob
        variances, variance_slopes = self.distribution.variance(self.fit.nonprob)
        scaled = residuals / np.where(variances > 0, variances, np.inf)
        dispersion = float(frequencies @ (shares * scaled * residuals))
        by_prediction = -frequencies * shares * scaled * (2 + scaled * variance_slopes)
        return dispersion, shares * (scaled * residuals - dispersion), by_prediction

    def _tilted(self, predictions: Floats) -> tuple[Floats, Floats, Floats]:
        """m0, and its derivatives by m and by s. A linear model's share beyond 0 to 1 stays."""
        family = self.distribution
        possible = np.clip(predictions, family.lowest, family.highest)
        with np.errstate(over="ignore", invalid="ignore"):
            means, slopes = family.shifted(possible, -self.coefficient * self._dispersion[0])
        by_dispersion = -self.coefficient * family.variance(means)[0]
        beyond = predictions - possible
        return means + beyond, np.where(beyond == 0, slopes, 1.0), by_dispersion

    @cached_property
    def _in_sample(self) -> tuple[Floats, Floats, Floats]:
        return self._tilted(self.fit.nonprob)

    @cached_property
    def _in_reference(self) -> tuple[Floats, Floats, Floats]:
        return self._tilted(self.fit.reference)

    @property
    def nonprob(self) -> Floats:
        return self._in_sample[0]

    @property
    def reference(self) -> Floats:
        return self._in_reference[0]

    def influence(self, by_prediction: PredictionGradient) -> Influence:
        """By the chain rule: through m, and through s."""
        _, sample_slopes, sample_by_dispersion = self._in_sample
        _, reference_slopes, reference_by_dispersion = self._in_reference
        _, dispersion_by_frequency, dispersion_by_prediction = self._dispersion
        in_sample, in_reference = by_prediction.nonprob, by_prediction.reference
        if in_sample is None:
            in_sample = np.zeros(len(sample_slopes))
        by_dispersion = in_sample @ sample_by_dispersion + in_reference @ reference_by_dispersion
        by_own_prediction = replace(
            by_prediction,
            nonprob=in_sample * sample_slopes + by_dispersion * dispersion_by_prediction,
            reference=in_reference * reference_slopes,
        )
        through_dispersion = Influence(by_dispersion * dispersion_by_frequency)
        return self.fit.influence(by_own_prediction) + through_dispersion
