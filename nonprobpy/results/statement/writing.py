"""The sections in their order, and the file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from nonprobpy.errors import InputError, counted, holding_warnings, warn
from nonprobpy.files.atomic import check_destination, replacing
from nonprobpy.numerics.arrays import kish
from nonprobpy.results.sizes import sample_sizes
from nonprobpy.results.statement.balance import the_balance, the_weights
from nonprobpy.results.statement.call import earlier_warnings, reproduction, the_warnings
from nonprobpy.results.statement.estimates import the_estimates
from nonprobpy.results.statement.how_wrong import how_wrong
from nonprobpy.results.statement.method import the_assumptions, the_method, the_uncertainty
from nonprobpy.results.statement.page import Block, Facts, Paragraph, Section, page
from nonprobpy.results.statement.pictures import can_draw
from nonprobpy.results.statement.population import reference_in_words, the_population
from nonprobpy.results.statement.sample import the_sample
from nonprobpy.results.statement.subject import Subject
from nonprobpy.support.arguments import read_path
from nonprobpy.support.description import enumerated
from nonprobpy.support.display import count

SECTIONS: list[Callable[[Subject], Section]] = [
    the_estimates,
    the_sample,
    the_population,
    the_method,
    the_assumptions,
    the_balance,
    the_weights,
    the_uncertainty,
    how_wrong,
    reproduction,
]
"""They follow the summary and the warnings, which are made last, since a section may warn."""


def in_brief(subject: Subject, warnings: int) -> Section:
    record = subject.record
    models = enumerated(model.name for model in subject.models)
    changes = subject.steps + subject.model_changes[:1]
    method = ", then ".join(
        [f"{record.first.describe().name}, by {models}", *(step.name for step in changes)]
    )
    facts = [
        ("Sample", f"{count(sample_sizes(record)['nonprob'])} units, not drawn at random"),
        ("Reference", reference_in_words(record)),
        ("Method", method),
    ]
    if sets := subject.weight_sets:
        sizes = sorted(round(kish(each.fit.weights, each.counts)) for each in sets)
        span = " to ".join(map(count, dict.fromkeys([sizes[0], sizes[-1]])))
        facts.append(("Effective sample size", span))
    if not record.estimators:
        facts.append(("Estimates", "none: the fit has weights alone"))
    else:
        facts.append(
            ("Standard errors", f"by {subject.variance.name}" if record.plan.se else "none")
        )
    facts.append(
        ("Warnings", f"{counted(warnings, 'warning')}, given below" if warnings else "none")
    )
    blocks: list[Block] = [
        Facts([(label, text[0].upper() + text[1:]) for label, text in facts]),
        Paragraph(
            "Results from such a sample describe the population only as far as the assumptions "
            "in this statement hold. It was written from the data and the fit, which do not tell "
            "how or when the sample was recruited, or who published the reference."
        ),
    ]
    if not can_draw():
        blocks.append(Paragraph("The pictures are left out, because matplotlib was not installed."))
    return Section("In brief", blocks)


def checked_path(path: Any, inputs: Iterable[Path] = ()) -> Path:
    file = read_path("report", path)
    if file.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"Cannot write {path}: a report is an HTML file, so its name must end in .html. For a "
            "PDF, print that file from a browser."
        )
    check_destination(file, inputs)
    return file


def write_statement(path: Path, subject: Subject) -> None:
    with holding_warnings() as raised:
        earlier = earlier_warnings(subject)
        sections = [section(subject) for section in SECTIONS]
    messages = list(dict.fromkeys(earlier + raised))
    for message in messages:
        if message not in earlier:
            warn(message)
    opening = [in_brief(subject, len(messages)), the_warnings(subject, messages)]
    with replacing(path) as partial:
        partial.write_bytes(page("Methods statement", opening + sections).encode(errors="replace"))
