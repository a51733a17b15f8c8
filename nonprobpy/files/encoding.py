"""From a user's frame to a table that SPSS or Stata can store. Each loss gets a warning."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from nonprobpy.errors import listing, warn
from nonprobpy.files import missing_codes
from nonprobpy.files.attributes import codebook_of, questions_of
from nonprobpy.files.codebook import Code, Codebook, StoredTable, Variable
from nonprobpy.files.original_codes import Loss, with_original_codes
from nonprobpy.files.plain_values import as_plain, check_storable, numbered
from nonprobpy.files.programs import SPSS, Program, shortened
from nonprobpy.files.tracing import Trace, traces

STATA_INTEGERS = range(-2_147_483_647, 2_147_483_621)


def encoded(frame: pd.DataFrame, program: Program) -> StoredTable:
    """The frame's values as numbers and texts, with the codebook that it was read with.

    Its headings must be distinct texts.
    """
    for _, column in frame.items():
        check_storable(column, program)
    source = codebook_of(frame) or Codebook(program.name, {})
    found = traces(frame, source) if source.variables else {}
    parts = {name: _encoded_column(frame[name], source, found.get(name), program) for name in frame}
    labelled = [name for name, (_, variable, _) in parts.items() if variable.value_labels]
    asked, questions = questions_of(frame), {}
    columns, variables, losses = [], {}, defaultdict(list)
    for name, new_name in _new_names(list(parts), labelled, program).items():
        values, variables[new_name], lost = parts.pop(name)
        columns.append(pd.Series(values, name=new_name, dtype=values.dtype))
        if name in asked or new_name != name:
            questions[new_name] = asked.get(name, name)
        for loss in filter(None, lost):
            losses[loss].append(name)
    for loss, names in losses.items():
        warn(loss.value.format(listing(names)))
    codebook = Codebook(program.name, variables, source.title)
    return _with_short_labels(StoredTable(columns, codebook, questions), program)


def _new_names(old: list[str], labelled: list[str], program: Program) -> dict[str, str]:
    names = program.accepted_names(old, labelled)
    if changed := {name: new for name, new in names.items() if name != new}:
        warn(
            f"{program.name} does not accept the names {listing(changed)}, so they were written as "
            f"{listing(changed.values())}. A column without a label has its old name as one. To "
            "choose other names, rename the columns first."
        )
    return names


def _encoded_column(
    column: pd.Series, source: Codebook, trace: Trace | None, program: Program
) -> tuple[Any, Variable, list[Loss | None]]:
    loss = None
    if original := source.variables.get(str(column.name)):
        values, variable, loss = with_original_codes(
            column, original, trace, source.program, program
        )
    else:
        values, variable = as_plain(column, program)
    if program is SPSS:
        return *missing_codes.for_spss(values, variable), [loss]
    values, variable, is_merged = missing_codes.for_stata(values, variable)
    losses = [loss, Loss.MISSING_CODES_MERGED if is_merged else None]
    if _stata_can_label(
        code for code in variable.value_labels if code not in variable.missing_tags
    ):
        return values, variable, losses
    losses.append(Loss.NO_LABELS_IN_STATA)
    if variable.category_codes:
        return *numbered(column), losses
    return values, replace(variable, value_labels={}), losses


def _stata_can_label(codes: Iterable[Code]) -> bool:
    return all(
        not isinstance(code, str) and float(code).is_integer() and int(code) in STATA_INTEGERS
        for code in codes
    )


def _with_short_labels(table: StoredTable, program: Program) -> StoredTable:
    questions = {
        name: shortened(text[: program.question_characters], program.question_bytes)
        for name, text in table.questions.items()
    }
    cut = [name for name, text in questions.items() if text != table.questions[name]]
    variables = {}
    for name, variable in table.codebook.variables.items():
        labels = {
            code: shortened(text, program.value_label_bytes)
            for code, text in variable.value_labels.items()
        }
        if labels != variable.value_labels and name not in cut:
            cut.append(name)
        variables[name] = replace(variable, value_labels=labels)
    if cut:
        warn(
            f"Labels of {listing(cut)} are too long for {program.name}, and were cut. It allows "
            f"{program.question_characters} characters for a column's label, and "
            f"{program.value_label_bytes:,} for a value's; fewer with accents or other scripts."
        )
    return StoredTable(table.columns, replace(table.codebook, variables=variables), questions)
