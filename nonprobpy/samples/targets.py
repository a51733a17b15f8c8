"""The variables to estimate, and the rows on which each is complete."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonprobpy.design import Design
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.inputs.columns import Numeric
from nonprobpy.inputs.encoding import evaluate_complete
from nonprobpy.inputs.formula import plain_label
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.rows import incomplete_rows
from nonprobpy.inputs.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources, take


@dataclass(frozen=True, eq=False)
class Target:
    """A numeric variable on the non-probability rows of its samples."""

    name: str
    values: Floats
    samples: Samples


def gather_targets(
    sources: Sources, variables: Sequence[Node], covariate_names: Sequence[str], na_action: str
) -> list[Target]:
    """Leave out incomplete rows; targets that are missing in the same rows share their samples."""
    table = sources.table
    rows = _complete(table, sources.rows, covariate_names, na_action, "")
    design = sources.design and _complete_design(sources.design, covariate_names, na_action)
    by_pattern: list[Samples] = []
    targets = []
    for variable in variables:
        name, needed = plain_label(variable), column_names(variable)
        kept = _complete(table, rows, needed, na_action, f" for the target {name}")
        samples = next((known for known in by_pattern if np.array_equal(known.rows, kept)), None)
        if samples is None:
            by_pattern.append(samples := Samples(sources, kept, design))
        columns = {column: take(table.column(column), kept) for column in needed}
        values = evaluate_complete(variable, columns, Context(samples.weights.nonprob))
        if not isinstance(values, Numeric):
            raise InputError(
                f"The target {name} is text ({listing(values.levels[:3])}). Convert it to "
                f"numbers, or estimate a level's share with I({variable} == '{values.levels[0]}')."
            )
        if values.values.ndim > 1:
            raise InputError(f"The target {name} has several columns. Name each on its own.")
        targets.append(Target(name, values.values, samples))
    return targets


def _complete(
    table: Table,
    rows: Ints,
    names: Sequence[str],
    na_action: str,
    purpose: str,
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


def _complete_design(design: Design, names: Sequence[str], na_action: str) -> Design:
    rows = _complete(design._table, design._rows(), names, na_action, "", design._weights)
    return design._within(rows)
