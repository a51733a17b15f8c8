"""A folder of Parquet files, read batch by batch with Arrow.

Each file is read in its own types. Arrow would cast them all to those of the first.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.lazy_frames import folder_contents
from nonprobpy.lazy_frames.base import Advance, Engine
from nonprobpy.lazy_frames.moments import Layout, merged, of_rows

_ROWS_AT_ONCE = 500_000
_NUMBERS, _FLAGS, _TEXT = "numbers", "true and false", "text"
_PANDAS_TEXTS = {"unicode", "str", "string"}
_KINDS_OF_PARTITIONS = {int: _NUMBERS, float: _NUMBERS, bool: _FLAGS}


class ParquetFolder(Engine):
    """Subfolders such as year=2024 become columns. Files that begin with . or _ are passed over."""

    title = "the Parquet folder"

    def __init__(self, path: Path) -> None:
        path = path.resolve()
        everything = folder_contents.all_files(path)
        for _, fault in folder_contents.versioned_tables(path, everything):
            raise InputError(fault)
        paths = folder_contents.visible(path, everything)
        if unfinished := [each for each in paths if folder_contents.is_unfinished(each)]:
            warn(
                f"By their names, {listing(unfinished)} are unfinished files or backups, and were "
                "not read. If their rows belong to the data, end their names in .parquet."
            )
        paths = [each for each in paths if each not in unfinished]
        if not paths:
            raise InputError(f"The folder {path} has no files. Name one with Parquet files.")
        fragments = [_opened(each) for each in paths]
        # pandas notes which of the columns that became subfolders were text.
        noted = (fragments[0].physical_schema.pandas_metadata or {}).get("columns", [])
        texts = [
            each["name"]
            for each in noted
            if _PANDAS_TEXTS & {each["pandas_type"], each["numpy_type"]}
        ]
        files = list(map(_File, fragments, folder_contents.partitions(path, paths, texts)))
        self._files = [file for file in files if file.fragment.metadata.num_rows] or files[:1]

    @cached_property
    def _kinds(self) -> dict[str, dict[str, str]]:
        """For each column, what kinds of value it has, and the first file with each."""
        found: dict[str, dict[str, list[_File]]] = {}
        for file in self._files:
            for name, kind in file.kinds.items():
                found.setdefault(name, {}).setdefault(kind, []).append(file)
        kinds: dict[str, dict[str, str]] = {name: {} for name in found}
        for name, by_kind in found.items():
            for kind, files in by_kind.items():
                # Where a column has no values, its type was the writer's guess.
                telling = (file for file in files if len(by_kind) == 1 or file.has_values(name))
                if file_with_values := next(telling, None):
                    kinds[name][kind] = file_with_values.fragment.path
            if _NUMBERS in kinds[name]:
                kinds[name].pop(_FLAGS, None)  # They count as 1 and 0.
        return kinds

    @cached_property
    def _columns(self) -> list[tuple[str, bool]]:
        copies = Counter(self._kinds.keys())
        for file in self._files:
            copies |= Counter(file.fragment.physical_schema.names)
        return [(name, _NUMBERS in self._kinds[name]) for name in copies.elements()]

    @property
    def _parts(self) -> int:
        return len(self._files)

    def first_rows(self) -> pd.DataFrame:
        """A few, to read a census table's columns by."""
        names = [name for name in self.names if self.names.count(name) == 1]
        return next(self._files[0].batches(names, 1000), pd.DataFrame(columns=names))

    def _moments(self, layout: Layout, advance: Advance) -> pd.DataFrame:
        for name in layout.columns:
            self._check(name)
        cells = of_rows(pd.DataFrame(columns=layout.columns), layout)
        for file in self._files:
            for rows in file.batches(layout.columns, _ROWS_AT_ONCE):
                cells = merged([cells, of_rows(rows, layout)], layout)
            advance(1)
        return cells

    def _check(self, name: str) -> None:
        if len(self._kinds[name]) > 1:
            (one, first), (other, second), *_ = self._kinds[name].items()
            raise InputError(
                f"Column {name!r} holds {one} in {first}, but {other} in {second}. Write one of "
                "those files again, with the other's type."
            )
        if lacking := [file.fragment.path for file in self._files if name not in file.kinds]:
            warn(
                f"Column {name!r} is absent from {counted(len(lacking), 'file')}, first "
                f"{lacking[0]}, and is missing in those rows. If it has another name there, give "
                "it the same name in all files."
            )


@dataclass(frozen=True)
class _File:
    fragment: Any
    partition: dict[str, Any]
    """The values that its subfolders name. A column of the file itself goes before them."""

    @cached_property
    def kinds(self) -> dict[str, str]:
        kinds = {each.name: _kind_of(each.type) for each in self.fragment.physical_schema}
        for name, value in self.partition.items():
            kinds.setdefault(name, _KINDS_OF_PARTITIONS.get(type(value), _TEXT))
        return kinds

    def has_values(self, name: str) -> bool:
        return any(rows[name].notna().any() for rows in self.batches([name], _ROWS_AT_ONCE))

    def batches(self, names: list[str], size: int) -> Iterator[pd.DataFrame]:
        stored = [name for name in names if name in self.fragment.physical_schema.names]
        with _reading(self.fragment.path):
            for batch in self.fragment.to_batches(columns=stored, batch_size=size):
                read = batch.to_pandas(ignore_metadata=True)
                columns = {n: read[n] if n in stored else self.partition.get(n) for n in names}
                yield pd.DataFrame(columns, pd.RangeIndex(len(batch)), copy=False)


def _kind_of(dtype: Any) -> str:
    """Types of one kind can be stacked."""
    from pyarrow import types

    dtype = dtype.value_type if types.is_dictionary(dtype) else dtype
    if types.is_integer(dtype) or types.is_floating(dtype) or types.is_decimal(dtype):
        return _NUMBERS
    if types.is_boolean(dtype):
        return _FLAGS
    return _TEXT if str(dtype) in ("string", "large_string", "string_view") else f"{dtype} values"


def _opened(path: Path) -> Any:
    from pyarrow import dataset, fs

    with _reading(path):
        fragment = dataset.ParquetFileFormat().make_fragment(str(path), fs.LocalFileSystem())
        fragment.ensure_complete_metadata()
    return fragment


@contextmanager
def _reading(path: Any) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"Cannot read {path}, so there is no estimate. Mend or move it: {error}"
        ) from error
