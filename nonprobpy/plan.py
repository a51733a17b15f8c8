"""The methods and options of one call, checked against each other before anything is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nonprobpy.arguments import check_choice, check_count, check_flag
from nonprobpy.control import control_inf, control_out, control_sel
from nonprobpy.errors import InputError, listing, suggestion
from nonprobpy.inputs.formula import (
    Formula,
    parse_model,
    parse_terms,
    plain_label,
    single_variables,
)
from nonprobpy.inputs.syntax import Node
from nonprobpy.numerics.families import FAMILIES, Family
from nonprobpy.outcome import outcome_method
from nonprobpy.outcome.base import OutcomeMethod
from nonprobpy.outcome.glm import GlmMethod
from nonprobpy.samples.sources import Sources
from nonprobpy.selection import selection_method
from nonprobpy.selection.base import SelectionMethod
from nonprobpy.selection.link import LinkMethod


@dataclass(frozen=True)
class SelectionPlan:
    formula: Formula
    method: SelectionMethod
    control: control_sel
    start: Any


@dataclass(frozen=True)
class OutcomePlan:
    formula: Formula
    method: OutcomeMethod
    families: dict[str, Family]
    control: control_out
    start: Any


@dataclass(frozen=True)
class Plan:
    targets: list[Node]
    selection: SelectionPlan | None
    outcome: OutcomePlan | None
    inference: control_inf
    na_action: str
    se: bool
    seed: int | None
    verbose: bool | None

    @property
    def covariate_names(self) -> list[str]:
        models = [model for model in (self.selection, self.outcome) if model]
        return list(dict.fromkeys(name for model in models for name in model.formula.columns))


def make_plan(call: Mapping[str, Any], sources: Sources) -> Plan:
    """Read the arguments of `nonprob` that do not carry data."""
    check_choice("na_action", call["na_action"], ("omit", "fail"))
    check_flag("se", call["se"])
    if call["verbose"] is not None:
        check_flag("verbose", call["verbose"])
    if call["seed"] is not None:
        check_count("seed", call["seed"], least=0)
    targets, outcome_formula = _targets(call, sources.table.names)
    plan = Plan(
        targets=targets,
        selection=_selection_plan(call, sources.table.names),
        outcome=_outcome_plan(call, outcome_formula, targets),
        inference=control_inf.read(call["control_inference"], "control_inference"),
        na_action=call["na_action"],
        se=call["se"],
        seed=call["seed"],
        verbose=call["verbose"],
    )
    _check_estimator(plan, sources)
    _check_every_option_counts(plan, sources)
    return plan


def _targets(call: Mapping[str, Any], columns: list[str]) -> tuple[list[Node], Formula | None]:
    named = None
    if call["target"] is not None:
        named = single_variables(parse_terms(call["target"], "target", columns), "target")
    if call["outcome"] is None:
        if call["selection"] is None or named is None:
            raise InputError(
                "Say what to estimate: selection='~ x' with target='~ y' for inverse probability "
                "weighting, outcome='y ~ x' for mass imputation, or selection and outcome "
                "together for a doubly robust estimate."
            )
        return named, None
    targets, formula = parse_model(call["outcome"], "outcome")
    if not targets:
        raise InputError("outcome needs its target left of the ~, as in 'spend ~ age + sex'.")
    if named is not None and set(named) != set(targets):
        raise InputError(
            f"target names {listing(named)} but outcome models {listing(targets)}. With outcome=, "
            "the targets are its left side, so drop target=."
        )
    return targets, formula


def _refuse_without(model: str, call: Mapping[str, Any], changed: dict[str, bool]) -> None:
    idle = [name for name, differs in changed.items() if differs]
    idle += [f"start_{model}"] if call[f"start_{model}"] is not None else []
    if idle:
        raise InputError(f"{listing(idle)} has no effect without {model}=. Add that, or drop it.")


def _selection_plan(call: Mapping[str, Any], columns: list[str]) -> SelectionPlan | None:
    method = selection_method(call["method_selection"])
    control = control_sel.read(call["control_selection"], "control_selection")
    if call["selection"] is None:
        changed = {
            "method_selection": method is not selection_method("logit"),
            "control_selection": bool(control.changed()),
        }
        _refuse_without("selection", call, changed)
        return None
    formula = parse_terms(call["selection"], "selection", columns)
    return SelectionPlan(formula, method, control, call["start_selection"])


def _outcome_plan(
    call: Mapping[str, Any], formula: Formula | None, targets: list[Node]
) -> OutcomePlan | None:
    method = outcome_method(call["method_outcome"])
    control = control_out.read(call["control_outcome"], "control_outcome")
    families = _families(call["family_outcome"], [plain_label(target) for target in targets])
    if formula is None:
        changed = {
            "method_outcome": method is not outcome_method("glm"),
            "family_outcome": any(family.name != "gaussian" for family in families.values()),
            "control_outcome": bool(control.changed()),
        }
        _refuse_without("outcome", call, changed)
        return None
    return OutcomePlan(formula, method, families, control, call["start_outcome"])


def _families(given: Any, targets: list[str]) -> dict[str, Family]:
    by_target = dict(given) if isinstance(given, Mapping) else dict.fromkeys(targets, given)
    for name, family in by_target.items():
        if name not in targets:
            raise InputError(
                f"family_outcome names no target {name!r}. {suggestion(name, targets)}"
            )
        check_choice("family_outcome", family, FAMILIES)
    return {name: FAMILIES[by_target.get(name, "gaussian")] for name in targets}


def _check_estimator(plan: Plan, sources: Sources) -> None:
    selection, outcome, inference = plan.selection, plan.outcome, plan.inference
    link = selection.method if selection and isinstance(selection.method, LinkMethod) else None
    for target in plan.targets:
        if outcome and target in outcome.formula.variables:
            raise InputError(
                f"The target {target} is among its own predictors. Drop it from the right side; "
                "if the reference sample has it, use design.mean."
            )
    if inference.bias_correction and not (
        link and outcome and isinstance(outcome.method, GlmMethod)
    ):
        raise InputError(
            "bias_correction=True fits a doubly robust estimator jointly, so it needs selection= "
            "with a logit, probit or cloglog link, and outcome= with method_outcome='glm'."
        )
    if inference.denominator == "ht" and sources.pop_size is None and sources.kind != "census":
        raise InputError("denominator='ht' divides by the population size, so give pop_size.")
    if inference.compat and not (
        link and link.link.name == "logit" and not outcome and sources.pop_size is None
    ):
        raise InputError(
            f"compat={inference.compat!r} reproduces the preprint's IPW figures alone. It needs "
            "selection= and target=, the logit link and a design, without outcome= or pop_size=."
        )


def _check_every_option_counts(plan: Plan, sources: Sources) -> None:
    """Refuse an option that nothing would read."""
    from_totals = sources.design is None
    shared = {"bias_correction", "compat"} | (set() if plan.inference.compat else {"denominator"})
    shared |= {"var_method", "alpha"} if plan.se else set()
    if model := plan.selection:
        used = model.method.options_used(model.control, from_totals)
        start = ["start_selection"] if model.start is not None else []
        _refuse_idle([*model.control.changed(), *start], used, "this method_selection")
    if outcome := plan.outcome:
        for family in outcome.families.values():
            used = outcome.method.options_used(outcome.control, family, from_totals, bool(model))
            start = ["start_outcome"] if outcome.start is not None else []
            _refuse_idle([*outcome.control.changed(), *start], used, "this method_outcome")
            shared |= used & {"mi_fpc"} if plan.se else set()
    _refuse_idle(plan.inference.changed(), shared, "this estimator" if plan.se else "se=False")


_NEEDS = {"mi_fpc": "It is for the standard error of mass imputation by a GLM."}


def _refuse_idle(changed: list[str], used: set[str], context: str) -> None:
    for name in changed:
        if name not in used:
            raise InputError(f"{name} has no effect with {context}. {_NEEDS.get(name, 'Drop it.')}")
