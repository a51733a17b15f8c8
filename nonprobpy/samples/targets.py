"""The variables to estimate, and the rows on which each is complete."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nonprobpy.design import Design
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.inputs.columns import Numeric, as_factor
from nonprobpy.inputs.encoding import evaluate_complete
from nonprobpy.inputs.formula import plain_label
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.levels import check_spellings
from nonprobpy.inputs.rows import incomplete_rows
from nonprobpy.inputs.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources, take

MAX_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Target:
    """A numeric variable, or one level of a categorical one, on the rows of its samples."""

    variable: Node
    values: Floats
    samples: Samples
    level: str | None = None

    @property
    def name(self) -> str:
        return plain_label(self.variable) + ("" if self.level is None else f"[{self.level}]")

    def answers_to(self, name: object) -> bool:
        """A level answers to its variable's name too."""
        return name in (self.name, plain_label(self.variable))


@dataclass(frozen=True, eq=False)
class TargetReader:
    """The rows with complete covariates. Targets missing in the same rows share their samples."""

    sources: Sources
    na_action: str
    rows: Ints
    design: Design | None
    _by_pattern: list[Samples] = field(default_factory=list)

    @classmethod
    def of(cls, sources: Sources, na_action: str) -> "TargetReader":
        return cls(sources, na_action, sources.rows, sources.design)

    def needing(self, own: Sequence[str], reference: Sequence[str]) -> "TargetReader":
        """The reader for the rows of either sample that have these columns complete."""
        rows, design = _complete(self.sources.table, self.rows, own, self.na_action), self.design
        if design is not None:
            before = design._rows()
            kept = _complete(design._table, before, reference, self.na_action, "", design._weights)
            design = design if len(kept) == len(before) else design._within(kept)
        if len(rows) == len(self.rows) and design is self.design:
            return self
        return TargetReader(self.sources, self.na_action, rows, design)

    def targets(self, variable: Node, as_levels: bool = False) -> list[Target]:
        """The variable, or an indicator for each of its levels if it is text or `as_levels`."""
        table, name, needed = self.sources.table, plain_label(variable), column_names(variable)
        kept = _complete(table, self.rows, needed, self.na_action, f" for the target {name}")
        samples = next((own for own in self._by_pattern if np.array_equal(own.rows, kept)), None)
        if samples is None:
            self._by_pattern.append(samples := Samples(self.sources, kept, self.design))
        columns = {column: take(table.column(column), kept) for column in needed}
        values = evaluate_complete(variable, columns, Context(samples.weights.nonprob))
        if isinstance(values, Numeric) and values.values.ndim > 1:
            raise InputError(f"The target {name} has several columns. Name each on its own.")
        if isinstance(values, Numeric) and not as_levels:
            return [Target(variable, values.values, samples)]
        factor = as_factor(values)
        if (count := factor.used().sum()) > MAX_LEVELS:
            raise InputError(
                f"The target {name} has {count:,} levels ({listing(factor.levels[:3])}, ...), but "
                f"shares are given for at most {MAX_LEVELS}. Convert it if it is numbers stored "
                "as text, or merge its levels."
            )
        check_spellings(variable, factor := factor.tidy())
        return [
            Target(variable, 1.0 * (factor.codes == code), samples, level)
            for code, level in enumerate(factor.levels)
        ]


def _complete(
    table: Table,
    rows: Ints,
    names: Sequence[str],
    na_action: str,
    purpose: str = "",
    design_weights: Floats | None = None,
) -> Ints:
    among = np.zeros(len(table), dtype=bool)
    among[rows] = True
    incomplete = np.zeros(len(table), dtype=bool)
    counts = []
    for name in names:  # One at a time, to hold no second copy of a wide table.
        missing, count = incomplete_rows({name: table.column(name)}, among)
        incomplete |= missing
        counts += [count] if count else []
    if not counts:
        return rows
    found = f"{counted(incomplete.sum(), 'row')} of {table.name}"
    detail = ", ".join(counts)
    if na_action == "fail":
        raise InputError(
            f"There are missing values in {found} ({detail}). Fill them, or set "
            "na_action='omit' to leave those rows out."
        )
    if incomplete.sum() == len(rows):
        raise InputError(f"No row of {table.name} is complete ({detail}). Drop the empty columns.")
    message = f"Left out {found}{purpose}, because of missing values ({detail})."
    if design_weights is not None:
        share = design_weights[incomplete].sum() / design_weights[rows].sum()
        message += f" They hold {share:.1%} of the weight; the estimates describe the rest."
    warn(message)
    return rows[~incomplete[rows]]
