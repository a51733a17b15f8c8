"""The share of ones of a binary target in each small domain, by a hierarchical model.

Domain k has N_k units, of which n_k are sampled. Those keep their answers y, and the rest are
predicted (equation 5.2):

    share_k = (sum of y in the sample + (N_k - n_k) r_k) / N_k

The rate r_k among the unsampled comes from a logistic model (equations 5.3 and 5.4):

    logit P(y = 1) = b_0 + f(w) + v_k

v_k adds up a random intercept for each variable of `by`. w is a unit's weight, scaled to a mean of
one in its domain, and f is a quadratic spline. That is "bayes_weighted"; "bayes" has no f.

An unsampled unit has no w. So the sampled units of a domain that share one weight w_h form a
stratum h, of n_h units. It stands for N_h units of the population, in proportion to n_h w_h and
scaled to sum to N_k. With the model's probability p_h in that stratum,

    r_k = sum of (N_h - n_h) p_h / sum of (N_h - n_h).

A domain without rows gets equal strata at quantiles of the whole sample's w.

Source: Liu (2025), section 5.2.4, after Vandendijck et al. (2016). Their random effect for single
units is left out, since one binary answer says nothing about it. numerics/posterior has the priors
and computes the posterior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from nonprobpy.errors import InputError
from nonprobpy.formulas.formula import MAX_COLUMNS
from nonprobpy.numerics.arrays import (
    Floats,
    Ints,
    crossed,
    frequency_quantiles,
    group_sums,
    representatives,
    row_blocks,
)
from nonprobpy.numerics.bases import b_splines
from nonprobpy.numerics.posterior import Binomial, LatentMatrix, MultilevelModel, Posterior
from nonprobpy.results.contingency.domains import Domains

METHODS = ("bayes", "bayes_weighted")
_KNOTS = 20
_DRAWS = 2_000


@dataclass(frozen=True)
class _Strata:
    """For each stratum: its domain, its sampled units n_h, their ones, and its weight w_h."""

    domain: Ints
    counts: Floats
    successes: Floats
    weights: Floats

    @property
    def size_counts(self) -> Floats:
        """The counts from which N_h is estimated: n_h, or 1 in a domain without rows."""
        return np.where(self.counts == 0, 1.0, self.counts)


@dataclass(frozen=True)
class BayesTable:
    """The fitted model. `matrix` has a row for each stratum."""

    domains: Domains
    strata: _Strata
    matrix: LatentMatrix
    posterior: Posterior

    @classmethod
    def fit(
        cls, domains: Domains, values: Floats, frequencies: Floats, weights: Floats | None
    ) -> Self:
        """Fit to the rows' zeros and ones. Without `weights`, the model has no spline."""
        strata = _stratify(domains, values, frequencies, weights)
        matrix, scale_of = _model_matrix(domains, strata)
        ones = strata.successes[:, None]
        model = MultilevelModel(matrix, scale_of, Binomial(), strata.counts, ones)
        return cls(domains, strata, matrix, model.posterior())

    def shares(self) -> Floats:
        """Each domain's share of ones, with the posterior mean of each p_h."""
        probabilities = self.posterior.predict(self.matrix).values
        rates = self._unsampled_rates(probabilities, self.strata.size_counts[:, None])
        return self._shares_given(rates[:, 0])

    def draws(self, rng: np.random.Generator) -> Floats:
        """Posterior draws of the shares, with a row for each draw.

        Three things are drawn: the coefficients, the strata's sizes, and the unsampled answers.
        """
        coefficients = rng.multivariate_normal(
            self.posterior.mean, self.posterior.covariance, _DRAWS, method="eigh"
        )
        unsampled = np.ceil(self.domains.sizes - self.domains.counts).astype(np.int64)[:, None]
        realised_rates = []
        for block in row_blocks(_DRAWS, len(self.strata.counts)):
            probabilities = special.expit(self.matrix.times(coefficients[block]))
            # Gamma variates are Dirichlet once scaled. The addition keeps their sum above zero.
            counts = rng.standard_gamma(self.strata.size_counts[:, None], probabilities.shape)
            rates = np.clip(self._unsampled_rates(probabilities, counts + 1e-300), 0, 1)
            realised_rates.append(rng.binomial(unsampled, rates) / np.maximum(unsampled, 1))
        return self._shares_given(np.hstack(realised_rates).T)

    def _shares_given(self, rates: Floats) -> Floats:
        """Equation 5.2, for the rates r_k."""
        sizes, successes = self.domains.sizes, self._by_domain(self.strata.successes)
        return (successes + (sizes - self.domains.counts) * rates) / sizes

    def _unsampled_rates(self, probabilities: Floats, size_counts: Floats) -> Floats:
        """The rates r_k. The arguments have a row for each stratum and a column for each draw."""
        sizes = size_counts * self.strata.weights[:, None]
        sizes *= (self.domains.sizes[:, None] / self._by_domain(sizes))[self.strata.domain]
        # A stratum is no smaller than its sample. The floor serves a domain that is all sampled.
        unsampled = np.maximum(sizes - self.strata.counts[:, None], 1e-12)
        return self._by_domain(unsampled * probabilities) / self._by_domain(unsampled)

    def _by_domain(self, by_stratum: Floats) -> Floats:
        return group_sums(self.strata.domain, by_stratum, len(self.domains.sizes))


def _stratify(
    domains: Domains, values: Floats, frequencies: Floats, weights: Floats | None
) -> _Strata:
    """The sample's strata, followed by those of the domains without rows."""
    rows = np.flatnonzero(domains.of_row >= 0)
    domain, values, frequencies = domains.of_row[rows], values[rows], frequencies[rows]
    scaled = np.ones(len(rows))
    if weights is not None:
        if (weights <= 0).any():
            raise InputError("method='bayes_weighted' needs positive weights. Trim them first.")
        totals = group_sums(domain, frequencies * weights[rows], len(domains.sizes))
        # Rounded, so that rounding error does not split a stratum.
        scaled = np.round(weights[rows] * domains.counts[domain] / totals[domain], 10)
    stratum, size = crossed([domain, pd.factorize(scaled)[0]])
    row_of_stratum = representatives(stratum, size)

    empty_domains = np.flatnonzero(domains.counts == 0)
    typical_weights = frequency_quantiles(scaled, frequencies, (np.arange(_KNOTS) + 0.5) / _KNOTS)
    no_units = np.zeros(len(empty_domains) * _KNOTS)
    return _Strata(
        domain=np.concatenate([domain[row_of_stratum], np.repeat(empty_domains, _KNOTS)]),
        counts=np.concatenate([group_sums(stratum, frequencies, size), no_units]),
        successes=np.concatenate([group_sums(stratum, frequencies * values, size), no_units]),
        weights=np.concatenate(
            [scaled[row_of_stratum], np.tile(typical_weights, len(empty_domains))]
        ),
    )


def _model_matrix(domains: Domains, strata: _Strata) -> tuple[LatentMatrix, Ints]:
    """The columns for b_0, f and v, and the number of the standard deviation that each has.

    The intercept is fixed, which is marked by -1. Each variable of `by` has one standard
    deviation, and the spline has the last.
    """
    spline = _spline(strata.weights, strata.counts)
    codes_by_variable = [pd.factorize(domains.keys[name])[0] for name in domains.keys]
    levels = [int(codes.max()) + 1 for codes in codes_by_variable]
    if sum(levels) > MAX_COLUMNS:
        raise InputError(f"by= has {sum(levels):,} levels; the model's limit is {MAX_COLUMNS:,}.")
    dense = np.column_stack([np.ones(len(strata.counts)), spline])
    matrix = LatentMatrix(dense, [codes[strata.domain] for codes in codes_by_variable], levels)
    scale_of = np.repeat([-1, len(levels), *range(len(levels))], [1, spline.shape[1], *levels])
    return matrix, scale_of


def _spline(weights: Floats, counts: Floats) -> Floats:
    """The columns of f: a quadratic B-spline with knots at quantiles of the weights.

    The B-splines are summed cumulatively, so that a coefficient is the step from one B-spline's
    coefficient to the next. Independent normal steps make those a random walk, which keeps f
    smooth. The columns are centred, and scaled so that the steps' standard deviation is also that
    of f over the sample. There are none if all weights are equal.
    """
    shares = np.linspace(0, 1, _KNOTS)
    inner = frequency_quantiles(weights[counts > 0], counts[counts > 0], shares)
    knots = np.unique([weights.min(), *inner, weights.max()])
    if len(knots) < 2:
        return np.zeros((len(weights), 0))
    steps = np.cumsum(b_splines(weights, knots[1:-1], knots[[0, -1]], 2)[:, ::-1], axis=1)
    steps -= np.average(steps, axis=0, weights=counts)
    return np.asarray(steps / np.sqrt(np.average((steps**2).sum(axis=1), weights=counts)))
