"""Bootstrap replicates: new row weights for both samples, and each estimate under them.

A replicate's weights depend on nothing but the seed and its number, so any worker can take a block.

Matching anew in each replicate gives the wrong variance for a fixed number of donors (Abadie and
Imbens, 2008). So the matches stay, and replicate r is

    theta_r = theta + sum_A s (f_r - f) + sum_B b (d_r - d)

f are the sample's frequencies and d the design weights. b is the estimate's influence on the
reference rows. The slopes s are chosen so that the first sum has the variance of the formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import ConvergenceError
from nonprobpy.estimators.base import Estimator
from nonprobpy.models import Influence, ManyReplicates, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.randomness import stream
from nonprobpy.variance.pseudo_population import PseudoPopulation
from nonprobpy.variance.resampling import RowSet, resampler
from nonprobpy.variance.scheme import Scheme

_MOST_AT_ONCE, _WEIGHTS_AT_ONCE = 25, 200_000


@dataclass(frozen=True)
class LinearForm:
    value: float
    weights: RowWeights
    """Those under which the estimate has that value."""
    sample_slopes: Floats
    reference_slopes: Floats

    @classmethod
    def of(cls, estimator: Estimator, factor_variances: Floats | None) -> Self:
        """`factor_variances` say how much one unit of each row varies; None if clusters vary."""
        influence, weights = estimator.influence(), estimator.row_weights
        slopes = np.broadcast_to(influence.nonprob, len(weights.nonprob))
        if factor_variances is not None:
            sizes = _slope_sizes(influence, weights.nonprob, factor_variances)
            slopes = np.where(slopes < 0, -sizes, sizes)
        reference_slopes = np.broadcast_to(influence.reference, len(weights.reference))
        return cls(estimator.value(), weights, slopes, reference_slopes)

    def at(self, weights: RowWeights) -> float:
        by_sample = self.sample_slopes @ (weights.nonprob - self.weights.nonprob)
        by_reference = self.reference_slopes @ (weights.reference - self.weights.reference)
        return float(self.value + by_sample + by_reference)


def _slope_sizes(influence: Influence, frequencies: Floats, factor_variances: Floats) -> Floats:
    factor = 1.0 if influence.factor is None else influence.factor
    terms = np.asarray(factor * influence.nonprob**2)  # What a unit adds to the variance.
    for correction in influence.corrections:
        terms = terms + correction.factor * correction.values**2
    # Some terms are negative, which no replicate can give; the others shrink to keep the sum.
    positive = np.where(factor_variances > 0, np.maximum(terms, 0), 0.0)
    shrinkage = max(frequencies @ terms, 0) / (frequencies @ positive or 1.0)
    return np.asarray(np.sqrt(shrinkage * positive / np.maximum(factor_variances, 1e-300)))


class Replicator:
    """Gives the estimates in the replicates, a block of them at a time.

    Estimators with the same rows and propensities form a family. A family shares one set of
    replicate weights, and so refits its selection model once.
    """

    def __init__(self, scheme: Scheme, estimators: Sequence[Estimator]) -> None:
        self._scheme, self._estimators = scheme, estimators
        sources = estimators[0].target.samples.sources
        self._family_of, leaders = _families(estimators)
        self._samples = [leader.target.samples for leader in leaders]
        self._linear_forms: list[LinearForm | None] = [None] * len(estimators)
        if scheme.redraws_population:
            self._populations = [PseudoPopulation.of(leader, scheme.seed) for leader in leaders]
            return
        row_sets = [RowSet.of(leader) for leader in leaders]
        frequencies = sources.frequencies
        self._resampler = resampler(scheme.boot_type, sources, row_sets)
        self._observed_frequencies = [frequencies[row_set.rows] for row_set in row_sets]
        for at, (estimator, family) in enumerate(zip(estimators, self._family_of, strict=True)):
            if not estimator.refits:
                variances = self._resampler.factor_variances(family)
                self._linear_forms[at] = LinearForm.of(estimator, variances)

    def row_weights(self, number: int) -> list[RowWeights]:
        """The weights of both samples in one replicate, for each family."""
        scheme = self._scheme
        if scheme.redraws_population:
            rng = stream(scheme.seed, "both samples", number)
            return [population.draw(rng) for population in self._populations]
        by_family = self._observed_frequencies
        if number < scheme.count:
            by_family = self._resampler.frequencies(stream(scheme.seed, "nonprob", number))
        factors = scheme.reference_factors(number)
        return [
            RowWeights(frequencies, samples.reference_weights_under(factors))
            for frequencies, samples in zip(by_family, self._samples, strict=True)
        ]

    @property
    def blocks(self) -> list[range]:
        """The replicates that are solved together. Workers get whole blocks, and so agree."""
        rows = max(max(len(each.rows), len(each.weights.reference)) for each in self._samples)
        size, count = int(np.clip(_WEIGHTS_AT_ONCE // rows, 1, _MOST_AT_ONCE)), len(self._scheme)
        size = size if self._has_shortcuts else 1
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    @cached_property
    def _has_shortcuts(self) -> bool:
        """Whether any estimate can be had for many replicates at once. The full sample tells."""
        if self._scheme.redraws_population:
            return False
        observed = [[each.weights for each in self._samples]]
        return bool(np.isfinite(self._at_once(observed)).any())

    def _at_once(self, by_replicate: list[list[RowWeights]]) -> Floats:
        """A row for each replicate, with NaN where it must be refitted by itself."""
        families = [
            ManyReplicates(
                np.array([w.nonprob for w in drawn]), np.array([w.reference for w in drawn])
            )
            for drawn in zip(*by_replicate, strict=True)
        ]
        values = np.full((len(by_replicate), len(self._estimators)), np.nan)
        for at, (estimator, family) in enumerate(
            zip(self._estimators, self._family_of, strict=True)
        ):
            with np.errstate(all="ignore"):
                if (found := estimator.values_in(families[family])) is not None:
                    values[:, at] = found
        return values

    def of_block(self, numbers: range) -> list[tuple[Floats, str | None]]:
        """For each replicate the estimates, and why any of them failed."""
        values = np.full((len(numbers), len(self._estimators)), np.nan)
        try:
            by_replicate = [self.row_weights(number) for number in numbers]
        except ConvergenceError as failure:  # Only a pseudo-population, whose blocks have one.
            return [(row, str(failure)) for row in values]
        if len(numbers) > 1:
            values = self._at_once(by_replicate)
        return [self._completed(*each) for each in zip(values, by_replicate, strict=True)]

    def _completed(self, values: Floats, weights: list[RowWeights]) -> tuple[Floats, str | None]:
        replicates, reason = [Replicate(each, rough=True) for each in weights], None
        for at in np.flatnonzero(~np.isfinite(values)).tolist():
            try:
                with np.errstate(all="ignore"):
                    values[at] = self._value(at, replicates[self._family_of[at]])
            except ConvergenceError as failure:
                reason = str(failure)
            if not np.isfinite(values[at]):
                values[at], reason = np.nan, reason or "A sample or a subgroup had no row left."
        return values, reason

    def _value(self, at: int, replicate: Replicate) -> float:
        if linear_form := self._linear_forms[at]:
            return linear_form.at(replicate.weights)
        return self._estimators[at].refit(replicate).value()


def _families(estimators: Sequence[Estimator]) -> tuple[list[int], list[Estimator]]:
    """The number of each estimator's family, and each family's first estimator."""
    numbers: dict[tuple[int, int], int] = {}
    family_of: list[int] = []
    leaders: list[Estimator] = []
    for estimator in estimators:
        key = id(estimator.target.samples), id(estimator.variance_factor)
        if key not in numbers:
            numbers[key] = len(leaders)
            leaders.append(estimator)
        family_of.append(numbers[key])
    return family_of, leaders
