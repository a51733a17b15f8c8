"""The flags that describe the population: a survey, a census or margins."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nonprobpy.cli.wording import beyond_the_flags
from nonprobpy.design import census, svydesign
from nonprobpy.design.public import new_design
from nonprobpy.errors import InputError, warn
from nonprobpy.files.attributes import codebook_of
from nonprobpy.files.cells import Reading
from nonprobpy.files.reading import may_have_sheets, read, read_again
from nonprobpy.margins.census_table import only_cells
from nonprobpy.margins.stored import (
    levels_that_look_missing,
    read_margin_file,
    read_margin_tables,
    restore_levels,
)

_DESCRIBES = {
    **dict.fromkeys(("weights", "strata", "ids", "fpc", "lonely_psu"), ("reference",)),
    "scale_to": ("reference", "census"),
    "counts": ("census",),
}
_MOST_LEVELS_IN_A_TABLE = 200


def check_population_flags(options: Namespace) -> None:
    """Require a description of the population, and only flags that belong to it."""
    given = [name for name in ("reference", "census", "totals") if getattr(options, name)]
    if not given:
        raise InputError("Describe the population with --reference, --totals or --census.")
    for name, owners in _DESCRIBES.items():
        if getattr(options, name) is not None and not set(given) & set(owners):
            remedy = "Use --counts." if name == "weights" and "census" in given else "Drop it."
            raise InputError(f"--{name.replace('_', '-')} describes --{owners[0]}. {remedy}")
    if options.reference and options.weights is None:
        raise InputError("--reference needs --weights, the column of its design weights.")


def population_files(options: Namespace) -> list[Path]:
    return [path for path in (*(options.totals or ()), options.census, options.reference) if path]


@beyond_the_flags()
def with_population(
    data: pd.DataFrame, data_reading: Reading, options: Namespace
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data, and the keywords that give `nonprob` the population."""
    columns, keywords, designs = list(map(str, data)), {}, []
    tables = [
        table
        for path in options.totals or ()
        for table in read_margin_tables(_reading(path, data_reading, options), columns)
    ]
    if tables:
        data, keywords["pop_totals"] = _with_their_levels(data, data_reading, tables), tables
    if options.census and options.counts is None:
        register = _read_coded_alike(options.census, columns, data_reading, options)
        _check_not_cells(register, data)
        designs.append(census(register))
    elif options.census:
        table = read_margin_file(_reading(options.census, data_reading, options), columns)
        data, size = _with_their_levels(data, data_reading, [table]), options.pop_size
        cells = only_cells(table, options.counts, data, "--census", size or options.scale_to)
        # Unlike census(), only_cells checks the figures' scale with the stated size in mind.
        designs.append(new_design("census", data=cells, counts=options.counts))
    if options.reference:
        designs.append(
            _survey(_read_coded_alike(options.reference, columns, data_reading, options), options)
        )
    designs = [_scaled(design, options) for design in designs]
    return data, {**keywords, "design": designs or None}


def _reading(path: Path, data_reading: Reading, options: Namespace) -> Reading:
    """Among several files, --reference-sheet is for those that have sheets."""
    with_sheets = [each for each in population_files(options) if may_have_sheets(each)]
    sheet = options.reference_sheet if path in with_sheets or not with_sheets else None
    return Reading(path, sheet, data_reading.encoding, data_reading.decimal)


def _read_coded_alike(
    path: Path, columns: list[str], data_reading: Reading, options: Namespace
) -> pd.DataFrame:
    """The columns that a survey or register shares with the data get its labels and --na-values."""
    reading = _reading(path, data_reading, options)
    if data_reading.na_values:
        shared = [name for name in read_again(reading, verbatim=True) if name in columns]
        listed = {name: data_reading.na_values_of(name) for name in shared}
        na_values = {name: texts for name, texts in listed.items() if texts is not None}
        reading = replace(reading, na_values=na_values)
    frame, labels = read(reading), data_reading.labels
    if labels is True or codebook_of(frame) is None:
        return frame
    return read_again(reading, labels=[name for name in labels or () if name in frame])


def _with_their_levels(
    data: pd.DataFrame, reading: Reading, tables: list[pd.DataFrame]
) -> pd.DataFrame:
    """Where the population has a level NA, so has the sample: it is North America, not a hole."""
    for table in [] if reading.path.is_dir() else tables:
        levels = {
            name: tuple(set(texts).difference(reading.na_values_of(name) or ()))
            for name, texts in levels_that_look_missing(table).items()
        }
        data = restore_levels(data, reading, levels)
    return data


def _scaled(design: Any, options: Namespace) -> Any:
    return design if options.scale_to is None else design.scaled_to(options.scale_to)


def _survey(frame: pd.DataFrame, options: Namespace) -> Any:
    if options.weights in frame and _is_table_of_cells(frame.drop(columns=options.weights)):
        warn(
            "--reference has one row for each combination of its columns, like a census table. "
            "Taken as a survey, it makes the standard errors far too large. If it counts the "
            f"population, use --census with --counts {options.weights}."
        )
    return svydesign(
        options.ids or "~1",
        data=frame,
        weights=options.weights,
        strata=options.strata,
        fpc=options.fpc,
        nest=True,
        lonely_psu=options.lonely_psu or "fail",
    )


def _check_not_cells(register: pd.DataFrame, data: pd.DataFrame) -> None:
    """Without --counts every cell would count as one person, and the population would be flat."""
    shared = [name for name in register if name in data]
    figures = [name for name in register.select_dtypes("number") if name not in shared]
    if figures and (len(register) < len(data) or _is_table_of_cells(register[shared])):
        raise InputError(
            f"--census has {len(register):,} rows, so it seems to be a table of cells and not a "
            f"row for each unit. Name the column of their sizes, as in --counts {figures[-1]}."
        )


def _is_table_of_cells(frame: pd.DataFrame) -> bool:
    """Whether the rows are all different, and most combinations of their few levels occur."""
    levels = frame.nunique().astype(float)
    if frame.empty or levels.max() > _MOST_LEVELS_IN_A_TABLE:
        return False
    return bool(levels.prod() <= 1.25 * len(frame) and not frame.duplicated().any())
