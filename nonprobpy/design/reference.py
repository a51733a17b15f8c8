"""What the rest of the package may ask of a survey or a census."""

import copy
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from nonprobpy.design.cell_variance import CellVariance, RowByRow
from nonprobpy.design.replicates import Replicates
from nonprobpy.errors import InputError
from nonprobpy.formulas.frames import Table
from nonprobpy.numerics.arrays import Floats, Ints

REFERENCE = "the reference sample"


class Reference(ABC):
    """Rows with weights, and the structure that sets the variance of their weighted totals.

    It never changes: `within` and the like return copies.
    """

    kind = "survey"
    replicates: Replicates | None = None
    """Those that the design came with, if its variances are computed from them."""
    mse = True
    """Whether replicates deviate from the full sample's estimate, and not from their own mean."""

    def __init__(self, table: Table, weights: Floats) -> None:
        self.table = table
        self.weights = weights
        self.domain: Ints = np.arange(len(table))
        """The rows inside the subset. The others stay, as their clusters count in a variance."""

    # The rows

    @property
    def rows(self) -> Ints:
        """The rows that count: inside the subset, with a weight other than zero."""
        return self.domain[self.weights[self.domain] != 0]

    @property
    def frequencies(self) -> Floats:
        """How many observed units each row of the table is."""
        return np.ones(len(self.table))

    def within(self, rows: Ints) -> Self:
        inside = copy.copy(self)
        inside.domain = rows
        return inside

    def reweighted(self, weights: Floats) -> Self:
        """The same structure under weights that are a multiple of the old ones."""
        changed = copy.copy(self)
        changed.weights = weights
        return changed

    def scaled_to(self, population_size: float) -> Self:
        return self.reweighted(self.weights * (population_size / self.weights[self.domain].sum()))

    def on_table(self, table: Table) -> Self:
        """The same rows with other variables."""
        changed = copy.copy(self)
        changed.table = table
        return changed

    # Variances

    @abstractmethod
    def total_covariance(self, values: Floats) -> Floats:
        """The covariance of the weighted column totals. `values` has every row of the table."""

    def cell_variance(self, cell: Ints, size: int) -> CellVariance:
        """For totals of values that depend only on the cell of each row that counts."""
        return RowByRow(self.total_covariance, len(self.table), self.rows, cell)

    @abstractmethod
    def diagonal_shares(self) -> Floats:
        """How much of each row's squared weighted value the variance of a total holds."""

    @abstractmethod
    def make_replicates(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        """New replicates of the design."""

    def varies_within(self, rows: Ints) -> bool:
        """Whether these rows hold enough independent units to measure their variance."""
        return len(rows) > 1

    @property
    @abstractmethod
    def degf(self) -> int:
        """The design's degrees of freedom."""

    # The structure

    @abstractmethod
    def description(self) -> str:
        """A few words on the kind of design."""

    def clusters(self) -> tuple[Ints, Ints]:
        """Each row's first-stage cluster, and each cluster's stratum."""
        return np.arange(len(self.table)), np.zeros(len(self.table), dtype=np.intp)

    def strata_columns(self) -> list[str]:
        """The columns that define the strata, where they are known."""
        return []

    def can_be_redrawn(self) -> bool:
        """Whether each unit's weight and stratum are all there is to know about the design."""
        return False

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """A fold for each row that counts: clusters stay whole, and strata are spread evenly."""
        cluster, stratum = self.clusters()
        present, cluster_of_row = np.unique(cluster[self.rows], return_inverse=True)
        if len(present) < count:
            raise InputError(
                f"nfolds={count} needs as many clusters, but the design has {len(present)}. "
                "Lower nfolds."
            )
        order = np.argsort(stratum[present] + rng.random(len(present)))
        return (np.argsort(order) % count)[cluster_of_row]


class DerivedReference(Reference):
    """A design that was made from another, and has the same strata and clusters."""

    source: Reference

    @property
    def frequencies(self) -> Floats:
        return self.source.frequencies

    def varies_within(self, rows: Ints) -> bool:
        return self.source.varies_within(rows)

    def strata_columns(self) -> list[str]:
        return self.source.strata_columns()

    def clusters(self) -> tuple[Ints, Ints]:
        return self.source.clusters()
