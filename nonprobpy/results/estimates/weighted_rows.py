"""The weighted rows of a fit, for regressions and for the quick way to a table."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from nonprobpy.analysis.group_means import GroupShares, RowGroups
from nonprobpy.analysis.weighted_rows import Statistic, WeightedRows, replicated
from nonprobpy.design.replicates import replicate_covariance
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.weighted_figure import WeightedFigure
from nonprobpy.intervals import Estimate, Estimates
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.results.cautions import caution
from nonprobpy.results.record import FitRecord
from nonprobpy.variance.base import Covariance, Uncertainty
from nonprobpy.variance.bootstrap import Bootstrap, with_variances
from nonprobpy.variance.influence_form import InfluenceForm
from nonprobpy.variance.linearisation import Analytic
from nonprobpy.variance.replicate_weights import WeightReplicates
from nonprobpy.variance.share_errors import ShareErrors
from nonprobpy.variance.small_sample import degrees_of_freedom, without_a_formula

_MOST_KEPT_WEIGHTS = 50_000_000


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
            last = errors.scopes[statistic.scope_of(figures[-1])]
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
