"""How much of the rows' noise a model absorbs, by weighted least squares on its columns.

A residual is smaller than the error that it stands for. With covariates x, weights w and errors of
one variance, the residual's variance falls short by the share

    h = 2 w x' A x  -  x' A (X'W^2X) A x,        A = (X'WX)^-1

which is called the row's leverage here. Under equal weights it is the usual w x' A x. A row that
is much heavier than the rest has up to twice that, and a light one may have less than zero.

Residuals that are summed by cluster fall short too, by one cluster for each direction of the
columns that hardly varies within clusters, as the intercept or the region of a site.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.numerics.arrays import Floats, Ints, dense, group_sums, row_blocks, weighted_gram


@dataclass(frozen=True, eq=False)
class Projection:
    """A model's columns on the non-probability rows."""

    matrix: Floats | None
    """A row for each cell. None stands for an indicator of each cell, as in poststratification."""
    cell_of_row: Ints | None
    """None if each row is its own cell."""
    weights: Floats | float
    """w, for one unit of each row."""
    frequencies: Floats
    is_regression: bool = True
    """False for a model that absorbs noise only roughly so. Its leverages are then zero."""
    _between: dict[int, int] = field(default_factory=dict)

    @classmethod
    def onto(
        cls,
        covariates: Covariates,
        weights: Floats | float,
        frequencies: Floats,
        is_regression: bool = True,
    ) -> Self:
        matrix, cell_of_row = covariates.basis.nonprob, covariates.nonprob.index
        return cls(matrix, cell_of_row, weights, frequencies, is_regression)

    def with_weights(self, weights: Floats) -> Self:
        return replace(self, weights=weights, _between={})

    def of_units(self, base_weights: Floats) -> Self:
        """With base weights moved out of the frequencies, and into the weight of each unit."""
        frequencies, weights = self.frequencies / base_weights, self.weights * base_weights
        return replace(self, weights=weights, frequencies=frequencies)

    @property
    def rank(self) -> int:
        """The number of coefficients."""
        if self.matrix is None:
            return int(np.count_nonzero(self._cell_weights))
        return self.matrix.shape[1]

    @property
    def _row_weights(self) -> Floats:
        # Linear calibration can give negative weights, and their noise counts all the same.
        return self.frequencies * np.abs(self.weights)

    @cached_property
    def _cell_weights(self) -> Floats:
        return self.sum(self._row_weights)

    def spread(self, by_cell: Floats) -> Floats:
        """Give each row its cell's value."""
        return by_cell if self.cell_of_row is None else by_cell[self.cell_of_row]

    def sum(self, by_row: Floats) -> Floats:
        """Add up the rows of each cell."""
        if self.cell_of_row is None:
            return by_row
        size = self.cell_of_row.max() + 1 if self.matrix is None else len(self.matrix)
        return group_sums(self.cell_of_row, by_row, size)

    @cached_property
    def _whitening(self) -> Floats:
        """R with R R' = (X'WX)^-1. For indicators it is diagonal, and this is its diagonal."""
        if self.matrix is None:
            return 1 / np.sqrt(np.where(self._cell_weights > 0, self._cell_weights, np.inf))
        sizes, directions = np.linalg.eigh(weighted_gram(self.matrix, self._cell_weights))
        is_informed = sizes > 1e-12 * sizes.max()
        return np.asarray(directions[:, is_informed] / np.sqrt(sizes[is_informed]))

    def solve(self, totals: Floats) -> Floats:
        """(X'WX)^-1 totals."""
        return self._whitening @ (totals @ self._whitening)

    def fitted(self, values: Floats) -> Floats:
        """Each row's fitted value in the weighted regression of these values."""
        totals = self.sum(self._row_weights * values)
        if self.matrix is None:
            return self.spread(totals * self._whitening**2)
        return self.spread(self.matrix @ self.solve(totals @ self.matrix))

    @cached_property
    def leverages(self) -> Floats | float:
        """h, for one unit of each row."""
        if not self.is_regression:
            return 0.0
        weights = np.abs(self.weights)
        direct, from_all = self._quadratic_forms(self.sum(self._row_weights * weights))
        return 2 * weights * self.spread(direct) - self.spread(from_all)

    def _quadratic_forms(self, squared_weights: Floats) -> tuple[Floats, Floats]:
        """x' A x and x' A (X'W^2X) A x, for each cell."""
        if self.matrix is None:
            return self._whitening**2, self._whitening**4 * squared_weights
        if np.ndim(self.weights) == 0:
            sizes, rotation = np.full(self._whitening.shape[1], self.weights), self._whitening
        else:  # On this basis both matrices are diagonal.
            squares = weighted_gram(self.matrix, squared_weights)
            sizes, directions = np.linalg.eigh(self._whitening.T @ squares @ self._whitening)
            rotation = self._whitening @ directions
        forms, diagonals = np.zeros((len(self.matrix), 2)), np.vander(sizes, 2, increasing=True)
        for block in row_blocks(*self.matrix.shape):
            forms[block] = np.square(self.matrix[block] @ rotation) @ diagonals
        return forms[:, 0], forms[:, 1]

    def directions_between(self, clusters: Ints) -> int:
        """How many directions of the columns vary more between these clusters than within them."""
        if id(clusters) not in self._between:  # Every estimate of a fit asks.
            self._between[id(clusters)] = int(
                np.count_nonzero(self._shares_between(clusters) > 0.5)
            )
        return self._between[id(clusters)]

    def _shares_between(self, clusters: Ints) -> Floats:
        """The eigenvalues of sum_g W_g zbar_g zbar_g', for z = R'x and cluster weights W_g."""
        from scipy import sparse

        weights = self._row_weights
        cells = np.arange(len(weights)) if self.cell_of_row is None else self.cell_of_row
        of_cluster = np.bincount(clusters, weights)
        scaled = weights / np.sqrt(np.where(of_cluster > 0, of_cluster, np.inf))[clusters]
        shape = len(of_cluster), len(self._cell_weights)
        sums: Any = sparse.csr_array((scaled, (clusters, cells)), shape)
        if self.matrix is None:
            means = sums.multiply(self._whitening[None, :]).tocsr()
        else:
            means = (sums @ self.matrix) @ self._whitening
        gram = means.T @ means if means.shape[1] <= means.shape[0] else means @ means.T
        return np.asarray(np.linalg.eigvalsh(dense(gram)))
