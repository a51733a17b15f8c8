"""The rows that one fit uses."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from nonprobpy.design import Design
from nonprobpy.errors import InputError
from nonprobpy.inputs.columns import Column, Factor, Numeric
from nonprobpy.inputs.encoding import Encoding, Variables, evaluate_variables
from nonprobpy.inputs.formula import Formula
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.levels import check_spellings
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.samples.cells import Cells
from nonprobpy.samples.covariates import Covariates, RowWeights
from nonprobpy.samples.sources import Sources, stacked_columns, take


@dataclass(frozen=True, eq=False)
class Samples:
    """Complete rows of both samples. Targets missing in different rows have one each."""

    sources: Sources
    rows: Ints
    design: Design | None
    _covariates: dict[Formula, Covariates] = field(default_factory=dict)

    @cached_property
    def reference_rows(self) -> Ints:
        return np.zeros(0, dtype=np.intp) if self.design is None else self.design._rows()

    @cached_property
    def weights(self) -> RowWeights:
        frequencies = self.sources.frequencies[self.rows]
        if self.design is None:
            return RowWeights(frequencies, np.array([self.sources.pop_size], dtype=float))
        return RowWeights(frequencies, self.design._weights[self.reference_rows])

    @property
    def index(self) -> pd.Index:
        return self.sources.table.frame.index[self.rows]

    @property
    def known_size(self) -> float | None:
        """The population size, if it carries no sampling error."""
        if self.sources.pop_size is None and self.sources.kind == "census":
            return float(self.weights.reference.sum())
        return self.sources.pop_size

    @property
    def population_size(self) -> float:
        return self.known_size or float(self.weights.reference.sum())

    @cached_property
    def looks_normalised(self) -> bool:
        """Whether the reference weights fail to count the units of a population."""
        weights = self.weights.reference
        mean_of_one = self.sources.kind == "survey" and abs(weights.mean() - 1) < 0.02
        return bool(weights.sum() < self.weights.nonprob.sum() or mean_of_one)

    def columns(self, names: Iterable[str]) -> tuple[dict[str, Column], Floats]:
        """Columns for the rows of both samples, one after the other, and the rows' frequencies."""
        table, frequencies = self.sources.table, self.weights.nonprob
        if self.design is None:
            return {name: take(table.column(name), self.rows) for name in names}, frequencies
        return (
            stacked_columns(names, table, self.rows, self.design),
            np.concatenate([frequencies, self.design._frequencies()[self.reference_rows]]),
        )

    def covariates(self, formula: Formula) -> Covariates:
        """A formula's cells, built once however many models use them."""
        if formula not in self._covariates:
            self._covariates[formula] = self._build(formula)
        return self._covariates[formula]

    def _build(self, formula: Formula) -> Covariates:
        columns, frequencies = self.columns(formula.columns)
        context = Context(frequencies)
        variables = evaluate_variables(formula, columns, context)
        for variable, column in variables.items():
            if isinstance(column, Factor):
                check_spellings(variable, column)
        encoding, split = Encoding.treatment(formula, variables), len(self.rows)
        nonprob = Cells.collapse({v: c.take(slice(split)) for v, c in variables.items()}, split)
        if self.design is None:
            means = self.population_means(encoding, variables, context)
            return Covariates(formula, encoding, nonprob, Cells({}, 1), means)
        reference = {v: column.take(slice(split, None)) for v, column in variables.items()}
        return Covariates(
            formula, encoding, nonprob, Cells.collapse(reference, len(self.reference_rows))
        )

    def population_means(
        self, encoding: Encoding, variables: Variables, context: Context
    ) -> Floats:
        """The known mean of each column of a model matrix."""
        totals = self.sources.totals
        assert totals is not None
        if context.learned:
            raise InputError(
                "poly, scale, ns, bs and cut take their knots or centres from the sample, so no "
                "published total belongs to their columns. Use terms such as I(age^2), or give "
                "the breaks and knots yourself."
            )
        totals.check_labels(self.sources.table, variables)
        means = totals.of(encoding, variables) / totals.size
        for mean, column in zip(means, encoding.columns, strict=True):
            sampled = variables[column.term[0]] if len(column.term) == 1 else None
            if isinstance(sampled, Numeric):
                _check_in_range(column.name, mean, sampled.as_matrix()[:, column.choices[0]])
        return means


def _check_in_range(name: str, mean: float, values: Floats) -> None:
    low, high = values.min(), values.max()
    slack = 1e-6 * max(abs(low), abs(high))
    if not low - slack <= mean <= high + slack:
        raise InputError(
            f"The population mean of {name} comes to {mean:.6g}, outside the sample's range of "
            f"{low:.6g} to {high:.6g}. Check its units, and that totals are in pop_totals and "
            "means in pop_means."
        )
