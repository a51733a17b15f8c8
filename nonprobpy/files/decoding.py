"""From a table as a statistical program stores it to the frame that users get."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import Code, Codebook, StoredTable, Variable
from nonprobpy.files.dates import as_dates, clock_of_format
from nonprobpy.files.overrides import is_for_numbers, listed_cells
from nonprobpy.files.resemblance import NO_ANSWER
from nonprobpy.formulas.columns import level_label

_USUAL_MISSING_CODE = re.compile(r"-\d+|9*[789]|9+6|77+|88+")


def decoded(table: StoredTable, reading: Reading) -> tuple[pd.DataFrame, Codebook]:
    """The frame, and the codebook with the code of each category."""
    _check_labels_option(table, reading)
    columns, variables, non_answers = [], dict(table.codebook.variables), []
    for stored in table.columns:
        name = str(stored.name)
        variable = variables.get(name, Variable())
        clock = clock_of_format(table.codebook.program, variable.display_format)
        if (texts := reading.na_values_of(name)) and not clock:
            variable = variables[name] = _with_missing_codes(variable, stored, texts)
        column = _valid_values(stored, variable, table.codebook.program)
        labels = _valid_labels(variable, table.codebook.program)
        if clock and not variable.is_text:
            column = as_dates(column, clock, reading)
        elif labels and (
            not reading.keeps_labels_of(name) or is_for_numbers(reading.dtype_of(name))
        ):
            non_answers += [f"{name}: {text}" for text in likely_non_answers(column, labels)]
        elif labels and (codes := category_codes(column, labels, reading)):
            column = as_categories(column, codes)
            variables[name] = replace(variable, category_codes=codes)
        columns.append(column)
    if non_answers:
        warn(
            f"Some codes in {reading.name} look like missing answers but are not declared so, and "
            f"would count in a mean: {listing(non_answers)}. List them in na_values=, or keep the "
            "labels of those columns."
        )
    return pd.concat(columns, axis=1), replace(table.codebook, variables=variables)


def _with_missing_codes(variable: Variable, stored: pd.Series, texts: Sequence[str]) -> Variable:
    """Declare the codes that `na_values` lists, or whose labels it does. Writing keeps them so."""
    if stored.dtype == "category" or stored.dtype.kind in "bM":  # R's, which have no codes.
        return variable
    labelled = [code for code, label in variable.value_labels.items() if label.strip() in texts]
    known = {*variable.missing_codes, *variable.missing_tags}
    codes = [code for code in (*listed_cells(stored, texts), *labelled) if code not in known]
    return replace(variable, missing_codes=[*variable.missing_codes, *dict.fromkeys(codes)])


def _unpadded(value: Any) -> Any:
    return (value.strip() or None) if isinstance(value, str) else value


def _valid_values(stored: pd.Series, variable: Variable, program: str) -> pd.Series:
    column = stored.mask(variable.is_missing(stored)) if variable.declares_missing else stored
    if variable.missing_tags:
        return column.astype(float)
    if program == "R":
        # SPSS, where haven's labels come from, has no other sign for a text that is missing.
        return column.replace("", pd.NA) if variable.is_text and variable.value_labels else column
    return column if pd.api.types.is_numeric_dtype(column) else column.map(_unpadded)


def _valid_labels(variable: Variable, program: str) -> dict[Code, str]:
    """The labels of the codes that are not missing, by the code as `_valid_values` gives it."""
    if not variable.value_labels:
        return {}
    codes = pd.Series(list(variable.value_labels), dtype=object)
    valid = codes[~variable.is_missing(codes)] if variable.declares_missing else codes
    return {
        code if program == "R" else _unpadded(code): variable.value_labels[code] for code in valid
    }


def _check_labels_option(table: StoredTable, reading: Reading) -> None:
    if reading.labels is True:
        return
    names = [str(column.name) for column in table.columns]
    factors = [str(column.name) for column in table.columns if column.dtype == "category"]
    labelled = [name for name, about in table.codebook.variables.items() if about.value_labels]
    for name in reading.labels or ():
        if name not in names:
            raise InputError(
                f"labels= names {name!r}, which is no column of {reading.name}. "
                f"{suggestion(name, names)}"
            )
        if name not in labelled and name not in factors:
            is_sas = table.codebook.program == "SAS"
            cause = ", since SAS keeps them in a separate catalogue" if is_sas else ""
            raise InputError(
                f"Column {name!r} of {reading.name} has no value labels{cause}. Take it out of "
                "labels=."
            )
    if unnamed := [name for name in factors if not reading.keeps_labels_of(name)]:
        warn(
            f"The factors {listing(unnamed)} of {reading.name} stay categories, since R keeps no "
            "codes for them. Map their levels to numbers yourself, or name them in labels=."
        )


def category_codes(
    column: pd.Series, labels: Mapping[Code, str], reading: Reading
) -> dict[str, Code]:
    """The code of each category's name; empty if only a few values of a number have labels."""
    present = sorted(column.dropna().unique().tolist())
    labelled = {code: labels[code].strip() for code in present if code in labels}
    is_asked_for = reading.labels is not True
    if not present or not (any(labelled.values()) or is_asked_for):
        return {}
    is_numeric = pd.api.types.is_numeric_dtype(column)
    if is_asked_for or 2 * len(labelled) > len(present) or not is_numeric:
        names = _distinct({code: labelled.get(code) or level_label(code) for code in present})
        unused = {name: code for name, code in _unique_labels(labels).items() if code not in names}
        codes = unused | {name: code for code, name in names.items()}
        return dict(sorted(codes.items(), key=lambda item: item[1]))
    meanings = [f"{level_label(code)} = {label}" for code, label in labelled.items() if label]
    warn(
        f"Column {column.name!r} of {reading.name} stays numeric, since only some values have "
        f"labels: {listing(meanings)}. If those mean that the answer is missing, set "
        f"na_values={ {column.name: list(map(level_label, labelled))} }."
    )
    return {}


def as_categories(column: pd.Series, codes: Mapping[str, Code]) -> pd.Series:
    """The categories that occur, in the order of their codes."""
    present = set(column.dropna().unique())
    names = {code: name for name, code in codes.items() if code in present}
    categories = pd.Categorical(column.astype(object).map(names), list(names.values()))
    return pd.Series(categories, name=column.name)


def likely_non_answers(column: pd.Series, labels: Mapping[Code, str]) -> list[str]:
    """Labelled numbers such as 9 = Don't know, known by the label or by lying off the scale."""
    if not pd.api.types.is_numeric_dtype(column):
        return []
    present = set(column.dropna().unique().tolist())
    numbers = {code for code in labels if not isinstance(code, str) and code is not None}
    used = numbers | present
    off_scale = {code for code in used if _USUAL_MISSING_CODE.fullmatch(level_label(code))}
    # A short scale runs on through its neighbours, as 1 to 7 and -2 to 2 do.
    while len(numbers) > 1 and (
        joined := {c for c in off_scale if abs(c) < 10 and {c - 1, c + 1} & (used - off_scale)}
    ):
        off_scale -= joined
    return [
        f"{level_label(code)} = {labels[code].strip()}"
        for code in sorted(numbers & present)
        if code in off_scale or NO_ANSWER.fullmatch(labels[code].strip())
    ]


def _unique_labels(labels: Mapping[Code, str]) -> dict[str, Code]:
    """Also those of unused codes, which a user may assign, or another wave may hold."""
    uses = Counter(label.strip() for label in labels.values())
    return {
        label.strip(): code
        for code, label in labels.items()
        if code is not None and label.strip() and uses[label.strip()] == 1
    }


def _distinct(names: dict[Any, str]) -> dict[Any, str]:
    """Codes that share a name get their code after it, since one name would merge them."""
    while len(uses := Counter(names.values())) < len(names):
        names = {
            code: name if uses[name] == 1 else f"{name} ({_code_text(code)})"
            for code, name in names.items()
        }
    return names


def _code_text(code: Any) -> str:
    """Every digit, so that no two codes look alike."""
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)
