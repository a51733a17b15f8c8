"""A table's own sums, such as a row 'Total', which would count everybody twice."""

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from nonprobpy.errors import warn
from nonprobpy.formulas.columns import Column, as_factor
from nonprobpy.margins.labels import is_sum_label
from nonprobpy.margins.margin import Margin
from nonprobpy.numerics.arrays import Floats

_ROUNDING = 0.02
# Without a label that says so, a level must be much closer to the sum of the rest.
_ROUNDING_IF_UNLABELLED = 0.0005


def without_sums(margin: Margin, columns: Sequence[Column | None], argument: str) -> Margin:
    """Leave out rows and columns such as 'Total', where they are the sum of the rest."""
    sampled = [() if column is None else set(as_factor(column).levels) for column in columns]
    if any(is_sum_label(label) for cell in margin.figures for label in cell):
        cells = pd.DataFrame(list(margin.figures), columns=range(len(columns)))
        is_sum = sum_rows(cells, pd.Series(list(margin.figures.values())), sampled)
        kept = itertools.compress(margin.figures.items(), ~is_sum)
        margin = Margin(margin.variables, dict(kept))
    for name, levels in zip(margin.variables, sampled, strict=True):
        if levels:
            by_level = {level: n for (level,), n in margin.summed_to([name]).figures.items()}
            warn_of_unlabelled_sum(name, by_level, levels, argument)
    return margin


def sum_rows(
    cells: pd.DataFrame,
    figures: pd.Series,
    sampled: Sequence[Collection[str]],
    rounding: float = 2 * _ROUNDING,
) -> pd.Series:
    """Which rows are sums of the rest. A level that the sample has is never one."""
    labelled = pd.DataFrame(
        {
            place: column.isin(_sum_labels(column, levels))
            for place, ((_, column), levels) in enumerate(zip(cells.items(), sampled, strict=True))
        },
        index=cells.index,
    )
    is_sum = pd.Series(False, cells.index)
    population = figures[~labelled.any(axis=1)].sum()
    # Rows that are summed over the same variables hold the whole population once more.
    for summed_over, rows in figures.groupby([labelled[place] for place in labelled]):
        if any(summed_over) and math.isclose(rows.sum(), population, rel_tol=rounding):
            is_sum[rows.index] = True
    return is_sum


def _sum_labels(column: pd.Series, sampled: Collection[str]) -> list[str]:
    labels = column.dropna().unique()
    if {str(label).upper() for label in labels} == {"T", "F"}:  # True and false.
        return []
    return [label for label in labels if is_sum_label(label) and label not in sampled]


def rounding_unit(figures: Floats) -> float:
    """The largest of 1000, 100, 10 and so on of which all figures are multiples."""
    for unit in 10.0 ** np.arange(6, -7, -1):
        if unit <= figures.max() and np.allclose(figures / unit, np.round(figures / unit), 0, 1e-6):
            return float(unit)
    return 0.0


def unlabelled_sums(by_level: dict[str, float], sampled: Collection[str]) -> list[str]:
    """Such as the country above its regions, or the code 0. They could also be real levels."""
    half = sum(by_level.values()) / 2
    return [
        level
        for level, figure in by_level.items()
        if half > 0 and math.isclose(figure, half, rel_tol=_ROUNDING_IF_UNLABELLED)
        if level not in sampled and len(by_level) > 2
    ]


def warn_of_unlabelled_sum(
    variable: str, by_level: dict[str, float], sampled: Collection[str], argument: str
) -> None:
    for level in unlabelled_sums(by_level, sampled):
        warn(
            f"The level {level!r} of {variable} in {argument} is the sum of the other levels, "
            "and the sample lacks it. If it is their total, everybody is counted twice: "
            "delete it, or name it Total."
        )
