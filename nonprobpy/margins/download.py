"""`read_margins`: one margin from any table, whose layout the user describes."""

import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, listing, suggestion, warn
from nonprobpy.files.cells import Reading, clean
from nonprobpy.files.numerals import DECIMAL_MARKS, is_number, is_percentage, parse_number
from nonprobpy.files.overrides import with_overrides
from nonprobpy.files.reading import read, read_data
from nonprobpy.formulas.columns import Numeric, level_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.rows import evaluate_on, read_where
from nonprobpy.formulas.syntax import Name, column_names
from nonprobpy.margins.counted_once import (
    Recoding,
    check_counted_once,
    check_no_overlap,
    total_rows,
)
from nonprobpy.margins.headings import telling_columns
from nonprobpy.margins.labels import is_sum_label
from nonprobpy.margins.margin import cell_name
from nonprobpy.margins.stored import LOOK_MISSING, restore_levels
from nonprobpy.margins.units import naming_multiple, unit_texts
from nonprobpy.numerics.arrays import integers_if_whole
from nonprobpy.support.arguments import check_choice, check_keywords, read_path

_OVERRIDES = ("sep", "header", "skipfooter", "na_values", "dtype")


def read_margins(
    source: Any,
    variables: Mapping[str, Any],
    counts: Any,
    *,
    where: str | None = None,
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    **options: Any,
) -> pd.Series:
    """Read one margin from a census table, by saying what its columns are.

    Each person must be counted once. So a row such as ``Total`` is left out if it is the sum of
    the rest, and these are errors: a level with several rows, age bands that overlap, a blank
    label, and a figure that is suppressed.

    Parameters
    ----------
    source : path or DataFrame
        A file that `read_data` reads, or a table.
    variables : dict
        For each of the sample's variables, the column that has its levels, as in
        ``{"age": "Age group"}``. Several give a joint margin. It is ``{}`` if all run across.
    counts : str or dict
        The column of figures. For a variable that runs across, the column of each level, as in
        ``{"sex": {"m": "Male", "f": "Female"}}``; a list of columns is added up. Two that run
        across are written ``{("sex", "age"): {("m", "18-34"): "Men 18 to 34", ...}}``.
    where : str, optional
        A condition on the table's rows, such as ``"Year == 2021 & `Area name` == 'Wales'"``.
    recode : dict, optional
        For a variable, the table's labels that make up each of the sample's levels, as in
        ``{"age": {"18-34": ["18 to 24", "25 to 34"], ...}}``. Its other labels are left out.
    **options
        Keywords of `read_data`, such as `sheet` and `header`. `decimal` also serves a frame whose
        figures are text.

    Returns
    -------
    Series
        The figures, with an index named after the variables. It works wherever margins do.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> table = {"Age": ["All ages", "Under 18", "18 to 24", "25 to 34", "35 and over"],
    ...          "Male": [500, 110, 40, 70, 280], "Female": [520, 100, 45, 65, 310]}
    >>> npp.read_margins(table, {"age": "Age"}, {"sex": {"m": "Male", "f": "Female"}},
    ...                  recode={"age": {"18-34": ["18 to 24", "25 to 34"], "35+": "35 and over"}})
    age    sex
    18-34  m      110
           f      110
    35+    m      280
           f      310
    Name: total, dtype: int64
    """
    table = _table(source, options)
    down = _columns_of_variables(variables, table)
    across, levels_of_column = _columns_of_figures(counts, table)
    names = [*down, *across]
    if not names or len(set(names)) < len(names):
        raise InputError(
            "Name each variable of the margin once: in variables if a column has its levels, or in "
            "counts if it runs across."
        )
    if both := [column for column in down.values() if column in levels_of_column]:
        raise InputError(f"{both[0]!r} cannot hold both levels and figures. Name two columns.")
    recodings = _recodings(recode, names)
    rows = _rows_that_meet(where, table, list(levels_of_column))
    entries = _Entries.of(rows, down, across, levels_of_column, options.get("decimal"))
    for name, recoding in recodings.items():
        _check_labels_exist(name, recoding, entries.keys[name], where)
    if len(down) == 1 and names[0] not in recodings:
        entries = entries.without_headings()
    kept = entries.kept_by(recodings)
    kept.check_distinct(rows, down)
    kept.check_figures()
    kept = kept.take(~total_rows(kept.keys, kept.figures, recodings))
    if len(across) == 1:
        check_no_overlap(across[0], kept.cells["column"].unique())
    check_counted_once(kept.keys, entries.keys, entries.figures, recodings)
    # The fit warns of a name that speaks of thousands, if it takes the population's size from it.
    units = entries.cells["content"][entries.figures.isna()].unique()
    name = naming_multiple([*unit_texts(rows), *levels_of_column, *units]) or "total"
    return _merged(kept, recodings).rename(name)


# The arguments


def _table(source: Any, options: dict[str, Any]) -> Table:
    of_files = list(inspect.signature(read_data).parameters)[1:]
    check_keywords("read_margins", options, ["where", "recode", *of_files])
    check_choice("decimal", options.get("decimal"), (None, *DECIMAL_MARKS))
    if isinstance(source, str | os.PathLike):
        return Table(_read_file(source, options), read_path("read_margins", source).name)
    if unused := [name for name in options if name != "decimal"]:
        raise InputError(f"{unused[0]}= is for reading a file, and has no effect here. Drop it.")
    if isinstance(source, pd.DataFrame):
        if source.columns.nlevels > 1:
            source = source.set_axis(list(map(_heading, source.columns)), axis=1)
        indexed_by = [name for name in source.index.names if name and name not in source]
        source = source.reset_index(indexed_by) if indexed_by else source
    return Table(source, "the table")


def _read_file(path: Any, options: dict[str, Any]) -> pd.DataFrame:
    """As `read_data` does, but with the titles, and with a level NA."""
    if "labels" in options:  # A file with value labels has neither.
        return read_data(path, **options)
    overrides = {name: options.get(name) for name in _OVERRIDES}
    overrides["header"] = options.get("header", "infer")
    others = {name: value for name, value in options.items() if name not in _OVERRIDES}
    reading = Reading(read_path("read_margins", path), is_population_table=True, **others)
    reading = with_overrides(reading, **overrides)
    frame = read(reading)
    if "na_values" in options or not frame.columns.is_unique:
        return frame
    texts = frame.select_dtypes(exclude="number")
    return restore_levels(frame, reading, dict.fromkeys(texts, LOOK_MISSING))


def _heading(name: Any) -> str:
    return " - ".join(map(str, name)) if isinstance(name, tuple) else level_label(name)


def _tidy(cell: Any) -> Any:
    """Without indentation or line breaks; None if blank."""
    if isinstance(cell, str):
        return " ".join(clean(cell).split()) or None
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _key(label: Any) -> str:
    """What a label is matched by, so that 18, 18.0 and ' 18' are one."""
    return level_label(_tidy(label))


def _mapped(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    """Once for each distinct cell, since a download may have a million rows. Blanks are None."""
    try:
        codes, distinct = pd.factorize(column.to_numpy(object))
    except TypeError:
        raise InputError(f"The column {column.name!r} holds lists. Name another.") from None
    values = pd.Series([*map(function, distinct), None], dtype=object).to_numpy()
    return pd.Series(values[codes], column.index, object)


def _column(name: Any, table: Table) -> str:
    """The table's name for a column. Spaces and line breaks may differ, if only one matches."""
    if isinstance(name, list | dict | set):
        raise InputError(
            f"Name one column in place of {name!r}. For a variable that runs across, write counts "
            "as {'sex': {'m': 'Male', 'f': 'Female'}}."
        )
    heading = _heading(name)
    alike = [other for other in table.names if _key(other) == _key(heading)]
    if heading not in table.names and len(alike) == 1:
        return alike[0]
    if heading not in table.names:
        hint = suggestion(heading, table.names)
        raise InputError(
            f"There is no column {heading!r} in {table.name}, which has "
            f"{listing(table.names, most=25)}. "
            + (hint if hint.startswith("Did") else "For another row of headings, set header=.")
        )
    table.series(heading)  # It refuses a name that several columns have.
    return heading


def _columns_of_variables(variables: Any, table: Table) -> dict[str, str]:
    variables = {} if variables is None else variables
    if not isinstance(variables, Mapping) or not all(isinstance(name, str) for name in variables):
        raise InputError(
            "variables must map the sample's names to the table's columns, as in "
            "{'age': 'Age group'}. It is {} if the only variable runs across."
        )
    return {name: _column(column, table) for name, column in variables.items()}


def _columns_of_figures(counts: Any, table: Table) -> tuple[list[str], dict[str, tuple[Any, ...]]]:
    """The variables that run across, and their levels in each column of figures."""
    if not isinstance(counts, Mapping):
        return [], {_column(counts, table): ()}
    key, by_level = next(iter(counts.items()), (None, None))
    if len(counts) != 1 or not isinstance(by_level, Mapping) or not by_level:
        raise InputError(
            "counts must be a column, or one variable with the column of each level, as in "
            "{'sex': {'m': 'Male', 'f': 'Female'}}. Two share a key, such as ('sex', 'age')."
        )
    across = list(map(str, key)) if isinstance(key, tuple) else [str(key)]
    levels_of_column: dict[str, tuple[Any, ...]] = {}
    for level, names in by_level.items():
        levels = level if isinstance(level, tuple) else (level,)
        if len(levels) != len(across):
            raise InputError(f"{level!r} in counts needs a level for each of {listing(across)}.")
        for name in _members(names, f"The level {level!r} in counts"):
            if (column := _column(name, table)) in levels_of_column:
                raise InputError(f"counts has the column {column!r} twice. Remove one.")
            levels_of_column[column] = levels
    return across, levels_of_column


def _members(given: Any, owner: str) -> list[Any]:
    members = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not members:
        raise InputError(f"{owner} is empty. Fill or remove it.")
    return members


def _recodings(recode: Any, variables: list[str]) -> dict[str, Recoding]:
    recode = {} if recode is None else recode
    if not isinstance(recode, Mapping) or not all(
        isinstance(groups, Mapping) and groups for groups in recode.values()
    ):
        raise InputError(
            "recode must give a variable's levels, each with the table's labels, as in "
            "{'age': {'18-34': ['18 to 24', '25 to 34'], ...}}."
        )
    recodings: dict[str, Recoding] = {}
    for name, groups in recode.items():
        if name not in variables:
            raise InputError(
                f"recode has {name!r}, but goes by the sample's names for the margin's variables: "
                f"{listing(variables)}."
            )
        recoding = recodings[name] = {}
        for level, labels in groups.items():
            for label in map(_key, _members(labels, f"The level {level!r} in recode")):
                if label in recoding:
                    raise InputError(
                        f"recode has the label {label!r} of {name} in {recoding[label]!r} and "
                        f"again in {level!r}, which would count its people twice. Remove one."
                    )
                recoding[label] = level
    return recodings


def _check_labels_exist(name: str, recoding: Recoding, keys: pd.Series, where: Any) -> None:
    present = dict.fromkeys(keys.dropna().unique())
    if lacking := [label for label in recoding if label not in present]:
        place = "the table" if where is None else "the rows that meet where="
        raise InputError(
            f"recode has {listing(lacking)} for {name}, which is not among the labels in {place}. "
            f"{suggestion(lacking[0], present)}"
        )


def _rows_that_meet(where: Any, table: Table, figure_columns: list[str]) -> pd.DataFrame:
    frame = table.frame.set_axis(list(table.names), axis=1).reset_index(drop=True)
    if where is None:
        return frame
    condition = read_where(where, table.names)
    used = {name: table.series(name).reset_index(drop=True) for name in column_names(condition)}
    for name, column in used.items():
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
        if not is_ordered and column.dtype.kind not in "biuf":
            tidy = _mapped(column, _tidy)  # Dates, and numbers among words, are compared as text.
            is_number_alone = all(isinstance(cell, Real) for cell in tidy.dropna().unique())
            used[name] = tidy if is_number_alone else _mapped(tidy, level_label)
    met = evaluate_on(condition, Table(used or frame, table.name))
    if not isinstance(met, Numeric) or not met.logical:
        raise InputError("where must be true or false for each row, as 'Year == 2021' is.")
    unknown = frame.loc[met.missing(), figure_columns]
    if len(unknown := unknown.index[_has_figure(unknown)]):
        blank = [name for name, column in used.items() if column[unknown].isna().any()]
        raise _blank_error((blank or list(used))[0], len(unknown))
    if not (met.values == 1).any():
        raise InputError(
            f"No row of {table.name} meets where={where!r}. Check the condition. A file's last row "
            "of totals is read only with skipfooter=0."
        )
    return frame[met.values == 1]


def _has_figure(cells: pd.DataFrame) -> pd.Series:
    """For each row."""
    found = {name: _mapped(cells[name], lambda cell: is_number(clean(cell))) for name in cells}
    return pd.DataFrame(found).astype(bool).any(axis=1)


def _blank_error(column: str, count: int) -> InputError:
    return InputError(
        f"The column {column!r} is blank in {counted(count, 'row')} with figures. If its cells are "
        f"merged, fill them in the frame: table[{column!r}] = table[{column!r}].ffill(). To leave "
        f"those rows out, add !is.na({Name(column)}) to where=."
    )


# The figures


@dataclass(frozen=True)
class _Entries:
    """A row for each of the table's cells that should hold a figure."""

    labels: pd.DataFrame
    keys: pd.DataFrame
    """What the labels are matched by."""
    cells: pd.DataFrame
    """Their `row`, `column` and `content`."""
    figures: pd.Series
    """NaN for a cell that is no number, or whose decimal mark is unclear."""

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        down: dict[str, str],
        across: list[str],
        levels_of_column: dict[str, tuple[Any, ...]],
        decimal: str | None,
    ) -> Self:
        """Row by row, and without the rows that have neither a label nor a figure."""
        columns = list(levels_of_column)
        by_row = {name: _mapped(rows[column], _tidy) for name, column in down.items()}
        labels = pd.DataFrame(by_row, rows.index)
        if down:
            unlabelled = rows.loc[labels.isna().all(axis=1), columns]
            labels = labels.drop(unlabelled.index[~_has_figure(unlabelled)])
        if labels.index.empty:
            raise InputError(f"There are no figures in {listing(columns)}. Name another column.")
        contents = rows.loc[labels.index, columns].to_numpy(object).ravel()
        cells = pd.DataFrame(
            {
                "row": labels.index.repeat(len(columns)),
                "column": columns * len(labels),
                "content": _mapped(pd.Series(contents, dtype=object), _tidy),
            }
        )
        labels = labels.loc[cells["row"]].reset_index(drop=True)
        for place, name in enumerate(across):
            level_of = {column: levels[place] for column, levels in levels_of_column.items()}
            labels[name] = _mapped(cells["column"], level_of.get)
        keys = pd.DataFrame({name: _mapped(labels[name], _key) for name in labels})
        return cls(labels, keys, cells, _numbers(cells["content"], decimal))

    def take(self, kept: pd.Series) -> Self:
        return type(self)(self.labels[kept], self.keys[kept], self.cells[kept], self.figures[kept])

    def without_headings(self) -> Self:
        """Rows with a label alone, if a total proves that the other rows count everybody."""
        is_heading = self.cells["content"].isna().groupby(self.cells["row"]).transform("all")
        is_total = _mapped(self.keys.iloc[:, 0], is_sum_label).astype(bool)
        total, rest = self.figures[is_total].sum(), self.figures[~is_total].sum()
        return self.take(~is_heading) if total > 0 and math.isclose(total, rest) else self

    def kept_by(self, recodings: dict[str, Recoding]) -> Self:
        """A blank label may be a merged cell, so it is never a reason to leave a row out."""
        kept = pd.Series(True, self.keys.index)
        for name, recoding in recodings.items():
            kept &= self.keys[name].isna() | self.keys[name].isin(list(recoding))
        if not kept.any():
            raise InputError("No row has a label of recode for each variable. Check the labels.")
        return self.take(kept)

    def check_distinct(self, rows: pd.DataFrame, down: dict[str, str]) -> None:
        """Refuse blank labels, and rows with the same labels, such as those of two years."""
        for name, column in down.items():
            if (blank := self.keys[name].isna()).any():
                raise _blank_error(column, self.cells["row"][blank].nunique())
        places = pd.concat([self.keys, self.cells["column"]], axis=1, ignore_index=True)
        if not (repeated := places.duplicated()).any():
            return
        first = repeated.idxmax()
        twins = rows.loc[self.cells["row"][(places == places.loc[first]).all(axis=1)]]
        found = f"The table has {len(twins):,} rows for {self._name(first)}."
        others = rows.columns[~rows.columns.duplicated(keep=False)]
        # Years and areas are words, or recur. Further figures would not tell the rows apart.
        differing = [
            name
            for name in telling_columns(twins, others.drop(self.cells["column"].unique()))
            if twins[name].notna().all()
            if not down
            or 2 * rows[name].nunique() <= len(rows)
            or not _has_figure(twins[[name]]).any()
        ]
        if not differing:
            column = next(iter(down.values()), rows.columns[0])
            raise InputError(
                f"{found} Keep one with where=, or with table.drop_duplicates() if they are "
                "copies. If they stand under headings such as 'Male:', give those a column: "
                f"table['group'] = table[{column!r}].where(table[{column!r}].isin([...])).ffill()."
            )
        value = _tidy(twins[differing[0]].tolist()[0])
        shown = value if isinstance(value, int | float) else str(value)
        raise InputError(
            f"{found} They differ in {listing(differing)}. Keep one, as with "
            f'where="{Name(differing[0])} == {shown!r}". If they count different people, add that '
            "column to variables, and sum the result over it with groupby."
        )

    def check_figures(self) -> None:
        """Each must count people."""
        figures, contents = self.figures, self.cells["content"]
        if (faulty := ~(np.isfinite(figures) & (figures >= 0))).any():
            raise self._figure_error(faulty.idxmax())
        signed = _mapped(contents[figures > 0], lambda cell: is_percentage(str(cell))).astype(bool)
        if signed.nunique() > 1:
            raise InputError(
                f"The figures mix percentages, such as {contents[signed.idxmax()]!r}, with plain "
                f"numbers, such as {contents[signed.idxmin()]!r}. Keep one kind, with where= or "
                "recode=."
            )
        if not figures.sum() > 0:
            raise InputError(f"Every figure in {listing(self.cells['column'].unique())} is zero.")

    def _figure_error(self, entry: Any) -> InputError:
        column, content = self.cells["column"][entry], self.cells["content"][entry]
        shown = "nothing" if content is None else repr(content)
        found = f"The column {column!r} has {shown} for {self._name(entry)}"
        if isinstance(content, str) and is_number(content) and np.isnan(self.figures[entry]):
            return InputError(f"{found}. Name the decimal mark: decimal='.' or decimal=','.")
        mended = "fillna(0)" if content is None else f"replace({content!r}, '0')"
        return InputError(
            f"{found}, where a figure of zero or more belongs. Leave that row out with where= or "
            "recode=. Or write its figure in the frame; if it counts nobody, "
            f"table[{column!r}] = table[{column!r}].{mended}."
        )

    def _name(self, entry: Any) -> str:
        return cell_name(list(self.keys), tuple(self.keys.loc[entry]))


def _numbers(contents: pd.Series, decimal: str | None) -> pd.Series:
    """Under the decimal mark that fits the most cells; if both do, where they agree."""

    def under(mark: str) -> pd.Series:
        def number(cell: Any) -> float | None:
            return parse_number(str(cell), mark if isinstance(cell, str) else ".")

        return _mapped(contents, number).astype(float)

    readings = [under(mark) for mark in ([decimal] if decimal else DECIMAL_MARKS)]
    most = max(reading.count() for reading in readings)
    fitting = [reading for reading in readings if reading.count() == most]
    return fitting[0].where(fitting[0] == fitting[-1])


def _merged(entries: _Entries, recodings: dict[str, Recoding]) -> pd.Series:
    """The sum for each cell: in the order of `recode`, and otherwise in the table's."""
    levels, codes = [], []
    for name in entries.keys:
        keys = entries.keys[name]
        level_of = (
            recodings.get(name) or entries.labels[name].groupby(keys, sort=False).first().to_dict()
        )
        place_of = {level: place for place, level in enumerate(dict.fromkeys(level_of.values()))}
        levels.append(pd.Index(list(place_of), name=name, tupleize_cols=False))
        codes.append(keys.map({key: place_of[level] for key, level in level_of.items()}))
    if recodings:
        _warn_of_absent_rows(entries.keys, codes)
    sums = entries.figures.groupby(codes).sum()
    by_variable = [level[sums.index.get_level_values(k)] for k, level in enumerate(levels)]
    index = pd.MultiIndex.from_arrays(by_variable) if len(levels) > 1 else by_variable[0]
    return pd.Series(integers_if_whole(sums.to_numpy()), index)


def _warn_of_absent_rows(keys: pd.DataFrame, codes: list[pd.Series]) -> None:
    """A merged cell would not show that one of its parts is missing, as suppressed rows are."""
    members = [keys[name].groupby(code) for name, code in zip(keys, codes, strict=True)]
    expected = np.prod([each.transform("nunique").to_numpy(int) for each in members], axis=0)
    present = (~keys.duplicated()).groupby(codes).transform("sum")
    if not (is_short := present < expected).any():
        return
    first, rows = is_short.idxmax(), set(keys.itertuples(index=False, name=None))
    parts = [
        keys[name][code == code[first]].unique() for name, code in zip(keys, codes, strict=True)
    ]
    absent = next(part for part in itertools.product(*parts) if part not in rows)
    warn(
        "The table has no row for some combinations of the labels in recode, such as "
        f"{cell_name(list(keys), absent)}, so nobody was counted there. Add such rows to the "
        "table, with their figures or with 0."
    )
