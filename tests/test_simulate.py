import numpy as np
import pytest
import statsmodels.formula.api as smf

import nonprobpy as npp
from tests.support import refused


def test_the_samples_follow_the_documented_model():
    data = npp.datasets.simulate(selection_strength=1.5, target_strength=0.3, seed=1)
    population, nonprob, reference = data
    assert (len(population), len(reference), reference.weight.sum()) == (50_000, 1000, 50_000)
    assert population.propensity.sum() == pytest.approx(2000)
    assert "income" not in reference
    people = population.assign(
        joined=1 * population.id.isin(nonprob.id), edu=population.edu.cat.codes
    )
    model = smf.logit("joined ~ web + edu + age + income", people).fit(disp=False)
    assert (np.abs(model.params[1:] - [0.75, 0.6, -0.0225, 0.03]) < 3 * model.bse[1:]).all()
    assert data.truth.to_dict() == population[["income", "votes"]].mean().to_dict()


def test_a_seed_fixes_the_population_under_every_strength():
    first, second = (
        npp.datasets.simulate(5000, 500, 100, selection_strength=s, seed=4) for s in (0, 2)
    )
    assert first.truth.equals(second.truth)
    assert first.nonprob.equals(
        npp.datasets.simulate(5000, 500, 100, selection_strength=0, seed=4).nonprob
    )
    assert second.nonprob.income.mean() > first.nonprob.income.mean() + 3
    with refused("smaller than population_size"):
        npp.datasets.simulate(1000)
