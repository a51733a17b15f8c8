"""How closely the weights meet the margins of the selection model and of later calibrations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nonprobpy.errors import holding_warnings, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.fitting.fitter import Fitter
from nonprobpy.formulas.formula import Formula
from nonprobpy.numerics.arrays import Floats, kish
from nonprobpy.planning.plan import Plan
from nonprobpy.results.diagnostics.moments import moments_table
from nonprobpy.results.figures import WeightFigures
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.steps import WeightStep

LOST_MARGINS = "Trimming moved the weights off their margins"
_SHOWN = {"before": "before", "after": "after", "wanted": "population", "is_share": "is_share"}
# In standard deviations. For a share near a half, the second is a tenth of a percentage point.
_MET, _NOTICEABLE = 1e-6, 2e-3


def modelled_terms(estimator: Estimator, plan: Plan) -> Formula:
    """Each variable of the selection model, and then its interactions."""
    written = plan.models["selection"].formula
    return with_main_effects(written) | estimator.covariates["selection"].formula


def with_main_effects(formula: Formula) -> Formula:
    return Formula(tuple((variable,) for variable in formula.variables)) | formula


def weight_figures(estimator: Estimator, fitter: Fitter) -> WeightFigures:
    assert estimator.selection is not None
    weights, frequencies = estimator.selection.weights, estimator.row_weights.nonprob
    return WeightFigures(
        method=estimator.label,
        units=float(frequencies.sum()),
        mean=float(np.average(weights, weights=frequencies)),
        least=float(weights.min()),
        greatest=float(weights.max()),
        effective_size=kish(weights, frequencies),
        margins=_margins(estimator, fitter),
    )


def warn_if_trimming_lost_margins(estimator: Estimator, fitter: Fitter) -> None:
    """Raking and trimming undo each other, and a bounded calibration does both at once."""
    before = estimator.selection and estimator.selection.before_trimming
    if not (before and before.projection and before.projection.is_regression):
        return  # Only calibration and groups set out to meet margins.
    with holding_warnings():  # They would only repeat what the fit said of missing values.
        trimmed = _moments(estimator, fitter)
        raked = _moments(replace(estimator, selection=before), fitter)
    if trimmed is None or raked is None:
        return
    spreads = np.sqrt(trimmed["variance"].where(trimmed["variance"] > 0))
    was_met = (raked["after"] - raked["wanted"]).abs() < _MET * spreads
    gaps = ((trimmed["after"] - trimmed["wanted"]).abs() / spreads)[was_met]
    if gaps.max() > _NOTICEABLE:
        worst = trimmed.loc[gaps.idxmax()]
        after, wanted = (
            format(worst[of], ".1%" if worst["is_share"] else ".4g") for of in ("after", "wanted")
        )
        warn(
            f"{LOST_MARGINS}: {worst.name} is now {after}, where the "
            f"population has {wanted}. {how_to_bound(estimator)}"
        )


def how_to_bound(estimator: Estimator) -> str:
    """The advice for weights that must meet their margins, and stay within bounds."""
    if estimator.target.samples.base_weights is None:
        return (
            "To meet the margins within bounds, fit with "
            "method_selection=Calibration(bounds=(0.2, 5)), in multiples of the mean weight."
        )
    return (  # Those bounds would limit only the adjustment of the base weights.
        "To meet the margins within 0.2 to 5 times the mean weight, trim harder and then calibrate "
        "again within bounds: fit.trim(0.4, 2.5, relative=True).calibrate(terms, bounds=(0.5, 2))."
    )


def _margins(estimator: Estimator, fitter: Fitter) -> pd.DataFrame:
    if (table := _moments(estimator, fitter)) is None:
        return pd.DataFrame(columns=list(_SHOWN.values()))
    return table[list(_SHOWN)].rename(columns=_SHOWN).rename_axis(None)


def _moments(estimator: Estimator, fitter: Fitter) -> pd.DataFrame | None:
    assert estimator.selection is not None
    samples, formula = estimator.target.samples, modelled_terms(estimator, fitter.plan)
    return moments_of_aims(samples, estimator.selection.weights, formula, fitter.steps)


def moments_of_aims(
    samples: Samples, weights: Floats, formula: Formula, steps: Sequence[WeightStep]
) -> pd.DataFrame | None:
    """In the formula's terms and each step's. For a variable in two, the later aim holds."""
    aims = [(samples, formula), *filter(None, (step.aim(samples) for step in steps))]
    tables = [
        moments_table(against, weights, with_main_effects(terms))
        for against, terms in aims
        if terms.terms
    ]
    return pd.concat(tables).groupby("label", sort=False).last() if any(map(len, tables)) else None
