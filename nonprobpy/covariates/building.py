"""From the columns of the samples to their `Covariates`.

`fill_weights` are given under `na_action="keep"`. They weight the complete rows from which missing
values are filled, and levels that the population's figures lack then count as missing too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nonprobpy.covariates.base import Covariates, RowWeights, cells_of, factor_interactions
from nonprobpy.covariates.cells import Cells
from nonprobpy.covariates.filling import (
    evaluate_with_holes,
    with_holes_filled,
    with_unlisted_as_missing,
)
from nonprobpy.covariates.survey_part import SurveyPart, reference_cells
from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Column, Factor, Numeric
from nonprobpy.formulas.encoding import Encoding, Variables
from nonprobpy.formulas.formula import Formula, Term
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import check_spellings
from nonprobpy.formulas.syntax import Node
from nonprobpy.margins import Totals
from nonprobpy.margins.margin import Cell
from nonprobpy.numerics.arrays import Floats


def variables_of(
    formula: Formula, columns: Mapping[str, Column], context: Context
) -> dict[Node, Column]:
    variables = evaluate_with_holes(formula, columns, context)
    for variable, column in variables.items():
        if isinstance(column, Factor):
            check_spellings(variable, column)
    return variables


def of_two_samples(
    formula: Formula,
    columns: Mapping[str, Column],
    frequencies: Floats,
    split: int,
    fill_weights: RowWeights | None = None,
    unreferenced_as_missing: bool = False,
) -> Covariates:
    """From stacked columns, whose first `split` rows are the non-probability sample."""
    variables = variables_of(formula, columns, Context(frequencies))
    if unreferenced_as_missing:
        variables = with_levels_of_reference(variables, frequencies, split, "the reference")
    nonprob = Cells.of_rows(variables, slice(split), split)
    reference = Cells.of_rows(variables, slice(split, None), len(frequencies) - split)
    if fill_weights is not None:
        nonprob = with_holes_filled(
            nonprob, fill_weights.nonprob, "non-probability sample", frequencies[:split]
        )
        reference = with_holes_filled(
            reference, fill_weights.reference, "reference sample", frequencies[split:]
        )
    return Covariates(formula, Encoding.treatment(formula, variables), nonprob, reference)


def with_levels_of_reference(
    variables: Variables, frequencies: Floats, split: int, source: str
) -> dict[Node, Column]:
    """A level that only the first `split` rows have becomes missing."""
    found = dict(variables)
    for variable, factor in variables.items():
        if not isinstance(factor, Factor):
            continue
        sampled, referenced = (factor.take(at).used() for at in (slice(split), slice(split, None)))
        if not (referenced & ~sampled).any():  # Otherwise that is the first fault to mend.
            unlisted = list(factor.levels[~referenced])
            found[variable] = with_unlisted_as_missing(
                variable, factor, unlisted, source, frequencies
            )
    return found


def against_totals(
    formula: Formula,
    columns: Mapping[str, Column],
    frequencies: Floats,
    totals: Totals,
    fill_weights: Floats | None = None,
) -> Covariates:
    """From one sample's columns, and the population's totals."""
    context = Context(frequencies)
    variables = totals.with_codes_as_factors(variables_of(formula, columns, context))
    return of_known_means(formula, variables, len(frequencies), totals, context, fill_weights)


def of_known_means(
    formula: Formula,
    variables: Variables,
    count: int,
    totals: Totals,
    context: Context,
    fill_weights: Floats | None = None,
    parts: Sequence[SurveyPart] = (),
) -> Covariates:
    """The totals give the mean of every column that none of the `parts` serves."""
    served = {term for part in parts for term in part.terms}
    of_totals = Formula(tuple(term for term in formula.terms if term not in served))
    variables = dict(variables)
    if fill_weights is not None:
        for variable in of_totals.variables:
            if isinstance(factor := variables[variable], Factor):
                unlisted = totals.unlisted_levels(variable, factor)
                variables[variable] = with_unlisted_as_missing(
                    variable, factor, unlisted, totals.argument, context.frequencies
                )
    encoding = Encoding.treatment(formula, variables)
    means = _means(encoding, variables, totals, context, parts)
    totals.warn_if_only_the_mean_is_met({name: variables[name] for name in of_totals.variables})
    nonprob = Cells.collapse(variables, count)
    if fill_weights is not None:
        nonprob = with_holes_filled(nonprob, fill_weights, totals.sample_name, context.frequencies)
    joint_cells = _joint_cells(formula, variables, totals, parts)
    # A joint margin accounts for every cell. So any number of the term's columns may be empty
    # and get dropped, without the warning that aliased columns otherwise get.
    droppable = dict.fromkeys(joint_cells, len(encoding.columns))
    return Covariates(
        formula,
        replace(encoding, redundant={**encoding.redundant, **droppable}),
        nonprob,
        reference_cells(parts),
        population_means=means,
        joint_cells=joint_cells,
        parts=tuple(parts),
        sample_name=totals.sample_name,
    )


def _means(
    encoding: Encoding,
    variables: Variables,
    totals: Totals,
    context: Context,
    parts: Sequence[SurveyPart],
) -> Floats:
    means = np.full(len(encoding.columns), np.nan)
    for part in parts:
        weights = part.cell_weights
        means[part.columns_in(encoding)] = weights @ part.matrix(encoding) / weights.sum()
    others = np.flatnonzero(np.isnan(means)).tolist()
    means[others] = population_means(totals, encoding.keep(others), variables, context)
    if (unknown := np.isnan(means)).any():
        raise totals.no_entry_error(encoding.columns[int(unknown.argmax())])
    return means


def _joint_cells(
    formula: Formula, variables: Variables, totals: Totals, parts: Sequence[SurveyPart]
) -> dict[Term, set[Cell]]:
    """For each interaction of factors whose cells a source gives, those that have people."""
    found = {}
    for term in factor_interactions(formula, variables):
        part = next((part for part in parts if term in part.terms), None)
        if cells := cells_of(term, part.cells) if part else totals.cell_shares(term, variables):
            found[term] = set(cells)
    return found


def population_means(
    totals: Totals, encoding: Encoding, variables: Variables, context: Context
) -> Floats:
    """The mean of each column of a model matrix; NaN where the totals do not give it."""
    if context.learned:
        raise InputError(
            "poly, scale, center, splines, cut and any of your functions that looks at other rows "
            "take their knots or centres from the sample, so no published total belongs to their "
            "columns. Use terms such as I(age^2), or give the breaks and knots yourself."
        )
    totals.check_labels(variables)
    means = totals.means_of(encoding, variables)
    for mean, column in zip(means, encoding.columns, strict=True):
        sampled = variables[column.term[0]] if len(column.term) == 1 else None
        if isinstance(sampled, Numeric) and not np.isnan(mean):
            _check_in_range(column.name, mean, sampled.as_matrix()[:, column.choices[0]])
    return means


def _check_in_range(name: str, mean: float, values: Floats) -> None:
    """Refuse a mean that no positive weights can reach. It is usually a mistake of units."""
    low, high = np.nanmin(values), np.nanmax(values)
    slack = 1e-6 * max(abs(low), abs(high))
    if not low - slack <= mean <= high + slack:
        raise InputError(
            f"The population mean of {name} comes to {mean:.6g}, outside the sample's range of "
            f"{low:.6g} to {high:.6g}. Check its units, and that totals are in pop_totals and "
            "means in pop_means, where the mean of zeros and ones is a share and not a percentage."
        )
