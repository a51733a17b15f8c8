"""Writing a table whole or not at all, never over an input, and never as a formula."""

import io
import os
import re
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.files import binary_writing, session
from nonprobpy.files.atomic import check_destination, replacing
from nonprobpy.files.attributes import codebook_of, source_of, without_codebook
from nonprobpy.files.cells import FORMULA_STARTS
from nonprobpy.files.encoding import encoded
from nonprobpy.files.plain_values import NOT_TEXT
from nonprobpy.files.programs import SPSS, STATA
from nonprobpy.files.workbook_writing import workbook_of
from nonprobpy.formulas.frames import Table
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.extras import require

_PROGRAMS = {".sav": SPSS, ".zsav": SPSS, ".dta": STATA}
_LIBRARIES = {
    ".csv": None,
    ".tsv": None,
    ".xlsx": "openpyxl",
    ".parquet": None,
    **dict.fromkeys(_PROGRAMS, "pyreadstat"),
}
_CELLS_AT_ONCE = 1_000_000
# A spreadsheet computes neither a signed number nor a bare sign.
_HARMLESS = re.compile(r"[+-]+|[+-][$€£¥]?[.,]?\d[\d.,]*(e[+-]?\d+)? ?[%$€£¥]?", re.IGNORECASE)


@strict_keywords
def write_data(frame: Any, path: str | os.PathLike[str]) -> None:
    """Write a table as a CSV, TSV, Excel, Parquet, SPSS or Stata file.

    An SPSS or Stata file gets the variable labels, value labels, codes and missing codes that
    `read_data` found, except in columns that were recoded since. For that, the file that was read
    must still be in its place. A warning names every column that loses something.

    The file is written whole or not at all, and never over one that `read_data` has read.

    Parameters
    ----------
    frame : DataFrame
        A pandas, polars or Arrow table. Its index is written only if it has a name.
    path : path
        A name that ends in ``.csv``, ``.tsv``, ``.xlsx``, ``.parquet``, ``.sav``, ``.zsav`` or
        ``.dta``. Any other file of that name is replaced, and keeps its permissions. A link is
        followed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "weighted.sav"
    ...     npp.write_data(data.nonprob.assign(weight=fit.weights()), path)
    ...     npp.read_data(path)["weight"].equals(fit.weights())
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"write_data takes a table and then the path of a file, not a {type(path).__name__}."
        )
    attributes = frame.attrs if isinstance(frame, pd.DataFrame) else {}
    path = Path(path).expanduser()
    frame = Table(_with_exact_integers(frame), "the table to write").frame
    frame.attrs = attributes  # A table forgets the file that it came from.
    source = source_of(frame)
    check_writable(path, [*session.inputs(), *([source.path] if source else [])])
    frame = _with_plain_columns(frame)
    if path.suffix.lower() in _PROGRAMS:
        _warn_of_forgotten_codes(frame)
    write_table(frame, path)


def _with_exact_integers(frame: Any) -> Any:
    """Beside a missing value, polars' and Arrow's integers would become floats, and lose digits."""
    library = type(frame).__module__.partition(".")[0]
    if library in ("polars", "pyarrow") and hasattr(frame, "to_pandas"):
        return frame.to_pandas(integer_object_nulls=True)
    return frame


def _with_plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index, such as the respondent's id, becomes a column."""
    if frame.columns.nlevels > 1 or frame.columns.empty:
        raise InputError("The table to write needs one row of column names. Give it one.")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    for name in [name for name in frame.index.names if name is not None and name in frame]:
        labels = frame.index.get_level_values(name).astype(object)
        if not any(
            labels.equals(pd.Index(cells, dtype=object)) for _, cells in frame[[name]].items()
        ):
            warn(
                f"The index was not written, since another column is named {name!r} too. To keep "
                f"it, rename it with .rename_axis(index={{{name!r}: 'row'}})."
            )
    return frame.reset_index(levels) if levels else frame


def _warn_of_forgotten_codes(frame: pd.DataFrame) -> None:
    codebook = codebook_of(frame)
    if codebook is None:
        names = [name for name, column in frame.items() if session.had_codes(column)]
        advice = (
            "pandas dropped frame.attrs, as it does in a merge or a join. All other labels and "
            "missing codes are lost too. To keep them, set frame.attrs = original.attrs first."
        )
    else:
        gone = [about for name, about in codebook.variables.items() if name not in frame]
        names = [
            name
            for name, column in frame.select_dtypes("category").items()
            if name not in codebook.variables
            and any(set(column.cat.categories) <= about.category_codes.keys() for about in gone)
        ]
        advice = "codes are kept by the column's name. To keep them, do not rename it."
    if names:
        warn(f"The categories of {listing(names)} were numbered from 1, since {advice}")


def check_writable(path: Path, inputs: Iterable[Path]) -> None:
    """For a table, which also needs a known format and its library."""
    check_destination(path, inputs)
    if path.suffix.lower() not in _LIBRARIES:
        raise InputError(f"The name {path.name!r} must end in one of {listing(_LIBRARIES)}.")
    if library := _LIBRARIES[path.suffix.lower()]:
        require(library, "files")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame in the format that the path's suffix names."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tsv"):
        _write_text(frame, path, "\t" if suffix == ".tsv" else ",")
    elif suffix == ".xlsx":
        book = workbook_of(frame)
        with replacing(path) as partial:
            book.save(partial)
    elif program := _PROGRAMS.get(suffix):
        table = encoded(_with_text_labels(frame, program.name), program)
        with replacing(path) as partial:
            (binary_writing.spss if program is SPSS else binary_writing.stata)(table, partial)
    else:
        _write_parquet(without_codebook(_with_text_labels(frame, "Parquet")), path)


def _with_text_labels(frame: pd.DataFrame, holder: str) -> pd.DataFrame:
    """Distinct texts as headings, and texts for the bands that `pd.cut` makes."""
    names, renamed = list(map(str, frame.columns)), []
    taken = {name.casefold() for name in names}
    for place in pd.Index(names).duplicated().nonzero()[0]:
        others = (f"{names[place]}_{copy}" for copy in count(2))
        renamed.append((names[place], next(new for new in others if new.casefold() not in taken)))
        names[place] = renamed[-1][1]
        taken.add(names[place].casefold())
    if renamed:
        old, new = zip(*renamed, strict=True)
        warn(
            f"Several columns are named {listing(dict.fromkeys(old))}, which {holder} does not "
            f"allow, so the later ones were written as {listing(new)}. To choose other names, "
            "rename the columns first."
        )
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(names, dtype=object)
    for name, dtype in frame.dtypes.items():
        if isinstance(getattr(dtype, "categories", None), pd.IntervalIndex):
            frame[name] = frame[name].cat.rename_categories(list(map(str, dtype.categories)))
    return frame


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    try:
        with replacing(path) as partial:
            frame.to_parquet(partial, index=False)
    except InputError as error:
        if not isinstance(error.__cause__, OSError):
            for name in frame:
                _check_fits_parquet(frame[name])
        raise


def _check_fits_parquet(column: pd.Series) -> None:
    """Arrow's own errors name no remedy, and some no column."""
    try:
        column.to_frame().to_parquet(io.BytesIO(), index=False)
    except Exception as error:
        remedy = "Make it text, with .astype('string'), or write a .csv file."
        raise InputError(
            f"Column {column.name!r} has values that Parquet cannot store, or cannot store "
            f"together ({error}). "
            + ("Write a .csv file." if isinstance(error, UnicodeError) else remedy)
        ) from error


def _write_text(frame: pd.DataFrame, path: Path, separator: str) -> None:
    """Some rows at a time, since the text of a large table would double its memory."""
    used = [_characters(column) for _, column in frame.items()]
    if names := [name for name, cells in zip(frame, used, strict=True) if NOT_TEXT.search(cells)]:
        warn(
            f"Some text of {listing(names)} has null or broken characters, which a text file "
            "cannot hold. Each was written as a space."
        )
    # Excel takes a file for UTF-8 only if it starts with the mark.
    encoding = "ascii" if all(map(str.isascii, used)) else "utf-8-sig"
    # Python puts a carriage return in quotes only if the lines end in one.
    ending = "\r\n" if any("\r" in cells for cells in used) else os.linesep
    step = max(_CELLS_AT_ONCE // frame.shape[1], 1)
    with replacing(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
        for start in range(0, max(len(frame), 1), step):
            part = _guarded(frame.iloc[start : start + step], has_broken_text=bool(names))
            part.to_csv(file, index=False, sep=separator, header=start == 0, lineterminator=ending)


def _characters(column: pd.Series) -> str:
    """Those that occur in the heading and the cells."""
    cells = []
    if column.dtype.kind not in "biufmM":
        # A column of objects may hold lists, which cannot be told apart by their hashes.
        cells = (column if column.dtype == object else column.unique()).tolist()
    return "".join(set("".join(map(str, [column.name, *cells]))))


def _guarded(frame: pd.DataFrame, has_broken_text: bool) -> pd.DataFrame:
    """An apostrophe before any text that a spreadsheet would compute."""

    def guard(value: Any) -> Any:
        if not isinstance(value, str) or _HARMLESS.fullmatch(value):
            return value
        value = NOT_TEXT.sub(" ", value) if has_broken_text else value
        # Reading takes one apostrophe off, so a text that has its own gets another.
        risky = value.lstrip("' \t\r\n").startswith(FORMULA_STARTS)
        return f"'{value}" if risky else value

    def guarded(column: pd.Series) -> pd.Series:
        if pd.api.types.is_numeric_dtype(column):
            return column
        if isinstance(column.dtype, pd.StringDtype) and not has_broken_text:
            suspects = column[column.str.match(r"['\s=+@-]", na=False)]
            return (
                column.mask(column.isin(suspects), suspects.map(guard)) if len(suspects) else column
            )
        # Not with map, which makes floats of integers that stand beside a missing value.
        return pd.Series(list(map(guard, column.astype(object))), name=column.name, dtype=object)

    columns = [guarded(column) for _, column in frame.reset_index(drop=True).items()]
    return pd.concat(columns, axis=1).rename(columns=guard)
