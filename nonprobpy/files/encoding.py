"""From a user's frame to a table that SPSS or Stata can store. Each loss gets a warning."""

import math
import string
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import listing, warn
from nonprobpy.files.attributes import codebook_of, questions_of
from nonprobpy.files.codebook import Code, Codebook, StoredTable, Variable
from nonprobpy.files.dates import clock_of_format
from nonprobpy.files.plain_values import as_plain, check_storable, numbered
from nonprobpy.files.programs import SPSS, Program, shortened
from nonprobpy.files.tracing import Trace, traces
from nonprobpy.formulas.columns import level_label

_UNTRACED = (
    "That happens if the file has moved or changed, if rows were added, or if they were reordered "
    "with neither their index nor an identifier."
)
STATA_INTEGERS = range(-2_147_483_647, 2_147_483_621)
_MOST_SPSS_CODES = 3


class Loss(Enum):
    """What a column lost, as a warning with a place for the columns' names."""

    RECODED = (
        "{} changed after reading, so the old codes, value labels and missing codes were not "
        "written. Categories are numbered from 1. To keep the original too, recode into a new "
        "column."
    )
    EDITED = (
        "{} changed after reading, so the missing codes were written as plain missing values. To "
        "keep them, make the changes in a new column."
    )
    LABELS_UNCHECKED = (
        "{} could not be compared with the file that was read, so the value labels and missing "
        f"codes, which a recoding would make wrong, were not written. {_UNTRACED}"
    )
    ROWS_NOT_FOUND = (
        "Some rows were not found in the file that was read. In {}, their missing codes were "
        f"written as plain missing values, and any recoding of them went unnoticed. {_UNTRACED}"
    )
    NO_LABELS_IN_STATA = (
        "Stata labels only whole numbers, so {} could not keep both codes and labels. Categories "
        "are numbered from 1, and other columns have no labels. An SPSS file keeps both."
    )
    MISSING_CODES_MERGED = (
        "Stata has 26 kinds of missing number and one of missing text, so some missing codes of {} "
        "were written as plain missing values. An SPSS file keeps them."
    )


def with_original_codes(
    column: pd.Series, variable: Variable, trace: Trace | None, source: str, program: Program
) -> tuple[Any, Variable, Loss | None]:
    """The values to store, their description, and any loss. `source` is the file's program."""
    is_changed = trace is not None and trace.is_changed
    if variable.category_codes:
        places, names = pd.factorize(column)
        if not all(name in variable.category_codes for name in names):
            return *as_plain(column, program), Loss.RECODED
        codes = [variable.category_codes[name] for name in names]
        empty, dtype = ("", object) if variable.is_text else (np.nan, float)
        values = np.array([*codes, empty], dtype=dtype)[places]
    else:
        values, plain = as_plain(column, program)
        clock = clock_of_format(source, variable.display_format)
        if variable.has_codes and (trace is None or is_changed):
            return values, plain, Loss.RECODED if is_changed else Loss.LABELS_UNCHECKED
        if clock and trace and not is_changed and source == program.name:
            # The file's format may count in other units than the usual one.
            values = column.map(clock.number, na_action="ignore").to_numpy(float, na_value=np.nan)
        elif is_changed or clock or plain.display_format or plain.value_labels:
            return values, plain, None
        elif plain.is_text != variable.is_text:
            if column.notna().any():
                return values, plain, None
            values = np.full(len(column), "" if variable.is_text else np.nan)
    if source != program.name:
        variable = replace(variable, display_format=None)
    if trace is not None and not is_changed and column.dtype != "boolean":
        values = _with_stored_cells(values, variable, trace)
    return values, variable, _loss(column, variable, trace)


def _with_stored_cells(values: Any, variable: Variable, trace: Trace) -> Any:
    """Missing codes, and all else that reading changed, in the cells that are as they were read."""
    stored = pd.Series(trace.stored)
    restored = trace.is_same & stored.notna().to_numpy()
    values = values.astype(object if variable.is_text or variable.missing_tags else float)
    values[restored] = stored[restored].to_numpy(values.dtype)
    return values


def _loss(column: pd.Series, variable: Variable, trace: Trace | None) -> Loss | None:
    is_empty = column.isna().to_numpy()
    if trace is None:
        return Loss.ROWS_NOT_FOUND if variable.declares_missing and is_empty.any() else None
    if trace.is_changed:
        return Loss.EDITED if trace.had_missing_codes and is_empty.any() else None
    may_be_recoded = variable.has_codes and not variable.category_codes
    in_doubt = may_be_recoded | (is_empty & variable.declares_missing)
    return Loss.ROWS_NOT_FOUND if (in_doubt & ~trace.is_found).any() else None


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
        return *for_spss(values, variable), [loss]
    values, variable, is_merged = for_stata(values, variable)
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


def for_spss(values: Any, variable: Variable) -> tuple[Any, Variable]:
    """Letters become a range of codes above all others: .a and .b on a scale to 5 are 91 and 92."""
    room = 1 if variable.missing_range else _MOST_SPSS_CODES
    if variable.is_text or not (variable.missing_tags or len(variable.missing_codes) > room):
        return values, variable
    used = pd.to_numeric(pd.Series([*values, *variable.value_labels], dtype=object), "coerce")
    missing = _missing_values(values, variable)
    largest = np.nanmax([len(missing), used.max()])
    first = 9 * 10 ** math.ceil(math.log10(largest + 1)) + 1
    codes = {old: float(first + place) for place, old in enumerate(missing)}
    values, variable = _replaced(values, variable, codes)
    return values.astype(float), replace(variable, missing_range=[first, first + len(codes) - 1])


def for_stata(values: Any, variable: Variable) -> tuple[Any, Variable, bool]:
    """Codes become .a, .b and so on. Also gives whether some had to become plainly missing."""
    if not variable.declares_missing:
        return values, variable, False
    is_missing = variable.is_missing(pd.Series(values))
    if variable.is_text:
        is_lost = bool((is_missing & (values != "")).any())
        return np.where(is_missing, "", values), replace(variable, missing_codes=[]), is_lost
    missing = _missing_values(values, variable)
    letters = list(string.ascii_lowercase)
    tags: dict[Code, Any] = {
        old: old.lower() for old in missing if isinstance(old, str) and old.lower() in letters
    }
    free = (letter for letter in letters if letter not in set(tags.values()))
    tags |= {old: next(free, np.nan) for old in missing if old not in tags}
    values, variable = _replaced(values, variable, tags)
    kept = sorted({tag for tag in tags.values() if isinstance(tag, str)})
    return values, replace(variable, missing_tags=kept), len(kept) < len(tags)


def _missing_values(values: Any, variable: Variable) -> list[Code]:
    """Those that occur or are named, numbers first."""
    named = [*variable.value_labels, *variable.missing_codes, *variable.missing_tags]
    known = pd.Series([*pd.unique(values), *named], dtype=object).dropna()
    return sorted(set(known[variable.is_missing(known)]), key=lambda v: (isinstance(v, str), v))


def _replaced(values: Any, variable: Variable, new: Mapping[Code, Any]) -> tuple[Any, Variable]:
    """A replaced code takes its label along, or else is labelled with what it was."""
    labels = {code: text for code, text in variable.value_labels.items() if code not in new}
    for old, code in new.items():
        was = f".{old}" if isinstance(old, str) else level_label(old)
        if not pd.isna(code) and (old in variable.value_labels or old != code):
            labels[code] = variable.value_labels.get(old, was)
    values = np.array([new.get(value, value) for value in values], dtype=object)
    return values, replace(
        variable, value_labels=labels, missing_codes=[], missing_range=[], missing_tags=[]
    )
