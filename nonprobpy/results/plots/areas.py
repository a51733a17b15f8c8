"""Areas in the order of their estimates, beside what each area's own rows say."""

from dataclasses import replace
from typing import Any

import numpy as np

from nonprobpy.analysis.estimate import estimates_in
from nonprobpy.errors import InputError, holding_warnings, listing, recording_warnings
from nonprobpy.estimators.base import Estimator
from nonprobpy.inputs.columns import level_label
from nonprobpy.inputs.syntax import Node
from nonprobpy.results.estimates.source import cells_of
from nonprobpy.results.plots import canvas
from nonprobpy.results.record import FitRecord

_MOST_LABELS = 60


def areas(record: FitRecord, target: Any, by: Any, ax: Any) -> Any:
    from matplotlib.ticker import PercentFormatter

    by = _finest_group(record) if by is None else by
    with recording_warnings():
        cells = cells_of(record, target, by)
        if len(cells.targets) == 2 and cells.targets[0].variable == cells.targets[1].variable:
            cells = replace(cells, targets=cells.targets[1:])  # As in a regression.
        if len(cells.targets) > 1:
            names = listing(each.name for each in cells.targets)
            raise InputError(f"This plot shows one target or answer. Give target= one of {names}.")
        table = estimates_in(cells)
    labels = [", ".join(map(level_label, key)) for key in cells.groups.keys.itertuples(index=False)]
    table = table[["estimate", "lower_bound", "upper_bound", "n"]].assign(
        label=labels, direct=[_direct(cell.estimator) for cell in cells.each]
    )
    table = table.dropna(subset="estimate").sort_values("estimate")
    ax, places, few = canvas.axes(ax, 4.4), np.arange(len(table)), len(table) <= _MOST_LABELS
    ax.vlines(places, table["lower_bound"], table["upper_bound"], canvas.CORRECTED, alpha=0.45)
    size = 4 if few else 2
    ax.plot(
        places, table["estimate"], "o", color=canvas.CORRECTED, markersize=size, label="Estimate"
    )
    if table["direct"].notna().any():
        label = "The area's own rows, unweighted"
        ax.plot(places, table["direct"], "x", color=canvas.NAIVE, markersize=size, label=label)
    texts = [canvas.wrapped(label, 2) for label in table["label"]]
    ax.set_xticks(places if few else [], texts if few else [], rotation=90, fontsize="x-small")
    ax.set_xlabel(
        canvas.wrapped(f"{' and '.join(cells.groups.keys)}, in the order of the estimates", 5)
    )
    shown = cells.targets[0].estimator.target
    ax.set_ylabel(canvas.wrapped(f"{'Share' if shown.is_binary else 'Mean'} of {shown.name}", 3.2))
    if shown.is_binary:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.legend_above(ax)
    return ax


def _finest_group(record: FitRecord) -> str:
    """Of a multilevel model's grouping variables, the one with the most levels in the reference."""
    first = record.first
    terms = first.outcome.pooled_terms if first.outcome else []
    variables: list[Node] = list(dict.fromkeys(variable for term in terms for variable in term))
    if not variables:
        raise InputError("Say what the areas are, as in fit.plot('areas', by='region').")
    with holding_warnings():
        return max(map(str, variables), key=lambda by: len(cells_of(record, None, by).groups.keys))


def _direct(estimator: Estimator) -> float:
    """The unweighted mean of the subgroup's answers."""
    rows = estimator.subgroup.nonprob if estimator.subgroup else None
    if rows is None or not len(rows):
        return np.nan
    frequencies = estimator.row_weights.nonprob[rows]
    return float(np.average(estimator.target.values[rows], weights=frequencies))
