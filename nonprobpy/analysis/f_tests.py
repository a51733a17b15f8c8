"""Tests of several figures at once, as F statistics; and of the groups of one table.

Whether groups differ, all at once or each from the rest, follows by the delta method from the
groups' means m and shares s. A group without a variance, as one of a single row or cluster,
takes no part.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import special

from nonprobpy.intervals import Estimates
from nonprobpy.numerics.arrays import Floats

_SINGULAR = 1e-10


@dataclass(frozen=True)
class FTest:
    F: float = np.nan
    df1: float = np.nan
    df2: float = np.nan
    p_value: float = np.nan

    @classmethod
    def of(cls, statistic: float, df1: float, df2: float) -> "FTest":
        if np.isinf(df2):
            p_value = special.chdtrc(df1, df1 * statistic)
        else:
            p_value = special.fdtrc(df1, df2, statistic)
        return cls(float(statistic), float(df1), float(df2), float(p_value))


@dataclass(frozen=True)
class Wald:
    """Tests that q combinations L b of the figures b are all zero, by W = (Lb)' (LVL')^-1 (Lb).

    V is itself estimated, on df degrees of freedom. As for Hotelling's T^2, the statistic is then
    F = W (df - q + 1) / (df q), on q and df - q + 1 degrees of freedom (Korn and Graubard, 1990).
    For a design it is R's: W / q, on the design's degrees of freedom less the model's slopes.
    """

    values: Floats
    covariance: Floats
    dfs: Floats
    design_df: float | None

    @classmethod
    def of(cls, found: Estimates) -> Self:
        covariance = found.covariance_for_tests
        return cls(found.values, covariance, found.dfs, found.design_df)

    def test(self, figures: list[int], combinations: Floats, coefficients: int) -> FTest:
        """L has a column for each of `figures`. The test is missing where LVL' has no inverse."""
        differences, count = combinations @ self.values[figures], len(combinations)
        covariance = combinations @ self.covariance[np.ix_(figures, figures)] @ combinations.T
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        if not (errors > _SINGULAR * np.abs(self.values[figures]).max()).all():
            return FTest()
        sizes, directions = np.linalg.eigh(covariance / np.outer(errors, errors))
        if sizes[0] < _SINGULAR:
            return FTest()
        statistic = np.sum((differences / errors @ directions) ** 2 / sizes) / count
        if self.design_df is not None:
            return FTest.of(statistic, count, residual_df(self.design_df, coefficients))
        if not (noise := np.mean(1 / self.dfs[figures])):
            return FTest.of(statistic, count, np.inf)
        df = 1 / noise
        if df < count:
            return FTest()
        return FTest.of(statistic * (df - count + 1) / df, count, df - count + 1)


def residual_df(design_df: float, coefficients: int) -> float:
    return max(design_df + 1 - coefficients, 1)


def rao_scott(shares: Floats, jacobian: Floats, figures: list[int], found: Estimates) -> FTest:
    """Whether rows and columns are independent, by Rao and Scott's (1984) second-order F.

    p are the `shares` of a table's cells, with the covariance V, and D = diag(p). The columns of C
    are the products of contrasts of the rows and of the columns. With

        Delta = (C' D^-1 C)^-1 C' D^-1 V D^-1 C

    F = sum (p_rc - p_r p_c)^2 / (p_r p_c) / tr Delta, and df1 = (tr Delta)^2 / tr Delta^2. Then
    df2 = df1 nu, where 1 / nu sums s^2 / df over the sources of V, each with its share s of
    tr Delta. `jacobian` has the derivatives of p, row by row, by the `figures` that were found.
    """
    if min(shares.shape) < 2 or (shares < 0).any():
        return FTest()
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    contrasts = _interaction_contrasts(*shares.shape)
    cells = shares.ravel()
    # As in R's svychisq, an empty cell counts for nothing.
    scaled = contrasts * np.divide(1, cells, out=np.zeros(len(cells)), where=cells > 0)
    sizes, directions = np.linalg.eigh(scaled @ contrasts.T)
    is_informed = sizes > 1e-13 * sizes[-1]  # Empty cells can leave the matrix without an inverse.
    informed = directions[:, is_informed] / np.sqrt(sizes[is_informed])
    linearised, block = informed.T @ scaled @ jacobian, np.ix_(figures, figures)

    def delta_of(covariance: Floats) -> Floats:
        """A symmetric matrix with the same traces."""
        return np.asarray(linearised @ covariance[block] @ linearised.T)

    delta = delta_of(found.covariance_for_tests)
    if not np.trace(delta) > _SINGULAR**2:
        return FTest()
    df1 = np.trace(delta) ** 2 / np.trace(delta @ delta)
    traces = np.array([np.trace(delta_of(covariance)) for covariance, _ in found.parts])
    noise = np.sum((traces / traces.sum()) ** 2 / [df for _, df in found.parts])
    statistic = np.sum((shares - expected) ** 2 / expected) / np.trace(delta)
    return FTest.of(statistic, df1, df1 / noise if noise else np.inf)


@lru_cache(maxsize=8)
def _interaction_contrasts(rows: int, columns: int) -> Floats:
    return np.asarray(np.kron(sum_to_zero(rows), sum_to_zero(columns)), dtype=float)


def sum_to_zero(levels: int) -> Floats:
    """A row for each level but the last, which is subtracted from it."""
    return np.column_stack([np.eye(levels - 1), -np.ones(levels - 1)])


class GroupDifferences:
    def __init__(self, found: Estimates, group_count: int) -> None:
        """`found` is that of `TableFigures`."""
        self._found, self._values = found, found.values
        self._covariance, self._dfs = found.covariance_for_tests, found.dfs
        figures = np.arange(len(self._values)).reshape(-1, group_count)
        has_variance = np.isfinite(np.diag(self._covariance))[figures].all(axis=0)
        self._means, self._shares = figures[:-1, has_variance], figures[-1, has_variance]

    @property
    def can_be_compared(self) -> bool:
        return len(self._shares) > 1

    def of_means(self) -> FTest:
        """For a numeric question: Wald's test that its mean is the same in all groups."""
        groups = len(self._shares)
        return Wald.of(self._found).test(self._means[0].tolist(), sum_to_zero(groups), groups)

    def of_answers(self, with_rest: bool) -> FTest:
        """For shares. A cell's share of the table is p = m s / sum s.

        A question of zeros and ones has the means of its ones only. `with_rest` adds its zeros,
        since Wald's test would trust the zero variance of a group without events.
        """
        means = self._means[(self._values[self._means] != 0).any(axis=1)]
        m, s = self._values[means], self._values[self._shares]
        if not len(m) or (m == 1).all():
            return FTest()
        by_means = np.diag(np.tile(s, len(m)))
        if with_rest:
            m, by_means = np.vstack([m, 1 - m]), np.vstack([by_means, -by_means])
        shares = m * s / s.sum()
        by_shares = np.vstack([np.diag(row) for row in m]) - shares.reshape(-1, 1)
        jacobian = np.hstack([by_means, by_shares]) / s.sum()
        return rao_scott(shares, jacobian, [*means.ravel(), *self._shares], self._found)

    def rests_that_differ(
        self, bounds: list[tuple[float, float]], alpha: float
    ) -> dict[int, float]:
        """By the number of its figure, each mean that differs from the rest's; with the rest's.

        The difference must be significant, and the rest's mean must lie outside the cell's own
        `bounds`. Without that, a rare answer that nobody in a group gave would be marked.
        """
        means, shares = self._means, self._shares
        rests, slopes = _rests(self._values[means], self._values[shares])
        figures = np.hstack([means, np.broadcast_to(shares, means.shape)])
        covariances = self._covariance[figures[:, :, None], figures[:, None, :]]
        gaps, variances = self._values[means] - rests, (slopes @ covariances * slopes).sum(axis=2)
        dfs = np.minimum(np.minimum(self._dfs[means], self._dfs[shares]), 1e9)
        lower, upper = np.array(bounds).T[:, means]
        differs = gaps**2 > special.stdtrit(dfs, 1 - alpha / 2) ** 2 * variances
        differs &= ~((lower <= rests) & (rests <= upper))
        differs &= variances > (1e-9 * rests) ** 2  # Not in a census, nor where margins fix it.
        return dict(zip(means[differs].tolist(), rests[differs].tolist(), strict=True))


def _rests(means: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """For each answer and group: the mean of all other groups, and the slopes of the gap to it.

    The slopes are by the answer's m in each group, and then by each s.
    """
    is_other = 1 - np.eye(len(shares))
    by_other = is_other / (is_other @ shares)[:, None]
    rests = means @ (by_other * shares).T
    by_shares = by_other * (rests[:, :, None] - means[:, None, :])
    by_means = np.broadcast_to(1 - is_other - by_other * shares, by_shares.shape)
    return rests, np.concatenate([by_means, by_shares], axis=2)
