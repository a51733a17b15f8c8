"""Margins that share a variable must tell one story about it, apart from their rounding."""

import itertools
from collections.abc import Sequence

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.margins.margin import Margin
from nonprobpy.margins.sums import rounding_unit

# Bounds on the difference in a level's share that may be put down to rounding.
_ALWAYS_HARMLESS, _NEVER_HARMLESS = 0.0002, 0.005
_MAX_SWEEPS = 200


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
