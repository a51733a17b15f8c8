"""Figures that are functions of the rows' weights, such as a regression's coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import ConvergenceError
from nonprobpy.intervals import Estimates
from nonprobpy.numerics.arrays import Floats, Ints, kish
from nonprobpy.support.failures import report_failures


class Statistic(ABC):
    """A vector of figures. Linearisation asks for their derivatives, and replicates for `at`."""

    values: Floats
    """Under the full sample's weights."""
    labels: list[str]
    """What a warning calls each figure."""
    rows: Ints
    """The positions, among the weighted rows, of those that any figure rests on."""
    coefficients = 1
    """How many are fitted to the rows of each figure. A mean is one."""
    projection: Projection | None = None
    """The columns that absorb some of the rows' noise, if there is more than a mean."""

    @abstractmethod
    def at(self, weights: Floats) -> Floats:
        """The figures under other weights. Raises `ConvergenceError` if they do not exist."""

    @abstractmethod
    def by_weight(self, figure: int) -> Floats:
        """The derivative of one figure by each row's weight, in the full sample."""

    def rows_of(self, figure: int) -> Ints:
        return self.rows

    def has_variance(self, figure: int) -> bool:
        """Whether its rows are already known to hold enough independent units."""
        return False

    def is_share(self, figure: int) -> bool:
        return False


def replicated(statistic: Statistic, figures: list[int], weights: Iterable[Floats]) -> Floats:
    """A row for each replicate, with missing values where it failed. The user is told of those."""
    rows: list[Floats] = []
    reasons: list[str | None] = []
    for of_replicate in weights:
        try:
            rows.append(statistic.at(of_replicate)[figures])
            reasons.append(None if np.isfinite(rows[-1]).all() else "A group had no row left.")
        except ConvergenceError as failure:
            rows.append(np.full(len(figures), np.nan))
            reasons.append(str(failure))
    report_failures(reasons, np.isfinite(rows).sum(axis=0).max(), "replicates")
    return np.array(rows)


class WeightedRows(ABC):
    """Rows with weights, and the way in which those weights vary from sample to sample."""

    rows: Ints
    """Of the table."""
    frequencies: Floats
    weights: Floats
    """They include the frequencies."""
    description: dict[str, str]
    """The weights and the variance method, by the labels that a summary prints."""

    def infer(self, statistic: Statistic) -> Estimates:
        usable = [
            figure
            for figure in np.flatnonzero(np.isfinite(statistic.values)).tolist()
            if statistic.has_variance(figure) or self.varies_within(statistic.rows_of(figure))
        ]
        found = self._estimates(statistic, usable) if usable else None
        return Estimates.placed(found, usable, len(statistic.values), statistic.values.item)

    def effective_size(self, positions: Ints) -> float:
        """Kish's: (sum w)^2 / sum w^2, over the units of these rows."""
        frequencies = self.frequencies[positions]
        return kish(self.weights[positions] / frequencies, frequencies)

    @abstractmethod
    def varies_within(self, positions: Ints) -> bool:
        """Whether these rows hold enough independent units to measure a variance."""

    @abstractmethod
    def _estimates(self, statistic: Statistic, figures: list[int]) -> Estimates:
        """For these figures alone."""


@dataclass(frozen=True)
class Answers:
    """One variable, with the weights under which it is analysed."""

    weighted: WeightedRows
    positions: Ints
    """Among the weighted rows, those that were asked and answered."""
    values: dict[str | None, Floats]
    """On those rows: an indicator for each level, or the numbers under the key None."""
    is_refitted: bool = False
    """Whether the weights were fitted again without the rows that lack it."""

    @property
    def rows(self) -> Ints:
        """Of the table."""
        return self.weighted.rows[self.positions]

    @cached_property
    def codes(self) -> Ints | None:
        """For every weighted row, which of the `values` is one; if none is, their number.

        None unless all values are zeros and ones.
        """
        if (numbers := self.values.get(None)) is not None and not np.isin(numbers, (0, 1)).all():
            return None
        codes = np.full(len(self.weighted.rows), len(self.values))
        for code, indicator in enumerate(self.values.values()):
            codes[self.positions[indicator == 1]] = code
        return codes
