"""Finding a frame's rows in the file that it came from.

A frame shows every kind of missing answer alike, and a reversed scale has the same codes as before.
Only the file tells which cell was a refusal, and which column the user has recoded.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import NonprobError, holding_warnings
from nonprobpy.files.attributes import source_of
from nonprobpy.files.codebook import Codebook, StoredTable
from nonprobpy.files.decoding import decoded
from nonprobpy.files.reading import read_as_stored
from nonprobpy.numerics.arrays import Ints

_NOT_FOUND = _MISSING = -1
_NEW_VALUE = -2
_IDENTIFIERS_TRIED = 3


@dataclass(frozen=True)
class Trace:
    """One column of the frame beside the file's, row by row."""

    stored: Any
    """What the file stores for the row; meaningless where the row was not found."""
    is_found: Any
    is_same: Any
    is_changed: bool
    """Whether a cell has another value than it was read with. Blanking a cell does not count."""
    had_missing_codes: bool


@dataclass(frozen=True)
class _Pair:
    """A column in the frame and in the file, with one number for each distinct value."""

    now: Ints
    before: Ints

    @classmethod
    def of(cls, column: pd.Series, original: pd.Series) -> "_Pair":
        (now, values), (before, earlier_values) = pd.factorize(column), pd.factorize(original)
        known = pd.Index(earlier_values, dtype=object).get_indexer(pd.Index(values, dtype=object))
        return cls(np.append(np.where(known < 0, _NEW_VALUE, known), _MISSING)[now], before)

    @property
    def is_identifier(self) -> bool:
        return self.before.max() == len(self.before) - 1

    @property
    def varies(self) -> bool:
        return bool(self.before.min() < self.before.max())


def traces(frame: pd.DataFrame, codebook: Codebook) -> dict[str, Trace]:
    """A trace for each column that the file has too. None at all, if no row can be found."""
    source = _source_table(frame, codebook)
    if source is None:
        return {}
    stored, original = source
    pairs = {
        name: _Pair.of(frame[name], original[name])
        for name in frame
        if list(original.columns).count(name) == 1
    }
    candidates = list(_candidates(frame, len(original), pairs, codebook))
    scores = [_agreement(rows, pairs) for rows in candidates]
    if not any(scores):
        return {}
    rows = candidates[int(np.argmax(scores))]
    is_found, found = rows != _NOT_FOUND, {}
    for column in stored.columns:
        if (pair := pairs.get(name := str(column.name))) is not None:
            is_same = is_found & (pair.now == pair.before[rows])
            found[name] = Trace(
                stored=column.array.take(rows),
                is_found=is_found,
                is_same=is_same,
                is_changed=bool((is_found & ~is_same & (pair.now != _MISSING)).any()),
                had_missing_codes=bool(codebook.variables[name].is_missing(column).any()),
            )
    return found


def _source_table(
    frame: pd.DataFrame, codebook: Codebook
) -> tuple[StoredTable, pd.DataFrame] | None:
    """The file as stored and as read, if it is still there with the same codebook."""
    reading = source_of(frame)
    if reading is None or not reading.path.is_file():
        return None
    try:
        with holding_warnings():  # The first reading gave them.
            stored = read_as_stored(reading)
            if not isinstance(stored, StoredTable):
                return None
            original, todays_codebook = decoded(stored, reading)
    except NonprobError:
        return None
    is_same_file = len(original) and todays_codebook.as_json() == codebook.as_json()
    return (stored, original) if is_same_file else None


def _candidates(
    frame: pd.DataFrame, file_length: int, pairs: Mapping[str, _Pair], codebook: Codebook
) -> Iterator[Ints]:
    """Guesses at each row's place in the file: by the index, an identifier, or its answers."""
    if pd.api.types.is_integer_dtype(frame.index):
        index = frame.index.to_numpy(np.int64, na_value=_NOT_FOUND)
        yield np.where((index >= 0) & (index < file_length), index, _NOT_FOUND)
    # Labelled numbers may have been recoded, and would then match the wrong rows. Leave them out.
    reliable = [
        pair
        for name, pair in pairs.items()
        if codebook.variables[name].category_codes or not codebook.variables[name].value_labels
    ]
    for pair in [pair for pair in reliable if pair.is_identifier][:_IDENTIFIERS_TRIED]:
        yield np.where(pair.now >= 0, pair.now, _NOT_FOUND)
    for keys in (reliable, [pair for pair in reliable if _NEW_VALUE not in pair.now]):
        if keys:
            yield _rows_with_the_same_answers(keys)


def _rows_with_the_same_answers(keys: list[_Pair]) -> Ints:
    """Only for rows whose answers no other row shares, in the frame or in the file."""
    now, before = (
        pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)
        for columns in ([key.now for key in keys], [key.before for key in keys])
    )
    distinct = before.drop_duplicates(keep=False)
    places = np.append(distinct.index, _NOT_FOUND)[pd.Index(distinct).get_indexer(now)]
    return np.where(now.duplicated(keep=False), _NOT_FOUND, places)


def _agreement(rows: Ints, pairs: Mapping[str, _Pair]) -> int:
    """The number of cells in the columns that agree on every row found."""
    is_found = rows != _NOT_FOUND
    telling = [pair for pair in pairs.values() if pair.varies] or pairs.values()
    agreeing = [np.array_equal(pair.now[is_found], pair.before[rows[is_found]]) for pair in telling]
    return sum(agreeing) * int(is_found.sum())
