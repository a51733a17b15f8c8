"""The two hierarchical models of a binary target: section 5.2.4, after Vandendijck et al. (2016).

Their unit-level random effect is left out, since single binary answers say nothing about it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from nonprobpy.errors import InputError
from nonprobpy.inputs.formula import MAX_COLUMNS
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
from nonprobpy.numerics.families import FAMILIES
from nonprobpy.numerics.laplace import MultilevelModel, Posterior
from nonprobpy.numerics.latent import LatentMatrix
from nonprobpy.small_area.domains import Domains

METHODS = ("bayes", "bayes_weighted")
_KNOTS = 20
_DRAWS = 2_000


@dataclass(frozen=True)
class BayesTable:
    """Strata are the rows of one domain with one weight. A domain without rows borrows some."""

    domains: Domains
    domain: Ints
    counts: Floats
    weights: Floats
    borrowed: Floats
    """What stands in for the counts in a domain without rows."""
    successes: Floats  # Of each domain.
    matrix: LatentMatrix
    posterior: Posterior

    @classmethod
    def fit(
        cls, domains: Domains, values: Floats, frequencies: Floats, weights: Floats | None
    ) -> Self:
        rows, size = np.flatnonzero(domains.of_row >= 0), len(domains.sizes)
        domain, values, frequencies = domains.of_row[rows], values[rows], frequencies[rows]
        relative = np.ones(len(rows))
        if weights is not None:
            if (weights <= 0).any():
                raise InputError("method='bayes_weighted' needs positive weights. Trim them first.")
            totals = group_sums(domain, frequencies * weights[rows], size)
            relative = np.round(weights[rows] * domains.counts[domain] / totals[domain], 10)
        stratum, strata = crossed([domain, pd.factorize(relative)[0]])
        first, empty = representatives(stratum, strata), np.flatnonzero(domains.counts == 0)
        typical = frequency_quantiles(relative, frequencies, (np.arange(_KNOTS) + 0.5) / _KNOTS)
        spare = (0, len(empty) * _KNOTS)
        counts, sums = (
            np.pad(group_sums(stratum, own, strata), spare)
            for own in (frequencies, frequencies * values)
        )
        own_weights = np.concatenate([relative[first], np.tile(typical, len(empty))])
        own_domain = np.concatenate([domain[first], np.repeat(empty, _KNOTS)])
        spline = _spline(own_weights, counts)
        codes = [pd.factorize(domains.keys[name])[0] for name in domains.keys]
        levels = [int(own.max()) + 1 for own in codes]
        if sum(levels) > MAX_COLUMNS:
            raise InputError(
                f"by= has {sum(levels):,} levels; the model's limit is {MAX_COLUMNS:,}."
            )
        dense = np.column_stack([np.ones(len(counts)), spline])
        matrix = LatentMatrix(dense, [own[own_domain] for own in codes], levels)
        scale_of = np.repeat([-1, len(levels), *range(len(levels))], [1, spline.shape[1], *levels])
        posterior = MultilevelModel(
            matrix, scale_of, FAMILIES["binomial"], counts, sums
        ).posterior()
        successes = group_sums(own_domain, sums, size)
        return cls(
            domains,
            own_domain,
            counts,
            own_weights,
            1.0 * (counts == 0),
            successes,
            matrix,
            posterior,
        )

    def _unseen_rate(self, rates: Floats, counts: Floats) -> Floats:
        """The rate among each domain's unsampled units, for a column of each per draw."""
        sizes = counts * self.weights[:, None]
        sizes *= (self.domains.sizes[:, None] / self._by_domain(sizes))[self.domain]
        # A stratum is no smaller than its sample. The floor serves a domain that is all sampled.
        unseen = np.maximum(sizes - self.counts[:, None], 1e-12)
        return self._by_domain(unseen * rates) / self._by_domain(unseen)

    def _by_domain(self, by_stratum: Floats) -> Floats:
        return group_sums(self.domain, by_stratum, len(self.domains.sizes))

    def shares(self) -> Floats:
        """Each domain's share of ones: equation 5.2."""
        rates = self.posterior.predict(self.matrix)[0]
        rate = self._unseen_rate(rates[:, None], (self.counts + self.borrowed)[:, None])[:, 0]
        return (
            self.successes + (self.domains.sizes - self.domains.counts) * rate
        ) / self.domains.sizes

    def draws(self, rng: np.random.Generator) -> Floats:
        """Those shares in each posterior draw, with the strata's sizes and the unseen answers."""
        posterior, unseen, parts = self.posterior, self.domains.sizes - self.domains.counts, []
        positions = rng.multivariate_normal(
            posterior.mean, posterior.covariance, _DRAWS, method="eigh"
        )
        whole = np.ceil(unseen).astype(np.int64)[:, None]
        for block in row_blocks(_DRAWS, len(self.counts)):
            rates = special.expit(self.matrix.times(positions[block].T))
            counts = rng.standard_gamma((self.counts + self.borrowed)[:, None], rates.shape)
            rate = np.clip(self._unseen_rate(rates, counts + 1e-300), 0, 1)
            parts.append(rng.binomial(whole, rate) / np.maximum(whole, 1))
        return np.asarray((self.successes + unseen * np.hstack(parts).T) / self.domains.sizes)


def _spline(weights: Floats, counts: Floats) -> Floats:
    """Columns whose coefficients are the steps between those of a quadratic B-spline.

    Independent steps make the spline a random walk, whose scale is that of the whole curve.
    """
    shares = np.linspace(0, 1, _KNOTS)
    inner = frequency_quantiles(weights[counts > 0], counts[counts > 0], shares)
    knots = np.unique([weights.min(), *inner, weights.max()])
    if len(knots) < 2:
        return np.zeros((len(weights), 0))
    steps = np.cumsum(b_splines(weights, knots[1:-1], knots[[0, -1]], 2)[:, ::-1], axis=1)
    steps -= np.average(steps, axis=0, weights=counts)
    return np.asarray(steps / np.sqrt(np.average((steps**2).sum(axis=1), weights=counts)))
