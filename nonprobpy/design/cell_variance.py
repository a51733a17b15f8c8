"""The design variance of many totals whose values are constant within cells of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonprobpy.numerics.arrays import Floats, Ints, dense

_COLUMNS_AT_ONCE = 16


class CellVariance(ABC):
    """Both methods take a dense or sparse matrix with a row for each cell."""

    @abstractmethod
    def covariance(self, values: Any) -> Floats:
        """The covariance of the weighted totals of the columns."""

    @abstractmethod
    def variances(self, values: Any) -> Floats:
        """The diagonal of `covariance`."""


@dataclass(frozen=True)
class SumOfSquares(CellVariance):
    """V = sum of sign * (D'X)'(D'X), for matrices D with a row for each cell."""

    parts: list[tuple[int, Any]]

    def covariance(self, values: Any) -> Floats:
        covariance = np.zeros((values.shape[1],) * 2)
        for sign, deviations in self.parts:
            totals = values.T @ deviations
            covariance += sign * dense(totals @ totals.T)
        return covariance

    def variances(self, values: Any) -> Floats:
        variances = np.zeros(values.shape[1])
        for sign, deviations in self.parts:
            totals = values.T @ deviations
            variances += sign * np.ravel((totals * totals).sum(axis=1))
        return np.maximum(variances, 0)


@dataclass(frozen=True)
class RowByRow(CellVariance):
    """For any design: spreads the cells over the table's rows."""

    total_covariance: Callable[[Floats], Floats]
    table_rows: int
    rows: Ints
    cell: Ints

    def covariance(self, values: Any) -> Floats:
        by_row = np.zeros((self.table_rows, values.shape[1]))
        by_row[self.rows] = dense(values)[self.cell]
        return self.total_covariance(by_row)

    def variances(self, values: Any) -> Floats:
        starts = range(0, values.shape[1], _COLUMNS_AT_ONCE)
        some = (values[:, start : start + _COLUMNS_AT_ONCE] for start in starts)
        return np.concatenate([np.diag(self.covariance(part)) for part in some])
