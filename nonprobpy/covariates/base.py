"""One formula's variables in both samples, and the weights of their rows.

The two are kept apart. `Covariates` are built once for a call. `RowWeights` change with every
bootstrap replicate, and each fit sums them over the covariates' cells.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from nonprobpy.covariates.basis import Basis
from nonprobpy.covariates.cells import Cells
from nonprobpy.covariates.survey_part import SurveyPart, reference_matrix
from nonprobpy.errors import InputError, counted, listing
from nonprobpy.formulas.columns import Factor, as_factor
from nonprobpy.formulas.encoding import Encoding, MatrixColumn, Variables
from nonprobpy.formulas.formula import Formula, Term, term_label
from nonprobpy.formulas.levels import unsampled_level_error
from nonprobpy.formulas.syntax import Node
from nonprobpy.margins.margin import Cell, cell_name
from nonprobpy.numerics.arrays import Floats, Ints, crossed, representatives

_T = TypeVar("_T")


@dataclass(frozen=True)
class RowWeights:
    """The frequency of each non-probability row and the weight of each reference row.

    Case weights and bootstrap replicates are both expressed as such weights, so a model that can be
    fitted under `RowWeights` serves for both.
    """

    nonprob: Floats
    reference: Floats

    def reference_side(self, of_sample_rows: _T, of_reference_rows: _T) -> tuple[Floats, _T]:
        """The design weights, and whichever of the two arguments is about the rows they belong to.

        Those are the reference's rows. The pseudo-population bootstrap overrides this, because its
        reference is drawn from copies of the non-probability rows.
        """
        return self.reference, of_reference_rows

    @property
    def size(self) -> float:
        """The size of the population: the sum of the design weights."""
        design_weights, _ = self.reference_side(None, None)
        return float(design_weights.sum())


@dataclass(frozen=True, eq=False)
class Covariates:
    """The cells of both samples, with one `encoding` of their variables as model columns.

    Population totals stand in as a reference sample of one row: `population_means`, with the
    population size as its weight. That is exact for any method that is linear in the reference.
    """

    formula: Formula
    encoding: Encoding
    nonprob: Cells
    reference: Cells
    population_means: Floats | None = None
    """With totals, the population mean of each model column. None with a reference sample."""
    joint_cells: Mapping[Term, set[Cell]] = field(default_factory=dict)
    """With totals, the inhabited cells of each interaction of factors that has a joint margin."""
    parts: tuple[SurveyPart, ...] = ()
    """With several sources, one for each survey. They add their rows to the reference."""
    sample_name: str = "non-probability sample"
    """What messages call the sample in `nonprob`. It is a design, if that is being calibrated."""
    memo: dict[Any, Any] = field(default_factory=dict)
    """A cache of what has been derived from these covariates, for all targets to share."""

    # Model matrices

    def matrices(self) -> tuple[Floats, Floats]:
        """New model matrices, with a row for each cell: the sample's, and the reference's."""
        nonprob = self.encoding.matrix(self.nonprob.values, self.nonprob.size)
        if self.population_means is not None:
            return nonprob, reference_matrix(self.population_means, self.parts, self.encoding)
        return nonprob, self.encoding.matrix(self.reference.values, self.reference.size)

    @cached_property
    def basis(self) -> Basis:
        """The matrices made orthonormal, which is the form that regression methods fit on."""
        from_totals = self.population_means is not None
        try:
            return Basis.build(self.encoding, *self.matrices(), from_totals, self.sample_name)
        except InputError:
            self.check_cells_sampled()  # An empty cell says more than the column that it aliases.
            raise

    def keep(self, wanted: list[MatrixColumn]) -> "Covariates":
        """The same cells with fewer columns: the intercept, and those that a selection chose."""
        kept = _matching_columns(self.encoding, wanted)
        if kept not in self.memo:
            encoding, means = self.encoding.keep(list(kept)), self.population_means
            terms = tuple(dict.fromkeys(column.term for column in encoding.columns if column.term))
            self.memo[kept] = replace(
                self,
                formula=replace(self.formula, written=terms),
                encoding=encoding,
                population_means=None if means is None else means[list(kept)],
                joint_cells={},
                memo={},
            )
        narrowed: Covariates = self.memo[kept]
        return narrowed

    @cached_property
    def pooled_cell_of_row(self) -> Ints:
        """For the rows of both samples, with the reference's cells after the sample's."""
        after_sample = self.nonprob.size + self.reference.cell_of_row
        return np.concatenate([self.nonprob.cell_of_row, after_sample])

    # Sums of row weights

    def cell_sums(self, weights: RowWeights) -> tuple[Floats, Floats]:
        """The units in each non-probability cell, and the population of each reference cell."""
        return self.nonprob.sum(weights.nonprob), self.reference.sum(weights.reference)

    def level_sums(self, weights: RowWeights) -> dict[Node, tuple[Factor, Floats, Floats]]:
        """By variable: the factor, each level's units in the sample, and each level's population.

        A factor is left out if the totals do not give the population of all its levels.
        """
        cell_counts, cell_sizes = self.cell_sums(weights)
        sums = {}
        for variable, factor in self.nonprob.variables.items():
            if not isinstance(factor, Factor):
                continue
            if variable in self.reference.variables:
                sizes = self.reference.level_sums(variable, cell_sizes)
            else:
                sizes = self._known_shares(variable, len(factor.levels)) * cell_sizes.sum()
            if not np.isnan(sizes).any():
                sums[variable] = factor, self.nonprob.level_sums(variable, cell_counts), sizes
        return sums

    def _known_shares(self, variable: Node, n_levels: int) -> Floats:
        """The shares of a factor's levels that follow from the population means; else NaN."""
        assert self.population_means is not None
        shares = np.full(n_levels, np.nan)
        for mean, column in zip(self.population_means, self.encoding.columns, strict=True):
            if column.term == (variable,):
                shares[column.choices[0]] = mean
        unknown = np.isnan(shares)
        if np.count_nonzero(unknown) == 1:  # The base level has no column, and takes the rest.
            shares[unknown] = round(1 - np.nansum(shares), 14)
        return shares

    # Levels and cells that can get no weight

    def singles_out(self, variable: Node, level: int) -> bool:
        """Whether the model can move one level of a factor without moving the rest."""
        factor = self.nonprob.variables[variable]
        levels_with_column = {
            column.choices[0] for column in self.encoding.columns if column.term == (variable,)
        }
        if level in levels_with_column:
            return True
        return isinstance(factor, Factor) and len(levels_with_column) == len(factor.levels) - 1

    def crowded_levels(self, weights: RowWeights) -> Iterator[str]:
        """A description of each modelled level with no fewer rows than its population."""
        for variable, (factor, counts, sizes) in self.level_sums(weights).items():
            for level in np.flatnonzero((counts > 0) & (counts >= sizes)).tolist():
                if self.singles_out(variable, level):
                    yield (
                        f"The level {factor.levels[level]!r} of {variable} has "
                        f"{counted(counts[level], 'row')} in the {self.sample_name} but an "
                        f"estimated population of {sizes[level]:,.1f}"
                    )

    def check_levels_sampled(self, weights: RowWeights) -> None:
        """Refuse a level of the population that the non-probability sample lacks."""
        for variable, (factor, counts, sizes) in self.level_sums(weights).items():
            unsampled = np.flatnonzero((counts == 0) & (sizes != 0))
            if len(unsampled):
                level = unsampled[sizes[unsampled].argmax()]
                share, sampled = sizes[level] / sizes.sum(), factor.levels[counts > 0]
                raise unsampled_level_error(
                    variable, factor.levels[level], share, sampled, self.sample_name
                )

    def check_levels_referenced(self, weights: RowWeights) -> None:
        """Refuse a level of the non-probability sample that the reference lacks."""
        for variable, (factor, counts, sizes) in self.level_sums(weights).items():
            unknown = (counts > 0) & (sizes == 0)
            if unknown.any():
                raise InputError(
                    f"The level {listing(factor.levels[unknown])} of {variable} has "
                    f"{counted(counts[unknown].sum(), 'row')} in the {self.sample_name} but "
                    "none in the reference, so no weight can be estimated for it. Merge it "
                    "with another level, or drop those rows. If the reference has no such level "
                    "at all, na_action='keep' counts it as missing."
                )
        if fault := next(self.cells_unknown_to_reference(), None):
            raise InputError(
                f"{fault}, so no weight can be estimated for it. Give its figure, merge levels, or "
                "drop those rows."
            )

    def check_cells_sampled(self) -> None:
        """Refuse a cell of an interaction that the population has and the sample lacks."""
        for term, sampled, inhabited in self._interaction_cells():
            if empty := sorted(inhabited - sampled):
                raise InputError(
                    f"The cell {listing(cell_name(term, cell) for cell in empty)} is part of the "
                    f"population but has no row in the {self.sample_name}. Merge levels, or "
                    f"use the variables of {term_label(term)} without their interaction."
                ) from None

    def cells_unknown_to_reference(self) -> Iterator[str]:
        """A description of the sample's cells that a joint margin leaves empty."""
        if not self.joint_cells:
            return
        for term, sampled, inhabited in self._interaction_cells():
            if empty := sorted(sampled - inhabited):
                yield (
                    f"The cell {listing(cell_name(term, cell) for cell in empty)} has rows in "
                    f"the {self.sample_name}, but is empty in the margin {term_label(term)}"
                )

    def _interaction_cells(self) -> Iterator[tuple[Term, set[Cell], set[Cell]]]:
        """For each interaction of factors, its cells in the sample and in the population."""
        for term in factor_interactions(self.formula, self.nonprob.variables):
            if self.population_means is None:
                yield term, cells_of(term, self.nonprob), cells_of(term, self.reference)
            elif term in self.joint_cells:
                yield term, cells_of(term, self.nonprob), self.joint_cells[term]


def _matching_columns(encoding: Encoding, wanted: list[MatrixColumn]) -> tuple[int, ...]:
    """The indices of the intercept and of the wanted columns, which may be another formula's.

    If a wanted column has no match, because its term is coded otherwise here, then all columns of
    that term and of its lower-order terms are taken.
    """

    def key(column: MatrixColumn) -> frozenset[tuple[Node, int]]:
        return frozenset(zip(column.term, column.choices, strict=True))  # The same for a:b and b:a.

    present = {key(column) for column in encoding.columns}
    wanted_keys = {key(column) for column in wanted}
    unmatched_terms = [set(column.term) for column in wanted if key(column) not in present]
    return tuple(
        index
        for index, column in enumerate(encoding.columns)
        if not column.term
        or key(column) in wanted_keys
        or any(set(column.term) <= term for term in unmatched_terms)
    )


def factor_interactions(formula: Formula, variables: Variables) -> list[Term]:
    """The formula's interactions whose variables are all factors."""
    return [
        term
        for term in formula.terms
        if len(term) > 1 and all(isinstance(variables[variable], Factor) for variable in term)
    ]


def cells_of(term: Term, cells: Cells) -> set[Cell]:
    """The combinations of a term's levels that occur in one sample."""
    factors = [as_factor(cells.variables[variable]) for variable in term]
    rows = representatives(*crossed([factor.codes + 1 for factor in factors]))
    rows = rows[np.all([factor.codes[rows] >= 0 for factor in factors], axis=0)]
    return set(zip(*(factor.levels[factor.codes[rows]] for factor in factors), strict=True))
