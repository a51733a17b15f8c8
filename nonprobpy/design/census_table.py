"""The whole population as a reference."""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design.cell_variance import SumOfSquares
from nonprobpy.design.reference import Reference
from nonprobpy.design.replicates import Replicates
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.rows import row_weights
from nonprobpy.formulas.syntax import mentioned_names
from nonprobpy.margins.scale import whole_of
from nonprobpy.margins.sums import sum_rows
from nonprobpy.margins.units import check_not_within_groups, warn_of_thousands
from nonprobpy.numerics.arrays import Floats, Ints


class Census(Reference):
    """The design that `census` returns."""

    kind = "census"

    @property
    def degf(self) -> int:
        """The number of units less one."""
        return round(self.weights[self.rows].sum()) - 1

    def description(self) -> str:
        return "Census"

    @property
    def frequencies(self) -> Floats:
        return self.weights

    def varies_within(self, rows: Ints) -> bool:
        return len(rows) > 0

    def make_replicates(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        raise InputError("A census has no sampling error, so there is nothing to replicate.")

    def can_be_redrawn(self) -> bool:
        return True

    def diagonal_shares(self) -> Floats:
        return np.zeros(len(self.table))

    def cell_variance(self, cell: Ints, size: int) -> SumOfSquares:
        return SumOfSquares([])

    def total_covariance(self, values: Floats) -> Floats:
        return np.zeros((values.shape[1], values.shape[1]))


def from_counts(data: Any, counts: Any) -> Census:
    """Read the arguments of `census`."""
    table = Table(data, "the census")
    weights = np.ones(len(table)) if counts is None else row_weights(counts, table, "counts")
    if counts is not None:
        _warn_of_subtotals(table.frame, weights)
    return Census(table, weights)


def check_scale(census: Reference, counts: Any) -> None:
    """Whether the figures count people. It is no part of `from_counts`, so stored designs open."""
    frame = census.table.frame
    named = mentioned_names(counts)
    is_figure = np.array(
        [
            name in named or (column.dtype in (int, float) and (column == census.weights).all())
            for name, column in frame.items()
        ]
    )
    if whole_of(census.weights.sum()) is None:
        warn_of_thousands(frame.loc[:, is_figure], "the census")
    check_not_within_groups(frame.loc[:, ~is_figure], census.weights, "The census", if_counts="")


def _warn_of_subtotals(cells: pd.DataFrame, counts: Floats) -> None:
    """A printed table has rows such as 'Both sexes', which count its people a second time."""
    labels = cells.select_dtypes(["object", "string", "category"]).reset_index(drop=True)
    labels = labels.astype(str).set_axis(range(labels.shape[1]), axis=1)
    if labels.empty:
        return
    is_sum = sum_rows(labels, pd.Series(counts), [set() for _ in labels])
    if is_sum.any():
        warn(
            f"The census has {counted(is_sum.sum(), 'row')}, such as "
            f"{', '.join(labels[is_sum].iloc[0])!r}, that seem to be sums of the others. If so, "
            "drop them: they count the population twice, so totals and standard errors are wrong."
        )
