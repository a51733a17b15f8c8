"""Which options go together. Whatever would not work, or not count, is refused before fitting.

Each method names the options that it reads. An option that the user changed, and that nothing
reads, is an error.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from nonprobpy.control import changed_options, penalty_options
from nonprobpy.errors import InputError, warn
from nonprobpy.estimators.preprint import PreprintWeighting
from nonprobpy.formulas.syntax import column_names
from nonprobpy.outcome.base import OutcomeSetting
from nonprobpy.outcome.specification import OutcomeModel
from nonprobpy.planning.base_weights import check_methods, with_calibrated_equations
from nonprobpy.planning.plan import Plan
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


def with_any_preprint_estimator(plan: Plan, sources: Sources) -> Plan:
    if plan.inference.compat is None:
        return plan
    link = plan.selection and plan.selection.plain_link
    size_is_estimated = sources.pop_size is None and not sources.size_unknown
    if not link or link.name != "logit" or plan.outcome or not size_is_estimated:
        raise InputError(
            f"compat={plan.inference.compat!r} reproduces the preprint's IPW figures alone. It "
            "needs selection= and target=, the logit link and a design, without outcome= or "
            "pop_size=."
        )
    if plan.missing_target == "domain":
        PreprintWeighting.require_more_than_overall_means()
    return replace(plan, estimator=PreprintWeighting)


def choose_bootstrap(
    plan: Plan, settings: Sequence[OutcomeSetting], sources: Sources
) -> str | None:
    """The `boot_type` to use, or None for the analytic variance."""
    asked = plan.inference
    if asked.var_method == "analytic":
        if not has_analytic_variance(plan, settings):
            raise InputError(
                "No variance formula holds for this model. Use var_method='bootstrap'."
            )
        return None
    if asked.boot_type == "pseudo_population":
        _check_pseudo_population(plan, sources)
    analytic_is_best = has_analytic_variance(plan, settings) and not _prefers_pseudo_population(
        plan, sources
    )
    if asked.var_method == "auto" and analytic_is_best:
        return None
    boot_type = _default_bootstrap(plan, sources) if asked.boot_type == "auto" else asked.boot_type
    _check_bootstrap(plan, settings, boot_type)
    return boot_type


def has_analytic_variance(plan: Plan, settings: Sequence[OutcomeSetting]) -> bool:
    if plan.selection and not plan.selection.has_analytic_variance:
        return False
    return plan.outcome is None or all(map(plan.outcome.has_analytic_variance, settings))


def _can_be_redrawn(sources: Sources) -> bool:
    if sources.design is None or sources.clusters is not None:
        return False
    return sources.design.can_be_redrawn()


def _prefers_pseudo_population(plan: Plan, sources: Sources) -> bool:
    prefers = plan.selection is not None and plan.selection.prefers_pseudo_population
    return prefers and _can_be_redrawn(sources)


def _default_bootstrap(plan: Plan, sources: Sources) -> str:
    if _prefers_pseudo_population(plan, sources):
        return "pseudo_population"
    if plan.outcome and plan.outcome.needs_whole_counts:
        return "resample"
    has_propensities = plan.selection is not None or plan.inference.mi_fpc
    return "gamma" if has_propensities else "resample"


def _check_bootstrap(plan: Plan, settings: Sequence[OutcomeSetting], boot_type: str) -> None:
    if plan.outcome and not all(map(plan.outcome.has_bootstrap_variance, settings)):
        raise InputError(
            "A bootstrap would miss the bias of shrinking, which the posterior includes. Drop "
            "var_method='bootstrap'."
        )
    if boot_type == "gamma" and plan.outcome and plan.outcome.needs_whole_counts:
        raise InputError("This outcome model takes no sample_weight, so use boot_type='resample'.")
    if boot_type == "resample" and plan.inference.mi_fpc:
        raise InputError("mi_fpc has no effect on resampled rows. Use boot_type='gamma'.")


def _check_pseudo_population(plan: Plan, sources: Sources) -> None:
    if not (plan.selection and plan.selection.allows_pseudo_population):
        raise InputError(
            "boot_type='pseudo_population' needs a design weight for each non-probability row, "
            "which only LSW and ElliottValliant have. Use boot_type='gamma'."
        )
    if not _can_be_redrawn(sources):
        raise InputError(
            "boot_type='pseudo_population' draws the reference from copies of single rows, so it "
            "cannot follow clusters=, or a design with clusters, replicate weights or calibration. "
            "Use boot_type='gamma'."
        )
