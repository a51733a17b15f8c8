"""One figure of a `Statistic` under a fit's weights, such as a regression coefficient.

To the first order the figure moves as the weighted total of its derivatives by the weights. The
selection model knows how such a total varies. So the figure is an estimator like any mean, and gets
its variance and its interval in the same ways.
"""

from dataclasses import dataclass
from typing import Self

from nonprobpy.analysis.weighted_rows import Statistic
from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.inputs.syntax import Name
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.targets import Target
from nonprobpy.selection.base import SelectionFit


class _SharedValues:
    """The statistic under the latest weights, since its figures ask for it one after the other."""

    def __init__(self, statistic: Statistic, selection: SelectionFit, weights: RowWeights) -> None:
        self.statistic, self._latest = statistic, (selection, weights, statistic.values)

    def under(self, selection: SelectionFit, weights: RowWeights) -> Floats:
        latest = self._latest
        if latest[0] is not selection or latest[1] is not weights:
            found = self.statistic.at(weights.nonprob * selection.weights)
            latest = self._latest = selection, weights, found
        return latest[2]


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedFigure(Estimator):
    """Its target holds the derivatives, times the sum of the weights of its rows."""

    title = "inverse probability weighting"

    selection: SelectionFit
    shared: _SharedValues
    figure: int

    @classmethod
    def all_of(cls, statistic: Statistic, figures: list[int], fitted: Estimator) -> list[Self]:
        """Under the weights of a fitted estimator."""
        assert fitted.selection is not None
        selection, row_weights = fitted.selection, fitted.row_weights
        shared = _SharedValues(statistic, selection, row_weights)
        weights, found = row_weights.nonprob * selection.weights, []
        for figure in figures:
            rows = statistic.rows_of(figure)
            values = statistic.by_weight(figure) * weights[rows].sum()
            found.append(
                cls(
                    target=Target(Name(statistic.labels[figure]), values, fitted.target.samples),
                    row_weights=row_weights,
                    selection=selection,
                    subgroup=None if len(rows) == len(weights) else Subgroup(rows),
                    shared=shared,
                    figure=figure,
                )
            )
        return found

    def _mean(self) -> float:
        return float(self.shared.under(self.selection, self.row_weights)[self.figure])

    def _mean_influence(self) -> Influence:
        return self.selection.influence(self.shared.statistic.by_weight(self.figure))

    @property
    def projections(self) -> list[Projection]:
        own = self.shared.statistic.projection
        return super().projections + ([own] if own else [])

    @property
    def coefficients_in_subgroup(self) -> int:
        return self.shared.statistic.coefficients

    def whole(self) -> float | None:
        return 1.0 if self.shared.statistic.is_share(self.figure) else None
