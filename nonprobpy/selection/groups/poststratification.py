"""Poststratification: a group for each combination of the formula's variables.

A row of group g gets the weight

    w_g = N_g / n_g                                                                          (3.16)

where n_g counts the group's units in the non-probability sample, and N_g is its population. That
is the sum of its design weights in the reference, or its figure in a joint margin. This module
forms the groups, and `GroupFit` has the weights.

Source: the homogeneous group model of Beaumont, Bosa, Brennan, Charlebois and Chu (2024),
section 3.3.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Column, Factor, as_factor
from nonprobpy.formulas.formula import Formula
from nonprobpy.formulas.syntax import Call, Node
from nonprobpy.numerics.arrays import crossed, representatives
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.groups.group_fit import GroupFit, SameValues
from nonprobpy.selection.groups.pooled_cells import (
    cell_description,
    pooled_variables,
    spread_to_rows,
)
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked
from nonprobpy.support.description import ALL_CAN_JOIN, IGNORABLE, Description

_NEEDS_FACTORS = "With population totals, Groups needs factors. Write factor(x) or cut(x)."


@dataclass(frozen=True)
class Groups(SelectionMethod, KeywordChecked):
    """Poststratification: a propensity for each combination of the formula's variables.

    With population totals, give the joint margin of those variables.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ sex + edu", target="~ spend",
    ...                   design=design, method_selection=npp.Groups())
    >>> fit.selection.n_groups
    8
    """

    _takes_base_weights = _takes_sums = True

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        return set()

    def _for_unknown_size(self) -> Self:
        return self

    def _fit(self, task: SelectionTask) -> GroupFit:
        check_population_scale(task.samples)
        fit = _from_totals(task) if task.samples.design is None else _from_rows(task)
        membership = SameValues(task.covariates, fit.nonprob_groups)
        size_unknown = task.samples.sources.size_unknown
        return replace(fit, size_unknown=size_unknown, membership=membership).checked()

    def _describe(self, setting: SelectionSetting) -> Description:
        return Description(
            name="poststratification",
            text=(
                "Each combination of the formula's variables is a group. The weights within a "
                "group are scaled so that they sum to its size in the population."
            ),
            sources=(literature.BEAUMONT,),
            condition=(
                "units in the same group have the same chance of joining, or the same mean answer"
            ),
            assumptions=(IGNORABLE, ALL_CAN_JOIN),
        )


def _from_rows(task: SelectionTask) -> GroupFit:
    """A group for each combination of values that either sample has."""
    covariates = task.covariates
    factors = {name: as_factor(column) for name, column in pooled_variables(covariates).items()}
    # Crossing with a constant changes nothing, and gives a formula without variables one group.
    constant = np.zeros(covariates.nonprob.size + covariates.reference.size, np.intp)
    group_of_cell, n_groups = crossed([constant, *(factor.codes for factor in factors.values())])
    names = [cell_description(factors, cell) for cell in representatives(group_of_cell, n_groups)]
    nonprob_groups, reference_groups = spread_to_rows(covariates, group_of_cell)
    return GroupFit("groups", names, nonprob_groups, reference_groups, task.samples.weights)


def _from_totals(task: SelectionTask) -> GroupFit:
    """A group for each inhabited cell of the variables' joint margin."""
    variables = task.covariates.nonprob.variables
    if not variables:
        raise InputError(_NEEDS_FACTORS)
    interaction = tuple(_factor_of(variable, column) for variable, column in variables.items())
    # The model ~ 0 + a:b:c has an indicator for each cell, whose population mean is its share.
    crossing = task.samples.covariates(Formula((interaction,), intercept=False))
    crossing.check_cells_sampled()
    crossing.check_levels_referenced(task.samples.weights)
    shares = crossing.population_means
    assert shares is not None
    if abs(shares.sum() - 1) > 1e-6:
        raise InputError("The groups' totals do not add up to the population. List every group.")
    membership, in_reference = crossing.matrices()
    inhabited = np.flatnonzero((shares > 0) | membership.any(axis=0))
    groups: Any = crossing.nonprob.spread(membership[:, inhabited].argmax(axis=1))
    return GroupFit(
        "groups",
        names=[crossing.encoding.names[column] for column in inhabited],
        nonprob_groups=groups,
        reference_groups=None,
        row_weights=task.samples.weights,
        known_shares=crossing.reference.spread(in_reference[:, inhabited]),
    )


def _factor_of(variable: Node, column: Column) -> Node:
    """The variable as a factor. Of numbers, only zeros and ones are taken for one."""
    if isinstance(column, Factor):
        return variable
    if np.isin(column.values, (0, 1)).all():
        return Call("factor", (variable,))
    raise InputError(_NEEDS_FACTORS)
