"""The weighted rows of a fit, for regressions and for the quick way to a table.

To the first order a coefficient moves as the weighted total of its derivatives by the weights. The
selection model knows how such a total varies, so it gets its variance and interval as a mean does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from nonprobpy.analysis.group_means import GroupShares, RowGroups
from nonprobpy.analysis.weighted_rows import Statistic, WeightedRows, replicated
from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.design.replicates import replicate_covariance
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.formulas.syntax import Name
from nonprobpy.intervals import Estimate, Estimates
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.results.diagnostics.cautions import caution
from nonprobpy.results.record import FitRecord
from nonprobpy.samples.targets import Target
from nonprobpy.selection.base import SelectionFit
from nonprobpy.variance.base import Covariance, Uncertainty
from nonprobpy.variance.bootstrap import Bootstrap, with_variances
from nonprobpy.variance.linearisation import Analytic
from nonprobpy.variance.replicate_weights import WeightReplicates
from nonprobpy.variance.share_errors import InfluenceForm, ShareErrors
from nonprobpy.variance.small_sample import degrees_of_freedom, without_a_formula

_MOST_KEPT_WEIGHTS = 50_000_000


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
        of_statistic = self.shared.statistic.projection
        return super().projections + ([of_statistic] if of_statistic else [])

    @property
    def coefficients_in_subgroup(self) -> int:
        return self.shared.statistic.coefficients

    def whole(self) -> float | None:
        return 1.0 if self.shared.statistic.is_share(self.figure) else None


class FitRows(WeightedRows):
    def __init__(self, record: FitRecord, fitted: Estimator) -> None:
        assert fitted.selection is not None
        self._record, self.fitted, self.rows = record, fitted, fitted.target.samples.rows
        self.frequencies = fitted.row_weights.nonprob
        self.weights = self.frequencies * fitted.selection.weights
        self.description = {"Weights": fitted.label, "Covariance Type": record.variance.label}
        self._selection = fitted.selection
        self._share_errors = WeakKeyDictionary[RowGroups, ShareErrors]()

    def varies_within(self, positions: Ints) -> bool:
        clusters = self.fitted.target.samples.clusters if self._record.plan.se else None
        if clusters is not None and len(positions):
            return bool(np.ptp(clusters[positions]))
        return bool(self.frequencies[positions].sum() > 1)

    def _estimates(self, statistic: Statistic, figures: list[int]) -> Estimates:
        plan, values = self._record.plan, statistic.values[figures].tolist()
        if not plan.se:
            unknown = Covariance.unknown(len(figures)).total
            estimates = [Estimate(value, np.nan, plan.interval) for value in values]
            return Estimates(estimates, unknown, [(unknown, np.nan)])
        linearised, dfs = self._linearised(statistic, figures)
        covariance, samples = linearised.covariance.total, linearised.small_samples
        if isinstance(self._record.variance, Bootstrap):
            covariance = self._bootstrapped(statistic, figures)
            samples = with_variances(samples, np.diag(covariance))
        errors = np.sqrt(covariance.diagonal())
        self._caution(statistic, figures, errors)
        estimates = [
            Estimate(value, error, plan.interval, sample)
            for value, error, sample in zip(values, errors.tolist(), samples, strict=True)
        ]
        parts = [(covariance, min(dfs))]
        if plan.has_analytic_variance:
            parts = [(linearised.covariance.nonprob, dfs[0]), (linearised.covariance.prob, dfs[1])]
        return Estimates(estimates, covariance, parts)

    def _linearised(
        self, statistic: Statistic, figures: list[int]
    ) -> tuple[Uncertainty, tuple[float, float]]:
        """With each sample's degrees of freedom for the last figure, which rests on all the rows.

        After a bootstrap it gives only the degrees of freedom and the allowance for leverage.
        """
        if isinstance(statistic, GroupShares) and (form := self._influence_form):
            if statistic.groups not in self._share_errors:
                self._share_errors[statistic.groups] = ShareErrors(
                    form, self.fitted, statistic.groups
                )
            errors = self._share_errors[statistic.groups]
            last = errors.by_group[statistic.group_of(figures[-1])]
            return errors.uncertainty(statistic, figures), last.dfs
        estimators = WeightedFigure.all_of(statistic, figures, self.fitted)
        dfs = degrees_of_freedom(estimators[-1])
        if self._record.plan.has_analytic_variance:
            return Analytic().uncertainty(estimators), dfs
        samples = [without_a_formula(estimator) for estimator in estimators]
        return Uncertainty(Covariance.unknown(len(estimators)), samples), dfs

    @cached_property
    def _influence_form(self) -> InfluenceForm | None:
        """With clusters or several surveys, the degrees of freedom need each figure's own rows."""
        samples = self.fitted.target.samples
        is_plain = samples.clusters is None and not samples.sources.surveys
        if is_plain and self._record.plan.has_analytic_variance:
            return InfluenceForm.of(self._selection, samples)
        return None

    def _caution(self, statistic: Statistic, figures: list[int], errors: Floats) -> None:
        """A warning can come only where other weights move a figure by more than its error."""
        values, is_moved = statistic.values[figures], np.zeros(len(figures), dtype=bool)
        for other in filter(None, [self._selection.before_trimming, self._selection.ungrouped]):
            moves = statistic.at(self.frequencies * other.weights)[figures] - values
            is_moved |= np.abs(moves) > errors
        if moved := np.array(figures)[is_moved].tolist():
            estimators = WeightedFigure.all_of(statistic, moved, self.fitted)
            labels = [statistic.labels[figure] for figure in moved]
            caution(estimators, labels, values[is_moved], errors[is_moved], self._record.variance)

    def _bootstrapped(self, statistic: Statistic, figures: list[int]) -> Floats:
        if (kept := self._replicates) is None:
            estimators = WeightedFigure.all_of(statistic, figures, self.fitted)
            return self._record.variance.uncertainty(estimators).covariance.total
        values = replicated(statistic, figures, kept.values)
        return replicate_covariance(values, statistic.values[figures], kept.scales, kept.mse)

    @cached_property
    def _replicates(self) -> WeightReplicates | None:
        """The bootstrap's weights, if they can be kept. A hundred tables then need one run."""
        variance, plan = self._record.variance, self._record.plan
        assert isinstance(variance, Bootstrap)
        if not self.fitted.refits or len(variance.scheme) * len(self.rows) > _MOST_KEPT_WEIGHTS:
            return None
        return WeightReplicates.under(variance.scheme, self.fitted, plan)
