"""Designs whose variances come from replicate weights."""

from functools import cached_property

import numpy as np
import pandas as pd

from nonprobpy.design.base import Design
from nonprobpy.design.cell_variance import SumOfSquares
from nonprobpy.design.replicates import Replicates, replicate_covariance
from nonprobpy.errors import InputError, warn
from nonprobpy.inputs.frames import Table
from nonprobpy.numerics.arrays import Floats, Ints, group_sums


class ReplicateDesign(Design):
    """A variance is the sum of `rscales` times the squared deviations of the replicates."""

    def __init__(self, table: Table, weights: Floats, replicates: Replicates, mse: bool) -> None:
        super().__init__(table, weights)
        self._own_replicates: Replicates = replicates
        self._mse = mse

    @property
    def rscales(self) -> pd.Series:
        """For each replicate, the factor on its squared deviation, with `scale` included."""
        return pd.Series(self._own_replicates.scales.copy(), self._names(), name="rscales")

    @property
    def mse(self) -> bool:
        """Whether deviations are measured from the full sample's estimate."""
        return self._mse

    def _names(self) -> list[str]:
        return [f"rep{replicate + 1}" for replicate in range(len(self._own_replicates))]

    def replicate_weights(self) -> pd.DataFrame:
        """A column of full weights for each replicate, on the index of `data`."""
        replicates, rows = self._own_replicates, self._domain
        weights = np.empty((len(replicates), len(rows)))
        for replicate in range(len(replicates)):
            weights[replicate] = (self._weights * replicates.factors(replicate))[rows]
        return pd.DataFrame(weights.T, self._table.frame.index[rows], self._names())

    def _structure(self) -> str:
        replicates = self._own_replicates
        return f"Replicate design ({len(replicates):,} {replicates.type} replicates)"

    def _replicate(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        raise InputError("The design has replicates already. Start from the one of svydesign().")

    def _own_shares(self) -> Floats:
        return self._squared_deviations

    @cached_property
    def _squared_deviations(self) -> Floats:
        squares = np.zeros(len(self._table))
        for replicate, scale in enumerate(self._own_replicates.scales):
            squares += scale * (self._own_replicates.factors(replicate) - 1) ** 2
        return squares

    def _covariance(self, replicated: Floats, full: Floats) -> Floats:
        return replicate_covariance(replicated, full, self._own_replicates.scales, self._mse)

    def _total_covariance(self, values: Floats) -> Floats:
        weighted = values * self._weights[:, None]
        return self._covariance(self._own_replicates.totals(weighted), weighted.sum(axis=0))

    def _cell_variance(self, cell: Ints, size: int) -> SumOfSquares:
        replicates, rows = self._own_replicates, self._rows()
        weights, totals = self._weights[rows], np.empty((size, len(replicates)))
        for replicate in range(len(replicates)):
            totals[:, replicate] = group_sums(
                cell, weights * replicates.factors(replicate)[rows], size
            )
        used = 1.0 * (replicates.scales > 0)
        totals -= (group_sums(cell, weights, size) if self._mse else totals @ used / used.sum())[
            :, None
        ]
        totals *= np.sqrt(replicates.scales)
        return SumOfSquares([(1, totals)])

    def _ratio_covariance(self, numerators: Floats, denominators: Floats) -> Floats:
        weighted = np.hstack([numerators, denominators]) * self._weights[:, None]
        totals, sizes = np.hsplit(self._own_replicates.totals(weighted), 2)
        empty = int((sizes == 0).any(axis=1).sum())
        if empty:
            warn(f"{empty} of {len(sizes)} replicates have no row in a group, and were left out.")
        full = np.divide(*np.split(weighted.sum(axis=0), 2))
        return self._covariance(totals / np.where(sizes == 0, np.nan, sizes), full)


class ReplicatedDesign(ReplicateDesign):
    """Replicates of a design whose structure is known."""

    def __init__(self, source: Design, replicates: Replicates, mse: bool) -> None:
        super().__init__(source._table, source._weights, replicates, mse)
        self._domain, self._source = source._domain, source

    @property
    def degf(self) -> int:
        """Those of the design it was made from, or the replicates less one if that is fewer."""
        return min(self._source._within(self._domain).degf, len(self._own_replicates) - 1)

    def _varies_within(self, rows: Ints) -> bool:
        return self._source._varies_within(rows)

    def _strata_columns(self) -> list[str]:
        return self._source._strata_columns()

    def _clusters(self) -> tuple[Ints, Ints]:
        return self._source._clusters()
