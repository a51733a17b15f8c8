"""Predictions by local polynomial smoothing (Chen, Yang and Kim, 2022).

Around each reference row, a polynomial is fitted by weighted least squares to the share `span` of
the non-probability sample that is nearest. The weights are (1 - (distance / radius)^3)^3, as in R's
loess. The prediction is that polynomial's value at the row. `smoother` has the variance.
"""

import math
from dataclasses import dataclass
from typing import Self

from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.formula import term_label
from nonprobpy.models import Model, Replicate
from nonprobpy.numerics.loess import LocalShares, Loess
from nonprobpy.outcome.base import OutcomeMethod, OutcomeSetting, OutcomeTask
from nonprobpy.outcome.points import distance_encoding, is_categorical, places_of
from nonprobpy.outcome.smoother import DONOR_VARIANCE, Smoother, SmootherFit, check_unit_level
from nonprobpy.support import literature
from nonprobpy.support.description import IGNORABLE, Description

MAX_PREDICTORS = 4
MAX_PAIRS = 500_000_000


@dataclass(frozen=True, eq=False)
class LocalModel(Model):
    """The smoother as a model, so that targets share its refit in a replicate."""

    smoother: Smoother

    def refit(self, replicate: Replicate) -> Self:
        return type(self)(self.smoother.reweighted(replicate.weights.nonprob))

    def rebuilt(self, replicate: Replicate) -> Smoother:
        return replicate.refit(self).smoother


def local_model(task: OutcomeTask) -> LocalModel:
    """The smoother of a task's covariates, built once for all targets."""
    memo = task.covariates.memo
    if "loess" not in memo:
        memo["loess"] = LocalModel(_smoother(task))
    model: LocalModel = memo["loess"]
    return model


def _smoother(task: OutcomeTask) -> Smoother:
    covariates, control = task.covariates, task.control
    frequencies = task.target.samples.weights.nonprob
    encoding, variables = distance_encoding(covariates), covariates.nonprob.variables
    instead = "method_outcome='pmm' with its default GLM engine"
    categorical = {term_label(c.term): 0 for c in encoding.columns if is_categorical(c, variables)}
    if categorical:
        raise InputError(
            f"Local smoothing needs numeric covariates, but {listing(categorical)} is categorical. "
            f"Drop it, or use {instead}."
        )
    if len(encoding.columns) > MAX_PREDICTORS:
        raise InputError(
            f"Local smoothing takes at most {MAX_PREDICTORS} predictors, not "
            f"{len(encoding.columns)}. Drop some, or use {instead}."
        )
    donor_cells, reference_cells = covariates.nonprob.size, covariates.reference.size
    if donor_cells * (donor_cells + reference_cells) > MAX_PAIRS:
        raise InputError(
            f"Local smoothing would compare {donor_cells:,} distinct rows with "
            f"{donor_cells + reference_cells:,}; the limit is {MAX_PAIRS:,} pairs. Round the "
            f"covariates, or use {instead}."
        )
    terms = math.comb(len(encoding.columns) + control.degree, control.degree)
    if math.floor(control.span * frequencies.sum()) <= terms + 1:
        raise InputError(
            f"span={control.span:g} leaves too few rows for a local polynomial with "
            f"{counted(terms, 'term')}. Raise span, or lower degree."
        )
    donors = places_of(covariates.nonprob, encoding)
    rule = Loess(donors.points, donors.sum(frequencies), control.span, control.degree)
    smoother = Smoother(rule, donors, places_of(covariates.reference, encoding), frequencies)
    shares = smoother.onto_reference
    if isinstance(shares, LocalShares) and shares.lowered:
        warn(
            f"Around {counted(shares.lowered, 'point')} of the reference sample, the donors have "
            f"too few distinct values for degree={control.degree}, so a lower degree was used "
            "there. Raise span, or lower degree."
        )
    return smoother


class LocalMethod(OutcomeMethod):
    def _options_used(self, setting: OutcomeSetting) -> set[str]:
        check_unit_level("Local smoothing", setting.from_totals)
        return {"span", "degree"}

    def _fit(self, task: OutcomeTask) -> SmootherFit:
        model = local_model(task)
        label = f"npar (span={task.control.span:g}, degree={task.control.degree})"
        return SmootherFit(label, task.target, model.smoother, model.rebuilt)

    def _describe(self, setting: OutcomeSetting) -> Description:
        control = setting.control
        return Description(
            name="a local polynomial regression",
            text=(
                f"Around each unit, a polynomial of degree {control.degree} is fitted to the "
                f"nearest {100 * control.span:g}% of the sample, in which nearer units count for "
                "more. Its value there is the prediction."
            ),
            sources=(literature.CHEN_YANG_KIM,),
            condition=(
                "the mean answer changes smoothly enough for the local regression to follow it"
            ),
            assumptions=(IGNORABLE,),
            own_variance="" if setting.doubly_robust else DONOR_VARIANCE,
        )
