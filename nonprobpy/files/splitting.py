"""Cutting text into rows of cells, with an eye on quotation marks that swallow rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from nonprobpy.errors import InputError, warn
from nonprobpy.files.bulk_rows import ROWS_AT_EACH_END, BulkRows, IrregularError, Records
from nonprobpy.files.cells import Reading, Row, clean
from nonprobpy.files.resemblance import Likeness, count_answers, likenesses

_ROWS_COMPARED = 50


def iterate_rows(
    text: str, separator: str, *, strict: bool = False, skip_padding: bool = True
) -> Iterator[Row]:
    """Each row's last line number and its cells, by CSV's rules for quoting."""
    lines, latest = itertools.tee(io.StringIO(text, newline=""))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skip_padding, strict=strict)
    lines_read = 0
    for cells in reader:
        *_, line = itertools.islice(latest, reader.line_num - lines_read)
        lines_read = reader.line_num
        # As in pandas, a line of spaces is empty, but one that has "" is a row.
        yield lines_read, [] if cells == [""] and line.isspace() else cells


def with_doubled_quotes(text: str) -> str:
    """R's write.table puts a backslash before a quotation mark in a cell; CSV doubles the mark."""
    return text.replace('\\"', '""')


def split_rows(text: str, separator: str, reading: Reading) -> list[Row]:
    """The text's rows, also where its quotation marks depart from CSV's rules."""
    for spelling in _spellings(text, separator):
        try:
            rows = _well_quoted_rows(spelling, separator)
        except csv.Error:
            continue
        _warn_of_swallowed_rows(rows, _rows_over_several_lines(rows), separator, reading)
        return rows
    return _badly_quoted_rows(text, separator, reading)


def split_in_bulk(
    content: memoryview, separator: str, reading: Reading
) -> tuple[list[Row], BulkRows]:
    """The rows at both ends of a long text, and its middle. Raises `IrregularError` if it can't."""
    records = Records.of(content, separator)
    first, stop = ROWS_AT_EACH_END, len(records) - ROWS_AT_EACH_END
    if stop <= first:
        raise IrregularError
    rows = [records.row(number) for number in (*range(first), *range(stop, len(records)))]
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if width < 2:
        raise IrregularError
    middle = BulkRows.of(records, first, stop, width)
    _warn_of_swallowed_rows(rows, records.over_several_lines(), separator, reading)
    return rows, middle


def _spellings(text: str, separator: str) -> Iterator[str]:
    """The text, and then the text with harmless departures from CSV's quoting mended."""
    yield text
    if '\\"' in text:
        yield with_doubled_quotes(text)
    if separator != " ":
        yield re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|\Z)', '"', text)


def _well_quoted_rows(text: str, separator: str) -> list[Row]:
    if separator != " ":
        return list(iterate_rows(text, separator, strict=True))
    # Two spaces enclose an empty cell if all rows then have one width; else they align columns.
    rows = list(iterate_rows(text, " ", strict=True, skip_padding=False))
    header, *body = [cells for _, cells in rows if cells]
    widths = {len(cells) for cells in body}
    has_row_names = widths == {len(header) + 1} and all(cells[0] for cells in body)
    if all(header) and (widths == {len(header)} or has_row_names):
        return rows
    return list(iterate_rows(re.sub(r" +(?=[\r\n]|\Z)", "", text), " ", strict=True))


def _badly_quoted_rows(text: str, separator: str, reading: Reading) -> list[Row]:
    try:
        try:
            rows = list(iterate_rows(text, separator, strict=True))
        except csv.Error as error:
            if "expected after" not in str(error):
                raise
            rows = list(iterate_rows(text, separator))
    except csv.Error:
        raise InputError(
            f"A quotation mark in {reading.name} is never closed. Remove it, or if the separator "
            "is another, name that in sep=."
        ) from None
    for first_line, last_line, cells in _rows_over_several_lines(rows):
        inner_lines = (line for cell in cells for line in cell.splitlines()[1:])
        if any(line.count(separator) >= max(len(cells) - 1, 2) for line in inner_lines):
            raise InputError(
                f"A quotation mark on line {first_line} of {reading.name} is closed only on line "
                f"{last_line}, which would swallow the rows between. Remove it."
            )
    _warn_of_swallowed_rows(rows, _rows_over_several_lines(rows), separator, reading)
    return rows


def _warn_of_swallowed_rows(
    rows: list[Row],
    over_several_lines: Iterable[tuple[int, int, Sequence[str]]],
    separator: str,
    reading: Reading,
) -> None:
    """Two stray quotation marks make valid CSV. Unlike a comment, they enclose lines of data."""
    table = [[clean(cell) for cell in cells] for _, cells in rows[1:_ROWS_COMPARED]]
    for first_line, last_line, cells in over_several_lines:
        for inner_row in _inner_rows(cells, separator):
            found = likenesses([clean(cell) for cell in inner_row], table)
            if count_answers(found) > found.count(Likeness.TEXT_AMONG_NUMBERS):
                warn(
                    f"Lines {first_line} to {last_line} of {reading.name} were read as one row, "
                    "since quotation marks join them, but they look like several. If so, remove "
                    "the marks."
                )
                return


def _rows_over_several_lines(rows: list[Row]) -> Iterator[tuple[int, int, Sequence[str]]]:
    for (line_before, _), (last_line, cells) in itertools.pairwise(rows):
        if last_line > line_before + 1:
            yield line_before + 1, last_line, cells


def _inner_rows(cells: Sequence[str], separator: str) -> Iterator[list[str]]:
    """The later lines of each cell that have just the width of swallowed rows."""
    for place, cell in enumerate(cells):
        lines = [line.split(separator) for line in cell.splitlines()[1:]]
        yield from (line for line in lines[:-1] if len(line) == len(cells) > 1)
        # The last line stops at the closing mark, in the column of the opening one.
        yield from (line for line in lines[-1:] if len(line) == place + 1 > 1)
