"""Files of spreadsheets and statistical programs, each through its own library."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.extras import require
from nonprobpy.files.cells import Reading
from nonprobpy.files.layout import table_from
from nonprobpy.inputs.columns import level_label


def parquet(reading: Reading) -> pd.DataFrame:
    require("pyarrow", "files")
    with reading.path.open("rb") as file:
        frame = pd.read_parquet(file)
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def excel(reading: Reading) -> pd.DataFrame:
    with reading.path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # openpyxl's remarks on styles.
        is_xlsx = file.read(2) == b"PK" and reading.path.suffix.lower() not in (".ods", ".xlsb")
        engine = "openpyxl" if is_xlsx else "calamine"
        require(engine if is_xlsx else "python_calamine", "files")
        sheets = pd.read_excel(
            file, None, header=None, dtype=object, keep_default_na=False, engine=engine
        )
    tables = {name: sheet for name, sheet in sheets.items() if sheet.size}
    if reading.sheet is None:  # A sheet with one column, beside wider ones, holds notes.
        tables = {name: sheet for name, sheet in tables.items() if sheet.shape[1] > 1} or tables
    cells = _chosen(tables, reading)
    return table_from(list(enumerate(cells.to_numpy().tolist(), start=1)), reading, None)


def r_file(reading: Reading) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A tibble is read as the data frame it is.
        parsed = rdata.parser.parse_file(reading.path, extension=reading.path.suffix.lower())
        found = rdata.conversion.convert(parsed, default_encoding=reading.encoding or "utf-8")
    objects = found if isinstance(found, Mapping) else {reading.path.stem: found}
    frames = {str(name): own for name, own in objects.items() if isinstance(own, pd.DataFrame)}
    return _chosen(frames, reading).reset_index(drop=True).rename(columns=str)


def _chosen(tables: dict[str, pd.DataFrame], reading: Reading) -> pd.DataFrame:
    if not tables:
        raise InputError(f"{reading.name} holds no table.")
    if reading.sheet is None and len(tables) > 1:
        raise InputError(f"{reading.name} holds the tables {listing(tables)}. Name one in sheet=.")
    name = next(iter(tables)) if reading.sheet is None else reading.sheet
    if not isinstance(name, str) or name not in tables:
        raise InputError(f"{reading.name} has no table {name!r}. {suggestion(name, tables)}")
    return tables[name]


def spss(reading: Reading) -> pd.DataFrame:
    return _labelled("read_por" if reading.path.suffix.lower() == ".por" else "read_sav", reading)


def stata(reading: Reading) -> pd.DataFrame:
    return _labelled("read_dta", reading)


def sas(reading: Reading) -> pd.DataFrame:
    return _labelled(
        "read_xport" if reading.path.suffix.lower() == ".xpt" else "read_sas7bdat", reading
    )


def _labelled(function: str, reading: Reading) -> pd.DataFrame:
    frame, about = getattr(require("pyreadstat", "files"), function)(str(reading.path))
    for name in frame:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(lambda v: v.strip() or None if isinstance(v, str) else v)
        if labels := about.variable_value_labels.get(name):
            frame[name] = _with_labels(frame[name], labels, reading)
    return frame


def _with_labels(codes: pd.Series, labels: dict[Any, str], reading: Reading) -> Any:
    """Categories in the order of their codes, unless only a few values of a number have labels."""
    present = sorted(codes.dropna().unique())
    named = [code for code in present if code in labels]
    if 2 * len(named) > len(present) or (named and not pd.api.types.is_numeric_dtype(codes)):
        texts = {code: labels.get(code, level_label(code)).strip() for code in present}
        return pd.Categorical(codes.map(texts), list(dict.fromkeys(texts.values())))
    if named:
        warn(
            f"Column {codes.name!r} of {reading.name} stays numeric, since only some values have "
            f"labels: {listing(f'{level_label(code)} = {labels[code]}' for code in named)}. If "
            "those mean that the answer is missing, declare them so."
        )
    return codes
