"""The method `Calibration`: calibrated weights for a sample that has no selection model.

Every row starts at w0 = N / n, the population's size over the sample's, and gets

    w = w0 g(x'b),    where b solves    sum_A f w x = t

Here x is the row's calibration variables, f its frequency, t the totals to meet, and g the ratio
that the distance decides. `CalibratedFit`, in fit.py, finds these weights and derives their
variance. This file adds the equal start, and reads 1 / w as the chance of joining.

Source: Deville and Särndal (1992), Calibration estimators in survey sampling.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.control import stopping_rule
from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.calibration import Calibrator
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import warn
from nonprobpy.models import Influence, ManyReplicates, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.distances import Distance, read_distance
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.selection.base import (
    SelectionFit,
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.calibration.fit import CalibratedFit
from nonprobpy.selection.tilting.same_totals import TiltedAtSameTotals
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked
from nonprobpy.support.description import (
    ALL_CAN_JOIN,
    IGNORABLE,
    Description,
    enumerated,
    sentences,
)


@dataclass(frozen=True)
class Calibration(SelectionMethod, KeywordChecked):
    """Weights that reproduce the reference's totals and otherwise stay as equal as they can.

    Each weight is N / n times g(x'b), as in Deville and Särndal (1992).

    Parameters
    ----------
    distance : {"raking", "linear", "logit"}
        g is exp(x'b), 1 + x'b, or a logistic curve between the bounds.
    bounds : pair of float, optional
        The least and greatest weight, as multiples of the mean weight N / n. With
        `base_weights`, they bound each row's adjustment: its weight over its rescaled base weight.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> margins = {"sex": {"f": 24608, "m": 23392}, "age": 2209109}
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ sex + age", target="~ spend",
    ...                   pop_totals=margins, method_selection=npp.Calibration("logit", (0.5, 3)))
    >>> round(float(fit.weights().sum()))
    48000
    """

    distance: str = "raking"
    bounds: Any = None

    _takes_base_weights = _takes_filled_columns = _takes_sums = True

    def __post_init__(self) -> None:
        read_distance(self.distance, self.bounds)
        if self.bounds is not None:
            object.__setattr__(self, "bounds", tuple(self.bounds))

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        return {"epsilon", "maxit", "start_selection", "stepwise"}

    def _for_unknown_size(self) -> Self:
        """The method needs no change. N is taken as n, so the weights are only relative."""
        return self

    def _fit(self, task: SelectionTask) -> "CalibratedFit":
        check_population_scale(task.samples)
        covariates, row_weights = task.covariates, task.samples.weights
        distance = read_distance(self.distance, self.bounds)
        start = None
        if task.start is not None:
            start = covariates.basis.coordinates_of(task.start, "start_selection")
        calibrator = Calibrator(covariates, distance, stopping_rule(task.control))
        equal_weights = EqualWeights(row_weights)
        fit = CalibratedFromEqual.solve(equal_weights, row_weights, calibrator, start=start)
        if not task.samples.sources.size_unknown:
            for too_many_rows in covariates.crowded_levels(row_weights):
                warn(
                    f"{too_many_rows}, so its weights are below one, and the standard errors may "
                    "be too small. That is to be expected where a register holds the level in "
                    "full. If the totals do not count people, give them as shares."
                )
        return fit

    def _describe(self, setting: SelectionSetting) -> Description:
        distance = read_distance(self.distance, self.bounds)
        return Description(
            name=name_of(distance),
            text=sentences(
                "All units start from the same weight, or from their base weight if they have "
                f"one. By {name_of(distance)}, the weights are then changed as little as it takes "
                "for the weighted sample to match the population in every term of the formula.",
                bounds_in_words(distance),
            ),
            sources=(literature.DEVILLE_SARNDAL,),
            condition=(
                "either the answers' means are linear in the terms that were matched, or the "
                "weights have the form of one over the true chance of joining"
            ),
            assumptions=(IGNORABLE, ALL_CAN_JOIN),
        )


def name_of(distance: Distance) -> str:
    return "raking" if distance.name == "raking" else f"{distance.name} calibration"


def bounds_in_words(distance: Distance) -> str:
    if not distance.bounded:
        return ""
    sides = {"at least": distance.lower, "at most": distance.upper}
    kept = [f"{side} {bound:g}" for side, bound in sides.items() if np.isfinite(bound)]
    return f"Each weight was kept to {enumerated(kept)} times the one that it started from."


@dataclass(frozen=True, eq=False)
class EqualWeights(SelectionFit):
    """The starting weights of `Calibration`: w0 = N / n, with N = sum_B d and n = sum_A f."""

    row_weights: RowWeights

    label = "equal weights"

    def refit(self, replicate: Replicate) -> Self:
        return type(self)(replicate.weights)

    def weights_in(self, many: ManyReplicates) -> Floats:
        each_weight = many.reference.sum(axis=1) / many.nonprob.sum(axis=1)
        return np.broadcast_to(each_weight[:, None], many.nonprob.shape)

    @cached_property
    def weights(self) -> Floats:
        frequencies = self.row_weights.nonprob
        return np.full(len(frequencies), self.row_weights.reference.sum() / frequencies.sum())

    def weights_for(self, new: NewRows) -> Floats:
        return np.full(len(new), self.weights[0])

    @cached_property
    def projection(self) -> Projection:
        """Everyone is in one group."""
        frequencies = self.row_weights.nonprob
        return Projection(None, np.zeros(len(frequencies), np.intp), self.weights, frequencies)

    def tilted(self, offset: Floats) -> SelectionFit:
        return TiltedAtSameTotals.solve(self, self.row_weights, offset)

    def gradient_columns(self, most: int) -> Floats | None:
        return self.row_weights.nonprob[:, None] if most >= 1 else None

    def influence(self, values: Floats) -> Influence:
        """The total is N times the sample's mean, so it moves with the mean and with N."""
        mean = float(np.average(values, weights=self.row_weights.nonprob))
        return Influence(
            nonprob=self.weights * (values - mean), reference=mean, factor=self.variance_factor
        )


class CalibratedFromEqual(CalibratedFit):
    """The fit of the method `Calibration`.

    It has no selection model underneath, so the propensities are 1 / w, and the coefficients are b.
    """

    @property
    def label(self) -> str:
        return f"calibration ({self.calibrator.distance.label})"

    def tilted(self, offset: Floats) -> CalibratedFit:
        """The starting weights lean against the target, and are calibrated again."""
        return CalibratedFit.solve(self.base.tilted(offset), self.row_weights, self.calibrator)

    @property
    def propensities(self) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / self.weights

    @property
    def reference_propensities(self) -> Floats | None:
        """1 / w at the x of each reference row. Published totals have no such rows."""
        covariates = self.calibrator.covariates
        if covariates.population_means is not None:
            return None
        ratios, _ = self.calibrator.distance.ratio(covariates.basis.reference @ self.coordinates)
        equal_weight = self.base.weights[0]
        with np.errstate(divide="ignore"):
            return covariates.reference.spread(1 / (equal_weight * ratios))

    @property
    def coefficient_names(self) -> list[str]:
        return self.calibrator.covariates.basis.encoding.names

    @property
    def coefficients(self) -> Floats:
        """b, taken from the orthonormal basis back to the columns of the user's formula."""
        return self.calibrator.covariates.basis.transform @ self.coordinates

    def coefficient_influence(self, column_index: int) -> Influence:
        """A coefficient is a row of `transform` times b, and so moves only through b."""
        gradient = self.calibrator.covariates.basis.transform[column_index]
        return self._influence_of(values=0.0, gradient=gradient)
