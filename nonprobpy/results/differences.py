"""`compare(...).differences()`: whether two fits on the same data really disagree.

Their estimates are correlated, often closely, so the difference has a far smaller error than
either. Its influence is the difference of theirs. If either fit has a bootstrap, both are fitted
again in the same replicates.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.table import ABOUT_INTERVAL, as_table
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.planning.plan import Plan
from nonprobpy.results.record import FitRecord
from nonprobpy.results.same_data import check_same_data, common_samples
from nonprobpy.variance.base import Error
from nonprobpy.variance.bootstrap import Bootstrap
from nonprobpy.variance.combinations import Summand, error_of_sum, summed_influence
from nonprobpy.variance.linearisation import linearised_covariance
from nonprobpy.variance.scheme import Scheme

_Pair = tuple[Estimator, Estimator]


def differences(records: Mapping[str, FitRecord], versus: Any) -> pd.DataFrame:
    if len(records) < 2:
        raise InputError("differences() needs two fits or more in compare().")
    versus = next(iter(records)) if versus is None else str(versus)
    if versus not in records:
        raise InputError(f"versus must name one of the fits. {suggestion(versus, records)}")
    for name, record in records.items():
        _check_comparable(name, record)
    parts, base = [], records[versus]
    for name in (name for name in records if name != versus):
        check_same_data({name: records[name], versus: base})
        targets = _shared_targets({name: records[name], versus: base})
        estimates = _estimates(records[name], base, targets)
        warn_of_weak_intervals([f"{each} ({name} minus {versus})" for each in targets], estimates)
        names = pd.DataFrame({"fit": name, "versus": versus, "target": targets})
        figures = as_table(estimates, base.plan.inference.alpha, with_tests=True)
        parts.append(names.join(figures.drop(columns=ABOUT_INTERVAL)))
    return pd.concat(parts, ignore_index=True)


def _check_comparable(name: str, record: FitRecord) -> None:
    record.plan.estimator.require_more_than_overall_means()
    if not record.plan.se:
        raise InputError(f"The fit {name!r} was made with se=False. Use fit.update(se=True).")
    if any(each.outcome and each.outcome.pooled_terms for each in record.estimators):
        raise InputError(
            f"The fit {name!r} has a multilevel model, whose posterior does not say how it varies "
            "with another fit. Leave it out of compare(), or use method_outcome='glm' without "
            "random terms."
        )


def _shared_targets(records: Mapping[str, FitRecord]) -> list[str]:
    first, second = (record.figures.names for record in records.values())
    shared = [name for name in first if name in second]
    if not shared:
        raise InputError(f"The fits {listing(records)} have no target in common.")
    if unshared := [name for name in first + second if name not in shared]:
        warn(f"Only one of {listing(records)} has {listing(unshared)}, which has no difference.")
    return shared


def _estimates(record: FitRecord, base: FitRecord, targets: list[str]) -> list[Estimate]:
    summands = [(_summand(record, name, 1.0), _summand(base, name, -1.0)) for name in targets]
    pairs = [(first.estimator, second.estimator) for first, second in summands]
    if plan := _bootstrap_plan([base.plan, record.plan]):
        variances = _from_replicates(plan, pairs)
    else:
        variances = [_linearised(pair) for pair in pairs]
    has_influences = record.plan.has_analytic_variance and base.plan.has_analytic_variance
    estimates = []
    for (first, second), variance in zip(summands, variances, strict=True):
        error, sample = error_of_sum([first, second], variance, has_influences)
        # Two ways to the same estimator differ by no more than their solvers' tolerance.
        if sample and error < 1e-5 * first.error.standard_error:
            sample = replace(sample, is_exact=True)
        value = first.estimator.value() - second.estimator.value()
        estimates.append(Estimate(value, error, base.plan.interval, sample))
    return estimates


def _summand(record: FitRecord, name: str, slope: float) -> Summand:
    at = record.figures.names.index(name)
    estimate = record.figures.targets[at].estimate
    return Summand(slope, record.estimators[at], Error(estimate.error, estimate.small_sample))


def _linearised(pair: _Pair) -> float:
    first, second = pair
    samples = common_samples(first.target.samples, second.target.samples)
    parts = [
        (first.target.samples, first.influence()),
        (second.target.samples, second.influence() * -1.0),
    ]
    return float(linearised_covariance([(samples, summed_influence(parts, samples))]).total.item())


def _bootstrap_plan(plans: list[Plan]) -> Plan | None:
    """That of the first fit with a bootstrap, with replicates of a kind that suits both fits."""
    plan = next((each for each in plans if each.boot_type), None)
    if plan is None:
        return None
    if any(each.outcome and each.outcome.needs_whole_counts for each in plans):
        return replace(plan, boot_type="resample")
    if plan.boot_type == "pseudo_population":  # It belongs to the fit whose weights made it.
        return replace(plan, boot_type="gamma")
    return plan


def _from_replicates(plan: Plan, pairs: list[_Pair]) -> list[float]:
    samples = common_samples(*(each.target.samples for each in pairs[0]))
    scheme = Scheme.of(plan, samples, plan.inference.num_boot, asked_by=None)
    bootstrap = Bootstrap(scheme, plan.inference.cores, plan.verbose, has_influences=False)
    estimators = [
        _with_factor_of(own, other) for pair in pairs for own, other in (pair, pair[::-1])
    ]
    covariance = bootstrap.uncertainty(estimators).covariance.total
    own, shared = np.diag(covariance), np.diag(covariance, 1)[::2]
    return list(own[::2] + own[1::2] - 2 * shared)


def _with_factor_of(estimator: Estimator, other: Estimator) -> Estimator:
    """Mass imputation has no 1 - p. It borrows the other's, so that a row varies alike in both."""
    if estimator.variance_factor is not None or other.variance_factor is None:
        return estimator
    factors = np.ones(len(other.target.samples.sources.table))
    factors[other.target.samples.rows] = other.variance_factor
    return replace(estimator, implied_variance_factor=factors[estimator.target.samples.rows])
