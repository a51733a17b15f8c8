"""The shapes in which people keep margins, each turned into a plain list of figures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from pandas.api import types

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.files.numerals import is_number
from nonprobpy.formulas.columns import as_factor, level_label
from nonprobpy.formulas.frames import Table
from nonprobpy.margins.headings import (
    figure_columns,
    heading,
    long_headings,
    names_figures,
    names_period,
    sample_spelling,
    telling_columns,
    with_merged_cells_filled,
)
from nonprobpy.margins.labels import is_sum_label, unknown_label_error, variable_names


class Figure(NamedTuple):
    """One number of a table. Without `levels` it is the total or mean of a named column."""

    variables: tuple[str, ...]
    levels: tuple[Any, ...]
    value: Any


@dataclass(frozen=True)
class Layouts:
    """Reads one argument's tables. The sample's column names show which labels are variables."""

    argument: str
    sample: Table
    modelled_columns: Sequence[str]

    def figures(self, given: Any) -> Iterator[Figure]:
        if isinstance(given, pd.Series):
            return self._of_series(given)
        if isinstance(given, Mapping):
            return self._of_mapping(given)
        if is_frame(given):
            return self._of_frame(self._frame(given))
        raise InputError(
            f"{self.argument} is matched by label, so give a dict such as "
            "{'sex': {'f': 510, 'm': 490}, 'age': 46000}, a Series, a frame, a file, or a list of "
            "those."
        )

    def _is_variable(self, label: Any) -> bool:
        """A column of the sample, or a call such as cut(age, 3); but not 'Population (%)'."""
        is_call = re.search(r"[\w.]\(.*\w", str(label)) is not None
        return label is not None and (str(label) in self.sample.names or is_call)

    def _sampled_levels(self, name: Any) -> set[str]:
        if name not in self.sample.names:
            return set()
        return set(as_factor(self.sample.column(name)).levels)

    def _of_mapping(self, given: Mapping[Any, Any] | pd.Series) -> Iterator[Figure]:
        for key, value in given.items():
            if isinstance(value, Mapping | pd.Series) or is_frame(value):
                yield from self._of_named_table(variable_names(key, self.sample.names), value)
            elif isinstance(key, tuple) and len(key) == 2:  # Indexed by variable and level.
                yield self._cell(variable_names(key[0], self.sample.names), key[1], value)
            else:
                yield Figure((str(key),), (), value)

    def _of_named_table(self, variables: tuple[str, ...], table: Any) -> Iterator[Figure]:
        if is_frame(table):
            table = self._frame_as_series(self._frame(table), variables)
        if isinstance(table, pd.Series):
            self._check_labelled(table, variables)
            variables = _in_order_of(list(table.index.names), variables)
        for level, value in table.items():
            if isinstance(value, Mapping | pd.Series):  # {"f": {"basic": 10, ...}, ...}
                for inner_level, figure in value.items():
                    yield self._cell(variables, (level, inner_level), figure)
            else:
                yield self._cell(variables, level, value)

    def _check_labelled(self, series: pd.Series, variables: tuple[str, ...]) -> None:
        """Row numbers would pass for the codes 0, 1 and 2. pandas may store such codes alike."""
        if not _may_be_row_numbers(series.index):
            return
        counts_rows = isinstance(series.index, pd.RangeIndex) and series.index.start == 0
        is_from_frame = series.name not in (None, "count", "proportion", *variables)
        message = (
            f"The Series for {':'.join(variables)} in {self.argument} is indexed by "
            f"{listing(series.index)}, which may be row numbers and not levels. Give a dict by "
            f"level, or if they are the levels, say so with .rename_axis({variables[0]!r})."
        )
        if counts_rows and is_from_frame:
            raise InputError(message)
        if counts_rows or is_from_frame:
            warn(message)

    def _frame(self, given: Any) -> pd.DataFrame:
        frame = Table(given, self.argument).frame
        if not frame.columns.is_unique:
            raise InputError(f"{self.argument} has two columns of one name. Rename or drop one.")
        return frame

    def _frame_as_series(self, frame: pd.DataFrame, variables: tuple[str, ...]) -> pd.Series:
        """The frame of a margin whose variables are known."""
        spelling = sample_spelling(frame, self.sample.names)
        frame = frame.rename(
            columns={old: new for old, new in spelling.items() if new in variables}
        )
        present = [name for name in variables if name in frame]
        if not present and len(variables) == 1:
            names = list(frame) if frame.shape[1] == 2 else telling_columns(frame, frame)
            is_indexed = not _may_be_row_numbers(frame.index)
            if len(names) == 2 and not (is_indexed and types.is_numeric_dtype(frame[names[0]])):
                frame, present = frame[names], names[:1]  # Levels and figures, under any headings.
        if present:
            frame = frame.set_index(present)
        elif _may_be_row_numbers(frame.index):
            raise InputError(
                f"It is unclear which column of the table for {':'.join(variables)} in "
                f"{self.argument} has the levels. Name that column as in {self.sample.name}."
            )
        if frame.index.nlevels < len(variables):
            unnamed = [name for name in variables if name not in frame.index.names]
            if len(unnamed) == 1:
                frame = frame.rename_axis(columns=unnamed[0])
            return _stacked(frame)
        return frame[self._figure_column(frame, list(frame))]

    def _cell(self, variables: tuple[str, ...], level: Any, value: Any) -> Figure:
        if not isinstance(level, tuple):
            level = tuple(str(level).split(":")) if len(variables) > 1 else (level,)
        if len(level) != len(variables):
            raise InputError(
                f"{level!r} in {self.argument} needs a level for each part of "
                f"{':'.join(variables)!r}."
            )
        return Figure(variables, level, value)

    def _of_series(self, series: pd.Series) -> Iterator[Figure]:
        """`value_counts()` and `groupby().sum()` name their variables in the index."""
        names = list(series.index.names)
        if names == [None] and self._is_variable(series.name):
            names = [series.name]
        if None in names or not self._is_by_level(series, names):
            return self._of_mapping(series)
        return self._of_named_table(tuple(map(str, names)), series)

    def _is_by_level(self, series: pd.Series, index_names: list[Any]) -> bool:
        """The alternative is a Series of R's column names, or of pairs of variable and level."""
        first_labels = [str(label) for label in series.index.get_level_values(0)]
        if all(label in self.sample.names or label == "(Intercept)" for label in first_labels):
            return set(first_labels) <= self._sampled_levels(index_names[0])
        if all(map(self._is_variable, index_names)):
            return "(Intercept)" not in first_labels
        starts = (*self.sample.names, "(Intercept)")
        return not any(label.startswith(starts) or "(" in label[1:] for label in first_labels)

    def _of_frame(self, frame: pd.DataFrame) -> Iterator[Figure]:
        if (
            frame.columns.nlevels > 1
            and len(frame.columns.unique(0)) == 1
            and frame.columns.names[0] is None
        ):
            frame = frame.droplevel(0, axis=1)  # pivot_table names its values above the levels.
        if None not in frame.index.names and None not in frame.columns.names:  # pd.crosstab
            return self._of_series(_stacked(frame))
        if None not in frame.index.names:
            if set(frame.index.names) & set(frame):
                frame = frame.drop(columns=[name for name in frame.index.names if name in frame])
            frame = frame.reset_index()
        variable, level = long_headings(frame, self.sample.names)
        if variable is not None and (level is not None or not self._is_variable(variable)):
            return self._of_long_frame(frame, variable, level)
        spelling = sample_spelling(frame, self.sample.names)
        modelled = {old: new for old, new in spelling.items() if new in self.modelled_columns}
        frame = frame.rename(columns=modelled)
        variables = [name for name in frame if self._is_variable(name)]
        if len(frame) == 1 and all(map(types.is_numeric_dtype, frame.dtypes)):
            if not variables and (across := self._variable_across(list(frame), [])) is not None:
                return self._of_named_table((across,), frame.iloc[0])
            return self._of_mapping(frame.iloc[0])
        if variables:
            return self._of_cell_frame(frame, variables)
        if frame.shape[1] == 1 and not isinstance(frame.index, pd.RangeIndex):
            return self._of_series(frame.iloc[:, 0])
        hint = suggestion(frame.columns[0], self.sample.names)
        remedy = f"Rename them: {self.sample.name} has {listing(self.sample.names)}."
        raise InputError(
            f"{self.argument} needs the columns variable, level and total, or columns named as in "
            f"{self.sample.name} and one of figures. "
            + (hint if hint.startswith("Did") else remedy)
        )

    def _of_long_frame(self, frame: pd.DataFrame, variable: Any, level: Any) -> Iterator[Figure]:
        """A row for each level, under the headings variable, level and total."""
        values = frame[self._figure_column(frame, [n for n in frame if n not in (variable, level)])]
        levels = pd.Series(None, frame.index, object) if level is None else frame[level]
        levels = levels.astype(object).where(levels.notna() & (levels.astype(str) != ""))
        names = frame[variable].astype(object).where(frame[variable].astype(str) != "")
        spelling = sample_spelling(names.dropna().unique(), self.sample.names)
        names = names.map(lambda name: spelling.get(name, name))
        starts = (*self.sample.names, "`", "~")
        known = [
            str(name).strip().startswith(starts) or "(" in str(name) for name in names.dropna()
        ]
        if known and not any(known):
            raise unknown_label_error(str(names.dropna().iloc[0]), self.sample, self.argument)
        # A printed table names a variable once: on its first row, or on a row above its levels.
        is_heading = names.notna() & levels.isna() & values.isna() & names.shift(-1).isna()
        is_heading &= levels.shift(-1).notna()
        names = names.where(levels.isna(), names.ffill())
        rows = list(zip(names[~is_heading], levels[~is_heading], values[~is_heading], strict=True))
        rows_of = names[~is_heading].value_counts()
        # One cell such as '..' makes its whole column text, so that is the one to name.
        strays = [row for row in rows if isinstance(row[2], str) and not is_number(row[2])]
        for name, label, value in strays or rows:
            if pd.isna(name) or isinstance(value, str) or pd.isna(value):
                row = name if pd.isna(label) else f"{name} = {label}"
                raise InputError(
                    f"Every row of {self.argument} needs a variable, and a number as its total. "
                    f"Check the totals, from the row {row} on."
                )
            if rows_of[name] == 1 and (pd.isna(label) or label == "NA"):  # R writes NA for none.
                yield Figure((str(name),), (), value)
            else:
                yield self._cell(variable_names(name, self.sample.names), label, value)

    def _of_cell_frame(self, frame: pd.DataFrame, variables: list[Any]) -> Iterator[Figure]:
        """A column for each variable and one of figures, or a two-way table."""
        variables = [name for name in variables if self._divides(frame[name])] or variables
        variables = self._without_figures(frame, variables)
        rest = [name for name in frame if name not in variables]
        if not rest:
            raise InputError(
                f"{self.argument} has the variables {listing(variables)}, but no column of "
                "figures. Count its rows with value_counts(), or use design=census(...)."
            )
        self._check_one_table(frame[variables[0]], frame[rest])
        if len(variables) > 1:
            frame = frame.copy()
            frame[variables] = with_merged_cells_filled(frame[variables])
        if (across := self._variable_across(rest, variables)) is not None:
            table = frame.set_index(variables).rename_axis(columns=across)
            yield from self._of_series(_stacked(table))
            return
        values = frame[self._figure_column(frame, rest)]
        blank = frame[variables].isna()
        # Margins stacked in one frame leave each other's variables blank.
        stacked = blank.any(axis=1).all()
        for row, value in zip(frame[variables].itertuples(index=False), values, strict=True):
            cell = {
                str(name): level
                for name, level in zip(variables, row, strict=True)
                if not (stacked and pd.isna(level))
            }
            if cell:
                yield Figure(tuple(cell), tuple(cell.values()), value)

    def _divides(self, column: pd.Series) -> bool:
        """Not an empty column, nor one with a single year, or with 'Total' throughout.

        Any other single level stays, since the table then covers only part of the population.
        """
        levels = [level_label(level) for level in column.dropna().unique()]
        if len(levels) != 1 or column.isna().any():
            return bool(levels)
        sampled = self._sampled_levels(column.name)
        is_total = is_sum_label(levels[0]) and levels[0] not in sampled
        return not (is_total or names_period(column.name) or sampled == set(levels))

    def _without_figures(self, frame: pd.DataFrame, variables: list[Any]) -> list[Any]:
        """The figures' column may have the name of one in the sample, such as "weight"."""

        def others(name: Any) -> list[Any]:
            return [other for other in variables if other != name]

        numeric = [
            name
            for name in variables
            if types.is_numeric_dtype(frame[name]) and others(name)
            if not with_merged_cells_filled(frame[others(name)]).duplicated().any()
        ]
        figures = [name for name in numeric if names_figures(name)]
        if not figures and not telling_columns(frame, frame.columns.drop(variables)):
            figures = [name for name in numeric if name not in self.modelled_columns]
        if len(figures) > 1:
            figures = [
                name
                for name in figures
                if not set(map(level_label, frame[name])) <= self._sampled_levels(name)
            ]
        return others(figures[0]) if len(figures) == 1 else variables

    def _check_one_table(self, levels: pd.Series, figures: pd.DataFrame) -> None:
        """The heading of a second table has a variable's name where a level belongs."""
        for level, row in zip(levels, figures.itertuples(index=False), strict=True):
            has_figure = any(pd.notna(cell) and is_number(str(cell)) for cell in row)
            if not has_figure and level in self.sample.names:
                raise InputError(
                    f"{self.argument} has a table of {level} below that of {levels.name}. Give "
                    "each a file or sheet of its own, or join them under the headings variable, "
                    "level and total."
                )

    def _variable_across(self, headings: list[Any], down: list[Any]) -> str | None:
        """The variable whose levels head the columns. A saved crosstab has lost its name."""
        labels = {level_label(label) for label in headings if not is_sum_label(label)}
        if len(labels) < 2:
            return None
        matches = [
            name
            for name in self.modelled_columns
            if name not in down
            if 2 * len(labels & self._sampled_levels(name)) > len(labels)
        ]
        if len(matches) > 1:
            raise InputError(
                f"The columns of a table in {self.argument} could be the levels of "
                f"{listing(matches)}. Give it with a row for each cell, and a column for each "
                "variable."
            )
        return matches[0] if matches else None

    def _figure_column(self, frame: pd.DataFrame, candidates: list[Any]) -> Any:
        total_column = heading(frame[candidates], ["total"])
        if total_column is not None and "level" in map(str.casefold, map(str, frame)):
            return total_column
        if len(columns := figure_columns(frame, candidates)) == 1:
            return columns[0]
        raise InputError(
            f"{self.argument} needs the columns variable, level and total, or the variables and "
            "one column of figures; it has "
            + (f"{listing(columns)}. Keep one." if columns else "none.")
        )


def is_frame(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) or hasattr(table, "to_pandas")


def _may_be_row_numbers(index: pd.Index) -> bool:
    return list(index.names) == [None] and types.is_integer_dtype(index)


def _in_order_of(index_names: list[Any], variables: tuple[str, ...]) -> tuple[str, ...]:
    """groupby(["edu", "sex"]) under the key "sex:edu" must not swap the two."""
    if len(index_names) != len(variables):
        return variables
    spelling = sample_spelling(filter(None, index_names), variables)
    named = [spelling.get(name, name) for name in index_names]
    unnamed = [name for name in variables if name not in named]
    if len(unnamed) != len([name for name in named if name not in variables]):
        return variables
    return tuple(name if name in variables else unnamed.pop(0) for name in named)


def _stacked(table: pd.DataFrame) -> pd.Series:
    """A two-way table with a row for each cell. Unlike `stack`, it keeps empty cells."""

    def levels(label: Any) -> tuple[Any, ...]:
        return label if isinstance(label, tuple) else (label,)

    cells = [(*levels(row), *levels(column)) for row in table.index for column in table.columns]
    index = pd.MultiIndex.from_tuples(cells, names=[*table.index.names, *table.columns.names])
    return pd.Series(table.to_numpy(object).ravel(), index)
