"""Finding the table among rows of cells: below a title, above notes, between blank rows."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, warn
from nonprobpy.files.attributes import keep_questions
from nonprobpy.files.bulk_cells import column_of
from nonprobpy.files.bulk_rows import BulkRows, IrregularError
from nonprobpy.files.cells import Column, Reading, Row, clean, filled
from nonprobpy.files.columns import column_of_cells, typed_columns
from nonprobpy.files.numerals import is_number
from nonprobpy.files.questions import Header, exported_header, with_question_rows
from nonprobpy.files.resemblance import NO_ANSWER, Likeness, count_answers, likenesses
from nonprobpy.numerics.arrays import Ints

_ROWS_SEARCHED = 200
_MOST_THREADS = 4
_TOTALS = ("total", "grand total")
_TABLE_FOOT = re.compile(r"(?:grand )?total$|(?:source|note)s?\b", re.IGNORECASE)
_FOOTNOTES = re.compile(r"(?:footnotes?|symbol legend) ?:?", re.IGNORECASE)
_ANSWERS = (Likeness.NUMBER, Likeness.REPEATED_TEXT, Likeness.ONLY_TEXT)


def given_header(rows: list[Row], numbers: Sequence[int], reading: Reading) -> Header:
    """The header in the rows that the user named. `numbers` has each row's, as `header` counts."""
    if not reading.header:
        width = max(len(cells) for _, cells in rows)
        return Header(0, 0, [f"column_{place + 1}" for place in range(width)])
    places = [place for place, number in enumerate(numbers) if number in reading.header]
    if not places or reading.header[-1] > numbers[-1]:
        raise InputError(
            f"{reading.name} has nothing in row {reading.header[-1]}, which header= names. Its "
            f"first row with any text is header={numbers[0]}."
        )
    headings = _headings([[clean(cell) for cell in rows[place][1]] for place in places])
    uses = Counter(parts[0] for parts in headings)
    names, labels = [], []
    for parts in headings:
        stands_alone = parts[0] and uses[parts[0]] == 1
        names.append(parts[0] if stands_alone else " - ".join(filter(None, parts)))
        labels.append("".join(parts[1:2]) if stands_alone else "")
    return Header(places[0], places[-1] + 1, names, labels)


def _headings(rows: list[list[str]]) -> list[list[str]]:
    """Each column's headings, from the top. A merged cell's text is only in its first column."""
    columns: list[list[str]] = []
    for cells in zip_longest(*rows, fillvalue=""):
        first = next((depth for depth, cell in enumerate(cells) if cell), 0)
        columns.append([*columns[-1][:first], *cells[first:]] if columns else list(cells))
    return columns


def find_header(
    rows: list[list[str]], lines: Sequence[int], numbers: Sequence[int], reading: Reading
) -> Header:
    """The header among the first rows of a file, which came from these lines."""
    row_index = _first_wide_row(rows)
    if header := exported_header(rows, row_index):
        return header
    if row_index > 0 and _is_respondent(rows, row_index):
        if _could_be_names(rows, row_index - 1):
            row_index -= 1
        else:
            warn(
                f"Line {lines[row_index]} of {reading.name} was taken for the column names, but "
                f"looks like data. If they are the names, set header={numbers[row_index]}; if the "
                f"line above has them, header={numbers[row_index - 1]}."
            )
    if all(is_number(name) for name in rows[row_index] if name):
        raise InputError(
            f"Line {lines[row_index]} of {reading.name} has numbers where the column names belong. "
            f"If they are the names, set header={numbers[row_index]}; if it has none, header=None."
        )
    return with_question_rows(rows, row_index, lines, numbers, reading)


def _first_wide_row(rows: list[list[str]]) -> int:
    """The first row that is about as wide as the data, unless a better one follows it."""
    width = Counter(map(filled, rows)).most_common(1)[0][0]
    if width == 1 and 2 * len([row for row in rows if filled(row) > 1]) > len(rows):
        width = 2
    numeric = [any(map(is_number, row)) for row in rows]
    for row_index, row in enumerate(rows[:-1]):
        below = rows[row_index + 1]
        names_below = not numeric[row_index + 1] and any(numeric[row_index + 2 : row_index + 3])
        outdone = filled(below) > filled(row) and filled(below) >= width and names_below
        if 2 * filled(row) > width and not outdone:
            return row_index
    return 0


def _is_respondent(rows: list[list[str]], row_index: int) -> bool:
    """Whether a row looks more like a respondent's answers than like column names."""
    found = likenesses(rows[row_index], rows[row_index + 1 :])
    answers = count_answers(found) + found.count(Likeness.ONLY_TEXT)
    headings = found.count(Likeness.TEXT_AMONG_NUMBERS)
    if answers or headings:
        return answers > headings and not _heads_cross_table(rows[row_index], answers)
    above = rows[row_index - 1]
    # The cells say nothing, but a title would start in the first column.
    all_text = not any(map(is_number, rows[row_index]))
    return all_text and Likeness.NEW_TEXT not in found and not above[0] and filled(above) > 1


def _heads_cross_table(row: list[str], answers: int) -> bool:
    """Whether all that looks like answers is the codes 1, 2, 3 and so on, after a name."""
    codes = [str(code) for code in range(1, answers + 1)]
    return answers > 2 and [cell for cell in row if cell][1:] == codes


def _could_be_names(rows: list[list[str]], row_index: int) -> bool:
    """Whether a row with gaps could name the columns, and is no title."""
    row, below = rows[row_index], rows[row_index + 1]
    names = [name for name in row if name]
    if len(row) < len(below) - 1 or names[0].endswith(":") or all(map(is_number, names)):
        return False
    if len(names) > 1 or len(row) < len(below):
        return True
    starts_like_title = not any(below[: row.index(names[0])])
    return not starts_like_title or Likeness.REPEATED_TEXT in likenesses(
        below, rows[row_index + 2 :]
    )


def table_from(
    rows: list[Row], reading: Reading, separator: str | None, middle: BulkRows | None = None
) -> pd.DataFrame:
    """The typed frame in a file's rows. `separator` is None for a workbook.

    Of a long text, `rows` may have only both ends, and `middle` the rest.
    """
    if (
        middle is not None
        and max(*reading.header or (), reading.skipfooter or 0, 0) > _ROWS_SEARCHED
    ):
        raise IrregularError
    all_rows = rows[: max(len(rows) - (reading.skipfooter or 0), 0)]
    counted_rows = [row for row in all_rows if row[1]]  # As `header` counts them.
    numbers = [number for number, row in enumerate(counted_rows) if any(map(clean, row[1]))]
    rows = [counted_rows[number] for number in numbers]
    if not rows:
        raise InputError(f"{reading.name} is empty.{_fewer_skipped(reading)}")
    if reading.header is None:
        first_rows = rows[: min(_ROWS_SEARCHED, _start_of_footnotes(rows))]
        texts = [[clean(cell) for cell in cells] for _, cells in first_rows]
        header = find_header(texts, [line for line, _ in first_rows], numbers, reading)
        headings = [cells for _, cells in rows[header.start : header.stop]]
    else:
        header, headings = given_header(rows, numbers, reading), []
    names, labels = header.names, header.labels
    body = [row for row in rows[header.stop :] if row[1] not in headings]
    units = (
        [cells[1] for _, cells in body if _gives_unit(cells)] if reading.is_population_table else []
    )
    if reading.skipfooter is None:
        body = _without_notes(body, names, all_rows, reading)
    if not body:
        raise InputError(
            f"{reading.name} has column names but no rows."
            + (_fewer_skipped(reading) or " If the names are its only row, set header=None.")
        )
    if _has_row_names(body, len(names), reading):
        names, labels = ["", *names], ["", *labels]
    grid = _grid(body, names, reading)
    lines = np.array([line for line, _ in body])
    if middle is None:
        columns = [
            column_of_cells(name, cells, lines) for name, cells in zip(names, grid.T, strict=True)
        ]
    else:
        columns = _with_middle(names, grid, lines, middle, headings, reading)
    kept = {
        place: column.name or f"column_{place + 1}"
        for place, column in enumerate(columns)
        if column.name or any(map(clean, column.cells))
    }
    columns = [replace(columns[place], name=name) for place, name in kept.items()]
    frame = typed_columns(columns, reading, separator)
    questions = {
        kept[place]: label for place, label in enumerate(labels) if label and place in kept
    }
    keep_questions(frame, questions)
    if reading.is_population_table:
        above = [clean(cell) for _, cells in rows[: header.start] for cell in cells]
        frame.attrs["titles"] = list(filter(None, above + units))
    return frame


def _fewer_skipped(reading: Reading) -> str:
    return " Lower skipfooter=, which left out the rest." if reading.skipfooter else ""


def _with_middle(
    names: list[str],
    grid: Any,
    lines: Ints,
    middle: BulkRows,
    headings: list[Sequence[Any]],
    reading: Reading,
) -> list[Column]:
    """The columns of a long text. `grid` has the rows above and below the `middle`."""
    above = int(np.searchsorted(lines, middle.lines[0]))
    # All that was judged by the first or the last rows must have stopped short of the middle.
    if len(middle.columns) != len(names) or not _ROWS_SEARCHED <= above < len(lines):
        raise IrregularError
    suspects = np.concatenate([middle.perhaps_blank(), *map(middle.perhaps_like, headings)])
    no_data = [
        position
        for position in suspects.tolist()
        if (cells := middle.cells(position)) in headings or not any(map(clean, cells))
    ]
    middle = middle.without(no_data)
    lines = np.concatenate([lines[:above], middle.lines, lines[above:]])

    def column_at(place: int) -> Column:
        strings = middle.pop(place, grid[:above, place], grid[above:, place])
        name = names[place] or f"column_{place + 1}"
        na_values = None if reading.keeps_na_values else reading.na_values_of(name)
        return column_of(names[place], strings, lines, na_values)

    # Arrow and NumPy let other threads run while they work.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        return list(threads.map(column_at, range(len(names))))


def _has_row_names(body: list[Row], width: int, reading: Reading) -> bool:
    """Whether the rows start with a cell that has no heading, as R's write.table writes them."""
    rows = [cells for _, cells in body[:_ROWS_SEARCHED]]
    if any(len(cells) != width + 1 for cells in rows):
        return False
    first_cells = [clean(cells[0]) for cells in rows]
    last_cells = [clean(cells[-1]) for cells in rows]
    distinct = len(set(first_cells)) == len(rows)
    if not all(last_cells):
        # Either a separator ends each line, or missing values were written as nothing.
        return distinct and 2 * filled(last_cells) > len(rows)
    if not distinct:
        warn(
            f"The rows of {reading.name} have one cell more than its header, so the first column "
            "was taken to lack a name. If instead a value holds the separator, put it in "
            "quotation marks, or name another separator in sep=."
        )
    return True


def _without_notes(
    body: list[Row], header: list[str], all_rows: list[Row], reading: Reading
) -> list[Row]:
    """The body without the totals, notes and footnotes at its end."""

    def rows_from(place: int) -> int:
        return len([line for line, _ in all_rows if line >= body[place][0]])

    footnotes = _start_of_footnotes(body)
    end = _end_of_data(body[:footnotes], header, reading)
    if not end:
        return body
    notes = [clean(cells[0]) for _, cells in body[end:footnotes]]
    is_expected = reading.is_population_table and all(map(_TABLE_FOOT.match, notes))
    if end < len(body) and not is_expected:
        warn(
            f"{reading.name} was read up to line {body[end - 1][0]}, without "
            f"{counted(len(body) - end, 'last row')}, taken for notes "
            f"({clean(body[end][1][0])[:40]!r}). If that is right, delete the notes. Or set "
            f"skipfooter={rows_from(end)}; skipfooter=0 keeps every row."
        )
    if footnotes == len(body):
        return body[:end]
    # A table with footnotes is a published one, which may give its units in rows of their own.
    return [row for row in body[:end] if not _gives_unit(row[1])]


def _gives_unit(row: Sequence[Any]) -> bool:
    cells = [clean(cell) for cell in row]
    return filled(cells) == filled(cells[1:2]) == 1 and cells[1].replace(" ", "").isalpha()


def _start_of_footnotes(body: list[Row]) -> int:
    """Their heading stands alone below a gap. They may have any number of cells."""
    for place in range(max(len(body) - _ROWS_SEARCHED, 1), len(body)):
        line, (first, *rest) = body[place]
        is_heading = _FOOTNOTES.fullmatch(clean(first)) and not any(map(clean, rest))
        if is_heading and line > body[place - 1][0] + 1:
            return place
    return len(body)


def _end_of_data(body: list[Row], header: list[str], reading: Reading) -> int:
    """Last rows with a first cell alone are notes, or respondents who stopped after one answer."""
    end = len(body)
    has_row_headings = not header[0] and filled(header) == 2
    is_wide = filled(header) > 2 or has_row_headings
    while end and (is_wide or reading.is_population_table):
        first, *rest = map(clean, body[end - 1][1])
        is_total = is_wide and first.casefold() in _TOTALS
        if (any(rest) or is_number(first)) and not is_total:
            break
        end -= 1
    if reading.is_population_table or not end:
        return end
    above = [[clean(cells[0])] for _, cells in body[:end][:_ROWS_SEARCHED]]
    most_words = max(len(cell.split()) for [cell] in above)
    first_note = None
    for place in range(end, len(body)):
        line, cells = body[place]
        text = clean(cells[0])
        # The extra cell keeps equal rows in the comparison.
        likeness = likenesses([text, ""], above)[0]
        if text.casefold() not in _TOTALS and (likeness in _ANSWERS or NO_ANSWER.fullmatch(text)):
            first_note = None
        elif first_note is None and (
            _TABLE_FOOT.match(text)
            or likeness is Likeness.TEXT_AMONG_NUMBERS
            or (likeness is Likeness.NEW_TEXT and len(cells) < len(header))
            or len(text.split()) > most_words + 1
            or line > body[place - 1][0] + 1 + text.count("\n")
        ):
            first_note = place
    return first_note or len(body)


def _grid(body: list[Row], header: list[str], reading: Reading) -> Any:
    """The body's cells as an array as wide as the header."""
    width = len(header)
    named = max(place for place, name in enumerate(header) if name) + 1
    grid, short = np.full((len(body), width), "", dtype=object), []
    for row_index, (line, cells) in enumerate(body):
        if any(map(clean, cells[width:])):
            raise InputError(
                f"Line {line} of {reading.name} has {len(cells)} cells, but there are {width} "
                "column names. A value that holds the separator needs quotation marks. Or else "
                "name the separator in sep= or the row of names in header=. Notes at the end can "
                "be deleted, or left out with skipfooter=."
            )
        if len(cells) < named:
            short.append(line)
        grid[row_index, : len(cells)] = cells[:width]
    if short:
        warn(
            f"{counted(len(short), 'line')} of {reading.name} ended early, first line {short[0]}. "
            "The last columns were read as missing there; check that no value moved. If the "
            "separator is another, name it in sep=. Notes at the end can be left out with "
            "skipfooter=."
        )
    return grid
