"""From a table as a statistical program stores it to the frame that users get."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import Code, Codebook, StoredTable, Variable
from nonprobpy.files.dates import as_dates, clock_of_format
from nonprobpy.files.overrides import is_for_numbers, listed_cells
from nonprobpy.files.value_labels import as_categories, category_codes, likely_non_answers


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
