"""Parquet, SPSS, Stata and SAS files, each through its own library."""

import codecs
import re
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, warn
from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import Codebook, StoredTable, Variable
from nonprobpy.support.extras import require

# pyreadstat takes the names of iconv, where these differ from Python's.
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift_jis": "sjis"}


def parquet(reading: Reading) -> pd.DataFrame:
    with reading.path.open("rb") as file:
        frame = pd.read_parquet(file)
        # Whole numbers beside a null come as floats, which would merge long identifiers.
        floats = frame.select_dtypes("float64")
        if rounded := list(floats.columns[(floats.abs() >= 2**53).any()]):
            exact = pd.read_parquet(file, dtype_backend="numpy_nullable")[rounded]
            for name, column in exact.select_dtypes("integer").items():
                frame[name] = column.array
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def spss(reading: Reading, only: list[str] | None = None) -> StoredTable:
    if reading.path.suffix.lower() == ".por":
        return _stored("SPSS", *_read("read_por", reading))
    return _stored("SPSS", *_read("read_sav", reading, user_missing=True, usecols=only))


def stata(reading: Reading, only: list[str] | None = None) -> StoredTable:
    frame, about = _read("read_dta", reading, user_missing=True, usecols=only)
    # Among integers, pyreadstat gives an arbitrary number for each . that follows a .a, so only
    # the letters are taken from that reading.
    if tagged := list(about.missing_user_values):
        numbers, _ = _read("read_dta", reading, usecols=tagged)
        for name in tagged:
            is_letter = frame[name].isin(about.missing_user_values[name])
            values = np.where(
                is_letter, frame[name].to_numpy(object), numbers[name].to_numpy(object)
            )
            frame[name] = pd.Series(values, dtype=object)
    table = _stored("Stata", frame, about)
    if reading.encoding is None:
        _warn_of_guessed_code_page(table, reading)
    return table


def _warn_of_guessed_code_page(table: StoredTable, reading: Reading) -> None:
    """Before format 118, that of Stata 14, a file does not say how its text is encoded."""
    with reading.path.open("rb") as file:
        if re.search(rb"<release>(?!117)", file.read(40)):
            return
    variables = table.codebook.variables
    texts = chain(
        table.questions.values(),
        *(variable.value_labels.values() for variable in variables.values()),
        *(each.dropna().unique() for each in table.columns if variables[str(each.name)].is_text),
    )
    if example := next((text for text in texts if not text.isascii()), None):
        warn(
            f"{reading.name} does not name its code page, and was read as cp1252, which gives "
            f"texts such as {example[:40]!r}. If that is right, set encoding='cp1252'; if not, "
            "name another."
        )


def sas(reading: Reading) -> StoredTable:
    if reading.path.suffix.lower() == ".xpt":
        return _stored("SAS", *_read("read_xport", reading))
    return _stored("SAS", *_read("read_sas7bdat", reading, user_missing=True))


def _stored(program: str, frame: pd.DataFrame, about: Any) -> StoredTable:
    variables = {name: _variable(name, about) for name in frame}
    codebook = Codebook(program, variables, about.file_label or "")
    questions = {name: text for name, text in about.column_names_to_labels.items() if text}
    return StoredTable([column for _, column in frame.items()], codebook, questions)


def _variable(name: str, about: Any) -> Variable:
    ranges = [(ends["lo"], ends["hi"]) for ends in about.missing_ranges.get(name, [])]
    labels = about.variable_value_labels.get(name, {})
    is_text = about.readstat_variable_types[name] == "string"
    labelled_tags = [code for code in labels if isinstance(code, str) and not is_text]
    display_format, measure = about.original_variable_types[name], about.variable_measure.get(name)
    return Variable(
        value_labels=labels,
        missing_codes=[low for low, high in ranges if low == high],
        missing_range=next(([low, high] for low, high in ranges if low != high), []),
        missing_tags=sorted({*about.missing_user_values.get(name, []), *labelled_tags}),
        is_text=is_text,
        display_format=None if display_format == "NULL" else display_format,
        display_width=about.variable_display_width.get(name),
        measure=None if measure == "unknown" else measure,
    )


def _read(function: str, reading: Reading, **options: Any) -> tuple[pd.DataFrame, Any]:
    """The frame and its description. As in a text file, valid UTF-8 goes before `encoding`."""
    pyreadstat = require("pyreadstat", "files")
    attempts: list[dict[str, str]] = [{}]
    if reading.encoding is not None and function != "read_por":  # That format has its own table.
        name = codecs.lookup(reading.encoding).name
        iconv_name = _ICONV_NAMES.get(name, name).replace("_", "-").replace("iso8859", "iso-8859")
        attempts = [{"encoding": "UTF-8"}, {"encoding": iconv_name.upper()}]
    for keywords in attempts:
        try:
            return getattr(pyreadstat, function)(
                str(reading.path), disable_datetime_conversion=True, **options, **keywords
            )
        except UnicodeDecodeError:
            continue
        except pyreadstat.ReadstatError as error:
            if "encoding" not in str(error) and "character set" not in str(error):
                raise
    raise InputError(
        f"The text in {reading.name} cannot be read as {reading.encoding or 'the file declares'}. "
        "Give its code page, such as 'cp1252' or 'cp1250', in encoding=."
    )
