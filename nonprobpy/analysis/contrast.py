"""`contrast`: differences between subgroups, or between targets, with their tests."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nonprobpy.analysis.cells import Cells, one_target, read_targets
from nonprobpy.analysis.groups import crossed_variables
from nonprobpy.analysis.source import C, Source
from nonprobpy.errors import InputError, holding_warnings, listing, suggestion, warn
from nonprobpy.formulas.columns import level_label
from nonprobpy.formulas.syntax import Node
from nonprobpy.intervals import Estimate, Estimates
from nonprobpy.intervals.estimate import DifferenceOfShares
from nonprobpy.intervals.table import FIGURES, as_columns, beside
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.support.arguments import check_flag


class _Pair(NamedTuple):
    """The places of two cells. The second is subtracted, and None if a group lacks it."""

    cell: int
    subtracted: int | None
    versus: Any


def contrast(
    source: Source[C], target: Any, by: Any, versus: Any, within: Any, consecutive: Any
) -> pd.DataFrame:
    check_flag("consecutive", consecutive)
    if consecutive and versus is not None:
        raise InputError("With consecutive=True, each level has its own versus. Drop versus=.")
    compared = crossed_variables(by, source.names)
    outer = crossed_variables(within, source.names, "within")
    if both := set(compared) & set(outer):
        raise InputError(f"{listing(both)} is in by= and in within=. Drop it from one of them.")
    cells = Cells(source, read_targets(source, target), source.groups(outer + compared))
    source.check_possible("contrast", cells.targets)
    if compared:
        pairs = _between_groups(cells, compared, versus, consecutive)
    else:
        cells, pairs = _between_targets(cells, versus, consecutive)
    labels = [f"{cells.labels[pair.cell]} minus {pair.versus}" for pair in pairs]
    if lacking := [e for e, pair in zip(labels, pairs, strict=True) if pair.subtracted is None]:
        warn(f"{listing(lacking)} is missing, as no row there has that level. Merge small groups.")
    found = cells.jointly(cells.each)
    differences = [_difference(cells, found, pair) for pair in pairs]
    warn_of_weak_intervals(labels, differences)
    names = cells.names(["target", "versus", *FIGURES, "p_value"], [pair.cell for pair in pairs])
    names["versus"] = [pair.versus for pair in pairs]
    return beside(names, as_columns(differences, source.alpha, with_tests=True))


def _subtracted(count: int, base: int, consecutive: bool) -> dict[int, int]:
    """For the place of each level or target that gets a row, that of the one it is set against."""
    if consecutive:
        return {at: at - 1 for at in range(1, count)}
    return {at: base for at in range(count) if at != base}


def _between_groups(
    cells: Cells[C], compared: list[Node], versus: Any, consecutive: bool
) -> list[_Pair]:
    groups = of_levels = cells.groups
    if len(compared) < len(groups.variables):
        with holding_warnings():  # The cells' own groups have raised them.
            of_levels = cells.source.groups(compared)
    name, labels = of_levels.name, of_levels.levels
    if len(labels) < 2:
        raise InputError(f"{name} has only the level {labels[0]!r} here, so nothing to compare.")
    asked = ":".join(map(level_label, versus if isinstance(versus, tuple | list) else [versus]))
    if versus is not None and asked not in labels:
        raise InputError(f"versus must be a level of {name}. {suggestion(asked, labels)}")
    against = _subtracted(len(labels), 0 if versus is None else labels.index(asked), consecutive)
    shown = of_levels.keys.iloc[:, 0].tolist() if len(compared) == 1 else labels
    levels = list(of_levels.keys.itertuples(index=False, name=None))
    place_of_level = {level: at for at, level in enumerate(levels)}
    keys = {key: at for at, key in enumerate(groups.keys.itertuples(index=False, name=None))}
    pairs = []
    for first in range(0, len(cells.each), len(keys)):
        for key, at in keys.items():
            outer, level = key[: -len(compared)], place_of_level[key[-len(compared) :]]
            if level in against:
                other = keys.get(outer + levels[against[level]])
                subtracted = None if other is None else first + other
                pairs.append(_Pair(first + at, subtracted, shown[against[level]]))
    return pairs


def _between_targets(
    cells: Cells[C], versus: Any, consecutive: bool
) -> tuple[Cells[C], list[_Pair]]:
    """`versus` is one of the targets, a level of the only question, or a further column."""
    names, levels = [each.name for each in cells.targets], [each.level for each in cells.targets]
    if versus is None:
        base = 0
    elif levels.count(level_label(versus)) == 1:
        base = levels.index(level_label(versus))
    else:
        further = one_target(cells.source, versus, "versus")
        if further.name not in names:
            names.append(further.name)
            cells = replace(cells, targets=[*cells.targets, further])
        base = names.index(further.name)
    if len(names) < 2:
        raise InputError(
            f"Say what to compare {names[0]} with: by= for subgroups, or versus= for another "
            "target."
        )
    groups = len(cells.groups.keys)
    return cells, [
        _Pair(at * groups + group, other * groups + group, names[other])
        for at, other in _subtracted(len(names), base, consecutive).items()
        for group in range(groups)
    ]


def _difference(cells: Cells[C], found: Estimates, pair: _Pair) -> Estimate:
    if pair.subtracted is None:
        return Estimate(np.nan, np.nan)
    first, second = found.estimates[pair.cell], found.estimates[pair.subtracted]
    slopes = {pair.cell: 1.0, pair.subtracted: -1.0}
    plain = cells.source.combined(first.value - second.value, slopes, cells.each, found)
    if np.isfinite(plain.error) and first.is_share and second.is_share:
        return DifferenceOfShares(**vars(plain), first=first, second=second)
    return plain
