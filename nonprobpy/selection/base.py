"""The protocol of selection models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nonprobpy.control import control_sel
from nonprobpy.models import FittedModel, Influence, variance_factor
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.covariates import Covariates
from nonprobpy.samples.samples import Samples


class SelectionFit(FittedModel):
    """Weights for the non-probability rows."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """The weight of one unit of each row, that is, without the row's frequency."""

    @abstractmethod
    def influence(self, values: Floats) -> Influence:
        """The influence of the sum of frequency * weight * value, with the values held fixed."""

    @property
    def propensities(self) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / self.weights

    @property
    def reference_propensities(self) -> Floats | None:
        """The propensity of each reference row, if the model gives one."""
        return None

    @cached_property
    def variance_factor(self) -> Floats:
        return variance_factor(self.weights)


@dataclass(frozen=True)
class SelectionSetting:
    """What a selection method must know to say whether it can work."""

    control: control_sel
    from_totals: bool
    penalised: bool


@dataclass(frozen=True)
class SelectionTask:
    """Everything that a selection method is given."""

    samples: Samples
    covariates: Covariates
    control: control_sel
    start: Any = None


class SelectionMethod(ABC):
    """A way to model participation."""

    @abstractmethod
    def options_used(self, setting: SelectionSetting) -> set[str]:
        """The keywords that this method reads; it refuses here what it cannot work with."""

    def penalised_model(self, control: control_sel, samples: Samples) -> Any:
        """The `IndexModel` to penalise. Needed if `options_used` includes 'vars_selection'."""
        raise NotImplementedError

    @abstractmethod
    def fit(self, task: SelectionTask) -> SelectionFit: ...
