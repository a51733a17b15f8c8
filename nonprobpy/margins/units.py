"""Figures that look like counts of people, but are thousands or percentages within groups."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, warn
from nonprobpy.margins.scale import whole_of
from nonprobpy.numerics.arrays import Floats, are_whole

_MULTIPLE = re.compile(
    r"(?<![a-z])(?:thousands?|millions?|ths)(?![a-z])|['\u2019(]000s?\b|\b000s\b"
    r"|(?:\bin|\bx|\u00d7) ?1[,. ]?000\b",
    re.IGNORECASE,
)
_LARGEST_PERCENTAGE = 102
# A register has many columns and rows, so the search for its groups is limited.
_MOST_GROUPINGS, _MOST_ROWS_GROUPED = 300, 5_000_000


def naming_multiple(texts: Iterable[Any]) -> str | None:
    """The first text that speaks of thousands or millions."""
    return next((str(text) for text in texts if _MULTIPLE.search(str(text))), None)


def unit_texts(table: pd.DataFrame) -> list[Any]:
    """Where a table may state its unit, apart from headings: its titles, and constant columns."""
    texts = table.select_dtypes(exclude="number").astype(str)
    constant = [column.iloc[0] for _, column in texts.items() if column.nunique() == 1]
    return [*table.attrs.get("titles", ()), *constant]


def warn_of_thousands(given: Any, argument: str) -> None:
    """If a table's title or the heading of its figures says that they are not single units."""
    if isinstance(given, list | tuple | dict):
        for table in given.values() if isinstance(given, dict) else given:
            warn_of_thousands(table, argument)
        return
    texts = []
    if isinstance(given, pd.DataFrame):
        texts = [*unit_texts(given), *given.select_dtypes("number")]
    elif isinstance(given, pd.Series):
        texts = [given.name]
    if text := naming_multiple(texts):
        warn(
            f"A table in {argument} is headed {text[:80]!r}, but its figures were taken for single "
            "units. If they are thousands or millions, totals and standard errors are too small: "
            "multiply them and change the heading, or give percentages."
        )


def check_not_within_groups(
    cells: pd.DataFrame,
    figures: Floats,
    table: str,
    if_counts: str = " If these are counts, give pop_size.",
) -> None:
    """Row percentages would pass for the counts of a population whose rows are equally large."""
    cells, figures = cells[figures > 0], figures[figures > 0]
    if not 0 < figures.max(initial=0) <= _LARGEST_PERCENTAGE:
        return
    codes = [  # As text, since a cell may hold a list.
        pd.factorize(column.astype(str) if column.dtype == object else column)[0]
        for _, column in cells.items()
    ]
    groupings = itertools.chain.from_iterable(
        itertools.combinations(range(len(codes)), count) for count in range(1, len(codes) + 1)
    )
    most = max(len(codes), min(_MOST_GROUPINGS, _MOST_ROWS_GROUPED // len(cells)))
    for places in itertools.islice(groupings, most):
        sums = pd.Series(figures).groupby([codes[place] for place in places]).sum().to_numpy()
        whole = whole_of(float(np.median(sums)))
        # A group of one cell has nothing to share out.
        if whole is None or not 2 <= len(sums) <= 0.75 * len(figures):
            continue
        agreeing = np.mean([whole_of(total) == whole for total in sums.tolist()])
        if agreeing < 0.75:
            continue
        groups = ":".join(str(cells.columns[place]) for place in places)
        message = (
            f"{table} sums to {whole:g} within {'each level' if agreeing == 1 else 'most levels'} "
            f"of {groups}, so it seems not to say how large those levels are. Give counts, or "
            f"percentages of the whole table.{if_counts}"
        )
        # Whole numbers could be counts, and a hundred shares of 1 could be percentages.
        if agreeing == 1 and not are_whole(figures) and whole_of(figures.sum()) is None:
            raise InputError(message)
        warn(message)
        return
