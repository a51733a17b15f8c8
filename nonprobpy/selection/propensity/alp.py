"""Adjusted logistic propensity (ALP) weights, and those of Valliant and Dever.

Stack the non-probability sample A on the reference B, and fit a logistic regression of being in A.
Each row of B has the weight lambda d, where d is its design weight. Since B stands for the whole
population, the odds of that regression are p / lambda, for the propensity p = exp(x'beta). So with
the regression's probability s = p / (lambda + p), beta solves

    sum_A (1 - s) x  =  sum_B lambda d s x

    ALP()               lambda = 1, which gives equation 3.18. The weight is 1 / p.
    ALP(scaled=True)    lambda = n / N, the size of A over the sum of d. The weight is 1 / p.
    ValliantDever()     lambda = 1. The weight is 1 / s, which is 1 / p + 1.

`IndexFit` solves the equations, and gives their influence.

Sources: Beaumont, Bosa, Brennan, Charlebois and Chu (2024), section 3.5, which has no formula for
the scaled form; and Valliant and Dever (2011).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.models import Influence, ManyReplicates, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.ceiling import NEARLY_INFINITE
from nonprobpy.selection.index import IndexFit, IndexModel
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked, check_flag
from nonprobpy.support.description import ALL_CAN_JOIN, IGNORABLE, Description, sentences

# ValliantDever warns if the sample is a larger share of the population than this.
_SMALL_SAMPLE = 0.05


@dataclass(frozen=True)
class AlpModel(IndexModel):
    """The equations above, with eta = x'beta."""

    scale: float = 1.0
    """lambda."""

    @property
    def label(self) -> str:
        return "alp"

    def stacked_probability(self, eta: Floats) -> Floats:
        """s: the probability that a row of the stacked samples is one of A."""
        return special.expit(eta - np.log(self.scale))

    def nonprob_curve(self, eta: Floats) -> tuple[Floats, Floats]:
        s = self.stacked_probability(eta)
        return 1 - s, -s * (1 - s)

    def reference_curve(self, eta: Floats) -> tuple[Floats, Floats]:
        s = self.stacked_probability(eta)
        return self.scale * s, self.scale * s * (1 - s)

    def weight(self, eta: Floats) -> tuple[Floats, Floats]:
        weight = np.exp(-eta)
        return weight, -weight

    def predictor_for(self, rate: float) -> float:
        return float(np.log(rate))

    @property
    def ceiling(self) -> float:
        return self.predictor_for(NEARLY_INFINITE)


class _ScaledModel(AlpModel):
    @classmethod
    def for_weights(cls, weights: RowWeights) -> Self:
        """The model with lambda = n / N."""
        return cls(scale=float(weights.nonprob.sum() / weights.reference.sum()))

    @property
    def label(self) -> str:
        return "alp (scaled)"


class _ScaledFit(IndexFit):
    """lambda = n / N is estimated too, so it changes in a replicate, and adds to the influence."""

    model: _ScaledModel

    def refit(self, replicate: Replicate) -> Self:
        rescaled = replace(self, model=_ScaledModel.for_weights(replicate.weights))
        return rescaled._refitted(replicate, reuse_jacobian=False)

    def weights_in(self, many: ManyReplicates) -> None:
        """Each replicate has equations of its own."""

    def through_coordinates(self, gradient: Floats) -> Influence:
        by_log_scale = -float(gradient @ self._inverse_jacobian @ self._equations_by_log_scale())
        # log lambda = log n - log N. Each frequency adds to n, and each design weight to N.
        through_scale = Influence(
            nonprob=by_log_scale / self.row_weights.nonprob.sum(),
            reference=-by_log_scale / self.row_weights.reference.sum(),
        )
        return super().through_coordinates(gradient) + through_scale

    def _equations_by_log_scale(self) -> Floats:
        """The equations' derivative by log lambda: sum_A s (1 - s) x - sum_B lambda d s^2 x."""
        basis = self.covariates.basis
        counts, sizes = self.covariates.cell_sums(self.row_weights)
        in_sample = self.model.stacked_probability(basis.nonprob @ self.coordinates)
        in_reference = self.model.stacked_probability(basis.reference @ self.coordinates)
        of_sample = (counts * in_sample * (1 - in_sample)) @ basis.nonprob
        of_reference = (sizes * self.model.scale * in_reference**2) @ basis.reference
        return of_sample - of_reference


@dataclass(frozen=True)
class ALP(SelectionMethod, KeywordChecked):
    """Propensities exp(x'b): the odds of a logistic regression of one sample against the other.

    Parameters
    ----------
    scaled : bool
        For the fit, scale the design weights so that they sum to the sample's size. The
        intercept is then moved back, so that the propensities keep their meaning.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ age + sex + edu + web", target="~ spend",
    ...                   design=design, method_selection=npp.ALP())
    >>> fit.output["mean"].round(2).item()
    65.29
    """

    scaled: bool = False

    _takes_sums = True

    def __post_init__(self) -> None:
        check_flag("scaled", self.scaled)

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        setting.require_rows("ALP")
        return {"epsilon", "maxit", "start_selection", "stepwise"}

    def _fit(self, task: SelectionTask) -> IndexFit:
        check_population_scale(task.samples)
        weights = task.samples.weights
        if self.scaled and not task.covariates.encoding.has_intercept:
            raise InputError("Scaled ALP needs an intercept. Drop the '- 1' or '0 +'.")
        if self.scaled:
            fit: IndexFit = _ScaledFit.solve(_ScaledModel.for_weights(weights), task)
        else:
            fit = IndexFit.solve(AlpModel(), task)
        n_above_one = weights.nonprob[fit.weights < 1].sum()
        crowding = "".join(f" {level}." for level in task.covariates.crowded_levels(weights))
        if n_above_one or crowding:
            remedy = "The logit link stays below one."
            if crowding:  # The logit link would refuse it.
                remedy = "To weight such a level to its population, use method_selection='raking'."
            warn(
                f"ALP gives {counted(n_above_one, 'row')} a propensity above one, up to "
                f"{fit.propensities.max():.3g}.{crowding} {remedy}"
            )
        return fit

    def _describe(self, setting: SelectionSetting) -> Description:
        return Description(
            name="adjusted logistic propensities",
            text=sentences(
                "A logistic regression tells the sample apart from the weighted reference. Its "
                "odds estimate a unit's chance of joining, and the weight is one over that "
                "chance.",
                bool(self.scaled)
                and (
                    "For this regression, the reference's weights were scaled to sum to the "
                    "sample's size, and the intercept was moved back afterwards."
                ),
            ),
            sources=(literature.WANG_VALLIANT_LI,),
            condition="the logarithm of the chance of joining is linear in the model's terms",
            assumptions=(IGNORABLE, ALL_CAN_JOIN),
        )


class _ValliantDeverModel(AlpModel):
    """The same regression. Its probability s is taken for the propensity, in place of its odds."""

    @property
    def label(self) -> str:
        return "Valliant-Dever"

    def weight(self, eta: Floats) -> tuple[Floats, Floats]:
        weight, slope = super().weight(eta)
        return 1 + weight, slope


@dataclass(frozen=True)
class ValliantDever(SelectionMethod, KeywordChecked):
    """The probabilities of a logistic regression of one sample against the weighted other.

    Each weight is that of `ALP` plus one, which is right only while propensities are small
    (Valliant and Dever, 2011).

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ age + sex + edu + web", target="~ spend",
    ...                   design=design, method_selection=npp.ValliantDever())
    >>> fit.output["mean"].round(2).item()
    65.44
    """

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        setting.require_rows("ValliantDever")
        return {"epsilon", "maxit", "start_selection", "stepwise"}

    def _fit(self, task: SelectionTask) -> IndexFit:
        check_population_scale(task.samples)
        share = task.samples.weights.nonprob.sum() / task.samples.weights.size
        if share > _SMALL_SAMPLE:
            warn(
                f"The sample is {share:.0%} of the population, and ValliantDever leaves about "
                f"{share / (1 + share):.0%} of its bias uncorrected. Use ALP, LSW or the logit "
                "link."
            )
        return IndexFit.solve(_ValliantDeverModel(), task)

    def _describe(self, setting: SelectionSetting) -> Description:
        return Description(
            name="the propensities of Valliant and Dever",
            text=(
                "A logistic regression tells the sample apart from the weighted reference. A "
                "unit's weight is one over its fitted probability of belonging to the sample."
            ),
            sources=(literature.VALLIANT_DEVER,),
            condition=(
                "the chance of joining is small for every unit, and its logarithm is linear in "
                "the model's terms"
            ),
            assumptions=(IGNORABLE, ALL_CAN_JOIN),
        )
