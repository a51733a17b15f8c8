"""A Dask frame. Each partition is summed where it lies, and the sums are merged in a tree."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError
from nonprobpy.lazy_frames.base import Advance, ByPart, Engine
from nonprobpy.lazy_frames.folder_contents import all_files, versioned_tables
from nonprobpy.lazy_frames.moments import Layout, merged, of_rows

_MERGED_AT_ONCE = 8


class DaskEngine(Engine):
    title = "the Dask frame"

    def __init__(self, frame: Any) -> None:
        self._frame = frame.copy()  # The user may assign to a column of theirs later.

    @property
    def _columns(self) -> list[tuple[str, bool]]:
        return [(str(name), dtype.kind in "iuf") for name, dtype in self._frame.dtypes.items()]

    @property
    def _parts(self) -> int:
        return int(self._frame.npartitions)

    def _only(self, names: list[str]) -> Any:
        """Dask then reads no other column. One is needed to count the rows."""
        labels = [label for label in self._frame.columns if str(label) in names]
        return self._frame[labels or list(self._frame.columns[:1])]

    def _check_folders(self) -> None:
        """Dask reads every file in a table's folder, even those that its log has removed."""
        for step in self._frame.expr.walk():
            given = step.path if type(step).__name__.startswith("ReadParquet") else None
            if isinstance(given, str) and "://" not in given and not Path(given).is_file():
                path = Path(given).expanduser().resolve()
                for _, fault in versioned_tables(path, all_files(path) if path.is_dir() else ()):
                    raise InputError(fault)

    def _moments(self, layout: Layout, advance: Advance) -> pd.DataFrame:
        import dask

        self._check_folders()
        sums = self._only(layout.columns).map_partitions(
            _of_partition, layout, meta=pd.DataFrame(), enforce_metadata=False
        )
        # All of Dask's optimising but its joining of small files, which fails if their categories
        # differ, or keeps the order of the first.
        steps = sums.clear_divisions().expr.simplify().lower_completely().simplify().fuse()
        level = leaves = type(sums)(steps).to_delayed(optimize_graph=False)
        while len(level) > 1:
            starts = range(0, len(level), _MERGED_AT_ONCE)
            merge = dask.delayed(merged)
            level = [merge(level[start : start + _MERGED_AT_ONCE], layout) for start in starts]
        finished = 0

        def one_more() -> None:  # Dask may have changed the number of partitions.
            nonlocal finished
            finished += 1
            now, before = (self._parts * each // len(leaves) for each in (finished, finished - 1))
            advance(now - before)

        client = getattr(dask.base.get_scheduler(), "__self__", None)
        if hasattr(client, "compute"):
            return _on_cluster(client, level[0], leaves, one_more)
        return _on_this_machine(level[0], leaves, one_more)

    def lazy_column(self, name: str, needed: list[str], by_part: ByPart) -> Any:
        import dask

        shipped = dask.delayed(by_part, traverse=False)  # Once to each worker, and not each task.
        return self._only(needed).map_partitions(_column_of, shipped, name, meta=(name, float))


def _of_partition(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    return of_rows(rows.rename(columns=str), layout)


def _column_of(rows: pd.DataFrame, by_part: ByPart, name: str) -> pd.Series:
    return pd.Series(by_part(rows), rows.index, float, name)


def _on_this_machine(total: Any, leaves: list[Any], one_more: Callable[[], None]) -> pd.DataFrame:
    from dask.callbacks import Callback

    keys = {leaf.key for leaf in leaves}

    def after_task(key: Any, *_: Any) -> None:
        if key in keys:
            one_more()

    with Callback(posttask=after_task):
        return total.compute()


def _on_cluster(
    client: Any, total: Any, leaves: list[Any], one_more: Callable[[], None]
) -> pd.DataFrame:
    """The scheduler computes again whatever a lost worker held."""
    from distributed import as_completed

    futures = client.compute([*leaves, total])
    whole, pending = futures[-1], as_completed(futures[:-1], raise_errors=False)
    del futures  # A partition's sums can then be freed once they are merged.
    try:
        for future in pending:
            if future.status == "error":
                future.result()
            one_more()
        return whole.result()
    finally:
        client.cancel([whole, *pending.futures])
