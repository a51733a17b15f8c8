"""`compare(...).differences()`: whether two fits on the same data really disagree.

Their estimates are correlated, often closely, so the difference has a far smaller error than
either. Its influence is the difference of theirs. If either fit has a bootstrap, both are fitted
again in the same replicates. One may use fewer rows, or totals where the other has a survey.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design import Reference
from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.syntax import column_names
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.table import ABOUT_INTERVAL, as_columns
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.planning.plan import Plan
from nonprobpy.results.record import FitRecord
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources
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
        figures = as_columns(estimates, base.plan.inference.alpha, with_tests=True)
        parts.append(names.assign(**figures).drop(columns=ABOUT_INTERVAL))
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
        _with_factor_of(variances, other)
        for pair in pairs
        for variances, other in (pair, pair[::-1])
    ]
    covariance = bootstrap.uncertainty(estimators).covariance.total
    variances, shared = np.diag(covariance), np.diag(covariance, 1)[::2]
    return list(variances[::2] + variances[1::2] - 2 * shared)


def _with_factor_of(estimator: Estimator, other: Estimator) -> Estimator:
    """Mass imputation has no 1 - p. It borrows the other's, so that a row varies alike in both."""
    if estimator.variance_factor is not None or other.variance_factor is None:
        return estimator
    factors = np.ones(len(other.target.samples.sources.table))
    factors[other.target.samples.rows] = other.variance_factor
    return replace(estimator, implied_variance_factor=factors[estimator.target.samples.rows])


def check_same_data(records: Mapping[str, FitRecord]) -> None:
    first, second = records.values()
    used = [
        name
        for plan in (first.plan, second.plan)
        for name in column_names(*plan.targets) + plan.covariate_names
    ]
    fault = _between_samples(first.sources, second.sources, used)
    if fault := fault or _between_references(first.sources, second.sources, used):
        raise InputError(
            f"The fits {listing(records)} are on different data: {fault}. differences() needs the "
            "same sample, and the same reference survey if both have one."
        )


def common_samples(first: Samples, second: Samples) -> Samples:
    """The rows that either fit uses, with the survey of whichever has one."""
    if not _surveys(first.sources):
        first, second = second, first
    design = first.design
    if design is not None and second.design is not None and _surveys(second.sources):
        design = design.within(np.union1d(design.rows, second.design.rows))
    return Samples(first.sources, np.union1d(first.rows, second.rows), design)


def _surveys(sources: Sources) -> list[Reference]:
    designs = list(sources.surveys.designs.values()) if sources.surveys else [sources.design]
    return [design for design in designs if design is not None and design.kind == "survey"]


def _between_samples(first: Sources, second: Sources, used: list[str]) -> str | None:
    if fault := _between_tables(first.table, second.table, used):
        return fault
    if not np.array_equal(first.frequencies, second.frequencies):
        return "their case weights differ"
    of_first, other = (np.zeros(0) if e.clusters is None else e.clusters for e in (first, second))
    return None if np.array_equal(of_first, other) else "their clusters= differ"


def _between_references(first: Sources, second: Sources, used: list[str]) -> str | None:
    of_first, other = _surveys(first), _surveys(second)
    if not of_first or not other:
        return None
    if _layout(first) != _layout(second):
        return "their sources differ"
    for one, another in zip(of_first, other, strict=True):
        if fault := _between_tables(one.table, another.table, used):
            return fault
        pairs = zip(
            (one.weights, *one.clusters()), (another.weights, *another.clusters()), strict=True
        )
        if one.description() != another.description() or not all(np.array_equal(*p) for p in pairs):
            return "their designs differ"
    return None


def _layout(sources: Sources) -> object:
    """What sets the rows of a reference of several sources, and their weights."""
    if (surveys := sources.surveys) is None:
        return None
    return sources.pop_size, [design.rows.tolist() for design in surveys.designs.values()]


def _between_tables(first: Table, second: Table, used: Iterable[str]) -> str | None:
    if first.summed is not None or second.summed is not None:
        apart = (
            "a lazy frame was summed for each; fit all terms first, and get the other by update()"
        )
        return None if first.summed is second.summed else apart
    if not first.frame.index.equals(second.frame.index):
        return f"{first.name} has other rows"
    shared = [name for name in first.names if name in second.names]
    for name in [name for name in shared if name in used] or shared:
        if not _same_values(first.series(name), second.series(name)):
            return f"{name!r} has other values in {first.name}"
    return None


def _same_values(first: pd.Series, second: pd.Series) -> bool:
    """A change of type alone, as from text to categories, changes no data."""
    return first.equals(second) or bool(first.astype(object).equals(second.astype(object)))
