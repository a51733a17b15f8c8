"""Quantiles of the weighted sample or of the donors, with Woodruff's (1952) intervals.

With F the weighted distribution function, the q-quantile is the least y with F(y) >= q. Its
interval runs between the quantiles at q - t s and q + t s, where s is the SE of F there and t
the normal or Student's quantile. The quantile's SE is the normal interval's half-width over its t.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.weak import warn_of_small_sizes
from nonprobpy.numerics.arrays import Floats, Mask
from nonprobpy.results.record import FitRecord
from nonprobpy.variance.base import Error


def check_possible(estimators: Sequence[Estimator]) -> None:
    for estimator in estimators:
        if estimator.target.level is not None:
            raise InputError(
                f"The target {estimator.target.variable} is categorical, so it has shares and no "
                "quantiles. Name a numeric one in target=."
            )
        estimator.target.require_true_values("A quantile")
        if estimator.selection and estimator.outcome:
            warn("Quantiles come from the weights alone, so they are not doubly robust.")
        elif estimator.outcome:
            estimator.outcome.donors()  # This refuses a model that has none.


def woodruff(
    record: FitRecord,
    estimators: Sequence[Estimator],
    labels: Sequence[str],
    measurable: Mask,
    share: float,
) -> Floats:
    """For each estimator: the quantile, its SE, and the bounds, found from those of its share."""
    figures = np.full((len(estimators), 4), np.nan)
    figures[:, 0] = [_inverse(estimator, [share])[0] for estimator in estimators]
    usable, plan = np.flatnonzero(measurable).tolist(), record.plan
    if not usable or not plan.se:
        return figures
    # With ties, or at the largest value, the share below varies where the share up to it does not.
    distributions = [
        _share_where(estimators[at], compare(estimators[at].target.values, figures[at, 0]))
        for at in usable
        for compare in (np.less, np.less_equal)
    ]
    errors, alpha = record.variance.errors(distributions), plan.inference.alpha
    shares = [
        _around(
            share, below if below.standard_error > up_to.standard_error else up_to, plan.interval
        )
        for below, up_to in zip(errors[::2], errors[1::2], strict=True)
    ]
    for at, estimate in zip(usable, shares, strict=True):
        normal = Estimate(share, estimate.error).interval(alpha)
        limits = _inverse(estimators[at], [*normal.bounds(alpha), *estimate.bounds(alpha)])
        figures[at, 1:] = (limits[1] - limits[0]) / (2 * normal.quantile(alpha)), *limits[2:]
    if tied := [labels[at] for at in usable if figures[at, 1] == 0]:
        warn(
            f"So many rows of {listing(tied)} are tied at the quantile that its SE is zero. Ties "
            "make the SE meaningless, though the interval holds. Report that alone, or estimate "
            "the mean."
        )
    warn_of_small_sizes([labels[at] for at in usable], shares)
    return figures


def _around(share: float, error: Error, rule: str) -> Estimate:
    """What F may be at the true quantile. The centre is known, so this is symmetric."""
    sample = error.small_sample
    if sample is not None:
        sample = replace(sample, df=sample.share_df, skewness=0.0, whole=None)
    return Estimate(share, error.standard_error, rule, sample)


def _share_where(estimator: Estimator, condition: Mask) -> Estimator:
    """The estimator of the share of the population that meets a condition on the target."""
    target = replace(estimator.target, values=condition.astype(float))
    if estimator.selection is None:
        assert estimator.outcome is not None
        outcome = estimator.outcome.donors().for_target(target)
        return replace(estimator, target=target, outcome=outcome, denominator=None)
    return InverseProbabilityWeighting(
        target=target,
        row_weights=estimator.row_weights,
        selection=estimator.selection,
        subgroup=estimator.subgroup,
    )


def _inverse(estimator: Estimator, shares: Sequence[float]) -> Floats:
    """The least value whose cumulative weight reaches each share; missing outside 0 to 1."""
    values, weights = estimator.target.values, estimator.weights_on_answers()
    used = np.flatnonzero(weights)
    distinct, index = np.unique(values[used], return_inverse=True)
    # Negative weights can make the sum fall back, so its first crossing counts.
    reached = np.maximum.accumulate(np.cumsum(np.bincount(index, weights[used]))) / weights.sum()
    wanted = np.array(shares)
    found = np.minimum(np.searchsorted(reached, wanted - 1e-12), len(distinct) - 1)
    return np.where((wanted >= 0) & (wanted <= 1), distinct[found], np.nan)
