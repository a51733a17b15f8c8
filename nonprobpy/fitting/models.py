"""The models for one target: choose their variables, fit them, and hand them to the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import warn
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.estimators.joint import solve_jointly
from nonprobpy.estimators.mass_imputation import MassImputation
from nonprobpy.fitting.checks import check_family, check_sizes, check_thin_levels, check_weights
from nonprobpy.fitting.penalised import (
    OutcomeProblem,
    PenalisedChoice,
    SelectionProblem,
    choose_columns,
)
from nonprobpy.models import SearchResult
from nonprobpy.outcome.base import OutcomeFit
from nonprobpy.outcome.base_weights import BaseWeightedOutcome
from nonprobpy.planning.plan import Plan
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.targets import Target
from nonprobpy.selection.base import SelectionFit
from nonprobpy.selection.base_weights import BaseWeightedFit
from nonprobpy.selection.propensity.stepwise import StepwisePath, choose_terms
from nonprobpy.selection.specification import SelectionModel
from nonprobpy.variance.linearisation import linearised_covariance


@dataclass(frozen=True)
class ChosenVariables:
    """Both are by a model's role, "selection" or "outcome"."""

    covariates: dict[str, Covariates]
    searches: list[dict[str, SearchResult]]
    """For each level of the target, what the searches found."""


class VariableChooser:
    """A search for the selection model runs once for each set of rows, whatever the target."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._stepwise: dict[Samples, StepwisePath] = {}
        self._penalised: dict[Samples, PenalisedChoice] = {}

    def offered(self, samples: Samples) -> dict[str, Covariates]:
        """Each model's formula; after stepwise selection, the terms that it kept."""
        plan = self._plan
        offered = {role: samples.covariates(model.formula) for role, model in plan.models.items()}
        if plan.selection and plan.selection.control.stepwise:
            if samples not in self._stepwise:
                self._stepwise[samples] = choose_terms(
                    samples, offered["selection"], plan.selection.control, plan.verbose
                )
            offered["selection"] = samples.covariates(self._stepwise[samples].formula)
        return offered

    def choose(
        self, samples: Samples, offered: dict[str, Covariates], targets: Sequence[Target]
    ) -> ChosenVariables:
        """Without `targets`, only the selection model is searched."""
        penalised: list[dict[str, PenalisedChoice]] = [{}] * max(len(targets), 1)
        if self._plan.inference.vars_selection:
            penalised = self._penalised_choices(samples, offered, targets)
        stepwise = {"selection": self._stepwise[samples]} if samples in self._stepwise else {}
        searches: list[dict[str, SearchResult]] = [{**stepwise, **found} for found in penalised]
        return ChosenVariables(self._narrowed(samples, offered, penalised), searches)

    def _penalised_choices(
        self, samples: Samples, offered: dict[str, Covariates], targets: Sequence[Target]
    ) -> list[dict[str, PenalisedChoice]]:
        plan, shared = self._plan, {}
        if plan.selection:
            if samples not in self._penalised:
                equations = plan.selection.penalised_model(samples)
                problem = SelectionProblem(samples, offered["selection"], equations)
                self._penalised[samples] = choose_columns(
                    problem, plan.selection.control, plan.seed, plan.verbose
                )
            shared["selection"] = self._penalised[samples]
        if plan.outcome is None or not targets:
            return [shared] * max(len(targets), 1)
        choices = []
        for target in targets:
            glm = OutcomeProblem(
                target, offered["outcome"], plan.outcome.family_of(target.variable)
            )
            choice = choose_columns(glm, plan.outcome.control, plan.seed, plan.verbose)
            choices.append(shared | {"outcome": choice})
        return choices

    def _narrowed(
        self,
        samples: Samples,
        offered: dict[str, Covariates],
        choices: list[dict[str, PenalisedChoice]],
    ) -> dict[str, Covariates]:
        """A column stays if the penalty kept it for any level of the target."""
        kept = {
            role: [
                column
                for column in offered[role].encoding.columns
                if any(column.name in choice[role].selected for choice in choices)
            ]
            for role in choices[0]
        }
        if self._plan.inference.bias_correction or self._plan.inference.vars_combine:
            union = samples.covariates(offered["selection"].formula | offered["outcome"].formula)
            if kept:
                union = union.keep(kept["selection"] + kept["outcome"])
            return dict.fromkeys(offered, union)
        return offered | {role: offered[role].keep(columns) for role, columns in kept.items()}


class ModelFitter:
    """Targets on the same rows share their selection model, which is fitted only once."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._chooser = plan, VariableChooser(plan)
        self._selections: dict[Covariates, SelectionFit] = {}

    def fit(self, targets: list[Target]) -> list[Estimator]:
        """For a numeric target, or for all the levels of a categorical one."""
        plan, samples = self._plan, targets[0].samples
        check_sizes(plan, samples)
        offered = self._chooser.offered(samples)
        if plan.outcome:
            check_family(plan, plan.outcome, targets)
            offered["outcome"].check_levels_sampled(samples.weights)
        if plan.selection is None:
            for fault in offered["outcome"].cells_unknown_to_reference():
                warn(f"{fault}, so nobody is predicted there. Check that the margin is complete.")
        chosen = self._chooser.choose(samples, offered, targets)
        selection, outcomes = self._fits(targets, chosen)
        estimators = [
            plan.estimator(
                target=target,
                row_weights=samples.weights,
                selection=selection,
                outcome=outcome,
                denominator=self._denominator(samples),
                subgroup=None if target.domain is None else Subgroup(target.domain),
                covariates=chosen.covariates,
                choices=searches,
            )
            for target, outcome, searches in zip(targets, outcomes, chosen.searches, strict=True)
        ]
        if plan.inference.mi_fpc:
            return [estimator.corrected_for_size() for estimator in estimators]
        return estimators

    def fit_weights_alone(self, placeholder: Target) -> Estimator:
        """The selection model of the placeholder's rows, without any outcome model."""
        plan, samples = self._plan, placeholder.samples
        assert plan.selection is not None
        check_sizes(plan, samples)
        chosen = self._chooser.choose(samples, self._chooser.offered(samples), [])
        kind = InverseProbabilityWeighting if plan.outcome else plan.estimator
        return kind(
            target=placeholder,
            row_weights=samples.weights,
            selection=self._selection(plan.selection, samples, chosen.covariates["selection"]),
            denominator=self._denominator(samples),
            covariates=chosen.covariates,
            choices=chosen.searches[0],
        )

    def _denominator(self, samples: Samples) -> float | None:
        return samples.known_size if self._plan.inference.denominator == "ht" else None

    def _fits(
        self, targets: list[Target], chosen: ChosenVariables
    ) -> tuple[SelectionFit | None, Sequence[OutcomeFit | None]]:
        plan, samples, selection = self._plan, targets[0].samples, None
        if plan.selection:
            selection = self._selection(plan.selection, samples, chosen.covariates["selection"])
        if plan.outcome is None:
            return selection, [None] * len(targets)
        if samples.base_weights is not None:
            targets = [replace(target, samples=samples.as_in_equations) for target in targets]
        outcomes = plan.outcome.fit(
            targets,
            chosen.covariates["outcome"],
            doubly_robust=selection is not None,
            seed=plan.seed,
            variance_of=_imputation_variance,
        )
        if plan.inference.bias_correction:
            assert plan.selection and plan.selection.plain_link and selection
            separate = selection.base if isinstance(selection, BaseWeightedFit) else selection
            joint, outcome = solve_jointly(plan.selection.plain_link, separate, outcomes[0])
            selection, outcomes = _by_unit(joint, samples), [outcome]
        if samples.base_weights is not None:
            outcomes = [BaseWeightedOutcome(each, samples.base_weights) for each in outcomes]
        return selection, outcomes

    def _selection(
        self, model: SelectionModel, samples: Samples, covariates: Covariates
    ) -> SelectionFit:
        if covariates not in self._selections:
            fit = _by_unit(model.fit(samples.as_in_equations, covariates, self._plan.seed), samples)
            check_weights(fit, samples)
            if model.weights_each_level:
                check_thin_levels(covariates, samples)
            self._selections[covariates] = fit
        return self._selections[covariates]


def _by_unit(fit: SelectionFit, samples: Samples) -> SelectionFit:
    """From a fit that had any base weights among its frequencies."""
    if samples.base_weights is None:
        return fit
    return BaseWeightedFit(fit, samples.weights, samples.base_weights)


def _imputation_variance(target: Target, fit: OutcomeFit) -> float:
    estimator = MassImputation(target=target, row_weights=target.samples.weights, outcome=fit)
    return float(linearised_covariance([(target.samples, estimator.influence())]).total[0, 0])
