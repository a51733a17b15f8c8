"""One formula's variables in both samples."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nonprobpy.errors import InputError, counted, listing
from nonprobpy.inputs.columns import Factor
from nonprobpy.inputs.encoding import Encoding, MatrixColumn
from nonprobpy.inputs.formula import Formula
from nonprobpy.inputs.levels import unsampled_level_error
from nonprobpy.inputs.syntax import Node
from nonprobpy.numerics.arrays import Floats, group_sums
from nonprobpy.samples.basis import Basis
from nonprobpy.samples.cells import Cells


@dataclass(frozen=True)
class RowWeights:
    """The frequency of each non-probability row and the weight of each reference row.

    Case weights and bootstrap replicates differ only in these.
    """

    nonprob: Floats
    reference: Floats


@dataclass(frozen=True, eq=False)
class Covariates:
    """The cells of both samples under one coding.

    Population totals stand in as a reference sample of one row: `population_means`, with the
    population size as its weight. That is exact for any method that is linear in the reference.
    """

    formula: Formula
    encoding: Encoding
    nonprob: Cells
    reference: Cells
    population_means: Floats | None = None
    memo: dict[Any, Any] = field(default_factory=dict)
    """What has been derived from these covariates, for all targets to share."""

    def keep(self, wanted: list[MatrixColumn]) -> "Covariates":
        """The intercept and these columns; the whole term, if it is coded otherwise here."""

        def identity(column: MatrixColumn) -> frozenset[tuple[Node, int]]:
            return frozenset(zip(column.term, column.choices, strict=True))

        own = [identity(column) for column in self.encoding.columns]
        found = {frozenset(), *map(identity, wanted)}
        whole = [set(column.term) for column in wanted if identity(column) not in own]
        kept = tuple(
            at
            for at, column in enumerate(self.encoding.columns)
            if own[at] in found or any(set(column.term) <= term for term in whole)
        )
        if kept not in self.memo:
            encoding, means = self.encoding.keep(list(kept)), self.population_means
            terms = tuple(dict.fromkeys(column.term for column in encoding.columns if column.term))
            self.memo[kept] = replace(
                self,
                formula=replace(self.formula, written=terms),
                encoding=encoding,
                population_means=None if means is None else means[list(kept)],
                memo={},
            )
        narrowed: Covariates = self.memo[kept]
        return narrowed

    def singles_out(self, variable: Node, level: int) -> bool:
        """Whether the model can move one level of a factor on its own."""
        factor = self.nonprob.variables[variable]
        coded = {
            column.choices[0] for column in self.encoding.columns if column.term == (variable,)
        }
        return level in coded or (
            isinstance(factor, Factor) and len(coded) == len(factor.levels) - 1
        )

    def matrices(self) -> tuple[Floats, Floats]:
        """New model matrices for the cells of the two samples."""
        nonprob = self.encoding.matrix(self.nonprob.variables, self.nonprob.size)
        if self.population_means is not None:
            return nonprob, self.population_means[None, :].copy()
        return nonprob, self.encoding.matrix(self.reference.variables, self.reference.size)

    @cached_property
    def basis(self) -> Basis:
        """The matrices in the form that regression methods fit on."""
        return Basis.build(self.encoding, *self.matrices(), self.population_means is not None)

    def level_sums(self, weights: RowWeights) -> dict[Node, tuple[Factor, Floats, Floats]]:
        """For each factor, the weight of each level in either sample. Empty with totals alone."""
        counts = self.nonprob.sum(weights.nonprob)
        sizes = self.reference.sum(weights.reference)
        sums = {}
        for variable, other in self.reference.variables.items():
            factor = self.nonprob.variables[variable]
            if isinstance(factor, Factor) and isinstance(other, Factor):
                sums[variable] = (
                    factor,
                    group_sums(factor.codes, counts, len(factor.levels)),
                    group_sums(other.codes, sizes, len(factor.levels)),
                )
        return sums

    def check_levels_sampled(self, weights: RowWeights) -> None:
        """Refuse a level of the population that the non-probability sample lacks."""
        for variable, (factor, counts, sizes) in self.level_sums(weights).items():
            unsampled = np.flatnonzero((counts == 0) & (sizes != 0))
            if len(unsampled):
                level = unsampled[sizes[unsampled].argmax()]
                share, sampled = sizes[level] / sizes.sum(), factor.levels[counts > 0]
                raise unsampled_level_error(variable, factor.levels[level], share, sampled)

    def check_levels_referenced(self, weights: RowWeights) -> None:
        """Refuse a level of the non-probability sample that the reference lacks."""
        for variable, (factor, counts, sizes) in self.level_sums(weights).items():
            unknown = (counts > 0) & (sizes == 0)
            if unknown.any():
                raise InputError(
                    f"The level {listing(factor.levels[unknown])} of {variable} has "
                    f"{counted(counts[unknown].sum(), 'row')} in the non-probability sample but "
                    "none in the reference, so no propensity can be estimated for it. Merge it "
                    "with another level, or drop those rows."
                )
