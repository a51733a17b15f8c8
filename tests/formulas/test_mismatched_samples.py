"""Samples and sizes that do not describe the same population."""

import numpy as np
import pytest

import nonprobpy as npp
from tests.support import models, warned, weak_intervals_allowed

each_estimator = pytest.mark.parametrize("kind", ["ipw", "mi", "dr"])


@each_estimator
@pytest.mark.parametrize("terms", ["~ age + web", "~ poly(age, 1) + web"])
def test_a_part_of_the_population_that_the_sample_does_not_reach(kind, terms, panel, design):
    young, survey = panel[panel.age < 65], design.data
    missed = np.average(survey.age >= 65, weights=survey.weight)
    call = models(kind, terms=terms) | {"design": design}
    with warned(f"In {missed:.0%} of the population, age lies"):
        fit = npp.nonprob(young, **call)
    assert "18 to 64" in str(fit)
    assert "warnings" not in str(npp.nonprob(young, **call, subset="age < 65"))


@weak_intervals_allowed
@pytest.mark.parametrize(
    ("column", "factor", "words"),
    [("age", 12, "100% of the population"), ("age", 0.1, "100%"), ("web", 100, "mean of web")],
)
def test_a_covariate_in_other_units(column, factor, words, panel, design):
    with warned(f"{words}.*same units"):
        npp.nonprob(panel.assign(**{column: panel[column] * factor}), design=design, **models("mi"))


@weak_intervals_allowed
def test_a_small_random_sample_gets_no_warning_for_its_range(panel):
    census = npp.census(panel)
    for seed in range(50):
        fit = npp.nonprob(panel.sample(15, random_state=seed), outcome="spend ~ web", design=census)
        assert "range" not in str(fit)


@each_estimator
def test_the_whole_populations_size_with_a_subset(kind, panel, design):
    call = models(kind) | {"design": design, "subset": "age > 25"}
    with warned("looks like the whole population"):
        npp.nonprob(panel, **call, pop_size=48_000)
    inside = design.weights()[design.data.age > 25].sum()
    assert "warnings" not in str(npp.nonprob(panel, **call, pop_size=1.02 * inside))
