"""What a pass keeps of each cell, as a table with a row for each.

A cell has one value of every key, and one kind of value of every number. Zero, one, missing and
infinite are each a kind of their own, so that shares stay shares and the checks for bad input see
what they would see in the rows. For all other values the table has the mean, the extremes, and the
sums of products S about the means. Parts g of a cell are merged as by Chan, Golub and LeVeque:

    n = sum n_g,    mean = sum n_g mean_g / n,    S = sum S_g + n_g (mean_g - mean)(mean_g - mean)'

That loses no digits when a mean is far larger than the spread.

For k numbers, a cell's n rows are then replaced by r = min(k + 1, n) made-up rows. Those have the
shares p of the cell, and the values

    mean + L z,     where L L' = S / n

and the z are Helmert's contrasts: r - 1 columns with sum p z = 0 and sum p z z' = I. The rank of S
is below r, so L needs no more columns than that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing
from nonprobpy.formulas.columns import Numeric, read_column
from nonprobpy.numerics.arrays import Floats, crossed, group_sums, representatives

MOST_CELLS = 1_000_000
ORDINARY = 2.0
"""The kind of every other value. A special value is its own kind."""
ROWS = "rows"


@dataclass(frozen=True)
class Layout:
    """The user's columns. The table of moments calls them by their place, so no name can clash."""

    keys: list[str]
    numbers: list[str]

    @property
    def columns(self) -> list[str]:
        return self.keys + self.numbers

    @property
    def key_labels(self) -> list[str]:
        return [f"key {at}" for at in range(len(self.keys))]

    def labels(self, figure: str) -> list[str]:
        """Those of "kind", "mean", "least" or "greatest", for each number."""
        return [f"{figure} {at}" for at in range(len(self.numbers))]

    @property
    def pairs(self) -> dict[str, tuple[int, int]]:
        """The entries of S, by label."""
        pairs = combinations_with_replacement(range(len(self.numbers)), 2)
        return {f"product {first} {second}": (first, second) for first, second in pairs}

    def check_size(self, cells: pd.DataFrame) -> None:
        if len(cells) <= MOST_CELLS:
            return
        counts = dict(zip(self.keys, cells[self.key_labels].nunique(), strict=True))
        widest = max(counts, key=counts.__getitem__, default=None)
        raise InputError(
            f"The columns {listing(self.columns)} split the rows into over {MOST_CELLS:,} cells, "
            "which is too many to collect. "
            + (f"{widest!r} alone has {counts[widest]:,} values or more. " if widest else "")
            + "Round or band such a column on the engine, and compute any function of a target "
            "there too; or name fewer columns at a time."
        )


def of_rows(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The moments of one part of the data."""
    cells: dict[str, Any] = {
        label: rows[name].array for label, name in zip(layout.key_labels, layout.keys, strict=True)
    }
    for at, name in enumerate(layout.numbers):
        values = _numbers(rows[name])
        is_ordinary = np.isfinite(values) & (values != 0) & (values != 1)
        cells[f"kind {at}"] = np.where(is_ordinary, ORDINARY, values + 0.0)
        cells[f"mean {at}"] = np.where(is_ordinary, values, 0.0)
    return _merged(pd.DataFrame(cells | {ROWS: np.ones(len(rows))}, copy=False), layout)


def _numbers(column: pd.Series) -> Floats:
    """A part of a Dask frame need not have the type that the frame declares."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    read = read_column(column.astype(object), "a part of the data")
    if isinstance(read, Numeric):
        return read.values
    raise InputError(
        f"Column {column.name!r} holds numbers in one part of the data, but text such as "
        f"{listing(read.levels[:3])} in another. Give it one type, with .astype(float)."
    )


def merged(parts: Sequence[pd.DataFrame], layout: Layout) -> pd.DataFrame:
    parts = [part for part in parts if len(part)] or parts[:1]
    cells = pd.concat([part.drop(columns=layout.key_labels) for part in parts], ignore_index=True)
    keys = {label: _stacked([part[label] for part in parts]) for label in layout.key_labels}
    return _merged(cells.assign(**keys), layout)


def _stacked(pieces: list[pd.Series]) -> pd.Series:
    """One key of several parts. A part in which it has no values has no say in its type."""
    ends = np.cumsum([len(piece) for piece in pieces])
    placed = [p.set_axis(range(end - len(p), end)) for p, end in zip(pieces, ends, strict=True)]
    telling = [piece for piece in placed if piece.notna().any()] or placed[:1]
    column = pd.concat(telling).reindex(range(ends[-1]))
    # Categories that differ have no common order, and pandas makes them plain values. That suits
    # text, but numeric codes would turn from a factor into a slope.
    were_categories = all(piece.dtype == "category" for piece in telling)
    if were_categories and pd.api.types.infer_dtype(column) != "string":
        return column.astype("category")
    return column


def _merged(parts: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A single row needs no extremes and no products."""
    grouping = [*layout.key_labels, *layout.labels("kind")]
    codes = [_codes(parts[label]) + 1 for label in grouping]
    cell, size = crossed([np.zeros(len(parts), dtype=np.intp), *codes])
    first_parts = representatives(cell, size)
    cells = parts[grouping].take(first_parts).reset_index(drop=True)
    layout.check_size(cells)

    counts = parts[ROWS].to_numpy()
    figures: dict[str, Floats] = {ROWS: group_sums(cell, counts, size)}
    gaps = []
    for at, label in enumerate(layout.labels("mean")):
        means = parts[label].to_numpy()
        origin = means[first_parts]  # Sums about zero would lose the digits of a small spread.
        offsets = means - origin[cell]
        shift = group_sums(cell, counts * offsets, size) / figures[ROWS]
        figures[label] = origin + shift
        gaps.append(offsets - shift[cell])
        for name, pick, start in (("least", np.minimum, np.inf), ("greatest", np.maximum, -np.inf)):
            figures[f"{name} {at}"] = extremes = np.full(size, start)
            pick.at(extremes, cell, np.asarray(parts.get(f"{name} {at}", means)))
    for label, (first, second) in layout.pairs.items():
        products = counts * gaps[first] * gaps[second] + np.asarray(parts.get(label, 0.0))
        figures[label] = group_sums(cell, products, size)
    return pd.concat([cells, pd.DataFrame(figures)], axis=1)


def _codes(column: pd.Series) -> Any:
    """Missing is -1."""
    if column.dtype == "category":
        return column.cat.codes.to_numpy(np.intp)
    return pd.factorize(column)[0]


def summarising_rows(
    moments: pd.DataFrame, layout: Layout
) -> tuple[pd.DataFrame, Floats, dict[str, Floats]]:
    """The first three fields of a `SummedFrame`."""
    kinds, means, least, greatest = (
        moments[layout.labels(figure)].to_numpy(float)
        for figure in ("kind", "mean", "least", "greatest")
    )
    least, greatest = (np.where(kinds == ORDINARY, each, kinds) for each in (least, greatest))
    varies, counts = least < greatest, moments[ROWS].to_numpy(float)
    sizes = np.minimum(varies.sum(axis=1) + 1, counts).astype(np.intp)
    cell = np.repeat(np.arange(len(counts)), sizes)
    place = np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell]
    copies = counts[cell] // sizes[cell] + (place < counts[cell] % sizes[cell])

    values = means[cell]
    for size in np.unique(sizes[sizes > 1]).tolist():
        cells, rows = sizes == size, sizes[cell] == size
        shares = copies[rows].reshape(-1, size) / counts[cells, None]
        roots = _roots(moments[cells], layout, varies[cells])[:, :, 1 - size :]
        values[rows] += (_helmert(shares) @ roots.transpose(0, 2, 1)).reshape(-1, values.shape[1])
    values = np.where(varies[cell], values, least[cell])  # A constant keeps its very value.

    frame = moments[layout.key_labels].take(cell).set_axis(layout.keys, axis=1)
    numbers = pd.DataFrame(values, columns=layout.numbers)
    extremes = {
        name: np.column_stack([least[cell, at], greatest[cell, at]])
        for at, name in enumerate(layout.numbers)
        if varies[:, at].any()
    }
    return pd.concat([frame.reset_index(drop=True), numbers], axis=1), copies, extremes


def _roots(moments: pd.DataFrame, layout: Layout, varies: np.ndarray) -> Floats:
    """L for each cell, with the longest columns last."""
    covariances = np.zeros((len(moments), *[len(layout.numbers)] * 2))
    for label, (first, second) in layout.pairs.items():
        covariance = (moments[label] / moments[ROWS]).to_numpy(float)
        covariances[:, first, second] = covariances[:, second, first] = covariance
    # On the scale of correlations, so that a number in small units keeps its digits.
    spreads = np.sqrt(np.maximum(np.einsum("cii->ci", covariances), 0)) * varies
    scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    sizes, directions = np.linalg.eigh(covariances * scales[:, :, None] * scales[:, None, :])
    return np.asarray(spreads[:, :, None] * directions * np.sqrt(np.maximum(sizes, 0))[:, None, :])


def _helmert(shares: Floats) -> Floats:
    """For each cell, column j sets made-up row j + 1 against all before it."""
    size, totals = shares.shape[1], np.cumsum(shares, axis=1)
    before, share, both = totals[:, None, :-1], shares[:, None, 1:], totals[:, None, 1:]
    is_before, is_own = 1 - np.tri(size, size - 1, -1), np.eye(size, size - 1, -1)
    return np.asarray((is_before * share - is_own * before) / np.sqrt(before * share * both))
