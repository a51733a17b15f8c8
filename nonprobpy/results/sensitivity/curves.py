"""Estimates along an assumption: how they are computed, warned of, printed and drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, suggestion
from nonprobpy.estimators.base import Estimator
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.planning.plan import Plan
from nonprobpy.results import plots
from nonprobpy.results.diagnostics.cautions import caution
from nonprobpy.results.record import estimates_of
from nonprobpy.support.display import html_table
from nonprobpy.variance.base import VarianceMethod

COLUMNS = ["target", "mean", "SE", "lower_bound", "upper_bound"]


def checked_estimates(
    estimators: Sequence[Estimator], labels: Sequence[str], variance: VarianceMethod, plan: Plan
) -> list[Estimate]:
    """With the warnings that a fit's own estimates would get. One bootstrap serves them all."""
    estimates = estimates_of(estimators, variance.errors(estimators), plan)
    values, errors = np.array([(each.value, each.error) for each in estimates]).T
    caution(estimators, labels, values, errors, variance)
    warn_of_weak_intervals(labels, estimates)
    return estimates


def row_of(name: str, estimate: Estimate | None, alpha: float) -> dict[str, Any]:
    """Of `COLUMNS`. The figures are missing where there is no estimate."""
    figures = (
        (estimate.value, estimate.error, *estimate.bounds(alpha)) if estimate else [np.nan] * 4
    )
    return dict(zip(COLUMNS, (name, *figures), strict=True))


class Curves:
    """A table whose first column is what was assumed."""

    def __init__(self, table: pd.DataFrame, naive: dict[str, float]) -> None:
        self.table, self._naive = table, naive

    def _plot(self, target: str | None, ax: Any, assumed: str) -> Any:
        name = next(iter(self._naive)) if target is None else target
        if name not in self._naive:
            raise InputError(f"There is no target {name!r}. {suggestion(name, self._naive)}")
        return plots.curve(self.table[self.table["target"] == name], assumed, self._naive[name], ax)

    def _repr_html_(self) -> str:
        return html_table(self.table, index=False)
