"""The analytic variance, by linearisation. One formula serves every method:

    V = sum_A f (1 - p) u^2  +  Var_design(sum_B d b)

A is the non-probability sample, whose rows have frequencies f and propensities p. B is the
reference, with design weights d. u and b are the estimate's `Influence`: its derivative by a row's
frequency, and by a reference row's weight. The first term is the variance of Poisson sampling, and
the design supplies the second. Chen, Li and Wu (2020) derive the case of IPW.

If the rows of A joined in G clusters, the first term is instead G / (G - 1) sum_g (U_g - Ubar)^2,
where U_g sums f u over cluster g. The clusters count as few of many, so there is no factor 1 - p.
"""

from collections.abc import Sequence

import numpy as np

from nonprobpy.estimators.base import Estimator
from nonprobpy.intervals import SmallSample
from nonprobpy.models import Influence, PosteriorTerm, SquareTerm
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.samples import Samples
from nonprobpy.support.description import Description
from nonprobpy.variance.base import Covariance, Error, Uncertainty, VarianceMethod
from nonprobpy.variance.small_sample import small_sample_of, without_a_formula
from nonprobpy.variance.wording import analytic_in_words

_ESTIMATES_AT_ONCE = 8


class Analytic(VarianceMethod):
    label = "analytic"

    def uncertainty(self, estimators: Sequence[Estimator]) -> Uncertainty:
        influences = [estimator.influence() for estimator in estimators]
        samples_of_each = [estimator.target.samples for estimator in estimators]
        covariance = linearised_covariance(list(zip(samples_of_each, influences, strict=True)))
        parts = np.diag(covariance.nonprob).tolist(), np.diag(covariance.prob).tolist()
        return Uncertainty(covariance, list(map(small_sample_of, estimators, influences, *parts)))

    def errors(self, estimators: Sequence[Estimator]) -> list[Error]:
        """A few at a time, so that many subgroups need no rows x subgroups matrix."""
        errors = []
        for start in range(0, len(estimators), _ESTIMATES_AT_ONCE):
            errors += self.uncertainty(estimators[start : start + _ESTIMATES_AT_ONCE]).errors
        return errors

    def describe(
        self, estimators: Sequence[Estimator], models: Sequence[Description]
    ) -> Description:
        return analytic_in_words(estimators, models)


def small_samples_of(
    estimators: Sequence[Estimator], has_influences: bool
) -> list[SmallSample | None]:
    """The `SmallSample` of estimates whose variance is going to come from replicates."""
    if has_influences:
        return [error.small_sample for error in Analytic().errors(estimators)]
    return [without_a_formula(estimator) for estimator in estimators]


def linearised_covariance(estimates: Sequence[tuple[Samples, Influence]]) -> Covariance:
    """The covariance of estimates from one call, each with the samples it was fitted on."""
    samples_of_each = [samples for samples, _ in estimates]
    parts = {"prob": _design_part(estimates), "nonprob": np.zeros((len(estimates),) * 2)}
    terms_of_each = [
        [_main_term(samples, influence), *influence.corrections] for samples, influence in estimates
    ]
    # Estimates of one call list their terms in the same order, so the n-th ones belong together.
    for place in range(max(map(len, terms_of_each))):
        alike = [terms[place] if place < len(terms) else None for terms in terms_of_each]
        part = next(term.part for term in alike if term)
        parts[part] = parts[part] + _sum_of_products(samples_of_each, alike)
    if samples_of_each[0].clusters is not None:
        parts["nonprob"] = _between_clusters(estimates)
    if any(influence.posterior for _, influence in estimates):
        parts["nonprob"] += _of_posteriors([influence.posterior for _, influence in estimates])
    prob, nonprob = (_without_negative_variances(parts[part]) for part in ("prob", "nonprob"))
    return Covariance(prob + nonprob, prob, nonprob)


def _of_posteriors(terms: Sequence[PosteriorTerm | None]) -> Floats:
    """Separate posteriors say nothing about a covariance."""
    has_one = np.array([term is not None for term in terms])
    covariance = np.where(np.outer(has_one, has_one), np.nan, 0.0)
    for model in {term.model for term in terms if term and term.model}:
        of_model = {
            at: term.values for at, term in enumerate(terms) if term and term.model is model
        }
        covariance[np.ix_(list(of_model), list(of_model))] = model.covariance(
            np.array(list(of_model.values()))
        )
    return covariance


def _main_term(samples: Samples, influence: Influence) -> SquareTerm:
    """sum_A f (1 - p) u^2."""
    values = np.broadcast_to(influence.nonprob, len(samples.rows))
    return SquareTerm(values, 1.0 if influence.factor is None else influence.factor)


def _between_clusters(estimates: Sequence[tuple[Samples, Influence]]) -> Floats:
    """G / (G - 1) sum_g (U_g - Ubar)^2. Each estimate has the G clusters that its rows are in."""
    codes = estimates[0][0].sources.clusters
    assert codes is not None
    deviations = np.zeros((len(estimates), codes.max() + 1))
    for row, (samples, influence) in zip(deviations, estimates, strict=True):
        assert samples.clusters is not None
        sums = np.bincount(samples.clusters, samples.weights.nonprob * influence.nonprob)
        present = np.unique(codes[samples.rows])
        row[present] = (sums - sums.mean()) * np.sqrt(len(sums) / (len(sums) - 1))
    return deviations @ deviations.T


def _design_part(estimates: Sequence[tuple[Samples, Influence]]) -> Floats:
    """Var_design(sum_B d b). Known totals have none."""
    samples = estimates[0][0]
    derivatives = np.zeros((len(samples.weights.reference), len(estimates)), order="F")
    for column, (_, influence) in zip(derivatives.T, estimates, strict=True):
        column[:] = influence.reference
    return samples.reference_covariance(derivatives)


def _sum_of_products(
    samples_of_each: Sequence[Samples], terms: Sequence[SquareTerm | None]
) -> Floats:
    """sum_A f sqrt(factor_1 factor_2) value_1 value_2, for each pair of estimates.

    Rows with a negative factor are summed apart from the rest, and subtracted.
    """
    total = np.zeros((len(terms), len(terms)))
    for sign in (1, -1):
        if not any(term and np.any(sign * term.factor > 0) for term in terms):
            continue
        roots = np.zeros((len(terms), len(samples_of_each[0].sources.table)))
        for root, samples, term in zip(roots, samples_of_each, terms, strict=True):
            if term is None:
                continue
            # In place, since these arrays may have ten million rows.
            scale = samples.weights.nonprob * np.maximum(sign * term.factor, 0)
            np.sqrt(scale, out=scale)
            if len(samples.rows) == len(root):
                np.multiply(scale, term.values, out=root)
            else:
                root[samples.rows] = np.multiply(scale, term.values, out=scale)
        total += sign * (roots @ roots.T)
    return total


def _without_negative_variances(covariance: Floats) -> Floats:
    """A part from which noise was subtracted can come out below zero by chance."""
    is_kept = ~(np.diag(covariance) < 0)
    return np.where(np.outer(is_kept, is_kept), covariance, 0.0)
