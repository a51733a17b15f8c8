"""Logit, probit and cloglog models of the propensity to join the non-probability sample.

The propensity is p = link^-1(x'beta), and a row's weight is 1 / p. With the non-probability sample
A, and the reference sample B with its design weights d, beta is found in one of three ways:

    est_method="mle"    maximise  sum_A log(p / (1 - p)) + sum_B d log(1 - p)                   (8)
    "gee", h = x / p    solve     sum_A x / p  =  sum_B d x                                    (11)
    "gee", h = x        solve     sum_A x      =  sum_B d p x                                  (10)

The second is gee_h_fun=1. It needs only the totals of x, and so serves for population totals too.
The third is gee_h_fun=2. For the logit link it is the same as the first.

All three have the form sum_A a(eta) x = sum_B d b(eta) x, with eta = x'beta. Each class here states
its a and b, and `IndexFit` solves the equations and gives their influence.

Source: Chrostowski, Chlebicki and Beręsewicz, the nonprobsvy paper, equations 8 to 11.
"""

from dataclasses import dataclass

import numpy as np

from nonprobpy.control import control_sel, was_given
from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.errors import InputError, warn
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.index_equations import flat
from nonprobpy.numerics.links import EXPONENTIAL, Link
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.aic import Aic
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.ceiling import NEARLY_INFINITE, NEARLY_ONE
from nonprobpy.selection.index import IndexFit, IndexModel
from nonprobpy.selection.tilting.link import TiltedFit
from nonprobpy.support import literature
from nonprobpy.support.description import ALL_CAN_JOIN, IGNORABLE, Description, sentences

_LINKS_IN_WORDS = {"logit": "logistic", "probit": "probit", "cloglog": "complementary log-log"}


@dataclass(frozen=True)
class LinkModel(IndexModel):
    """What the three ways share: the weight 1 / p, and the need for p to stay below one."""

    link: Link

    def weight(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.link.weight(eta)

    def predictor_for(self, rate: float) -> float:
        return float(self.link.predictor(np.array(rate)))

    @property
    def ceiling(self) -> float:
        is_bounded = self.link.name != EXPONENTIAL.name
        return self.predictor_for(NEARLY_ONE if is_bounded else NEARLY_INFINITE)

    def check_levels(self, covariates: Covariates, weights: RowWeights) -> None:
        super().check_levels(covariates, weights)
        if self.link.name == EXPONENTIAL.name:
            return  # Its propensities are only relative, so they may pass one.
        if crowding := next(covariates.crowded_levels(weights), None):
            raise InputError(
                f"{crowding}, so its propensity would not be below one. A register may hold a "
                "level in full, and merging it or dropping its term would then bias the estimates. "
                "Use method_selection='raking', or mass imputation with outcome=."
            )


class PseudoLikelihood(LinkModel):
    """The score of equation 8: a = p' / (p (1 - p)) and b = p' / (1 - p), with p' = dp/deta."""

    @property
    def label(self) -> str:
        return f"{self.link.name} (mle)"

    def nonprob_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        return self.link.log_odds_slope(eta)

    def reference_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        return self.link.hazard(eta)


class LinkFit(IndexFit):
    """A fit of a `LinkModel`. A target can enter its linear predictor."""

    model: LinkModel

    def tilted(self, offset: Floats) -> TiltedFit:
        return TiltedFit.solve(self, offset)

    @property
    def log_odds_per_offset(self) -> float | None:
        if self.model.link.name == EXPONENTIAL.name:
            return None
        slopes, _ = self.model.link.log_odds_slope(self._predictors)
        counts, _ = self.covariates.cell_sums(self.row_weights)
        return float(np.average(slopes, weights=counts))


class LikelihoodFit(LinkFit):
    """A fit of `PseudoLikelihood`. Having a likelihood, it also has an AIC."""

    model: PseudoLikelihood

    def aic(self, samples: Samples) -> Aic:
        """-2 l + 2 q + 2 tr(V H^-1), as selection/aic.py describes it."""
        assert samples.design is not None
        cells, matrix = self.covariates.reference, self.covariates.basis.reference
        eta = matrix @ self.coordinates
        in_sample = self.propensities
        in_reference, _ = self.model.link.propensity(eta)
        log_likelihood = self.row_weights.nonprob @ (np.log(in_sample) - np.log1p(-in_sample))
        log_likelihood += cells.sum(self.row_weights.reference) @ np.log1p(-in_reference)

        # Only the reference's part of the score, sum_B d b(eta) x, has a design variance.
        b, _ = self.model.reference_curve(eta)
        variance = samples.design.cell_variance(cells.cell_of_row, cells.size)
        score_covariance = variance.covariance(matrix * b[:, None])
        information = -self._jacobian
        return Aic(
            likelihood=-2 * float(log_likelihood),
            parameters=2.0 * len(self.coordinates),
            design=2 * float(np.trace(np.linalg.solve(information, score_covariance))),
        )


class CalibratedEquations(LinkModel):
    """Equation 11: a = 1 / p and b = 1. The weights reproduce the reference's totals."""

    calibrates = True

    @property
    def label(self) -> str:
        if self.link.name == EXPONENTIAL.name:
            return "raking (a link's limit in a population of unknown size)"
        return f"{self.link.name} (gee)"

    def nonprob_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        return self.link.weight(eta)

    def reference_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        return flat(eta)


class CountEquations(LinkModel):
    """Equation 10 with h = x: a = 1 and b = p. The sample's totals equal their expected values."""

    @property
    def label(self) -> str:
        return f"{self.link.name} (gee, h = x)"

    def nonprob_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        return flat(eta)

    def reference_curve(self, eta: Floats) -> tuple[Floats, Floats | None]:
        return self.link.propensity(eta)


@dataclass(frozen=True)
class LinkMethod(SelectionMethod):
    """The method that "logit", "probit" or "cloglog" names. `control_sel` picks its equations."""

    link: Link

    _takes_base_weights = _takes_filled_columns = _takes_sums = True

    @property
    def _plain_link(self) -> Link:
        return self.link

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        control, from_totals = setting.control, setting.from_totals
        asks_for_mle = was_given(control, "est_method") and control.est_method == "mle"
        if from_totals and (asks_for_mle or control.gee_h_fun == 2):
            raise InputError(
                "With population totals alone, propensities can only come from the calibrated "
                "equations. Use control_sel(est_method='gee', gee_h_fun=1), or give a design."
            )
        if control.est_method == "mle" and control.gee_h_fun == 2 and not setting.penalised:
            raise InputError(
                "gee_h_fun=2 has no effect on maximum likelihood; add est_method='gee'."
            )
        return {
            "est_method",
            "gee_h_fun",
            "epsilon",
            "maxit",
            "start_selection",
            "vars_selection",
            "stepwise",
        }

    def _for_unknown_size(self) -> "LinkMethod":
        """As propensities go to zero, every link becomes the exponential one."""
        if self.link.name != "logit":
            warn(
                f"In a population of unknown size, the {self.link.name} link gives the same "
                "weights as the logit. Give pop_size for the link to matter."
            )
        return LinkMethod(EXPONENTIAL)

    def _estimating_equations(self, control: control_sel) -> LinkModel:
        if control.gee_h_fun == 1:
            return CalibratedEquations(self.link)
        return CountEquations(self.link)

    def _penalised_model(self, control: control_sel, samples: Samples) -> LinkModel:
        """A penalty is put on the estimating equations, whatever `est_method` says."""
        check_population_scale(samples)
        return self._estimating_equations(control)

    def _fit(self, task: SelectionTask) -> IndexFit:
        check_population_scale(task.samples)
        from_totals = task.samples.design is None
        if task.control.est_method != "mle" or from_totals:
            return LinkFit.solve(self._estimating_equations(task.control), task)
        if self.link.name == EXPONENTIAL.name:
            # These are the limit of the pseudo likelihood's score as every p goes to zero.
            return LinkFit.solve(CountEquations(self.link), task)
        return LikelihoodFit.solve(PseudoLikelihood(self.link), task)

    def _describe(self, setting: SelectionSetting) -> Description:
        is_limit = self.link.name == EXPONENTIAL.name
        model = "log-linear" if is_limit else _LINKS_IN_WORDS[self.link.name]
        by_likelihood = setting.control.est_method == "mle" and not setting.from_totals
        if by_likelihood:
            fitting = (
                "The coefficients maximise a pseudo likelihood, in which the weighted reference "
                "stands in for the population."
            )
        elif setting.control.gee_h_fun == 1:
            fitting = (
                "The coefficients were chosen so that the weighted sample has the population's "
                "totals of the model's terms."
            )
        else:
            fitting = (
                "The coefficients were chosen so that the sample's totals of the model's terms "
                "are those that the model expects from the reference."
            )
        return Description(
            name=f"a {model} model of the chance of joining",
            text=sentences(
                f"A {model} regression gives each unit's chance of joining the sample, and its "
                "weight is one over that chance.",
                is_limit
                and (
                    "This is the form that the model takes in a population of unknown size, "
                    "where the chances are known only up to a common factor."
                ),
            ),
            sources=(literature.CHEN_LI_WU,),
            fitting=fitting,
            condition=f"the chance of joining follows the {model} model",
            assumptions=(IGNORABLE, ALL_CAN_JOIN),
        )
