"""Membership regressed on an imputed target: Marella, section 4."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nonprobpy.arguments import KeywordChecked, check_choice
from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, warn
from nonprobpy.inputs.columns import Column, Numeric
from nonprobpy.inputs.formula import Formula
from nonprobpy.inputs.syntax import Node, column_names
from nonprobpy.models import Draw, Influence
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.links import EXPONENTIAL
from nonprobpy.numerics.neighbours import Neighbours
from nonprobpy.outcome.points import coordinates, places_of
from nonprobpy.selection.adjusted import AdjustedFit
from nonprobpy.selection.base import SelectionFit, SelectionMethod, SelectionSetting, SelectionTask
from nonprobpy.selection.kim_wang import fit_within_reference
from nonprobpy.selection.nonignorable.empirical import EmpiricalFit
from nonprobpy.selection.nonignorable.problem import Problem
from nonprobpy.selection.overlap import check_key, partners


@dataclass(frozen=True, eq=False)
class _CalibratedMasses(AdjustedFit):
    """Step 3.2: the empirical likelihood with the propensities held, up to a common factor."""

    masses: EmpiricalFit

    def refit(self, draw: Draw) -> Self:
        base = draw.refit(self.base)
        masses = replace(self.masses, offset=-np.log(base.weights)).refit(draw)
        return replace(self, base=base, row_weights=draw.weights, masses=masses)

    @property
    def label(self) -> str:
        return f"{self.base.label}, then empirical likelihood"

    @property
    def weights(self) -> Floats:
        return self.masses.weights

    def influence(self, values: Floats) -> Influence:
        raise NotImplementedError


@dataclass(frozen=True)
class ImputedMembership(SelectionMethod, KeywordChecked):
    """`KimWang` with the target in the `selection` formula, imputed by the nearest neighbour.

    The imputation assumes that selection is ignorable, so only part of the bias goes.

    Parameters
    ----------
    key : str
        The column that identifies a unit in both samples.
    final : {"ht", "el"}
        Use the inverse propensities, or calibrate them to the other variables of the formula by
        empirical likelihood.

    Examples
    --------
    >>> ImputedMembership("id", final="el")
    ImputedMembership(key='id', final='el')
    """

    key: str
    final: str = "ht"

    sees_target = True

    def __post_init__(self) -> None:
        check_key(self.key)
        check_choice("final", self.final, ("ht", "el"))

    def shared_formula(self, formula: Formula, targets: Sequence[Node]) -> Formula:
        hidden = set(column_names(*targets))
        return Formula(tuple((v,) for v in formula.variables if not hidden & set(column_names(v))))

    def options_used(self, setting: SelectionSetting) -> set[str]:
        setting.require_rows("ImputedMembership")
        return {"epsilon", "maxit"}

    @property
    def has_formula(self) -> bool:
        return self.final == "ht"

    def fit(self, task: SelectionTask) -> SelectionFit:
        samples, shared = task.samples, task.covariates.formula
        hidden = [name for name in task.formula.columns if name not in shared.columns]
        if not hidden or not shared.terms:
            raise InputError(
                "ImputedMembership needs the target in selection, beside covariates to impute it "
                "from. Without the target, use KimWang."
            )
        task.covariates.check_levels_sampled(samples.weights)
        columns, frequencies = samples.columns(shared.columns)
        columns |= self._imputed(task, hidden)
        covariates = Covariates.of_two_samples(
            task.formula, columns, frequencies, len(samples.rows)
        )
        fit = fit_within_reference(
            "imputed membership", self.key, replace(task, covariates=covariates)
        )
        warn(
            "ImputedMembership imputes the target as if selection were ignorable, so it leaves "
            "part of the bias, and that is outside the interval. See EmpiricalLikelihood."
        )
        if self.final == "ht":
            return fit
        problem = Problem.of(replace(task, formula=Formula(())), EXPONENTIAL, {})
        masses = EmpiricalFit.first(problem, samples.weights, -np.log(fit.weights))
        return _CalibratedMasses(fit, samples.weights, masses)

    def _imputed(self, task: SelectionTask, names: list[str]) -> dict[str, Column]:
        """Columns for both samples. A reference unit that is in both has its own values."""
        covariates, frequencies = task.covariates, task.samples.weights.nonprob
        encoding, partner = coordinates(covariates), partners(self.key, task.samples)
        donors, recipients = (
            places_of(own, encoding) for own in (covariates.nonprob, covariates.reference)
        )
        shares = Neighbours(donors.points, donors.sum(frequencies), k=1).shares(recipients.points)
        columns: dict[str, Column] = {}
        for name, column in task.samples.own_columns(names).items():
            if not isinstance(column, Numeric):
                raise InputError(
                    f"ImputedMembership imputes numbers, but {name} is text. Recode it."
                )
            nearest = shares.times(donors.sum(frequencies * column.values))[recipients.index]
            imputed = np.where(partner >= 0, column.values[partner], nearest)
            columns[name] = Numeric(np.concatenate([column.values, imputed]))
        return columns
