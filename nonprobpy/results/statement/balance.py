"""The weights: their balance, and how uneven they are."""

import numpy as np
import pandas as pd

from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.formula import Formula
from nonprobpy.numerics.arrays import frequency_quantiles
from nonprobpy.results.diagnostics.balance import weight_diagnostics, with_differences
from nonprobpy.results.diagnostics.margins_met import modelled_terms, moments_of_aims
from nonprobpy.results.plots import weighting
from nonprobpy.results.record import FitRecord
from nonprobpy.results.statement import pictures
from nonprobpy.results.statement.page import Block, Paragraph, RowGroup, Section, Table
from nonprobpy.results.statement.pictures import picture
from nonprobpy.results.statement.subject import Subject, WeightSet
from nonprobpy.support import literature
from nonprobpy.support.description import enumerated, sentences
from nonprobpy.support.display import count, decimals_for, fixed, significant

_TITLE = "Balance"
_COLUMNS = [
    "Units",
    "Mean weight",
    "Least",
    "Median",
    "Greatest",
    "Design effect",
    "Effective size",
]


def the_balance(subject: Subject) -> Section:
    sets = subject.weight_sets
    fullest = max(subject.estimators, key=lambda each: each.row_weights.nonprob.sum())
    estimator = sets[0].estimator if sets else fullest
    table = _moments(subject.record, estimator)
    if table is None:
        return Section(_TITLE, [Paragraph("The adjustment has no variable to compare.")])
    if not sets:
        table = table.drop(columns=["after", "smd_after"])
    answered = subject.record.sources.table.count(estimator.target.samples.rows)
    opening = sentences(
        "The table compares the sample with the population in the variables of the formulas.",
        "It says nothing of other variables."
        if sets
        else (
            "The method has no weights, so the sample is shown as it is. The larger a gap, the "
            "more the estimates rest on the model."
        ),
        len(sets) > 1 and f"It is for the weights of {enumerated(sets[0].variables)}.",
        len(estimator.target.samples.rows) < len(subject.record.fitter.reader.rows)
        and f"It has the {answered:,} rows that answered.",
    )
    blocks: list[Block] = [Paragraph(opening), _table(subject, table)]
    if len(table) + table["term"].nunique() > pictures.MOST_ROWS:
        return Section(_TITLE, blocks + pictures.too_long("the balance"))
    caption = f"The gaps to the population{', before and after weighting' if sets else ''}."
    blocks += pictures.picture(lambda ax: weighting.balance(table, subject.questions, ax), caption)
    return Section(_TITLE, blocks)


def _moments(record: FitRecord, estimator: Estimator) -> pd.DataFrame | None:
    """Of both models and every step."""
    samples, plan, formula = estimator.target.samples, record.plan, Formula(())
    if plan.selection:
        formula |= modelled_terms(estimator, plan)
    if plan.outcome:
        formula |= plan.outcome.formula
    weights = estimator.selection.weights if estimator.selection else np.ones(len(samples.rows))
    table = moments_of_aims(samples, weights, formula, record.fitter.steps)
    return None if table is None else with_differences(table)


def _table(subject: Subject, table: pd.DataFrame) -> Table:
    has_weights = "after" in table
    values = ["before", "after", "wanted"] if has_weights else ["before", "wanted"]
    gaps = ["smd_before", "smd_after"] if has_weights else ["smd_before"]
    groups = []
    for term, rows in table.groupby("term", sort=False):
        cells = [
            [
                row["level"] or subject.titled(term),
                *_values(row[values].to_numpy(dtype=float), row["is_share"]),
                *(fixed(row[gap], 2) for gap in gaps),
            ]
            for _, row in rows.iterrows()
        ]
        groups.append(RowGroup(subject.titled(term) if any(rows["level"]) else "", cells))
    columns = ["Unweighted", "Weighted", "Population", "Gap before", "Gap after"]
    record, samples = subject.record, subject.record.first.target.samples
    aims = filter(None, (step.aim(samples) for step in record.fitter.steps))
    aimed = [record.sources, *(against.sources for against, _ in aims)]
    note = sentences(
        "Categories have their shares, and numbers their means. A gap is the sample's figure "
        "less the population's, in the population's standard deviations.",
        (reference := samples.sampled_reference) is not None
        and reference.kind == "survey"
        and "A population figure that comes from a survey is itself an estimate.",
        any(each.totals is not None for each in aimed)
        and not table["is_share"].all()
        and (
            "Where the margins give only a number's mean, the standard deviation is the "
            "sample's, under any weights."
        ),
        record.sources.keeps_incomplete and "Missing values count with their predictions.",
    )
    return Table(
        ["Variable", *(columns if has_weights else ["Sample", "Population", "Gap"])], groups, note
    )


def _values(values: np.ndarray, are_shares: bool) -> list[str]:
    if are_shares:
        return [fixed(100 * value, 1, "%") for value in values]
    decimals = decimals_for(np.abs(values).max(), 4)
    return [fixed(value, decimals) for value in values]


def the_weights(subject: Subject) -> Section:
    sets = subject.weight_sets
    if not sets:
        return Section("Weights", [])
    rows = [
        [enumerated(each.variables) if sets[1:] else "Sample", *_figures(each)] for each in sets
    ]
    note = "The least, median and greatest weights are multiples of the mean weight."
    blocks: list[Block] = [
        Table(["Weights for" if sets[1:] else "", *_COLUMNS], [RowGroup("", rows)], note),
        Paragraph(
            "The effective size is the number of units over the design effect, which measures "
            "only how uneven the weights are. It is a rough guide to precision, and the standard "
            "errors do not come from it.",
            [literature.KISH],
        ),
    ]
    if subject.outcomes:
        text = (
            "These weights are applied to the prediction errors. A plain weighted mean of the "
            "answers differs from the estimate."
        )
        blocks.append(Paragraph(text))
    first, whose = sets[0], f" for {enumerated(sets[0].variables)}" if sets[1:] else ""
    relative = first.fit.weights / np.average(first.fit.weights, weights=first.counts)
    blocks += picture(
        lambda ax: weighting.weights(relative, first.counts, "Weight over the mean weight", ax),
        f"The spread of the weights{whose}.",
    )
    return Section("Weights", blocks + _overlap(first, whose))


def _figures(weights: WeightSet) -> list[str]:
    values, counts = weights.fit.weights, weights.counts
    mean = float(np.average(values, weights=counts))
    median = frequency_quantiles(values, counts, np.array([0.5]))[0]
    found = weight_diagnostics(weights.fit, weights.estimator.row_weights)
    return [
        count(counts.sum()),
        significant(mean),
        *(significant(value / mean) for value in (values.min(), median, values.max())),
        fixed(found["design_effect"], 2),
        fixed(found["effective_sample_size"], 0),
    ]


def _overlap(weights: WeightSet, whose: str) -> list[Block]:
    """Only where the model gives each row of the reference a chance of joining."""
    fit, rows = weights.fit, weights.estimator.row_weights
    share, in_reference = weight_diagnostics(fit, rows)["overlap"], fit.reference_propensities
    if np.isnan(share) or in_reference is None or not fit.has_propensities:
        return []
    chances = np.concatenate([fit.propensities, in_reference])
    if not (np.isfinite(chances) & (chances > 0)).all():  # As linear calibration can give.
        return []
    text = (
        f"An estimated {share:.1%} of the population has a chance of joining within the range "
        f"that the sample shows{whose}."
    )
    caption = f"The estimated chance of joining{whose}, in the sample and in the population."
    return [Paragraph(text), *picture(lambda ax: weighting.overlap(fit, rows, ax), caption)]
