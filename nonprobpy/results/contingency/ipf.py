"""A table of domains by target levels, by iterative proportional fitting (IPF).

It estimates p_kj, the share of the population that is in domain k and has level j of the target.
The domains' shares d_k = N_k / N are known. The target's margin m_j is estimated by the weighted
share of level j in the sample (equation 5.1). IPF starts from a seed table and scales it:

    to the domains   p_kj <- p_kj d_k / (sum over j of p_kj)
    to the target    p_kj <- p_kj m_j / (sum over k of p_kj)

One margin takes one step. With both, the steps alternate until both margins are met.

    method                seed               scaled to     name in the source
    direct                sums of weights    a sum of 1    LSW
    ipf                   counts of rows     d_k           IPF
    ipf_margin            counts of rows     d_k and m_j   IPF + y_w
    ipf_weighted          sums of weights    d_k           IPF.w
    ipf_weighted_margin   sums of weights    d_k and m_j   IPF.w + y_w

Source: Liu (2025), section 5.2.3.
"""

from dataclasses import dataclass

import numpy as np

from nonprobpy.errors import ConvergenceError
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.results.contingency.domains import Domains

METHODS = ("direct", "ipf", "ipf_margin", "ipf_weighted", "ipf_weighted_margin")
_WEIGHTED_SEED = ("ipf_weighted", "ipf_weighted_margin")
_BOTH_MARGINS = ("ipf_margin", "ipf_weighted_margin")
_TOLERANCE = 1e-13
_MOST_ROUNDS = 5_000


@dataclass(frozen=True)
class WeightedTable:
    """One of the methods, as a function of the weights, so that each replicate can repeat it.

    `level` is each row's level of the target, and `levels` their number.
    """

    method: str
    domains: Domains
    level: Ints
    levels: int

    def __call__(self, frequencies: Floats, weights: Floats) -> Floats:
        """The shares p_kj. The `weights` are already multiplied by the rows' `frequencies`."""
        weighted = self.domains.cells(self.level, self.levels, weights)
        if self.method == "direct":
            return weighted / weighted.sum()
        if self.method in _WEIGHTED_SEED:
            seed = weighted
        else:
            seed = self.domains.cells(self.level, self.levels, frequencies)
        _check_seed(seed, self.domains)
        domain_shares = self.domains.sizes / self.domains.sizes.sum()
        if self.method not in _BOTH_MARGINS:
            return _scaled_to_domains(seed, domain_shares)
        target_shares = weighted.sum(axis=0) / weighted.sum()
        return _scaled_to_both(seed, domain_shares, target_shares, self.domains)


def _check_seed(seed: Floats, domains: Domains) -> None:
    unusable = np.flatnonzero((seed.sum(axis=1) <= 0) | (seed < 0).any(axis=1))
    if len(unusable):
        raise ConvergenceError(
            f"The domain {domains.names(unusable)} has no row, or negative weights, so IPF "
            "has nothing to scale. Merge it with another, or use method='bayes'."
        )


def _scaled_to_domains(table: Floats, domain_shares: Floats) -> Floats:
    return table * (domain_shares / table.sum(axis=1))[:, None]


def _scaled_to_both(
    seed: Floats, domain_shares: Floats, target_shares: Floats, domains: Domains
) -> Floats:
    table = _scaled_to_domains(seed, domain_shares)
    for _ in range(_MOST_ROUNDS):
        reached = table.sum(axis=0)
        if np.abs(reached - target_shares).max() < _TOLERANCE:
            return table
        table *= target_shares / np.where(reached > 0, reached, 1)
        table = _scaled_to_domains(table, domain_shares)
    raise ConvergenceError(
        "IPF cannot meet both margins, because some levels of the target do not occur in the "
        f"domain {domains.names(np.flatnonzero((seed == 0).any(axis=1)))}. Merge domains "
        "or levels, or use method='bayes' or a method without the target's margin."
    )
