"""The rows that one fit uses."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.covariates.building import against_totals, of_two_samples
from nonprobpy.design import Reference
from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Column
from nonprobpy.formulas.formula import Formula, Term
from nonprobpy.margins import Totals
from nonprobpy.numerics.arrays import Floats, Ints, crossed
from nonprobpy.samples.ranges import check_ranges
from nonprobpy.samples.several_sources import against_several_sources
from nonprobpy.samples.sources import Sources, stacked_columns, take
from nonprobpy.samples.surveys import Surveys


@dataclass(frozen=True, eq=False)
class Samples:
    """Complete rows of both samples. Targets missing in different rows have one each."""

    sources: Sources
    rows: Ints
    design: Reference | None
    _covariates: dict[Formula, Covariates] = field(default_factory=dict)
    _against: dict[Totals, "Samples"] = field(default_factory=dict)
    _has_base_weights_in_frequencies: bool = False

    @cached_property
    def reference_rows(self) -> Ints:
        return np.zeros(0, dtype=np.intp) if self.design is None else self.design.rows

    @property
    def reference_units(self) -> Floats:
        """How many units each reference row holds: one in a survey, and its count in a census."""
        assert self.design is not None
        return self.design.frequencies[self.reference_rows]

    @cached_property
    def weights(self) -> RowWeights:
        frequencies = self.sources.frequencies[self.rows]
        if self.design is not None:
            reference = self.design.weights[self.reference_rows]
        elif (surveys := self.sources.surveys) is None:
            reference = np.array([self.sources.pop_size or 1.0])
        else:
            reference = surveys.row_weights(
                self.sources.pop_size or surveys.design_weights[0].sum()
            )
        if self.sources.size_unknown:  # The weights then sum to the sample's size.
            reference = reference * (frequencies.sum() / reference.sum())
        if self._has_base_weights_in_frequencies and self.base_weights is not None:
            frequencies = frequencies * self.base_weights
        return RowWeights(frequencies, reference)

    @cached_property
    def base_weights(self) -> Floats | None:
        """Of each row, scaled to a mean of one."""
        given = self.sources.base_weights
        if given is None:
            return None
        frequencies = self.sources.frequencies[self.rows]
        return given[self.rows] / float(np.average(given[self.rows], weights=frequencies))

    @cached_property
    def as_in_equations(self) -> "Samples":
        """The samples as a model's equations see them: base weights multiply the frequencies."""
        if self.base_weights is None or self._has_base_weights_in_frequencies:
            return self
        return replace(self, _has_base_weights_in_frequencies=True)

    # The reference's sampling error

    @property
    def sampled_reference(self) -> Reference | Surveys | None:
        """What a bootstrap asks for replicates. None for known totals."""
        return self.design or self.sources.surveys

    def reference_weights_under(self, factors: Floats | None) -> Floats:
        """In a replicate of `sampled_reference`. Totals and a census stay as they are."""
        sampled = self.sampled_reference
        if factors is None or sampled is None or sampled.kind != "survey":
            return self.weights.reference
        if self.sources.surveys:
            return self.sources.surveys.row_weights(self.weights.size, factors)
        return self.weights.reference * factors[self.reference_rows]

    def reference_covariance(self, derivatives: Floats) -> Floats:
        """The reference's part in the covariance of some statistics.

        Each column has one statistic's derivative by the weight of each reference row.
        """
        none = np.zeros((derivatives.shape[1],) * 2)
        if self.sources.surveys:
            return sum(self.sources.surveys.covariances(derivatives, self.weights.size), none)
        if self.design is None:
            return none
        values = np.zeros((len(self.design.table), derivatives.shape[1]), order="F")
        values[self.reference_rows] = derivatives
        return self.design.total_covariance(values)

    @cached_property
    def clusters(self) -> Ints | None:
        """Each row's cluster, numbered from zero. None if the rows joined independently."""
        if self.sources.clusters is None:
            return None
        codes, count = crossed([self.sources.clusters[self.rows]])
        if count < 2:
            raise InputError(
                "The rows that are used all lie in one cluster, so nothing shows how clusters "
                "vary. Name smaller clusters, or set se=False."
            )
        return codes

    @cached_property
    def reference_df(self) -> float:
        """The degrees of freedom of the reference's variance. Totals and a census have no error."""
        if self.sources.surveys:
            return self.sources.surveys.degrees_of_freedom()
        return self.design.degf if self.design and self.design.kind == "survey" else np.inf

    @property
    def index(self) -> pd.Index:
        self.sources.table.require_rows("This member")
        return self.sources.table.frame.index[self.rows]

    @property
    def known_size(self) -> float | None:
        """The population size, if it carries no sampling error."""
        if (
            self.sources.pop_size is None
            and self.sources.kind == "census"
            and not self.looks_normalised
        ):
            return float(self.weights.reference.sum())
        return self.sources.pop_size

    @property
    def population_size(self) -> float:
        return self.known_size or float(self.weights.reference.sum())

    @cached_property
    def looks_normalised(self) -> bool:
        """Whether the reference weights fail to count the units of a population."""
        if self.sources.size_unknown:
            return True
        weights, is_survey = self.weights.reference, self.sources.kind == "survey"
        if (surveys := self.sources.surveys) and surveys.first_gives_size:
            weights, is_survey = surveys.design_weights[0], True
        mean_of_one = is_survey and abs(weights.mean() - 1) < 0.02
        return bool(weights.sum() < self.weights.nonprob.sum() or mean_of_one)

    def against(self, totals: Totals) -> "Samples":
        """The same rows of the sample, with other totals for their reference."""
        if totals not in self._against:
            self._against[totals] = Samples(self.sources.with_totals(totals), self.rows, None)
        return self._against[totals]

    def nonprob_columns(self, names: Iterable[str]) -> dict[str, Column]:
        """Columns for the non-probability rows."""
        return {name: take(self.sources.table.column(name), self.rows) for name in names}

    def columns(self, names: Iterable[str]) -> tuple[dict[str, Column], Floats]:
        """Columns for the rows of both samples, one after the other, and the rows' frequencies."""
        table, frequencies = self.sources.table, self.weights.nonprob
        if self.design is None:
            return self.nonprob_columns(names), frequencies
        return (
            stacked_columns(names, table, self.rows, self.design),
            np.concatenate([frequencies, self.reference_units]),
        )

    def covariates(self, formula: Formula) -> Covariates:
        """A formula's cells, built once however many models use them."""
        if formula not in self._covariates:
            self._covariates[formula] = self._build(formula)
        return self._covariates[formula]

    def covariates_with(self, term: Term) -> Covariates | None:
        """The first that were built with a term's variables, or better with the term itself."""
        built = list(self._covariates.values())
        with_term = [each for each in built if term in each.formula.terms]
        with_variables = [each for each in built if set(term) <= set(each.formula.variables)]
        may_lack_a_source = self.sources.surveys is not None and len(term) > 1
        return next(iter(with_term + ([] if may_lack_a_source else with_variables)), None)

    def _build(self, formula: Formula) -> Covariates:
        columns, frequencies = self.columns(formula.columns)
        sources = self.sources
        fill_weights = self.as_in_equations.weights if sources.keeps_incomplete else None
        of_sample = fill_weights.nonprob if fill_weights else None
        if sources.surveys:
            return against_several_sources(formula, columns, frequencies, of_sample, sources)
        if sources.totals:
            return against_totals(formula, columns, frequencies, sources.totals, of_sample)
        check_ranges(columns, self.weights)
        as_missing = sources.counts_unreferenced_as_missing
        return of_two_samples(
            formula, columns, frequencies, len(self.rows), fill_weights, as_missing
        )


def sizes_agree(ratio: float) -> bool:
    """Whether two sizes in this ratio can be those of one population."""
    return 0.8 < ratio < 1.25
