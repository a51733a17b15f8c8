"""Local polynomial regression, as R's `loess` computes it with a direct surface."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonprobpy.numerics.arrays import Floats, Ints, row_blocks
from nonprobpy.numerics.shares import Shares

_STORED_ENTRIES = 2**23


def trimmed_deviation(values: Floats, counts: Floats) -> float:
    """The standard deviation without a tenth of the units, rounded up, at either end."""
    order = np.argsort(values)
    ends, total = np.cumsum(counts[order]), counts.sum()
    for trim in (np.ceil(total / 10 - 1e-9), 0):  # Trimming can leave nothing but one value.
        kept = np.diff(np.clip(ends, trim, max(total - trim, trim)), prepend=trim)
        if kept.sum() > 1 and np.ptp(values[order][kept > 0]) > 0:
            centred = values[order] - np.average(values[order], weights=kept)
            return float(np.sqrt(kept @ centred**2 / (kept.sum() - 1)))
    return 1.0


@dataclass(frozen=True, eq=False)
class Loess:
    """Donor points, each holding `counts` units."""

    points: Floats
    counts: Floats
    span: float
    degree: int

    def shares(self, queries: Floats, own: Ints | None = None) -> "LocalShares":
        """Each query's donors. With `own`, a query is a unit at that point and is left out."""
        centre = np.average(self.points, axis=0, weights=self.counts)
        scale = np.array([trimmed_deviation(column, self.counts) for column in self.points.T])
        return LocalShares(self, (self.points - centre) / scale, (queries - centre) / scale, own)


def _monomials(points: Floats, degree: int) -> Floats:
    """All products of up to `degree` coordinates, the lower degrees first."""
    products = itertools.chain.from_iterable(
        itertools.combinations_with_replacement(range(points.shape[1]), power)
        for power in range(degree + 1)
    )
    return np.column_stack([points[:, list(product)].prod(axis=1) for product in products])


class LocalShares(Shares):
    """Shares are a tricube kernel times a polynomial. Large matrices are recomputed, not kept."""

    def __init__(self, loess: Loess, points: Floats, queries: Floats, own: Ints | None) -> None:
        self.shape = len(queries), len(points)
        self.own = np.zeros(len(queries))
        self.lowered = 0
        """How many neighbourhoods could not carry the full degree."""
        self._loess, self._points, self._queries, self._home = loess, points, queries, own
        self._terms = _monomials(points, loess.degree)
        self._radii = np.zeros(len(queries))
        self._polynomials = np.zeros((len(queries), self._terms.shape[1]))
        self._stored: list[tuple[slice, Floats]] = []
        products = (self._terms[:, :, None] * self._terms[:, None, :]).reshape(len(points), -1)
        for rows in row_blocks(*self.shape):
            distances, counts = self._distances(rows)
            self._radii[rows] = self._neighbourhood(distances, counts)
            kernel = self._kernel(rows, distances, counts)
            self._polynomials[rows] = self._solve(rows, (kernel * counts) @ products)
            block = kernel * (self._polynomials[rows] @ self._terms.T)
            if own is not None:
                self.own[rows] = block[np.arange(len(block)), own[rows]]
            if self.shape[0] * self.shape[1] <= _STORED_ENTRIES:
                self._stored.append((rows, block))

    def blocks(self) -> Iterator[tuple[slice, Any]]:
        if self._stored:
            yield from self._stored
            return
        for rows in row_blocks(*self.shape):
            kernel = self._kernel(rows, *self._distances(rows))
            yield rows, kernel * (self._polynomials[rows] @ self._terms.T)

    def _distances(self, rows: slice) -> tuple[Floats, Floats]:
        from scipy.spatial.distance import cdist

        distances = cdist(self._queries[rows], self._points)
        counts = np.tile(self._loess.counts, (len(distances), 1))
        if self._home is not None:
            home = np.arange(len(counts)), self._home[rows]
            counts[home] = np.maximum(counts[home] - 1, 0)
        return distances, counts

    def _neighbourhood(self, distances: Floats, counts: Floats) -> Floats:
        """The distance within which floor(span * n) units lie."""
        order = np.argsort(distances, axis=1)
        ends = np.cumsum(np.take_along_axis(counts, order, axis=1), axis=1)
        wanted = np.maximum(np.floor(self._loess.span * ends[:, -1:] + 1e-5), 1)
        last = (ends >= np.minimum(wanted, ends[:, -1:]) - 1e-9).argmax(axis=1)
        rows = np.arange(len(order))
        return distances[rows, order[rows, last]]

    def _kernel(self, rows: slice, distances: Floats, counts: Floats) -> Floats:
        radii = self._radii[rows, None]
        ratio = np.minimum(distances / np.where(radii > 0, radii, np.inf), 1)
        kernel = 1 - ratio * ratio * ratio
        kernel *= kernel * kernel
        kernel *= counts > 0
        # When every neighbour lies on the rim, or at the query itself, they count equally.
        hollow = (kernel.max(axis=1) < 1e-20) | (radii[:, 0] == 0)
        kernel[hollow] = (distances[hollow] <= radii[hollow] * (1 + 1e-10)) & (counts[hollow] > 0)
        return kernel

    def _solve(self, rows: slice, moments: Floats) -> Floats:
        """For each query, the polynomial that turns the kernel into shares."""
        size, queries = self._terms.shape[1], self._queries[rows]
        grams = moments.reshape(-1, size, size)
        polynomials, pending = np.zeros((len(grams), size)), np.arange(len(grams))
        for degree in range(self._loess.degree, -1, -1):
            wanted = _monomials(queries[pending], degree)
            size = wanted.shape[1]
            gram = grams[pending, :size, :size]
            lengths = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
            lengths = np.where(lengths > 0, lengths, 1)
            gram, wanted = gram / (lengths[:, :, None] * lengths[:, None, :]), wanted / lengths
            found = (np.linalg.pinv(gram, 1e-13, hermitian=True) @ wanted[..., None])[..., 0]
            # Dependent terms do no harm as long as the value at the query is determined.
            missed = np.abs((gram @ found[..., None])[..., 0] - wanted).max(axis=1)
            solved = (missed <= 1e-6 * np.abs(wanted).max(axis=1)) | (degree == 0)
            polynomials[pending[solved], :size] = (found / lengths)[solved]
            pending = pending[~solved]
            self.lowered += len(pending) * (degree == self._loess.degree)
            if not len(pending):
                break
        return polynomials
