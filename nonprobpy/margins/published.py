"""The user's tables as margins, with their figures checked and their own sums left out."""

import itertools
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing
from nonprobpy.files.cells import Reading
from nonprobpy.files.numerals import is_number
from nonprobpy.formulas.columns import Column, Factor
from nonprobpy.formulas.frames import Table
from nonprobpy.margins.labels import level_as_in, read_margins_advice, variable_names
from nonprobpy.margins.layouts import Figure, Layouts, is_frame
from nonprobpy.margins.margin import Cell, Margin, cell_name
from nonprobpy.margins.stored import read_margin_tables
from nonprobpy.margins.sums import without_sums


@dataclass(frozen=True)
class Published:
    """Figures on the scale on which they were given."""

    by_name: dict[str, float]
    """Totals or means by R's column name, such as 'age', 'sexm' or '(Intercept)'."""
    margins: list[Margin]


def with_files_read(given: Any, sample: Table) -> Any:
    """The same argument with a frame in place of each path, so that it can outlive the files."""
    if isinstance(given, list | tuple):
        read = [with_files_read(table, sample) for table in given]
        return [table for part in read for table in (part if isinstance(part, list) else [part])]
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        try:
            tables = read_margin_tables(Reading(path), sample.names)
        except InputError as error:
            if not path.is_file():
                raise
            raise InputError(
                f"{error} {read_margins_advice()} It takes the keywords of read_data too."
            ) from error.__cause__
        return tables[0] if len(tables) == 1 else tables
    if isinstance(given, dict):
        return {
            key: with_files_read(value, sample) if _is_path(value) else value
            for key, value in given.items()
        }
    return given


def _is_path(value: Any) -> bool:
    """Other text in a dict is a figure that was not converted."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and Path(value).suffix[1:2].isalpha()
    )


def read_published(given: Any, layouts: Layouts) -> Published:
    """Gather the figures of one or several tables into margins and figures by R's names."""
    by_name: dict[str, float] = {}
    margins: list[Margin] = []
    for table in given if isinstance(given, list) else [given]:
        for part in _parts(table):
            try:
                margins += _margins_in(part, layouts, by_name)
            except InputError as error:
                raise InputError(f"{error}{_call_to_complete(part, layouts)}") from None
    return Published(by_name, margins)


def _parts(table: Any) -> list[Any]:
    """Each frame of a dict on its own, so that an error can describe the one at fault."""
    if not isinstance(table, Mapping):
        return [table]
    runs = itertools.groupby(table.items(), lambda item: is_frame(item[1]) and [item[0]])
    return [dict(items) for _, items in runs]


def _margins_in(table: Any, layouts: Layouts, by_name: dict[str, float]) -> list[Margin]:
    """Its figures by R's names are added to `by_name`."""
    argument = layouts.argument
    cells: dict[tuple[str, ...], list[Figure]] = {}
    for figure in layouts.figures(table):
        if figure.levels:
            cells.setdefault(figure.variables, []).append(figure)
        elif (name := figure.variables[0]) in by_name:
            raise InputError(f"{argument} gives {name} twice. Remove one.")
        else:
            by_name[name] = _number(figure.value, repr(name), argument, least=-math.inf)
    return [_margin(figures, argument, layouts.sample) for figures in cells.values()]


def _call_to_complete(table: Any, layouts: Layouts) -> str:
    """For a frame that was not understood: its columns, and how to say what they are."""
    variables: tuple[str, ...] = ()
    if isinstance(table, Mapping) and len(table) == 1:
        [(key, table)] = table.items()
        variables = variable_names(key, layouts.sample.names)
    if not is_frame(table):
        return ""
    columns = (table if isinstance(table, pd.DataFrame) else table.to_pandas()).columns
    return (
        f" The table has the columns {listing(columns, most=25)}. {read_margins_advice(variables)}"
    )


def _number(value: Any, entry: str, argument: str, least: float) -> float:
    number = float(value) if isinstance(value, numbers.Real | Decimal) else math.nan
    if math.isfinite(number) and number >= least:
        return number
    remedy = ""
    if isinstance(value, str) and not is_number(value.strip()):
        remedy = " Replace it by its figure, or by 0 if nobody belongs to it."
    elif isinstance(value, str):
        remedy = " Convert the text, or read the table with read_data, which knows 51% and 24,608."
    elif isinstance(value, list | tuple | np.ndarray):
        remedy = " Figures are matched by label, so give a dict by level."
    elif least == 0 and (value is None or value is pd.NA or value != value):
        remedy = " That cell is empty: write 0 if nobody belongs to it."
    kind = "a count of zero or more" if least == 0 else "a finite number"
    raise InputError(f"{argument} must give {kind} for {entry}, not {value!r}.{remedy}")


def _margin(figures: list[Figure], argument: str, sample: Table) -> Margin:
    variables = figures[0].variables
    columns = [sample.column(name) if name in sample.names else None for name in variables]
    by_cell: dict[Cell, float] = {}
    # One cell such as '..' makes its whole column text, so that is the one to name.
    strays = [f for f in figures if isinstance(f.value, str) and not is_number(f.value.strip())]
    for figure in strays or figures:
        cell = tuple(
            _level(level, name, column, argument)
            for level, name, column in zip(figure.levels, variables, columns, strict=True)
        )
        if cell in by_cell:
            raise InputError(
                f"{argument} gives {cell_name(variables, cell).replace('=', ' = ')} twice. Give "
                "each level once: keep one year or area, or add up the rows."
            )
        by_cell[cell] = _number(figure.value, cell_name(variables, cell), argument, least=0)
    margin = without_sums(Margin(variables, by_cell), columns, argument)
    if not margin.total > 0:
        raise InputError(f"Every figure of {margin.name} in {argument} is zero. Correct them.")
    return margin


def _level(level: Any, variable: str, column: Column | None, argument: str) -> str:
    if not (pd.api.types.is_scalar(level) and pd.isna(level)):
        return level_as_in(column, level)
    if isinstance(column, Factor) and "NA" in column.levels:  # pandas reads NA as missing.
        return "NA"
    raise InputError(
        f"{argument} gives {variable} both with and without levels. Give each level once, or one "
        "total for a numeric variable. Delete a row that counts missing answers. If a level is "
        "spelt NA, read both it and the sample with keep_default_na=False."
    )
