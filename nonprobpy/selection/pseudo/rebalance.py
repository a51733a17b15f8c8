"""Undersampling and SMOTE before the odds are fitted: Liu (2025), section 4.2.2.

A large non-probability sample (class one) swamps the reference (class zero). So ones are dropped
at random, or synthetic zeros are added, until the ones are a given share of the units. If a
fraction k of the ones is kept and the zeros grow by a factor g, the true odds are

    O = (the odds fitted on the rebalanced classes) g / k

as in equation 4.4. Weighted SMOTE grows each row in proportion to its design weight, so there g
differs between rows (equations 4.5 and 4.6).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.formulas.columns import Column, Factor, Numeric, stack
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.numerics.randomness import systematic_rounding
from nonprobpy.support.arguments import KeywordChecked, check_choice, check_count, check_number


@dataclass(frozen=True)
class Rebalance(KeywordChecked):
    """Evens out the two samples for the classifier of `ElliottValliant` or `LSW`.

    The odds are corrected afterwards, and the whole non-probability sample gets weights.

    Parameters
    ----------
    method : {"undersample", "smote", "mix", "weighted_smote"}
        Drop non-probability rows at random; add synthetic reference rows; do both and keep the
        size; or add synthetic rows in proportion to the design weights.
    share : float
        The non-probability sample's share of the rows afterwards.
    k : int
        The number of neighbours towards which a synthetic row may lie.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> method = npp.LSW("id", rebalance=npp.Rebalance("smote"))
    """

    method: str
    share: float = 0.5
    k: int = 5

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("undersample", "smote", "mix", "weighted_smote"))
        check_number("share", self.share, below=1)
        check_count("k", self.k)
        if self.method == "undersample" and self.k != 5:
            raise InputError("k has no effect on undersampling. Drop it.")


class Rebalanced(NamedTuple):
    """The classes to fit on. The real zeros stay as they are."""

    ones: Floats
    """How many of each row's ones are kept."""
    synthetic_zeros: dict[Node, Column] | None
    """The variables of the added units."""
    log_odds_correction: Floats
    """log(g / k), to be added to the fitted log odds: one number, or one for each row."""


@dataclass(frozen=True, eq=False)
class Rebalancer:
    """`Rebalance` on the rows of both samples, which have these design weights."""

    settings: Rebalance
    covariates: Covariates
    design_weights: Floats

    def apply(self, ones: Floats, zeros: Floats, rng: np.random.Generator) -> Rebalanced:
        """Rebalance the classes, given each row's number of units in either."""
        method, share = self.settings.method, self.settings.share
        n_ones, n_zeros = ones.sum(), zeros.sum()
        if n_ones <= share * (n_ones + n_zeros) or not n_zeros:
            raise ConvergenceError(
                f"The non-probability sample is {n_ones / (n_ones + n_zeros):.0%} of the rows, so "
                f"it cannot be brought down to share={share:g}. Drop rebalance, or lower share."
            )
        if method == "undersample":
            kept = _subsample(ones, n_zeros * share / (1 - share), rng)
            return Rebalanced(kept, None, np.log([n_ones / kept.sum()]))

        kept = _subsample(ones, share * (n_ones + n_zeros), rng) if method == "mix" else ones
        growth = np.array([kept.sum() * (1 - share) / share / n_zeros])
        if method == "weighted_smote":  # Equations 4.5 and 4.6; no row is taken away.
            weights = self.design_weights
            growth = np.maximum(weights * growth * n_zeros / (zeros @ weights), 1)
        copies = systematic_rounding(zeros * np.maximum(growth - 1, 0), rng)
        synthetic_zeros = self._smote(np.flatnonzero(zeros), copies, rng)
        return Rebalanced(kept, synthetic_zeros, np.log(growth * n_ones / kept.sum()))

    @cached_property
    def _variables(self) -> dict[Node, Column]:
        """The formula's variables on the rows of both samples."""
        nonprob, reference = self.covariates.nonprob, self.covariates.reference
        cells = self.covariates.pooled_cell_of_row
        return {
            variable: stack("", column, reference.variables[variable], ("", "")).take(cells)
            for variable, column in nonprob.variables.items()
        }

    def _smote(self, rows: Ints, copies: Ints, rng: np.random.Generator) -> dict[Node, Column]:
        """Make `copies` synthetic units from each of these rows and its neighbours among them.

        Numbers lie at a random point between the row and a neighbour. Levels are those of the
        nearer of the two.
        """
        origins = np.repeat(np.arange(len(rows)), copies[rows])
        neighbours = self._random_neighbours(rows, origins, rng)
        start, end, fraction = rows[origins], rows[neighbours], rng.random(len(origins))
        synthetic: dict[Node, Column] = {}
        for variable, column in self._variables.items():
            if isinstance(column, Factor):
                synthetic[variable] = column.take(np.where(fraction < 0.5, start, end))
            else:
                values = column.as_matrix()
                between = values[start] + fraction[:, None] * (values[end] - values[start])
                synthetic[variable] = Numeric(between, suffixes=column.suffixes)
        return synthetic

    def _random_neighbours(self, rows: Ints, origins: Ints, rng: np.random.Generator) -> Ints:
        """One of the k nearest neighbours of each origin. Both are indices into `rows`."""
        from scipy.spatial import KDTree

        k, points = self.settings.k, self._points(rows)
        if k >= len(rows):
            raise ConvergenceError(
                f"k={k} needs more than the {len(rows)} reference rows. Lower it."
            )
        nearest = KDTree(points).query(points, k + 1)[1]
        # Among equal points a row need not come first in its own list, so it is sorted to the end.
        is_itself = nearest == np.arange(len(rows))[:, None]
        itself_last = np.argsort(is_itself, axis=1, kind="stable")
        picked = itself_last[origins, rng.integers(k, size=len(origins))]
        return np.asarray(nearest[origins, picked])

    def _points(self, rows: Ints) -> Floats:
        """The rows as points in the space where neighbours are sought.

        Numbers and log design weights are in standard deviations. Two levels are one apart.
        """
        axes = []
        for column in (*self._variables.values(), Numeric(np.log(self.design_weights))):
            if isinstance(column, Factor):
                has_level = column.codes[rows, None] == np.arange(len(column.levels))
                axes.append(np.where(has_level, 1 / 2**0.5, 0.0))
            else:
                values = column.as_matrix()[rows]
                spread = values.std(axis=0)
                varies = spread > 1e-9 * np.abs(values[0])
                axes.append(values / np.where(varies, spread, np.inf))
        return np.hstack(axes)


def _subsample(counts: Floats, size: float, rng: np.random.Generator) -> Floats:
    """A simple random sample of the units, or of the rows where their weights are not whole."""
    if (counts == np.round(counts)).all():
        drawn = rng.multivariate_hypergeometric(counts.astype(np.int64), max(round(size), 1))
        return drawn.astype(float)
    chances = np.where(counts > 0, size / counts.sum(), 0.0)
    return counts * systematic_rounding(chances, rng)
