"""`read_data`: one reader for every kind of file."""

import codecs
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, NonprobError, holding_warnings, suggestion
from nonprobpy.files import binary, compressed, delimited, r_files, session, workbooks
from nonprobpy.files.attributes import keep_codebook, keep_questions
from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import StoredTable
from nonprobpy.files.decoding import decoded
from nonprobpy.files.overrides import overridden, with_overrides
from nonprobpy.files.sheets import SeveralTablesError
from nonprobpy.support.arguments import check_choice, read_path, strict_keywords

Reader: TypeAlias = Callable[[Reading], pd.DataFrame | StoredTable]

_SIGNATURES: dict[bytes, Reader] = {
    b"PAR1": binary.parquet,
    compressed.ZIP_SIGNATURE: workbooks.read,
    b"\xd0\xcf\x11\xe0": workbooks.read,
    b"$FL2": binary.spss,
    b"$FL3": binary.spss,
}
_SUFFIXES: dict[str, Reader] = {
    ".parquet": binary.parquet,
    ".xlsx": workbooks.read,
    ".sav": binary.spss,
    ".zsav": binary.spss,
    ".por": binary.spss,
    ".dta": binary.stata,
    ".sas7bdat": binary.sas,
    ".xpt": binary.sas,
    ".rds": r_files.read,
    ".rda": r_files.read,
    ".rdata": r_files.read,
}
_TABLE_SUFFIXES = {
    *_SUFFIXES,
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".xls", ".xlsm", ".xlsb", ".ods"),
}
_READERS_OF_CODES = (binary.spss, binary.stata, binary.sas, r_files.read)
_SEVERAL_TABLES = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".rda", ".rdata"}
_MOST_PACKINGS = 3


@strict_keywords
def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    labels: bool | Iterable[str] = True,
    sep: str | None = None,
    header: int | Sequence[int] | str | None = "infer",
    skipfooter: int | None = None,
    na_values: Any = None,
    dtype: Any = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, SPSS, Stata, SAS or R file.

    The layout of a text file or sheet is detected: its encoding, separator, header row, and way
    of writing numbers. Codes with leading zeros stay text, value labels become categories, and
    missing codes become missing. Variable labels, and the question texts in a Qualtrics or
    SurveyMonkey header, are kept in ``frame.attrs["labels"]``, a dict by column.

    `sep`, `header`, `skipfooter`, `na_values` and `dtype` each replace one of those guesses, and
    mean what they do in `pandas.read_csv`.

    Parameters
    ----------
    path : path
        A local file. It may be compressed, as ``.gz``, ``.bz2``, ``.xz`` or ``.zip``.
    sheet : str, optional
        Which sheet of a workbook, data frame of an R file, or file of a zip, if it has several.
    encoding : str, optional
        The code page, such as ``"cp1250"``, of a text, SPSS, Stata, SAS or R file that is not
        Unicode.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that do not show it. With ``"."``, answers such
        as ``1,2`` stay text.
    labels : bool or list of str, default True
        Whether the value labels of an SPSS, Stata or haven file become categories. With False,
        columns hold their codes, as SAS columns always do. A list names the columns that keep
        their labels, and the others hold their codes. Declared missing codes are always missing.
    sep : str, optional
        What separates the cells of a text file: one sign, or a regular expression.
    header : int, list of int or None, default "infer"
        The row of column names in a text file or sheet, counted from 0. A text file's empty lines
        are not counted; a sheet's empty rows are. Of several rows, the first gives the names and
        the second the question texts, but columns that share a heading are named by all the rows,
        as in ``Men - 2021``. With None, the names are ``column_1``, ``column_2`` and so on.
    skipfooter : int, optional
        How many rows to leave out at the end, empty ones included. With 0, none is taken for a
        note or a total.
    na_values : scalar, list or dict, optional
        Further values that mean no answer, in every column or by column, as in
        ``{"age": [-99, "Refused"]}``. A labelled value is named by its code or its label. With an
        empty list, only empty cells are missing, so that ``NA`` can be an answer.
    dtype : type or dict, optional
        The type of every column, or by column, as in ``{"zip": str}``. A numeric type gives a
        labelled column its codes. A value that does not fit is an error.

    Returns
    -------
    DataFrame
        The file's table, without any titles above its header.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> npp.read_data(npp.datasets.example_file("panel.csv"))["region"].iloc[0]
    '01'
    >>> file = npp.datasets.example_file("panel.csv")
    >>> panel = npp.read_data(file, header=0, na_values={"edu": "basic"}, dtype={"region": int})
    >>> int(panel["region"].iloc[0]), sorted(panel["edu"].dropna().unique())
    (1, ['secondary', 'tertiary', 'university'])
    """
    file, labels = read_path("read_data", path), _checked_labels(labels)
    reading = Reading(file, sheet, encoding, decimal, labels=labels)
    return read(
        with_overrides(
            reading, sep=sep, header=header, skipfooter=skipfooter, na_values=na_values, dtype=dtype
        )
    )


def _checked_labels(labels: Any) -> bool | tuple[str, ...]:
    if isinstance(labels, bool | np.bool_):
        return bool(labels)
    if isinstance(labels, str):
        return (labels,)
    if isinstance(labels, Iterable) and not isinstance(labels, dict):
        names = tuple(labels)
        if all(isinstance(name, str) for name in names):
            return names
    raise InputError(f"labels must be True, False or a list of column names, not {labels!r}.")


def read(reading: Reading) -> pd.DataFrame:
    """The file's table, with its question texts and any codebook in `attrs`."""
    if reading.verbatim:
        reading = replace(reading, keeps_na_values=True, dtype={})
    table = read_as_stored(reading)
    if reading.keeps_na_values:
        reading = replace(reading, na_values={})
    session.remember_input(reading.path)
    if isinstance(table, pd.DataFrame):
        return overridden(table, reading)
    frame, codebook = decoded(table, reading)
    frame = overridden(frame, reading)
    session.remember_categories(frame, codebook)
    keep_questions(frame, table.questions)
    keep_codebook(frame, codebook, reading)
    return frame


def read_again(reading: Reading, **changes: Any) -> pd.DataFrame:
    """The same file in another way, without the warnings that its first reading gave."""
    with holding_warnings():
        return read(replace(reading, **changes))


def may_have_sheets(path: Path) -> bool:
    """Whether its name is that of a file which can hold several tables."""
    return bool(_SEVERAL_TABLES & {suffix.lower() for suffix in path.suffixes})


def read_as_stored(reading: Reading) -> pd.DataFrame | StoredTable:
    """Read a file with the reader that its first bytes, or else its suffix, call for."""
    path = reading.path
    if reading.decimal is not None:
        check_choice("decimal", reading.decimal, (".", ","))
    try:
        codecs.lookup(reading.encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"{reading.encoding!r} is an unknown encoding. Try 'cp1252'.") from None
    try:
        with path.open("rb", buffering=0) as file:
            opening = file.read(4)
            reader = _reader(opening, path)
            could_be_archive = opening == compressed.ZIP_SIGNATURE
            file.seek(0)
            content = file.read() if reader is None or could_be_archive else b""
    except FileNotFoundError:
        neighbours = sorted(os.listdir(path.parent)) if path.parent.is_dir() else []
        hint = suggestion(path.name, neighbours)
        raise InputError(
            f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', '') or error}."
            + " Give a folder of Parquet files to nonprob itself, as data." * os.path.isdir(path)
        ) from None
    if compressed.is_compressed(content):
        return _read_compressed(content, reading)
    return _read_with(reader, content, reading)


def _reader(content: bytes, path: Path) -> Reader | None:
    """None stands for a text file."""
    return _SIGNATURES.get(content[:4]) or _SUFFIXES.get(path.suffix.lower())


def _read_compressed(content: bytes, outer: Reading) -> pd.DataFrame | StoredTable:
    reading = outer
    for _ in range(_MOST_PACKINGS):
        if compressed.is_compressed(content):
            content, reading = compressed.unpacked(content, reading, _TABLE_SUFFIXES)
    reader = _reader(content, reading.path)
    if reader is None:
        return _read_with(reader, content, reading)
    with tempfile.TemporaryDirectory() as folder:  # Some of the libraries take only a path.
        path = Path(folder) / reading.path.name
        path.write_bytes(content)
        try:
            return _read_with(reader, content, replace(reading, path=path))
        except SeveralTablesError:
            if outer.sheet is None:
                raise
            raise InputError(
                f"{reading.name} holds several tables itself. Unpack it, and name one in sheet=."
            ) from None


def _read_with(
    reader: Reader | None, content: bytes, reading: Reading
) -> pd.DataFrame | StoredTable:
    if reading.sheet is not None and reader not in (workbooks.read, r_files.read):
        raise InputError(f"{reading.name} holds one table, so sheet has no effect. Drop it.")
    if reading.labels is not True and reader not in _READERS_OF_CODES:
        raise InputError(
            f"{reading.name} has no codes with value labels, so labels= has no effect. Drop it, "
            "and map any answers to numbers yourself."
        )
    if reading.sep is not None and reader is not None:
        raise InputError(f"{reading.name} is no text file, so sep= has no effect. Drop it.")
    for name in ("header", "skipfooter"):
        if getattr(reading, name) is not None and reader not in (None, workbooks.read):
            raise InputError(
                f"{reading.name} is no text file or sheet, so {name}= has no effect. Drop it."
            )
    if reader is None:
        return delimited.read(content, reading)
    try:
        return reader(reading)
    except (NonprobError, Warning, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"Cannot read {reading.name}: {error or type(error).__name__}. The file may be "
            "damaged, or not of the kind that its name says. Save it again."
        ) from error
