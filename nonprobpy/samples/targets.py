"""The variables to estimate, and the rows on which each is complete."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nonprobpy.design import Reference
from nonprobpy.errors import InputError
from nonprobpy.formulas.answers import read_answers, warn_of_doubtful_answers
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.summed import TAKE_A_SAMPLE
from nonprobpy.formulas.syntax import Name, Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.incomplete import Incomplete, usable_rows
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources, take


@dataclass(frozen=True, eq=False)
class Target:
    """A numeric variable, or one level of a categorical one, on the rows of its samples."""

    variable: Node
    values: Floats
    samples: Samples
    level: str | None = None
    domain: Ints | None = None
    """The positions of the rows that answered, if the estimate describes them alone."""

    @property
    def name(self) -> str:
        return plain_label(self.variable) + ("" if self.level is None else f"[{self.level}]")

    @property
    def naive_mean(self) -> float:
        """The mean of the answers, without weights."""
        rows = slice(None) if self.domain is None else self.domain
        return float(np.average(self.values[rows], weights=self.samples.weights.nonprob[rows]))

    @property
    def answered(self) -> int:
        """The number of the user's rows that have it."""
        rows = self.samples.rows
        return self.samples.sources.table.count(rows if self.domain is None else rows[self.domain])

    @cached_property
    def is_binary(self) -> bool:
        """Whether its mean is a share."""
        return bool(((self.values == 0) | (self.values == 1)).all())

    @property
    def _extremes_of_cells(self) -> Floats | None:
        """If the values are made up, and keep only a lazy frame's means and covariances."""
        name = self.variable.name if isinstance(self.variable, Name) else None
        return self.samples.sources.table.averaged.get(name or "")

    @property
    def true_range(self) -> Floats:
        """Values with the least and the greatest of the user's."""
        extremes = self._extremes_of_cells
        return self.values if extremes is None else extremes[self.samples.rows]

    @property
    def has_true_values(self) -> bool:
        return self._extremes_of_cells is None

    def require_true_values(self, what: str) -> None:
        if not self.has_true_values:
            raise InputError(
                f"{what} needs the single values of {self.name}, and a fit of a lazy frame holds "
                f"only their sums. Band it on the engine, and use the bands. {TAKE_A_SAMPLE}"
            )

    def answers_to(self, name: object) -> bool:
        """A level answers to its variable's name too."""
        return name in (self.name, plain_label(self.variable))


@dataclass(frozen=True, eq=False)
class TargetReader:
    """The rows with complete covariates. Targets missing in the same rows share their samples."""

    sources: Sources
    na_action: str
    rows: Ints
    design: Reference | None
    _by_pattern: list[Samples] = field(default_factory=list)

    @classmethod
    def of(cls, sources: Sources, na_action: str) -> "TargetReader":
        return cls(sources, na_action, sources.rows, sources.design)

    def needing(self, in_sample: Sequence[str], in_reference: Sequence[str]) -> "TargetReader":
        """The reader for the rows of either sample that have these columns complete."""
        rows = usable_rows(self.sources.table, self.rows, in_sample, self.na_action)
        design = self.design
        if design is not None:
            before = design.rows
            kept = usable_rows(design.table, before, in_reference, self.na_action, design.weights)
            design = design if len(kept) == len(before) else design.within(kept)
        if len(rows) == len(self.rows) and design is self.design:
            return self
        return TargetReader(self.sources, self.na_action, rows, design)

    def samples_on(self, rows: Ints) -> Samples:
        for samples in self._by_pattern:
            if np.array_equal(samples.rows, rows):
                return samples
        self._by_pattern.append(Samples(self.sources, rows, self.design))
        return self._by_pattern[-1]

    def all_rows(self) -> Samples:
        return self.samples_on(self.rows)

    def unanswered(self, variable: Node) -> Incomplete | None:
        """The rows in which a target is missing, if there are any."""
        return Incomplete.find(self.sources.table, self.rows, column_names(variable))

    def targets(
        self,
        variable: Node,
        as_levels: bool = False,
        *,
        on_all_rows: bool = False,
        asked: Ints | None = None,
    ) -> list[Target]:
        """The variable, or an indicator for each level, on the rows that answered it.

        `on_all_rows`, the others keep their place, and those that answered are the domain. If only
        some rows of the table are `asked`, the domain is narrowed to them, and the rows stay.
        """
        table, unanswered = self.sources.table, self.unanswered(variable)
        answered = unanswered.other_rows() if unanswered else self.rows
        samples = self.samples_on(self.rows if on_all_rows else answered)
        among = slice(None) if asked is None else np.flatnonzero(np.isin(answered, asked))
        if not len(read := answered[among]):
            raise InputError(f"No row that meets where= answered {plain_label(variable)!r}.")
        warn_of_doubtful_answers(variable, table, self.rows, self.rows if asked is None else asked)
        is_plain = isinstance(variable, Name) and not as_levels
        columns = {
            name: take(table.column(name, is_plain), answered) for name in column_names(variable)
        }
        frequencies = self.sources.frequencies[answered]
        answers = read_answers(variable, columns, frequencies, as_levels, among)
        if len(read) == len(samples.rows):
            return [Target(variable, values, samples, level) for level, values in answers.items()]
        domain, targets = np.searchsorted(samples.rows, read), []
        for level, values in answers.items():
            # The others get a real answer, so that they add nothing to the target's range.
            everywhere = np.full(len(samples.rows), values[0])
            everywhere[domain] = values
            targets.append(Target(variable, everywhere, samples, level, domain))
        return targets
