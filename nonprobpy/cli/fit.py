"""`nonprobpy fit`: from files to printed estimates, and the files that it writes."""

import json
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.api import nonprob
from nonprobpy.cli.population import check_population_flags, population_files, with_population
from nonprobpy.cli.wording import in_command_terms
from nonprobpy.control import control_inf
from nonprobpy.errors import InputError
from nonprobpy.files.cells import Reading
from nonprobpy.files.overrides import with_overrides
from nonprobpy.files.reading import read, read_again
from nonprobpy.files.writing import check_writable, write_table
from nonprobpy.intervals.table import ABOUT_INTERVAL
from nonprobpy.lazy_frames import ParquetFolder
from nonprobpy.results.printing.summary import summary_for_the_command
from nonprobpy.results.result import NonprobResult, record_of, stored_of
from nonprobpy.results.statement import CommandLine, Subject, checked_path, write_statement
from nonprobpy.selection.calibration.calibration import Calibration
from nonprobpy.support.arguments import check_choice
from nonprobpy.support.display import number, resolution

_FIGURES = ["mean", "SE", "lower_bound", "upper_bound"]


def fit(options: Namespace, warned: Sequence[str]) -> str:
    """Run the fit, write any files, and return the text to print.

    The caller adds each warning to `warned` as it is shown.
    """
    _check(options)
    reading = Reading(
        options.data, options.sheet, options.encoding, options.decimal, labels=options.labels
    )
    reading = with_overrides(
        reading, sep=options.sep, header=options.header, na_values=options.na_values
    )
    folder = _folder(options)
    data = folder.first_rows() if folder else read(reading)
    data, population = with_population(data, reading, options)
    result = nonprob(
        folder or data,
        options.selection,
        options.outcome,
        options.target,
        **population,
        pop_size=options.pop_size,
        method_selection=_method(options),
        method_outcome=options.method_outcome,
        family_outcome=options.family,
        subset=options.subset,
        base_weights=options.base_weights,
        clusters=options.clusters,
        na_action=options.na_action,
        missing_target=options.missing_target,
        control_inference=control_inf(var_method=options.variance, interval=options.interval),
        seed=options.seed,
    )
    if options.trim is not None:
        result = result.trim(*options.trim, relative=True)
    groups = None
    if options.by is not None:
        groups = result.estimate(by=options.by).iloc[:, : -len(ABOUT_INTERVAL)]
        groups = groups.rename(columns={"estimate": "mean", "mean": "by_mean"})
    write_files(result, data, reading, options, warned)
    if options.json and (weights := record_of(result).figures.weights):
        return _as_json(weights.margins.drop(columns="is_share").reset_index(names="margin"))
    if options.json:
        return _as_json(result.extract() if groups is None else groups.drop(columns="n"))
    return _as_text(result, groups)


def _check(options: Namespace) -> None:
    check_population_flags(options)
    for name in ("weights_out", "trim", "bounds"):
        if getattr(options, name) is not None and options.outcome and not options.selection:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} needs --selection: mass imputation has no weights.")
    if options.by is not None and options.target is None and options.outcome is None:
        raise InputError("--by needs --target, the columns to estimate in each subgroup.")
    check_files(options)


def _folder(options: Namespace) -> ParquetFolder | None:
    """A folder is summed file by file, so it may be larger than memory."""
    if not options.data.is_dir():
        return None
    if options.weights_out is not None:
        raise InputError(
            "--weights-out needs all rows in memory, and a folder is only summed. In Python, "
            "predict_weights gives a Dask or polars frame its weights."
        )
    for name in ("sheet", "labels", "sep", "header"):
        if f"--{name}" in options.flags_given:
            raise InputError(f"--{name} has no effect on a folder of Parquet files. Drop it.")
    if options.na_values is not None:
        raise InputError(
            "--na-values needs all rows in memory, and a folder is only summed. Set those values "
            "to missing in its files, or give one file."
        )
    return ParquetFolder(options.data)


def _method(options: Namespace) -> Any:
    """--bounds makes a calibration, by default raking."""
    if options.bounds is None:
        return options.method_selection
    was_named = "--method-selection" in options.flags_given
    if was_named and options.method_selection not in ("raking", "linear"):
        raise InputError(
            "--bounds is for --method-selection raking or linear. After another method, use --trim."
        )
    return Calibration(options.method_selection if was_named else "raking", options.bounds)


def _as_json(table: pd.DataFrame) -> str:
    def plain(value: Any) -> Any:
        if pd.isna(value):
            return None
        return str(value) if value in (np.inf, -np.inf) else value

    records = [
        {name: plain(value) for name, value in row.items()} for row in table.to_dict("records")
    ]
    return json.dumps(records, indent=2, allow_nan=False)


def _as_text(result: NonprobResult, groups: pd.DataFrame | None) -> str:
    record = record_of(result)
    text = repr(summary_for_the_command(record))
    for message in record.figures.warnings:  # A saved report would lack standard error.
        text += f"\nWarning: {in_command_terms(message)}"
    if groups is None:
        return text
    figures = [
        ["" if pd.isna(value) else number(value, resolution(row[0], row[1])) for value in row]
        for row in groups[_FIGURES].to_numpy()
    ]
    shown = groups.assign(**pd.DataFrame(figures, columns=_FIGURES))
    return f"{text}\n\nSubgroups, with 95% intervals\n{shown.to_string(index=False)}"


def check_files(options: Namespace) -> None:
    """Refuse before the fit what could not be written after it."""
    inputs = [options.data, *population_files(options)]
    if options.weights_scale is not None:
        check_choice("--weights-scale", options.weights_scale, ("population", "sample"))
        if options.weights_out is None:
            raise InputError("--weights-scale is the scale of --weights-out. Add that, or drop it.")
    if options.weights_out is not None:
        check_writable(options.weights_out, inputs)
    if options.tables is not None:
        _check_tables(options)
        check_writable(options.tables, inputs)
    if options.report is not None:
        checked_path(options.report, inputs)


def _check_tables(options: Namespace) -> None:
    if options.target is None and options.outcome is None:
        raise InputError("--tables needs --target, the questions that run down the tables.")
    if options.tables.suffix.lower() != ".xlsx":
        raise InputError(f"--tables writes a workbook, so {options.tables} must end in .xlsx.")
    if options.weights_out and options.weights_out.resolve() == options.tables.resolve():
        raise InputError("--tables and --weights-out name the same file. Give each its own.")


def write_files(
    result: NonprobResult,
    data: pd.DataFrame,
    reading: Reading,
    options: Namespace,
    warned: Sequence[str],
) -> None:
    """The tables come first, since they can be refused, and the report last, for the warnings."""
    questions = " + ".join(map(str, record_of(result).plan.targets))
    tables = options.tables and result.crosstab(f"~ {questions}", options.by)
    if options.weights_out is not None:
        if options.weights_out.suffix.lower() in (".csv", ".tsv"):
            data = read_again(reading, verbatim=True)
        elif reading.na_values:
            data = _with_na_values(data, reading)
        write_table(
            _with_weights(data, result, options.weights_scale or "population"), options.weights_out
        )
    if tables is not None:
        tables.to_excel(options.tables)
    if options.report is not None:
        command = CommandLine(options.command_line, tuple(warned), in_command_terms)
        subject = Subject(stored_of(result), record_of(result), command)
        write_statement(checked_path(options.report), subject)


def _with_na_values(data: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The data with the cells that --na-values emptied, which are still the user's."""
    whole = read_again(reading, keeps_na_values=True)
    for place in range(whole.shape[1]):
        column, used = whole.iloc[:, place], data.iloc[:, place]
        if (is_level := column.isna() & used.notna()).any():  # Such as NA, for North America.
            whole.isetitem(place, column.astype(object).mask(is_level, used))
    return whole


def _with_weights(data: pd.DataFrame, result: NonprobResult, scale: str) -> pd.DataFrame:
    """Every row of the data, and a column for each set of weights; empty where a row is unused."""
    record, columns = record_of(result), {}
    targets: dict[str, str | None] = {"weight": None}
    if not record.targets_share_weights:
        targets = {f"weight_{each.variable}": each.name for each in record.figures.targets}
    taken = {str(name).casefold() for name in data}  # SPSS tells no names apart by case.
    for name, target in targets.items():
        while name.casefold() in taken:
            name = f"nonprob_{name}"
        columns[name] = result.weights(target, scale=scale)
    return data.assign(**columns)
