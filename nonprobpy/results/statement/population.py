"""What is known of the population: surveys, censuses and margins."""

import numpy as np

from nonprobpy.design import Reference
from nonprobpy.errors import counted
from nonprobpy.formulas.formula import Formula, term_label
from nonprobpy.results.printing.sources_used import terms_by_source
from nonprobpy.results.record import FitRecord
from nonprobpy.results.sizes import population_size
from nonprobpy.results.statement.page import Block, Facts, Heading, Paragraph, Section
from nonprobpy.results.statement.sample import needed_columns
from nonprobpy.results.statement.subject import Subject
from nonprobpy.samples.incomplete import Incomplete
from nonprobpy.support.description import enumerated, sentences
from nonprobpy.support.display import count

_MARGINS = "population margins"


def reference_in_words(record: FitRecord) -> str:
    sources = record.sources
    if sources.surveys is None:
        design = record.fitter.reader.design
        return _MARGINS if design is None else _kind(design)
    names = terms_by_source(record.fitter, record.first.target.samples)
    designs = sources.surveys.designs
    return enumerated(_kind(designs[name]) if name in designs else _MARGINS for name in names)


def _kind(design: Reference) -> str:
    if design.kind == "census":
        return "a census"
    return f"a probability survey of {counted(len(design.rows), 'unit')}"


def the_population(subject: Subject) -> Section:
    record, sources = subject.record, subject.record.sources
    blocks: list[Block]
    if sources.surveys is not None:
        blocks = _several(record)
    else:
        formulas = [*record.fitter.shared_formulas, *_groups(subject)]
        terms = list(dict.fromkeys(term_label(term) for each in formulas for term in each.terms))
        blocks = _margins(terms) if sources.design is None else _only_design(record, terms)
    for step in record.fitter.steps:
        if step.shared_formula is None and (aim := step.aim(record.first.target.samples)):
            blocks.append(Heading("For a later calibration"))
            blocks += _margins([term_label(term) for term in aim[1].terms])
    return Section("The reference", [Paragraph(_size(record)), *blocks])


def _groups(subject: Subject) -> list[Formula]:
    """Those of a multilevel model, which stand outside its formula."""
    return [
        Formula(tuple(each.outcome.pooled_terms)) for each in subject.estimators if each.outcome
    ]


def _size(record: FitRecord) -> str:
    first, size = record.first, population_size(record)
    if np.isnan(size):
        return (
            "The reference gives only shares, so the population's size is unknown. It is taken "
            "to be much larger than the sample."
        )
    if first.known_size is not None:
        return f"The population has {size:,.0f} units. That size is taken as known."
    if not first.can_give_totals:
        return (
            f"The reference's weights sum to {size:,.0f}, which does not seem to be the "
            "population's size."
        )
    return f"The population has an estimated {size:,.0f} units, the sum of a survey's weights."


def _margins(terms: list[str]) -> list[Block]:
    source = "Population margins, which are taken as exact. See Balance for the figures."
    return [Facts([("Source", source), ("Gives", _given(terms))])]


def _given(terms: list[str]) -> str:
    return enumerated(terms) or "No variable"


def _only_design(record: FitRecord, terms: list[str]) -> list[Block]:
    given = record.sources.design
    assert given is not None
    holes = Incomplete.find(given.table, given.rows, needed_columns(record, True))
    return [_design(given, terms, holes, record.sources.keeps_incomplete)]


def _several(record: FitRecord) -> list[Block]:
    sources, samples = record.sources, record.first.target.samples
    assert sources.surveys is not None
    blocks: list[Block] = [
        Paragraph(
            "Each term takes its population figures from the first source that has its "
            "variables. The sources count as independent of each other."
        )
    ]
    parts = [
        part for each in record.fitter.shared_formulas for part in samples.covariates(each).parts
    ]
    for number, (name, terms) in enumerate(terms_by_source(record.fitter, samples).items(), 1):
        blocks.append(Heading(f"Source {number} ({name})"))
        if (design := sources.surveys.designs.get(name)) is None:
            blocks += _margins(terms)
            continue
        served = Formula(tuple(term for part in parts if part.name == name for term in part.terms))
        holes = Incomplete.find(design.table, design.rows, served.columns)
        blocks.append(_design(design, terms, holes, sources.keeps_incomplete))
    return blocks


def _design(design: Reference, terms: list[str], holes: Incomplete | None, keeps: bool) -> Facts:
    """`design` still has the rows with `holes`."""
    weights = design.weights[design.rows]
    if design.kind == "census":
        facts = [("Source", "A census, which has no sampling error")]
    else:
        facts = [("Source", "A probability survey"), ("Design, as declared", design.description())]
        if strata := design.strata_columns():
            facts.append(("Stratified by", enumerated(strata)))
        facts.append(("Degrees of freedom", count(design.degf)))
    outside, weightless = len(design.table) - len(design.domain), len(design.domain) - len(weights)
    rows = sentences(
        f"{count(len(weights))}, whose weights sum to {weights.sum():,.0f}.",
        outside and f"Besides those, the table has {counted(outside, 'row')} outside the subset.",
        weightless and f"It also has {counted(weightless, 'row')} of weight zero.",
    )
    facts.append(("Rows", rows))
    if holes:
        share = weights[holes.is_incomplete].sum() / weights.sum()
        fate = "Kept, with missing values predicted" if keeps else "Left out for missing values"
        amount = f"{count(holes.is_incomplete.sum())} of those rows"
        facts.append((fate, f"{amount}, with {share:.1%} of the weight ({holes.by_column})"))
    return Facts([*facts, ("Gives", _given(terms))])
