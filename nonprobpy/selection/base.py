"""What a selection method and its fit must provide.

A `SelectionMethod` holds the user's arguments. It first sees a `SelectionSetting`, and says which
options it reads. It then gets the data in a `SelectionTask`, and returns a `SelectionFit`, which
has the weights and their influence. Only the abstract members are required. Each of the rest has
a default, and is overridden by the methods that can do more.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import special

from nonprobpy.control import control_sel
from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.formula import Formula
from nonprobpy.formulas.syntax import Node
from nonprobpy.models import FittedModel, Influence, ManyReplicates, variance_factor
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.links import Link
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.samples.samples import Samples, sizes_agree
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.aic import Aic
from nonprobpy.support.description import Description, undescribed


@dataclass(frozen=True)
class Expansion:
    """What the pseudo-population bootstrap needs to know of each non-probability row.

    It copies the rows into a population, and draws both samples from that again.
    """

    weights: Floats
    """The number of population units that one unit of the row stands for."""
    design_weights: Floats
    """The design weight that the row would have in the reference."""
    spread: float
    """The relative variance of the true design weights around `design_weights`."""
    joins_if_drawn: Floats | None
    """The propensity of a unit that is in the reference. None if the samples are independent."""


@dataclass(frozen=True)
class Prediction:
    """How well a classifier tells the rows of the two samples apart."""

    log_odds: Floats
    """For each row, the predicted log odds of the non-probability sample against the reference."""
    ones: Floats
    """The row's units in the non-probability sample."""
    zeros: Floats
    """The row's units in the reference."""

    @property
    def count(self) -> float:
        """The number of units that were classified."""
        return float(self.ones.sum() + self.zeros.sum())

    @property
    def deviance(self) -> float:
        """-2 times the binomial log likelihood."""
        of_ones = special.xlogy(self.ones, special.expit(self.log_odds))
        of_zeros = special.xlogy(self.zeros, special.expit(-self.log_odds))
        return -2 * float(np.sum(of_ones + of_zeros))

    @property
    def brier(self) -> float:
        """The Brier score: the mean squared gap between a unit's class and its probability."""
        probability = special.expit(self.log_odds)
        return float(self.ones @ (1 - probability) ** 2 + self.zeros @ probability**2) / self.count


class SimulatedTest(Protocol):
    """Test statistics, one for each target, whose distribution is found by simulation."""

    @property
    def names(self) -> list[str]:
        """The kind of test that each target gets."""

    def observed(self) -> Floats:
        """The statistics in the sample itself."""

    def __call__(self, number: int) -> Floats | str:
        """The statistics in the simulated sample with this number, or why that one has none."""


class SelectionFit(FittedModel):
    """A fitted selection model: a weight w for each non-probability row."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """The weight of one unit of each row, that is, without the row's frequency."""

    @abstractmethod
    def influence(self, values: Floats) -> Influence:
        """The influence of the weighted total, sum frequency * w * value.

        The values are held fixed, and the weights move as a refit would move them.
        """

    def gradient_columns(self, most: int) -> Floats | None:
        """Columns G such that `influence` is just w v for any values v with G'v = 0.

        They let large tables take a shortcut, after a trial has proved them; so a subclass may
        inherit wrong ones. None if unknown, or if there are more than `most`.
        """
        return None

    def weights_for(self, new: NewRows) -> Floats:
        """The weight of one unit of each of some other rows."""
        raise InputError(
            "The weights of this method_selection depend on more than a row's covariates, so other "
            "rows cannot get one. Use a link, calibration or groups; or fit again with those rows."
        )

    def weights_in(self, many: ManyReplicates) -> Floats | None:
        """A shortcut past `refit`: a row for each replicate, or of NaN if that needs a refit."""
        return None

    def tilted(self, offset: Floats) -> "SelectionFit":
        """The weights if joining depended on a target. `offset` is that times its coefficient."""
        raise InputError(
            f"The weights of {self.label} cannot be made to depend on a target. Use a link, "
            "calibration or groups, or see pattern_mixture()."
        )

    @property
    def log_odds_per_offset(self) -> float | None:
        """What a unit of that offset adds to the log odds of joining, on average.

        None if it is added to the log of the chance instead.
        """
        return None

    @property
    def propensities(self) -> Floats:
        """Each row's estimated probability of joining the sample."""
        with np.errstate(divide="ignore"):
            return 1 / self.weights

    @property
    def has_propensities(self) -> bool:
        """False if the weights are only relative, as in a population of unknown size."""
        return True

    @property
    def before_trimming(self) -> "SelectionFit | None":
        """If the last step trimmed the weights, the fit as it was before."""
        return None

    @property
    def reference_propensities(self) -> Floats | None:
        """The propensity of each reference row, if the model gives one."""
        return None

    @property
    def has_influence(self) -> bool:
        """False if `influence` is a mere placeholder, so that only a bootstrap is valid."""
        return True

    @property
    def ranked_by(self) -> "SelectionFit | None":
        """The fit whose propensities are used to check that the samples overlap, if any."""
        return self

    @property
    def ungrouped(self) -> "SelectionFit | None":
        """If the weights are even within fitted groups, weights that vary there, as a check."""
        return None

    def aic(self, samples: Samples) -> Aic | None:
        """The design-aware AIC, if the model maximises a pseudo likelihood."""
        return None

    def prediction(self) -> Prediction | None:
        """The classifier's predictions, if the weights come from classifying the two samples."""
        return None

    def goodness_of_fit_test(
        self, targets: Sequence[Floats], samples: Samples, seed: int
    ) -> SimulatedTest | None:
        """The test of the distribution that the model implies for the sample, if it implies one."""
        return None

    def expansion(self) -> Expansion:
        """The input of the pseudo-population bootstrap, if the method allows that."""
        raise NotImplementedError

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
        """The finite population correction 1 - p of each row."""
        return variance_factor(self.untrimmed_weights)


@dataclass(frozen=True)
class SelectionSetting:
    """What a selection method must know to say whether it can work."""

    control: control_sel
    from_totals: bool
    """Whether population totals take the place of a reference sample."""
    penalised: bool
    """Whether a penalised fit is to choose the variables."""

    def require_rows(self, method: str, instead: str = "use method_selection='raking'") -> None:
        """Refuse population totals, for a method that needs the rows of a reference."""
        if self.from_totals:
            raise InputError(
                f"{method} needs the rows of a reference sample, so population totals are not "
                f"enough. Give a design or census(...), or {instead}."
            )


@dataclass(frozen=True)
class SelectionTask:
    """Everything that a selection method is given."""

    samples: Samples
    covariates: Covariates
    """The formula's variables that both samples have."""
    formula: Formula
    """As the user wrote it, and so with any terms in the target."""
    control: control_sel
    start: Any
    """The user's `start_selection`, or None."""
    seed: int


class SelectionMethod(ABC):
    """A way to model who joins the non-probability sample.

    Its members begin with an underscore, so that users see only the arguments.
    """

    _allows_pseudo_population: ClassVar[bool] = False
    """Whether it can use the pseudo-population bootstrap."""
    _prefers_pseudo_population: ClassVar[bool] = False
    """Whether boot_type='auto' takes that bootstrap, where the design permits."""
    _sees_target: ClassVar[bool] = False
    """Whether the formula may hold variables that the reference lacks."""
    _takes_base_weights: ClassVar[bool] = False
    """Whether it can adjust base weights, when it is fitted with them among the frequencies."""
    _takes_filled_columns: ClassVar[bool] = False
    """Whether it needs only the model matrix, and stays unbiased where holes in that are filled."""
    _takes_sums: ClassVar[bool] = False
    """Whether each cell's count is all that it needs of the sample, as of a lazy frame."""
    _weights_each_level: ClassVar[bool] = True
    """Whether each level of a factor is weighted by itself, however few rows it has."""

    def _shared_formula(self, formula: Formula, targets: Sequence[Node]) -> Formula:
        """The terms of the formula that both samples must have."""
        return formula

    @property
    def _has_analytic_variance(self) -> bool:
        """Whether the fit's influence gives a valid variance."""
        return True

    @property
    def _plain_link(self) -> Link | None:
        """The link, if the propensity is just that of a linear predictor.

        Such a model can be fitted jointly with an outcome model.
        """
        return None

    def _with_slope_held(self, name: str, value: float) -> "SelectionMethod | None":
        """The method with the named slope fixed at a value. None if it cannot fix slopes."""
        return None

    def _columns(self, sources: Sources) -> list[str]:
        """Columns outside the formula that both samples must have complete."""
        return []

    @abstractmethod
    def _options_used(self, setting: SelectionSetting) -> set[str]:
        """The names of the options that the method reads. A call that sets others is refused.

        This is also the place to raise an `InputError` for a setting that it cannot work in.
        """

    def _for_unknown_size(self) -> "SelectionMethod":
        """The method's limit in an infinite population, for a reference that gives only shares."""
        raise InputError(
            "This method_selection needs the population's size, and the reference gives only "
            "shares. Give pop_size, or use method_selection='raking' or 'groups'."
        )

    def _penalised_model(self, control: control_sel, samples: Samples) -> Any:
        """The `IndexModel` to penalise. Needed if `_options_used` includes 'vars_selection'."""
        raise NotImplementedError

    @abstractmethod
    def _fit(self, task: SelectionTask) -> SelectionFit:
        """Fit the model to the full samples."""

    def _describe(self, setting: SelectionSetting) -> Description:
        """The method in plain words, for a report."""
        return undescribed(self, "weights come")


def check_population_scale(samples: Samples) -> None:
    """Refuse, or warn of, reference weights that do not add up to the population.

    A propensity is a share of the population, so weights on another scale would distort it.
    """
    if samples.sources.size_unknown:
        return
    count, size = samples.weights.nonprob.sum(), samples.weights.reference.sum()
    remedy = "If the weights are absent or normalised, use design.scaled_to(population size)."
    if samples.sources.kind != "survey":
        remedy = (
            "Give counts of units, not of thousands; or give shares or percentages, which need no "
            "population size. A census can be rescaled with design.scaled_to(population size)."
        )
    if size <= count:
        raise InputError(
            f"The reference stands for {size:,.6g} units, no more than the "
            f"{counted(count, 'row')} of the non-probability sample, so propensities would not "
            f"be below one. {remedy}"
        )
    if samples.looks_normalised and np.ptp(samples.weights.reference) > 0:
        warn(
            f"The design weights have a mean of one, so propensities may be far too high. {remedy}"
        )
    elif samples.known_size and not sizes_agree(size / samples.known_size):
        warn(
            f"The design weights sum to {size:,.0f}, far from pop_size={samples.known_size:,.0f}, "
            f"and the propensities follow the weights. After subset=, pop_size is the size of the "
            f"subpopulation. {remedy}"
        )
