"""Tests of several figures at once, as F statistics."""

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
