"""What an outcome method is given, and what its fit must answer.

An `OutcomeMethod` turns an `OutcomeTask` into an `OutcomeFit`, which predicts the target for the
rows of both samples. For the variance, an estimator tells the fit how the estimate moves with each
prediction (`PredictionGradient`), and the fit answers how it therefore moves with each row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from nonprobpy.control import control_out
from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.formulas.formula import Term, plain_label
from nonprobpy.intervals.kinds import PosteriorShape
from nonprobpy.models import FittedModel, Influence, ManyReplicates, Model, Replicate
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.numerics.families import Family
from nonprobpy.outcome.census_cells import CensusTotal
from nonprobpy.samples.targets import Target
from nonprobpy.support.description import Description, undescribed


@dataclass(frozen=True)
class PredictionGradient:
    """How an estimate moves with the predictions: its derivative by each row's prediction."""

    nonprob: Floats | None
    """None if the estimate uses no prediction for the sample's rows, as in mass imputation."""
    reference: Floats
    unit: Floats | float = 0.0
    """What one unit of the population counts for in the estimate; zero if that is unknown.

    It is negative for a row outside the subgroup, whose error is no part of the true value.
    """
    factor: Floats | float = 1.0
    """The selection model's 1 - p."""
    for_subgroup: bool = False


class Predictions(NamedTuple):
    """A regression's mean in each cell, and that mean's derivative by the linear predictor."""

    means: Floats
    slopes: Floats


class OutcomeFit(FittedModel):
    """Predictions of one target for the rows of both samples."""

    @property
    def pooled_terms(self) -> list[Term]:
        """Terms whose levels borrow from each other, and so need no rows of their own."""
        return []

    @property
    def family(self) -> Family | None:
        """The exponential family of the answers, if it has one. `tilted.py` can then tilt it."""
        return None

    @property
    def predicts_shares(self) -> bool:
        """Whether estimates have a posterior between 0 and 1, which is skewed near either end."""
        return False

    def posterior_shape(self, by_reference: Floats) -> PosteriorShape | None:
        """That of a weighted mean of such shares, if the model gives it."""
        return None

    @property
    @abstractmethod
    def nonprob(self) -> Floats:
        """The prediction for each row of the non-probability sample."""

    @property
    @abstractmethod
    def reference(self) -> Floats:
        """The prediction for each row of the reference."""

    @abstractmethod
    def influence(self, by_prediction: PredictionGradient) -> Influence:
        """The influence that reaches an estimate through the predictions."""

    def predictions_in(self, many: ManyReplicates) -> tuple[Floats, Floats] | None:
        """A shortcut past `refit`: those for both samples, with a row for each replicate.

        The rows are NaN for a replicate that needs a refit.
        """
        return None

    @property
    def keeps_answers(self) -> bool:
        """Whether the sampled units of a census keep their answers in place of predictions."""
        return False

    def census_total(
        self, sample_rows: Ints | None, census_rows: Ints | None
    ) -> CensusTotal | None:
        """The total with those answers kept, in a subgroup's rows or else overall.

        None if everyone must be predicted.
        """
        return None

    def implied_weights(self, by_prediction: PredictionGradient) -> Floats | None:
        """The derivative of an estimate by each unit's target, if the method knows it."""
        return None

    def averaging_weights(self, by_reference: Floats) -> Floats | None:
        """Roughly the weight of each unit's answer in this weighted sum of the predictions.

        They give the effective sample size. None means that all answers count alike.
        """
        return None

    def donors(self) -> "Donors":
        """The observed values behind the predictions, for quantiles. Most models have none."""
        raise InputError(
            "A quantile needs weights or donors; this outcome model predicts only means. Use "
            "selection=, or method_outcome='pmm' or 'nn'."
        )

    def later_change(self) -> Description | None:
        """For a report: anything that was done to the predictions after the fit."""
        return None

    def suspected_bias(self, by_reference: Floats) -> float:
        """An estimate of the bias in a weighted sum of the predictions, where a method has one."""
        return 0.0


class Donors(Protocol):
    """A fit whose predictions are weighted means of the sample's own values."""

    def donated_weights(self, by_reference: Floats) -> Floats:
        """The weight that each row of the sample gets from reference rows with these weights."""

    def for_target(self, target: Target) -> OutcomeFit:
        """The same donors, giving other values."""


@dataclass(frozen=True)
class OutcomeSetting:
    """What an outcome method must know to say whether it can work."""

    control: control_out
    family: Family
    from_totals: bool
    doubly_robust: bool


@dataclass(frozen=True)
class OutcomeTask:
    """Everything that an outcome method is given."""

    target: Target
    covariates: Covariates
    family: Family
    control: control_out
    start: Any
    doubly_robust: bool
    seed: int
    variance_of: Callable[[Target, OutcomeFit], float]
    """The variance of mass imputation by a fit, for a method that tunes itself."""


class OutcomeMethod(ABC):
    """A way to predict the target."""

    _takes_base_weights: ClassVar[bool] = False
    """Whether base weights can weight its equations, as frequencies do."""
    _takes_filled_columns: ClassVar[bool] = False
    """Whether it needs only the model matrix, and stays unbiased where holes in that are filled."""
    _takes_sums: ClassVar[bool] = False
    """Whether each cell's count, mean and variance are all that it needs, as of a lazy frame."""

    @abstractmethod
    def _options_used(self, setting: OutcomeSetting) -> set[str]:
        """The keywords that this method reads; it refuses here what it cannot work with."""

    def _has_analytic_variance(self, setting: OutcomeSetting) -> bool:
        """Whether the fit's influence gives a valid variance."""
        return True

    def _has_bootstrap_variance(self, setting: OutcomeSetting) -> bool:
        """Whether a bootstrap gives a valid variance."""
        return True

    def _columns(self) -> list[str]:
        """Columns outside the formula that both samples must have complete."""
        return []

    @property
    def _allows_clusters(self) -> bool:
        """Whether its variance can allow for clusters in the non-probability sample."""
        return True

    @property
    def _needs_whole_counts(self) -> bool:
        """Whether it can refit only under frequencies that are whole numbers."""
        return False

    @property
    def _can_be_fitted_jointly(self) -> bool:
        """Whether `bias_correction` can solve it together with a selection model."""
        return False

    @abstractmethod
    def _fit(self, task: OutcomeTask) -> OutcomeFit: ...

    def _fit_levels(self, tasks: Sequence[OutcomeTask]) -> list[OutcomeFit]:
        """The fits for the levels of a categorical target. Their predictions add up to one."""
        return [self._fit(task) for task in tasks]

    def _describe(self, setting: OutcomeSetting) -> Description:
        """The method in plain words, for a report."""
        return undescribed(self, "predictions come")


def explain_failure(
    task: OutcomeTask, reason: str, last_step: Floats | None, weights: RowWeights
) -> ConvergenceError:
    """The error for a regression without a root."""
    try:
        task.covariates.check_levels_sampled(weights)
    except InputError as cause:
        return ConvergenceError(str(cause))
    terms = task.covariates.basis.moving_terms(last_step)
    return ConvergenceError(
        f"The outcome model for {plain_label(task.target.variable)} could not be fitted: {reason}. "
        + (f"The trouble lies in {terms}, which may separate the target. " if terms else "")
        + "Merge small levels or drop a term. If you set maxit or start_outcome, try without."
    )


def least_squares(task: OutcomeTask) -> Projection:
    """On the covariates. It stays sound where a rare answer leaves a logistic fit wild."""
    memo = task.covariates.memo
    if "least squares" not in memo:
        frequencies = task.target.samples.weights.nonprob
        memo["least squares"] = Projection.onto(task.covariates, 1.0, frequencies)
    projection: Projection = memo["least squares"]
    return projection


def regression_weights(task: OutcomeTask, by_reference: Floats) -> Floats:
    """x' (X'X)^-1 sum_B d x, for these weights d on the reference rows."""
    covariates = task.covariates
    totals = covariates.reference.sum(by_reference) @ covariates.basis.reference
    direction = least_squares(task).solve(totals)
    return covariates.nonprob.spread(covariates.basis.nonprob @ direction)


class LevelsModel(Model):
    """Predictions with a column for each level."""

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def predictions(self) -> tuple[Floats, Floats]:
        """For the non-probability rows and for the reference rows."""

    @abstractmethod
    def influence(self, level: int, by_prediction: PredictionGradient) -> Influence: ...


@dataclass(frozen=True, eq=False)
class LevelFit(OutcomeFit):
    """One column of a model's predictions."""

    model: LevelsModel
    level: int

    def refit(self, replicate: Replicate) -> Self:
        return replace(self, model=replicate.refit(self.model))

    @property
    def label(self) -> str:
        return self.model.label

    @property
    def nonprob(self) -> Floats:
        return self.model.predictions[0][:, self.level]

    @property
    def reference(self) -> Floats:
        return self.model.predictions[1][:, self.level]

    def influence(self, by_prediction: PredictionGradient) -> Influence:
        return self.model.influence(self.level, by_prediction)
