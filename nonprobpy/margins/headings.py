"""What the columns of a printed table stand for, whatever their headings."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from nonprobpy.files.numerals import is_number
from nonprobpy.margins.labels import is_sum_label

VARIABLE_HEADINGS = ("variable", "var", "margin", "characteristic")
LEVEL_HEADINGS = ("level", "category")
PERIOD_HEADINGS = ("year", "time", "time_period", "period", "date")

_CODE_HEADINGS = ("code", "id")
_PERCENTAGE_WORDS = ("%", "percent", "per cent", "pct", "share", "proportion")
_FIGURES_HEADING = re.compile(
    r"n|wt|weights?|counts?|total|freq|frequency|pop|population|people|persons|observation"
    r"|(?:obs_)?value|(?:.*!!)?estimate|percent|pct|share|proportion",
    re.IGNORECASE,
)
_ERROR_HEADING = re.compile(
    r"margins?[ _.]of[ _.]error|standard[ _.]error|(?<![a-z])moe(?![a-z])", re.IGNORECASE
)
_ROUNDING_OF_A_SHARE = 0.006


def heading(frame: pd.DataFrame, names: Sequence[str]) -> Any:
    """The frame's column that has the first of these names, in any case."""
    by_name = {str(label).strip().casefold(): label for label in frame}
    return next((by_name[name] for name in names if name in by_name), None)


def long_headings(frame: pd.DataFrame, sample_columns: Sequence[str]) -> tuple[Any, Any]:
    """The columns of variables and of levels, in a table with a row for each level."""
    variable, level = (heading(frame, names) for names in (VARIABLE_HEADINGS, LEVEL_HEADINGS))
    if frame.shape[1] < 3 or any(str(name) in sample_columns for name in frame.columns[:2]):
        return variable, level
    first, second = frame.columns[:2]
    labels = frame[first].dropna().unique()
    spelling = sample_spelling(labels, sample_columns)
    named = {spelling.get(label, label) for label in labels}
    if variable is None and named and named <= set(sample_columns):
        variable = first
    if level is None and variable == first and not types.is_float_dtype(frame[second]):
        level = second if frame[first].ffill().duplicated().any() else None
    return variable, level


def sample_spelling(labels: Iterable[Any], sample_columns: Sequence[str]) -> dict[Any, str]:
    """The sample's age_group for a table's 'Age group', if neither has a rival.

    An exact name is a rival too, so it always wins.
    """
    by_letters: dict[str, tuple[list[Any], list[str]]] = {}
    for side, names in enumerate((labels, sample_columns)):
        for name in names:
            by_letters.setdefault(_letters(name), ([], []))[side].append(name)
    reserved = ("", "total", *VARIABLE_HEADINGS, *LEVEL_HEADINGS)
    return {
        in_table[0]: in_sample[0]
        for letters, (in_table, in_sample) in by_letters.items()
        if len(in_table) == len(in_sample) == 1 and letters not in reserved
    }


def _letters(name: Any) -> str:
    """Without case and punctuation; but Q1_1 is not Q11, and age<30 is not age>30."""
    return "|".join(
        "".join(sign for sign in part if sign.isalnum() or sign in "<>%")
        for part in re.split(r"(?<=\d)[\W_]+(?=\d)", str(name).casefold())
    )


def names_figures(name: Any) -> bool:
    """Whether a heading, such as 'weight' or 'Population', says that it counts people."""
    return _FIGURES_HEADING.fullmatch(str(name).strip()) is not None


def names_period(name: Any) -> bool:
    return str(name).strip().casefold() in PERIOD_HEADINGS


def telling_columns(frame: pd.DataFrame, names: Iterable[Any]) -> list[Any]:
    """Those that may hold levels or figures: not a margin of error, nor an empty or constant one.

    Figures can be all the same too, and then their heading must say what they are.
    """

    def tells(name: Any) -> bool:
        distinct = frame[name].nunique()
        may_count = types.is_numeric_dtype(frame[name]) and (
            names_figures(name) or _names_percentages(name)
        )
        return distinct > 1 or (distinct == 1 and (may_count or len(frame) == 1))

    return [name for name in names if not _ERROR_HEADING.search(str(name)) and tells(name)]


def figure_columns(frame: pd.DataFrame, names: list[Any]) -> list[Any]:
    """The columns that may hold a table's figures. It is clear if there is just one."""
    names = [
        name
        for name in names
        if not (_names_codes(name) or names_period(name) or _ERROR_HEADING.search(str(name)))
    ]
    if len(names) == 1:
        return names
    numeric = [name for name in names if _holds_figures(frame[name]) and frame[name].notna().any()]
    figures = telling_columns(frame, numeric) or list(filter(names_figures, names)) or numeric
    counts = [name for name in figures if not _names_percentages(name)]
    if len(counts) == 1 and all(_are_proportional(frame[counts[0]], frame[n]) for n in figures):
        return counts
    return figures


def _holds_figures(column: pd.Series) -> bool:
    """Also as text, as with 1,250 or a cell '..'; else another column would take their place."""
    if types.is_numeric_dtype(column):
        return True
    texts = [str(cell).strip() for cell in column.dropna() if not is_sum_label(cell)]
    are_codes = all(map(str.isdigit, texts)) or any(re.match(r"0\d", text) for text in texts)
    return not are_codes and 2 * sum(map(is_number, texts)) >= len(texts)


def _names_codes(name: Any) -> bool:
    words = str(name).casefold().replace("_", " ").split()
    return bool(words) and words[-1] in _CODE_HEADINGS


def _names_percentages(name: Any) -> bool:
    return any(word in str(name).casefold() for word in _PERCENTAGE_WORDS)


def _are_proportional(counts: pd.Series, percentages: pd.Series) -> bool:
    if not all(types.is_numeric_dtype(column) for column in (counts, percentages)):
        return False
    pair = np.column_stack([x.to_numpy(float, na_value=np.nan) for x in (counts, percentages)])
    sums = pair.sum(axis=0)
    if not (sums > 0).all():
        return False
    return bool(np.abs(np.diff(pair / sums)).max() <= _ROUNDING_OF_A_SHARE)


def with_merged_cells_filled(levels: pd.DataFrame) -> pd.DataFrame:
    """A printed table names an outer level once, above or beside its inner levels.

    A blank is filled only if that completes a table of distinct cells. Otherwise it may be a
    level of its own, such as 'not stated'.
    """
    filled = levels.copy()
    is_sum = levels.map(is_sum_label).any(axis=1)
    outer = [name for name in levels.columns[:-1] if levels[name].isna().any()]
    if not outer or levels[~is_sum].iloc[:, -1].isna().any():
        return levels
    filled[outer] = levels[outer].astype(object).apply(_filled_down)
    cells = filled[~is_sum]
    first_named = levels.loc[~is_sum, outer[0]].dropna()
    if cells.isna().any(axis=None) or cells.duplicated().any():
        return levels
    is_named_once = outer[0] != levels.columns[0] or first_named.is_unique
    return filled if is_named_once else levels


def _filled_down(column: pd.Series) -> pd.Series:
    last_named = np.maximum.accumulate(np.where(column.notna(), np.arange(len(column)), 0))
    return pd.Series(column.to_numpy()[last_named], column.index)
