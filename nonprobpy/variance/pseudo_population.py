"""The pseudo-population bootstrap: Liu (2025), section 2.3, Algorithms 1 and 2.

Each row of the non-probability sample is copied as often as its weight says. From that population,
a replicate draws a reference sample with the chances 1 / d, where d is the row's design weight, and
then lets units join the non-probability sample. With p the propensity, and q the propensity of a
unit that is in the reference, the law of total probability gives the chance of all others:

    P(joins | not in the reference) = (p - q / d) / (1 - 1 / d)

The thesis misprints this. Nothing is really copied: the population and its samples are counts.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.columns import as_factor, stack
from nonprobpy.numerics.arrays import Floats, Ints, crossed, group_sums
from nonprobpy.numerics.randomness import stream, systematic_rounding
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.pseudo.redrawn import RedrawnWeights


@dataclass(frozen=True)
class PseudoPopulation:
    """Its arrays have an entry for each row of the non-probability sample."""

    copies: Ints
    design_weights: Floats
    spread: float
    """The relative variance of true design weights around these predicted ones."""
    joins_if_drawn: Floats
    joins_otherwise: Floats
    unused_weights: Floats
    """The weights of the reference rows that the fit leaves out. They count in a stratum's size."""
    strata: Ints
    """Of the sample's rows, then of those unused ones. The reference's size is fixed in each."""
    reference_size: int

    @classmethod
    def of(cls, estimator: Estimator, seed: int) -> Self:
        assert estimator.selection is not None
        samples, expansion = estimator.target.samples, estimator.selection.expansion()
        frequencies = samples.weights.nonprob
        weights = expansion.weights * samples.population_size / (frequencies @ expansion.weights)
        joins = 1 / np.maximum(weights, 1)
        is_drawn = 1 / np.maximum(expansion.design_weights, 1)
        if_drawn = joins if expansion.joins_if_drawn is None else expansion.joins_if_drawn
        otherwise = (joins - is_drawn * if_drawn) / np.where(is_drawn < 1, 1 - is_drawn, 1)
        strata, unused_weights = _strata(samples)
        return cls(
            copies=systematic_rounding(frequencies * weights, stream(seed, "pseudo-population")),
            design_weights=1 / is_drawn,
            spread=expansion.spread,
            joins_if_drawn=np.clip(if_drawn, 0, 1),
            joins_otherwise=np.clip(otherwise, 0, 1),
            unused_weights=unused_weights,
            strata=strata,
            reference_size=len(samples.reference_rows),
        )

    def draw(self, rng: np.random.Generator) -> RowWeights:
        """One replicate of both samples."""
        copies = np.append(self.copies, np.round(self.unused_weights).astype(np.intp))
        chances = 1 / np.append(self.design_weights, self.unused_weights)
        in_reference = _sample_of_fixed_size(copies, chances, self.strata, rng)[: len(self.copies)]
        in_both = rng.binomial(in_reference, self.joins_if_drawn)
        in_sample = in_both + rng.binomial(self.copies - in_reference, self.joins_otherwise)
        weight_factors = in_reference.astype(float)
        if self.spread > 1e-12:  # The design weights vary beyond what the covariates explain.
            varied = rng.standard_gamma(in_reference / self.spread) * self.spread
            weight_factors = np.where(self.design_weights > 1, varied, weight_factors)
        return RedrawnWeights(
            nonprob=in_sample.astype(float),
            reference=np.zeros(self.reference_size),
            reference_units=in_reference.astype(float),
            reference_weights=weight_factors * self.design_weights,
            shared_units=in_both.astype(float),
        )


def _sample_of_fixed_size(
    copies: Ints, chances: Floats, strata: Ints, rng: np.random.Generator
) -> Ints:
    """A Poisson sample, with units dropped or added until each stratum has its expected size."""
    drawn, strata_count = rng.binomial(copies, chances), strata.max() + 1
    wanted = systematic_rounding(group_sums(strata, copies * chances, strata_count), rng)
    excess = np.bincount(strata, drawn, strata_count).astype(np.intp) - wanted
    dropped = _units_to_drop(drawn, chances, strata, excess, rng)
    added = _units_to_add((copies - drawn) * chances, strata, np.maximum(-excess, 0), rng)
    return np.minimum(drawn - dropped + added, copies)


def _units_to_drop(
    drawn: Ints, chances: Floats, strata: Ints, excess: Ints, rng: np.random.Generator
) -> Ints:
    """For each row. A drawn unit leaves at the rate 1 - chance, and the first to leave go."""
    row_of_unit = np.repeat(np.arange(len(drawn)), np.where(chances < 1, drawn, 0))
    leaving_times = rng.exponential(size=len(row_of_unit)) / (1 - chances[row_of_unit])
    row_of_unit = row_of_unit[np.lexsort((leaving_times, strata[row_of_unit]))]
    stratum = strata[row_of_unit]
    rank_in_stratum = np.arange(len(stratum)) - np.searchsorted(stratum, stratum)
    return np.bincount(row_of_unit[rank_in_stratum < excess[stratum]], minlength=len(drawn))


def _units_to_add(rates: Floats, strata: Ints, shortfall: Ints, rng: np.random.Generator) -> Ints:
    """For each row. An empty place goes to a row of its stratum, in proportion to `rates`."""
    by_stratum = np.argsort(strata, kind="stable")
    totals = group_sums(strata, rates, len(shortfall))
    stratum_of_place = np.repeat(np.arange(len(shortfall)), shortfall)
    offsets = totals[stratum_of_place] * rng.random(len(stratum_of_place))
    points = np.cumsum(totals)[stratum_of_place] - offsets
    picks = np.minimum(np.searchsorted(np.cumsum(rates[by_stratum]), points), len(rates) - 1)
    return np.bincount(by_stratum[picks], minlength=len(rates))


def _strata(samples: Samples) -> tuple[Ints, Floats]:
    """The strata of the sample's rows and of the reference's unused ones; the latter's weights."""
    design, table = samples.design, samples.sources.table
    assert design is not None
    unused = np.setdiff1d(np.flatnonzero(design.weights > 1), samples.reference_rows)
    codes = {}
    for name in design.strata_columns():
        with suppress(InputError):
            in_sample = table.column(name).take(samples.rows)
            both = stack(name, in_sample, design.table.column(name).take(unused), ("", ""))
            codes[name] = as_factor(both).codes + 1
    if absent := [name for name in design.strata_columns() if name not in codes]:
        warn(
            f"data has no column {listing(absent)} like the reference's, so the pseudo-population "
            "is sampled without those strata, and the standard errors may be too large. Add it, "
            "or use control_inf(var_method='analytic')."
        )
    everyone = np.zeros(len(samples.rows) + len(unused), dtype=np.intp)
    return crossed([everyone, *codes.values()])[0], design.weights[unused]
