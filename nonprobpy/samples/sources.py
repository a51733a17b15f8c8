"""The arguments of one call, and the data and reference that they give."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nonprobpy.design import Design, Reference
from nonprobpy.formulas.columns import Column, stack
from nonprobpy.formulas.frames import Table
from nonprobpy.margins import Totals
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.surveys import Surveys

NONPROB = "the non-probability sample"


@dataclass(frozen=True, kw_only=True)
class Request:
    """`nonprob` documents each field. Data are as pandas frames, and files have been read."""

    data: Any
    selection: Any
    outcome: str | None
    target: Any
    designs: list[Design]
    pop_totals: Any
    pop_means: Any
    pop_size: float | None
    method_selection: Any
    method_outcome: Any
    family_outcome: Any
    subset: str | None
    case_weights: Any
    base_weights: Any
    clusters: Any
    na_action: str
    missing_target: str | None
    control_selection: Any
    control_outcome: Any
    control_inference: Any
    start_selection: Any
    start_outcome: Any
    functions: Any
    se: bool
    seed: int | None
    verbose: bool | None

    @property
    def margins(self) -> dict[str, Any]:
        """Those of `pop_totals` and `pop_means` that were given."""
        both = {"pop_totals": self.pop_totals, "pop_means": self.pop_means}
        return {name: figures for name, figures in both.items() if figures is not None}


@dataclass(frozen=True, eq=False)
class Sources:
    """The non-probability rows inside the subset, and a design or totals for the same people."""

    table: Table
    frequencies: Floats  # For every row of the table.
    rows: Ints
    design: Reference | None
    totals: Totals | None
    pop_size: float | None
    size_unknown: bool = False
    """Whether the reference gives only shares. The population then counts as infinite."""
    clusters: Ints | None = None
    """For every row of the table, if the rows did not join independently."""
    base_weights: Floats | None = None
    """For every row of the table, as they were given."""
    surveys: Surveys | None = None
    """With several sources, their designs. They then count as `totals`, and `design` is None."""
    na_action: str = "omit"
    for_weighting: bool = True

    @property
    def keeps_incomplete(self) -> bool:
        return self.na_action == "keep"

    @property
    def counts_unreferenced_as_missing(self) -> bool:
        """An outcome model alone can use a level that the reference lacks."""
        return self.keeps_incomplete and self.for_weighting

    @property
    def kind(self) -> str:
        if self.surveys:
            return "several sources"
        return "population totals" if self.design is None else self.design.kind

    @property
    def frequencies_inside(self) -> Floats:
        """For every row of the table, with zero outside the subset."""
        inside = np.zeros(len(self.table))
        inside[self.rows] = self.frequencies[self.rows]
        return inside

    def with_totals(self, totals: Totals) -> "Sources":
        """With these totals as the only reference."""
        size = totals.size
        return replace(
            self, design=None, surveys=None, totals=totals, pop_size=size, size_unknown=size is None
        )


def take(column: Column, rows: Ints) -> Column:
    """Sorted, distinct `rows` of a column, without a copy when they are all of them."""
    return column if len(rows) == len(column) else column.take(rows)


def stacked_columns(
    names: Iterable[str], table: Table, rows: Ints, design: Reference
) -> dict[str, Column]:
    """Columns with the non-probability rows first and the design's rows after them."""
    reference, reference_rows = design.table, design.rows
    return {
        name: stack(
            name,
            take(table.column(name), rows),
            take(reference.column(name), reference_rows),
            (table.name, reference.name),
        )
        for name in names
    }
