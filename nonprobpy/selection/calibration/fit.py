"""Calibration: weights that reproduce known totals, and stay near their starting values.

The weights.  A row of the non-probability sample A gets

    w = w0 g(x'b),    where b solves    sum_A f w x = t

    w0  the starting weight. The method `Calibration` starts every row at N / n, the population's
        size over the sample's. `fit.calibrate` starts from the weights of a selection model.
    x   the row's calibration variables
    f   the row's frequency: one, unless there are case weights or this is a bootstrap replicate
    t   the totals to meet: published ones, or sum_B d x over a reference sample B with the design
        weights d. Published totals are held as a reference of one row, whose d is N and whose x
        is the population's means.
    g   the ratio of new to starting weight, which the distance decides: exp(x'b) for raking,
        1 + x'b if linear, or a logistic curve between two bounds. Bounds clip the first two.

The variance.  Regress y on x in A, with the weights f w0 g'(x'b), where g' is the slope of g. Call
the coefficients c, and the residuals e = y - x'c. Since the weights meet t,

    sum_A f w y  =  sum_A f w0 g e  +  t'c

and to first order neither b nor c adds any variance. So the total of y varies like the total of
g e under the starting weights, plus t'c if t is itself estimated. The code states this as an
`Influence`: the total's derivative by each f and by each d. The formula at the top of models.py
turns that into a variance.

`Calibrator`, in covariates/calibration.py, solves for b. It works on cells of equal rows, and on an
orthonormal basis of x, where b is called `coordinates`. The cells' `sum` adds up the rows of each
cell, and their `spread` gives each row its cell's value.

Source: Deville and Särndal (1992), Calibration estimators in survey sampling.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.calibration import Calibrator
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import ConvergenceError
from nonprobpy.margins import Totals
from nonprobpy.models import Influence, ManyReplicates, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.index_equations import flat
from nonprobpy.numerics.many_roots import ManySums, many_roots
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.selection.base import (
    SelectionFit,
)
from nonprobpy.selection.steps import AdjustedFit

# The share of its design weight that a row keeps, where a replicate cannot do without it.
_TINY_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class CalibratedFit(AdjustedFit):
    """The weights w = w0 g(x'b).

    It inherits two fields: `base`, the fit whose weights are w0; and `row_weights`, which has f as
    `nonprob` and d as `reference`.
    """

    calibrator: Calibrator
    coordinates: Floats
    """The solution b."""
    step_totals: Totals | None = None
    """The `pop_totals` of `fit.calibrate`. If None, t comes from the fit's own reference."""

    @classmethod
    def solve(
        cls,
        base: SelectionFit,
        row_weights: RowWeights,
        calibrator: Calibrator,
        step_totals: Totals | None = None,
        start: Floats | None = None,
    ) -> Self:
        """Calibrate the full sample."""
        uncalibrated = _uncalibrated_weights(base, row_weights, step_totals)
        coordinates = calibrator.check_and_solve(uncalibrated, start, row_weights.nonprob)
        return cls(base, row_weights, calibrator, coordinates, step_totals)

    def refit(self, replicate: Replicate) -> Self:
        """For the bootstrap: estimate w0 again under the replicate's f and d, and then b."""
        base = replicate.refit(self.base)
        uncalibrated = _uncalibrated_weights(base, replicate.weights, self.step_totals)
        try:
            coordinates = self.calibrator.solve(uncalibrated, start=self.coordinates)
        except ConvergenceError:
            if self.step_totals is not None or uncalibrated.reference.all():
                raise
            # A replicate that lost all reference rows of a level gives it a total of zero, which
            # raking only approaches. So try again with a little of the original weights added.
            never_zero = uncalibrated.reference + _TINY_SHARE * self.row_weights.reference
            uncalibrated = replace(uncalibrated, reference=never_zero)
            coordinates = self.calibrator.solve(uncalibrated, start=self.coordinates)
        return replace(self, base=base, row_weights=replicate.weights, coordinates=coordinates)

    def weights_in(self, many: ManyReplicates) -> Floats | None:
        covariates, ratio = self.calibrator.covariates, self.calibrator.distance.ratio
        in_sample, in_reference = covariates.basis.shared_rows
        if not in_sample.is_small or (starting_weights := self.base.weights_in(many)) is None:
            return None
        if self.step_totals is None:
            sizes = covariates.reference.sum_each(many.reference)
        else:
            sizes = many.reference.sum(axis=1, keepdims=True)
            sizes = np.full_like(sizes, self.known_size) if self.known_size else sizes
        sums = [
            ManySums(
                in_sample, covariates.nonprob.sum_each(many.nonprob * starting_weights), ratio
            ),
            ManySums(in_reference, -sizes, flat),
        ]
        inverse = np.linalg.pinv(self._regression_matrix).astype(float)
        roots = many_roots(sums, self.coordinates, inverse, self.calibrator.stopping.rough.epsilon)
        ratios, _ = ratio(roots @ in_sample.matrix.T)
        return starting_weights * covariates.nonprob.spread_each(ratios)

    @property
    def label(self) -> str:
        return f"{self.base.label}, calibrated ({self.calibrator.distance.label})"

    @cached_property
    def projection(self) -> Projection:
        """The calibration's columns, whose leverages widen a small-sample interval."""
        return Projection.onto(self.calibrator.covariates, self.weights, self.row_weights.nonprob)

    @property
    def known_size(self) -> float | None:
        return self.step_totals.size if self.step_totals else None

    # The weights

    @cached_property
    def _ratios(self) -> Floats:
        """g(x'b) for each row."""
        return self.calibrator.ratios(self.coordinates)

    @cached_property
    def weights(self) -> Floats:
        return self.base.weights * self._ratios

    def weights_for(self, new: NewRows) -> Floats:
        predictors = new.predictors(self.calibrator.covariates, self.coordinates)
        return self.base.weights_for(new) * self.calibrator.distance.ratio(predictors)[0]

    @property
    def untrimmed_weights(self) -> Floats:
        """The weights as if no earlier step had trimmed w0. They give the variance's 1 - p."""
        return self.base.untrimmed_weights * self._ratios

    # The variance

    def influence(self, values: Floats) -> Influence:
        """The influence of the total sum_A f w y, where y is `values`."""
        covariates = self.calibrator.covariates
        weighted_by_cell = covariates.nonprob.sum(self._regression_weights * values)
        gradient = weighted_by_cell @ covariates.basis.nonprob  # X'Wy: the total's slope in b.
        return self._influence_of(values, gradient)

    def gradient_columns(self, most: int) -> Floats | None:
        covariates = self.calibrator.covariates
        if (of_base := self.base.gradient_columns(most - len(self.coordinates))) is None:
            return None
        of_step = self._regression_weights[:, None] * covariates.nonprob.spread(
            covariates.basis.nonprob
        )
        return np.hstack([of_step, self._ratios[:, None] * of_base])

    def _influence_of(self, values: Floats | float, gradient: Floats) -> Influence:
        """The influence of a statistic S, where dS/db is `gradient`.

        While b is held, S moves like sum_A f w `values`. For a coefficient, those are zero.
        """
        covariates = self.calibrator.covariates
        c: Floats = np.asarray(np.linalg.solve(self._regression_matrix, gradient))
        residuals = values - covariates.nonprob.spread(covariates.basis.nonprob @ c)
        # The base adds what comes from having estimated w0.
        of_residuals = self.base.influence(self._ratios * residuals)
        return replace(of_residuals + self._influence_of_totals(c), factor=self.variance_factor)

    def _influence_of_totals(self, c: Floats) -> Influence:
        """The derivative of t'c by each design weight d."""
        covariates = self.calibrator.covariates
        if self.step_totals is None:  # t = sum_B d x
            return Influence(reference=covariates.reference.spread(covariates.basis.reference @ c))
        if self.step_totals.size is None:  # Only shares were given, so t = sum_B d times the means.
            population_means = covariates.basis.reference[0]
            return Influence(reference=float(population_means @ c))
        return Influence()  # t is known.

    @cached_property
    def _regression_weights(self) -> Floats:
        """W = f w0 g'(x'b) for each row. It is zero for a row that a bound has clipped."""
        slopes = self.calibrator.ratio_slopes(self.coordinates)
        return slopes * self.row_weights.nonprob * self.base.weights

    @cached_property
    def _regression_matrix(self) -> Floats:
        """X'WX, which is also the Jacobian of the calibration equations."""
        return self.calibrator.cross_products(self._regression_weights)


def _uncalibrated_weights(
    base: SelectionFit, row_weights: RowWeights, step_totals: Totals | None
) -> RowWeights:
    """What the `Calibrator` takes: f w0 for each row of A, and the weights d that make up t."""
    starting_weights = row_weights.nonprob * base.weights
    if step_totals is None:
        return replace(row_weights, nonprob=starting_weights)
    # The step's totals are one row, with the weight N. Shares take N from the fit's reference.
    population_size = step_totals.size or row_weights.size
    return RowWeights(nonprob=starting_weights, reference=np.array([population_size]))
