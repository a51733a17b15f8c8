"""Fit the models of a plan, and give each target its estimator."""

from typing import Any

from nonprobpy.errors import InputError, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.doubly_robust import DoublyRobust
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.estimators.joint import solve_jointly
from nonprobpy.estimators.mass_imputation import MassImputation
from nonprobpy.estimators.preprint import PreprintWeighting
from nonprobpy.outcome.base import OutcomeFit, OutcomeTask
from nonprobpy.plan import Plan
from nonprobpy.samples.covariates import Covariates
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources
from nonprobpy.samples.targets import Target, gather_targets
from nonprobpy.selection.base import SelectionFit, SelectionTask
from nonprobpy.selection.link import LinkMethod
from nonprobpy.variable_selection import Choice, OutcomeProblem, SelectionProblem, choose_columns
from nonprobpy.variance import Analytic, NoVariance, VarianceMethod
from nonprobpy.variance.bootstrap import Bootstrap


def fit_estimators(plan: Plan, sources: Sources) -> list[Estimator]:
    """One estimator for each target."""
    targets = gather_targets(sources, plan.targets, plan.covariate_names, plan.na_action)
    fitter = _Fitter(plan)
    return [fitter.estimator(target) for target in targets]


def variance_method(plan: Plan, samples: Samples) -> VarianceMethod:
    """The way that this fit, and every later estimate from it, gets its standard errors."""
    if plan.boot_type is not None:
        return Bootstrap.prepare(
            samples.design, plan.inference, plan.boot_type, plan.seed, plan.verbose
        )
    return Analytic() if plan.se else NoVariance()


class _Fitter:
    """Remembers work on selection models, so that targets on the same rows share it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.selections: dict[Covariates, SelectionFit] = {}
        self.selection_choices: dict[Samples, Choice] = {}

    def estimator(self, target: Target) -> Estimator:
        plan, samples = self.plan, target.samples
        _check_sizes(plan, samples)
        offered = {role: samples.covariates(model.formula) for role, model in plan.models.items()}
        if plan.outcome:
            plan.outcome.families[target.name].check_range(target.name, target.values)
            offered["outcome"].check_levels_sampled(samples.weights)
        choices = self._choices(target, offered) if plan.inference.vars_selection else {}
        covariates = self._final_covariates(samples, offered, choices)
        selection = self._selection(samples, covariates["selection"]) if plan.selection else None
        outcome = self._outcome(target, covariates["outcome"]) if plan.outcome else None
        if plan.inference.bias_correction and plan.selection and selection and outcome:
            assert isinstance(plan.selection.method, LinkMethod)
            selection, outcome = solve_jointly(plan.selection.method.link, selection, outcome)
        kind: Any = DoublyRobust if selection else MassImputation
        if outcome is None:
            kind = PreprintWeighting if plan.inference.compat else InverseProbabilityWeighting
        estimator: Estimator = kind(
            target=target,
            row_weights=samples.weights,
            selection=selection,
            outcome=outcome,
            denominator=samples.known_size if plan.inference.denominator == "ht" else None,
            choices={role: vars(choice) for role, choice in choices.items()},
        )
        return estimator

    def _choices(self, target: Target, offered: dict[str, Covariates]) -> dict[str, Choice]:
        plan, samples, choices = self.plan, target.samples, {}
        if model := plan.selection:
            if samples not in self.selection_choices:
                equations = model.method.penalised_model(model.control, samples)
                problem = SelectionProblem(samples, offered["selection"], equations)
                choice = choose_columns(problem, model.control, plan.seed, plan.verbose)
                self.selection_choices[samples] = choice
            choices["selection"] = self.selection_choices[samples]
        if outcome := plan.outcome:
            glm = OutcomeProblem(target, offered["outcome"], outcome.families[target.name])
            choices["outcome"] = choose_columns(glm, outcome.control, plan.seed, plan.verbose)
        return choices

    def _final_covariates(
        self, samples: Samples, offered: dict[str, Covariates], choices: dict[str, Choice]
    ) -> dict[str, Covariates]:
        kept = {
            role: [c for c in offered[role].encoding.columns if c.name in choice.selected]
            for role, choice in choices.items()
        }
        if self.plan.inference.bias_correction or self.plan.inference.vars_combine:
            union = samples.covariates(offered["selection"].formula | offered["outcome"].formula)
            return dict.fromkeys(
                offered, union.keep(kept["selection"] + kept["outcome"]) if kept else union
            )
        return {role: own.keep(kept[role]) if kept else own for role, own in offered.items()}

    def _selection(self, samples: Samples, covariates: Covariates) -> SelectionFit:
        model = self.plan.selection
        assert model is not None
        if covariates not in self.selections:
            fit = model.method.fit(SelectionTask(samples, covariates, model.control, model.start))
            _check_weights(fit, samples)
            self.selections[covariates] = fit
        return self.selections[covariates]

    def _outcome(self, target: Target, covariates: Covariates) -> OutcomeFit:
        plan, model = self.plan, self.plan.outcome
        assert model is not None
        task = OutcomeTask(
            target=target,
            covariates=covariates,
            family=model.families[target.name],
            control=model.control,
            start=model.start,
            mi_fpc=plan.inference.mi_fpc,
            doubly_robust=plan.selection is not None,
            seed=plan.seed,
            variance_of=_imputation_variance,
        )
        return model.method.fit(task)


def _imputation_variance(target: Target, fit: OutcomeFit) -> float:
    estimator = MassImputation(target=target, row_weights=target.samples.weights, outcome=fit)
    return float(Analytic().covariance([estimator])[0].total[0, 0])


def _check_sizes(plan: Plan, samples: Samples) -> None:
    count, size = samples.weights.nonprob.sum(), samples.weights.reference.sum()
    remedy = "If the design weights are normalised, use design.scaled_to(population size)."
    if len(samples.rows) < 2:
        raise InputError("Only one row of the non-probability sample is left, which is too few.")
    if samples.design is not None and (samples.sources.pop_size or count) < count:
        raise InputError(
            f"pop_size={samples.known_size:,.6g} is below the {count:,.0f} rows of the "
            "non-probability sample. Give the number of units in the population."
        )
    if plan.inference.mi_fpc and samples.known_size is None and samples.looks_normalised:
        raise InputError(f"mi_fpc=True needs the population size, so give pop_size. {remedy}")
    if plan.inference.denominator == "ht" and not 0.5 < size / samples.population_size < 2:
        raise InputError(
            f"denominator='ht' would divide by {samples.population_size:,.0f} a sum whose weights "
            f"add up to about {size:,.0f}. Check pop_size; with subset= it is the size of the "
            f"subpopulation. {remedy}"
        )


def _check_weights(fit: SelectionFit, samples: Samples) -> None:
    """Weights that miss the population by far are the mark of a model that does not fit."""
    total = samples.weights.nonprob @ fit.weights
    size = samples.weights.reference.sum()
    if not 0.5 < total / size < 2:
        warn(
            f"The weights sum to {total:,.0f} for a population of {size:,.0f}, so the selection "
            "model fits badly or the samples overlap little. See fit.check_balance() and "
            "fit.diagnostics(), and try control_sel(est_method='gee') or fewer terms."
        )
