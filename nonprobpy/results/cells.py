"""The cells of a table of estimates: some targets, in some subgroups, among some of the rows.

Nothing is fitted again. Each cell is a copy of a target's estimator that sums over the subgroup's
rows, and gets its standard error from the fit's own variance method.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.inputs.formula import is_name_list, parse_terms, single_variables
from nonprobpy.inputs.rows import read_where
from nonprobpy.inputs.syntax import Name, Node, column_names
from nonprobpy.intervals import Estimate
from nonprobpy.numerics.arrays import Ints, Mask
from nonprobpy.results.cautions import caution
from nonprobpy.results.record import FitRecord, estimates_of
from nonprobpy.samples.subgroups import Subgroups, read_subgroups, rows_meeting
from nonprobpy.samples.targets import Target
from nonprobpy.variance.base import Error


@dataclass(frozen=True)
class Cells:
    overall: list[Estimator]
    """One for each target."""
    keys: pd.DataFrame
    """A row for each subgroup. Without `by` there is one, and no column."""
    estimators: list[Estimator]
    """Target by target, and within each, subgroup by subgroup."""
    rows: Ints
    """Those of the sample that meet the condition."""

    @classmethod
    def read(
        cls, record: FitRecord, target: Any, by: Any, where: Any, argument: str = "target"
    ) -> Self:
        if by is None and where is None:
            overall = _estimators(record, target, None, argument)
            return cls(overall, pd.DataFrame(index=[0]), overall, record.fitter.reader.rows)
        record.plan.estimator.require_more_than_overall_means()
        groups, variables, asked = _subgroups(record, by, where)
        overall = _estimators(record, target, asked, argument)
        if record.plan.selection is None:
            _warn_if_synthetic(overall, variables)
        members = {each: groups.members(each) for each in {e.target.samples for e in overall}}
        estimators = [
            replace(estimator, subgroup=_within_domain(Subgroup(*rows), estimator.target))
            for estimator in overall
            for rows in members[estimator.target.samples]
        ]
        rows = record.fitter.reader.rows if asked is None else asked
        return cls(overall, groups.keys, estimators, rows)

    @cached_property
    def labels(self) -> list[str]:
        """For messages, as in 'spend in sex=f'."""
        groups = [
            " ".join(f"{name}={value}" for name, value in key.items())
            for key in self.keys.to_dict("records") or [{}]
        ]
        names = [estimator.target.name for estimator in self.overall]
        return [f"{name} in {group}" if group else name for name in names for group in groups]

    @cached_property
    def measurable(self) -> Mask:
        """Which cells have enough rows for a standard error. The user is told of the others."""
        measurable = np.array([_measurable(estimator) for estimator in self.estimators])
        if not measurable.all():
            warn(
                f"No standard error for {listing(np.array(self.labels)[~measurable])}: a sample "
                "has at most one row or cluster there. Merge small groups, and check that both "
                "samples code them alike."
            )
        return measurable

    def frame(self, taken: Sequence[str]) -> pd.DataFrame:
        """Each cell's target and subgroup. A variable with a `taken` name gets the prefix by_."""
        keys = self.keys.rename(columns=lambda name: f"by_{name}" if name in taken else name)
        frame = keys.iloc[np.tile(range(len(keys)), len(self.overall))].reset_index(drop=True)
        frame.insert(0, "target", [estimator.target.name for estimator in self.estimators])
        return frame


def checked_estimates(
    record: FitRecord,
    estimators: Sequence[Estimator],
    labels: Sequence[str],
    errors: dict[int, Error],
) -> list[Estimate]:
    """With their warnings. `errors` has an entry for each cell that has rows."""
    present = [estimators[at] for at in errors]
    found = estimates_of(present, list(errors.values()), record.plan)
    values, standard_errors = np.reshape([(each.value, each.error) for each in found], (-1, 2)).T
    caution(present, [labels[at] for at in errors], values, standard_errors, record.variance)
    by_cell = dict(zip(errors, found, strict=True))
    return [by_cell.get(at, Estimate(np.nan, np.nan)) for at in range(len(estimators))]


def count_in(estimator: Estimator) -> float:
    """The units of the non-probability sample in the subgroup."""
    if estimator.subgroup is None:
        return float(estimator.row_weights.nonprob.sum())
    rows = estimator.subgroup.nonprob
    return np.nan if rows is None else float(estimator.row_weights.nonprob[rows].sum())


def has_rows(estimator: Estimator, stat: str) -> bool:
    """Whether there is anything to estimate from. The two parts of a total can stand alone."""
    group, parts = estimator.subgroup, []
    if group is None:
        return True
    if estimator.selection:
        parts.append(count_in(estimator) > 0)
    if estimator.outcome and not (estimator.selection and stat == "quantile"):
        parts.append(group.reference is not None and len(group.reference) > 0)
    return any(parts) if stat == "total" else all(parts)


def _estimators(
    record: FitRecord, target: Any, asked: Ints | None, argument: str
) -> list[Estimator]:
    """Those of the fit that `target` names, and new ones for other columns after IPW."""
    if target is None:
        record.figures.require_targets("estimate()")
        return record.estimators
    names = record.sources.table.names.including(record.figures.names)
    parts = [[name] for name in target] if is_name_list(target) else [target]
    found: list[Estimator] = []
    for part in parts:
        if answer := _one_answer(record, part[0] if is_name_list(part) else part, asked):
            found.append(answer)
            continue
        for variable in single_variables(parse_terms(part, argument, names), argument):
            found += record.estimators_of(variable, asked)
    return list({estimator.target.name: estimator for estimator in found}.values())


def _one_answer(record: FitRecord, name: Any, asked: Ints | None) -> Estimator | None:
    """The estimator of a level that is named as results name it, such as 'party[Green]'."""
    columns = record.sources.table.names
    if not isinstance(name, str) or name in columns or name in record.figures.names:
        return None
    if not (parts := re.fullmatch(r"(.+?)\[.*\]", name, re.DOTALL)) or parts[1] not in columns:
        return None
    levels = {each.target.name: each for each in record.estimators_of(Name(parts[1]), asked)}
    if name not in levels:
        raise InputError(f"No row has the answer {name!r}. {suggestion(name, levels)}")
    return levels[name]


def _subgroups(record: FitRecord, by: Any, where: Any) -> tuple[Subgroups, list[Node], Ints | None]:
    """The groups; the expressions that made them; and the sample's rows that meet `where`."""
    reader, plan = record.fitter.reader, record.plan
    names = reader.sources.table.names.including(reader.design.table.names if reader.design else [])
    needed = {"in_nonprob": plan.selection is not None, "in_reference": plan.outcome is not None}
    variables = [] if by is None else single_variables(parse_terms(by, "by", names), "by")
    if where is None:
        groups = read_subgroups(variables, reader.sources, reader.rows, reader.design, **needed)
        return groups, variables, None
    condition = read_where(where, names)
    inside = rows_meeting(condition, reader.sources, reader.rows, reader.design, **needed)
    asked = None if inside.nonprob is None else np.flatnonzero(inside.nonprob == 0)
    if not variables:
        return inside, [condition], asked
    design = None
    if reader.design is not None and inside.reference is not None:
        design = reader.design.within(np.flatnonzero(inside.reference == 0))
    rows = reader.rows[:0] if asked is None else asked
    groups = read_subgroups(variables, reader.sources, rows, design, **needed)
    if asked is None:  # The sample lacks the condition's columns, so its rows cannot be placed.
        groups = replace(groups, nonprob=None)
    return groups, [*variables, condition], asked


def _within_domain(group: Subgroup, target: Target) -> Subgroup:
    if target.domain is None or group.nonprob is None:
        return group
    return replace(group, nonprob=np.intersect1d(group.nonprob, target.domain, assume_unique=True))


def _warn_if_synthetic(estimators: Sequence[Estimator], variables: Sequence[Node]) -> None:
    needed = column_names(*variables)
    for estimator in estimators:
        assert estimator.outcome is not None
        terms = estimator.covariates["outcome"].formula.terms + estimator.outcome.pooled_terms
        modelled = any(set(needed) <= set(column_names(*term)) for term in terms)
        if not modelled and np.ptp(estimator.target.values) > 0:
            warn(
                f"The outcome model has no term {':'.join(needed)}, so these "
                "estimates are synthetic: they show only the differences that its covariates "
                "explain, and their bias is outside the interval. Add the term, or add selection= "
                "for a doubly robust fit."
            )


def _measurable(estimator: Estimator) -> bool:
    group, samples = estimator.subgroup, estimator.target.samples
    if group is None:
        return True
    if estimator.outcome is not None:
        assert samples.design is not None and group.reference is not None
        rows = group.reference
        varies = samples.design.varies_within(samples.reference_rows[rows])
        if estimator.pools_subgroups:
            return varies or (len(rows) > 0 and np.ptp(estimator.outcome.reference[rows]) == 0)
        if not varies:
            return False
    if samples.clusters is not None and group.nonprob is not None and len(group.nonprob):
        return bool(np.ptp(samples.clusters[group.nonprob]))
    return not count_in(estimator) <= 1
