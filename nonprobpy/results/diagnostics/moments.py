"""Each column's total, mean and variance: in the sample, once weighted, and in the population."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nonprobpy.covariates.building import population_means
from nonprobpy.covariates.cells import Cells
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.encoding import Encoding, Variables, evaluate_variables, suffixes
from nonprobpy.formulas.formula import Formula, Term, plain_label, term_label
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.rows import incomplete_rows
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.incomplete import Incomplete
from nonprobpy.samples.samples import Samples


def moments_table(
    samples: Samples, weights: Floats, formula: Formula, known_only: bool = True
) -> pd.DataFrame:
    """Under the weights of single units, by R's names for the columns.

    With `known_only`, a column that the population's totals do not give is left out.
    """
    needs_covariates = samples.sources.surveys or samples.sources.keeps_incomplete
    of_term = _as_fitted if needs_covariates else _of_complete_rows
    parts = [of_term(samples, weights, term, known_only) for term in formula.terms]
    return pd.concat(parts).dropna(subset="wanted")


class _Moments(NamedTuple):
    """Of each column of a term, under one set of weights."""

    totals: Floats
    means: Floats
    variances: Floats


def _moments(encoding: Encoding, cells: Cells, weights: Floats) -> _Moments:
    matrix, cell_weights = encoding.matrix(cells.values, cells.size), cells.sum(weights)
    totals = cell_weights @ matrix
    means = totals / cell_weights.sum()
    return _Moments(totals, means, cell_weights @ (matrix - means) ** 2 / cell_weights.sum())


def _of_complete_rows(
    samples: Samples, weights: Floats, term: Term, known_only: bool
) -> pd.DataFrame:
    formula, sample_size = Formula((term,)), len(samples.rows)
    columns, frequencies = samples.columns(formula.columns)  # The sample's rows come first.
    incomplete, counts = incomplete_rows(
        columns, np.ones(len(frequencies), dtype=bool), frequencies
    )
    complete = np.flatnonzero(~incomplete)
    sample_rows = complete[complete < sample_size]
    reference_rows = complete[complete >= sample_size] - sample_size
    if not len(sample_rows) or (samples.design and not len(reference_rows)):
        raise InputError(f"{term_label(term)} is missing in every row of one sample.")
    if counts:
        _warn_of_rows_left_out(term, counts)
    context = Context(frequencies[complete])
    columns = {name: column.take(complete) for name, column in columns.items()}
    variables = evaluate_variables(formula, columns, context)
    if (totals := samples.sources.totals) is not None:
        variables = totals.with_codes_as_factors(variables)
    encoding = Encoding.indicators(formula, variables)

    of_sample = Cells.of_rows(variables, slice(len(sample_rows)), len(sample_rows))
    case_weights = samples.weights.nonprob[sample_rows]
    before = _moments(encoding, of_sample, case_weights)
    after = _moments(encoding, of_sample, case_weights * weights[sample_rows])
    if totals is None:
        of_reference = Cells.of_rows(variables, slice(len(sample_rows), None), len(reference_rows))
        population = _moments(encoding, of_reference, samples.weights.reference[reference_rows])
    else:
        means = population_means(totals, encoding, variables, context)
        if np.isnan(means).any() and not known_only:
            raise totals.no_entry_error(encoding.columns[np.isnan(means).argmax()])
        population = _from_means(means, variables, after, samples.population_size)
    return _table(encoding, variables, before, after, population)


def _as_fitted(samples: Samples, weights: Floats, term: Term, known_only: bool) -> pd.DataFrame:
    """With the values that the fit filled in, and from the source that served the term."""
    formula = Formula((term,))
    covariates = samples.covariates_with(term)
    if covariates is None and samples.sources.surveys is None:
        return _of_complete_rows(samples, weights, term, known_only)
    if covariates is None:
        samples, weights = _on_complete_rows(samples, weights, formula)
        covariates = samples.covariates(formula)
    variables = {variable: covariates.nonprob.variables[variable] for variable in term}
    encoding = Encoding.indicators(formula, variables)
    frequencies, totals = samples.weights.nonprob, samples.sources.totals
    before = _moments(encoding, covariates.nonprob, frequencies)
    after = _moments(encoding, covariates.nonprob, frequencies * weights)
    parts = [part for part in covariates.parts if set(term) <= set(part.cells.variables)]
    parts.sort(key=lambda part: term not in part.terms)
    if totals is None:
        population = _moments(encoding, covariates.reference, samples.weights.reference)
    elif parts and not totals.covers(term, variables):
        design_weights = parts[0].design_weights[parts[0].used]
        design_weights = design_weights * (samples.population_size / design_weights.sum())
        population = _moments(encoding, parts[0].cells, design_weights)
    else:
        means = totals.means_of(encoding, variables)
        if np.isnan(means).any() and not known_only:
            raise totals.no_entry_error(encoding.columns[np.isnan(means).argmax()])
        population = _from_means(means, variables, after, samples.population_size)
    return _table(encoding, variables, before, after, population)


def _on_complete_rows(
    samples: Samples, weights: Floats, formula: Formula
) -> tuple[Samples, Floats]:
    incomplete = Incomplete.find(samples.sources.table, samples.rows, formula.columns)
    if incomplete is None:
        return samples, weights
    _warn_of_rows_left_out(formula.terms[0], incomplete.by_column)
    complete = Samples(samples.sources, incomplete.other_rows(), samples.design)
    return complete, weights[~incomplete.is_incomplete]


def _warn_of_rows_left_out(term: Term, counts: str) -> None:
    warn(f"The balance of {term_label(term)} leaves out rows with missing values ({counts}).")


def _are_factors(variables: Variables) -> bool:
    return all(isinstance(column, Factor) for column in variables.values())


def _from_means(means: Floats, variables: Variables, after: _Moments, size: float) -> _Moments:
    """Totals tell the variance of an indicator only. A number takes the weighted sample's."""
    variances = means * (1 - means) if _are_factors(variables) else after.variances
    return _Moments(means * size, means, variances)


def _table(
    encoding: Encoding,
    variables: Variables,
    before: _Moments,
    after: _Moments,
    population: _Moments,
) -> pd.DataFrame:
    labels = [
        ", ".join(
            f"{plain_label(variable)}: {suffixes(variables[variable])[choice]}".removesuffix(": ")
            for variable, choice in zip(column.term, column.choices, strict=True)
        )
        for column in encoding.columns
    ]
    levels = [
        [suffixes(variables[each])[choice] for each, choice in zip(c.term, c.choices, strict=True)]
        for c in encoding.columns
    ]
    return pd.DataFrame(
        {
            "label": labels,
            "term": [" by ".join(map(plain_label, column.term)) for column in encoding.columns],
            "level": [", ".join(filter(None, each)) for each in levels],
            "is_share": _are_factors(variables),
            "nonprob_total": after.totals,
            "reference_total": population.totals,
            "before": before.means,
            "after": after.means,
            "wanted": population.means,
            "variance_before": before.variances,
            "variance": population.variances,
        },
        encoding.names,
    )
