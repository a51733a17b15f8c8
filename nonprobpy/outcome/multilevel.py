"""Multilevel regression, whose predictions the reference poststratifies (MRP)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.arguments import KeywordChecked
from nonprobpy.errors import InputError, listing
from nonprobpy.inputs.columns import Column, Factor, Numeric, as_factor
from nonprobpy.inputs.encoding import evaluate_complete
from nonprobpy.inputs.formula import MAX_COLUMNS, Formula, Term, parse_terms, term_label
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.levels import check_spellings
from nonprobpy.inputs.syntax import Node
from nonprobpy.models import Draw, Influence
from nonprobpy.numerics.arrays import Floats, Ints, crossed, group_sums, representatives
from nonprobpy.numerics.laplace import MultilevelModel, Posterior
from nonprobpy.numerics.latent import LatentMatrix
from nonprobpy.outcome.base import (
    Dependence,
    OutcomeFit,
    OutcomeMethod,
    OutcomeSetting,
    OutcomeTask,
)
from nonprobpy.outcome.glm import ConstantFit
from nonprobpy.outcome.smoother import check_unit_level


@dataclass(frozen=True)
class _Cells:
    """One sample's distinct rows of the model, and the one of each row."""

    matrix: LatentMatrix
    index: Ints

    @classmethod
    def of(cls, fixed: Floats, fixed_cell: Ints, codes: list[Ints], levels: list[int]) -> Self:
        index, size = crossed([fixed_cell, *codes])
        rows = representatives(index, size)
        return cls(
            LatentMatrix(fixed[fixed_cell[rows]], [own[rows] for own in codes], levels), index
        )

    def sum(self, by_row: Floats) -> Floats:
        return group_sums(self.index, by_row, len(self.matrix.dense))


@dataclass(frozen=True, eq=False)
class MultilevelFit(OutcomeFit):
    """A posterior for the target measured from `origin` in multiples of `unit`."""

    task: OutcomeTask
    groups: dict[Term, Factor]
    own: _Cells
    other: _Cells
    posterior: Posterior
    origin: float
    unit: float

    refits = False

    def refit(self, draw: Draw) -> Self:
        raise NotImplementedError

    @property
    def label(self) -> str:
        return f"multilevel ({self.task.family.name}; {', '.join(map(term_label, self.groups))})"

    @property
    def pooled_terms(self) -> list[Term]:
        return list(self.groups)

    @property
    def predicts_shares(self) -> bool:
        return not self.task.family.linear

    @cached_property
    def _predicted(self) -> dict[str, tuple[Floats, Floats]]:
        return {
            name: self.posterior.predict(getattr(self, name).matrix) for name in ("own", "other")
        }

    @cached_property
    def nonprob(self) -> Floats:
        return self.origin + self.unit * self._predicted["own"][0][self.own.index]

    @cached_property
    def reference(self) -> Floats:
        return self.origin + self.unit * self._predicted["other"][0][self.other.index]

    @cached_property
    def _residual_variance(self) -> float:
        """In the model's units; one for a binomial model, whose slopes are its variances."""
        posterior = self.posterior
        return (
            float(posterior.weights @ posterior.scales[:, -1] ** 2)
            if posterior.family.linear
            else 1.0
        )

    def influence(self, dependence: Dependence) -> Influence:
        moves = self.other.sum(dependence.reference) * self._predicted["other"][1]
        gradient = self.other.matrix.transposed_times(moves)
        if dependence.nonprob is None:
            # The true mean also holds the residuals of the population's own units.
            noise = np.abs(dependence.unit).max() * moves.sum() * self._residual_variance
            direction = self.posterior.covariance @ gradient
            variance = gradient @ direction + noise - 2 * self._shared_noise(dependence, direction)
            return Influence(posterior_variance=max(float(variance), 0.0) * self.unit**2)
        # With weighted residuals beside it, the model is only a smoother of the target.
        own = self.own.sum(dependence.nonprob) * self._predicted["own"][1]
        direction = self.posterior.covariance @ (gradient + self.own.matrix.transposed_times(own))
        implied = self.own.matrix.times(direction)[self.own.index] / self._residual_variance
        return Influence(implied * (self.task.target.values - self.nonprob))

    def _shared_noise(self, dependence: Dependence, direction: Floats) -> float:
        """The covariance of the estimate and the true mean, which holds the sampled units too."""
        if dependence.partial and np.ndim(dependence.unit) == 0:
            return 0.0  # The sample cannot tell which of its rows are in the subgroup.
        shares = self.task.target.samples.weights.nonprob * np.maximum(dependence.unit, 0)
        if shares.sum() >= dependence.reference.sum():
            return 0.0  # By the reference, the population is too small to hold the sample.
        slopes = self.own.sum(shares) * self._predicted["own"][1]
        return float(slopes @ self.own.matrix.times(direction))

    @property
    def coefficient_names(self) -> list[str]:
        return self.task.covariates.basis.encoding.names

    @property
    def coefficients(self) -> Floats:
        basis = self.task.covariates.basis
        fixed = self.posterior.mean[: len(basis.constant)]
        return basis.transform @ (self.unit * fixed + self.origin * basis.constant)

    def coefficient_covariance(self) -> Floats:
        transform = self.task.covariates.basis.transform * self.unit
        return (
            transform @ self.posterior.covariance[: len(transform), : len(transform)] @ transform.T
        )

    def details(self) -> dict[str, Any]:
        posterior, fixed = self.posterior, len(self.coefficient_names)
        labels = [
            (term_label(term), level) for term, own in self.groups.items() for level in own.levels
        ]
        effects = pd.DataFrame(
            {"estimate": posterior.mean, "SD": np.sqrt(np.diag(posterior.covariance))}
        )[fixed:].set_axis(pd.MultiIndex.from_tuples(labels, names=["group", "level"]))
        means = posterior.weights @ posterior.scales
        spreads = np.sqrt(posterior.weights @ (posterior.scales - means) ** 2)
        names = [*map(term_label, self.groups), "residual"][: len(means)]
        scales = pd.DataFrame({"estimate": means, "SD": spreads}, names)
        return {"effects": effects * self.unit, "scales": scales * self.unit}


@dataclass(frozen=True)
class Multilevel(OutcomeMethod, KeywordChecked):
    """A gaussian or binomial model with random intercepts, for estimates of small subgroups.

    The outcome formula gives the fixed effects. Estimates are posterior means, and their errors
    posterior standard deviations together with the reference's sampling error.

    Parameters
    ----------
    groups : str or list of str
        The variables whose levels get random intercepts, as in ``"~ region + edu + region:edu"``.
        A level needs no row in the non-probability sample.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), outcome="votes ~ age + web", design=design,
    ...                   method_outcome=npp.Multilevel("~ region + edu"),
    ...                   family_outcome="binomial")
    >>> fit.outcome["votes"].scales.round(2)
            estimate    SD
    region      0.17  0.11
    edu         0.46  0.24
    """

    groups: Any

    def __post_init__(self) -> None:
        if not self._formula.terms:
            raise InputError("groups must name some variables, as in '~ region + edu'.")
        if not isinstance(self.groups, str):
            object.__setattr__(self, "groups", tuple(self.groups))

    @property
    def _formula(self) -> Formula:
        return parse_terms(self.groups, "groups")

    def _columns(self) -> list[str]:
        return self._formula.columns

    def _options_used(self, setting: OutcomeSetting) -> set[str]:
        check_unit_level("A multilevel model", setting.from_totals)
        if setting.family.name not in ("gaussian", "binomial"):
            raise InputError("Multilevel takes family_outcome='gaussian' or 'binomial'.")
        return {"family_outcome"}

    def _bootstraps(self, setting: OutcomeSetting) -> bool:
        return setting.doubly_robust

    def _fit_levels(self, tasks: Sequence[OutcomeTask]) -> list[OutcomeFit]:
        if len(tasks) > 2:
            variable, level = tasks[0].target.variable, tasks[0].target.level
            raise InputError(
                f"Multilevel takes a numeric or binary target, but {variable} has {len(tasks)} "
                f"levels. Estimate one at a time, as in I({variable} == '{level}')."
            )
        return super()._fit_levels(tasks)

    def _fit(self, task: OutcomeTask) -> OutcomeFit:
        covariates, basis, values = task.covariates, task.covariates.basis, task.target.values
        if not basis.encoding.has_intercept:
            raise InputError("Multilevel needs an intercept. Drop the '- 1' or '0 +'.")
        if np.ptp(values) == 0:
            return ConstantFit(task)
        groups, frequencies = self._groups(task), task.target.samples.weights.nonprob
        levels = [len(factor.levels) for factor in groups.values()]
        own, other = (
            _Cells.of(fixed, cells.cell_of_row, [f.codes[rows] for f in groups.values()], levels)
            for fixed, cells, rows in (
                (basis.nonprob, covariates.nonprob, slice(len(values))),
                (basis.reference, covariates.reference, slice(len(values), None)),
            )
        )
        origin, unit = 0.0, 1.0
        if task.family.linear:
            origin = float(np.average(values, weights=frequencies))
            unit = float(np.sqrt(np.average((values - origin) ** 2, weights=frequencies)))
        response = (values - origin) / unit
        scale_of = np.repeat(range(-1, len(levels)), [len(basis.constant), *levels])
        counts, sums = own.sum(frequencies), own.sum(frequencies * response)
        model = MultilevelModel(
            own.matrix, scale_of, task.family, counts, sums, float(frequencies @ response**2)
        )
        return MultilevelFit(task, groups, own, other, model.posterior(), origin, unit)

    def _groups(self, task: OutcomeTask) -> dict[Term, Factor]:
        """Each term as a factor, on the rows of one sample and then the other."""
        formula = self._formula
        if task.target.variable in formula.variables:
            raise InputError(
                f"The target {task.target.variable} is among the groups. Drop it there."
            )
        columns, frequencies = task.target.samples.columns(formula.columns)
        factors = {}
        for variable in formula.variables:
            column = evaluate_complete(variable, columns, Context(frequencies))
            factors[variable] = _as_group(variable, column, len(task.target.values))
        found = {term: crossed([factors[v].codes for v in term]) for term in formula.terms}
        if (total := sum(size for _, size in found.values())) > MAX_COLUMNS:
            widest = max(found, key=lambda term: found[term][1])
            raise InputError(
                f"The groups have {total:,} levels, most of them in {term_label(widest)}; the "
                f"limit is {MAX_COLUMNS:,}. Merge levels or drop a term."
            )
        for variable, factor in factors.items():
            check_spellings(variable, factor := factor.tidy())
            factors[variable] = factor
        groups = {}
        for term in formula.terms:
            parts = [factors[variable] for variable in term]
            codes, size = crossed([part.codes for part in parts])
            rows = representatives(codes, size)
            names = [":".join(part.levels[part.codes[row]] for part in parts) for row in rows]
            groups[term] = Factor(codes, np.array(names, dtype=object))
        return groups


def _as_group(variable: Node, column: Column, split: int) -> Factor:
    if isinstance(column, Numeric) and (column.values.ndim > 1 or (column.values % 1).any()):
        raise InputError(
            f"The group {variable} is continuous. Put it in the outcome formula, or group it with "
            "cut(); if its values are codes, write factor()."
        )
    factor = as_factor(column)
    own, other = factor.take(slice(split)).used(), factor.take(slice(split, None)).used()
    if not (own & other).any():
        raise InputError(
            f"No level of the group {variable} is in both samples: one has "
            f"{listing(factor.levels[own], most=3)} and the other "
            f"{listing(factor.levels[other], most=3)}. Code it the same way in both."
        )
    return factor
