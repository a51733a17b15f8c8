"""Mass imputation (Chrostowski et al., equation 4):

    mean = sum_B d m / sum_B d

m is the outcome model's prediction for a row of the reference B, and d that row's design weight.
Against a census, a model may keep the sampled units' answers and predict only the others; it then
gives the total itself, as a `CensusTotal`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from nonprobpy.errors import warn
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.estimators.weighted_mean import WeightedMean
from nonprobpy.intervals import ShareRange
from nonprobpy.models import Influence, variance_factor
from nonprobpy.numerics.arrays import Floats
from nonprobpy.outcome.base import OutcomeFit, PredictionGradient
from nonprobpy.outcome.census_cells import CensusTotal
from nonprobpy.outcome.tilted import TiltedOutcome
from nonprobpy.selection.base import SelectionFit
from nonprobpy.support.description import Description, sentences


class SumOfPredictions(NamedTuple):
    """An estimate as a constant plus a weighted sum of the reference's predictions."""

    constant: float
    weights: Floats
    unit: float
    """What one unit of the population counts for; zero if that is unknown."""
    keeps_answers: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class MassImputation(Estimator):
    title = "mass imputation"
    _is_plain_sum = True

    outcome: OutcomeFit

    @cached_property
    def _census(self) -> CensusTotal | None:
        """The total in which the sampled units keep their answers, where the model has one."""
        rows = self.subgroup or Subgroup()
        return self.outcome.census_total(rows.nonprob, rows.reference)

    def _divisor(self, census: CensusTotal) -> float:
        """What turns a sum over the census into this estimate. `pop_size` may rescale a total."""
        return self.row_weights.size / self.population_size if self.total else census.size

    def value(self) -> float:
        if census := self._census:
            predicted = float(census.unseen @ self.outcome.reference) + census.carried_over
            return (census.observed + predicted) / self._divisor(census)
        return super().value()

    def influence(self) -> Influence:
        if self._census is None:
            return super().influence()
        form = self.as_sum()  # No sampled unit is among those that it predicts.
        gradient = PredictionGradient(None, form.weights, form.unit, for_subgroup=True)
        return self.outcome.influence(gradient)

    def as_sum(self) -> SumOfPredictions:
        """Of a mean; or of a total, if it keeps a census's answers."""
        if census := self._census:
            unit = 1 / self._divisor(census)
            constant = unit * (census.observed + census.carried_over)
            return SumOfPredictions(constant, unit * census.unseen, unit, keeps_answers=True)
        imputed = self._imputed_mean()
        unit = float(np.abs(self._share_of_one_unit(imputed)).max())
        return SumOfPredictions(0.0, imputed.by_value(), unit, keeps_answers=False)

    def _mean(self) -> float:
        return self._imputed_mean().value

    def _mean_influence(self) -> Influence:
        imputed = self._imputed_mean()
        gradient = PredictionGradient(
            nonprob=None,
            reference=imputed.by_value(),
            unit=self._share_of_one_unit(imputed),
            for_subgroup=self.subgroup is not None,
        )
        of_reference = Influence(reference=imputed.by_weight(), factor=self.implied_variance_factor)
        return of_reference + self.outcome.influence(gradient)

    def share_range(self) -> ShareRange | None:
        if not self.outcome.predicts_shares:
            return None
        shape = self.outcome.posterior_shape(self.as_sum().weights)
        if census := self._census:
            unseen, divisor = float(census.unseen.sum()), self._divisor(census)
            return ShareRange(unseen, census.observed, divisor, counts_units=True, posterior=shape)
        return ShareRange(unseen=self.people if self.total else 1.0, posterior=shape)

    @property
    def outnumbers_census(self) -> bool:
        return self.outcome.keeps_answers and self._census is None

    def suspected_bias(self) -> float:
        scale = self.population_size if self.total else 1
        return scale * self.outcome.suspected_bias(self._imputed_mean().by_value())

    def corrected_for_size(self) -> Self:
        """The estimator with p = 1 / w, for each row's weight w in the overall mean."""
        imputed = self._imputed_mean()
        implied = self.outcome.implied_weights(PredictionGradient(None, imputed.by_value()))
        if implied is None:  # A constant target has no variance to correct.
            return self
        return replace(
            self,
            implied_variance_factor=variance_factor(implied / self._share_of_one_unit(imputed)),
        )

    def tilted(self, coefficient: float, selection: SelectionFit | None) -> Estimator:
        outcome = TiltedOutcome.of(self.outcome, self.target, coefficient)
        if self.target.is_binary and not outcome.is_bernoulli:
            warn(
                f"With totals alone, the share of {self.target.name} can only move along a "
                "straight line, which is wrong for a rare answer or an odds ratio beyond about 2. "
                "Use method_selection='raking' in place of outcome=."
            )
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(TiltedImputation(**settings), outcome=outcome)

    def describe(self) -> Description:
        return Description(
            name="mass imputation",
            text=sentences(
                "A model learns from the sample how the answers depend on variables that are "
                "known for the population too. An estimate is the population's mean of its "
                "predictions, as the reference gives it. The sample gets no weights.",
                self._census is not None
                and "Units of the census that are in the sample keep their own answers.",
                self._divisor_in_words(),
            ),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupShare(Estimator):
    """A subgroup's share of the population, by the reference: sum_g d / sum_B d."""

    title = "the reference's share"

    group: Subgroup

    @classmethod
    def of(cls, estimator: Estimator) -> Self:
        """It has the estimator's rows and 1 - p, so that a bootstrap varies the two together."""
        return cls(
            target=estimator.target,
            row_weights=estimator.row_weights,
            implied_variance_factor=estimator.variance_factor,
            group=estimator.subgroup or Subgroup(),
        )

    def _imputed_mean(self) -> WeightedMean:
        weights, rows = self.row_weights.reference_side(self.group.nonprob, self.group.reference)
        return WeightedMean(weights, np.ones(len(weights)), None, rows, divides_by_everyone=True)

    def _mean(self) -> float:
        return self._imputed_mean().value

    def _mean_influence(self) -> Influence:
        return Influence(reference=self._imputed_mean().by_weight())

    def weights_of_rows(self) -> Floats:
        return np.ones(len(self.target.values))


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltedImputation(MassImputation):
    """Everyone gets the prediction m0 of those who did not join, and the sample its own m back:

    mean = [ sum_B d m0 + sum_A f (m - m0) ] / N
    """

    _is_plain_sum = False

    outcome: TiltedOutcome

    @property
    def _one_unit(self) -> float:
        """1 / N. In a population of unknown size, the sample counts for nothing."""
        return 1 / self.population_size if self.can_give_totals else 0.0

    @property
    def _gaps(self) -> Floats:
        """(m - m0) / N."""
        return self._one_unit * (self.outcome.fit.nonprob - self.outcome.nonprob)

    def _mean(self) -> float:
        return super()._mean() + float(self.row_weights.nonprob @ self._gaps)

    def _mean_influence(self) -> Influence:
        frequencies = self.row_weights.nonprob
        gradient = PredictionGradient(
            self._one_unit * frequencies, np.zeros(len(self.row_weights.reference))
        )
        by_size = 0.0 if self.known_size else -self._one_unit * float(frequencies @ self._gaps)
        return (
            super()._mean_influence()
            + Influence(self._gaps, by_size)
            + self.outcome.fit.influence(gradient)
            + self.outcome.influence(gradient) * -1.0
        )
