"""From the arguments of `nonprob` that carry data to its `Sources`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nonprobpy.design import Reference, reference_of
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.columns import Column, as_factor, read_column
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import is_name_list, parse_condition, parse_terms
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.rows import aligned, evaluate_on, located, row_weights, rows_where
from nonprobpy.formulas.syntax import column_names
from nonprobpy.margins import Totals, read_totals
from nonprobpy.margins.scale import whole_of
from nonprobpy.numerics.arrays import Floats, Ints, crossed
from nonprobpy.samples.sources import Request, Sources, stacked_columns
from nonprobpy.samples.surveys import Surveys
from nonprobpy.support.arguments import check_number


def gather_sources(
    table: Table, request: Request, modelled_columns: Sequence[str], for_weighting: bool
) -> Sources:
    designs, margins = [reference_of(design) for design in request.designs], request.margins
    if not designs and not margins:
        raise InputError(
            "Give a reference for the population: design=, pop_totals= or pop_means=. This call "
            "has none."
        )
    if len(margins) > 1:
        raise InputError(
            "Give pop_totals or pop_means, not both. Margins by level may be counts or shares in "
            "either; multiply a mean by the population size to put it in pop_totals."
        )
    if (pop_size := request.pop_size) is not None:
        check_number("pop_size", pop_size)
        pop_size = float(pop_size)
    design = designs[0] if len(designs) == 1 and not margins else None
    sources = _sample(table, request, design, pop_size)
    sources = replace(sources, for_weighting=for_weighting)
    for argument, figures in margins.items():
        frequencies = sources.frequencies_inside
        totals = read_totals(figures, argument, table, modelled_columns, pop_size, frequencies)
        sources = sources.with_totals(totals)
    if design is None:
        return _with_surveys(sources, designs) if designs else sources
    if not (for_weighting and _is_census_of_shares(design, sources.frequencies.sum())):
        return sources
    assert sources.design is not None
    if pop_size is not None:
        return replace(sources, design=sources.design.scaled_to(pop_size))
    return replace(sources, size_unknown=True)


def _sample(
    table: Table, request: Request, design: Reference | None, pop_size: float | None
) -> Sources:
    """The rows that count, with what each carries, and the design within the same subset."""
    frequencies = _frequencies(request.case_weights, table)
    rows, base_weights, clusters = np.flatnonzero(frequencies), None, None
    if request.subset is not None:
        whole = design
        rows, design = _subpopulation(request.subset, table, rows, frequencies, design)
        if pop_size is not None and whole is not None:
            _check_subpopulation_size(pop_size, whole, design)
    if request.base_weights is not None:
        base_weights = row_weights(request.base_weights, table, "base_weights")
        if zeros := table.count(rows[base_weights[rows] == 0]):
            warn(f"Left out {counted(zeros, 'row')} of {table.name}, whose base weight is zero.")
            rows = rows[base_weights[rows] > 0]
    if request.clusters is not None:
        clusters = read_clusters(request.clusters, table, rows)
    return Sources(
        table,
        frequencies,
        rows,
        design,
        totals=None,
        pop_size=pop_size,
        clusters=clusters,
        base_weights=base_weights,
        na_action=request.na_action,
    )


def _with_surveys(sources: Sources, designs: list[Reference]) -> Sources:
    """Several sources. The population's size comes from the first."""
    names = [f"design[{place}]" for place in range(len(designs))] if designs[1:] else ["design"]
    first_gives_size = sources.totals is None and sources.pop_size is None
    if sources.totals is None:
        nothing = Totals(sources.pop_size, {}, [], frozenset(), "pop_totals", sources.table)
        sources = replace(sources, totals=nothing)
    if first_gives_size and designs[0].kind == "census":
        first_gives_size, count = False, sources.frequencies.sum()
        if _is_census_of_shares(designs[0], count):
            sources = replace(sources, size_unknown=True)
        else:
            sources = replace(sources, pop_size=float(designs[0].weights[designs[0].rows].sum()))
    by_name = dict(zip(names, designs, strict=True))
    return replace(sources, surveys=Surveys(by_name, first_gives_size))


def _is_census_of_shares(design: Reference | None, sample_size: float) -> bool:
    if design is None or design.kind != "census":
        return False
    total = float(design.weights.sum())
    return total < sample_size and whole_of(total) is not None


def _frequencies(case_weights: Any, table: Table) -> Floats:
    if case_weights is None:
        return table.copies
    frequencies = row_weights(case_weights, table, "case_weights")
    if not np.allclose(frequencies, np.round(frequencies), rtol=1e-9, atol=0):
        warn(
            "case_weights are frequencies: a weight of 3 counts as three identical rows. These "
            "are not whole numbers. If they are a vendor's weights, give them as base_weights=, "
            "or the standard errors will be wrong."
        )
    return frequencies * table.copies


def _subpopulation(
    subset: Any, table: Table, rows: Ints, frequencies: Floats, design: Reference | None
) -> tuple[Ints, Reference]:
    instead = "Fit on all rows and use fit.estimate(by=) for the subgroup."
    if not isinstance(subset, str):
        raise InputError(
            "subset must be a condition in quotes, such as 'age >= 65', because it is applied "
            "to the reference sample too."
        )
    if design is None:
        raise InputError(
            "subset cannot be applied to population totals, or to several sources. Give only the "
            "subgroup's rows, with its own totals. Or, with weights, fit on all rows and use "
            "fit.estimate(by=)."
        )
    condition = parse_condition(subset, table.names)
    for name in column_names(condition):
        table.series(name)
        if name not in design.table.names:
            raise InputError(f"subset uses {name!r}, which {design.table.name} lacks. {instead}")
    columns = stacked_columns(column_names(condition), table, rows, design)
    reference_rows = design.rows
    context = Context(np.concatenate([frequencies[rows], design.frequencies[reference_rows]]))
    inside = rows_where(
        evaluate(condition, columns, context), f"subset ({condition})", context.frequencies
    )
    rows, reference_rows = rows[inside[: len(rows)]], reference_rows[inside[len(rows) :]]
    for kept, name in ((rows, table.name), (reference_rows, design.table.name)):
        if not len(kept):
            raise InputError(f"No row of {name} meets subset={subset!r}. Check the condition.")
    return rows, design.within(reference_rows)


def _check_subpopulation_size(pop_size: float, whole: Reference, part: Reference) -> None:
    everyone, inside = (design.weights[design.rows].sum() for design in (whole, part))
    gap = abs(pop_size - everyone)
    if gap < min(abs(pop_size - inside), 0.25 * everyone) and inside < 0.98 * everyone:
        warn(
            f"pop_size={pop_size:,.0f} looks like the whole population, but with subset= it must "
            f"be the size of the subpopulation, about {inside:,.0f}. Totals, and means under "
            "denominator='ht', are wrong otherwise. Correct it, or drop it."
        )


def read_clusters(given: Any, table: Table, rows: Ints) -> Ints:
    """A code for every row of the table. Those in `rows` must have a cluster."""
    columns = _columns(given, table)
    for column in columns:
        if (is_missing := column.missing()[rows]).any():
            raise InputError(
                f"clusters is missing in {located(rows[is_missing], table)}. "
                "Give a row that stands alone a code of its own, or "
                "drop it."
            )
    codes = np.zeros(len(table), dtype=np.intp)
    codes[rows] = crossed([as_factor(column.take(rows)).codes for column in columns])[0]
    return codes


def _columns(given: Any, table: Table) -> list[Column]:
    if not isinstance(given, str) and not (is_name_list(given) and len(given) != len(table)):
        return [read_column(aligned(given, table.frame.index, "clusters"), table.name)]
    terms = parse_terms(given, "clusters", table.names).terms
    if len(terms) != 1:
        raise InputError(
            "clusters takes one column: the largest units that were recruited independently. If "
            "codes repeat, as for sites numbered within regions, cross them: '~ region:site'."
        )
    return [evaluate_on(variable, table) for variable in terms[0]]
