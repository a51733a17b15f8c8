"""The kinds of confidence interval.

Each is the set of values at which a statistic lies between -t and t, where t is Student's quantile.
With infinite degrees of freedom that is the normal one. So a kind gives its statistic, and that
statistic's inverse, and its interval leaves out just the values whose p-value is below alpha.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import special

from nonprobpy.support import literature
from nonprobpy.support.description import Description

PosteriorShape: TypeAlias = tuple[float, tuple[float, ...]]
"""A share's variance, and its quantiles at `posterior.SCORES`."""


@dataclass(frozen=True)
class ShareRange:
    """The values that an estimate of a 0/1 target can take.

    It is (`observed` + the number of ones among the `unseen` units) / `divisor`.
    """

    unseen: float
    observed: float = 0.0
    divisor: float = 1.0
    counts_units: bool = False
    """Whether `unseen` is a number of units, so that the ones among them are a whole number."""
    posterior: PosteriorShape | None = None
    """That of the model's expected share among them."""


@dataclass(frozen=True)
class Interval(ABC):
    value: float
    df: float

    name: ClassVar[str]

    @abstractmethod
    def statistic(self, null: float) -> float:
        """How far the estimate lies above this value, on the scale of a t distribution."""

    @abstractmethod
    def value_at(self, statistic: float) -> float:
        """The inverse of `statistic`."""

    def quantile(self, alpha: float) -> float:
        if math.isinf(self.df):
            return float(special.ndtri(1 - alpha / 2))
        return float(special.stdtrit(self.df, 1 - alpha / 2))

    def bounds(self, alpha: float) -> tuple[float, float]:
        quantile = self.quantile(alpha)
        return self.value_at(quantile), self.value_at(-quantile)

    def p_value(self, null: float) -> float:
        """Two-sided."""
        with np.errstate(divide="ignore", invalid="ignore"):
            tail = -abs(self.statistic(np.float64(null)))
        return 2 * float(special.ndtr(tail) if np.isinf(self.df) else special.stdtr(self.df, tail))

    @property
    def kind(self) -> str:
        """As the column `interval` names it."""
        return self.name

    @property
    def label(self) -> str:
        if np.isinf(self.df):
            return self.kind
        shown = f"{self.df:.3g}" if self.df < 100 else f"{self.df:,.0f}"
        return f"{self.name}, {shown} {'degree' if shown == '1' else 'degrees'} of freedom"

    def describe(self) -> Description:
        """In plain words, for a report."""
        return Description(f"the {self.name} interval", "")


@dataclass(frozen=True)
class Student(Interval):
    """value -+ t error."""

    error: float

    name = "t"

    def statistic(self, null: float) -> float:
        return (self.value - null) / self.error

    def value_at(self, statistic: float) -> float:
        return self.value - statistic * self.error

    @property
    def kind(self) -> str:
        return "normal" if np.isinf(self.df) else self.name

    def describe(self) -> Description:
        if np.isinf(self.df):
            return Description(
                "the normal one",
                "It is the estimate plus or minus a normal quantile times the standard error.",
            )
        return Description(
            "Student's t",
            "Its degrees of freedom and its variance allow for few rows or clusters, uneven "
            "weights and skewness. So it can be wider than the standard error suggests.",
        )


@dataclass(frozen=True)
class Wilson(Interval):
    """Wilson's (1927) interval for a share r = value / whole, as if from `size` equal rows.

    The statistic at the share s is (r - s) / sqrt(s (1 - s) / size). That has the variance under
    s, so the interval has a width even with no event, and never leaves 0 to 1.
    """

    size: float
    whole: float

    name = "Wilson"

    @property
    def _share(self) -> float:
        """A linear model can put the estimate outside 0 to 1."""
        return min(max(self.value / self.whole, 0.0), 1.0)

    def statistic(self, null: float) -> float:
        share = null / self.whole
        if share == self._share:
            return 0.0
        return float((self._share - share) / np.sqrt(max(share * (1 - share), 0) / self.size))

    def value_at(self, statistic: float) -> float:
        share, pull = self._share, statistic**2 / self.size
        if (share == 0 and statistic > 0) or (share == 1 and statistic < 0):
            return self.whole * share  # Exactly, where the formula leaves a rounding error.
        reach = statistic * math.sqrt((share * (1 - share) + pull / 4) / self.size)
        return self.whole * min(max(float((share + pull / 2 - reach) / (1 + pull)), 0.0), 1.0)

    def describe(self) -> Description:
        return Description(
            "Wilson's",
            "It is the score interval of a simple random sample that is as precise as the "
            "estimate. It "
            "stays within 0% to 100%, and need not be symmetric.",
            (literature.WILSON,),
        )


@dataclass(frozen=True)
class Hall(Interval):
    """Hall's (1992) interval for an estimate with the skewness g.

    The statistic is T + g T^2 / 3 + g^2 T^3 / 27 + g / 6, for T = (value - null) / error. This
    rising function of T has no skewness left, to the first order.
    """

    error: float
    skewness: float

    name = "Hall's skewed t"

    def statistic(self, null: float) -> float:
        t, g = (self.value - null) / self.error, self.skewness
        return t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6

    def value_at(self, statistic: float) -> float:
        # T = (3 / g) (root - 1), written so that it holds at g = 0 too.
        shifted = statistic - self.skewness / 6
        root = float(np.cbrt(1 + self.skewness * shifted))
        return self.value - self.error * 3 * shifted / (root**2 + root + 1)

    def describe(self) -> Description:
        return Description(
            "Hall's",
            "It is a t interval that is corrected for the estimate's skewness, and so is longer "
            "on one "
            "side.",
            (literature.HALL,),
        )


@dataclass(frozen=True)
class Logit(Interval):
    """Symmetric on the logit scale of the share of ones among the units that were not observed."""

    error: float
    possible: ShareRange

    name = "logit"

    def _share_of_unseen(self, value: float) -> float:
        return (value * self.possible.divisor - self.possible.observed) / self.possible.unseen

    @property
    def is_defined(self) -> bool:
        has_unseen = self.possible.unseen > 0
        return self.error > 0 and has_unseen and 0 < self._share_of_unseen(self.value) < 1

    @property
    def _logit_and_its_error(self) -> tuple[float, float]:
        share = self._share_of_unseen(self.value)
        error = self.error * self.possible.divisor / self.possible.unseen
        return float(special.logit(share)), error / (share * (1 - share))

    def statistic(self, null: float) -> float:
        logit, error = self._logit_and_its_error
        return float(logit - special.logit(np.clip(self._share_of_unseen(null), 0, 1))) / error

    def _share_at(self, statistic: float) -> float:
        logit, error = self._logit_and_its_error
        return float(special.expit(logit - statistic * error))

    def value_at(self, statistic: float) -> float:
        possible = self.possible
        ones = possible.unseen * self._share_at(statistic)
        if possible.counts_units:
            # Among a few units, a bound of 2.1 would shut out a count of 2, and one of 0.1 zero.
            expected = possible.unseen * self._share_of_unseen(self.value)
            if statistic > 0:
                ones = min(round(ones), expected)
            else:
                ones = min(max(round(ones), expected), possible.unseen)
        return (possible.observed + ones) / possible.divisor

    def describe(self) -> Description:
        return Description(
            "a logit interval",
            "It is symmetric on the logit scale, and so stays within the shares that are possible.",
        )
