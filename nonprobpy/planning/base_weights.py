"""Which methods can start from base weights, or keep rows with holes, and on what terms.

Both rest on equations that make weighted totals meet: those of calibration, of a link model with
gee_h_fun=1, and of a GLM. A pseudo likelihood is biased under either.
"""

from dataclasses import replace

from nonprobpy.control import control_sel, given_options
from nonprobpy.errors import InputError
from nonprobpy.planning.plan import Plan
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.specification import SelectionModel

_BASE_WEIGHTS, _KEEP = "base_weights", "na_action='keep'"


def check_methods(plan: Plan, sources: Sources) -> None:
    """Refuse a method that has no meaning for what the call asks."""
    for option in _options_asked(sources):
        is_base = option == _BASE_WEIGHTS
        for role, model in plan.models.items():
            if not (model.takes_base_weights if is_base else model.takes_filled_columns):
                selections = "'raking', a link or 'groups'" if is_base else "'raking' or a link"
                instead = selections if role == "selection" else "'glm' without random terms"
                raise InputError(
                    f"This method_{role} cannot honour {option}. Use method_{role}={instead}."
                )
        if plan.inference.compat:
            raise InputError(f"compat reproduces figures that have no {option}. Drop one of them.")
        if plan.selection and plan.selection.control.stepwise:
            raise InputError(
                f"Stepwise selection compares pseudo likelihoods, which {option} would bias. "
                "Choose the terms yourself."
            )
        if plan.inference.vars_selection and is_base:
            raise InputError(
                "vars_selection cannot honour base_weights. Choose the variables in a fit without "
                "them, and name those."
            )


def with_calibrated_equations(model: SelectionModel, sources: Sources) -> SelectionModel:
    """A link model then meets the totals, as it does when there is no reference sample."""
    options = _options_asked(sources)
    if not options or model.plain_link is None:
        return model
    given = given_options(model.control)
    if given.get("est_method") == "mle" or model.control.gee_h_fun == 2:
        raise InputError(
            f"With {options[0]}, the pseudo likelihood and gee_h_fun=2 are biased. Drop "
            "est_method and gee_h_fun: the link then takes the calibrated equations."
        )
    given["est_method"] = "gee"
    return replace(model, control=control_sel(**given))


def _options_asked(sources: Sources) -> list[str]:
    asked = {_BASE_WEIGHTS: sources.base_weights is not None, _KEEP: sources.keeps_incomplete}
    return [option for option, is_asked in asked.items() if is_asked]
