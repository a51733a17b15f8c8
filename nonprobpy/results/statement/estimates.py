"""The estimates, as a table and as pictures."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nonprobpy.results import plots
from nonprobpy.results.figures import TargetFigures
from nonprobpy.results.statement import pictures
from nonprobpy.results.statement.page import Block, RowGroup, Section, Table
from nonprobpy.results.statement.subject import Subject
from nonprobpy.support.description import enumerated, sentences
from nonprobpy.support.display import (
    NOTHING,
    confidence_level,
    count,
    decimals_for,
    fixed,
    resolution,
)

_ROWS_OF_A_PICTURE, _ROWS_AROUND_A_PANEL = 26, 4


def the_estimates(subject: Subject) -> Section:
    figures = subject.record.figures
    if not figures.targets:
        return Section("Estimates", [])
    return Section("Estimates", [_table(subject), *_pictures(subject)])


def _table(subject: Subject) -> Table:
    figures, groups = subject.record.figures, []
    for name, estimator in subject.by_variable.items():
        targets = [target for target in figures.targets if target.variable == name]
        counts, domain = estimator.row_weights.nonprob, estimator.target.domain
        answers = count((counts if domain is None else counts[domain]).sum())
        decimals = _decimals(targets, figures.alpha)
        rows = [
            [
                subject.titled(name) if target.level is None else target.level,
                answers,
                *_cells(target, decimals, subject),
            ]
            for target in targets
        ]
        groups.append(RowGroup("" if targets[0].level is None else subject.titled(name), rows))
    columns = ["Question", "Base", "Unweighted", "Estimate"]
    if figures.has_errors:
        columns += ["Standard error", f"{confidence_level(figures.alpha)} interval"]
    has_shares = any(target.level is not None for target in figures.targets)
    domains = [name for name, each in subject.by_variable.items() if each.target.domain is not None]
    note = sentences(
        "The base is the number of units that answered.",
        any(target.level is None for target in figures.targets)
        and "A figure without a per cent sign is a mean.",
        has_shares and figures.has_errors and "A share's standard error is in percentage points.",
        len(subject.interval_marks) > 1
        and "Raised letters mark the kind of interval; see Uncertainty.",
        bool(domains) and f"For {enumerated(domains)}, the figures describe only those who answer.",
    )
    return Table(columns, groups, note)


def _unit(target: TargetFigures) -> int:
    return 1 if target.level is None else 100


def _decimals(targets: list[TargetFigures], alpha: float) -> int:
    """Two digits of the greatest standard error, or else four of a mean. A share has a decimal."""
    largest = max(abs(target.estimate.value) for target in targets)
    error = max(target.estimate.error for target in targets)
    if (
        resolution(largest, error) != error or error == 0
    ):  # A share of none or all has no standard error, but an interval.
        error = max(float(np.ptp(target.estimate.bounds(alpha))) for target in targets) / 2
    has_error = resolution(largest, error) == error
    if targets[0].level is None:
        return decimals_for(error, 2) if has_error else decimals_for(largest, 4)
    return max(decimals_for(100 * error, 1) if has_error else 0, 1)


def _cells(target: TargetFigures, decimals: int, subject: Subject) -> list[str]:
    figures = subject.record.figures

    def shown(value: float, sign: str = "" if target.level is None else "%") -> str:
        return fixed(_unit(target) * value, decimals, sign)

    cells = [shown(target.naive_mean), shown(target.estimate.value)]
    if not figures.has_errors:
        return cells
    bounds = target.estimate.bounds(figures.alpha)
    interval = NOTHING if np.isnan(bounds).all() else " to ".join(map(shown, bounds))
    if mark := subject.interval_marks[target.estimate.interval(figures.alpha).describe()]:
        interval += f" {mark}"
    return [*cells, shown(target.estimate.error, ""), interval]


def _pictures(subject: Subject) -> list[Block]:
    figures = subject.record.figures
    rows = {name: figures.indices_of(name) for name in subject.by_variable}
    long = [name for name in rows if len(rows[name]) > pictures.MOST_ROWS]
    blocks = pictures.too_long(enumerated(long, "or")) if long else []
    for names in _pages({name: len(rows[name]) for name in rows if name not in long}):
        part = figures.take([at for name in names for at in rows[name]])
        caption = f"The estimates of {enumerated(names)}. The naive ones are unweighted."
        blocks += pictures.picture(partial(plots.estimates, part, subject.questions), caption)
    return blocks


def _pages(rows: dict[str, int]) -> Iterator[list[str]]:
    """The questions, in batches that leave room on a printed page."""
    batch: list[str] = []
    for name in rows:
        if (
            batch
            and sum(rows[n] + _ROWS_AROUND_A_PANEL for n in (*batch, name)) > _ROWS_OF_A_PICTURE
        ):
            yield batch
            batch = []
        batch.append(name)
    if batch:
        yield batch
