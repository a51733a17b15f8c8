"""The protocol of selection models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nonprobpy.control import control_sel
from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.models import FittedModel, Influence, variance_factor
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.aic import Aic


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

    def aic(self, samples: Samples) -> Aic | None:
        """The design-aware AIC, if the model maximises a pseudo likelihood."""
        return None

    @property
    def known_size(self) -> float | None:
        """The population size, if the weights were calibrated to one that the call lacked."""
        return None

    @property
    def untrimmed_weights(self) -> Floats:
        """The best estimate of 1 / p. Trimming changes a weight, but not a chance to join."""
        return self.weights

    @cached_property
    def variance_factor(self) -> Floats:
        return variance_factor(self.untrimmed_weights)


@dataclass(frozen=True)
class SelectionSetting:
    """What a selection method must know to say whether it can work."""

    control: control_sel
    from_totals: bool
    penalised: bool

    def require_rows(self, method: str) -> None:
        """Refuse population totals."""
        if self.from_totals:
            raise InputError(
                f"{method} needs the rows of a reference sample, so population totals are not "
                "enough. Give a design or census(...), or use method_selection='raking'."
            )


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


def check_population_scale(samples: Samples) -> None:
    """A propensity is a share of the population, so the reference must count that population."""
    count, size = samples.weights.nonprob.sum(), samples.weights.reference.sum()
    remedy = "If the weights are absent or normalised, use design.scaled_to(population size)."
    if size <= count:
        raise InputError(
            f"The reference stands for {size:,.6g} units, no more than the "
            f"{counted(count, 'row')} of the non-probability sample, so propensities would not "
            f"be below one. {remedy if samples.design else 'Give totals as counts of units.'}"
        )
    if samples.looks_normalised and np.ptp(samples.weights.reference) > 0:
        warn(
            f"The design weights have a mean of one, so propensities may be far too high. {remedy}"
        )
    elif samples.known_size and not 0.8 < size / samples.known_size < 1.25:
        warn(
            f"The design weights sum to {size:,.0f}, far from pop_size={samples.known_size:,.0f}, "
            f"and the propensities follow the weights. After subset=, pop_size is the size of the "
            f"subpopulation. {remedy}"
        )
