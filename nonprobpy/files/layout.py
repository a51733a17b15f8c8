"""Finding the table among rows of cells: below a title, above notes, between blank rows."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, warn
from nonprobpy.files.cells import Reading, clean, is_number, typed_columns

Row: TypeAlias = tuple[int, Sequence[Any]]
"""A line's number, and its cells."""

_ROWS_SEARCHED = 200


def table_from(rows: list[Row], reading: Reading, separator: str | None) -> pd.DataFrame:
    rows = [row for row in rows if any(map(clean, row[1]))]
    if not rows:
        raise InputError(f"{reading.name} is empty.")
    at = _header_position([[clean(cell) for cell in cells] for _, cells in rows[:_ROWS_SEARCHED]])
    (line, cells), body = rows[at], rows[at + 1 :]
    header = [clean(cell) for cell in cells]
    if all(is_number(name) for name in header if name):
        raise InputError(
            f"Line {line} of {reading.name} has numbers where the column names belong."
        )
    body = _without_notes([row for row in body if row[1] != cells], header, reading)
    if not body:
        raise InputError(f"{reading.name} has column names but no rows.")
    if all(len(own) == len(header) + 1 and clean(own[-1]) for _, own in body[:_ROWS_SEARCHED]):
        header = ["", *header]  # R's write.table gives the row names no heading.
    grid = _grid(body, header, reading)
    columns = [
        (name or f"column_{place + 1}", grid[:, place])
        for place, name in enumerate(header)
        if name or any(map(clean, grid[:, place]))
    ]
    return typed_columns(columns, np.array([line for line, _ in body]), reading, separator)


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _header_position(rows: list[list[str]]) -> int:
    """The first row that is about as wide as the data, unless a better one follows it."""
    width = Counter(map(_filled, rows)).most_common(1)[0][0]
    if width == 1 and 2 * sum(_filled(row) > 1 for row in rows) > len(rows):
        width = 2
    numeric = [any(map(is_number, row)) for row in rows]
    for at, row in enumerate(rows[:-1]):
        below = rows[at + 1]
        names_below = not numeric[at + 1] and any(numeric[at + 2 : at + 3])
        outdone = _filled(below) > _filled(row) and _filled(below) >= width and names_below
        if 2 * _filled(row) > width and not outdone:
            return at
    return 0


def _without_notes(body: list[Row], header: list[str], reading: Reading) -> list[Row]:
    """Lines at the end that hold a total, or a text in their first cell alone, are no data."""
    end = len(body)
    while end and _filled(header) > 2:
        first, *others = map(clean, body[end - 1][1])
        if (any(others) or is_number(first)) and first.casefold() not in ("total", "grand total"):
            break
        end -= 1
    if 0 < end < len(body):
        warn(
            f"{reading.name} was read up to line {body[end - 1][0]}; what follows was taken for a "
            f"note ({clean(body[end][1][0])[:40]!r})."
        )
    return body[: end or None]


def _grid(body: list[Row], header: list[str], reading: Reading) -> Any:
    width = len(header)
    named = max(place for place, name in enumerate(header) if name) + 1
    grid, short = np.full((len(body), width), "", dtype=object), []
    for at, (line, cells) in enumerate(body):
        if any(map(clean, cells[width:])):
            raise InputError(
                f"Line {line} of {reading.name} has {len(cells)} cells, but there are {width} "
                "column names. A value that holds the separator needs quotation marks."
            )
        if len(cells) < named:
            short.append(line)
        grid[at, : len(cells)] = cells[:width]
    if short:
        warn(
            f"{counted(len(short), 'line')} of {reading.name} ended early, first line {short[0]}. "
            "The last columns were read as missing there; check that no value moved."
        )
    return grid
