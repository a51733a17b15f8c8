"""Rows that a fit has not seen, as its models see rows: in its levels, knots and fills."""

from dataclasses import dataclass

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.covariates.cells import Cells
from nonprobpy.covariates.filling import Filler, any_missing, with_unlisted_as_missing
from nonprobpy.formulas.columns import Column, Factor, as_factor, scattered
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.new_rows import variable_on_new_rows, with_fitted_levels
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.several_sources import stacked_with
from nonprobpy.samples.sources import take


@dataclass(frozen=True, eq=False)
class NewRows:
    samples: Samples
    """Those of the fit."""
    table: Table
    rows: Ints
    """Those of the table that can get a weight."""
    base_weights: Floats | None
    """Of those rows, on the scale of the fit's."""

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, covariates: Covariates) -> Cells:
        fitted = covariates.nonprob
        variables = {name: self._variable(name, covariates) for name in fitted.variables}
        cells = Cells.collapse(variables, len(self))
        if not any_missing(cells.variables, cells.size).any():
            return cells
        weights = self.samples.as_in_equations.weights.nonprob
        filler = Filler.of(fitted, weights, covariates.sample_name, self.samples.weights.nonprob)
        return filler.filled(cells)

    def predictors(self, covariates: Covariates, coordinates: Floats) -> Floats:
        """Each row's x'b, for coefficients on the fit's orthonormal basis."""
        cells, basis = self.cells(covariates), covariates.basis
        matrix = basis.encoding.matrix(cells.values, cells.size)
        return cells.spread(matrix @ (basis.transform @ coordinates))

    def _variable(self, variable: Node, covariates: Covariates) -> Column:
        like = covariates.nonprob.variables[variable]
        new = {name: take(self.table.column(name), self.rows) for name in column_names(variable)}
        present = np.flatnonzero(~any_missing(new, len(self)))
        if not len(present):
            return scattered(like.take(slice(0)), present, len(self))
        columns, frequencies = self._as_fitted(variable, covariates)
        new = {name: take(column, present) for name, column in new.items()}
        column = variable_on_new_rows(variable, columns, frequencies, new, self.table.name)
        if isinstance(like, Factor):
            column = as_factor(column)
            if self.samples.sources.keeps_incomplete:
                unknown = [each for each in column.levels[column.used()] if each not in like.levels]
                column = with_unlisted_as_missing(variable, column, unknown, "the fit")
            column = with_fitted_levels(variable, column, like, self.table.name)
        return scattered(column, present, len(self))

    def _as_fitted(
        self, variable: Node, covariates: Covariates
    ) -> tuple[dict[str, Column], Floats]:
        """The columns and frequencies from which the variable took any centres and knots."""
        samples, names = self.samples, column_names(variable)
        if covariates.population_means is None:
            columns, frequencies = samples.columns(names)
        else:
            designs = samples.sources.surveys.designs if samples.sources.surveys else {}
            parts = [part.name for part in covariates.parts if variable in part.cells.variables]
            columns, by_table = stacked_with(
                samples.nonprob_columns(names),
                samples.weights.nonprob,
                {name: designs[name] for name in parts},
            )
            frequencies = np.concatenate(by_table)
        present = np.flatnonzero(~any_missing(columns, len(frequencies)))
        return {name: take(each, present) for name, each in columns.items()}, frequencies[present]
