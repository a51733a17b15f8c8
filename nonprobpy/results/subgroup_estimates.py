"""`fit.estimate`: means, totals, ratios and quantiles, overall and by subgroup."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.inputs.syntax import column_names
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.numerics.arrays import Floats, integers_if_whole
from nonprobpy.results import quantiles
from nonprobpy.results.cells import Cells, checked_estimates, count_in, has_rows
from nonprobpy.results.ratios import ratios
from nonprobpy.results.record import FitRecord
from nonprobpy.samples.incomplete import Incomplete
from nonprobpy.support.arguments import check_choice, check_number
from nonprobpy.variance.base import Error

_FIGURES = ["estimate", "SE", "lower_bound", "upper_bound"]


def estimate(
    record: FitRecord, target: Any, by: Any, stat: str, q: Any, where: Any = None, over: Any = None
) -> pd.DataFrame:
    shares = _shares(stat, q)
    _check_over(stat, over)
    if stat != "mean":
        record.plan.estimator.require_more_than_overall_means()
    cells = Cells.read(record, target, by, where)
    if stat == "quantile":
        return _frame(cells, _quantiles(record, cells, shares), shares if np.ndim(q) else None)
    if stat == "ratio":
        divisors = Cells.read(record, over, by, where, "over")
        frame = _frame(cells, _figures(record, ratios(record, cells, divisors)))
        return frame.assign(target=frame["target"] + f"/{divisors.overall[0].target.name}")
    if stat == "total":
        _check_size_is_known(cells.overall[0])
        _warn_of_partial_totals(record, cells)
    return _frame(cells, _figures(record, _means_or_totals(record, cells, stat)))


def _shares(stat: str, q: Any) -> list[float]:
    if isinstance(stat, str) and stat == "median":
        raise InputError("For a median, use stat='quantile'.")
    check_choice("stat", stat, ("mean", "total", "ratio", "quantile"))
    shares = np.ravel(np.array(q, dtype=object)).tolist()
    for share in shares or [None]:
        check_number("q", share, below=1)
    if stat != "quantile" and (np.ndim(q) or q != 0.5):
        raise InputError(f"q has no effect on a {stat}. Add stat='quantile', or drop it.")
    return [float(share) for share in shares]


def _check_over(stat: str, over: Any) -> None:
    if stat == "ratio" and over is None:
        raise InputError("A ratio needs over=, the column whose total it divides by.")
    if stat != "ratio" and over is not None:
        raise InputError(f"over has no effect on a {stat}. Add stat='ratio', or drop it.")


def _check_size_is_known(estimator: Estimator) -> None:
    if estimator.can_give_totals:
        return
    if estimator.target.samples.sources.size_unknown:
        raise InputError(
            "A total needs the population size, and shares do not tell it. Give pop_size."
        )
    raise InputError(
        "A total needs the population size, and the design weights seem not to sum to it. "
        "Give pop_size, or use design.scaled_to(population size)."
    )


def _warn_of_partial_totals(record: FitRecord, cells: Cells) -> None:
    """A mean hardly depends on why answers are missing, but a total does."""
    variables = dict.fromkeys(each.target.variable for each in cells.overall)
    for variable in variables if record.plan.missing_target is None else ():
        holes = Incomplete.find(record.sources.table, cells.rows, column_names(variable))
        if holes and variable not in record.plan.targets:
            warn(
                f"{variable} is missing in {holes.described}, so its total is only that of the "
                "people like those who answered. If the others skipped it, use "
                "fit.update(missing_target='refit'); if it did not apply to them, 'domain'."
            )


def _means_or_totals(record: FitRecord, cells: Cells, stat: str) -> list[Estimate]:
    present = [at for at, each in enumerate(cells.estimators) if has_rows(each, stat)]
    estimators = [replace(each, total=stat == "total") for each in cells.estimators]
    measurable, errors = cells.measurable, dict.fromkeys(present, Error())
    if usable := [at for at in present if measurable[at]]:
        errors |= zip(
            usable, record.variance.errors([estimators[at] for at in usable]), strict=True
        )
    found = checked_estimates(record, estimators, cells.labels, errors)
    warn_of_weak_intervals(cells.labels, found)
    return found


def _figures(record: FitRecord, estimates: Sequence[Estimate]) -> Floats:
    """By cell, by share of a quantile (here one), and by the columns of `_FIGURES`."""
    alpha = record.plan.inference.alpha
    rows = [(each.value, each.error, *each.bounds(alpha)) for each in estimates]
    return np.reshape(rows, (len(rows), 1, len(_FIGURES)))


def _quantiles(record: FitRecord, cells: Cells, shares: list[float]) -> Floats:
    quantiles.check_possible(cells.overall)
    measurable = cells.measurable
    figures = np.full((len(cells.estimators), len(shares), len(_FIGURES)), np.nan)
    present = [at for at, each in enumerate(cells.estimators) if has_rows(each, "quantile")]
    chosen, labels = [cells.estimators[at] for at in present], [cells.labels[at] for at in present]
    for place, share in enumerate(shares):
        figures[present, place] = quantiles.woodruff(
            record, chosen, labels, measurable[present], share
        )
    open_ended = measurable & np.isnan(figures).any(axis=(1, 2)) & record.plan.se
    if open_ended.any():
        warn(
            f"The interval for {listing(np.array(cells.labels)[open_ended])} reaches beyond the "
            "sample's values, so a bound is missing, and perhaps the SE. Merge small groups, "
            "or take a quantile nearer the middle."
        )
    return figures


def _frame(cells: Cells, figures: Floats, shares: list[float] | None = None) -> pd.DataFrame:
    each = figures.shape[1]
    frame = cells.frame(taken=["target", "n", *_FIGURES, *(["q"] if shares else [])])
    frame = frame.loc[frame.index.repeat(each)].reset_index(drop=True)
    if shares:
        frame["q"] = shares * len(cells.estimators)
    frame[_FIGURES] = figures.reshape(-1, len(_FIGURES))
    counts = np.repeat([count_in(estimator) for estimator in cells.estimators], each)
    frame["n"] = integers_if_whole(counts)
    return frame
