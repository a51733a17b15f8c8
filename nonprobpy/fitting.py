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


def fit_estimators(plan: Plan, sources: Sources) -> list[Estimator]:
    """One estimator for each target."""
    targets = gather_targets(sources, plan.targets, plan.covariate_names, plan.na_action)
    fitter = _Fitter(plan)
    return [fitter.estimator(target) for target in targets]


class _Fitter:
    """Remembers selection models, so that targets on the same rows share one."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.selections: dict[Covariates, SelectionFit] = {}

    def estimator(self, target: Target) -> Estimator:
        plan, samples = self.plan, target.samples
        _check_sizes(plan, samples)
        for_selection, for_outcome = self._covariates(samples)
        selection = for_selection and self._selection(samples, for_selection)
        outcome = for_outcome and self._outcome(target, for_outcome)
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
        )
        return estimator

    def _covariates(self, samples: Samples) -> tuple[Covariates | None, Covariates | None]:
        selection, outcome = self.plan.selection, self.plan.outcome
        if selection and outcome and self.plan.inference.bias_correction:
            union = samples.covariates(selection.formula | outcome.formula)
            return union, union
        return (
            samples.covariates(selection.formula) if selection else None,
            samples.covariates(outcome.formula) if outcome else None,
        )

    def _selection(self, samples: Samples, covariates: Covariates) -> SelectionFit:
        model = self.plan.selection
        assert model is not None
        if covariates not in self.selections:
            fit = model.method.fit(SelectionTask(samples, covariates, model.control, model.start))
            _check_weights(fit, samples)
            self.selections[covariates] = fit
        return self.selections[covariates]

    def _outcome(self, target: Target, covariates: Covariates) -> OutcomeFit:
        model = self.plan.outcome
        assert model is not None
        family, inference = model.families[target.name], self.plan.inference
        return model.method.fit(
            OutcomeTask(target, covariates, family, model.control, inference, model.start)
        )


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
