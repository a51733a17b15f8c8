"""A warning for categories that entered a model as numbers, such as regions coded 1, 2 and 3.

Margins by level show such codes for what they are. A survey or a census does not, so the estimate
is compared with one that corrects for each value separately:

    shift = sum_l P_l mean_l(r) - mean(r)

where P_l is the population's share of the value l, the means are weighted, and r is the target
less any prediction. A model that suits the variable leaves only noise there.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonprobpy.errors import warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.answers import warn_of_missing_codes
from nonprobpy.formulas.columns import Numeric
from nonprobpy.formulas.formula import Formula
from nonprobpy.formulas.syntax import Name
from nonprobpy.margins.totals import MAX_CODES
from nonprobpy.numerics.arrays import Floats, Ints, group_sums
from nonprobpy.samples.samples import Samples

_PROBE_ROWS = 200
_STANDARD_ERRORS = 2.5
_STANDARD_ERRORS_OF_SHARES = 3.5  # More, since the worst of several shares is judged.


def warn_of_numeric_codes(
    estimators: Sequence[Estimator], errors: Floats, formulas: Sequence[Formula]
) -> None:
    if estimators[0].target.samples.design is None:
        return
    for name in _bare_columns(formulas):
        for estimator, error in zip(estimators, np.nan_to_num(errors), strict=True):
            if (levels := _levels(estimator.target.samples, name)) is None:
                break
            shift, variance = _shift(estimator, levels)
            noise = np.sqrt(error**2 + variance) + 1e-9 * abs(estimator.value())
            if abs(shift) > _STANDARD_ERRORS * noise:
                warn(
                    f"{name} enters the model as a number, but has only {levels.max() + 1} values, "
                    f"and correcting for each on its own would move {estimator.target.name} by "
                    f"about {shift:+.3g}. If they are codes, write factor({name}). To keep it "
                    f"linear, write I({name})."
                )
                break


def warn_of_unbalanced_codes(weighting: Estimator, formulas: Sequence[Formula]) -> None:
    """Without a target, the sign is a value whose weighted share misses the population's."""
    samples, fit = weighting.target.samples, weighting.selection
    if samples.design is None or fit is None:
        return
    design_weights = samples.weights.reference
    sides = [(samples.weights.nonprob, fit.weights), (np.ones(len(design_weights)), design_weights)]
    for name in _bare_columns(formulas):
        if (levels := _levels(samples, name)) is None:
            continue
        count, parts = levels.max() + 1, np.split(levels, [len(samples.rows)])
        weighted, wanted = (
            _shares(part, frequencies * weights, count)
            for part, (frequencies, weights) in zip(parts, sides, strict=True)
        )
        # The variance of a share is about p (1 - p) over Kish's effective size.
        sampled = sides if samples.sources.kind == "survey" else sides[:1]
        noise = sum(np.sum(f * w**2) / np.sum(f * w) ** 2 for f, w in sampled)
        pooled = (weighted + wanted) / 2
        gaps = np.abs(weighted - wanted) / np.sqrt(pooled * (1 - pooled) * noise)
        if gaps.max() > _STANDARD_ERRORS_OF_SHARES:
            warn(
                f"{name} enters the model as a number, but has only {count} values, and the "
                f"weights give one of them {weighted[gaps.argmax()]:.1%} where the population has "
                f"{wanted[gaps.argmax()]:.1%}. If they are codes, write factor({name}). To keep it "
                f"linear, write I({name})."
            )


def warn_of_missing_codes_in_covariates(samples: Samples, formulas: Sequence[Formula]) -> None:
    """Such as an age of 999. Codes that have a margin by level are a factor, and so are safe."""
    for variable in map(Name, _bare_columns(formulas)):
        covariates = samples.covariates_with((variable,))
        if covariates and isinstance(covariates.nonprob.variables[variable], Numeric):
            warn_of_missing_codes(variable, samples.sources.table, samples.rows)
            if samples.design is not None:
                warn_of_missing_codes(variable, samples.design.table, samples.reference_rows)


def _shares(levels: Ints, weights: Floats, count: int) -> Floats:
    sums = group_sums(levels + 1, weights, count + 1)[1:]
    return sums / float(sums.sum())


def _bare_columns(formulas: Sequence[Formula]) -> list[str]:
    variables = (variable for formula in formulas for variable in formula.variables)
    return list(dict.fromkeys(each.name for each in variables if isinstance(each, Name)))


def _levels(samples: Samples, name: str) -> Ints | None:
    """Each row's level in both samples, if the column holds a few whole numbers. Missing is -1."""
    sampled = samples.sources.table.column(name)
    if (
        not isinstance(sampled, Numeric)
        or len(pd.unique(sampled.values[:_PROBE_ROWS])) > MAX_CODES + 1
    ):
        return None
    column = samples.columns([name])[0][name]
    if not isinstance(column, Numeric) or np.ptp(column.values) < 2:
        return None
    levels, values = pd.factorize(column.values)
    return levels if 2 < len(values) <= MAX_CODES and (values == np.round(values)).all() else None


def _shift(estimator: Estimator, levels: Ints) -> tuple[float, float]:
    """The shift, and the variance of the estimate that corrects for each level."""
    target, count = estimator.target, levels.max() + 1
    samples, frequencies = target.samples, estimator.row_weights.nonprob
    in_sample, in_reference = np.split(levels, [len(samples.rows)])
    # Kept rows that miss the value count for no level.
    frequencies, design_weights = frequencies * (in_sample >= 0), samples.weights.reference
    design_weights = design_weights * (in_reference >= 0)
    in_sample, in_reference = np.maximum(in_sample, 0), np.maximum(in_reference, 0)
    weights = estimator.selection.weights if estimator.selection else np.ones(len(frequencies))
    residuals = target.values - (estimator.outcome.nonprob if estimator.outcome else 0.0)
    if target.domain is not None:  # A domain's mean is, to first order, that of these values.
        inside = np.isin(np.arange(len(residuals)), target.domain)
        share = np.average(inside, weights=frequencies * weights)
        residuals = inside * (residuals - estimator.value()) / share
    residuals = residuals - np.average(residuals, weights=frequencies * weights)

    sizes = group_sums(in_sample, frequencies * weights, count)
    sizes[sizes == 0] = np.inf  # A value that the sample lacks shows nothing.
    means = group_sums(in_sample, frequencies * weights * residuals, count) / sizes
    shares = group_sums(in_reference, design_weights, count) / design_weights.sum()
    shift = float(shares @ means)

    # Residuals are taken about the overall mean in a level that is too small to show its spread.
    rows = group_sums(in_sample, frequencies, count)
    within = residuals - np.where(rows > 5, means, 0.0)[in_sample]
    of_sample = frequencies @ ((shares / sizes)[in_sample] * weights * within) ** 2
    of_reference = 0.0
    if samples.sources.kind == "survey":  # The fit's own standard error holds the clustering.
        terms = design_weights * (means[in_reference] - shift) / design_weights.sum()
        of_reference = float(terms @ terms)
    return shift, float(of_sample + of_reference)
