"""A formula's covariates against several sources.

Each term takes its population means from the first source that has its variables: the totals, and
then the designs in their order.
"""

from collections.abc import Mapping

import numpy as np

from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.covariates.building import of_known_means, variables_of, with_levels_of_reference
from nonprobpy.covariates.cells import Cells
from nonprobpy.covariates.filling import with_holes_filled
from nonprobpy.covariates.survey_part import SurveyPart
from nonprobpy.design import Reference
from nonprobpy.errors import InputError, listing
from nonprobpy.formulas.columns import Column, stack
from nonprobpy.formulas.encoding import Variables
from nonprobpy.formulas.formula import Formula, Term, term_label
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.incomplete import usable_rows
from nonprobpy.samples.ranges import check_ranges
from nonprobpy.samples.sources import NONPROB, Sources, take


def against_several_sources(
    formula: Formula,
    columns: Mapping[str, Column],
    frequencies: Floats,
    fill_weights: Floats | None,
    sources: Sources,
) -> Covariates:
    """`columns` and both arrays are those of the non-probability rows."""
    totals, surveys = sources.totals, sources.surveys
    assert totals is not None and surveys is not None
    variables = totals.with_codes_as_factors(variables_of(formula, columns, Context(frequencies)))
    served = _terms_by_design(formula, variables, sources)

    in_surveys: dict[str, dict[Node, Column]] = {name: {} for name in served}
    for variable in formula.variables:
        serving = {
            name: surveys.designs[name]
            for name, terms in served.items()
            if any(variable in term for term in terms)
        }
        if serving:
            variables[variable], *theirs = _evaluated_together(
                variable, columns, frequencies, serving, sources
            )
            for name, column in zip(serving, theirs, strict=True):
                in_surveys[name][variable] = column

    parts = [_part(name, served[name], in_surveys[name], sources) for name in served]
    # Only what the totals serve must be free of knots and centres from the data.
    of_totals = [term for term in formula.terms if not any(term in part.terms for part in parts)]
    variables_of(Formula(tuple(of_totals)), columns, context := Context(frequencies))
    return of_known_means(
        formula, variables, len(frequencies), totals, context, fill_weights, parts
    )


def _terms_by_design(
    formula: Formula, variables: Variables, sources: Sources
) -> dict[str, list[Term]]:
    assert sources.totals is not None and sources.surveys is not None
    designs = sources.surveys.designs
    served: dict[str, list[Term]] = {name: [] for name in designs}
    for term in formula.terms:
        if sources.totals.covers(term, variables):
            continue
        needed = column_names(*term)
        having = [name for name in designs if set(needed) <= set(designs[name].table.names)]
        if not having:
            together = " together" if needed[1:] else ""
            raise InputError(
                f"No source has {listing(needed)}{together}, which the term {term_label(term)} "
                "needs. Add a margin or a survey that has, check the spelling, or drop the term."
            )
        served[having[0]].append(term)
    return served


def _evaluated_together(
    variable: Node,
    columns: Mapping[str, Column],
    of_sample: Floats,
    serving: Mapping[str, Reference],
    sources: Sources,
) -> list[Column]:
    """One variable in the sample and in each of these designs, with one coding for all."""
    assert sources.totals is not None
    needed = {name: columns[name] for name in column_names(variable)}
    for label, design in serving.items():
        both, _ = stacked_with(needed, of_sample, {label: design})
        check_ranges(both, RowWeights(of_sample, design.weights[design.rows]))
    stacked, frequencies = stacked_with(needed, of_sample, serving)
    context = Context(np.concatenate(frequencies))
    found = variables_of(Formula(((variable,),)), stacked, context)
    found = sources.totals.with_codes_as_factors(found)
    if sources.counts_unreferenced_as_missing:
        found = with_levels_of_reference(
            found, context.frequencies, len(of_sample), " or ".join(serving)
        )
    ends = np.cumsum([len(each) for each in frequencies]).tolist()
    return [found[variable].take(slice(*span)) for span in zip([0, *ends], ends, strict=False)]


def stacked_with(
    columns: Mapping[str, Column], frequencies: Floats, designs: Mapping[str, Reference]
) -> tuple[dict[str, Column], list[Floats]]:
    """The sample's columns with each design's rows below them, and every table's frequencies."""
    stacked, by_table = dict(columns), [frequencies]
    for label, design in designs.items():
        for name in columns:
            theirs = take(design.table.column(name), design.rows)
            stacked[name] = stack(name, stacked[name], theirs, (NONPROB, label))
        by_table.append(design.frequencies[design.rows])
    return stacked, by_table


def _part(name: str, terms: list[Term], variables: Variables, sources: Sources) -> SurveyPart:
    assert sources.surveys is not None
    design = sources.surveys.designs[name]
    rows, design_weights = design.rows, design.weights[design.rows]
    needed = column_names(*variables)
    usable = usable_rows(design.table, rows, needed, sources.na_action, design.weights, name)
    used = np.searchsorted(rows, usable)
    cells = Cells.collapse({node: take(each, used) for node, each in variables.items()}, len(used))
    cells = with_holes_filled(cells, design_weights[used], name)
    return SurveyPart(name, terms, cells, used, design_weights)
