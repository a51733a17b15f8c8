"""`fit.contrast`: differences between subgroups, or between targets, with their tests."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, suggestion
from nonprobpy.inputs.columns import level_label
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.difference import DifferenceOfShares
from nonprobpy.intervals.table import TEST_COLUMNS, against_zero
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.results.cells import Cells
from nonprobpy.results.joint import Joint
from nonprobpy.results.record import FitRecord

_Pairs = list[tuple[int, int]]
"""Each difference's two cells. The second is subtracted."""


def contrast(record: FitRecord, target: Any, by: Any, versus: Any, where: Any) -> pd.DataFrame:
    record.plan.estimator.require_more_than_overall_means()
    cells = Cells.read(record, target, by, where)
    if by is None:
        cells, pairs, subtracted = _between_targets(record, cells, versus, where)
    else:
        pairs, subtracted = _between_groups(cells, versus)
    joint = Joint.of(record, cells.estimators, cells.labels, cells.measurable)
    estimates = [_difference(joint, *pair) for pair in pairs]
    warn_of_weak_intervals([f"{cells.labels[at]} minus {subtracted}" for at, _ in pairs], estimates)
    frame = cells.frame(taken=["target", "versus", *TEST_COLUMNS])
    frame = frame.iloc[[at for at, _ in pairs]].reset_index(drop=True).assign(versus=subtracted)
    return frame.join(against_zero(estimates, record.plan.inference.alpha))


def _between_groups(cells: Cells, versus: Any) -> tuple[_Pairs, Any]:
    if cells.keys.shape[1] > 1:
        crossed = f"interaction({', '.join(cells.keys)})"
        raise InputError(f"A contrast takes one variable in by=. To cross some, write {crossed!r}.")
    name, levels = cells.keys.columns[0], cells.keys.iloc[:, 0].tolist()
    labels = [level_label(level) for level in levels]
    if len(levels) < 2:
        raise InputError(f"{name} has only the level {labels[0]!r} here, so nothing to compare.")
    if versus is not None and level_label(versus) not in labels:
        raise InputError(f"versus must be a level of {name}. {suggestion(versus, labels)}")
    base, groups = 0 if versus is None else labels.index(level_label(versus)), len(levels)
    pairs = [(at, at - at % groups + base) for at in range(len(cells.estimators))]
    return [(at, subtracted) for at, subtracted in pairs if at != subtracted], levels[base]


def _between_targets(
    record: FitRecord, cells: Cells, versus: Any, where: Any
) -> tuple[Cells, _Pairs, str]:
    """`versus` is one of the targets, a level of the only question, or a further column."""
    names = [each.target.name for each in cells.overall]
    levels = [each.target.level for each in cells.overall]
    if versus is None:
        name = names[0]
    elif levels.count(level_label(versus)) == 1:
        name = names[levels.index(level_label(versus))]
    else:
        further = Cells.read(record, versus, None, where, "versus")
        name = further.overall[0].target.name
        if len(further.overall) > 1:
            raise InputError(
                f"versus must name one numeric column, or one answer such as {name!r}."
            )
        if name not in names:
            names.append(name)
            both = cells.overall + further.overall, cells.estimators + further.estimators
            cells = replace(cells, overall=both[0], estimators=both[1])
    if len(names) < 2:
        raise InputError(
            f"Say what to compare {name} with: by= for subgroups, or versus= for another target."
        )
    base = names.index(name)
    return cells, [(at, base) for at in range(len(names)) if at != base], name


def _difference(joint: Joint, at: int, subtracted: int) -> Estimate:
    first, second = joint.estimates[at], joint.estimates[subtracted]
    error, sample = joint.error_of_sum({at: 1.0, subtracted: -1.0})
    value, rule = first.value - second.value, joint.record.plan.interval
    if np.isfinite(error) and first.is_share and second.is_share:
        return DifferenceOfShares(value, error, rule, sample, first=first, second=second)
    return Estimate(value, error, rule, sample)
