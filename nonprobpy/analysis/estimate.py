"""`estimate`: means, totals, ratios and quantiles, overall and by subgroup; and `vcov`."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.cells import Cells, one_target
from nonprobpy.analysis.quantiles import quantiles
from nonprobpy.analysis.source import C, Source
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.table import FIGURES, as_table, beside
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.numerics.arrays import integers_if_whole
from nonprobpy.support.arguments import check_choice, check_number

_STEADY = 4  # Standard errors between a divisor and zero. Nearer, 1 / X is far from linear.


def estimate(
    source: Source[C], target: Any, by: Any, stat: str = "mean", q: Any = 0.5, over: Any = None
) -> pd.DataFrame:
    shares = _shares(stat, q)
    _check_over(stat, over)
    return estimates_in(Cells.read(source, target, by), stat, shares if np.ndim(q) else q, over)


def estimates_in(
    cells: Cells[C], stat: str = "mean", q: Any = 0.5, over: Any = None
) -> pd.DataFrame:
    source, has_several = cells.source, isinstance(q, list)
    if stat != "mean":
        source.check_possible(stat, cells.targets)
    names = cells.frame(taken=["target", "n", *FIGURES, *["q"] * has_several])
    names = names.assign(n=[cell.units for cell in cells.each])
    if stat == "quantile":
        shares = q if has_several else [float(q)]
        names = names.loc[names.index.repeat(len(shares))].reset_index(drop=True)
        if has_several:
            names["q"] = shares * len(cells.each)
        figures = quantiles(cells, shares)
    elif stat == "ratio":
        divisor = one_target(source, over, "over")
        names["target"] += f"/{divisor.name}"
        figures = as_table(_ratios(cells, divisor), source.alpha)
    else:
        cells.warn_of_too_few_rows()
        wanted = [cell.as_total() for cell in cells.each] if stat == "total" else cells.each
        found = source.estimates(wanted, cells.labels, jointly=False).estimates
        warn_of_weak_intervals(cells.labels, found)
        figures = as_table(found, source.alpha)
    figures.insert(len(FIGURES), "n", integers_if_whole(names.pop("n").to_numpy()))
    return beside(names, figures)


def vcov(source: Source[C], target: Any, by: Any) -> pd.DataFrame:
    """The covariance of the rows of `estimate(target, by)`."""
    cells = Cells.read(source, target, by)
    covariance = cells.jointly(cells.each).covariance_among(range(len(cells.each)))
    names = cells.frame(taken=["target"])
    index = pd.Index(names["target"].tolist()) if by is None else pd.MultiIndex.from_frame(names)
    return pd.DataFrame(covariance, index, index)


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


def _ratios(cells: Cells[C], divisor: C) -> list[Estimate]:
    """Each cell's total over that of the divisor in the same subgroup."""
    both, groups = replace(cells, targets=[*cells.targets, divisor]), len(cells.groups.keys)
    count, totals = len(both.each) - groups, [cell.as_total() for cell in both.each]
    pairs = zip(totals[:count], itertools.cycle(totals[count:]))
    if unlike := {
        top.name: None for top, low in pairs if not np.array_equal(top.skipped, low.skipped)
    }:
        warn(
            f"{listing(unlike)} and {divisor.name!r} were answered by different rows, and "
            "each total is over those who answered it. For the same people in both, add a "
            f"condition such as where='!is.na({divisor.variable})'."
        )
    found = both.jointly(totals)
    ratios = [
        cells.source.ratio(at, bottom, totals, found)
        if abs(found.values[bottom := count + at % groups]) > 0
        else Estimate(np.nan, np.nan)
        for at in range(count)
    ]
    unsteady = [
        label
        for label, total in zip(both.labels[count:], found.estimates[count:], strict=True)
        if abs(total.value) < _STEADY * total.error or total.value == 0
    ]
    if unsteady:
        warn(
            f"The total of {listing(unsteady)} is zero or within {_STEADY} standard errors of it, "
            "so a ratio over it is missing or its interval is unsure. Merge small groups."
        )
    warn_of_weak_intervals(cells.labels, ratios)
    return ratios
