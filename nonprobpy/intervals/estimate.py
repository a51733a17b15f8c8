"""Which interval an estimate gets, under each setting of `control_inf(interval=)`.

    normal         value -+ z SE, as in R's nonprobsvy
    small_sample   Student's t on a variance that allows for leverage; Wilson's for a share
    skewed         the same, with Hall's correction in place of the plain t
    auto           normal where that is as good as small_sample, and otherwise small_sample

The standard error is the same under all four.

For a difference of two shares, a symmetric interval fails where an answer is rare. So Newcombe's
(1998) comes from the shares' intervals. Let a and b be the distances from each share to the
bound that moves the difference the same way, and r the shares' correlation. The bound is then

    difference -+ sqrt(a^2 + b^2 - 2 r a b)
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from nonprobpy.intervals.kinds import Hall, Interval, Logit, ShareRange, Student, Wilson
from nonprobpy.intervals.posterior import PosteriorQuantiles

CLOSE_ENOUGH = 0.03
"""Of the half-width: how far a normal bound may be from the small-sample one under "auto"."""
# By the Edgeworth expansion, a skewness g costs a symmetric 95% interval about 25 g^2 points of
# coverage, so 0.28 costs two. Most samples of a long tail understate it, by about a third.
_COSTLY_SKEWNESS = 0.18
_FEW_EVENTS = 5
_NO_EVENT = 1e-7  # A logistic model reaches a share of zero only to within its tolerance.
_FURTHEST = 37.0  # A normal tail beyond this is smaller than any float.


@dataclass(frozen=True)
class SmallSample:
    """What the rows say of an estimate's distribution. `variance.small_sample` derives it."""

    variance: float
    allowance: float
    """The part of `variance` that makes up for noise which the fitted models absorbed."""
    df: float
    share_df: float
    """The degrees of freedom without the noise from unequal rows, which Wilson's interval holds."""
    skewness: float
    effective_size: float
    """Kish's, of the rows that the estimate averages."""
    rows_behind_variance: float
    """V^2 / sum v^2: the number of equal rows that would make the variance as steady as it is."""
    whole: float | None
    """For a share, one; for a count, the population's size. None for any other estimate."""
    effective_size_of_whole: float
    """Kish's, of the rows that `whole` stands for."""
    is_exact: bool = False
    """Whether the variance is mere rounding, as for an estimate that the margins fix."""

    @classmethod
    def without_shape(
        cls,
        variance: float,
        *,
        df: float,
        effective_size: float,
        is_share: bool,
        allowance: float = 0.0,
        is_exact: bool = False,
    ) -> Self:
        """For an estimate whose skewness is not known, or not needed."""
        return cls(
            variance=variance,
            allowance=allowance,
            df=df,
            share_df=df,
            skewness=0.0,
            effective_size=effective_size,
            rows_behind_variance=np.inf,
            whole=1.0 if is_share else None,
            effective_size_of_whole=effective_size,
            is_exact=is_exact,
        )

    @property
    def is_skewed(self) -> bool:
        return abs(self.skewness) > _COSTLY_SKEWNESS

    def with_variance(self, variance: float) -> Self | None:
        """With a bootstrap's variance in place of the formula's.

        Replicates vary the same shrunken residuals, and may or may not make up for that. So as
        much of the allowance is added as brings them up to the formula.
        """
        if not variance >= 0:
            return None
        added = float(np.clip(self.variance - variance, 0, max(self.allowance, 0)))
        return replace(self, variance=float(variance) + added, allowance=added)


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    rule: str = "normal"
    small_sample: SmallSample | None = None
    """None without a standard error, and in a result that release 0.1.0 stored."""
    share_range: ShareRange | None = None
    """The values possible, if the estimate is the posterior mean of a share or a count."""

    @property
    def is_share(self) -> bool:
        return self.small_sample is not None and self.small_sample.whole is not None

    def bounds(self, alpha: float) -> tuple[float, float]:
        return self.interval(alpha).bounds(alpha)

    def p_value(self, null: float, alpha: float) -> float:
        """Below `alpha` just where the interval at that level leaves out `null`."""
        return self.interval(alpha).p_value(null)

    def interval(self, alpha: float) -> Interval:
        normal = self._symmetric(np.inf, self.error)
        if self.rule == "normal" or self.small_sample is None:
            return normal
        corrected = self.corrected(self.small_sample)
        if self.rule == "auto" and self._is_as_good(normal, corrected, alpha):
            return normal
        return corrected

    def _symmetric(self, df: float, error: float) -> Interval:
        if (
            self.share_range
            and (logit := Logit(self.value, df, error, self.share_range)).is_defined
        ):
            if self.share_range.posterior and self.rule != "normal":
                return PosteriorQuantiles(self.value, df, error, self.share_range)
            return logit
        return Student(self.value, df, error)

    def corrected(self, sample: SmallSample) -> Interval:
        """The interval for a small sample."""
        if sample.whole is not None:
            return _wilson(self.value, sample.whole, sample)
        error = float(np.sqrt(sample.variance))
        if self.rule == "skewed" and self.share_range is None:
            return Hall(self.value, sample.df, error, sample.skewness)
        if sample.is_skewed:
            # Widening by 1 + g^2 would win those points back, and the sample's g^2 is about half.
            error *= 1 + 2 * sample.skewness**2
        return self._symmetric(sample.df, error)

    def _is_as_good(self, normal: Interval, corrected: Interval, alpha: float) -> bool:
        (lower, upper), exact = normal.bounds(alpha), corrected.bounds(alpha)
        gap = max(abs(lower - exact[0]), abs(upper - exact[1]))
        return not gap > CLOSE_ENOUGH * (exact[1] - exact[0]) / 2

    @classmethod
    def from_plain_values(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`."""
        small_sample, share_range = stored["small_sample"], stored["share_range"]
        nested: dict[str, Any] = {
            "small_sample": small_sample and SmallSample(**small_sample),
            "share_range": share_range and ShareRange(**share_range),
        }
        return cls(**stored | nested)


def _wilson(value: float, whole: float, sample: SmallSample) -> Interval:
    """The size m = r (1 - r) / V is that of a simple random sample with the share's variance."""
    share, variance = value / whole, sample.variance / whole**2
    rarer = min(share, 1 - share)
    if rarer < _NO_EVENT and variance < _NO_EVENT**2:
        return Wilson(value, np.inf, sample.effective_size_of_whole, whole)
    # A weighted share is about its standard error or more. A model's may be less, or below zero,
    # which would give a size of nothing.
    rarer_or_error = min(max(rarer, np.sqrt(variance)), 0.5)
    size = rarer_or_error * (1 - rarer_or_error) / variance if variance > 0 else np.inf
    if sample.effective_size_of_whole * rarer < _FEW_EVENTS:
        # So few events cannot show that the covariates have made the estimate more exact.
        size = min(size, sample.effective_size_of_whole)
    return Wilson(value, sample.share_df, size, whole)


@dataclass(frozen=True)
class Newcombe(Interval):
    """Its statistic is normal, since each share's interval has its own degrees of freedom."""

    first: Interval
    second: Interval
    correlation: float

    name = "Newcombe"

    def value_at(self, statistic: float) -> float:
        a, b = _distance(self.first, statistic), _distance(self.second, -statistic)
        reach = np.sqrt(max(a**2 + b**2 - 2 * self.correlation * a * b, 0.0))
        return float(self.value - np.sign(statistic) * reach)

    def statistic(self, null: float) -> float:
        from scipy import optimize

        side = float(np.sign(self.value - null))
        if side == 0 or side * (self.value_at(side * _FURTHEST) - null) > 0:
            return side * _FURTHEST
        return float(optimize.brentq(lambda z: self.value_at(z) - null, 0, side * _FURTHEST))


def _distance(share: Interval, statistic: float) -> float:
    """From a share to its bound with the tail probability that this normal statistic has."""
    size = abs(statistic)
    if np.isfinite(share.df):
        size = min(abs(special.stdtrit(share.df, special.ndtr(-size))), 1e8)  # It may give +inf.
    return abs(share.value_at(float(np.sign(statistic) * size)) - share.value)


@dataclass(frozen=True, kw_only=True)
class DifferenceOfShares(Estimate):
    first: Estimate
    second: Estimate

    @property
    def is_share(self) -> bool:
        """Its interval, too, is made for few events."""
        return True

    def corrected(self, sample: SmallSample) -> Interval:
        first, second = self.first, self.second
        assert first.small_sample and second.small_sample
        both = first.error * second.error
        correlation = (first.error**2 + second.error**2 - self.error**2) / (2 * both) if both else 0
        return Newcombe(
            self.value,
            np.inf,
            first.corrected(first.small_sample),
            second.corrected(second.small_sample),
            float(np.clip(correlation, -1, 1)),
        )
