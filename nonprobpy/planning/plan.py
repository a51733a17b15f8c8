"""The formulas, methods and options of one call, read and checked one by one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nonprobpy.control import changed_options, control_inf, control_out, control_sel, read_options
from nonprobpy.errors import InputError, listing, suggestion
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.doubly_robust import DoublyRobust
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.estimators.mass_imputation import MassImputation
from nonprobpy.formulas.formula import (
    Formula,
    parse_terms,
    plain_label,
    single_variables,
)
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.mixed_formula import MixedFormula, parse_mixed
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.families import FAMILIES, Family
from nonprobpy.numerics.randomness import settled_seed
from nonprobpy.outcome import outcome_method
from nonprobpy.outcome.specification import OutcomeModel
from nonprobpy.planning.multilevel import with_random_terms
from nonprobpy.samples.sources import Request
from nonprobpy.selection import selection_method
from nonprobpy.selection.specification import SelectionModel
from nonprobpy.support.arguments import check_choice, check_flag, check_seed


@dataclass(frozen=True)
class Plan:
    targets: list[Node]
    """Empty for a fit of weights alone."""
    selection: SelectionModel | None
    outcome: OutcomeModel | None
    estimator: type[Estimator]
    inference: control_inf
    na_action: str
    missing_target: str | None
    se: bool
    seed: int
    """The user's, or else one drawn for this call."""
    verbose: bool | None
    trials: str | None = None
    """For a target of counts, the expression for the respondents of each row."""
    boot_type: str | None = None
    """How the bootstrap varies the non-probability sample; None without a bootstrap."""
    has_analytic_variance: bool = True
    """Whether the models' influences are valid, be they used for the variance or not."""

    @property
    def interval(self) -> str:
        """The rule for intervals. The preprint's are normal."""
        return "normal" if self.inference.compat else self.inference.interval

    @property
    def models(self) -> dict[str, SelectionModel | OutcomeModel]:
        """Those that the call has, by their role."""
        both = {"selection": self.selection, "outcome": self.outcome}
        return {role: model for role, model in both.items() if model}

    @property
    def covariate_names(self) -> list[str]:
        names = [name for model in self.models.values() for name in model.formula.columns]
        return list(dict.fromkeys(names + (self.outcome.further_columns if self.outcome else [])))


def make_plan(request: Request, table: Table) -> Plan:
    """Read the arguments that do not carry data. The table is the sample."""
    columns = table.names
    check_choice("na_action", request.na_action, ("omit", "fail", "keep"))
    check_choice("missing_target", request.missing_target, (None, "refit", "domain"))
    check_flag("se", request.se)
    if request.verbose is not None:
        check_flag("verbose", request.verbose)
    check_seed(request.seed)
    targets, written = _targets(request, columns)
    selection = _selection_model(request, columns, targets)
    outcome = _outcome_model(request, written.fixed if written else None, targets)
    if outcome and written:
        outcome = with_random_terms(outcome, written, table)
    return Plan(
        targets=targets,
        selection=selection,
        outcome=outcome,
        estimator=_estimator(selection, outcome),
        inference=read_options(control_inf, request.control_inference, "control_inference"),
        na_action=request.na_action,
        missing_target=request.missing_target,
        se=request.se,
        seed=settled_seed(request.seed),
        verbose=request.verbose,
        trials=written.trials if written else None,
    )


def _estimator(selection: SelectionModel | None, outcome: OutcomeModel | None) -> type[Estimator]:
    if outcome is None:
        return InverseProbabilityWeighting
    return MassImputation if selection is None else DoublyRobust


def _targets(request: Request, columns: list[str]) -> tuple[list[Node], MixedFormula | None]:
    """The targets, and the outcome formula if there is one."""
    named = None
    if request.target is not None:
        named = single_variables(parse_terms(request.target, "target", columns), "target")
    if request.outcome is None:
        if request.selection is None:
            raise InputError(
                "Say what to estimate: selection='~ x' for weights, with target='~ y' for inverse "
                "probability weighting, outcome='y ~ x' for mass imputation, or selection and "
                "outcome together for a doubly robust estimate. With margins as the only "
                "reference, a call without either meets every margin."
            )
        return named or [], None
    formula = parse_mixed(request.outcome, "outcome", columns)
    if not (targets := formula.targets):
        raise InputError("outcome needs its target left of the ~, as in 'spend ~ age + sex'.")
    if named is not None and set(named) != set(targets):
        raise InputError(
            f"target names {listing(named)} but outcome models {listing(targets)}. With outcome=, "
            "the targets are its left side, so drop target=."
        )
    return targets, formula


def _refuse_without(role: str, was_changed: dict[str, bool]) -> None:
    if idle := [name for name, changed in was_changed.items() if changed]:
        raise InputError(f"{listing(idle)} has no effect without {role}=. Add that, or drop it.")


def _selection_model(
    request: Request, columns: list[str], targets: list[Node]
) -> SelectionModel | None:
    method = selection_method(request.method_selection)
    control = read_options(control_sel, request.control_selection, "control_selection")
    if request.selection is None:
        was_changed = {
            "method_selection": method is not selection_method("logit"),
            "control_selection": bool(changed_options(control)),
            "start_selection": request.start_selection is not None,
        }
        _refuse_without("selection", was_changed)
        return None
    formula = parse_terms(request.selection, "selection", columns)
    return SelectionModel.of(method, formula, targets, control, request.start_selection)


def _outcome_model(
    request: Request, formula: Formula | None, targets: list[Node]
) -> OutcomeModel | None:
    method = outcome_method(request.method_outcome)
    control = read_options(control_out, request.control_outcome, "control_outcome")
    families = _families(request.family_outcome, [plain_label(target) for target in targets])
    if formula is None:
        was_changed = {
            "method_outcome": method is not outcome_method("glm"),
            "family_outcome": any(family.name != "gaussian" for family in families.values()),
            "control_outcome": bool(changed_options(control)),
            "start_outcome": request.start_outcome is not None,
        }
        _refuse_without("outcome", was_changed)
        return None
    return OutcomeModel(method, formula, families, control, request.start_outcome)


def _families(given: Any, targets: list[str]) -> dict[str, Family]:
    by_target = dict(given) if isinstance(given, Mapping) else dict.fromkeys(targets, given)
    for name, family in by_target.items():
        if name not in targets:
            raise InputError(
                f"family_outcome names no target {name!r}. {suggestion(name, targets)}"
            )
        check_choice("family_outcome", family, FAMILIES)
    return {name: FAMILIES[by_target.get(name, "gaussian")] for name in targets}
