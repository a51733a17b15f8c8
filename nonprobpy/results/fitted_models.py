"""A fit's models, their coefficients and their predictions, as the user sees them."""

import pandas as pd

from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.frames import Table
from nonprobpy.models import FittedModel
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.results.model_view import ModelView, coefficient_table
from nonprobpy.results.record import FitRecord


def selection_model(record: FitRecord) -> ModelView | None:
    if record.plan.selection is None:
        return None
    estimator, fit = record.weighting("selection")
    return _view(record, estimator, fit, "selection")


def outcome_models(record: FitRecord) -> dict[str, ModelView] | None:
    views = {
        estimator.target.name: _view(record, estimator, estimator.outcome, "outcome")
        for estimator in record.estimators
        if estimator.outcome
    }
    return views or None


def _view(record: FitRecord, estimator: Estimator, fit: FittedModel, role: str) -> ModelView:
    return ModelView(fit, estimator.target.samples, record.plan.se, estimator.choices.get(role))


def all_coefficients(record: FitRecord) -> pd.DataFrame:
    views: list[tuple[str, str | None, ModelView | None]] = []
    if record.targets_share_weights:
        views.append(("selection", None, selection_model(record)))
    else:
        for index, name in enumerate(record.figures.names):
            views.append(("selection", name, selection_model(record.take([index]))))
    views += [("outcome", name, view) for name, view in (outcome_models(record) or {}).items()]
    rows = [
        (role, name, *row)
        for role, name, view in views
        if view is not None
        for row in coefficient_table(view).itertuples()
    ]
    return pd.DataFrame(rows, columns=["model", "target", "term", "estimate", "SE"])


def sample_predictions(record: FitRecord) -> pd.DataFrame | None:
    columns = {
        estimator.target.name: (estimator.target.samples.rows, estimator.outcome.nonprob)
        for estimator in record.estimators
        if estimator.outcome
    }
    return _on_rows_of(record.sources.table, columns)


def residuals(record: FitRecord) -> pd.DataFrame | None:
    columns = {
        each.target.name: (each.target.samples.rows, each.target.values - each.outcome.nonprob)
        for each in record.estimators
        if each.outcome
    }
    return _on_rows_of(record.sources.table, columns)


def known_means(record: FitRecord) -> pd.Series | None:
    """The population mean of each model column, if the reference is totals or several sources."""
    means: dict[str, float] = {}
    for covariates in record.first.covariates.values():
        if covariates.population_means is None:
            return None
        means |= zip(covariates.encoding.names, covariates.population_means, strict=True)
    return pd.Series(means)


def reference_predictions(record: FitRecord) -> pd.DataFrame | None:
    samples = record.first.target.samples
    if samples.design is None:
        return None
    columns = {
        estimator.target.name: (samples.reference_rows, estimator.outcome.reference)
        for estimator in record.estimators
        if estimator.outcome
    }
    return _on_rows_of(samples.design.table, columns)


def _on_rows_of(source: Table, columns: dict[str, tuple[Ints, Floats]]) -> pd.DataFrame | None:
    """Each column has its own rows of the table, and its values there."""
    if not columns:
        return None
    source.require_rows("This member")
    by_row_number = {name: pd.Series(values, rows) for name, (rows, values) in columns.items()}
    table = pd.concat(by_row_number, axis=1).sort_index()
    return table.set_axis(source.frame.index[table.index])
