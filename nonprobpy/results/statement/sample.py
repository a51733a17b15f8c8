"""The non-probability sample: which of its rows count, and what they carry."""

import numpy as np

from nonprobpy.errors import counted
from nonprobpy.results.record import FitRecord
from nonprobpy.results.statement.page import Block, Paragraph, RowGroup, Section, Table
from nonprobpy.results.statement.subject import Subject
from nonprobpy.samples.incomplete import Incomplete
from nonprobpy.support.description import sentences
from nonprobpy.support.display import count


def the_sample(subject: Subject) -> Section:
    remarks = [_subset(subject), _kept_rows(subject.record), *_carried(subject)]
    return Section(
        "The sample",
        [_rows(subject.record), *map(Paragraph, filter(None, remarks)), *_answers(subject)],
    )


def needed_columns(record: FitRecord, in_reference: bool) -> list[str]:
    """Those that the models and the steps need of one sample's rows."""
    plan = record.plan
    names = list(plan.covariate_names)
    if plan.selection:
        names += plan.selection.further_columns(record.sources)
        names += [] if in_reference else plan.selection.written.columns
    for step in record.fitter.steps:
        names += step.columns()[in_reference]
    return list(dict.fromkeys(names))


def _rows(record: FitRecord) -> Block:
    """Each row that is left out counts once, under the first reason that applies."""
    sources, usable = record.sources, record.fitter.reader.rows
    if len(usable) == len(sources.table):
        return Paragraph(
            f"The data have {counted(sources.table.count(), 'row')}, all available for the fit."
        )
    table, counts = sources.table, sources.frequencies > 0
    weighs = counts if sources.base_weights is None else counts & (sources.base_weights > 0)
    reasons = {
        "case weight of zero": table.count(~counts),
        "base weight of zero": table.count(counts & ~weighs),
        "outside the subpopulation": table.count(weighs) - table.count(sources.rows),
    }
    dropped = np.setdiff1d(sources.rows, usable)
    if holes := Incomplete.find(sources.table, dropped, needed_columns(record, False)):
        reasons[f"missing values ({holes.by_column})"] = table.count(dropped)
    rows = [("In the data", count(table.count()))]
    rows += [(f"Left out: {reason}", count(n)) for reason, n in reasons.items() if n]
    rows.append(("Available for the fit", count(table.count(usable))))
    return Table(["Sample", "Rows"], [RowGroup("", rows)])


def _subset(subject: Subject) -> str:
    condition = subject.stored.recipe.call.arguments.get("subset")
    return sentences(condition and f"The results describe the subpopulation with {condition}.")


def _kept_rows(record: FitRecord) -> str:
    if not record.sources.keeps_incomplete:
        return ""
    table, rows = record.sources.table, record.fitter.reader.rows
    holes = Incomplete.find(table, rows, needed_columns(record, False))
    return sentences(
        holes
        and (
            "Rows that miss a variable of the adjustment were kept: "
            f"{count(holes.count)} in all ({holes.by_column})."
        ),
        "In the adjustment, a missing value is predicted from the row's other variables, by "
        "least squares on the complete rows.",
        record.plan.se and "Standard errors take those predictions as given.",
        record.sources.counts_unreferenced_as_missing
        and (
            "An answer that the reference does not have counts as missing too; a warning names any."
        ),
    )


def _carried(subject: Subject) -> list[str]:
    """Case weights, base weights and clusters."""
    sources, rows = subject.record.sources, subject.record.fitter.reader.rows
    arguments = subject.stored.recipe.call.arguments

    def named(argument: str) -> str:
        return f" ({given})" if isinstance(given := arguments.get(argument), str) else ""

    remarks, frequencies = [], sources.frequencies[rows]
    if (frequencies != sources.table.copies[rows]).any():
        remarks.append(
            "Each row counts for as many identical units as its case "
            f"weight{named('case_weights')} says. These rows stand for {count(frequencies.sum())} "
            "units."
        )
    if sources.table.summed is not None:
        remarks.append(
            "The rows were summed where they lay, by the variables that the fit uses. Estimates "
            "and standard errors are those of the rows; intervals do not allow for skewness."
        )
    if sources.base_weights is not None:
        base = sources.base_weights[rows] / np.average(
            sources.base_weights[rows], weights=frequencies
        )
        remarks.append(
            f"The sample came with base weights{named('base_weights')}, from {base.min():.3g} to "
            f"{base.max():.3g} times their mean. Every model was fitted with them, and standard "
            "errors take them as given. Figures that are called unweighted do not use them."
        )
    if sources.clusters is not None:
        clusters = counted(len(np.unique(sources.clusters[rows])), "cluster")
        remarks.append(f"The rows were recruited in {clusters}{named('clusters')}.")
    return remarks


def _answers(subject: Subject) -> list[Block]:
    """The targets that some rows lack, and whom their estimates then describe."""
    available, rows, kinds = (
        subject.record.sources.table.count(subject.record.fitter.reader.rows),
        [],
        set(),
    )
    for name, estimator in subject.by_variable.items():
        target = estimator.target
        answered = target.answered
        if answered < available:
            kinds.add(whom := "everyone" if target.domain is None else "those who answer")
            rows.append((subject.titled(name), count(answered), count(available - answered), whom))
    if not rows:
        return []
    note = sentences(
        "everyone" in kinds
        and (
            "For an estimate that describes everyone, a missing answer counts as non-response: "
            "the models were fitted on the rows that answered."
        ),
        "those who answer" in kinds
        and (
            "For an estimate that describes those who answer, all rows keep their weights, and "
            "the mean is taken over the rows that answered."
        ),
    )
    columns = ["Question with missing answers", "Answered", "Missing", "The estimate describes"]
    return [Table(columns, [RowGroup("", rows)], note)]
