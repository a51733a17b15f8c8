"""Any scikit-learn estimator as the outcome model.

Alone, it is fitted to the whole non-probability sample, and its variance needs a bootstrap. In a
doubly robust fit it is cross-fitted (Chernozhukov et al., 2018): the sample is split into folds,
and each fold is predicted by a model of the others. The reference gets the mean prediction of those
models.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.formulas.formula import plain_label
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.learners import Learner
from nonprobpy.numerics.randomness import held_out_shares
from nonprobpy.outcome.base import (
    LevelFit,
    LevelsModel,
    OutcomeFit,
    OutcomeMethod,
    OutcomeSetting,
    OutcomeTask,
    PredictionGradient,
)
from nonprobpy.outcome.smoother import check_unit_level
from nonprobpy.support.description import IGNORABLE, Description, sentences


@dataclass(frozen=True, eq=False)
class LearnerModel(LevelsModel):
    """Predictions of a learner. With `folds`, no unit is predicted by a model that saw it."""

    task: OutcomeTask
    values: Floats  # For a classifier, the numbers of the classes.
    learner: Learner
    matrices: tuple[Floats, Floats]
    """The covariates of the sample's cells and of the reference's."""
    folds: int | None
    predicted: tuple[Floats, Floats] | None = None

    @property
    def label(self) -> str:
        return self.learner.name + ("" if self.folds is None else " (cross-fitted)")

    def refit(self, replicate: Replicate) -> Self:
        predict = self._fitted_once if self.folds is None else self._cross_fitted
        in_sample, in_reference_cells = predict(replicate.weights.nonprob)
        in_reference = self.task.covariates.reference.spread(in_reference_cells)
        return replace(self, predicted=(in_sample, in_reference))

    def _fitted_once(self, frequencies: Floats) -> tuple[Floats, Floats]:
        spread, (sample_cells, reference_cells) = self.task.covariates.nonprob.spread, self.matrices
        predict = self.learner.fit(spread(sample_cells), self.values, frequencies)
        return spread(predict(sample_cells)), predict(reference_cells)

    def _cross_fitted(self, frequencies: Floats) -> tuple[Floats, Floats]:
        assert self.folds is not None
        sample_cells, reference_cells = self.matrices
        rows = self.task.covariates.nonprob.spread(sample_cells)
        in_sample = np.zeros((len(rows), self.learner.columns))
        in_reference = np.zeros((len(reference_cells), self.learner.columns))
        observed = self.task.target.samples.weights.nonprob
        # A row that stands for several units can have a share in several folds.
        for share in held_out_shares(observed, self.folds, self.task.seed):
            if not (is_held_out := share > 0).any():
                continue
            training = frequencies * (1 - share)
            if not self.learner.takes_weights and (frequencies == np.round(frequencies)).all():
                training = np.round(training)
            predict = self.learner.fit(rows, self.values, training)
            in_sample[is_held_out] += share[is_held_out, None] * predict(rows[is_held_out])
            # Each model counts among the reference rows as much as among the residuals.
            in_reference += predict(reference_cells) * (frequencies @ share) / frequencies.sum()
        return in_sample, in_reference

    @property
    def predictions(self) -> tuple[Floats, Floats]:
        assert self.predicted is not None
        return self.predicted

    def influence(self, level: int, by_prediction: PredictionGradient) -> Influence:
        """None: under the right propensities, a cross-fitted model's errors cancel."""
        return Influence()


@dataclass(frozen=True)
class LearnerMethod(OutcomeMethod):
    estimator: Any

    def _options_used(self, setting: OutcomeSetting) -> set[str]:
        check_unit_level("A scikit-learn model", setting.from_totals)
        used = {"nfolds"} if setting.doubly_robust else set()
        if Learner(self.estimator, 0).classifies and setting.family.highest == 1:
            used.add("family_outcome")
        return used

    def _has_analytic_variance(self, setting: OutcomeSetting) -> bool:
        return setting.doubly_robust

    @property
    def _needs_whole_counts(self) -> bool:
        return not Learner(self.estimator, 0).takes_weights

    def _fit(self, task: OutcomeTask) -> LevelFit:
        learner = Learner(self.estimator, task.seed, subject=task.target.name)
        values = task.target.values
        if learner.classifies and not np.isin(values, (0, 1)).all():
            raise InputError(
                f"{learner.name} is a classifier, so the target {task.target.name} must be 0 or 1. "
                "Use a regressor, or family_outcome='multinomial' for the shares of its values."
            )
        return LevelFit(self._model(task, values, learner), level=-1)

    def _fit_levels(self, tasks: Sequence[OutcomeTask]) -> list[OutcomeFit]:
        subject = plain_label(tasks[0].target.variable)
        learner = Learner(self.estimator, tasks[0].seed, len(tasks), subject)
        if not learner.classifies:
            raise InputError(
                f"The target {tasks[0].target.variable} is categorical, so it needs a classifier; "
                f"{learner.name} is a regressor."
            )
        codes = np.argmax([task.target.values for task in tasks], axis=0).astype(float)
        model = self._model(tasks[0], codes, learner)
        return [LevelFit(model, level) for level in range(len(tasks))]

    def _model(self, task: OutcomeTask, values: Floats, learner: Learner) -> LearnerModel:
        folds = task.control.nfolds if task.doubly_robust else None
        columns = task.covariates.encoding.feature_columns
        sampled, reference = task.covariates.matrices()
        model = LearnerModel(
            task, values, learner, (sampled[:, columns], reference[:, columns]), folds
        )
        return model.refit(Replicate(task.target.samples.weights))

    def _describe(self, setting: OutcomeSetting) -> Description:
        name = type(self.estimator).__name__
        return Description(
            name=f"a machine-learning model ({name})",
            text=sentences(
                f"A {name}, trained on the sample, predicts the answers.",
                setting.doubly_robust
                and (
                    f"It was cross-fitted over {setting.control.nfolds} folds, so that no unit's "
                    "residual comes from a model that saw it."
                ),
            ),
            condition=f"the {name} predicts the right mean answer for every kind of unit",
            assumptions=(IGNORABLE,),
            own_variance=(
                "It is a Taylor linearisation that takes the trained model as given, and so "
                "holds only if the model of the weights is right."
            ),
        )
