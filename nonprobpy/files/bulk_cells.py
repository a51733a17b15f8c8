"""A column of Arrow's strings, whose type is found from a few of its cells.

With few distinct cells, those are all looked at. With many, the plain numbers of one shape, such as
-12.345, all say the same about the column's type, and so do all plain texts. The first of each kind
then stands for the rest, and Arrow converts the rest. A cell whose bytes show neither is
looked at as a small file's cells are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.files.cells import MOST_DISTINCT, Column
from nonprobpy.files.overrides import spellings_of
from nonprobpy.numerics.arrays import Floats, Ints, Mask

# What a byte can be. A text has a sign that no number has; e may be an exponent's.
_DIGIT, _POINT, _COMMA, _MINUS, _EXPONENT, _SIGN_OF_TEXT, _OTHER_ASCII, _BEYOND = 1 << np.arange(8)
_BYTES = {
    _OTHER_ASCII: bytes(range(32, 127)) + b"\t\n\r",
    _SIGN_OF_TEXT: b"abcdfghijklmnopqrstuvwxyzABCDFGHIJKLMNOPQRSTUVWXYZ_:/@",
    _EXPONENT: b"e",
    _MINUS: b"-",
    _COMMA: b",",
    _POINT: b".",
    _DIGIT: b"0123456789",
}
_KIND_OF_BYTE = bytes(
    next((kind for kind, part in reversed(_BYTES.items()) if byte in part), _BEYOND)
    for byte in range(256)
)
_LONGEST_WORD = len("#value!")  # For a missing value, true or false. Infinity is seen to apart.

_NUMBER = r"^-?[0-9]{{1,30}}([{mark}][0-9]{{1,30}})?(e[+-]?[0-9]{{1,2}})?$"
# Latin, Greek, Cyrillic and Chinese letters that Unicode's normal form leaves as they are.
_LETTERS = r"\x{c0}-\x{24f}\x{391}-\x{3c9}\x{401}-\x{45f}\x{4e00}-\x{9fff}"
_TEXT_PATTERN = (
    rf"^([A-DF-HJ-Za-df-hj-z{_LETTERS}][\t-\r -~{_LETTERS}]{{6}}|[0-9]+-[0-9])"
    rf"[\t-\r -~{_LETTERS}]*[!-~{_LETTERS}]$"
)
_ROWS_PROBED, _ROWS_AT_ONCE = 2_000, 30_000
_TEXT, _ODD = -1, -2  # Kinds of cell. A number's is its shape.


@dataclass(frozen=True, eq=False)
class CellBytes:
    """One array of Arrow's strings."""

    strings: Any

    @cached_property
    def _bytes_and_edges(self) -> tuple[Any, Any]:
        _, edges, content = self.strings.buffers()
        edges = np.frombuffer(edges, np.int32)[self.strings.offset :][: len(self.strings) + 1]
        part = memoryview(content or b"")[edges[0] : edges[-1]]
        return part.tobytes() + b"\0\0", edges - edges[0]

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self._bytes_and_edges[1])

    @cached_property
    def _kinds(self) -> Any:
        """For each cell, the kinds of byte that it has."""
        content, edges = self._bytes_and_edges
        kinds = np.frombuffer(content.translate(_KIND_OF_BYTE), np.uint8)
        return np.bitwise_or.reduceat(kinds, edges)[:-1] * (self.lengths > 0)

    def _byte(self, place: int) -> Any:
        """Of each cell, counted from its end if negative. Beyond a short cell it is another's."""
        content, edges = self._bytes_and_edges
        return np.frombuffer(content, np.uint8).take(
            edges[1:] + place if place < 0 else edges[:-1] + place, mode="clip"
        )

    def _among(self, suspects: Mask, pattern: str) -> Mask:
        from pyarrow import compute

        found = np.zeros(len(suspects), dtype=bool)
        if suspects.any():
            matches = compute.match_substring_regex(compute.filter(self.strings, suspects), pattern)
            found[suspects] = matches.to_numpy(zero_copy_only=False)
        return found

    def numbers(self, mark: str) -> tuple[Mask, Floats]:
        """Which cells are numbers with this decimal mark and no grouping, and their values."""
        import pyarrow as pa
        from pyarrow import compute

        def values_of(chosen: Mask) -> Floats:
            cells = self.strings if chosen.all() else compute.filter(self.strings, chosen)
            cells = cells if mark == "." else compute.replace_substring(cells, mark, ".")
            return np.asarray(cells.cast(pa.float64()).to_numpy())

        simple = _DIGIT | _MINUS | (_POINT if mark == "." else _COMMA)
        has_digit, pattern = self._kinds & _DIGIT > 0, _NUMBER.format(mark=mark)
        is_simple = has_digit & (self._kinds & ~simple == 0) & (self.lengths < 60)
        perhaps = has_digit & ~is_simple & (self._kinds & (_SIGN_OF_TEXT | _BEYOND) == 0)
        is_number = is_simple | self._among(perhaps, pattern)
        try:
            return is_number, values_of(is_number)
        except pa.ArrowInvalid:  # Such as 1-2 or 1.2.3.
            is_number = self._among(is_number, pattern)
            return is_number, values_of(is_number)

    def shapes(self, mark: str) -> Ints:
        """Numbers of one shape fit the same decimal marks, and are codes or not alike."""
        from pyarrow import compute

        def starts(byte: Any) -> Any:
            return (byte == ord("0")) + 2 * (byte == ord(mark)) + 3 * (byte == ord("-"))

        second = np.where(self.lengths > 1, starts(self._byte(1)), 0)
        ends = (self._byte(-4) == ord(mark)) & (self.lengths > 3)
        shapes = 8 * starts(self._byte(0)) + 2 * second + ends
        shapes = 64 * (256 * shapes + self._kinds) + np.minimum(self.lengths, 63)
        if (has_exponent := self._kinds & _EXPONENT > 0).any():
            for sign in (mark, "e"):
                place = compute.find_substring(self.strings, sign).to_numpy() + 1
                shapes = 64 * shapes + has_exponent * np.minimum(place, 63)
            return np.asarray(shapes)
        return np.asarray(64**2 * shapes)

    def texts(self, among: Mask) -> Mask:
        """Which of these cells are no number and no word for anything, and need no cleaning."""
        if not among.any():
            return among
        first, last, kinds = self._byte(0), self._byte(-1), self._kinds
        has_digit = kinds & _DIGIT > 0
        is_tidy = (
            (first > 32) & (last > 32) & ~np.isin(first, list(b"'=#")) & (kinds & _BEYOND == 0)
        )
        starts_with_letter = np.isin(first | 32, list(b"abcdefghjklmnopqrstuvwxyz"))
        is_no_word = has_digit | (starts_with_letter & (self.lengths > _LONGEST_WORD))
        is_text = among & is_tidy & is_no_word & (kinds & _SIGN_OF_TEXT > 0)
        return is_text | self._among(among & ~is_text & (self.lengths > 0), _TEXT_PATTERN)


def column_of(name: str, strings: Any, lines: Ints, na_values: Sequence[str] | None) -> Column:
    import pyarrow as pa
    from pyarrow import compute

    if na_values:  # Such a cell must not stand for others of its kind.
        is_listed = compute.is_in(strings, pa.array(spellings_of(na_values), pa.string()))
        strings = compute.if_else(is_listed, "", strings)
    if len(strings.slice(0, _ROWS_PROBED).unique()) > MOST_DISTINCT:
        return _sampled(name, strings, lines) or _whole(name, strings, lines)
    cells, codes = _distinct(strings)
    if len(cells) > MOST_DISTINCT and (sampled := _sampled(name, strings, lines)):
        return sampled
    return Column(name, cells.to_pylist(), codes, lines)


def _whole(name: str, strings: Any, lines: Ints) -> Column:
    cells, codes = _distinct(strings)
    return Column(name, cells.to_pylist(), codes, lines)


def _distinct(strings: Any) -> tuple[Any, Ints]:
    """In the order of their first rows, and each row's code."""
    encoded = strings.dictionary_encode()
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    cells = encoded.chunks[-1].dictionary
    return cells, codes.astype(np.min_scalar_type(len(cells)))


@dataclass(frozen=True, eq=False)
class SampledColumn(Column):
    """Each plain row has the code of the first cell of its kind."""

    strings: Any
    is_plain: Mask
    plain_mark: str
    plain_numbers: Floats
    """Under that mark."""

    @property
    def is_varied(self) -> bool:
        return True

    def _number_by_row(self, mark: str) -> Floats:
        import pyarrow as pa
        from pyarrow import compute

        plain = self.plain_numbers
        if mark != self.plain_mark and self.has(self.plain_mark):  # That sign groups thousands.
            digits = compute.replace_substring(
                compute.filter(self.strings, self.is_plain), self.plain_mark, ""
            )
            plain = np.array(digits.cast(pa.float64()))
        if len(plain) == len(self.codes):
            return plain
        values = self.readings[mark][self.codes]
        values[self.is_plain] = plain
        return values

    def _text_by_row(self, texts: list[Any]) -> Any:
        import pyarrow as pa
        from pyarrow import compute

        strings, dtype = self.strings, pd.Series(["text"]).dtype
        if not self.is_plain.all():
            others = pa.array(texts, pa.string()).take(self.codes)
            strings = compute.if_else(self.is_plain, strings, others)
        return strings.to_numpy() if dtype == np.dtype(object) else pd.array(strings, dtype)


def _sampled(name: str, strings: Any, lines: Ints) -> SampledColumn | None:
    """None where it takes more than the kinds of the cells to tell the column's type."""
    from pyarrow import compute

    probe = CellBytes(strings.slice(0, _ROWS_PROBED).combine_chunks())
    mark = max(".,", key=lambda sign: probe.numbers(sign)[0].sum())
    parts = [_kinds_and_numbers(CellBytes(part), mark) for part in _in_parts(strings)]
    kinds, numbers = map(np.concatenate, zip(*parts, strict=True))
    is_plain = kinds != _ODD
    if not is_plain.all():
        odd_cells, odd_codes = _distinct(strings.filter(~is_plain))
        if compute.any(compute.match_substring_regex(odd_cells, "[%\uff05]")).as_py():
            return None  # Whether per cents fit depends on the largest plain number.
        kinds[~is_plain] = _ODD - odd_codes.astype(np.int64)
    codes, distinct = pd.factorize(kinds)
    first_rows = np.zeros(len(distinct), np.intp)
    first_rows[codes[::-1]] = np.arange(len(codes))[::-1]
    cells = [strings[row].as_py() for row in first_rows.tolist()]
    if mark == "," and all(len(cells[at]) <= len("12,34") for at in np.flatnonzero(distinct >= 0)):
        return None  # They may all be lists of answers, which only their values can tell.
    codes = codes.astype(np.min_scalar_type(len(distinct)))
    return SampledColumn(name, cells, codes, lines, strings, is_plain, mark, numbers)


def _in_parts(strings: Any) -> Iterator[Any]:
    """Arrays that are long enough to be worth a call, and short enough to stay in the cache."""
    for start in range(0, len(strings), _ROWS_AT_ONCE):
        yield strings.slice(start, _ROWS_AT_ONCE).combine_chunks()


def _kinds_and_numbers(cells: CellBytes, mark: str) -> tuple[Ints, Floats]:
    is_number, numbers = cells.numbers(mark)
    others = np.where(cells.texts(~is_number), _TEXT, _ODD)
    return np.where(is_number, cells.shapes(mark), others) if len(numbers) else others, numbers
