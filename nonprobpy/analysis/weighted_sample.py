"""What an analysis asks of a fit or a design."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nonprobpy.analysis.statistic import Statistic
from nonprobpy.errors import InputError
from nonprobpy.inputs.columns import Column
from nonprobpy.inputs.evaluation import evaluate
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.rows import read_where, rows_where
from nonprobpy.inputs.syntax import Node, column_names
from nonprobpy.intervals import Estimate, SmallSample
from nonprobpy.numerics.arrays import Floats, Ints, kish

MOST_FIGURES = 2_000


@dataclass(frozen=True)
class Inference:
    """A statistic's figures. One that rests on a single row or cluster has no variance."""

    estimates: list[Estimate]
    covariance: Floats
    parts: list[tuple[Floats, float]]
    """Independent sources of the covariance, up to a factor, each with its degrees of freedom."""
    design_df: float | None = None
    """Given by a design, whose tests are then those of R's survey package."""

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


class WeightedRows(ABC):
    """Rows with weights, and the way in which those weights vary from sample to sample."""

    rows: Ints
    """Of the table."""
    frequencies: Floats
    weights: Floats
    """They include the frequencies."""
    description: dict[str, str]
    """The weights and the variance method, by the labels that a summary prints."""

    def infer(self, statistic: Statistic) -> Inference:
        count = len(statistic.values)
        usable = [
            figure
            for figure in np.flatnonzero(np.isfinite(statistic.values)).tolist()
            if statistic.has_variance(figure) or self.varies_within(statistic.rows_of(figure))
        ]
        found = self._inference(statistic, usable) if usable else Inference([], np.eye(0), [])
        if len(usable) == count:
            return found
        estimates = [Estimate(value, np.nan) for value in statistic.values.tolist()]
        for figure, estimate in zip(usable, found.estimates, strict=True):
            estimates[figure] = estimate

        def widened(covariance: Floats) -> Floats:
            of_all = np.full((count, count), np.nan)
            of_all[np.ix_(usable, usable)] = covariance
            return of_all

        parts = [(widened(covariance), df) for covariance, df in found.parts]
        return Inference(estimates, widened(found.covariance), parts, found.design_df)

    def effective_size(self, positions: Ints) -> float:
        """Kish's: (sum w)^2 / sum w^2, over the units of these rows."""
        frequencies = self.frequencies[positions]
        return kish(self.weights[positions] / frequencies, frequencies)

    @abstractmethod
    def varies_within(self, positions: Ints) -> bool:
        """Whether these rows hold enough independent units to measure a variance."""

    @abstractmethod
    def _inference(self, statistic: Statistic, figures: list[int]) -> Inference:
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
        count, codes = len(self.values), np.full(len(self.weighted.rows), len(self.values))
        codes[self.positions] = count - np.arange(count, 0, -1) @ np.array([*self.values.values()])
        return codes


class WeightedSample(ABC):
    """The rows of a fit or a design that meet a condition."""

    def __init__(
        self, table: Table, rows: Ints, frequencies: Floats, alpha: float, where: Any
    ) -> None:
        """`frequencies` are for every row of the table."""
        self.table, self.frequencies = table, frequencies
        self.rows = self.all_rows = rows
        self.alpha, self.where = alpha, where
        if where is not None:
            condition = self.evaluate(read_where(where, table.names))
            self.rows = rows[rows_where(condition, "where", table.copies[rows])]
            if not len(self.rows):
                raise InputError(f"No row of {table.name} meets where={where!r}.")

    def columns(self, names: list[str], rows: Ints) -> dict[str, Column]:
        return {name: self.table.column(name).take(rows) for name in names}

    def evaluate(self, variable: Node) -> Column:
        columns = self.columns(column_names(variable), self.rows)
        return evaluate(variable, columns, Context(self.frequencies[self.rows]))

    def is_unanswered(self, variable: Node) -> bool:
        """Whether none of the rows has it."""
        columns = [self.table.column(name, as_target=True) for name in column_names(variable)]
        return bool(np.any([column.missing()[self.rows] for column in columns], axis=0).all())

    @abstractmethod
    def answers(self, variable: Node) -> Answers: ...
