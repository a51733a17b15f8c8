"""The middle of a long text file, cut into cells by Arrow's parser.

The first and the last rows are read one by one, since a title, a header or a note may be there. The
rest goes in bulk, but only if it is so regular that both ways must give the same cells: its
quotation marks are where CSV has them, and all its rows have one width. Any other file is read row
by row throughout.
"""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nonprobpy.files.cells import Row
from nonprobpy.numerics.arrays import Ints

ROWS_AT_EACH_END = 500
_BYTES_AT_ONCE = 1 << 20
_SIZES_TRIED = 1000
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'


class IrregularError(Exception):
    """The file must be read row by row."""


@dataclass(frozen=True, eq=False)
class Records:
    """Where a text's rows lie. A line break within quotation marks ends no row."""

    content: memoryview
    separator: str
    edges: Ints
    """The first byte of each row, and then the text's length."""
    lines: Ints
    """How many lines come before each edge."""

    @classmethod
    def of(cls, content: memoryview, separator: str) -> Self:
        if separator == " " or separator in '"\r\n' or not separator.isascii():
            raise IrregularError
        codes = np.frombuffer(content, np.uint8)
        edges, lines, quotes, breaks = [np.zeros(1, np.intp)], [np.zeros(1, np.intp)], 0, 0
        for start in range(0, len(codes), _BYTES_AT_ONCE):
            block = codes[start : start + _BYTES_AT_ONCE]
            marks, ends, returns = (start + np.flatnonzero(block == c) for c in b'"\n\r')
            _check_signs(codes, marks, quotes, returns, ord(separator))
            is_outside = (quotes + np.searchsorted(marks, ends)) % 2 == 0
            edges.append(ends[is_outside] + 1)
            lines.append(breaks + np.flatnonzero(is_outside) + 1)
            quotes, breaks = quotes + len(marks), breaks + len(ends)
        if codes[-1] != _NEWLINE:
            edges.append(np.array([len(codes)]))
            lines.append(np.array([breaks + 1]))
        records = cls(content, separator, np.concatenate(edges), np.concatenate(lines))
        if quotes % 2 or np.diff(records.edges).max() > csv.field_size_limit():
            raise IrregularError
        return records

    def __len__(self) -> int:
        return len(self.edges) - 1

    def row(self, number: int) -> Row:
        text = str(self.content[self.edges[number] : self.edges[number + 1]], "utf-8")
        cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        return int(self.lines[number + 1]), [] if cells == [""] and text.isspace() else cells

    def over_several_lines(self) -> Iterator[tuple[int, int, Sequence[str]]]:
        """Each such row after the first, with its first and its last line."""
        for number in (1 + np.flatnonzero(np.diff(self.lines[1:]) > 1)).tolist():
            yield int(self.lines[number]) + 1, *self.row(number)


def _check_signs(codes: Any, marks: Ints, earlier: int, returns: Ints, separator: int) -> None:
    """A quotation mark must open or close a cell, or be doubled; and \\r must come before \\n."""
    last = len(codes) - 1
    opening, closing = marks[earlier % 2 :: 2], marks[1 - earlier % 2 :: 2]
    neighbours = codes[opening[opening > 0] - 1], codes[closing[closing < last] + 1]
    is_boundary = np.isin(np.arange(256), [separator, _QUOTE, _NEWLINE, _RETURN])
    if not all(is_boundary[each].all() for each in neighbours):
        raise IrregularError
    if (codes[np.minimum(returns + 1, last)] != _NEWLINE).any():
        raise IrregularError


def _block_size(records: Records, first: int, stop: int) -> int:
    """One at which no block ends inside a quoted \\r\\n, since Arrow would drop the \\n."""
    codes = np.frombuffer(records.content, np.uint8)
    for size in range(_BYTES_AT_ONCE, _BYTES_AT_ONCE + _SIZES_TRIED):
        starts = np.arange(records.edges[first] + size, records.edges[stop], size)
        row_starts = starts[codes[starts - 1] == _RETURN] + 1
        if (records.edges[np.searchsorted(records.edges, row_starts)] == row_starts).all():
            return size
    raise IrregularError


@dataclass(frozen=True, eq=False)
class BulkRows:
    """Consecutive rows, as a column of Arrow's strings for each place."""

    records: Records
    numbers: Ints
    """Those of the rows among the records."""
    columns: list[Any]

    @classmethod
    def of(cls, records: Records, first: int, stop: int, width: int) -> Self:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        names = [str(place) for place in range(width)]
        text = pa.py_buffer(records.content[records.edges[first] : records.edges[stop]])
        has_breaks = records.lines[stop] - records.lines[first] > stop - first
        block_size = _block_size(records, first, stop) if has_breaks else _BYTES_AT_ONCE
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(text),
                arrow_csv.ReadOptions(column_names=names, block_size=block_size),
                arrow_csv.ParseOptions(
                    delimiter=records.separator,
                    newlines_in_values=bool(has_breaks),
                    ignore_empty_lines=False,
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            raise IrregularError from None
        # Arrow drops a byte order mark that starts its text, and here that would be in a cell.
        if len(table) != stop - first or text[:3].to_pybytes() == b"\xef\xbb\xbf":
            raise IrregularError
        return cls(records, np.arange(first, stop), table.columns)

    @property
    def lines(self) -> Ints:
        return self.records.lines[self.numbers + 1]

    def perhaps_blank(self) -> Ints:
        """The positions of the rows without a letter or a digit."""
        from pyarrow import compute

        return self._where_each_column(
            lambda _, cells: compute.invert(compute.match_substring_regex(cells, "[0-9A-Za-z]"))
        )

    def perhaps_like(self, row: Sequence[str]) -> Ints:
        """The positions of the rows whose cells end as these do."""
        from pyarrow import compute

        if len(row) != len(self.columns):
            return np.zeros(0, np.intp)
        return self._where_each_column(lambda place, cells: compute.ends_with(cells, row[place]))

    def _where_each_column(self, holds: Any) -> Ints:
        positions = np.flatnonzero(holds(0, self.columns[0]).to_numpy())
        for place, column in enumerate(self.columns[1:], start=1):
            if len(positions):
                positions = positions[holds(place, column.take(positions)).to_numpy()]
        return positions

    def cells(self, position: int) -> Sequence[str]:
        return self.records.row(int(self.numbers[position]))[1]

    def without(self, positions: Sequence[int]) -> Self:
        if not positions:
            return self
        is_kept = np.ones(len(self.numbers), dtype=bool)
        is_kept[positions] = False
        for place, column in enumerate(self.columns):  # In place, so as to hold one copy.
            self.columns[place] = column.filter(is_kept)
        return replace(self, numbers=self.numbers[is_kept])

    def pop(self, place: int, above: Sequence[str], below: Sequence[str]) -> Any:
        """A column between these cells. It is forgotten here, to make room for its values."""
        import pyarrow as pa

        column, self.columns[place] = self.columns[place], None
        ends = [pa.array(cells, pa.string()) for cells in (above, below)]
        return pa.chunked_array([ends[0], *column.chunks, ends[1]])
