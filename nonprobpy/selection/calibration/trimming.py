"""Trimming: weights clipped to bounds, and scaled by one factor so that their total is kept.

    w = clip(s w0, lower, upper),    where the stretch s solves    sum_A f w = sum_A f w0

w0 is a row's weight before trimming, and f its frequency in the non-probability sample A. A row
between the bounds is called free.

For the influence, let m be the mean of y over the free rows, weighted by f w0. Then

    sum_A f w y  =  sum_A f w (y - m)  +  m sum_A f w0

and the first sum does not move with s. What remains is the change of w0, of f, and of any bound
that is itself computed from the weights: a quantile, or a multiple of their mean.
"""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats, Mask, frequency_quantiles
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.base import SelectionFit
from nonprobpy.selection.steps import AdjustedFit, WeightStep
from nonprobpy.support.arguments import check_flag, check_number
from nonprobpy.support.description import Description, enumerated


@dataclass(frozen=True)
class Trim(WeightStep):
    """The arguments of `fit.trim`."""

    bounds: tuple[float | None, float | None]
    """Lower and upper; None for no bound. They are weights, unless a flag below says otherwise."""
    as_quantiles: bool = False
    """Whether the bounds are the levels of quantiles, such as 0.99."""
    relative: bool = False
    """Whether the bounds are multiples of the mean weight."""

    @classmethod
    def read(cls, lower: Any, upper: Any, quantiles: Any, relative: Any) -> Self:
        """Check the user's arguments."""
        check_flag("relative", relative)
        has_bounds, has_quantiles = lower is not None or upper is not None, quantiles is not None
        if has_bounds == has_quantiles:
            raise InputError(
                "Give trim either lower and upper, as weights, or quantiles, such as (0, 0.99)."
            )
        if has_bounds:
            _check_bounds(lower, upper, relative)
            return cls((lower, upper), relative=bool(relative))
        if relative:
            raise InputError(
                "relative has no effect on quantiles. Give lower and upper, or drop it."
            )
        return cls(_read_quantiles(quantiles), as_quantiles=True)

    def remarks_if_idle(self, weights: Floats) -> list[str]:
        """A warning for bounds that change nothing: they were probably meant as relative ones."""
        lower, upper = self.bounds[0] or 0, self.bounds[1] or np.inf
        mean = weights.mean()
        if self.as_quantiles or self.relative or abs(mean - 1) < 0.02:
            return []
        if weights.min() < lower or weights.max() > upper:
            return []
        return [
            f"Trimming changed no weight: they run from {weights.min():.4g} to "
            f"{weights.max():.4g}, with a mean of {mean:.4g}. For bounds that are multiples of the "
            "mean weight, set relative=True."
        ]

    def limits(self, weights: Floats, frequencies: Floats) -> tuple[float, float]:
        """The bounds as weights. A missing one is infinite."""
        lower, upper = self.bounds
        if self.as_quantiles:
            shares = np.array([lower or 0, upper or 1])
            lower_quantile, upper_quantile = frequency_quantiles(weights, frequencies, shares)
            return (
                -np.inf if lower is None else lower_quantile,
                np.inf if upper is None else upper_quantile,
            )
        unit = float(np.average(weights, weights=frequencies)) if self.relative else 1.0
        return -np.inf if lower is None else lower * unit, np.inf if upper is None else upper * unit

    def apply(self, base: SelectionFit, samples: Samples) -> "TrimmedFit":
        try:
            return TrimmedFit.solve(self, base, samples.weights)
        except ConvergenceError as failure:  # In the full sample, the user's bounds are at fault.
            raise InputError(str(failure)) from None

    def describe(self) -> Description:
        def shown(bound: float) -> str:
            if self.as_quantiles:
                return f"their {100 * bound:g}% quantile"
            return f"{bound:g} times their mean" if self.relative else f"{bound:g}"

        sides = zip(("at least", "at most"), self.bounds, strict=True)
        limits = enumerated(f"{side} {shown(bound)}" for side, bound in sides if bound is not None)
        if not limits:
            return Description("trimming", "The weights were trimmed, but no bound was set.")
        return Description(
            name="trimming",
            text=(
                f"The weights were then trimmed to {limits}. Those within the limits were all "
                "scaled by one factor, which keeps the sum. Trimming makes estimates steadier, "
                "but can put back some of the bias."
            ),
            assumptions=("Any bias that trimming puts back is small enough to ignore.",),
        )


def _check_bounds(lower: Any, upper: Any, relative: bool) -> None:
    if lower is not None and lower != 0:
        check_number("lower", lower)
    if upper is not None:
        check_number("upper", upper, above=lower or 0)
    if relative and not (lower or 0) < 1 < (upper or np.inf):
        raise InputError(
            "With relative=True the bounds are multiples of the mean weight, so lower must "
            "be below 1 and upper above it, as in trim(0.2, 5, relative=True)."
        )


def _read_quantiles(quantiles: Any) -> tuple[float | None, float | None]:
    """The two levels. Those of 0 and 1 trim nothing, and become None."""
    is_pair = isinstance(quantiles, tuple | list | np.ndarray) and np.shape(quantiles) == (2,)
    if is_pair and all(share is None or isinstance(share, numbers.Real) for share in quantiles):
        low = 0 if quantiles[0] is None else quantiles[0]
        high = 1 if quantiles[1] is None else quantiles[1]
        if 0 <= low < high <= 1:
            return None if low == 0 else low, None if high == 1 else high
    raise InputError(
        "quantiles must be two rising shares between 0 and 1, such as (0.01, 0.99), or "
        f"(0, 0.99) to trim the largest weights alone; not {quantiles!r}."
    )


@dataclass(frozen=True, eq=False)
class TrimmedFit(AdjustedFit):
    """The weights clip(s w0, lower, upper), where w0 are those of `base`."""

    step: Trim
    limits: tuple[float, float]
    stretch: float

    @classmethod
    def solve(cls, step: Trim, base: SelectionFit, row_weights: RowWeights) -> Self:
        limits = step.limits(base.weights, row_weights.nonprob)
        stretch = _stretch_that_keeps_the_total(base.weights, row_weights.nonprob, *limits)
        return cls(base, row_weights, step, limits, stretch)

    def refit(self, replicate: Replicate) -> Self:
        return self.solve(self.step, replicate.refit(self.base), replicate.weights)

    @property
    def label(self) -> str:
        lower, upper = self.limits
        sides = []
        if lower > -np.inf:
            sides.append(f"at least {lower:.4g}")
        if upper < np.inf:
            sides.append(f"at most {upper:.4g}")
        return f"{self.base.label}, trimmed to {' and '.join(sides) or 'no bound'}"

    @cached_property
    def weights(self) -> Floats:
        return np.clip(self.stretch * self.base.weights, *self.limits)

    def weights_for(self, new: NewRows) -> Floats:
        return np.clip(self.stretch * self.base.weights_for(new), *self.limits)

    @property
    def untrimmed_weights(self) -> Floats:
        return self.base.untrimmed_weights

    @property
    def before_trimming(self) -> SelectionFit:
        return self.base

    @cached_property
    def _clipped(self) -> tuple[Mask, Mask]:
        """The rows at the lower limit, and those at the upper one."""
        stretched = self.stretch * self.base.weights
        return stretched < self.limits[0], stretched > self.limits[1]

    def gradient_columns(self, most: int) -> Floats | None:
        if (of_base := self.base.gradient_columns(most - 3)) is None:
            return None
        free = ~np.logical_or(*self._clipped)
        of_step = self.row_weights.nonprob * np.array([free * self.base.weights, *self._clipped])
        return np.hstack([of_step.T, free[:, None] * of_base])

    def influence(self, values: Floats) -> Influence:
        base_weights, frequencies = self.base.weights, self.row_weights.nonprob
        at_lower, at_upper = self._clipped
        free = ~(at_lower | at_upper)

        masses = frequencies * base_weights
        if free.any():
            masses = np.where(free, masses, 0.0)
        free_mean = np.average(values, weights=masses)
        centred = values - free_mean

        # The derivatives of sum f w (y - m): by the w0 of one unit, and by f while w0 is held.
        by_base_weight = np.where(free, self.stretch * centred, 0.0)
        by_frequency = self.weights * centred
        if self.step.as_quantiles or self.step.relative:
            slopes = _quantile_slopes if self.step.as_quantiles else _multiple_of_mean_slopes
            for bound, clipped in zip(self.step.bounds, (at_lower, at_upper), strict=True):
                if bound is None:
                    continue
                by_limit = frequencies @ np.where(clipped, centred, 0.0)
                limit_by_weight, limit_by_frequency = slopes(base_weights, frequencies, bound)
                by_base_weight = by_base_weight + by_limit * limit_by_weight
                by_frequency = by_frequency + by_limit * limit_by_frequency

        # The base's influence has the change of w0. It also counts w0 * value for the row's own
        # frequency, which is right for m sum f w0, but must give way to `by_frequency` in the rest.
        through_base = self.base.influence(by_base_weight + free_mean)
        return through_base + Influence(by_frequency - base_weights * by_base_weight)


def _stretch_that_keeps_the_total(
    weights: Floats, frequencies: Floats, lower: float, upper: float
) -> float:
    """s, found on the log scale. Raises `ConvergenceError` if the bounds allow none."""
    from scipy import optimize

    mean = np.average(weights, weights=frequencies)

    def excess(stretch: float) -> float:
        trimmed = np.clip(stretch * weights, lower, upper)
        return float(np.average(trimmed, weights=frequencies) / mean - 1)

    if abs(excess(1.0)) <= 1e-13:
        return 1.0
    # The bracket grows from below, since stretching negative weights makes the excess fall again.
    log_high = next((log for log in (0, 0.01, 0.1, 1, 21) if excess(np.exp(log)) > 0), None)
    if log_high is None or not excess(1e-9) < 0:
        raise ConvergenceError(
            f"Trimming keeps the weights' total, so their mean of {mean:.4g} must lie "
            f"between the bounds, which are {lower:.4g} and {upper:.4g}. Widen them. They "
            "are weights, not multiples of the mean weight, unless you set relative=True."
        )
    log_stretch = optimize.brentq(lambda log: excess(np.exp(log)), -21, log_high, xtol=1e-15)
    return float(np.exp(log_stretch))


def _multiple_of_mean_slopes(
    weights: Floats, frequencies: Floats, multiple: float
) -> tuple[Floats, Floats]:
    """How a multiple of the mean weight moves with each unit's weight and each row's frequency."""
    count, mean = frequencies.sum(), np.average(weights, weights=frequencies)
    return np.full(len(weights), multiple / count), multiple * (weights - mean) / count


def _quantile_slopes(weights: Floats, frequencies: Floats, share: float) -> tuple[Floats, Floats]:
    """How a quantile of the weights moves with each unit's weight and each row's frequency.

    Both are smoothed over a window of two standard errors of the quantile's rank on each side.
    """
    count = frequencies.sum()
    half_width = 2 * np.sqrt(share * (1 - share) / count)
    shares = np.clip([share - half_width, share, share + half_width], 0, 1)
    low, quantile, high = frequency_quantiles(weights, frequencies, shares)

    # It moves like the mean of the weights in the window, or of the nearest if that has none.
    distances = np.maximum(np.maximum(low - weights, weights - high), 0)
    in_window = np.where(distances == distances.min(), 1.0, 0.0)
    by_weight = in_window / (frequencies @ in_window)

    # A quantile's influence function: (share below - indicator of being below) / density.
    inverse_density = (high - low) / (shares[2] - shares[0])
    is_below = np.where(weights <= quantile, 1.0, 0.0)
    share_below = np.average(is_below, weights=frequencies)
    return by_weight, inverse_density * (share_below - is_below) / count
