"""The files that `nonprobpy fit` writes: the weighted data, the tables and the report."""

from argparse import Namespace
from collections.abc import Sequence

import pandas as pd

from nonprobpy.cli.population import population_files
from nonprobpy.cli.wording import in_command_terms
from nonprobpy.errors import InputError
from nonprobpy.files.cells import Reading
from nonprobpy.files.reading import read_again
from nonprobpy.files.writing import check_writable, write_table
from nonprobpy.results.result import NonprobResult, record_of, stored_of
from nonprobpy.results.statement import CommandLine, Subject, checked_path, write_statement
from nonprobpy.support.arguments import check_choice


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
