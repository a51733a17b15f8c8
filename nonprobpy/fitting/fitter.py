"""From the name of a variable to its estimator: its rows, its models, and the later steps."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from nonprobpy.errors import warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.fitting.checks import check_targets_in_selection_are_complete
from nonprobpy.fitting.missing_targets import MissingTarget
from nonprobpy.fitting.models import ModelFitter
from nonprobpy.formulas.formula import Formula, plain_label
from nonprobpy.formulas.syntax import Constant, Node
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.planning.plan import Plan
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources
from nonprobpy.samples.targets import Target, TargetReader
from nonprobpy.selection.base import SelectionFit
from nonprobpy.selection.calibration.unknown_size import RelativeWeights
from nonprobpy.selection.steps import WeightStep

_T = TypeVar("_T")


class Fitter:
    """Gives the estimator of any variable, under one plan and one chain of steps."""

    def __init__(self, plan: Plan, sources: Sources, reader: TargetReader | None = None) -> None:
        self.plan, self.sources = plan, sources
        self.reader = reader or _complete_rows(plan, sources)
        self.steps: tuple[WeightStep, ...] = ()
        self._models = ModelFitter(plan)
        self._done: dict[tuple[Any, ...], Any] = {}
        """What has been worked out, by all that it depends on. A new fitter starts from a copy."""

    def _once(self, key: tuple[Any, ...], work: Callable[[], _T]) -> _T:
        if key not in self._done:
            self._done[key] = work()
        return cast(_T, self._done[key])

    def _changed(self, **attributes: Any) -> "Fitter":
        fitter = copy.copy(self)
        vars(fitter).update(attributes, _done=dict(self._done))
        return fitter

    def with_step(self, step: WeightStep) -> "Fitter":
        """The fitter with one more step. If that leaves out rows, the models are fitted anew."""
        self.plan.estimator.require_more_than_overall_means()
        return self._changed(reader=self.reader.needing(*step.columns()), steps=(*self.steps, step))

    def with_plan(self, plan: Plan) -> "Fitter":
        """The fitter of other models, on the same rows and with the same steps."""
        return self._changed(plan=plan, _models=ModelFitter(plan))

    @property
    def shared_formulas(self) -> list[Formula]:
        """The terms that the models and the steps take from both samples."""
        of_models = [model.formula for model in self.plan.models.values()]
        return of_models + [step.shared_formula for step in self.steps if step.shared_formula]

    def estimators(
        self,
        variable: Node,
        as_levels: bool = False,
        *,
        asked: Ints | None = None,
        of_everyone: bool = False,
    ) -> list[Estimator]:
        """The estimator of a variable, or one for each of its levels.

        If only some rows of the table are `asked`, the answers of the others are not read. That
        never changes a weight. `of_everyone` treats any column's holes as those of a target.
        """
        plan, reader = self.plan, self.reader
        if plan.outcome and plan.outcome.family_of(variable).name == "multinomial":
            as_levels = True

        def on_rows(on_all_rows: bool) -> list[Estimator]:
            targets = reader.targets(variable, as_levels, on_all_rows=on_all_rows, asked=asked)
            return self._estimators_of(targets, keep=asked is None and variable in plan.targets)

        def postpone(warnings: list[str]) -> None:
            self._done["warnings", self._models, reader.all_rows()] = warnings

        if (unanswered := reader.unanswered(variable)) is None:
            return on_rows(on_all_rows=False)
        is_target = variable in plan.targets or of_everyone or plan.estimator.overall_mean_only
        if plan.missing_target is None and not is_target:  # It gets the weights as delivered.
            return on_rows(on_all_rows=True)
        refitted, on_domain = partial(on_rows, False), partial(on_rows, True)
        name = plain_label(variable)
        target = MissingTarget(name, unanswered, plan, refitted, on_domain, postpone)
        was_explained = ("explained", variable, reader) in self._done
        if variable in plan.targets:
            self._done["explained", variable, reader] = True
        return target.estimators(explain=not was_explained)

    def weights_of_all_rows(self) -> Estimator | None:
        """An estimator that has them, or None if the weights depend on the target's values."""
        inference = self.plan.inference
        if inference.bias_correction or (inference.vars_selection and inference.vars_combine):
            return None
        samples = self.reader.all_rows()
        self._raise_postponed_warnings(samples)
        ones = Target(Constant(1.0), np.ones(len(samples.rows)), samples)
        return self._with_steps(self._models.fit_weights_alone(ones))

    def tilted_weights(self, estimator: Estimator, offset: Floats) -> SelectionFit | None:
        """One of this fitter's estimators' weights, tilted before the steps. None without any."""
        if estimator.selection is None:
            return None
        _, fit, _ = next(key for key, done in self._done.items() if done is estimator.selection)
        return self._stepped(fit.tilted(offset), estimator.target.samples)

    def _raise_postponed_warnings(self, samples: Samples) -> None:
        for message in self._done.pop(("warnings", self._models, samples), []):
            warn(message)

    def _estimators_of(self, targets: list[Target], keep: bool) -> list[Estimator]:
        """The fit's own targets are kept. Keeping every column's would only cost memory."""
        variable, samples, fit = (
            targets[0].variable,
            targets[0].samples,
            partial(self._models.fit, targets),
        )
        self._raise_postponed_warnings(samples)
        fitted = self._once(("fitted", self._models, variable, samples), fit) if keep else fit()
        return [self._with_steps(estimator) for estimator in fitted]

    def _with_steps(self, estimator: Estimator) -> Estimator:
        if (fit := estimator.selection) is None:
            return estimator
        stepped = partial(self._stepped, fit, estimator.target.samples)
        # A fitter and its forebears share their steps, so the number says which have been taken.
        return replace(estimator, selection=self._once(("stepped", fit, len(self.steps)), stepped))

    def _stepped(self, fit: SelectionFit, samples: Samples) -> SelectionFit:
        for step in self.steps:
            fit = step.apply(fit, samples)
        if self.sources.size_unknown and fit.known_size is None:
            fit = RelativeWeights(fit, samples.weights)
        return fit


def _complete_rows(plan: Plan, sources: Sources) -> TargetReader:
    """The rows of both samples that have every column that the models need."""
    check_targets_in_selection_are_complete(plan, sources)
    in_both, in_sample = plan.covariate_names, []
    if plan.selection:
        in_both = in_both + plan.selection.further_columns(sources)
        if plan.selection.sees_target:
            in_sample = plan.selection.written.columns
    return TargetReader.of(sources, plan.na_action).needing(in_sample + in_both, in_both)
