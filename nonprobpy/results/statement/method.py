"""The method: what was done and assumed, and how the standard errors were got."""

from nonprobpy.formulas.formula import Formula, term_label
from nonprobpy.results.statement.page import Block, Bullets, Facts, Heading, Paragraph, Section
from nonprobpy.results.statement.subject import Subject
from nonprobpy.support import literature
from nonprobpy.support.description import Description, enumerated, sentences
from nonprobpy.support.display import confidence_level

_SAME_POPULATION = (
    "The reference describes the population that the results are meant for, and measures the "
    "variables as the sample does."
)
_TITLE = "Uncertainty"


def the_method(subject: Subject) -> Section:
    plan, estimator = subject.record.plan, subject.record.first.describe()
    blocks: list[Block] = [Paragraph(estimator.text, estimator.sources)]
    if plan.inference.bias_correction:
        joint = (
            "The two models were fitted together, each on the terms of both, by equations "
            "that minimise the estimate's bias. So each target has its own weights."
        )
        blocks.append(Paragraph(joint, [literature.YANG_KIM_SONG]))
    elif plan.inference.vars_combine:
        blocks.append(Paragraph("Each model was given the terms of both."))
    if plan.selection and subject.selection:
        blocks += [Heading("The model of the weights"), _told(subject, subject.selection)]
        blocks += _terms(subject, "selection", plan.selection.written)
    if plan.outcome:
        blocks.append(Heading("The model of the answers"))
        for model, targets in subject.outcomes.items():
            opening = f"For {enumerated(targets)}:" if len(subject.outcomes) > 1 else ""
            blocks.append(_told(subject, model, opening))
        blocks += _terms(subject, "outcome", plan.outcome.formula)
    blocks += [Paragraph(change.text) for change in subject.model_changes]
    if subject.steps:
        blocks.append(Heading("Later changes of the weights"))
        blocks += [Paragraph(step.text, step.sources) for step in subject.steps]
    return Section("Method", blocks)


def _told(subject: Subject, model: Description, opening: str = "") -> Paragraph:
    is_joint = subject.record.plan.inference.bias_correction
    return Paragraph(sentences(opening, model.text, not is_joint and model.fitting), model.sources)


def _terms(subject: Subject, role: str, formula: Formula) -> list[Block]:
    """The formula, what any search kept of it, and the model's own tests."""
    plan = subject.record.plan
    written = " + ".join(map(term_label, formula.terms)) or "1"
    facts = [("Formula", written + ("" if formula.intercept else " - 1"))]
    by_label: dict[str, dict[str, list[str]]] = {}
    for estimator in subject.estimators:
        lines = dict(getattr(estimator, role).summary_lines())
        if search := estimator.choices.get(role):
            lines["chosen"] = search.description()
        for label, text in lines.items():
            by_label.setdefault(label, {}).setdefault(text, []).append(estimator.target.name)
    for label, texts in by_label.items():
        for text, targets in texts.items():
            whose = f", for {enumerated(targets)}" if len(texts) > 1 else ""
            facts.append((label[0].upper() + label[1:] + whose, text))
    blocks: list[Block] = [Facts(facts)]
    if plan.selection and role == "selection" and (stepwise := plan.selection.control.stepwise):
        offered = "terms, and their interactions in pairs," if stepwise == "pairwise" else "terms"
        text = (
            f"The formula's {offered} were candidates. A stepwise search chose among them, by the "
            "AIC of a logistic model, and the method used those that were chosen."
        )
        blocks.append(Paragraph(text, [literature.BEAUMONT]))
    if plan.inference.vars_selection:
        penalty = plan.models[role].control.penalty
        text = (
            f"The formula's columns were candidates. A {penalty} penalty chose among them, and "
            "the model was then fitted without the penalty."
        )
        blocks.append(Paragraph(text, [literature.YANG_KIM_SONG]))
    return blocks


def the_assumptions(subject: Subject) -> Section:
    parts = *subject.models, *subject.steps, *subject.model_changes
    items = [each for part in parts for each in part.assumptions]
    of_answers = "; and ".join(
        f"for {enumerated(targets)}, {model.condition}"
        if len(subject.outcomes) > 1
        else model.condition
        for model, targets in subject.outcomes.items()
    )
    if subject.selection and subject.outcomes:
        fits = (
            "At least one of the two models is right. For the weights, that means that "
            f"{subject.selection.condition}. For the answers, it means that {of_answers}."
        )
    else:
        condition = subject.selection.condition if subject.selection else of_answers
        fits = f"The model is right, which means that {condition}."
    items += [fits, _SAME_POPULATION, *_of_missing_values(subject)]
    opening = Paragraph("The results rest on the following. Where one fails, a bias can remain.")
    return Section("Assumptions", [opening, Bullets(list(dict.fromkeys(items)))])


def _of_missing_values(subject: Subject) -> list[str]:
    sources, reader = subject.record.sources, subject.record.fitter.reader
    items = []
    if any(len(each.target.samples.rows) < len(sources.rows) for each in subject.estimators):
        items.append(
            "Rows that were left out for a missing value or answer are like the others with the "
            "same values of the variables."
        )
    if sources.design and reader.design and len(reader.design.rows) < len(sources.design.rows):
        items.append(
            "The rows of the reference that were left out are like the rest, which alone the "
            "results describe."
        )
    if sources.keeps_incomplete:
        items.append("A value that is missing can be predicted as in the complete rows.")
    return items


def the_uncertainty(subject: Subject) -> Section:
    record, variance = subject.record, subject.variance
    if not record.plan.se:
        return Section(_TITLE, [Paragraph("No standard errors or intervals were computed.")])
    is_clustered = record.sources.clusters is not None
    text = sentences(
        not record.estimators
        and "What follows holds for estimates that nonprobpy makes from this fit.",
        variance.text,
        bool(subject.steps) and "The later changes of the weights are allowed for too.",
        "The sample's clusters, and not its rows, count as independent."
        if is_clustered
        else "The sample's units count as having joined independently of each other.",
        any(each.choices for each in subject.estimators)
        and "The choice of variables counts as given.",
    )
    limits = sentences(
        "Standard errors and intervals measure chance variation under the assumptions. They do "
        "not cover the bias that remains if an assumption fails.",
        not record.estimators
        and (
            "A program that is given only the weights cannot allow for their estimation, so its "
            "standard errors will differ."
        ),
    )
    return Section(
        _TITLE, [Paragraph(text, variance.sources), *_intervals(subject), Paragraph(limits)]
    )


def _intervals(subject: Subject) -> list[Block]:
    level = confidence_level(subject.record.figures.alpha)
    paragraphs: list[Block] = []
    for kind, mark in subject.interval_marks.items():
        which = f"A {level} interval with the mark {mark}" if mark else f"Each {level} interval"
        paragraphs.append(Paragraph(f"{which} is {kind.name}. {kind.text}", kind.sources))
    return paragraphs
