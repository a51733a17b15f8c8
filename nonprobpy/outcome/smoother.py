"""Outcome models that impute a weighted average of donors: matching and local smoothing.

The prediction for row j of the reference is sum_i s_ji y_i, over the rows i of the non-probability
sample, with shares s that do not depend on the target y. With design weights d, donor i thus
carries the weight w_i = sum_j d_j s_ji in a population of N, and the imputed mean has the variance

    V = Var_design(imputed mean) + sum_i [w_i (w_i - 1) - sum_j g_j s_ji^2] sigma_i^2 / N^2

The sum over j removes the donors' noise that the design term holds already: g_j is d_j^2 for a
sample with replacement, and zero for a census. The variance of a donor's y is estimated from its
prediction by the other donors, as in Abadie and Imbens (2006):

    sigma_i^2 = (y_i - sum_l s_il y_l)^2 / (1 + sum_l s_il^2)

Rows at the same point share all the work, so shares are between points.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.models import Influence, Replicate, SquareTerm
from nonprobpy.numerics.arrays import Floats, Ints, group_sums
from nonprobpy.numerics.shares import Shares
from nonprobpy.outcome.base import OutcomeFit, PredictionGradient
from nonprobpy.samples.targets import Target

DONOR_VARIANCE = (
    "The formula counts each answer by the weight that it carries in all predictions together, "
    "and takes its variance from how well the other answers predict it."
)


class Rule(Protocol):
    """How donor points share in a prediction."""

    @property
    def points(self) -> Floats: ...

    @property
    def counts(self) -> Floats: ...

    def shares(self, queries: Floats, left_out: Ints | None = None) -> Shares: ...


@dataclass(frozen=True)
class Places:
    """Distinct points, and the point of each row."""

    points: Floats
    index: Ints

    def sum(self, by_row: Floats) -> Floats:
        return group_sums(self.index, by_row, len(self.points))


@dataclass(frozen=True, eq=False)
class Smoother:
    """Who gives to whom, whatever the values. Several targets can share one."""

    rule: Rule
    donors: Places
    recipients: Places
    frequencies: Floats
    donors_as_recipients: Places | None = None
    """Where the donors themselves are predicted, if that is not at the points they give from."""

    @cached_property
    def onto_reference(self) -> Shares:
        """s_ji: the donors' shares in the prediction at each point of the reference."""
        return self.rule.shares(self.recipients.points)

    @cached_property
    def onto_donors(self) -> Shares:
        """s_il: their shares in the prediction of each donor, which leaves that donor out."""
        if self.donors_as_recipients is not None:
            return self.rule.shares(self.donors_as_recipients.points)
        return self.rule.shares(self.donors.points, np.arange(len(self.donors.points)))

    @cached_property
    def onto_used_donors(self) -> tuple[Ints, Shares]:
        """Of a million donors few are used, and only their residuals enter a variance."""
        used = np.flatnonzero(
            self.onto_reference.transposed_times(np.ones(len(self.recipients.points)), power=2)
        )
        if 2 * len(used) > len(self.donors.points):
            return np.arange(len(self.donors.points)), self.onto_donors
        return used, self.rule.shares(self.donors.points[used], used)

    def given(self, by_recipient: Floats) -> Floats:
        """The weight that one unit of each donor row gets from recipients with these weights."""
        by_point = self.onto_reference.transposed_times(self.recipients.sum(by_recipient))
        return by_point[self.donors.index]

    def reweighted(self, frequencies: Floats) -> "Smoother":
        rule: Any = self.rule
        rule = replace(rule, counts=self.donors.sum(frequencies))
        return replace(self, rule=rule, frequencies=frequencies)


class _Centred(NamedTuple):
    """The target less one of its values, so that a constant stays exact; and its sums by point."""

    origin: float
    values: Floats
    sums: Floats


@dataclass(frozen=True, eq=False)
class SmootherFit(OutcomeFit):
    """A smoother applied to one target. A donor's own prediction leaves the donor out."""

    method: str
    target: Target
    smoother: Smoother
    rebuild: Callable[[Replicate], Smoother] | None = None
    """Without this, the bootstrap keeps the matches: refitting them is not consistent."""
    shown: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.method

    @property
    def refits(self) -> bool:
        return self.rebuild is not None

    def details(self) -> dict[str, Any]:
        return self.shown

    def donors(self) -> Self:
        if self.smoother.donors_as_recipients is not None:
            raise InputError(
                "With pmm_match_type=2 the donors' values lie near the predictions, so they have "
                "too little spread for a quantile. Use pmm_match_type=1."
            )
        return self

    def donated_weights(self, by_reference: Floats) -> Floats:
        return self.smoother.frequencies * self.smoother.given(by_reference)

    def averaging_weights(self, by_reference: Floats) -> Floats:
        return self.smoother.given(by_reference)

    def for_target(self, target: Target) -> Self:
        return replace(self, target=target)

    def refit(self, replicate: Replicate) -> Self:
        assert self.rebuild is not None
        return replace(self, smoother=self.rebuild(replicate))

    @cached_property
    def _centred(self) -> _Centred:
        origin = float(self.target.values[0])
        values = self.target.values - origin
        return _Centred(
            origin, values, self.smoother.donors.sum(self.smoother.frequencies * values)
        )

    @cached_property
    def reference(self) -> Floats:
        origin, _, sums = self._centred
        return origin + self.smoother.onto_reference.times(sums)[self.smoother.recipients.index]

    @cached_property
    def nonprob(self) -> Floats:
        (origin, values, sums), smoother = self._centred, self.smoother
        shares, point = (
            smoother.onto_donors,
            (smoother.donors_as_recipients or smoother.donors).index,
        )
        # A point's sum holds the donor itself, which is taken out again.
        return origin + shares.times(sums)[point] - shares.left_out_share[point] * values

    def _residuals(self, every_donor: bool) -> tuple[Floats, Floats]:
        """Each donor's distance from its prediction, and sigma_i with that sign."""
        (_, values, sums), smoother = self._centred, self.smoother
        size, point = len(sums), smoother.donors.index
        points, shares = (
            (np.arange(size), smoother.onto_donors) if every_donor else smoother.onto_used_donors
        )
        fitted, self_shares, squared_shares = np.zeros((3, size))
        fitted[points], self_shares[points] = shares.times(sums), shares.left_out_share
        squared_shares[points] = (
            shares.times(smoother.rule.counts, power=2) - shares.left_out_share**2
        )
        residuals = values - (fitted[point] - self_shares[point] * values)
        return residuals, residuals / np.sqrt(1 + squared_shares[point])

    def influence(self, by_prediction: PredictionGradient) -> Influence:
        smoother, donors = self.smoother, self.smoother.donors
        residuals, sigmas = self._residuals(every_donor=by_prediction.nonprob is not None)
        as_donor = smoother.given(by_prediction.reference)
        as_residual: Floats | float = 0.0
        if by_prediction.nonprob is not None:  # A doubly robust fit weights the residuals too.
            as_residual = -by_prediction.nonprob / smoother.frequencies
            among = smoother.onto_donors
            as_donor += among.transposed_times(donors.sum(by_prediction.nonprob))[donors.index]
            as_donor += among.left_out_share[donors.index] * as_residual
        weights = as_donor + as_residual  # w_i / N
        # The main term brings (1 - p) w^2, and this turns it into w (w - 1).
        finite_population = (1 - by_prediction.factor) * weights**2 - weights * by_prediction.unit
        return Influence(
            # The selection model adds the residual's term itself, so it is taken out here.
            weights * sigmas - as_residual * residuals,
            corrections=(
                SquareTerm(sigmas, finite_population, is_finite_population=True),
                SquareTerm(sigmas, -self._noise_in_design_term(by_prediction.reference), "prob"),
            ),
        )

    def _noise_in_design_term(self, by_reference: Floats) -> Floats:
        """sum_j g_j s_ji^2 / N^2, for each donor i."""
        smoother, samples = self.smoother, self.target.samples
        assert samples.design is not None
        g = samples.design.diagonal_shares()[samples.reference_rows] * by_reference**2
        by_point = smoother.onto_reference.transposed_times(smoother.recipients.sum(g), power=2)
        return by_point[smoother.donors.index]


def check_unit_level(method: str, from_totals: bool) -> None:
    if from_totals:
        raise InputError(
            f"{method} predicts each row of a reference sample, so population totals are not "
            "enough. Give a design or census(...), or use method_outcome='glm' without random "
            "terms."
        )
