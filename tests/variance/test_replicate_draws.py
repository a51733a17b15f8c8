"""The draws behind two bootstraps have the variances that they stand for."""

from dataclasses import replace

import numpy as np
import pytest

import nonprobpy as npp
from nonprobpy.results.result import record_of
from nonprobpy.variance.pseudo_population import PseudoPopulation
from nonprobpy.variance.replicator import LinearForm
from tests.selection.test_pseudo_weights import fit, make
from tests.support import models, poor_matches_allowed


@poor_matches_allowed
def test_kept_matches_vary_by_the_formula_though_some_of_its_terms_are_negative(panel, survey):
    """With weights this small, the noise that the design term holds exceeds many a donor's term."""
    design = npp.svydesign(data=survey, weights=np.full(len(survey), 2.0))
    estimator = record_of(
        npp.nonprob(panel, design=design, method_outcome="nn", **models("mi"))
    ).estimators[0]
    influence = estimator.influence()
    terms = influence.nonprob**2 * (1 if influence.factor is None else influence.factor)
    terms = terms + sum(term.factor * term.values**2 for term in influence.corrections)
    assert 0 < terms.sum() < 0.9 * terms[terms > 0].sum()
    variances = np.linspace(0.5, 1, len(panel))  # Of each row's factor in a replicate.
    slopes = LinearForm.of(estimator, variances).sample_slopes
    assert variances @ slopes**2 == pytest.approx(terms.sum())


def test_redrawn_design_weights_vary_as_the_real_ones_do_around_their_predictions():
    people, sample, design = make()
    rng = np.random.default_rng(1)
    noise = rng.choice([0.5, 1.5], len(design.data))  # A relative variance of a quarter.
    design = npp.svydesign(data=design.data, weights=design.data.d * noise)
    estimator = record_of(
        fit(npp.ElliottValliant(), (people, sample, design), se=False)
    ).estimators[0]
    population = PseudoPopulation.of(estimator, seed=1)
    assert population.spread == pytest.approx(0.25, rel=0.1)
    for spread in (population.spread, 0.0):
        draws = [replace(population, spread=spread).draw(rng) for _ in range(100)]
        units = np.concatenate([draw.reference_units for draw in draws])
        factors = np.concatenate(
            [draw.reference_weights / population.design_weights for draw in draws]
        )
        # Each unit has a factor of its own, with a mean of one and a variance of `spread`.
        for count in (1, 2):
            assert factors[units == count].mean() == pytest.approx(count, rel=0.02)
            assert factors[units == count].var() == pytest.approx(count * spread, rel=0.1)
        assert not factors[units == 0].any()
