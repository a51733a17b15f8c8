"""Warnings that need the estimates and their standard errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nonprobpy.errors import counted, holding_warnings, listing, warn
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.numerics.arrays import Floats
from nonprobpy.results.diagnostics.margins_met import how_to_bound
from nonprobpy.variance.base import VarianceMethod

_HALF_WIDTH = 1.96  # Of a 95% interval, in standard errors.


def caution(
    estimators: Sequence[Estimator],
    labels: Sequence[str],
    values: Floats,
    errors: Floats,
    variance: VarianceMethod,
) -> None:
    found = list(zip(estimators, labels, values, errors, strict=True))
    outside = [
        label
        for estimator, label, value, _ in found
        if estimator.target.is_binary and not estimator.total and abs(value - 0.5) > 0.5 + 1e-9
    ]
    if outside:
        warn(
            f"The share of {listing(outside)} lies outside 0 to 1. Merge rare levels, or use a "
            "method that cannot give that, such as family_outcome='multinomial' or raking."
        )
    biases = {
        label: bias / error
        for estimator, label, value, error in found
        if error > 1e-9 * abs(value) and (bias := abs(estimator.suspected_bias())) > error
    }
    if biases:
        warn(
            f"The donors differ from their recipients, which biases {listing(biases)} by up to "
            f"about {max(biases.values()):.1f} standard errors. Try control_out(standardize=True), "
            "a smaller k or method_outcome='pmm', or add selection= for a doubly robust fit."
        )
    _warn_if_trimming_moved(found, variance)
    warn_of_grouping_bias(found)
    if crowded := [label for estimator, label, _, _ in found if estimator.outnumbers_census]:
        warn(
            f"For {listing(crowded)}, the sample outnumbers the census in some cell of the model, "
            "so every unit there is predicted and no observed answer is kept. Check that both "
            "code the variables of by= alike, or merge small groups."
        )
    uniform = [label for estimator, label, _, error in found if error >= 0 and _uniform(estimator)]
    if uniform:
        warn(
            f"Every row of {listing(uniform)} has the same value, so its standard error says "
            "nothing about values that were not seen there. Merge small groups."
        )


def _warn_if_trimming_moved(
    found: Sequence[tuple[Estimator, str, float, float]], variance: VarianceMethod
) -> None:
    """The move must pass the standard error from before too, since part of it is lost noise."""
    suspects = []
    for estimator, label, value, error in found:
        if weights := estimator.selection and estimator.selection.before_trimming:
            untrimmed = replace(estimator, selection=weights)
            if abs(value - untrimmed.value()) > error + 1e-9 * abs(value):
                suspects.append((untrimmed, label, value))
    if not suspects:
        return
    with holding_warnings():  # They would be about the fit before trimming.
        errors = variance.errors([untrimmed for untrimmed, _, _ in suspects])
    moved = [
        f"{label} from {untrimmed.value():.6g} to {value:.6g}"
        for (untrimmed, label, value), before in zip(suspects, errors, strict=True)
        if abs(value - untrimmed.value()) > before.standard_error
    ]
    if moved:
        also = f", and {counted(len(moved) - 1, 'other estimate')} too" if moved[1:] else ""
        warn(
            f"Trimming moved {moved[0]}, which is more than its standard error{also}. It may "
            "have put back bias that the interval does not show. Widen the bounds. "
            + how_to_bound(suspects[0][0])
        )


def _uniform(estimator: Estimator) -> bool:
    """Whether a target that varies elsewhere is constant in the subgroup."""
    if estimator.pools_subgroups:
        return False
    rows, values = (estimator.subgroup or Subgroup()).nonprob, estimator.target.values
    return rows is not None and len(rows) > 0 and bool(np.ptp(values[rows]) == 0 < np.ptp(values))


def warn_of_grouping_bias(found: Sequence[tuple[Estimator, str, float, float]]) -> None:
    """A group's rows share one weight, which leaves a bias. Logistic weights serve as a check."""
    apart = []
    for estimator, label, value, error in found:
        if logistic := estimator.selection and estimator.selection.ungrouped:
            ungrouped = replace(estimator, selection=logistic).value()
            varies = error > 1e-9 * abs(value)
            if varies and abs(ungrouped - value) > _HALF_WIDTH * error:
                apart.append(f"{ungrouped:.6g} for {label}, where the groups give {value:.6g}")
    if not apart:
        return
    also = f" So it is for {counted(len(apart) - 1, 'other estimate')}." if apart[1:] else ""
    warn(
        "The groups may be too coarse: weights that follow a logistic model within them give "
        f"{apart[0]}. That is outside the 95% interval.{also} Use more groups or "
        "method_selection='logit', or add outcome= for a doubly robust fit."
    )
