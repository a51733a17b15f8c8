"""A fit's weights: showing them, changing them, and taking them elsewhere."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design import Design
from nonprobpy.errors import holding_warnings, recording_warnings, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.formula import parse_terms
from nonprobpy.margins import read_totals
from nonprobpy.numerics.distances import read_distance
from nonprobpy.results.record import FitRecord
from nonprobpy.selection.calibration.step import Calibrate
from nonprobpy.selection.calibration.trimming import Trim
from nonprobpy.support.arguments import check_choice
from nonprobpy.variance.replicate_weights import WeightReplicates, replicate_design


def weights(record: FitRecord, scale: str) -> pd.Series:
    estimator, fit = record.weighting("weights()")
    record.sources.table.require_rows("weights()")
    with_case_weights = estimator.row_weights.nonprob * fit.weights * scale_factor(estimator, scale)
    return pd.Series(with_case_weights, estimator.target.samples.index, name="weight")


def scale_factor(estimator: Estimator, scale: str) -> float:
    """What puts a fit's weights on this scale."""
    check_choice("scale", scale, ("population", "sample"))
    assert estimator.selection is not None
    mean = np.average(estimator.selection.weights, weights=estimator.row_weights.nonprob)
    return float(1 / mean) if scale == "sample" else 1.0


def propensities(record: FitRecord) -> pd.Series | None:
    if record.plan.selection is None:
        return None
    estimator, fit = record.weighting("ps_scores")
    if not fit.has_propensities:
        return None
    index = estimator.target.samples.index
    return pd.Series(fit.propensities, index, name="propensity", copy=True)


def trimmed(record: FitRecord, lower: Any, upper: Any, quantiles: Any, relative: Any) -> FitRecord:
    record.require_weights("trim()")
    step = Trim.read(lower, upper, quantiles, relative)
    present = [
        each.selection.weights for each in record.estimators or [record.first] if each.selection
    ]
    return record.after_step(step, step.remarks_if_idle(np.concatenate(present)))


def calibrated(
    record: FitRecord, formula: Any, pop_totals: Any, distance: str, bounds: Any
) -> FitRecord:
    record.require_weights("calibrate()")
    sources, totals = record.sources, None
    terms = parse_terms(formula, "formula", sources.table.names)
    with holding_warnings() as remarks:  # They belong to the new result.
        if pop_totals is not None:
            size, units = record.first.known_size, sources.frequencies_inside
            totals = read_totals(
                pop_totals, "pop_totals", sources.table, terms.columns, size, units
            )
    return record.after_step(Calibrate(terms, totals, read_distance(distance, bounds)), remarks)


def bootstrap_weights(record: FitRecord) -> pd.DataFrame | None:
    plan = record.plan
    if plan.selection is None or plan.boot_type is None or not plan.inference.keep_boot:
        return None
    estimator, _ = record.weighting("boot_ipw_weights")
    with recording_warnings(record.figures.warnings):
        found = WeightReplicates.of(estimator, plan)
    replicates = pd.Index(found.numbers, name="replicate")
    return pd.DataFrame(found.values, replicates, estimator.target.samples.index)


def as_design(record: FitRecord, replicates: int, seed: int | None) -> Design:
    estimator, plan = record.weighting("as_design()")[0], record.plan
    record.sources.table.require_rows("as_design()")
    with recording_warnings():
        if plan.outcome or estimator.denominator or estimator.overall_mean_only:
            warn(
                "The design holds the weights alone, so its means are those of plain inverse "
                "probability weighting, and differ from this fit's."
            )
        seeded = plan if seed is None else replace(plan, seed=seed)
        return replicate_design(estimator, seeded, replicates)
