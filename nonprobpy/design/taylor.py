"""Designs given by their strata and clusters, with variances by linearisation.

The variance of a weighted total is a sum over stages, and over the strata h of each:

    V = sum f* (1 - f_h) n_h / (n_h - 1) sum_c (t_hc - mean_c t_hc)^2

t_hc is the weighted total of cluster c, n_h the number of clusters drawn, f_h their share of the
stratum, and f* the product of those shares at earlier stages. It is the formula of R's survey
package (Lumley, 2004).
"""

import numpy as np

from nonprobpy.design.cell_variance import SumOfSquares
from nonprobpy.design.reference import Reference
from nonprobpy.design.replicates import Replicates, generate
from nonprobpy.design.stages import Stage
from nonprobpy.errors import counted
from nonprobpy.formulas.frames import Table
from nonprobpy.numerics.arrays import Floats, Ints, indicators


class TaylorReference(Reference):
    """The design that `svydesign` returns."""

    def __init__(self, table: Table, weights: Floats, stages: list[Stage], lonely_psu: str) -> None:
        super().__init__(table, weights)
        # After a stage drawn with replacement, later ones add nothing to the variance.
        self.stages = [stage for stage in stages if stage.earlier_fraction.any()]
        self.lonely_psu = lonely_psu

    @property
    def degf(self) -> int:
        """First-stage clusters less strata, counting those inside the subset."""
        first, rows = self.stages[0], self.rows
        return int(np.count_nonzero(np.bincount(first.cluster[rows]))) - int(
            first.holding(rows).sum()
        )

    def description(self) -> str:
        first = self.stages[0]
        clustered = len(first.stratum) < len(self.table)
        parts = [f"{len(first.sampled):,} strata"] if len(first.sampled) > 1 else []
        parts += [counted(len(first.stratum), "cluster")] if clustered else []
        parts += ["without replacement" if first.fraction.any() else "with replacement"]
        return f"Survey design ({', '.join(parts)})"

    def varies_within(self, rows: Ints) -> bool:
        for stage in self.stages:
            clusters = stage.cluster[rows]
            if len(rows) and (clusters != clusters[0]).any():
                return True
            if not len(rows) or stage.fraction[stage.stratum[clusters[0]]] < 1:
                return False
        return True

    def variance_shares(self) -> list[Floats]:
        """For each stage and stratum, f* (1 - f_h), after the rule for lonely clusters."""
        return [stage.shares(self.rows, self.lonely_psu) for stage in self.stages]

    def make_replicates(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        return generate(self.stages, self.variance_shares(), type, count, seed, rho)

    def clusters(self) -> tuple[Ints, Ints]:
        return self.stages[0].cluster, self.stages[0].stratum

    def strata_columns(self) -> list[str]:
        return [name for name in self.stages[0].labels if name in self.table.names]

    def can_be_redrawn(self) -> bool:
        return len(self.stages[0].stratum) == len(self.table)

    def diagonal_shares(self) -> Floats:
        pairs = zip(self.stages, self.variance_shares(), strict=True)
        return np.sum([share[stage.stratum[stage.cluster]] for stage, share in pairs], axis=0)

    def cell_variance(self, cell: Ints, size: int) -> SumOfSquares:
        rows = self.rows
        weighted = indicators(cell, size).T * self.weights[rows]
        return SumOfSquares(
            [
                part
                for stage in self.stages
                for part in stage.squares(weighted, rows, self.lonely_psu)
            ]
        )

    def total_covariance(self, values: Floats) -> Floats:
        weighted, rows = values * self.weights[:, None], self.rows
        parts = [stage.covariance(weighted, rows, self.lonely_psu) for stage in self.stages]
        return np.sum(parts, axis=0)
