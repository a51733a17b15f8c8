"""Which options go together. Whatever would not work, or not count, is refused before fitting.

Each method names the options that it reads. An option that the user changed, and that nothing
reads, is an error.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from nonprobpy.control import changed_options, penalty_options
from nonprobpy.errors import InputError, warn
from nonprobpy.inputs.syntax import column_names
from nonprobpy.outcome.base import OutcomeSetting
from nonprobpy.outcome.specification import OutcomeModel
from nonprobpy.planning.plan import Plan
from nonprobpy.planning.preprint import with_any_preprint_estimator
from nonprobpy.planning.questionnaire import check_methods, with_calibrated_equations
from nonprobpy.planning.variance_choice import choose_bootstrap, has_analytic_variance
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.base import SelectionSetting
from nonprobpy.selection.specification import SelectionModel

_BOOTSTRAP_OPTIONS = {"num_boot", "boot_type", "keep_boot", "cores"}
_PENALTY_OPTIONS = ("penalty", "a_SCAD", "a_MCP", "lambda_", "lambda_min", "nlambda", "nfolds")
_PURPOSES = {
    "mi_fpc": "It is for the standard error of mass imputation by a GLM.",
    "interval": "It needs standard errors, and compat implies 'normal'.",
    "pmm_k_max": "It is for method_outcome='pmm' with pmm_k_choice='min_var'.",
    "rep_type": "It is for the bootstrap of a survey that has no replicates of its own.",
    "vars_selection": "It is for the logit, probit and cloglog links, and for outcome models.",
    "stepwise": "It is for methods that fit coefficients, and for Tree(on='propensity').",
    "start_selection": "It is for a model whose coefficients are fixed in advance.",
    "start_outcome": "It is for a GLM of one target, with coefficients that are fixed in advance.",
    **dict.fromkeys(_BOOTSTRAP_OPTIONS, "It needs control_inf(var_method='bootstrap')."),
    **dict.fromkeys(
        _PENALTY_OPTIONS,
        "It needs control_inf(vars_selection=True), and a penalty and lambda_ that use it.",
    ),
}


def checked(plan: Plan, sources: Sources) -> Plan:
    """The plan with its estimator and its variance method settled."""
    _check_targets(plan, sources)
    _check_estimator(plan, sources)
    check_methods(plan, sources)
    plan = with_any_preprint_estimator(plan, sources)
    if plan.selection:
        selection = with_calibrated_equations(plan.selection, sources)
        _check_selection(plan, selection, sources)
        if sources.size_unknown:
            selection = _for_unknown_size(selection)
        plan = replace(plan, selection=selection)
    settings = []
    if plan.outcome:
        settings = plan.outcome.settings(sources.design is None, plan.selection is not None)
        for setting in settings:
            _check_outcome(plan, plan.outcome, setting)
    if plan.se:
        plan = replace(
            plan,
            boot_type=choose_bootstrap(plan, settings, sources),
            has_analytic_variance=has_analytic_variance(plan, settings),
        )
    if sources.clusters is not None:
        _check_clusters(plan)
    used = _inference_options_used(plan, settings, sources)
    _refuse_idle(changed_options(plan.inference), used, "this estimator" if plan.se else "se=False")
    return plan


def _check_targets(plan: Plan, sources: Sources) -> None:
    selection, outcome = plan.selection, plan.outcome
    for target in plan.targets:
        if outcome and target in outcome.formula.variables:
            raise InputError(
                f"The target {target} is among its own predictors. Drop it from the right side; "
                "if the reference sample has it, use design.mean."
            )
    if not plan.targets and ((selection and selection.sees_target) or plan.inference.compat):
        asked = "compat" if plan.inference.compat else "This method_selection"
        raise InputError(f"{asked} is for a fit with a target. Add target=.")
    if selection and selection.sees_target and outcome:
        raise InputError(
            "An outcome model assumes that selection does not depend on the target, so it adds "
            "no protection to this method_selection. Use target= in place of outcome=."
        )
    if selection and sources.design and not selection.sees_target:
        for name in set(selection.formula.columns) & set(column_names(*plan.targets)):
            if name not in sources.design.table.names:
                raise InputError(
                    f"selection holds the target {name}, which the reference sample lacks. Drop it "
                    "there, or use method_selection=EmpiricalLikelihood(...) or fit.sensitivity()."
                )
    if plan.missing_target == "domain" and outcome:
        raise InputError(
            "missing_target='domain' is for weighting alone: an outcome model predicts an answer "
            "for everyone in the reference. Say who was asked with subset=, or use target= in "
            "place of outcome=."
        )


def _check_estimator(plan: Plan, sources: Sources) -> None:
    selection, outcome, inference = plan.selection, plan.outcome, plan.inference
    suits_a_joint_fit = (
        selection and selection.plain_link and outcome and outcome.can_be_fitted_jointly
    )
    if inference.bias_correction and not suits_a_joint_fit:
        raise InputError(
            "bias_correction=True fits a doubly robust estimator jointly, so it needs selection= "
            "with a logit, probit or cloglog link, and outcome= with method_outcome='glm' and no "
            "random terms."
        )
    if inference.vars_combine and not (selection and outcome):
        raise InputError("vars_combine=True joins two models, so it needs selection= and outcome=.")
    counts_everyone = sources.kind == "census" and not sources.size_unknown
    if inference.denominator == "ht" and sources.pop_size is None and not counts_everyone:
        raise InputError("denominator='ht' divides by the population size, so give pop_size.")


def _check_selection(plan: Plan, model: SelectionModel, sources: Sources) -> None:
    penalised = plan.inference.vars_selection
    setting = SelectionSetting(model.control, sources.design is None, penalised)
    used = model.options_used(setting)
    if penalised:
        _refuse_idle(["vars_selection"], used, "this method_selection")
    if model.control.stepwise:
        setting.require_rows("Stepwise selection", instead="drop stepwise")
        if penalised:
            raise InputError("stepwise and vars_selection both choose variables. Drop one.")
        used = used - {"start_selection"}
    _check_model_options(plan, "selection", model, used)


def _for_unknown_size(model: SelectionModel) -> SelectionModel:
    if model.control.stepwise:
        raise InputError(
            "Stepwise selection needs the population's size, and the census gives only shares. "
            "Give pop_size."
        )
    return model.for_unknown_size()


def _check_outcome(plan: Plan, model: OutcomeModel, setting: OutcomeSetting) -> None:
    used, family = model.options_used(setting), setting.family.name
    _check_model_options(plan, "outcome", model, used)
    fits_glm = "family_outcome" in used or plan.inference.vars_selection
    if family not in ("gaussian", "multinomial") and not fits_glm:
        warn(
            f"This method_outcome fits no GLM, so family_outcome={family!r} only checks the target."
        )


def _check_model_options(
    plan: Plan, role: str, model: SelectionModel | OutcomeModel, used: set[str]
) -> None:
    if plan.inference.vars_selection:
        used = (used | penalty_options(model.control)) - {f"start_{role}"}
    changed = changed_options(model.control)
    if model.start is not None:
        changed.append(f"start_{role}")
    _refuse_idle(changed, used, f"this method_{role}")


def _check_clusters(plan: Plan) -> None:
    if plan.inference.compat:
        raise InputError("compat reproduces figures that have no clusters=. Drop one of the two.")
    if plan.inference.mi_fpc:
        raise InputError("mi_fpc has no effect with clusters=, which are taken as few of many.")
    if plan.outcome and not plan.outcome.allows_clusters:
        raise InputError(
            "This method_outcome takes the rows as independent, so it cannot honour clusters=. Use "
            "method_outcome='glm' without random terms, or weighting."
        )
    if plan.boot_type and plan.outcome and plan.outcome.needs_whole_counts:
        raise InputError(
            "A bootstrap of clusters= gives the rows fractional weights, and this outcome model "
            "takes no sample_weight. Use one that does."
        )


def _inference_options_used(
    plan: Plan, settings: Sequence[OutcomeSetting], sources: Sources
) -> set[str]:
    used = {"bias_correction", "compat", "vars_selection", "vars_combine"}
    if not plan.estimator.overall_mean_only:
        used.add("denominator")
    if not plan.se:
        return used
    used |= {"var_method", "alpha"}
    if plan.inference.compat is None or plan.inference.interval == "normal":
        used.add("interval")
    if plan.outcome and any("mi_fpc" in plan.outcome.options_used(each) for each in settings):
        used.add("mi_fpc")
    if plan.boot_type is not None:
        used |= _BOOTSTRAP_OPTIONS
    designs = sources.surveys.designs.values() if sources.surveys else [sources.design]
    needs_replicates = any(
        each and each.kind == "survey" and not each.replicates for each in designs
    )
    if needs_replicates and plan.boot_type in ("resample", "gamma"):
        used.add("rep_type")
    return used


def _refuse_idle(changed: Iterable[str], used: set[str], context: str) -> None:
    for name in changed:
        if name not in used:
            raise InputError(
                f"{name} has no effect with {context}. {_PURPOSES.get(name, 'Drop it.')}"
            )
