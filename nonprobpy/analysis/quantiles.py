"""Quantiles of the weighted sample or of the donors, with Woodruff's (1952) intervals.

With F the weighted distribution function, the q-quantile is the least y with F(y) >= q. Its
interval runs between the quantiles at q - t s and q + t s, where s is the SE of F there and t
the normal or Student's quantile. The quantile's SE is the normal interval's half-width over its t.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nonprobpy.analysis.cells import Cells
from nonprobpy.analysis.source import C, Cell
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.table import FIGURES
from nonprobpy.intervals.weak import warn_of_small_sizes
from nonprobpy.numerics.arrays import Floats


def quantiles(cells: Cells[C], shares: list[float]) -> pd.DataFrame:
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
    table = pd.DataFrame(figures.reshape(-1, figures.shape[2]), columns=[*FIGURES, "df"])
    table.insert(len(FIGURES), "interval", ["Woodruff" if e else None for e in has_interval.flat])
    return table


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
