"""A printed table of the population's cells, reduced to a row for each cell."""

import pandas as pd
from pandas.api import types

from nonprobpy.errors import listing, warn
from nonprobpy.formulas.columns import level_label
from nonprobpy.margins.headings import PERIOD_HEADINGS, heading, with_merged_cells_filled
from nonprobpy.margins.sums import sum_rows, warn_of_unlabelled_sum
from nonprobpy.margins.units import check_not_within_groups, warn_of_thousands


def only_cells(
    table: pd.DataFrame, counts: str, sample: pd.DataFrame, argument: str, size: float | None
) -> pd.DataFrame:
    """Fill merged cells, and leave out the rows of totals and subtotals.

    `size` is the population's, if the user stated it.
    """
    if counts not in table or not types.is_numeric_dtype(table[counts]):
        return table  # census() says what is wrong with the counts.
    if size is None:
        warn_of_thousands(table, argument)
    _warn_of_several_periods(table, sample, argument)
    names = [
        name
        for name in table.columns.drop(counts)
        if name in sample or not types.is_numeric_dtype(table[name])
    ]
    if names:
        table = _without_sums(table, names, counts, sample, argument)
    if size is None or abs(table[counts].sum() - size) > 0.5:
        figures = table[counts].to_numpy(float, na_value=0)
        check_not_within_groups(table.drop(columns=counts), figures, f"The table in {argument}")
    return table


def _without_sums(
    table: pd.DataFrame, names: list[str], counts: str, sample: pd.DataFrame, argument: str
) -> pd.DataFrame:
    cells = with_merged_cells_filled(table[names])
    sampled = [
        set(map(level_label, sample[name].dropna().unique())) if name in sample else set()
        for name in names
    ]
    is_cell = ~sum_rows(cells, table[counts], sampled)
    table = table.copy()
    for name, levels in zip(names, sampled, strict=True):
        column = cells[name][is_cell]
        if name in sample and types.is_numeric_dtype(sample[name]) and not is_cell.all():
            column = _as_numbers(column)  # The word Total made the codes text.
        table[name] = column.infer_objects()
        sums = table[counts][is_cell].groupby(column, observed=True).sum()
        by_level = {level_label(level): figure for level, figure in sums.items()}
        warn_of_unlabelled_sum(name, by_level, levels, argument)
    return table[is_cell].reset_index(drop=True)


def _warn_of_several_periods(table: pd.DataFrame, sample: pd.DataFrame, argument: str) -> None:
    period = heading(table, PERIOD_HEADINGS)
    if period is not None and period not in sample and table[period].nunique() > 1:
        warn(
            f"The rows of {argument} for {period} {listing(table[period].dropna().unique())} were "
            "added up. If they count the same population at different times, keep those of one."
        )


def _as_numbers(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except ValueError:
        return column
