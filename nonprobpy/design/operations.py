"""Every call that makes or changes a design, under the name by which a recipe stores it.

A `Design` runs these when the user calls them, and again when it has been loaded from a file.
Stored designs depend on the names and arguments here, so they must stay.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design import calibrated, census_table, reading_stages, supplied, taylor
from nonprobpy.design.reference import REFERENCE, Reference
from nonprobpy.design.replicate_design import ReplicatedReference
from nonprobpy.design.replicates import REPLICATE_TYPES, StoredReplicates
from nonprobpy.design.stages import Stage
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.columns import read_column
from nonprobpy.formulas.formula import parse_condition
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.rows import aligned, evaluate_on, rows_where
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.support.arguments import check_choice, check_count, check_flag, check_number
from nonprobpy.support.recipes import Recipe

DEFAULT_REPLICATES = 500


def _subset(reference: Reference, condition: Any) -> Reference:
    if isinstance(condition, str):
        column = evaluate_on(parse_condition(condition), reference.table).take(reference.domain)
    else:
        index = reference.table.frame.index[reference.domain]
        column = read_column(aligned(condition, index, "the condition"), REFERENCE)
    inside = reference.within(reference.domain[rows_where(column, "The condition")])
    if not len(inside.rows):
        raise InputError("No row of the design with a positive weight meets the condition.")
    return inside


def _scaled_to(reference: Reference, pop_size: float) -> Reference:
    check_number("pop_size", pop_size)
    return reference.scaled_to(pop_size)


def _as_replicate(
    reference: Reference, type: str, replicates: int, mse: bool, seed: int, rho: float | None
) -> Reference:
    check_choice("type", type, REPLICATE_TYPES)
    check_count("replicates", replicates, least=2)
    check_flag("mse", mse)
    if rho is not None:
        check_number("rho", rho, below=1)
        if type != "Fay":
            raise InputError("rho has no effect unless type='Fay'. Drop it.")
    made = reference.make_replicates(type, replicates, seed, rho or 0.5)
    if replicates not in (DEFAULT_REPLICATES, len(made)):
        warn(f"The clusters set the number of {type} replicates: {len(made):,}, not {replicates}.")
    return ReplicatedReference(reference, made, mse)


# No public call stands behind the rest. They hold as arrays what has no call of its own: the
# replicates of `fit.as_design`, the matrices of `method_glm`, and designs that 0.1.0 pickled.


def _from_replicates(
    data: pd.DataFrame,
    name: str,
    weights: Floats,
    type: str,
    factors: Floats,
    scales: Floats,
    mse: bool,
) -> Reference:
    replicates = StoredReplicates(type, factors, scales)
    return supplied.SuppliedReference(Table(data, name), weights, replicates, mse)


def _from_stages(
    data: pd.DataFrame, weights: Floats, stages: list[dict[str, Any]], lonely_psu: str
) -> Reference:
    table = Table(data, REFERENCE)
    return taylor.TaylorReference(table, weights, [Stage(**stage) for stage in stages], lonely_psu)


def _with_replicates(
    reference: Reference, type: str, factors: Floats, scales: Floats, mse: bool
) -> Reference:
    return ReplicatedReference(reference, StoredReplicates(type, factors, scales), mse)


def _with_rows(reference: Reference, rows: Ints, weights: Floats) -> Reference:
    return reference.within(np.asarray(rows)).reweighted(weights)


def _with_columns(reference: Reference, columns: pd.DataFrame) -> Reference:
    """`columns` has the rows inside the subset."""
    every_row = columns.set_axis(reference.domain).reindex(range(len(reference.table)))
    return _with_table(reference, every_row.set_axis(reference.table.frame.index))


def _with_table(reference: Reference, data: pd.DataFrame) -> Reference:
    return reference.on_table(Table(data, reference.table.name))


ORIGINS: dict[str, Callable[..., Reference]] = {
    "svydesign": reading_stages.from_strata_and_clusters,
    "svrepdesign": supplied.from_replicate_weights,
    "census": census_table.from_counts,
    "from_replicates": _from_replicates,
    "from_stages": _from_stages,
}
STEPS: dict[str, Callable[..., Reference]] = {
    "subset": _subset,
    "scaled_to": _scaled_to,
    "calibrate": calibrated.calibrate,
    "as_replicate": _as_replicate,
    "with_replicates": _with_replicates,
    "with_rows": _with_rows,
    "with_columns": _with_columns,
    "with_table": _with_table,
}


def follow(recipe: Recipe) -> Reference:
    reference = ORIGINS[recipe.call.name](**recipe.call.arguments)
    for step in recipe.steps:
        reference = STEPS[step.name](reference, **step.arguments)
    return reference
