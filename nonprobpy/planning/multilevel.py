"""What an outcome formula's random terms, or method_outcome="mrp", mean for the rest of a call."""

from dataclasses import replace
from functools import cache

import numpy as np

from nonprobpy.errors import InputError, holding_warnings
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import Formula, plain_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.mixed_formula import MixedFormula, RandomTerm
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.families import FAMILIES
from nonprobpy.outcome import outcome_method
from nonprobpy.outcome.multilevel import Multilevel, named_groups, with_terms
from nonprobpy.outcome.specification import OutcomeModel
from nonprobpy.samples.sources import Request


def with_random_terms(model: OutcomeModel, written: MixedFormula, table: Table) -> OutcomeModel:
    """The model as it is, unless it is a multilevel one."""
    method = model.method
    if written.random and method is outcome_method("glm"):
        method = Multilevel()
    if not isinstance(method, Multilevel):
        if written.random or written.trials:
            raise InputError(
                "Terms such as (1 | state), and a cbind() target, are for a multilevel model. Use "
                "method_outcome='mrp', or drop them."
            )
        return model

    @cache
    def has_many_levels(variable: Node) -> bool:
        columns = {name: table.column(name) for name in column_names(variable)}
        with holding_warnings():  # They come when the variable is read for the fit.
            column = evaluate(variable, columns, Context(np.ones(len(table))))
        return isinstance(column, Factor) and int(column.used().sum()) > 2

    fixed, random = model.formula, [*named_groups(method), *written.random]
    if not random:
        groups = {term: tuple(filter(has_many_levels, term)) for term in fixed.terms}
        random = [_varying_over(group, term) for term, group in groups.items() if group]
        fixed = replace(fixed, written=tuple(term for term in fixed.written if not groups[term]))
    if not random:
        raise InputError(
            "A multilevel model needs groups, and outcome has no factor of over two levels. Write "
            "them as in 'y ~ x + (1 | state)', or as factor(state) if they are codes."
        )
    families = dict(model.families)
    for target in written.targets:
        if any(target in (*term.group, *term.varying.variables) for term in random):
            raise InputError(f"The target {target} is among the groups. Drop it there.")
        if families[plain_label(target)].name == "gaussian":  # The default, which these rule out.
            name = "binomial" if written.trials else has_many_levels(target) and "multinomial"
            families[plain_label(target)] = FAMILIES[name or "gaussian"]
    return replace(model, method=with_terms(method, random), formula=fixed, families=families)


def _varying_over(group: tuple[Node, ...], term: tuple[Node, ...]) -> RandomTerm:
    """In an interaction, the variables that are no groups get random slopes."""
    others = tuple(variable for variable in term if variable not in group)
    return RandomTerm(group, Formula((others,), intercept=False)) if others else RandomTerm(group)


def with_trials(request: Request, trials: str | None) -> Request:
    """A row of counts stands for that many respondents, whose mean answer it has."""
    if trials is None:
        return request
    if request.case_weights is not None or request.selection is not None:
        raise InputError(
            "A cbind() target counts each row's respondents, so it cannot go with case_weights or "
            "selection. Give a row for each answer, with the counts as case_weights."
        )
    return replace(request, case_weights=trials)
