"""`fit.table`: the shares of a target's levels in small domains, with intervals."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.groups import crossed_variables
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.formulas.answers import MAX_LEVELS
from nonprobpy.formulas.formula import parse_terms, plain_label, single_variables
from nonprobpy.intervals import Estimate, ShareRange, SmallSample
from nonprobpy.intervals.weak import warn_of_small_sizes
from nonprobpy.numerics.arrays import Floats, Ints, integers_if_whole
from nonprobpy.numerics.randomness import stream
from nonprobpy.results.contingency import bayes, ipf
from nonprobpy.results.contingency.domains import Domains
from nonprobpy.results.record import FitRecord
from nonprobpy.support.arguments import check_choice
from nonprobpy.variance.linearisation import small_samples_of
from nonprobpy.variance.replicate_weights import WeightReplicates

_OF_POPULATION = ["share", "SE", "lower_bound", "upper_bound"]
_WITHIN = ["share_within", "SE_within", "lower_within", "upper_within"]


def small_area_table(
    record: FitRecord, target: Any, by: Any, domain_sizes: Any, method: str
) -> pd.DataFrame:
    record.require_weights("table()")
    check_choice("method", method, ipf.METHODS + bayes.METHODS)
    names = record.sources.table.names
    variable, *further = single_variables(parse_terms(target, "target", names), "target")
    if further:
        raise InputError("A table has one target. Make one for each.")
    estimator, labels, level = _levels(record.estimators_of(variable, of_everyone=True))
    if estimator.target.domain is not None:
        raise InputError(
            f"The estimates of {variable} describe only those who answered, and domain_sizes "
            "counts everyone. Say who was asked with subset=, or use fit.estimate(by=)."
        )
    if estimator.outcome is not None:
        warn("A table comes from the weights alone, so it is not doubly robust.")
    variables = crossed_variables(by, names)
    if not variables:
        raise InputError("A table needs by=, the variables whose combinations are the domains.")
    if variable in variables:
        raise InputError(f"The target {variable} is also in by=. Drop it there.")
    domains = Domains.read(variables, domain_sizes, estimator.target.samples)
    counts = domains.cells(level, len(labels), estimator.row_weights.nonprob)
    if method in bayes.METHODS:
        if record.sources.clusters is not None:
            raise InputError(
                f"method={method!r} takes the rows as independent, so it cannot honour clusters=. "
                "Use an IPF method."
            )
        if len(labels) != 2:
            raise InputError(
                f"method={method!r} needs a target with two levels, but {variable} has "
                f"{listing(labels)}. Use an IPF method, or I({variable} == ...) for one level."
            )
        figures = _modelled(record, estimator, domains, level, method == "bayes_weighted")
    else:
        figures = _weighted(
            record, estimator, ipf.WeightedTable(method, domains, level, len(labels)), counts
        )
    keys = domains.keys.loc[domains.keys.index.repeat(len(labels))].reset_index(drop=True)
    keys.insert(keys.shape[1], plain_label(variable), labels * len(counts), allow_duplicates=True)
    taken = {"n", *_OF_POPULATION, *_WITHIN}
    frame = keys.rename(columns=lambda name: f"by_{name}" if name in taken else name)
    frame[_OF_POPULATION + _WITHIN] = figures.reshape(len(_OF_POPULATION + _WITHIN), -1).T
    frame["n"] = integers_if_whole(counts.ravel())
    return frame


def _levels(estimators: list[Estimator]) -> tuple[Estimator, list[Any], Ints]:
    """One estimator with the weights, the target's levels, and the level of each row."""
    first, indicators = estimators[0], np.array([each.target.values for each in estimators])
    if first.target.level is not None:
        if (indicators.sum(axis=0) != 1).any():
            raise InputError("A table needs every level of the target. Use the whole fit.")
        return first, [each.target.level for each in estimators], indicators.argmax(axis=0)
    values, level = np.unique(first.target.values, return_inverse=True)
    if len(values) > MAX_LEVELS:
        raise InputError(
            f"A table needs a categorical target, but {first.target.name} has {len(values):,} "
            "values. Group them with cut(), or use fit.estimate(by=)."
        )
    return first, integers_if_whole(values).tolist(), level


def _weighted(
    record: FitRecord, estimator: Estimator, tabulate: ipf.WeightedTable, counts: Floats
) -> Floats:
    assert estimator.selection is not None
    frequencies, domains = estimator.row_weights.nonprob, tabulate.domains
    both = _BothShares(tabulate)
    shares = both(frequencies, frequencies * estimator.selection.weights)
    errors, bounds = np.full(shares.shape, np.nan), np.full((*shares.shape, 2), np.nan)
    if record.plan.se:
        replicates = WeightReplicates.of(estimator, record.plan, both)
        errors = np.sqrt(replicates.variances(shares))
        bounds = _bounds(record, estimator, tabulate, shares, errors)
    unsure = (counts == 0) | (counts == domains.counts[:, None])
    if unsure.any():
        warn(
            f"Some level of the target has no row in {domains.names(unsure.any(axis=1))}, so those "
            "cells get a share of zero and no standard error. Merge domains, or use method='bayes'."
        )
    errors[:, unsure] = np.nan
    if record.plan.interval == "normal":  # It is made from the standard error alone.
        bounds[:, unsure] = np.nan
    return np.stack([shares, errors, bounds[..., 0], bounds[..., 1]], axis=1)


def _bounds(
    record: FitRecord,
    estimator: Estimator,
    table: ipf.WeightedTable,
    shares: Floats,
    errors: Floats,
) -> Floats:
    """For both shares of each cell. Their normal interval is the one on the logit scale."""
    plan, bounds = record.plan, np.full((*shares.shape, 2), np.nan)
    names, of_domains = [], []
    for domain in np.flatnonzero(table.domains.counts).tolist():
        domain_share = float(shares[0, domain].sum())
        for level, within in enumerate(_small_samples(record, estimator, table, domain)):
            if table.method == "direct":  # The domain's own share is estimated too.
                size = within.effective_size / domain_share
                of_population = replace(within, effective_size_of_whole=size)
            else:
                of_population = replace(within, whole=domain_share)
            for which, sample in enumerate((of_population, within)):
                share, error = shares[which, domain, level], errors[which, domain, level]
                corrected = sample.with_variance(error**2)
                estimate = Estimate(share, error, plan.interval, corrected, ShareRange(1.0))
                bounds[which, domain, level] = estimate.bounds(plan.inference.alpha)
        names.append(table.domains.names(np.array([domain])).strip("'"))
        of_domains.append(estimate)
    warn_of_small_sizes(names, of_domains)
    return bounds


def _small_samples(
    record: FitRecord, estimator: Estimator, table: ipf.WeightedTable, domain: int
) -> list[SmallSample]:
    """Those of each level's plainly weighted share in a domain."""
    assert estimator.selection is not None
    of_levels = [
        InverseProbabilityWeighting(
            target=replace(estimator.target, values=(table.level == level).astype(float)),
            row_weights=estimator.row_weights,
            selection=estimator.selection,
            subgroup=Subgroup(np.flatnonzero(table.domains.of_row == domain)),
        )
        for level in range(table.levels)
    ]
    return [each for each in small_samples_of(of_levels, record.plan.has_analytic_variance) if each]


class _BothShares:
    """Each cell's share of the population, and of its domain."""

    def __init__(self, tabulate: ipf.WeightedTable) -> None:
        self._tabulate = tabulate

    def __call__(self, frequencies: Floats, weights: Floats) -> Floats:
        shares = self._tabulate(frequencies, weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.stack([shares, shares / shares.sum(axis=1, keepdims=True)])


def _modelled(
    record: FitRecord, estimator: Estimator, domains: Domains, level: Ints, weighted: bool
) -> Floats:
    assert estimator.selection is not None
    weights, plan = estimator.selection.weights if weighted else None, record.plan
    model = bayes.BayesTable.fit(
        domains, level.astype(float), estimator.row_weights.nonprob, weights
    )
    ones = np.full((4, len(domains.sizes)), np.nan)
    ones[0] = model.shares()
    if plan.se:
        draws, tail = model.draws(stream(plan.seed, "posterior")), plan.inference.alpha / 2
        ones[1], ones[2:] = draws.std(axis=0), np.quantile(draws, [tail, 1 - tail], axis=0)
    zeros = np.array([1 - ones[0], ones[1], 1 - ones[3], 1 - ones[2]])
    within = np.stack([zeros, ones], axis=-1)
    return np.stack([within * (domains.sizes / domains.sizes.sum())[:, None], within])
