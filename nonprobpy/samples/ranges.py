"""Whether the two samples cover the same values of each numeric covariate."""

from collections.abc import Mapping

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import warn
from nonprobpy.formulas.columns import Column, Numeric
from nonprobpy.numerics.arrays import Floats

_TOLERABLE_SHARE = 0.1
# By chance about 2 / n of a population lies beyond n rows, and hardly ever over this many / n.
_BEYOND_BY_CHANCE = 10


def check_ranges(columns: Mapping[str, Column], weights: RowWeights) -> None:
    """`columns` hold the non-probability rows, and then those of the reference."""
    split = len(weights.nonprob)
    for name, column in columns.items():
        if not isinstance(column, Numeric):
            continue
        in_sample, frequencies = _present(column.values[:split], weights.nonprob)
        in_reference, design_weights = _present(column.values[split:], weights.reference)
        low, high, count = in_sample.min(), in_sample.max(), frequencies.sum()
        outside = (in_reference < low) | (in_reference > high)
        share = design_weights @ outside / design_weights.sum()
        if share > max(_TOLERABLE_SHARE, _BEYOND_BY_CHANCE / count):
            warn(
                f"In {share:.0%} of the population, {name} lies outside the non-probability "
                f"sample's range of {low:.6g} to {high:.6g}. The estimate extrapolates there, and "
                "the interval does not show that risk. Check that both samples use the same "
                "units, or narrow the population with subset=."
            )
            continue
        mean, slack = frequencies @ in_sample / count, 1e-9 * max(abs(low), abs(high))
        if (
            len(in_reference) > _BEYOND_BY_CHANCE
            and not in_reference.min() - slack <= mean <= in_reference.max() + slack
        ):
            warn(
                f"The non-probability sample's mean of {name} is {mean:.6g}, outside the "
                f"reference's range of {in_reference.min():.6g} to {in_reference.max():.6g}. Check "
                "that both samples use the same units and describe the same population."
            )


def _present(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    is_missing = np.isnan(values)
    return (values[~is_missing], weights[~is_missing]) if is_missing.any() else (values, weights)
