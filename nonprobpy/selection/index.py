"""The fit of any selection model whose weights follow one linear predictor, eta = x'beta.

An `IndexModel` states three functions of eta: a, b and the weight w. `IndexFit` solves

    U(beta) = sum_A f a(eta) x  -  sum_B d b(eta) x  =  0

    A   the non-probability sample, whose rows have the frequencies f
    B   the reference sample, whose rows have the design weights d
    x   a row of the model matrix

by Newton's method. For the logistic pseudo likelihood, a = 1, b = p and w = 1 / p.

The influence is that of any estimating equation. With J = dU/dbeta, a statistic with the gradient
g in beta moves by c'x a(eta) for each unit of f, and by -c'x b(eta) for each unit of d, where
c' = -g' J^-1.

The sums run over cells of equal rows, and x is on an orthonormal basis. The coefficients on that
basis are called `coordinates`; `coefficients` are those of the user's columns.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from nonprobpy.control import stopping_rule
from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.models import Influence, ManyReplicates, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.index_equations import IndexEquations, WeightedSum
from nonprobpy.numerics.many_roots import ManySums, many_roots
from nonprobpy.numerics.newton import NoRoot, Stopping, guided_start, solve_where_identified
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.selection.base import SelectionFit, SelectionTask
from nonprobpy.selection.ceiling import under_ceiling, uphill_start
from nonprobpy.selection.tilting.same_totals import TiltedAtSameTotals


class IndexModel(ABC):
    """The functions a, b and w of one model.

    Each returns its values and its derivatives by eta. None stands for derivatives of zero.
    """

    calibrates: ClassVar[bool] = False
    """Whether the weights reproduce the reference's totals, which gives the rows leverage."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The method's name, as a result prints it."""

    @abstractmethod
    def nonprob_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        """a(eta), which multiplies x in the sum over the non-probability sample."""

    @abstractmethod
    def reference_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        """b(eta), which multiplies d x in the sum over the reference."""

    @abstractmethod
    def weight(self, eta: Floats) -> tuple[Floats, Floats]:
        """w(eta), the weight of a non-probability unit."""

    @abstractmethod
    def predictor_for(self, rate: float) -> float:
        """The linear predictor when everyone joins at this rate. It is the starting value."""

    @property
    def ceiling(self) -> float | None:
        """An eta beyond which the weight is as good as at its limit, if it has one."""
        return None

    def check_levels(self, covariates: Covariates, weights: RowWeights) -> None:
        """Refuse levels that leave the equations without a root."""
        covariates.check_levels_sampled(weights)
        covariates.check_levels_referenced(weights)

    def equations(
        self, covariates: Covariates, counts: Floats, sizes: Floats, ceiling: float | None = None
    ) -> IndexEquations:
        """U(beta), given each cell's sum of f (`counts`) and sum of d (`sizes`)."""
        a = self.nonprob_curve if ceiling is None else under_ceiling(self.nonprob_curve, ceiling)
        return IndexEquations(
            WeightedSum(covariates.basis.nonprob, counts, a),
            WeightedSum(covariates.basis.reference, -sizes, self.reference_curve),
        )


@dataclass(frozen=True, eq=False)
class IndexFit(SelectionFit):
    """An `IndexModel` at the root of its equations."""

    model: IndexModel
    covariates: Covariates
    row_weights: RowWeights
    stopping: Stopping
    coordinates: Floats

    @classmethod
    def solve(cls, model: IndexModel, task: SelectionTask) -> Self:
        """Check the data, and fit the model to the full samples."""
        covariates, weights = task.covariates, task.samples.weights
        model.check_levels(covariates, weights)
        basis = covariates.basis
        basis.check_referenced()
        if task.start is None:
            overall_rate = weights.nonprob.sum() / weights.reference.sum()
            start = basis.constant * model.predictor_for(overall_rate)
        else:
            start = basis.coordinates_of(task.start, "start_selection")
        unsolved = cls(model, covariates, weights, stopping_rule(task.control), start)
        return unsolved._solved(Replicate(weights), reuse_jacobian=False)

    def refit(self, replicate: Replicate) -> Self:
        return self._refitted(replicate, reuse_jacobian=True)

    def weights_in(self, many: ManyReplicates) -> Floats | None:
        covariates, (in_sample, in_reference) = self.covariates, self.covariates.basis.shared_rows
        if not (in_sample.is_small and in_reference.is_small):
            return None
        sizes = covariates.reference.sum_each(many.reference)
        sums = [
            ManySums(in_sample, many.cell_sums(covariates), self.model.nonprob_curve),
            ManySums(in_reference, -sizes, self.model.reference_curve),
        ]
        tolerance = self.stopping.rough.epsilon
        roots = many_roots(sums, self.coordinates, self._inverse_jacobian, tolerance)
        eta = roots @ in_sample.matrix.T
        return covariates.nonprob.spread_each(self.model.weight(eta.ravel())[0].reshape(eta.shape))

    def _refitted(self, replicate: Replicate, reuse_jacobian: bool) -> Self:
        """A replicate's root, or else its limit where a cell has run out of population."""
        try:
            return self._solved(replicate, reuse_jacobian)
        except ConvergenceError:
            if self.model.ceiling is None:
                raise
        ceiling = max(self.model.ceiling, float(self._predictors.max()))
        return self._solved(replicate, reuse_jacobian=False, ceiling=ceiling)

    def _solved(
        self, replicate: Replicate, reuse_jacobian: bool, ceiling: float | None = None
    ) -> Self:
        """The fit under a replicate's weights, starting from the present coordinates.

        The full sample's Jacobian is close to a replicate's, so reusing it gives cheap first steps.
        """
        weights = replicate.weights
        stopping = self.stopping.rough if replicate.rough else self.stopping
        counts, sizes = self.covariates.cell_sums(weights)
        equations = self.model.equations(self.covariates, counts, sizes, ceiling)
        start = self.coordinates
        if reuse_jacobian:
            start = guided_start(equations, start, self._inverse_jacobian)
        if ceiling is not None:
            start = uphill_start(equations, start)
        try:
            root = solve_where_identified(
                equations, start, stopping, lambda: self.covariates.basis.informed_by(counts, sizes)
            )
        except NoRoot as failure:
            raise self._explain(failure, weights) from None
        return replace(self, row_weights=weights, coordinates=root.coordinates)

    def _explain(self, failure: NoRoot, weights: RowWeights) -> ConvergenceError:
        """An error that names the level or the terms at fault."""
        try:
            self.model.check_levels(self.covariates, weights)
        except InputError as cause:
            return ConvergenceError(str(cause))
        terms = self.covariates.basis.moving_terms(failure.last_step)
        return ConvergenceError(
            f"The selection model, {self.label}, could not be fitted: {failure.reason}. "
            + (f"The trouble lies in {terms}. " if terms else "")
            + "The samples may overlap too little there. Merge small levels or drop a term, "
            "unless the sample holds nearly all of their units, as a register may: then use "
            "method_selection='raking'. If you set maxit or start_selection, try without."
        )

    @property
    def label(self) -> str:
        return self.model.label

    @cached_property
    def _predictors(self) -> Floats:
        """eta in each non-probability cell."""
        return self.covariates.basis.nonprob @ self.coordinates

    @cached_property
    def _cell_weights_and_slopes(self) -> tuple[Floats, Floats]:
        return self.model.weight(self._predictors)

    @cached_property
    def weights(self) -> Floats:
        return self.covariates.nonprob.spread(self._cell_weights_and_slopes[0])

    def weights_for(self, new: NewRows) -> Floats:
        return self.model.weight(new.predictors(self.covariates, self.coordinates))[0]

    def tilted(self, offset: Floats) -> SelectionFit:
        return TiltedAtSameTotals.solve(self, self.row_weights, offset)

    @property
    def reference_propensities(self) -> Floats | None:
        if self.covariates.population_means is not None:
            return None
        with np.errstate(all="ignore"):
            weights, _ = self.model.weight(self.covariates.basis.reference @ self.coordinates)
            return self.covariates.reference.spread(1 / weights)

    @cached_property
    def _jacobian(self) -> Floats:
        """J at the root."""
        counts, sizes = self.covariates.cell_sums(self.row_weights)
        equations = self.model.equations(self.covariates, counts, sizes)
        _, jacobian = equations.evaluate(self.coordinates)
        return jacobian()

    @cached_property
    def _inverse_jacobian(self) -> Floats:
        return np.asarray(np.linalg.inv(self._jacobian))

    def through_coordinates(self, gradient: Floats) -> Influence:
        """The influence that a statistic has through beta, given its gradient g."""
        covariates, basis = self.covariates, self.covariates.basis
        c = -gradient @ self._inverse_jacobian
        a, _ = self.model.nonprob_curve(self._predictors)
        b, _ = self.model.reference_curve(basis.reference @ self.coordinates)
        return Influence(
            nonprob=covariates.nonprob.spread(a * (basis.nonprob @ c)),
            reference=covariates.reference.spread(-b * (basis.reference @ c)),
            factor=self.variance_factor,
        )

    def gradient(self, values: Floats) -> Floats:
        """g for the weighted total of `values`: sum_A f value w'(eta) x."""
        cell_totals = self.covariates.nonprob.sum(self.row_weights.nonprob * values)
        _, weight_slopes = self._cell_weights_and_slopes
        return (cell_totals * weight_slopes) @ self.covariates.basis.nonprob

    def gradient_columns(self, most: int) -> Floats | None:
        cells, (_, slopes) = self.covariates.nonprob, self._cell_weights_and_slopes
        if len(self.coordinates) > most:
            return None
        by_cell = slopes[:, None] * self.covariates.basis.nonprob
        return self.row_weights.nonprob[:, None] * cells.spread(by_cell)

    def influence(self, values: Floats) -> Influence:
        at_fixed_weights = Influence(self.weights * values)
        return self.through_coordinates(self.gradient(values)) + at_fixed_weights

    @cached_property
    def projection(self) -> Projection:
        frequencies = self.row_weights.nonprob
        return Projection.onto(self.covariates, self.weights, frequencies, self.model.calibrates)

    @property
    def coefficient_names(self) -> list[str]:
        return self.covariates.basis.encoding.names

    @property
    def coefficients(self) -> Floats:
        return self.covariates.basis.transform @ self.coordinates

    def coefficient_influence(self, column_index: int) -> Influence:
        return self.through_coordinates(self.covariates.basis.transform[column_index])
