"""The tidy figures, arranged as a grid for each question."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from nonprobpy.banner.labels import one_line

OVERALL = "(all)"
"""The `by` and the `group` of the total column."""
MEAN = "mean"
"""The `answer` of a numeric question."""
REFITTED = "refitted"
"""Follows the title of a question that has weights of its own."""
THIN_BELOW = 30
"""A cell with a smaller effective base is flagged, and never marked."""

_LONGEST_LABEL, _LONGEST_TEXT = 200, 600


class Cell(NamedTuple):
    """One answer in one group."""

    estimate: float = math.nan
    error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    flag: str = ""
    """One of "higher", "lower", "thin" and ""."""


class Base(NamedTuple):
    """Those in one group who answered one question."""

    n: float = 0.0
    effective: float = 0.0
    is_thin: bool = False


class Column(NamedTuple):
    """A group. `by` is its variable's name, and `heading` that variable's text."""

    by: str
    heading: str
    label: str


class Block(NamedTuple):
    """Neighbouring columns of one variable, by their places in the banner."""

    by: str
    heading: str
    places: list[int]


@dataclass(frozen=True)
class Question:
    """One table. `cells` has a row for each answer, with an item for each column of the banner."""

    name: str
    text: str
    is_share: bool
    answers: list[str]
    cells: list[list[Cell]]
    bases: list[Base]
    p_values: dict[str, float]
    is_refitted: bool = False
    """Whether its weights were fitted again on those who answered it."""

    @property
    def short_name(self) -> str:
        return one_line(self.name, _LONGEST_LABEL)

    @property
    def title(self) -> str:
        title = f"{self.short_name}: {self.text}" if self.text else self.short_name
        return f"{title} [{REFITTED}]" if self.is_refitted else title


@dataclass(frozen=True)
class Banner:
    """Everything that is shown. Its labels are single lines, safe and of a bounded length."""

    columns: list[Column]
    questions: list[Question]
    alpha: float
    where: str
    has_errors: bool
    is_modelled: bool
    """Whether an outcome model gave the figures, and not weights alone."""

    @property
    def has_groups(self) -> bool:
        return any(column.by != OVERALL for column in self.columns)

    def blocks(self, places: Sequence[int] | None = None) -> list[Block]:
        """The columns at these places, or all, by their variables."""
        runs = groupby(
            range(len(self.columns)) if places is None else places, lambda at: self.columns[at][:2]
        )
        return [Block(by, heading, list(run)) for (by, heading), run in runs]

    def panels(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """The places of as many columns as have widths, in sets that fit side by side.

        The total leads every set, and a variable is split only if it cannot fit in one. Its parts
        then have their sets to themselves.
        """
        total, *blocks = self.blocks(range(len(widths)))
        room -= sum(widths[at] for at in total.places)
        panels: list[list[int]] = []
        spare = 0.0
        for block in blocks:
            needed = sum(widths[at] for at in block.places)
            if needed <= spare:
                panels[-1] += block.places
                spare -= needed
            else:
                panels += _even_runs(block.places, widths, room)
                spare = room - needed
        return [total.places + panel for panel in panels or [[]]]


def _even_runs(places: list[int], widths: Sequence[float], room: float) -> list[list[int]]:
    """The fewest runs that fit, of like widths, so that no column is left alone at the end."""

    def within(limit: float) -> list[list[int]]:
        runs, used = [], math.inf
        for at in places:
            if used + widths[at] > limit:
                runs.append([at])
                used = widths[at]
            else:
                runs[-1].append(at)
                used += widths[at]
        return runs

    fewest = len(within(room))
    trials = (within(room * twentieths / 20) for twentieths in range(10, 20))
    return next((runs for runs in trials if len(runs) == fewest), within(room))


def arranged(
    table: pd.DataFrame,
    tests: pd.DataFrame,
    labels: Mapping[str, str],
    alpha: float,
    where: str | None,
    refitted: Sequence[str],
    is_modelled: bool,
) -> Banner:
    """The banner of a tidy table. A cell that the table lacks is shown as an empty one."""
    groups: dict[str, dict[str, None]] = {OVERALL: {OVERALL: None}}
    for by, group in table[["by", "group"]].drop_duplicates().itertuples(index=False):
        groups.setdefault(by, {})[group] = None
    keys = [(by, group) for by, members in groups.items() for group in members]
    p_values: dict[str, dict[str, float]] = {}
    for test in tests.itertuples():
        p_values.setdefault(test.question, {})[test.by] = test.p_value
    questions = [
        _question(
            name, rows, keys, _text_of(name, labels), p_values.get(name, {}), name in refitted
        )
        for name, rows in table.groupby("question", sort=False, observed=True)
    ]
    columns = [_column(by, group, labels) for by, group in keys]
    condition = one_line(where or "", _LONGEST_TEXT)
    return Banner(
        columns, questions, alpha, condition, bool(table["SE"].notna().any()), is_modelled
    )


def _text_of(name: str, labels: Mapping[str, str]) -> str:
    text = one_line(labels.get(name) or "", _LONGEST_TEXT)
    return "" if text == name else text


def _label(text: object) -> str:
    return one_line(text, _LONGEST_LABEL) or "(blank)"


def _column(by: str, group: str, labels: Mapping[str, str]) -> Column:
    if by == OVERALL:
        return Column(by, "", "Total")
    return Column(by, _label(_text_of(by, labels) or by), _label(group))


def _question(
    name: str,
    rows: pd.DataFrame,
    keys: list[tuple[str, str]],
    text: str,
    p_values: dict[str, float],
    is_refitted: bool,
) -> Question:
    cells: dict[str, dict[tuple[str, str], Cell]] = {}
    bases = {}
    for row in rows.itertuples():
        key, is_thin = (
            (row.by, row.group),
            bool(row.is_thin and (row.n > 0 or not math.isnan(row.estimate))),
        )
        flag = "" if math.isnan(row.estimate) else "thin" if is_thin else row.mark
        cell = Cell(row.estimate, row.SE, row.lower_bound, row.upper_bound, flag)
        cells.setdefault(row.answer, {})[key] = cell
        bases[key] = Base(row.n, row.effective_n if row.n > 0 else 0.0, is_thin)
    is_share = bool(rows["is_share"].iloc[0])
    mean = "Share of 1 or True" if is_share else "Mean"
    return Question(
        name,
        text,
        is_share,
        answers=[mean] if list(cells) == [MEAN] else list(map(_label, cells)),
        cells=[[found.get(key, Cell()) for key in keys] for found in cells.values()],
        bases=[bases.get(key, Base()) for key in keys],
        p_values=p_values,
        is_refitted=is_refitted,
    )
