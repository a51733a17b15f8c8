"""The coefficients b of a weighted regression, which solve

    sum w t x (y - m(x'b + offset)) = 0

for the family's mean function m. t is one, unless y is the share of successes among t trials. With
the information I = sum w t m' x x', the derivative of b by a row's weight is I^-1 t x (y - m).

Under separation the equations have no root: some rows are predicted ever more perfectly as some
coefficients grow. The others tend to the fit of the remaining rows, and that is what is given.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nonprobpy.analysis.weighted_rows import Statistic, WeightedRows
from nonprobpy.covariates.basis import Basis
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import ConvergenceError
from nonprobpy.numerics.arrays import Floats, Ints, Mask, weighted_gram
from nonprobpy.numerics.families import Family
from nonprobpy.numerics.index_equations import GlmScore
from nonprobpy.numerics.newton import NoRoot, Root, Stopping, solve
from nonprobpy.numerics.rank import row_space


@dataclass(frozen=True)
class Glm:
    """The data of a regression, on an orthonormal basis Z = X T."""

    rows: Ints
    """Their positions among the weighted rows."""
    matrix: Floats
    transform: Floats
    response: Floats
    trials: Floats
    offset: Floats
    family: Family

    def root(self, weights: Floats, start: Floats) -> Root:
        unit = float(np.ptp(self.response) + 1e-5 * abs(self.response[0]) or 1.0)
        weights = weights[self.rows] * self.trials
        score = GlmScore(self.matrix, weights, self.response, self.family, unit, self.offset)
        return solve(score, start, Stopping(1e-10))

    def separated(self, root: Root) -> Mask:
        """The means have settled, so a predictor that still moves is on its way to infinity."""
        return (np.abs(self.matrix @ root.last_step) > 0.5) & (not self.family.linear)

    def on(self, kept: Mask) -> tuple["Glm", Floats]:
        """On some of the rows, in the directions of the coefficients that they inform."""
        directions = row_space(self.matrix[kept].T @ self.matrix[kept])
        return replace(
            self,
            rows=self.rows[kept],
            matrix=self.matrix[kept] @ directions,
            transform=self.transform @ directions,
            response=self.response[kept],
            trials=self.trials[kept],
            offset=self.offset[kept],
        ), directions


class Coefficients(Statistic):
    """Those that are not finite are missing."""

    def __init__(self, model: Glm, basis: Basis, weighted: WeightedRows) -> None:
        self.labels, self._weighted = basis.encoding.names, weighted
        lengths, self.separated_rows = np.linalg.norm(model.transform, axis=1), len(model.rows)
        self._model, self._coordinates = _without_separation(model, basis, weighted.weights)
        self.rows, self.coefficients = self._model.rows, len(self._coordinates)
        self.separated_rows -= len(self.rows)
        # A coefficient is identified if its row of T lies wholly in the directions that are left.
        self._is_finite = np.linalg.norm(self._model.transform, axis=1) > (1 - 1e-12) * lengths
        self.values = self._of(self._coordinates)
        self.fitted, self._slopes = model.family.mean(
            self._model.matrix @ self._coordinates + self._model.offset
        )
        self._slopes = self._slopes * self._model.trials
        of_units = self._on_all_rows(self._slopes) * weighted.weights / weighted.frequencies
        row_of_matrix = np.zeros(len(of_units), dtype=np.intp)
        row_of_matrix[self.rows] = np.arange(len(self.rows))
        self.projection = Projection(
            self._model.matrix, row_of_matrix, of_units, weighted.frequencies
        )

    def _of(self, coordinates: Floats) -> Floats:
        return np.where(self._is_finite, self._model.transform @ coordinates, np.nan)

    def _on_all_rows(self, values: Floats) -> Floats:
        everywhere = np.zeros(len(self._weighted.weights))
        everywhere[self.rows] = values
        return everywhere

    def at(self, weights: Floats) -> Floats:
        try:
            root = self._model.root(weights, self._coordinates)
            if not self._model.separated(root)[weights[self.rows] != 0].any():
                return self._of(root.coordinates)
        except NoRoot:
            pass
        raise ConvergenceError("The regression lost a rare level, or had separation.")

    @cached_property
    def _inverse_information(self) -> Floats:
        weights = self._weighted.weights[self.rows] * self._slopes
        return np.asarray(np.linalg.inv(weighted_gram(self._model.matrix, weights)))

    def by_weight(self, figure: int) -> Floats:
        model = self._model
        implied = model.matrix @ (self._inverse_information @ model.transform[figure])
        return self._on_all_rows(implied * model.trials * (model.response - self.fitted))


def _without_separation(model: Glm, basis: Basis, weights: Floats) -> tuple[Glm, Floats]:
    """The model on the rows that are not predicted perfectly, and its root."""
    level = model.family.predictor(np.average(model.response, weights=weights[model.rows]))
    start = basis.constant * (level - model.offset.mean() if np.isfinite(level) else 0.0)
    to_basis = np.eye(len(start))
    while True:
        try:
            root = model.root(weights, start)
        except NoRoot as failure:
            step = None if failure.last_step is None else to_basis @ failure.last_step
            raise _no_fit(failure.reason, basis.moving_terms(step)) from None
        if not (separated := model.separated(root)).any():
            return model, root.coordinates
        if separated.all() or not model.matrix[~separated].any():
            terms = basis.moving_terms(to_basis @ root.last_step)
            raise _no_fit("there is complete separation, so no coefficient is finite", terms)
        model, directions = model.on(~separated)
        start, to_basis = root.coordinates @ directions, to_basis @ directions


def _no_fit(reason: str, terms: str) -> ConvergenceError:
    trouble = f"The trouble lies in {terms}. " if terms else ""
    return ConvergenceError(
        f"The regression could not be fitted: {reason}. {trouble}Merge small levels, or drop a "
        "term that predicts the response perfectly."
    )
