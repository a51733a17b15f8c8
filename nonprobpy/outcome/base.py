"""The protocol of outcome models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from nonprobpy.control import control_inf, control_out
from nonprobpy.errors import InputError
from nonprobpy.models import FittedModel, Influence
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.families import Family
from nonprobpy.samples.covariates import Covariates
from nonprobpy.samples.targets import Target


@dataclass(frozen=True)
class Dependence:
    """How an estimate moves with the predictions: its derivative by each row's prediction."""

    nonprob: Floats | None
    reference: Floats
    unit: float = 0.0
    """What one unit of the population counts for in the estimate; zero if that is unknown."""


class OutcomeFit(FittedModel):
    """Predictions of one target for the rows of both samples."""

    @property
    @abstractmethod
    def nonprob(self) -> Floats: ...

    @property
    @abstractmethod
    def reference(self) -> Floats: ...

    @abstractmethod
    def influence(self, dependence: Dependence) -> Influence:
        """The influence that reaches an estimate through the predictions."""


@dataclass(frozen=True)
class OutcomeTask:
    """Everything that an outcome method is given."""

    target: Target
    covariates: Covariates
    family: Family
    control: control_out
    inference: control_inf
    start: Any = None

    def check_range(self) -> None:
        """Refuse a target that the family cannot describe."""
        low, high, family = self.target.values.min(), self.target.values.max(), self.family
        if low < family.lowest or high > family.highest:
            allowed = "between 0 and 1" if family.highest == 1 else "zero or more"
            raise InputError(
                f"The target {self.target.name} runs from {low:g} to {high:g}, but the "
                f"{family.name} family needs values {allowed}. Recode it, or choose another "
                "family_outcome."
            )


class OutcomeMethod(ABC):
    """A way to predict the target."""

    @abstractmethod
    def options_used(
        self, control: control_out, family: Family, from_totals: bool, doubly_robust: bool
    ) -> set[str]:
        """The keywords that this method reads; it refuses here what it cannot work with."""

    @abstractmethod
    def fit(self, task: OutcomeTask) -> OutcomeFit: ...
