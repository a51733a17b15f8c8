"""The error of a sum of estimates, c_1 theta_1 + c_2 theta_2: a difference, or a linearised ratio.

Its variance is c'Vc, for the estimates' covariance V. Its interval needs more. The skewness and the
degrees of freedom come from the summed influence, and are at most those of the estimate with the
fewest rows. The allowance for leverage is the average of the estimates' own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nonprobpy.estimators.base import Estimator
from nonprobpy.intervals import SmallSample
from nonprobpy.models import Influence, SquareTerm
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.samples import Samples
from nonprobpy.variance.base import Error
from nonprobpy.variance.linearisation import linearised_covariance
from nonprobpy.variance.small_sample import influence_at_fixed_weights, small_sample_of


class Summand(NamedTuple):
    slope: float
    estimator: Estimator
    error: Error


def error_of_sum(summands: Sequence[Summand], variance: float, has_influences: bool) -> Error:
    """`variance` is the sum's own, c'Vc."""
    summands = [each for each in summands if each.slope != 0]
    samples = [sample for each in summands if (sample := each.error.small_sample)]
    if np.isnan(variance):
        return Error()
    variance = max(variance, 0.0)  # Rounding can take that of two equal estimates below zero.
    if len(samples) < len(summands):
        return Error(variance**0.5)
    ordinary = sum((each.slope * each.error.standard_error) ** 2 for each in summands)
    added = sum(
        each.slope**2 * small.allowance for each, small in zip(summands, samples, strict=True)
    )
    allowance = variance * added / ordinary if ordinary > 0 else 0.0
    smallest = summands[int(np.argmin([sample.effective_size for sample in samples]))]
    shape = _shape(summands, smallest, has_influences)
    if not has_influences:  # The reference's part is unknown, so the fewest degrees count.
        most_df = min(sample.share_df for sample in samples)
        shape = replace(shape, df=min(shape.df, most_df), share_df=min(shape.share_df, most_df))
    return Error(
        variance**0.5,
        replace(shape, variance=variance + allowance, allowance=allowance, whole=None),
    )


def _shape(summands: Sequence[Summand], smallest: Summand, has_influences: bool) -> SmallSample:
    """Of the sum, in the units of the estimate with the fewest rows, and on its samples."""
    parts = []
    for slope, each, _ in summands:
        influence = each.influence() if has_influences else influence_at_fixed_weights(each)
        parts.append((each.target.samples, influence * (slope / abs(smallest.slope))))
    samples = smallest.estimator.target.samples
    summed = summed_influence(parts, samples)
    covariance = linearised_covariance([(samples, summed)])
    of_sample, of_reference = covariance.nonprob.item(), covariance.prob.item()
    return small_sample_of(smallest.estimator, summed, of_sample, of_reference)


def summed_influence(parts: Sequence[tuple[Samples, Influence]], onto: Samples) -> Influence:
    """The sum of influences, each on the samples that it was fitted on, for the rows of `onto`.

    A row joins once for all the estimates, so it has one 1 - p: the mean of those that they give.
    """

    def on_rows(values: Floats | float, samples: Samples) -> Floats:
        return _moved(values, samples.rows, onto.rows, len(onto.sources.table))

    nonprob = np.sum([on_rows(each.nonprob, samples) for samples, each in parts], axis=0)
    reference = sum(_on_reference(each.reference, samples, onto) for samples, each in parts)
    factors = [(samples, each.factor) for samples, each in parts if each.factor is not None]
    factor = None
    if factors:
        given = np.sum([on_rows(1.0, samples) for samples, _ in factors], axis=0)
        sums = np.sum(
            [on_rows(factor_of_each, samples) for samples, factor_of_each in factors], axis=0
        )
        factor = np.where(given > 0, sums / np.maximum(given, 1), 1.0)
    # Further terms of one kind, such as the noise of donors, are summed before they are squared.
    roots: dict[tuple[int, str, float], Floats] = {}
    for samples, influence in parts:
        further = [term for term in influence.corrections if not term.is_finite_population]
        for place, term in enumerate(further):
            for sign in (1.0, -1.0):
                root = on_rows(np.sqrt(np.maximum(sign * term.factor, 0)) * term.values, samples)
                roots[place, term.part, sign] = roots.get((place, term.part, sign), 0.0) + root
    corrections = tuple(SquareTerm(root, sign, part) for (_, part, sign), root in roots.items())
    of_posterior = sum((Influence(posterior=each.posterior) for _, each in parts), Influence())
    return Influence(nonprob, reference, factor, corrections, of_posterior.posterior)


def _on_reference(values: Floats | float, samples: Samples, onto: Samples) -> Floats | float:
    sampled = samples.sampled_reference
    if sampled is None or sampled.kind != "survey" or onto.sampled_reference is None:
        return 0.0  # Totals and a census do not vary.
    if onto.design is None:  # Several sources have the same rows in every fit.
        return values
    return _moved(values, samples.reference_rows, onto.reference_rows, len(onto.design.table))


def _moved(values: Floats | float, rows: Ints, wanted: Ints, table_size: int) -> Floats:
    """Values of some rows of a table, for other rows of it. Those that had none get zero."""
    on_table = np.zeros(table_size)
    on_table[rows] = values
    return on_table[wanted]
