"""The members of a result that show its models."""

from typing import Any

import pandas as pd

from nonprobpy.numerics.arrays import Floats
from nonprobpy.results.model_view import ModelView
from nonprobpy.results.state import ResultState


class ModelMembers(ResultState):
    @property
    def selection(self) -> ModelView | None:
        """The selection model; None under mass imputation."""
        if self._plan.selection is None:
            return None
        estimator, fit = self._weighting("selection")
        return ModelView(
            fit, estimator.target.samples, self._plan.se, estimator.choices.get("selection")
        )

    @property
    def outcome(self) -> dict[str, ModelView] | None:
        """The outcome model of each target; None under inverse probability weighting."""
        return {
            estimator.target.name: ModelView(
                fit, estimator.target.samples, self._plan.se, estimator.choices.get("outcome")
            )
            for estimator in self._estimators
            if (fit := estimator.outcome)
        } or None

    def coef(self) -> pd.DataFrame:
        """All coefficients: columns `model`, `target`, `term`, `estimate` and `SE`.

        A selection model that all targets share is listed once, with a missing `target`.
        """
        views: list[tuple[str, str | None, Any]] = []
        if len({id(estimator.selection) for estimator in self._estimators}) > 1:
            views = [("selection", name, self[name].selection) for name in self._names]
        elif self.selection:
            views = [("selection", None, self.selection)]
        views += [("outcome", name, view) for name, view in (self.outcome or {}).items()]
        rows = [
            (model, name, *row) for model, name, view in views for row in view._table().itertuples()
        ]
        return pd.DataFrame(rows, columns=["model", "target", "term", "estimate", "SE"])

    @property
    def ys_nons_pred(self) -> pd.DataFrame | None:
        """The predictions for the non-probability rows, a column for each target."""
        predictions = [
            (e.target.samples.rows, e.outcome.nonprob) for e in self._estimators if e.outcome
        ]
        return self._by_row(predictions, self._estimators[0].target.samples.sources.table.frame)

    @property
    def ys_rand_pred(self) -> pd.DataFrame | None:
        """The predictions for the reference rows; None with totals alone."""
        samples = self._estimators[0].target.samples
        if samples.design is None:
            return None
        rows = samples.reference_rows
        predictions = [(rows, e.outcome.reference) for e in self._estimators if e.outcome]
        return self._by_row(predictions, samples.design._table.frame)

    def _by_row(
        self, columns: list[tuple[Any, Floats]], frame: pd.DataFrame
    ) -> pd.DataFrame | None:
        if not columns:
            return None
        by_position = [pd.Series(values, rows) for rows, values in columns]
        table = pd.concat(by_position, axis=1, keys=self._names).sort_index()
        return table.set_axis(frame.index[table.index])
