"""Trimming: weights scaled by one factor and clipped, so that their total is kept."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.arguments import check_number
from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.models import Draw, Influence
from nonprobpy.numerics.arrays import Floats, frequency_quantiles
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.adjusted import AdjustedFit, Step
from nonprobpy.selection.base import SelectionFit


@dataclass(frozen=True)
class Trim(Step):
    """Two bounds, as weights or as shares of the rows. None leaves that side open."""

    bounds: tuple[float | None, float | None]
    as_quantiles: bool

    @classmethod
    def read(cls, lower: Any, upper: Any, quantiles: Any) -> Self:
        if (lower is None and upper is None) == (quantiles is None):
            raise InputError(
                "Give trim either lower and upper, as weights, or quantiles, such as (0, 0.99)."
            )
        if quantiles is None:
            if lower is not None and lower != 0:
                check_number("lower", lower)
            if upper is not None:
                check_number("upper", upper, above=lower or 0)
            return cls((lower, upper), as_quantiles=False)
        low: Any = np.nan
        high: Any = np.nan
        is_pair = isinstance(quantiles, tuple | list | np.ndarray) and np.shape(quantiles) == (2,)
        if is_pair and all(share is None or isinstance(share, numbers.Real) for share in quantiles):
            low, high = quantiles[0] or 0, 1 if quantiles[1] is None else quantiles[1]
        if not 0 <= low < high <= 1:
            raise InputError(
                "quantiles must be two rising shares between 0 and 1, such as (0.01, 0.99), or "
                f"(0, 0.99) to trim the largest weights alone; not {quantiles!r}."
            )
        return cls((None if low == 0 else low, None if high == 1 else high), as_quantiles=True)

    def limits(self, weights: Floats, frequencies: Floats) -> tuple[float, float]:
        low, high = self.bounds
        if self.as_quantiles:
            shares = np.array([low or 0, high or 1])
            low, high = (
                share and value
                for share, value in zip(
                    self.bounds, frequency_quantiles(weights, frequencies, shares), strict=True
                )
            )
        return -np.inf if low is None else low, np.inf if high is None else high

    def apply(self, base: SelectionFit, samples: Samples) -> "TrimmedFit":
        try:
            return TrimmedFit.solve(self, base, Draw(samples.weights))
        except ConvergenceError as failure:
            raise InputError(str(failure)) from None


@dataclass(frozen=True, eq=False)
class TrimmedFit(AdjustedFit):
    """The weights clip(stretch * w, lower, upper)."""

    step: Trim
    limits: tuple[float, float]
    stretch: float

    @classmethod
    def solve(cls, step: Trim, base: SelectionFit, draw: Draw) -> Self:
        from scipy import optimize

        weights, frequencies = base.weights, draw.weights.nonprob
        lower, upper = limits = step.limits(weights, frequencies)
        mean = np.average(weights, weights=frequencies)

        def excess(stretch: float) -> float:
            trimmed = np.clip(stretch * weights, lower, upper)
            return float(np.average(trimmed, weights=frequencies) / mean - 1)

        stretch = 1.0
        if abs(excess(stretch)) > 1e-13:
            # From below, since a long stretch of negative weights makes the excess fall again.
            high = next((log for log in (0, 0.01, 0.1, 1, 21) if excess(np.exp(log)) > 0), None)
            if high is None or not excess(1e-9) < 0:
                raise ConvergenceError(
                    f"Trimming keeps the weights' total, so their mean of {mean:.4g} must lie "
                    f"between the bounds, which are {lower:.4g} and {upper:.4g}. The bounds are "
                    "weights, not multiples of the mean weight. Widen them."
                )
            stretch = np.exp(
                optimize.brentq(lambda log: excess(np.exp(log)), -21, high, xtol=1e-15)
            )
        return cls(base, draw.weights, step, limits, stretch)

    def refit(self, draw: Draw) -> Self:
        return self.solve(self.step, draw.refit(self.base), draw)

    @property
    def label(self) -> str:
        lower, upper = self.limits
        sides = [f"at least {lower:.4g}"] * bool(lower > -np.inf)
        sides += [f"at most {upper:.4g}"] * bool(upper < np.inf)
        return f"{self.base.label}, trimmed to {' and '.join(sides) or 'no bound'}"

    @cached_property
    def weights(self) -> Floats:
        return np.clip(self.stretch * self.base.weights, *self.limits)

    @property
    def untrimmed_weights(self) -> Floats:
        return self.base.untrimmed_weights

    def influence(self, values: Floats) -> Influence:
        old, frequencies = self.base.weights, self.row_weights.nonprob
        stretched, (lower, upper) = self.stretch * old, self.limits
        sides = stretched < lower, stretched > upper
        free = ~(sides[0] | sides[1])
        # What the clipped rows gain or lose goes to the free ones, and so has their mean value.
        centre = np.average(values, weights=frequencies * old * (free if free.any() else 1))
        centred = values - centre
        through, direct = self.stretch * free * centred, self.weights * centred
        for share, clipped in zip(self.step.bounds, sides, strict=True):
            if self.step.as_quantiles and share is not None:
                pull = frequencies @ (clipped * centred)
                by_weight, by_frequency = _quantile_slopes(old, frequencies, share)
                through, direct = through + pull * by_weight, direct + pull * by_frequency
        return self.base.influence(through + centre) + Influence(direct - old * through)


def _quantile_slopes(weights: Floats, frequencies: Floats, share: float) -> tuple[Floats, Floats]:
    """How a quantile of the weights moves with each unit's weight and each row's frequency.

    It follows the weights near it, within two standard errors of its rank.
    """
    count = frequencies.sum()
    half = 2 * np.sqrt(share * (1 - share) / count)
    shares = np.clip([share - half, share, share + half], 0, 1)
    low, quantile, high = frequency_quantiles(weights, frequencies, shares)
    gaps = np.maximum(np.maximum(low - weights, weights - high), 0)
    near = gaps == gaps.min()
    sparsity = (high - low) / (shares[2] - shares[0])
    below = 1.0 * (weights <= quantile)
    rank = np.average(below, weights=frequencies)
    return near / (frequencies @ near), sparsity * (rank - below) / count
