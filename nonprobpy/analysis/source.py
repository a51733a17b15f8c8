"""What an analysis may ask of a fit or a design.

    source = FitSource(record, where)  or  DesignSource(design, where)      the condition
    targets = source.targets(variable)                                      a number, or each answer
    cells = source.in_groups(targets, source.groups(variables))             each in each subgroup
    found = source.estimates(cells, labels, jointly=True)                   with their covariance

A condition or a group only chooses the rows that a sum runs over. It never changes a weight.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from nonprobpy.analysis.groups import Rows, Subgroups, read_subgroups, rows_meeting
from nonprobpy.analysis.weighted_rows import Answers
from nonprobpy.errors import InputError
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.rows import read_where
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.intervals import Estimate, Estimates
from nonprobpy.numerics.arrays import Floats, Ints, Mask
from nonprobpy.support.arguments import check_number

MOST_COVARIED = 2_000
"""The most estimates whose covariance an analysis may ask for."""


class Cell(ABC):
    """The mean or total of one number or answer, in the whole population or in one subgroup."""

    variable: Node
    level: str | None
    """The answer whose share this is. None for a number."""
    answers: Floats
    """The sample's values."""

    @property
    def name(self) -> str:
        return plain_label(self.variable) + ("" if self.level is None else f"[{self.level}]")

    @abstractmethod
    def value(self) -> float: ...

    @property
    @abstractmethod
    def units(self) -> float:
        """How many of the sample answered in this cell."""

    @property
    @abstractmethod
    def effective_size(self) -> float:
        """Kish's, of those units."""

    @property
    @abstractmethod
    def skipped(self) -> Ints:
        """The table's rows in the subgroup that did not answer, and that it does not describe."""

    @property
    @abstractmethod
    def has_rows(self) -> bool:
        """Whether there is anything to estimate from."""

    @property
    @abstractmethod
    def is_measurable(self) -> bool:
        """Whether it has enough independent units for a standard error."""

    @abstractmethod
    def as_total(self) -> Self: ...

    @abstractmethod
    def weights_on_answers(self) -> Floats:
        """The weight of each of the `answers` in the estimated distribution."""

    @abstractmethod
    def share_where(self, condition: Mask) -> Self:
        """The cell of the share whose `answers` meet a condition."""


C = TypeVar("C", bound=Cell)


@dataclass(frozen=True)
class TableFigures:
    """One question in the groups of one variable."""

    levels: list[str | None]
    labels: list[str]
    found: Estimates
    """The means, answer by answer; and with several groups, then each group's share of them all."""
    units: Sequence[float]
    effective_sizes: Sequence[float]
    spreads: Sequence[float]
    """The variance of each answer's values in the sample."""
    is_share: bool
    is_refitted: bool = False


class Source(ABC, Generic[C]):
    """A fit or a design, within a condition."""

    is_modelled = False
    """Whether its estimates come from an outcome model."""
    target_names: Sequence[str] = ()
    """What a fit calls its own targets."""

    def __init__(
        self, sample: Rows, reference: Rows | None, where: Any, level: Any, usual_alpha: float
    ) -> None:
        if level is not None:
            check_number("level", level, below=1)
        self.alpha = usual_alpha if level is None else round(1 - level, 15)
        self.table, self.where, self.all_rows = sample.table, where, sample
        self.names = self.table.names.including(reference.table.names if reference else [])
        self.condition = None if where is None else read_where(where, self.names)
        self.sample: Rows | None = sample
        """The rows that meet the condition. None if only a fit's reference has its columns."""
        self._reference = reference
        if self.condition is not None:
            self._check_can_divide_by(column_names(self.condition), "where")
            self.sample, self._reference = rows_meeting(self.condition, sample, reference)

    # What is asked

    def default_targets(self) -> list[C]:
        raise InputError("Name the columns to estimate, as in design.estimate('~ age + sex').")

    @abstractmethod
    def targets(self, variable: Node) -> list[C]:
        """One for a number, and one for each level of a factor."""

    def groups(self, variables: Sequence[Node], *, sampled_only: bool = False) -> Subgroups:
        """Those that occur in either sample; or `sampled_only`, in those that are summed over."""
        if variables:
            self._check_can_divide_by(column_names(*variables), "by")
        reference = self._reference
        if sampled_only and reference is not None and not reference.is_summed:
            reference = None
        return read_subgroups(variables, self.sample, reference)

    @abstractmethod
    def in_groups(self, targets: Sequence[C], groups: Subgroups) -> list[C]:
        """Target by target, and within each, subgroup by subgroup."""

    def check_possible(self, stat: str, targets: Sequence[C]) -> None:
        """Refuse a "total", "ratio", "quantile" or "contrast" that the method cannot give."""

    def _check_can_divide_by(self, columns: list[str], argument: str) -> None:
        """Refuse columns that cannot define a subgroup."""

    def is_unanswered(self, variable: Node) -> bool:
        """Whether no row that meets the condition has it, so that there is no estimate."""
        if self.is_modelled or self.sample is None:
            return False
        columns = [self.table.column(name, as_target=True) for name in column_names(variable)]
        return bool(np.any([each.missing()[self.sample.rows] for each in columns], axis=0).all())

    # The answers

    def estimates(
        self, cells: Sequence[C], labels: Sequence[str] = (), *, jointly: bool
    ) -> Estimates:
        """With their covariance if `jointly`. Given `labels`, the method adds its warnings."""
        usable = [at for at, cell in enumerate(cells) if cell.has_rows and cell.is_measurable]
        found = self._estimates([cells[at] for at in usable], jointly) if usable else None
        found = Estimates.placed(
            found,
            usable,
            len(cells),
            lambda at: cells[at].value() if cells[at].has_rows else np.nan,
        )
        if labels:
            self._caution(cells, labels, found.estimates)
        return found

    @abstractmethod
    def _estimates(self, cells: Sequence[C], jointly: bool) -> Estimates:
        """Of cells that are all measurable."""

    def _caution(
        self, cells: Sequence[C], labels: Sequence[str], estimates: Sequence[Estimate]
    ) -> None:
        """The method's own warnings."""

    @abstractmethod
    def combined(
        self, value: float, slopes: Mapping[int, float], cells: Sequence[C], found: Estimates
    ) -> Estimate:
        """A function of some cells, from its value and its slope by each."""

    def ratio(self, top: int, bottom: int, cells: Sequence[C], found: Estimates) -> Estimate:
        """R = Y / X, which varies as (Y - R X) / X does."""
        y, x = found.values[top].item(), found.values[bottom].item()
        return self.combined(y / x, {top: 1 / x, bottom: -y / x**2}, cells, found)

    def tables(self, variable: Node, headings: Sequence[Subgroups]) -> Iterator[TableFigures]:
        """A question under each heading of a banner."""
        targets = self.targets(variable)
        levels, spreads = [e.level for e in targets], [float(np.var(e.answers)) for e in targets]
        is_share = bool(np.isin(targets[0].answers, (0, 1)).all())
        for groups in headings:
            groups.check_table_size(plain_label(variable), len(targets), MOST_COVARIED)
            cells, count = self.in_groups(targets, groups), len(groups.keys)
            shares = self._group_shares(cells[:count]) if count > 1 else []
            labels = groups.labels([each.name for each in targets] + ["the share"] * bool(shares))
            found = self.estimates([*cells, *shares], labels, jointly=True)
            units = [cell.units for cell in cells[:count]]
            sizes = [cell.effective_size for cell in cells[:count]]
            yield TableFigures(levels, labels, found, units, sizes, spreads, is_share)

    @abstractmethod
    def _group_shares(self, cells: Sequence[C]) -> list[C]:
        """For one target's cells: how the population is divided among their subgroups."""

    @abstractmethod
    def answers(self, variable: Node) -> Answers:
        """A variable with the weights of its rows, for a regression."""
