"""`fit.measures`: measures for choosing among sets of weights (Liu, 2025, section 3.3).

Some need only the weights:

    MXE, Brier, AIC   how well the selection model tells the two samples apart
    Cal1              sum |weighted mean - population mean| over the covariates' columns
    Cal1_std          the same, in standard deviations

The rest need a "y model" that predicts the target y by m. M is the population's mean of m.

    Cal2   |weighted mean of m - M|
    Cal3   |weighted mean of y - M|
    MUB    g (sd of y / sd of m) (sample mean of m - M), the bias before weighting, where
           g = (phi + (1 - phi) r) / (phi r + 1 - phi), and r is the correlation of y and m
    MSB    |MUB - (sample mean of y - weighted mean of y)|, the bias that weighting leaves
    KS     the largest gap between the weighted distribution of y and the population's of m
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.control import control_inf, control_out
from nonprobpy.errors import InputError, NonprobError
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.mass_imputation import MassImputation
from nonprobpy.estimators.pattern_mixture import transfer
from nonprobpy.fitting.fitter import Fitter
from nonprobpy.formulas.formula import Formula, is_name_list, parse_model, parse_terms, plain_label
from nonprobpy.numerics.arrays import Floats, largest_gap
from nonprobpy.numerics.families import FAMILIES
from nonprobpy.numerics.learners import is_learner
from nonprobpy.outcome import outcome_method
from nonprobpy.outcome.specification import OutcomeModel
from nonprobpy.results.diagnostics.moments import moments_table
from nonprobpy.results.record import FitRecord
from nonprobpy.results.sensitivity.proxy_range import read_phis


def measures(record: FitRecord, y_model: Any, phi: Any) -> pd.DataFrame:
    phis = read_phis(phi)
    if y_model is not None:
        record.figures.require_targets("y_model")
    rows = [_without_y_model(each, record.fitter) for each in record.estimators or [record.first]]
    try:
        models = _y_models(record, y_model) if record.estimators else []
    except NonprobError:
        if y_model is not None:
            raise
        models = []  # No linear model fits the selection formula, so its measures do not apply.
    for row, estimator, predicted in zip(rows, record.estimators, models, strict=False):
        if estimator.target.domain is None:  # The reference does not say who is in a domain.
            row |= _with_y_model(estimator, predicted, phis)
    of_phi = [f"{name}{share:g}" for name in ("MUB", "MSB") for share in phis]
    columns = ["MXE", "Brier", "AIC", "Cal1", "Cal1_std", "Cal2", "Cal3", *of_phi, "KS"]
    return pd.DataFrame(rows, record.figures.names or ["weights"], columns, float)


def _y_models(record: FitRecord, given: Any) -> Sequence[Estimator]:
    """For each target, an estimator that has the predictions."""
    plan = record.plan
    if given is None and plan.outcome is not None:
        return record.estimators
    formula = next(iter(plan.models.values())).formula
    variables = list(dict.fromkeys(estimator.target.variable for estimator in record.estimators))
    if is_name_list(given):
        formula = parse_terms(given, "y_model")
    elif given is not None and not is_learner(given):
        named, formula = parse_model(given, "y_model", record.sources.table.names)
        if named and set(named) != set(variables):
            raise InputError(
                f"y_model is for the fit's targets. Write it as '~ {given.split('~')[-1].strip()}'."
            )
    formula = replace(
        formula, written=tuple(t for t in formula.written if not set(t) & set(variables))
    )
    method, family = outcome_method(given if is_learner(given) else "glm"), FAMILIES["gaussian"]
    reader = record.fitter.reader
    if reader.needing(formula.columns, formula.columns) is not reader:
        raise InputError("The variables of y_model have missing values in rows that the fit uses.")
    families = dict.fromkeys(map(plain_label, variables), family)
    outcome = OutcomeModel(method, formula, families, control_out(), None)
    # This refuses a learner where there are only totals.
    outcome.options_used(outcome.settings(reader.design is None, doubly_robust=False)[0])
    plain = replace(
        plan,
        selection=None,
        outcome=outcome,
        estimator=MassImputation,
        inference=control_inf(),
        missing_target="refit",
    )
    fitter = Fitter(plain, record.sources, reader)
    by_name = {
        each.target.name: each
        for estimator in record.estimators
        for each in fitter.estimators(estimator.target.variable, estimator.target.level is not None)
    }
    return [by_name[name] for name in record.figures.names]


def _without_y_model(estimator: Estimator, fitter: Fitter) -> dict[str, float]:
    fit, samples = estimator.selection, estimator.target.samples
    if fit is None:
        return {}
    found = {}
    if not fitter.steps and (aic := fit.aic(samples)):
        found["AIC"] = aic.total
    if prediction := fit.prediction():
        found |= {"MXE": prediction.deviance / (2 * prediction.count), "Brier": prediction.brier}
    variables = fitter.plan.models["selection"].formula.variables
    if variables:
        table = moments_table(
            samples, fit.weights, Formula(tuple((variable,) for variable in variables))
        )
        gaps = (table["after"] - table["wanted"]).abs()
        spreads = np.sqrt((table["variance_before"] + table["variance"]) / 2)
        found["Cal1"] = gaps.sum()
        if samples.design is not None:
            found["Cal1_std"] = (gaps / spreads)[spreads > 0].sum()
    return found


def _with_y_model(estimator: Estimator, y_model: Estimator, phis: list[float]) -> dict[str, float]:
    assert y_model.outcome is not None
    answers, rows = estimator.target.values, estimator.row_weights
    sample_predictions, reference_predictions = y_model.outcome.nonprob, y_model.outcome.reference
    predicted_mean = np.average(reference_predictions, weights=rows.reference)
    biases = _unadjusted_biases(answers, sample_predictions, rows.nonprob, predicted_mean, phis)
    found = {f"MUB{phi:g}": bias for phi, bias in biases.items()}
    if estimator.selection is None:
        return found
    weights = rows.nonprob * estimator.selection.weights
    naive_mean = np.average(answers, weights=rows.nonprob)
    weighted_mean = np.average(answers, weights=weights)
    for phi, bias in biases.items():
        found[f"MSB{phi:g}"] = abs(bias - naive_mean + weighted_mean)
    found["Cal2"] = abs(np.average(sample_predictions, weights=weights) - predicted_mean)
    found["Cal3"] = abs(weighted_mean - predicted_mean)
    if estimator.target.samples.design is not None:
        found["KS"] = largest_gap(answers, weights, reference_predictions, rows.reference)
    return found


def _unadjusted_biases(
    answers: Floats,
    predictions: Floats,
    frequencies: Floats,
    population_mean: Any,
    phis: list[float],
) -> dict[float, float]:
    """MUB for each phi. There is none if the answers or their predictions do not vary."""
    gap = np.average(predictions, weights=frequencies) - population_mean
    (of_answers, covariance), (_, of_predictions) = np.cov(
        answers, predictions, ddof=0, aweights=frequencies
    )
    if not (of_answers > 0 and of_predictions > 1e-20 * of_answers):
        return {}
    r = covariance / np.sqrt(of_answers * of_predictions)
    return {phi: transfer(phi, r) * np.sqrt(of_answers / of_predictions) * gap for phi in phis}
