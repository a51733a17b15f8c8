"""Checks of the weights: their balance, how uneven they are, and the samples' overlap.

    smd = (the sample's mean - the population's mean) / the population's standard deviation

is the standardised mean difference, before weighting and after it.
"""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import InputError
from nonprobpy.formulas.formula import parse_crossed
from nonprobpy.numerics.arrays import kish
from nonprobpy.results.diagnostics.margins_met import modelled_terms
from nonprobpy.results.diagnostics.moments import moments_table
from nonprobpy.results.record import FitRecord
from nonprobpy.selection.base import SelectionFit


def check_balance(record: FitRecord, formula: Any) -> pd.DataFrame:
    shown = ["nonprob_total", "reference_total", "balance", "smd_before", "smd_after"]
    return balance_table(record, formula)[shown]


def balance_table(record: FitRecord, formula: Any) -> pd.DataFrame:
    """With all the columns of `moments_table` too."""
    estimator, fit = record.weighting("check_balance()")
    samples = estimator.target.samples
    if formula is None:
        terms = modelled_terms(estimator, record.plan)
    else:
        terms = parse_crossed(formula, samples.sources.table.names)
    if not terms.terms:
        raise InputError("There is no variable to check. Name some, as in '~ age + sex'.")
    table = moments_table(samples, fit.weights, terms, known_only=formula is None)
    if samples.design is None or samples.sources.size_unknown:  # A calibration may have set it.
        table["reference_total"] *= estimator.population_size / samples.population_size
    return with_differences(table)


def with_differences(table: pd.DataFrame) -> pd.DataFrame:
    spread = np.sqrt(table["variance"].where(table["variance"] > 0))
    return table.assign(
        balance=table["nonprob_total"] - table["reference_total"],
        smd_before=(table["before"] - table["wanted"]) / spread,
        smd_after=(table["after"] - table["wanted"]) / spread,
    )


def weight_diagnostics(fit: SelectionFit, rows: RowWeights) -> pd.Series:
    effective = kish(fit.weights, rows.nonprob)
    design_effect = rows.nonprob.sum() / effective
    overlap, model = np.nan, fit.ranked_by
    if model and (in_reference := model.reference_propensities) is not None:
        low, high = model.propensities.min(), model.propensities.max()
        covered = (in_reference >= low - 1e-9 * abs(low)) & (
            in_reference <= high + 1e-9 * abs(high)
        )
        overlap = np.average(covered, weights=rows.reference)
    return pd.Series(
        {
            "effective_sample_size": effective,
            "design_effect": design_effect,
            "cv_weights": np.sqrt(max(design_effect - 1, 0)),
            "max_weight": fit.weights.max(),
            "overlap": overlap,
        },
        name="diagnostics",
    )
