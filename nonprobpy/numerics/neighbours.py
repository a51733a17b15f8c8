"""The k nearest donors, with ties shared so that neither row order nor chance decides."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nonprobpy.numerics.arrays import Floats, Ints, row_blocks
from nonprobpy.numerics.shares import Shares, StoredShares

_TIED = 1e-10
_ROUNDING = 1e-14
_MOST_SCANNED = 2_000


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Donor points, each holding `counts` units."""

    points: Floats
    counts: Floats
    k: int
    by_distance: bool = False

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points, balanced_tree=False)

    @cached_property
    def _rounding(self) -> float:
        """Distances that differ by less than this differ only by the points' rounding error."""
        return _ROUNDING * float(np.abs(self.points).max())

    def shares(self, queries: Floats, own: Ints | None = None) -> Shares:
        """Each query's donors. With `own`, a query is a unit at that point and is left out."""
        from scipy import sparse

        found: list[tuple[Ints, Ints, Floats]] = []
        # Among a few dummies a tree saves nothing, ties are many, and products are exact.
        scans = len(self.points) <= _MOST_SCANNED and _dummies(self.points) and _dummies(queries)
        pending, width = np.arange(len(queries)), self.k + (40 if scans else 2)
        while len(pending):
            width = min(width, len(self.points))
            unsettled = []
            for block in row_blocks(len(pending), len(self.points) if scans else width):
                rows = pending[block]
                if scans:
                    distances, donors = self._scan(queries[rows], width)
                else:
                    distances, donors = self._tree.query(queries[rows], np.arange(1, width + 1))
                counts = self.counts[donors]
                if own is not None:
                    counts = np.maximum(counts - (donors == own[rows, None]), 0)
                shares, settled = self._divide(distances, counts)
                settled |= width == len(self.points)
                row, place = np.nonzero(shares * settled[:, None])
                found.append((rows[row], donors[row, place], shares[row, place]))
                unsettled.append(rows[~settled])
            pending, width = np.concatenate(unsettled), 6 * width
        query, donor, share = (np.concatenate(part) for part in zip(*found, strict=True))
        twins = np.zeros(len(queries))
        if own is not None:
            at_home = donor == own[query]
            twins[query[at_home]] = share[at_home]
        shape = len(queries), len(self.points)
        return StoredShares(sparse.csr_array((share, (query, donor)), shape), twins)

    def _scan(self, queries: Floats, width: int) -> tuple[Floats, Ints]:
        """As the tree's query, by comparing every pair."""
        squares = (self.points**2).sum(axis=1) - (2 * queries) @ self.points.T
        donors = np.argpartition(squares, width - 1, axis=1)[:, :width]
        squares = np.take_along_axis(squares, donors, axis=1) + (queries**2).sum(axis=1)[:, None]
        order = np.argsort(squares, axis=1)
        return np.sqrt(np.take_along_axis(squares, order, 1)), np.take_along_axis(donors, order, 1)

    def _divide(self, distances: Floats, counts: Floats) -> tuple[Floats, Any]:
        """Shares among candidates sorted by distance, and whether the candidates were enough."""
        enough = np.cumsum(counts, axis=1) >= self.k * (1 - 1e-12)
        last = np.where(enough[:, -1], enough.argmax(axis=1), enough.shape[1] - 1)
        radius = np.take_along_axis(distances, last[:, None], axis=1)
        slack = _TIED * radius + self._rounding
        nearer, tied = distances < radius - slack, np.abs(distances - radius) <= slack
        places_left = self.k - (counts * nearer).sum(axis=1, keepdims=True)
        rivals = np.maximum((counts * tied).sum(axis=1, keepdims=True), places_left)
        shares = (nearer + tied * places_left / rivals) * (counts > 0)
        if self.by_distance:
            exact = (distances <= self._rounding) & (shares > 0)
            closeness = 1 / np.where(distances > self._rounding, distances, 1)
            shares = shares * np.where(exact.any(axis=1, keepdims=True), exact, closeness)
        total = (shares * counts).sum(axis=1, keepdims=True)
        return shares / np.where(total > 0, total, 1), enough[:, -1] & ~tied[:, -1]


def _dummies(points: Floats) -> bool:
    return bool(((points == 0) | (points == 1)).all())
