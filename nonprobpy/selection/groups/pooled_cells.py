"""The cells of both samples in one array: the non-probability sample's, then the reference's.

A group takes in rows of both samples, so groups are formed on these pooled cells.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.formulas.columns import Column, Factor, Numeric, stack
from nonprobpy.formulas.encoding import Variables
from nonprobpy.formulas.formula import plain_label


def pooled_variables(covariates: Covariates) -> dict[str, Column]:
    """Each variable on the pooled cells."""
    in_reference = single_columns(covariates.reference.variables)
    return {
        name: stack("", in_sample, in_reference[name], ("", ""))
        for name, in_sample in single_columns(covariates.nonprob.variables).items()
    }


def single_columns(variables: Variables) -> dict[str, Column]:
    """By name. A variable with several columns, such as a spline, is split."""
    single: dict[str, Column] = {}
    for variable, column in variables.items():
        if isinstance(column, Factor):
            single[plain_label(variable)] = column
            continue
        for suffix, values in zip(column.suffixes, column.as_matrix().T, strict=True):
            single[plain_label(variable) + suffix] = Numeric(values)
    return single


def spread_to_rows(covariates: Covariates, by_pooled_cell: Any) -> tuple[Any, Any]:
    """Each row's value, in the non-probability sample and in the reference."""
    in_sample, in_reference = np.split(by_pooled_cell, [covariates.nonprob.size])
    return covariates.nonprob.spread(in_sample), covariates.reference.spread(in_reference)


def cell_description(factors: Mapping[str, Factor], cell: int) -> str:
    """The levels of one pooled cell, such as 'sex=f, edu=basic'."""
    levels = [f"{name}={factor.levels[factor.codes[cell]]}" for name, factor in factors.items()]
    return ", ".join(levels) or "all"
