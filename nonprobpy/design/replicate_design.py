"""Designs whose variances come from replicate weights.

    V = sum_r s_r (estimate_r - centre)^2

s_r is the scale of replicate r. The centre is the full sample's estimate if `mse` is set, and
otherwise the replicates' mean.
"""

from functools import cached_property

import numpy as np

from nonprobpy.design.cell_variance import SumOfSquares
from nonprobpy.design.reference import DerivedReference, Reference
from nonprobpy.design.replicates import Replicates, replicate_covariance
from nonprobpy.errors import InputError
from nonprobpy.formulas.frames import Table
from nonprobpy.numerics.arrays import Floats, Ints, group_sums


class ReplicateReference(Reference):
    replicates: Replicates

    def __init__(self, table: Table, weights: Floats, replicates: Replicates, mse: bool) -> None:
        super().__init__(table, weights)
        self.replicates = replicates
        self.mse = mse

    def description(self) -> str:
        replicates = self.replicates
        return f"Replicate design ({len(replicates):,} {replicates.type} replicates)"

    def make_replicates(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        raise InputError("The design has replicates already. Start from the one of svydesign().")

    def diagonal_shares(self) -> Floats:
        return self._squared_deviations

    @cached_property
    def _squared_deviations(self) -> Floats:
        squares = np.zeros(len(self.table))
        for replicate, scale in enumerate(self.replicates.scales):
            squares += scale * (self.replicates.factors(replicate) - 1) ** 2
        return squares

    def total_covariance(self, values: Floats) -> Floats:
        weighted = values * self.weights[:, None]
        totals, scales = self.replicates.totals(weighted), self.replicates.scales
        return replicate_covariance(totals, weighted.sum(axis=0), scales, self.mse)

    def cell_variance(self, cell: Ints, size: int) -> SumOfSquares:
        replicates, rows = self.replicates, self.rows
        weights, totals = self.weights[rows], np.empty((size, len(replicates)))
        for replicate in range(len(replicates)):
            totals[:, replicate] = group_sums(
                cell, weights * replicates.factors(replicate)[rows], size
            )
        in_use = (replicates.scales > 0).astype(float)
        centres = group_sums(cell, weights, size) if self.mse else totals @ in_use / in_use.sum()
        totals -= centres[:, None]
        totals *= np.sqrt(replicates.scales)
        return SumOfSquares([(1, totals)])


class ReplicatedReference(ReplicateReference, DerivedReference):
    """Replicates of a design whose structure is known."""

    def __init__(self, source: Reference, replicates: Replicates, mse: bool) -> None:
        super().__init__(source.table, source.weights, replicates, mse)
        self.domain, self.source = source.domain, source

    @property
    def degf(self) -> int:
        """Those of the design it was made from, or the replicates less one if that is fewer."""
        return min(self.source.within(self.domain).degf, len(self.replicates) - 1)
