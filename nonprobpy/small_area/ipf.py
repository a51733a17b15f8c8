"""The direct table and the four by iterative proportional fitting: section 5.2.3."""

from dataclasses import dataclass

import numpy as np

from nonprobpy.errors import ConvergenceError
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.small_area.domains import Domains

METHODS = ("direct", "ipf", "ipf_margin", "ipf_weighted", "ipf_weighted_margin")
_TOLERANCE = 1e-13
_MOST_ROUNDS = 5_000


@dataclass(frozen=True)
class WeightedTable:
    """From a sample's frequencies and weights to each cell's share of the population."""

    method: str
    domains: Domains
    level: Ints
    levels: int

    def __call__(self, frequencies: Floats, weights: Floats) -> Floats:
        weighted = self.domains.cells(self.level, self.levels, weights)
        if self.method == "direct":
            return weighted / weighted.sum()
        seed = (
            weighted
            if "weighted" in self.method
            else self.domains.cells(self.level, self.levels, frequencies)
        )
        if len(lacking := np.flatnonzero((seed.sum(axis=1) <= 0) | (seed < 0).any(axis=1))):
            raise ConvergenceError(
                f"The domain {self.domains.names(lacking)} has no row, or negative weights, so IPF "
                "has nothing to scale. Merge it with another, or use method='bayes'."
            )
        known = self.domains.sizes / self.domains.sizes.sum()
        table = seed * (known / seed.sum(axis=1))[:, None]
        if "margin" not in self.method:
            return table
        margin = weighted.sum(axis=0) / weighted.sum()
        for _ in range(_MOST_ROUNDS):
            reached = table.sum(axis=0)
            if np.abs(reached - margin).max() < _TOLERANCE:
                return table
            table *= margin / np.where(reached > 0, reached, 1)
            table *= (known / table.sum(axis=1))[:, None]
        raise ConvergenceError(
            "IPF cannot meet both margins, because some levels of the target do not occur in the "
            f"domain {self.domains.names(np.flatnonzero((seed == 0).any(axis=1)))}. Merge domains "
            "or levels, or use method='bayes' or a method without the target's margin."
        )
