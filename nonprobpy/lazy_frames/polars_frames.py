"""A polars LazyFrame. Its streaming engine does the whole pass, as one grouping."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, warn
from nonprobpy.lazy_frames import moments
from nonprobpy.lazy_frames.base import Advance, ByPart, Engine
from nonprobpy.lazy_frames.folder_contents import all_files, versioned_tables, visible
from nonprobpy.lazy_frames.moments import ORDINARY, ROWS, Layout

_TOLERANCE = 1e-8  # For a correlation.
_SCAN = re.compile(
    r"Parquet SCAN \[(.+?)(?:, \.\.\. (\d+) other sources)?\](?: \[id: \w+\])?$", re.M
)


class PolarsEngine(Engine):
    title = "the polars frame"

    def __init__(self, frame: Any) -> None:
        self._frame, self._types = frame, frame.collect_schema()

    @property
    def _columns(self) -> list[tuple[str, bool]]:
        return [(name, dtype.is_numeric()) for name, dtype in self._types.items()]

    def _moments(self, layout: Layout, advance: Advance) -> pd.DataFrame:
        self._warn_of_removed_files()
        # polars cannot be stopped at the limit. A measured number shows in the first rows.
        if any(self._types[name].is_float() for name in layout.keys):
            only_keys = Layout(layout.keys, [])
            self._grouped(self._rows(only_keys).head(2 * moments.MOST_CELLS), only_keys)
        rows = self._rows(layout)
        grouped = self._grouped(rows, layout)
        cells: pd.DataFrame = grouped.to_pandas()
        if _has_lost_digits(cells, layout):
            cells = self._about_the_means(rows, grouped, layout)
        advance(1)
        return cells.assign(**{label: cells[label] * cells[ROWS] for label in layout.pairs})

    def _warn_of_removed_files(self) -> None:
        """No error, since a table's own reader may have chosen all those files."""
        for shown, others in _SCAN.findall(self._frame.explain(optimized=False)):
            files = shown.split(", ")
            if Path(files[0]).is_file():
                for root, fault in versioned_tables(Path(files[0]).resolve().parent):
                    there = [f for f in visible(root, all_files(root)) if f.suffix == ".parquet"]
                    if len(files) + int(others or 0) >= len(there):
                        warn(f"The frame reads every Parquet file of a table's folder. {fault}")

    def _rows(self, layout: Layout) -> Any:
        """Each row's keys, and the kind and the value of each number."""
        import polars as pl

        columns = {"all": pl.lit(0)}  # So that there is a key.
        for label, name in zip(layout.key_labels, layout.keys, strict=True):
            # The order of such categories is the one in which the threads met them.
            is_unordered = self._types[name] == pl.Categorical
            columns[label] = pl.nth(self.names.index(name)).cast(
                pl.String if is_unordered else self._types[name]
            )
        for at, name in enumerate(layout.numbers):
            number = pl.nth(self.names.index(name)).cast(pl.Float64).fill_null(float("nan"))
            is_ordinary = number.is_finite() & (number != 0) & (number != 1)
            columns[f"kind {at}"] = pl.when(is_ordinary).then(ORDINARY).otherwise(number)
            columns[f"value {at}"] = pl.when(is_ordinary).then(number).otherwise(0.0)
        return self._frame.with_columns(**columns).select(list(columns))

    def _grouped(self, rows: Any, layout: Layout) -> Any:
        """polars streams variances, but not covariances: 2 Cov(x, y) = V(x + y) - V(x) - V(y)."""
        import polars as pl

        values, sums, covariances = list(map(pl.col, layout.labels("value"))), {}, {}
        figures: dict[str, Any] = {}
        for at, column in enumerate(values):
            figures |= {f"mean {at}": column.mean(), f"least {at}": column.min()}
            figures[f"greatest {at}"] = column.max()
        for label, (first, second) in layout.pairs.items():
            sums[label] = values[first] if first == second else values[first] + values[second]
            figures[label] = pl.col(label).var(ddof=0)
            if first != second:
                apart = pl.col(f"product {first} {first}") + pl.col(f"product {second} {second}")
                covariances[label] = (pl.col(label) - apart) / 2
        return _collected(rows.with_columns(**sums), figures, layout).with_columns(**covariances)

    def _about_the_means(self, rows: Any, grouped: Any, layout: Layout) -> pd.DataFrame:
        """A second reading, which multiplies each row's gaps from its cell's means."""
        import polars as pl

        keys, means = _keys(layout), layout.labels("mean")
        gaps = {mean: pl.col(f"value {at}") - pl.col(mean) for at, mean in enumerate(means)}
        products = {
            label: pl.col(means[first]) * pl.col(means[second])
            for label, (first, second) in layout.pairs.items()
        }
        centred = rows.join(grouped.lazy().select(keys + means), keys, "left", nulls_equal=True)
        figures = {label: pl.col(label).mean() for label in [*gaps, *products]}
        again = _collected(centred.with_columns(**gaps).with_columns(**products), figures, layout)
        if not again.select(*keys, ROWS).equals(grouped.select(*keys, ROWS)):
            raise InputError(
                "The polars frame gave other rows when it was read again. If it draws random "
                "numbers, give it a seed."
            )
        cells: pd.DataFrame = grouped.to_pandas()
        shifts = again.select(means).to_numpy()  # The first means were rounded too.
        cells[means] += shifts
        for label, (first, second) in layout.pairs.items():
            cells[label] = again[label].to_numpy() - shifts[:, first] * shifts[:, second]
        return cells

    def lazy_column(self, name: str, needed: list[str], by_part: ByPart) -> Any:
        import polars as pl

        def of_batch(rows: Any) -> Any:
            return pl.Series(by_part(rows.struct.unnest().to_pandas()), nan_to_null=True)

        rows = pl.struct([each for each in self.names if each in needed] or self.names[:1])
        return rows.map_batches(of_batch, pl.Float64, is_elementwise=True).alias(name)


def _keys(layout: Layout) -> list[str]:
    return ["all", *layout.key_labels, *layout.labels("kind")]


def _collected(rows: Any, figures: dict[str, Any], layout: Layout) -> Any:
    import polars as pl

    grouped = rows.group_by(_keys(layout)).agg(**{ROWS: pl.len().cast(pl.Float64)}, **figures)
    try:
        cells = grouped.head(moments.MOST_CELLS + 1).collect(engine="streaming")
    except (pl.exceptions.SchemaError, pl.exceptions.ColumnNotFoundError) as error:
        error.add_note("If Parquet files differ in their columns, give nonprob the folder's path.")
        raise
    if len(cells) > moments.MOST_CELLS:
        layout.check_size(cells.to_pandas())
    return cells.sort(_keys(layout))


def _has_lost_digits(cells: pd.DataFrame, layout: Layout) -> bool:
    """Whether rounding x + y can blur a covariance, as when x is far larger than y varies."""
    least, greatest = (cells[layout.labels(end)].to_numpy(float) for end in ("least", "greatest"))
    variances = cells[[f"product {at} {at}" for at in range(len(layout.numbers))]].to_numpy(float)
    varies = least < greatest
    spread = np.sqrt(np.maximum(variances, 0)).min(axis=1, where=varies, initial=np.inf)
    size = np.maximum(-least, greatest).max(axis=1, where=varies, initial=0)
    return bool((np.finfo(float).eps * size > _TOLERANCE * spread).any())
