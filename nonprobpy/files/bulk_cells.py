"""A column of Arrow's strings, whose type is found from a few of its cells.

With few distinct cells, those are all looked at. With many, the plain numbers of one shape, such as
-12.345, all say the same about the column's type, and so do all plain texts. The first of each kind
then stands for the rest, and Arrow converts the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.files.cells import MOST_DISTINCT, Column
from nonprobpy.files.overrides import spellings_of
from nonprobpy.files.plain_cells import CellBytes
from nonprobpy.numerics.arrays import Floats, Ints, Mask

_ROWS_PROBED, _ROWS_AT_ONCE = 2_000, 30_000
_TEXT, _ODD = -1, -2  # Kinds of cell. A number's is its shape.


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
