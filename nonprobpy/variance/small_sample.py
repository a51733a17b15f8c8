"""What an interval must know beyond the standard error, when a variance rests on few rows.

The variance V = V_A + V_B has a part from each sample. A row of the non-probability sample with the
propensity p, the influence u and the leverage h adds

    v = (1 - p) u^2 / (1 - h)        V_A = sum v

Dividing by 1 - h makes up for the noise that the fitted models absorb. V_A is itself noisy, the
more so the more the v differ. Satterthwaite's (1946) rule turns that into degrees of freedom:

    df_A = min(n - coefficients, 2 V_A^2 / sum (v - vbar)^2)
    df = V^2 / (V_A^2 / df_A + V_B^2 / df_B)

where df_B are those of the reference's design. With G clusters in the sample, V_A is the variance
of their sums, and df_A = G - 1. Two things leave fewer, and then raise V_A too: k directions of a
model that lie between the clusters, as the intercept does, leave G - k; and where a few clusters
hold most of the weight, or a subgroup lies in a few, their effective number takes the place of G.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.estimators.weighted_mean import WeightedMean
from nonprobpy.intervals import SmallSample
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats, Ints, group_sums, kish

_GREATEST_LEVERAGE = 0.95
_NEARLY_EQUAL = 0.8  # Clusters count in full while Kish's number of them is this share or more.
_ROUNDING = 1e-9
# With this many rows behind the variance for each coefficient, leverage is not worth its time.
_AMPLE_ROWS = 10_000


@dataclass(frozen=True)
class _SamplePart:
    """V_A and its degrees of freedom."""

    variance: float
    df: float
    most_df: float
    """Those that it would have if all rows or clusters added alike."""


def small_sample_of(
    estimator: Estimator, influence: Influence, of_sample: float, of_reference: float
) -> SmallSample:
    """The last two arguments are the parts of the ordinary variance, whose root is the SE."""
    frequencies, weights = estimator.row_weights.nonprob, estimator.weights_of_rows()
    terms = influence.variance_terms(len(frequencies))
    squares = float(frequencies @ terms**2)
    if influence.posterior:  # A posterior has allowed for a small sample already.
        part = _SamplePart(of_sample, np.inf, np.inf)
    elif (clusters := estimator.target.samples.clusters) is not None:
        part = _of_clusters(estimator, clusters, weights, of_sample)
    else:
        part = _of_rows(estimator, terms, weights, squares)
    variance, ordinary = part.variance + of_reference, of_sample + of_reference
    # An estimate that the margins fix has a variance of rounding errors, which have no shape.
    is_exact = not ordinary > (_ROUNDING * _scale(estimator)) ** 2
    df_of_reference = _df_of_reference(estimator, influence) if of_reference > 0 else np.inf

    def pooled(df_of_sample: float) -> float:
        if is_exact:
            return np.inf
        return _pooled_df(part.variance, df_of_sample, of_reference, df_of_reference)

    is_posterior = influence.posterior is not None
    # A lazy frame's made-up rows have no true moments beyond the second.
    has_shape = not (is_exact or estimator.target.samples.sources.table.averaged)
    whole = None if is_posterior else estimator.whole()
    size = size_of_whole = kish(weights, frequencies)
    if whole and estimator.total and estimator.subgroup:  # Its count is a share of everyone.
        size_of_whole = kish(replace(estimator, subgroup=None).weights_of_rows(), frequencies)
    return SmallSample(
        variance=float(variance),
        allowance=float(variance - ordinary),
        df=pooled(part.df if has_shape else part.most_df),
        share_df=pooled(part.most_df),
        skewness=_third_moment(influence, terms, frequencies) / variance**1.5 if has_shape else 0.0,
        effective_size=np.inf if is_posterior else size,
        rows_behind_variance=float(ordinary**2 / squares) if has_shape and squares else np.inf,
        whole=whole,
        effective_size_of_whole=size_of_whole,
        is_exact=is_exact,
    )


def _pooled_df(of_sample: float, df_of_sample: float, of_reference: float, df: float) -> float:
    noise = of_sample**2 / df_of_sample + of_reference**2 / df
    return float((of_sample + of_reference) ** 2 / noise) if noise > 0 else np.inf


@dataclass(frozen=True)
class RowsBehindShares:
    """What all shares among the same rows have in common, in a sample without clusters."""

    inflation: Floats | float
    """1 / (1 - h) for each row."""
    dfs: tuple[float, float]
    effective_size: float

    @classmethod
    def of(cls, estimator: Estimator) -> Self:
        inflation = _inflation(estimator, estimator.weights_of_rows())
        return cls(inflation, degrees_of_freedom(estimator), estimator.effective_size)

    def small_sample(self, raised: float, of_sample: float, of_reference: float) -> SmallSample:
        """`raised` is V_A. A share's interval needs no more of the rows than that."""
        is_exact = not of_sample + of_reference > _ROUNDING**2
        df = np.inf if is_exact else _pooled_df(raised, self.dfs[0], of_reference, self.dfs[1])
        return SmallSample.without_shape(
            raised + of_reference,
            df=df,
            effective_size=self.effective_size,
            is_share=True,
            allowance=raised - of_sample,
            is_exact=is_exact,
        )


def without_a_formula(estimator: Estimator) -> SmallSample:
    """For a bootstrap of models that have no influence, as if their weights were fixed.

    The reference's part of the variance is then unknown, so the fewer degrees of freedom count.
    """
    influence, frequencies = influence_at_fixed_weights(estimator), estimator.row_weights.nonprob
    of_sample = float(frequencies @ influence.variance_terms(len(frequencies)))
    found, df = small_sample_of(estimator, influence, of_sample, 0.0), _df_of_reference(estimator)
    return replace(found, df=min(found.df, df), share_df=min(found.share_df, df))


def degrees_of_freedom(estimator: Estimator) -> tuple[float, float]:
    """Those of each sample's part of a variance, if all rows or clusters add alike."""
    of_sample = max(_residual_df(estimator), 1.0)
    if (clusters := estimator.target.samples.clusters) is not None:
        of_sample = _of_clusters(estimator, clusters, estimator.weights_of_rows(), 0.0).most_df
    return of_sample, _df_of_reference(estimator)


def influence_at_fixed_weights(estimator: Estimator) -> Influence:
    """That of the weighted mean, which shows the shape of an estimate's error but not its size."""
    weights = estimator.weights_of_rows()
    mean = WeightedMean(estimator.row_weights.nonprob * weights, estimator.target.values, None)
    with np.errstate(all="ignore"):  # A subgroup's total may have no rows.
        return Influence(np.nan_to_num(weights * mean.by_weight()))


def _of_rows(estimator: Estimator, terms: Floats, weights: Floats, squares: float) -> _SamplePart:
    """`squares` is the sum of the squared `terms`."""
    frequencies, variance = (
        estimator.row_weights.nonprob,
        float(estimator.row_weights.nonprob @ terms),
    )
    coefficients = 1 + sum(each.rank for each in estimator.projections)
    if variance**2 <= _AMPLE_ROWS * coefficients * squares:
        terms = terms * _inflation(estimator, weights)
        variance, squares = max(float(frequencies @ terms), 0.0), float(frequencies @ terms**2)
    spread = squares - variance**2 / frequencies.sum()
    most_df = max(_residual_df(estimator), 1.0)
    df = min(most_df, 2 * variance**2 / spread) if spread > 0 else most_df
    return _SamplePart(variance, max(df, 1.0), most_df)


def _inflation(estimator: Estimator, weights: Floats) -> Floats | float:
    """1 / (1 - h), by the largest of a row's leverages: in the weighted mean, and either model."""
    leverages: Floats | float = 0.0
    frequencies = estimator.row_weights.nonprob
    if estimator.selection is not None and (total := frequencies @ weights):
        shares = np.abs(weights / total)
        leverages = np.maximum(2 * shares - frequencies @ shares**2, 0)
    for projection in estimator.projections:
        leverages = np.maximum(leverages, projection.leverages)
    return 1 / (1 - np.minimum(leverages, _GREATEST_LEVERAGE))


def _residual_df(estimator: Estimator) -> float:
    """n less the coefficients; in a subgroup, its n less those that are fitted there."""
    frequencies, rows = estimator.row_weights.nonprob, _rows_of_subgroup(estimator)
    if rows is not None:
        return float(frequencies[rows].sum()) - estimator.coefficients_in_subgroup
    return float(frequencies.sum()) - max(sum(each.rank for each in estimator.projections), 1)


def _rows_of_subgroup(estimator: Estimator) -> Ints | None:
    """None overall. A model can also predict for a subgroup that has no sampled rows."""
    rows = (estimator.subgroup or Subgroup()).nonprob
    return None if rows is None or not len(rows) else rows


def _of_clusters(
    estimator: Estimator, clusters: Ints, weights: Floats, of_sample: float
) -> _SamplePart:
    count = int(clusters.max()) + 1
    directions = max([1, *(each.directions_between(clusters) for each in estimator.projections)])
    if directions >= count:
        raise InputError(
            f"The model's terms tell all {count} clusters apart, so nothing is left to show how "
            "clusters vary. Drop the terms that are constant within a cluster; or, if the "
            "population has no clusters but these, drop clusters=."
        )
    sizes = group_sums(clusters, estimator.row_weights.nonprob * np.abs(weights), count)
    equal_clusters = kish(sizes, np.ones(count)) / _NEARLY_EQUAL
    effective = max(min(float(np.count_nonzero(sizes)), equal_clusters), 2.0)
    inflation = max(count / (count - directions), effective / (effective - 1)) * (count - 1) / count
    df = min(count - directions, effective - 1)
    return _SamplePart(of_sample * inflation, df, df)


def _df_of_reference(estimator: Estimator, influence: Influence | None = None) -> float:
    """The design's, but for a subgroup of the reference at most its clusters less one."""
    samples, rows = estimator.target.samples, (estimator.subgroup or Subgroup()).reference
    if samples.sources.surveys and influence:
        derivatives = np.broadcast_to(influence.reference, len(samples.weights.reference))
        return samples.sources.surveys.degrees_of_freedom(derivatives, samples.weights.size)
    df = samples.reference_df
    if estimator.outcome is not None and rows is not None and samples.design is not None:
        cluster_of_row, _ = samples.design.clusters()
        df = min(df, len(np.unique(cluster_of_row[samples.reference_rows[rows]])) - 1)
    return max(df, 1)


def _third_moment(influence: Influence, terms: Floats, frequencies: Floats) -> float:
    """sum ((1 - p) u^2)^1.5 with the sign of u, so that a row that always joins adds nothing."""
    cubes = np.maximum(terms, 0)
    cubes *= np.sqrt(cubes)
    return float(frequencies @ np.copysign(cubes, influence.nonprob, out=cubes))


def _scale(estimator: Estimator) -> float:
    """The size of the numbers that were summed, which sets that of the rounding errors."""
    largest = float(np.abs(estimator.target.values).max())
    return largest * (estimator.population_size if estimator.total else 1)
