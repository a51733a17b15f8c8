"""`estimate`: means, totals, ratios and quantiles, overall and by subgroup; and `vcov`.

With F the weighted distribution function, the q-quantile is the least y with F(y) >= q. Its
interval (Woodruff, 1952) runs between the quantiles at q - t s and q + t s, where s is the SE of F
there and t the normal or Student's quantile. Its SE is the normal half-width over that t.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.cells import Cells, one_target
from nonprobpy.analysis.source import C, Cell, Source
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.table import ABOUT_INTERVAL, FIGURES, as_columns, beside
from nonprobpy.intervals.weak import warn_of_small_sizes, warn_of_weak_intervals
from nonprobpy.numerics.arrays import Floats, integers_if_whole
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
    shares = q if has_several else [float(q)]
    places = np.repeat(range(len(cells.each)), len(shares))
    names = cells.names(["target", "n", *FIGURES, *["q"] * has_several], places)
    if stat == "quantile":
        names |= {"q": shares * len(cells.each)} if has_several else {}
        figures = _quantiles(cells, shares)
    elif stat == "ratio":
        divisor = one_target(source, over, "over")
        names["target"] = [f"{name}/{divisor.name}" for name in names["target"]]
        figures = as_columns(_ratios(cells, divisor), source.alpha)
    else:
        cells.warn_of_too_few_rows()
        wanted = [cell.as_total() for cell in cells.each] if stat == "total" else cells.each
        found = source.estimates(wanted, cells.labels, jointly=False).estimates
        warn_of_weak_intervals(cells.labels, found)
        figures = as_columns(found, source.alpha)
    units = integers_if_whole(np.array([cell.units for cell in cells.each])[places])
    return beside(names, {name: figures.pop(name) for name in FIGURES} | {"n": units} | figures)


def vcov(source: Source[C], target: Any, by: Any) -> pd.DataFrame:
    """The covariance of the rows of `estimate(target, by)`."""
    cells = Cells.read(source, target, by)
    covariance = cells.jointly(cells.each).covariance_among(range(len(cells.each)))
    names = pd.DataFrame(cells.names(taken=["target"]))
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
        holed = dict.fromkeys(f"!is.na({e.variable})" for e in totals if len(e.skipped))
        warn(
            f"{listing(unlike)} and {divisor.name!r} were answered by different rows, and "
            "each total is over those who answered it. For the same people in both, add a "
            f"condition such as where={' & '.join(holed)!r}."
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


def _quantiles(cells: Cells[C], shares: list[float]) -> dict[str, Any]:
    """A row for each cell, and within it for each share."""
    for target in cells.targets:
        if target.level is not None:
            raise InputError(
                f"The target {target.variable} is categorical, so it has shares and no "
                "quantiles. Name a numeric one in target=."
            )
    cells.warn_of_too_few_rows()
    figures = np.stack([_woodruff(cells, share) for share in shares], axis=1)
    has_interval = ~np.isnan(figures[:, :, -1])
    open_ended = (has_interval & np.isnan(figures).any(axis=2)).any(axis=1)
    if open_ended.any():
        warn(
            f"The interval for {listing(np.array(cells.labels)[open_ended])} reaches beyond the "
            "sample's values, so a bound is missing, and perhaps the SE. Merge small groups, "
            "or take a quantile nearer the middle."
        )
    *columns, df = figures.reshape(-1, figures.shape[2]).T
    kinds = ["Woodruff" if each else None for each in has_interval.flat]
    return dict(zip(FIGURES + ABOUT_INTERVAL, [*columns, kinds, df], strict=True))


def _woodruff(cells: Cells[C], share: float) -> Floats:
    """For each cell: the quantile, its SE, its bounds, and the degrees of freedom of F there."""
    figures, alpha = np.full((len(cells.each), 5), np.nan), cells.source.alpha
    # A doubly robust cell becomes one of weights alone, which may have rows where it had none.
    present = [at for at, e in enumerate(cells.each) if e.share_where(e.answers > 0).has_rows]
    figures[present, 0] = [_inverse(cells.each[at], [share])[0] for at in present]
    usable = [at for at in present if cells.each[at].is_measurable]
    # With ties, or at the largest value, the share below varies where the share up to it does not.
    distributions = [
        cells.each[at].share_where(compare(cells.each[at].answers, figures[at, 0]))
        for at in usable
        for compare in (np.less, np.less_equal)
    ]
    found = cells.source.estimates(distributions, jointly=False).estimates
    at_quantiles = [
        _around(share, below if below.error > up_to.error else up_to)
        for below, up_to in zip(found[::2], found[1::2], strict=True)
    ]
    tied = []
    for at, estimate in zip(usable, at_quantiles, strict=True):
        if np.isnan(estimate.error):  # After se=False.
            continue
        normal, interval = Estimate(share, estimate.error).interval(alpha), estimate.interval(alpha)
        limits = _inverse(cells.each[at], [*normal.bounds(alpha), *interval.bounds(alpha)])
        error = (limits[1] - limits[0]) / (2 * normal.quantile(alpha))
        figures[at, 1:] = error, *limits[2:], interval.df
        tied += [cells.labels[at]] * bool(error == 0 < estimate.error)
    if tied:
        warn(
            f"So many rows of {listing(tied)} are tied at the quantile that its SE is zero. Ties "
            "make the SE meaningless, though the interval holds. Report that alone, or estimate "
            "the mean."
        )
    warn_of_small_sizes([cells.labels[at] for at in usable], at_quantiles)
    return figures


def _around(share: float, found: Estimate) -> Estimate:
    """What F may be at the true quantile. The centre is known, so this is symmetric."""
    sample = found.small_sample
    if sample is not None:
        sample = replace(sample, df=sample.share_df, skewness=0.0, whole=None)
    return Estimate(share, found.error, found.rule, sample)


def _inverse(cell: Cell, shares: Sequence[float]) -> Floats:
    """The least value whose cumulative weight reaches each share; missing outside 0 to 1."""
    values, weights = cell.answers, cell.weights_on_answers()
    used = np.flatnonzero(weights)
    distinct, index = np.unique(values[used], return_inverse=True)
    # Negative weights can make the sum fall back, so its first crossing counts.
    reached = np.maximum.accumulate(np.cumsum(np.bincount(index, weights[used]))) / weights.sum()
    wanted = np.array(shares)
    found = np.minimum(np.searchsorted(reached, wanted - 1e-12), len(distinct) - 1)
    return np.where((wanted >= 0) & (wanted <= 1), distinct[found], np.nan)
