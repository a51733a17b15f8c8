"""Several estimates: with their covariance, and as the rows of a table."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError
from nonprobpy.intervals.estimate import Estimate, SmallSample
from nonprobpy.intervals.kinds import Interval
from nonprobpy.numerics.arrays import Floats

FIGURES = ["estimate", "SE", "lower_bound", "upper_bound"]
ABOUT_INTERVAL = ["interval", "df"]


@dataclass(frozen=True)
class Estimates:
    """Some estimates of one fit or design. One from a single row or cluster has no variance."""

    estimates: list[Estimate]
    covariance: Floats = field(default_factory=lambda: np.eye(0))
    """Empty unless it was asked for."""
    parts: Sequence[tuple[Floats, float]] = ()
    """Independent sources of the covariance, up to a factor, each with its degrees of freedom."""
    design_df: float | None = None
    """Given by a design, whose tests are then those of R's survey package."""

    @classmethod
    def placed(
        cls, found: Self | None, places: list[int], count: int, value_at: Callable[[int], float]
    ) -> Self:
        """`found` at these places among `count` estimates. The others have only their values."""
        if found is not None and len(places) == count:
            return found
        by_place = dict(zip(places, found.estimates if found else [], strict=True))
        estimates = [by_place.get(at) or Estimate(value_at(at), np.nan) for at in range(count)]
        if found is not None and not found.covariance.size:
            return cls(estimates)

        def widened(covariance: Floats) -> Floats:
            of_all = np.full((count, count), np.nan)
            of_all[np.ix_(places, places)] = covariance
            return of_all

        found = found or cls([])
        parts = [(widened(covariance), df) for covariance, df in found.parts]
        return cls(estimates, widened(found.covariance), parts, found.design_df)

    def covariance_among(self, places: Sequence[int]) -> Floats:
        """Refuses estimates whose own variances are known, but not how they vary together."""
        block = self.covariance[np.ix_(places, places)]
        known = np.isfinite(np.diag(block))
        if np.isnan(block[np.ix_(known, known)]).any():
            raise InputError(
                "This fit does not say how these estimates vary together. Each target has a "
                "multilevel model of its own: make them answers of one target, or use weights. "
                "After a pseudo-population bootstrap, use "
                "missing_target='domain' or boot_type='gamma'."
            )
        return block

    def variance_of_sum(self, slopes: Mapping[int, float]) -> float:
        """c'Vc, for the slope c by each of some estimates."""
        c = np.array(list(slopes.values()))
        return float(c @ self.covariance_among(list(slopes)) @ c)

    @cached_property
    def values(self) -> Floats:
        return np.array([estimate.value for estimate in self.estimates])

    @cached_property
    def covariance_for_tests(self) -> Floats:
        """With the allowance for leverage that the intervals have."""
        stretches = np.array([_stretch(estimate) for estimate in self.estimates])
        return self.covariance * np.outer(stretches, stretches)

    @cached_property
    def dfs(self) -> Floats:
        samples = [estimate.small_sample for estimate in self.estimates]
        return np.array([_df(sample) for sample in samples])


def _stretch(estimate: Estimate) -> float:
    sample = estimate.small_sample
    if estimate.rule == "normal" or sample is None or not estimate.error > 0:
        return 1.0
    return math.sqrt(sample.variance) / estimate.error


def _df(sample: SmallSample | None) -> float:
    if sample is None:
        return np.nan
    return float(sample.df if sample.whole is None else sample.share_df)


def as_columns(
    estimates: Sequence[Estimate], alpha: float, with_tests: bool = False
) -> dict[str, Any]:
    """`FIGURES`, any test against zero, and then which interval each row has."""
    intervals = [each.interval(alpha) for each in estimates]
    rows = [(e.value, e.error, *i.bounds(alpha)) for e, i in zip(estimates, intervals, strict=True)]
    table: dict[str, Any] = dict(zip(FIGURES, np.reshape(rows, (-1, 4)).T, strict=True))
    if with_tests:
        table["p_value"] = [_p_value(*e, alpha) for e in zip(estimates, intervals, strict=True)]
    known = [None if np.isnan(e.error) else i for e, i in zip(estimates, intervals, strict=True)]
    table["interval"] = [each and each.kind for each in known]
    table["df"] = np.array([each.df if each else np.nan for each in known], dtype=float)
    return table


def beside(names: Mapping[str, Any], figures: Mapping[str, Any]) -> pd.DataFrame:
    """A variable of by= that is called `interval` or `df` keeps its name."""
    free = {f"{name}_of_estimate" if name in names else name: e for name, e in figures.items()}
    return pd.DataFrame({**names, **free})


def _p_value(estimate: Estimate, interval: Interval, alpha: float) -> float:
    """None for a figure without sampling error, as when margins fix it: rounding would decide."""
    lower, upper = interval.bounds(alpha)
    sample = estimate.small_sample
    # No variance, and yet an interval. A bootstrap leaves a fixed share an error of up to 1e-8.
    has_no_event = estimate.is_share and upper - lower > 1e-9 + 100 * estimate.error
    if not upper > lower or (sample and sample.is_exact and not has_no_event):
        return np.nan
    return interval.p_value(0.0)
