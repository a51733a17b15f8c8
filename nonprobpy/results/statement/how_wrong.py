"""How far the estimates would move if joining depended on the answers."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from nonprobpy.errors import NonprobError, holding_warnings, warn, warn_once_for_each_remedy
from nonprobpy.estimators.base import Estimator
from nonprobpy.results import plots
from nonprobpy.results.sensitivity.held_coefficient import own_curve
from nonprobpy.results.sensitivity.proxy_range import proxy_of, range_of
from nonprobpy.results.sensitivity.tilting import Tilting
from nonprobpy.results.statement import pictures
from nonprobpy.results.statement.page import (
    Block,
    Bullets,
    Heading,
    Paragraph,
    RowGroup,
    Section,
    Table,
)
from nonprobpy.results.statement.subject import Subject
from nonprobpy.support import literature
from nonprobpy.support.description import sentences
from nonprobpy.support.display import NOTHING, decimals_for, fixed

_T = TypeVar("_T")
_PHIS = [0.0, 0.5, 1.0]
_MOST_CURVES, _CURVES_OF_A_PICTURE = 24, 6  # Each costs nine fits, and as many bootstraps.


def how_wrong(subject: Subject) -> Section:
    if not subject.record.estimators:
        return Section("How wrong could it be", [])
    # These are about assumptions that the estimates do not make, so they stay in this section.
    with holding_warnings() as raised:
        blocks = [*_curves(subject), *_ranges(subject)]
    with holding_warnings() as notes:
        warn_once_for_each_remedy(raised, "other estimate")
    opening = Paragraph(
        "The intervals above allow for chance. They do not allow for people having joined because "
        "of what they would answer, which the data cannot show. Suppose that they did."
    )
    if notes:
        worded = subject.command.worded if subject.command else str
        blocks += [Heading("Notes on this section"), Bullets(list(map(worded, notes)))]
    return Section("How wrong could it be", [opening, *blocks])


def _where_possible(
    analysis: Callable[[Estimator], _T], estimators: list[Estimator], what: str
) -> list[_T]:
    found = []
    for estimator in estimators:
        try:
            found.append(analysis(estimator))
        except NonprobError as failure:
            warn(f"{estimator.target.name} has no {what}. {failure}")
    return found


def _curves(subject: Subject) -> list[Block]:
    record = subject.record

    def curve_of(estimator: Estimator) -> tuple[Tilting, pd.DataFrame]:
        tilting = Tilting.of(record, estimator)
        return tilting, own_curve(tilting).table

    if not pictures.can_draw():
        return []
    found = _where_possible(curve_of, record.estimators[:_MOST_CURVES], "curve")
    if not found:
        return []
    first = found[0][0]
    text = sentences(
        "Each curve gives an estimate as it would be if joining depended on that answer, among "
        "people with the same covariates. At zero it is the estimate above.",
        _scale_in_words(first),
        len(record.estimators) > _MOST_CURVES and f"The first {_MOST_CURVES} estimates are drawn.",
    )
    blocks: list[Block] = [Heading("If joining depends on the answer"), Paragraph(text)]
    for start in range(0, len(found), _CURVES_OF_A_PICTURE):
        panels = {
            tilting.name: (table, target.naive_mean, target.level is not None)
            for tilting, table in found[start : start + _CURVES_OF_A_PICTURE]
            for target in [tilting.estimator.target]
        }
        caption = "The estimates against the answer's coefficient. The naive ones are unweighted."
        blocks += pictures.picture(partial(plots.curve_panels, panels), caption)
    return blocks


def _scale_in_words(tilting: Tilting) -> str:
    selection = tilting.estimator.selection
    per_unit = (selection and selection.log_odds_per_offset) or 1.0
    noun = "odds" if tilting.is_on_odds else "chance"
    return (
        f"At a coefficient of 0.5, giving an answer, or one more unit of a number, multiplies the "
        f"{noun} of joining by about {np.exp(0.5 * per_unit):.2f}."
    )


def _ranges(subject: Subject) -> list[Block]:
    record = subject.record
    proxies = _where_possible(partial(proxy_of, record), record.estimators, "pattern mixture")
    try:
        found = range_of(record, proxies, _PHIS) if proxies else None
    except NonprobError as failure:
        warn(f"There is no pattern mixture. {failure}")
        return []
    if found is None:
        return []
    groups = []
    for name, estimator in subject.by_variable.items():
        targets = [p.target for p in proxies if p.target.variable == estimator.target.variable]
        rows = [
            [
                subject.titled(name) if target.level is None else target.level,
                f"{found.correlations[target.name]:.2f}",
                *_cells(
                    found.table[found.table["target"] == target.name], target.level is not None
                ),
            ]
            for target in targets
        ]
        if rows:
            groups.append(RowGroup("" if targets[0].level is None else subject.titled(name), rows))
    text = (
        "A pattern-mixture model asks how far the sample lies from the population in a proxy: the "
        "answer as the covariates predict it. At φ = 0, joining depends on the proxy alone, which "
        "gives a regression estimate. At φ = 1 it depends on the answer alone."
    )
    note = (
        "The range joins the three estimates' intervals. The correlation is that of the answer "
        "with its proxy; the weaker it is, the less the covariates can say. The range looks only "
        "in the direction in which the covariates show the sample to be off, so it can be narrow "
        "while the estimate is wrong; the sensitivity curve looks both ways."
    )
    columns = ["Question", "Correlation", *(f"φ = {phi:g}" for phi in _PHIS), "Range"]
    return [
        Heading("A range from the covariates"),
        Paragraph(text, (literature.LITTLE, literature.ANDRIDGE)),
        Table(columns, groups, note),
    ]


def _cells(table: pd.DataFrame, is_share: bool) -> list[str]:
    error = table["SE"].min()
    decimals = decimals_for(error, 2) if error > 0 else decimals_for(table["mean"].abs().max(), 4)

    def shown(value: float) -> str:
        return fixed(100 * value, 1, "%") if is_share else fixed(value, decimals)

    ends = table["lower_bound"].min(skipna=False), table["upper_bound"].max(skipna=False)
    span = NOTHING if np.isnan(ends).any() else " to ".join(map(shown, ends))
    return [*map(shown, table["mean"]), span]
