"""What a fit of a lazy frame allows, and which columns it needs. Both are known before a pass."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, NonprobError, holding_warnings
from nonprobpy.formulas.columns import Column
from nonprobpy.formulas.formula import is_name_list
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.summed import TAKE_A_SAMPLE, Wanted
from nonprobpy.formulas.syntax import Name, column_names, mentioned_names
from nonprobpy.margins import read_totals
from nonprobpy.margins.implied_formula import formula_that_meets
from nonprobpy.planning.plan import Plan, make_plan
from nonprobpy.samples.sources import NONPROB, Request


class Headings(Table):
    """The columns of a lazy frame, without their values. It notes which ones are asked for."""

    def __init__(self, names: list[str], functions: Any) -> None:
        super().__init__(
            pd.DataFrame(np.full((1, len(names)), np.nan), columns=names), NONPROB, functions
        )
        self.asked: list[str] = []

    def column(self, name: str, as_target: bool = False) -> Column:
        self.asked.append(name)
        return super().column(name)


def columns_needed(request: Request, headings: Headings) -> Wanted:
    """Any that are overlooked cost only a further pass."""
    has_model = request.selection is not None or request.outcome is not None
    plan = make_plan(request if has_model else replace(request, selection="~ 1"), headings)
    _check_methods(plan)
    for argument, figures in request.margins.items():
        modelled = plan.covariate_names if has_model else headings.names
        with holding_warnings(), suppress(NonprobError):  # The fit itself will say these.
            totals = read_totals(figures, argument, headings, modelled, request.pop_size)
            if not has_model:
                headings.asked += mentioned_names(formula_that_meets(totals))
    exact = [*plan.covariate_names, *headings.asked, *mentioned_names(request.subset)]
    for argument in ("case_weights", "base_weights", "clusters"):
        given = getattr(request, argument)
        if not (given is None or isinstance(given, str) or is_name_list(given)):
            raise InputError(f"With a lazy frame, {argument} must name one of its columns.")
        exact += mentioned_names(given)
    for target in plan.targets:
        is_coded = plan.outcome and plan.outcome.family_of(target).name == "multinomial"
        if is_coded or not isinstance(target, Name):
            exact += column_names(target)
    present = set(headings.names)
    return Wanted.of(present & set(exact), present & set(column_names(*plan.targets)))


def _check_methods(plan: Plan) -> None:
    inference = plan.inference
    for role, model in plan.models.items():
        if not model.takes_sums:
            others = "a link, 'raking' or 'groups'" if role == "selection" else "'glm'"
            raise InputError(
                f"This method_{role} needs single rows, and a lazy frame is only summed. Use "
                f"method_{role}={others}. {TAKE_A_SAMPLE}"
            )
    refused = {
        "var_method='bootstrap'": inference.var_method == "bootstrap",
        "interval='skewed'": inference.interval == "skewed",
        "vars_selection": inference.vars_selection,
        "compat": inference.compat,
    }
    for option in [option for option, is_asked in refused.items() if is_asked]:
        raise InputError(
            f"{option} needs single rows, and a lazy frame is only summed. Drop it. {TAKE_A_SAMPLE}"
        )
