"""From the argument `pop_totals` or `pop_means` to `Totals`."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Numeric, as_factor
from nonprobpy.formulas.encoding import INTERCEPT
from nonprobpy.formulas.frames import Table
from nonprobpy.margins.layouts import Layouts
from nonprobpy.margins.margin import Margin
from nonprobpy.margins.published import read_published, with_files_read
from nonprobpy.margins.scale import settle_scale
from nonprobpy.margins.sums import rounding_unit
from nonprobpy.margins.totals import MAX_CODES, Totals
from nonprobpy.margins.units import check_not_within_groups, warn_of_thousands
from nonprobpy.numerics.arrays import Floats

# Bounds on the difference in a level's share that may be put down to rounding.
_ALWAYS_HARMLESS, _NEVER_HARMLESS = 0.0002, 0.005
_MAX_SWEEPS = 200


def read_totals(
    given: Any,
    argument: str,
    sample: Table,
    modelled_columns: Sequence[str],
    pop_size: float | None = None,
    frequencies: Floats | None = None,
) -> Totals:
    """Read margins in any layout and on any scale.

    `frequencies` are those of the sample's rows. Leave them out where counts that sum to the
    sample's size are to be taken at their word.
    """
    given = with_files_read(given, sample)
    published = read_published(given, Layouts(argument, sample, modelled_columns))
    stated_size = pop_size or published.by_name.get(INTERCEPT)
    for margin in published.margins:
        if stated_size is None or abs(margin.total - stated_size) > 0.5:
            cells = pd.DataFrame(list(margin.figures), columns=list(margin.variables))
            figures = np.array(list(margin.figures.values()))
            check_not_within_groups(cells, figures, f"The table {margin.name} in {argument}")
    scale = settle_scale(published, argument, pop_size, sample, frequencies)
    if scale.size is not None and pop_size is None:
        warn_of_thousands(given, argument)
    margins = reconciled(published.margins, argument)
    means = {
        name: figure / scale.divisor
        for name, figure in published.by_name.items()
        if name != INTERCEPT
    }
    codes = {
        name
        for margin in margins
        for name in margin.variables
        if name not in means and _holds_codes(name, margin, sample)
    }
    return Totals(scale.size, means, margins, frozenset(codes), argument, sample)


def _holds_codes(name: str, margin: Margin, sample: Table) -> bool:
    """Whether a column of numbers is a factor in disguise, such as regions coded 1, 2 and 3."""
    if name not in sample.names or not isinstance(column := sample.column(name), Numeric):
        return False
    levels = {level for (level,), share in margin.summed_to([name]).figures.items() if share > 0}
    if len(levels) > MAX_CODES or not all(level.lstrip("-").isdigit() for level in levels):
        return False
    sampled = set(as_factor(column).levels)
    # Zeros and ones are their own indicator already, and keep their coefficient's name.
    return levels <= sampled and not levels == sampled == {"0", "1"}


def reconciled(margins: Sequence[Margin], argument: str) -> list[Margin]:
    """The margins as shares, smallest table first, each agreeing exactly with those before it.

    Without that, the rounding of a published table would leave a fit's equations without a root.
    """
    by_size = sorted(margins, key=lambda margin: len(margin.variables))
    for first, second in itertools.combinations(by_size, 2):
        _check_pair(first, second, argument)
    settled: list[Margin] = []
    for margin in by_size:
        wanted = [
            earlier.summed_to(shared) for earlier in settled if (shared := _shared(earlier, margin))
        ]
        settled.append(_raked(margin.scaled_to(1), wanted))
    return settled


def _shared(first: Margin, second: Margin) -> list[str]:
    return [variable for variable in first.variables if variable in second.variables]


def _check_pair(first: Margin, second: Margin, argument: str) -> None:
    if not (shared := _shared(first, second)):
        return
    sums = [margin.summed_to(shared) for margin in (first, second)]
    rounding = sum(_rounding(*pair) for pair in zip((first, second), sums, strict=True))
    shares = [margin.scaled_to(1).figures for margin in sums]
    gaps = {
        cell: abs(shares[0].get(cell, 0.0) - shares[1].get(cell, 0.0))
        for cell in {**shares[0], **shares[1]}
    }
    if max(gaps.values()) <= np.clip(rounding, _ALWAYS_HARMLESS, _NEVER_HARMLESS):
        return
    worst = sorted(gaps, key=gaps.__getitem__, reverse=True)[:4]
    worst = [cell for cell in gaps if cell in worst]
    told = [
        ", ".join(f"{':'.join(cell)} = {margin.figures.get(cell, 0):,.10g}" for cell in worst)
        for margin in sums
    ]
    raise InputError(
        f"The margins {first.name} and {second.name} in {argument} disagree about "
        f"{':'.join(shared)}: {first.name} has {told[0]}, and {second.name} has {told[1]}. Correct "
        "one of them, or give only the larger table."
    )


def _rounding(margin: Margin, summed: Margin) -> float:
    """How far the rounding of a table's figures can move the share of one of its sums."""
    figures = np.array(list(margin.figures.values()))
    return rounding_unit(figures) / 2 * len(figures) / len(summed.figures) / margin.total


def _raked(margin: Margin, wanted: Sequence[Margin]) -> Margin:
    """Iterative proportional fitting of a table to smaller ones."""
    for _ in range(_MAX_SWEEPS):
        before = margin.figures
        for smaller in wanted:
            sums, figures = margin.summed_to(smaller.variables).figures, {}
            for cell, figure in margin.figures.items():
                part = margin.part_of(cell, smaller.variables)
                figures[cell] = figure and figure * smaller.figures.get(part, 0.0) / sums[part]
            margin = Margin(margin.variables, figures)
        if max(abs(before[cell] - figure) for cell, figure in margin.figures.items()) < 1e-14:
            break
    return margin
