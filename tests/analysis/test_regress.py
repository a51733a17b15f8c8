import pickle

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.results.estimates.weighted_rows import WeightedFigure
from nonprobpy.variance.share_errors import InfluenceForm
from tests.support import (
    TERMS,
    assert_influence_is_the_derivative,
    harsh_trimming_allowed,
    models,
    refused,
    warned,
    weak_intervals_allowed,
)

FIGURES = ["estimate", "SE"]


@harsh_trimming_allowed
@pytest.mark.parametrize(
    "analysis",
    [
        lambda fit: fit.regress("spend ~ age + sex", where="votes == 1"),
        lambda fit: fit.regress("votes ~ age + sex", "binomial"),
        lambda fit: fit.regress("visits ~ sex + offset(log(age))", "poisson"),
        lambda fit: fit.crosstab("often", by="sex"),
    ],
)
def test_each_figures_influence_is_its_derivative(weighted, analysis, monkeypatch):
    figures, make = [], WeightedFigure.all_of
    monkeypatch.setattr(InfluenceForm, "of", lambda *_: None)  # A table's shortcut needs none.
    monkeypatch.setattr(WeightedFigure, "all_of", lambda *a: figures.extend(f := make(*a)) or f)
    analysis(weighted.trim(upper=60).calibrate("~ sex + age"))
    assert len(figures) > 1
    for figure in figures[-3:]:
        assert_influence_is_the_derivative(figure)


def test_an_intercept_is_a_mean_and_a_slope_a_contrast(weighted):
    mean = weighted.regress("spend ~ 1").table
    np.testing.assert_allclose(mean[FIGURES], weighted.estimate("spend")[FIGURES])
    slopes = weighted.regress("spend ~ edu").table[1:]
    np.testing.assert_allclose(slopes[FIGURES], weighted.contrast("spend", by="edu")[FIGURES])


@pytest.mark.parametrize("keeps_weights", [True, False])
def test_the_bootstrap_agrees_with_the_formula(weighted, keeps_weights, monkeypatch):
    if not keeps_weights:
        monkeypatch.setattr("nonprobpy.results.estimates.weighted_rows._MOST_KEPT_WEIGHTS", 0)
    boot = weighted.update(control_inference={"var_method": "bootstrap", "num_boot": 300}, seed=1)
    found, analytic = (fit.regress("votes ~ age + sex", "binomial") for fit in (boot, weighted))
    assert "bootstrap" in repr(found) and not found.table["SE"].equals(analytic.table["SE"])
    np.testing.assert_allclose(found.table[FIGURES], analytic.table[FIGURES], rtol=0.12)


def test_one_coefficients_test_is_its_p_value(weighted):
    fit = weighted.update(control_inference={"interval": "small_sample"})
    found = fit.regress("spend ~ age * sex")
    for term in ("sex:age", "age:sexm", ["age:sex"], "~ age:sex"):
        assert found.test(term)["p_value"] == pytest.approx(found.table["p_value"]["age:sexm"])
    assert found.test("sex + sex:age")["df1"] == 2
    with refused("no term 'edu'"):
        found.test("edu")


def test_a_response_of_two_levels_counts_the_second(weighted):
    found = weighted.regress("often ~ age", "binomial")
    assert "often[yes]" in repr(found)
    pd.testing.assert_frame_equal(
        found.table, weighted.regress("I(visits >= 2) ~ age", "binomial").table
    )


@weak_intervals_allowed
@pytest.mark.parametrize(("response", "family"), [("votes", "binomial"), ("visits", "poisson")])
def test_separation_is_named_and_spares_the_other_coefficients(poll, design, response, family):
    poll = poll.assign(club=np.where((poll[response] == 0) & (poll.id % 9 == 0), "in", "out"))
    fit = npp.nonprob(poll, TERMS, design=design)
    with warned(r"Separation.*'\(Intercept\)', 'clubout' has no finite estimate"):
        found = fit.regress(f"{response} ~ age + club", family)
    assert found.table.loc[["(Intercept)", "clubout"]].isna().all(axis=None)
    rest = fit.regress(f"{response} ~ age", family, where="club == 'out'").table
    np.testing.assert_allclose(found.table.loc["age"], rest.loc["age"], rtol=1e-6)
    with refused("'clubout' has no standard error"):
        found.test("club")


def test_complete_separation_is_an_error_that_names_the_term(weighted):
    with pytest.raises(npp.ConvergenceError, match="trouble lies in 'age'"):
        weighted.regress("I(age > 40) ~ age + web", "binomial")


def test_an_aliased_column_is_named_and_dropped(weighted):
    with warned(r"Dropped from the model.*'I\(2 \* age\)'"):
        found = weighted.regress("spend ~ age + I(2 * age) + sex")
    pd.testing.assert_frame_equal(found.table, weighted.regress("spend ~ age + sex").table)


@weak_intervals_allowed
def test_rows_with_holes_are_counted(weighted):
    with warned(r"leaves out [\d,]+ rows with missing values \(asked"):
        found = weighted.regress("web ~ asked")
    expected = weighted.regress("web ~ spend", where="votes == 1")
    np.testing.assert_allclose(found.table, expected.table)


def test_units_do_not_matter(weighted):
    plain = weighted.regress("spend ~ age").table
    scaled = weighted.regress("I(spend / 1e12) ~ I(age * 1e6 + 1e9)").table
    np.testing.assert_allclose(scaled.iloc[1, :4] * 1e18, plain.iloc[1, :4], rtol=1e-6)


def test_case_weights_count_as_rows(poll, design):
    counts = 1 + poll.id % 3
    fits = (
        npp.nonprob(poll, TERMS, design=design, case_weights=counts),
        npp.nonprob(poll.loc[poll.index.repeat(counts)].reset_index(), TERMS, design=design),
    )
    first, second = (fit.regress("votes ~ age", "binomial") for fit in fits)
    pd.testing.assert_frame_equal(first.table, second.table)
    pd.testing.assert_frame_equal(*(fit.crosstab("party", "sex").table for fit in fits))
    pd.testing.assert_frame_equal(*(fit.crosstab("party", "sex").tests for fit in fits))


def test_it_is_stored_and_shown_with_the_users_text_as_text(poll, design):
    fit = npp.nonprob(
        poll.assign(sex=poll.sex.map({"f": "<f>", "m": "<m>"})), "~ age", design=design
    )
    found = fit.regress("spend ~ sex + edu", where="age < 80")
    loaded = pickle.loads(pickle.dumps(found))
    assert repr(loaded) == repr(found) and loaded.test("edu").equals(found.test("edu"))
    assert "<m>" not in (html := found._repr_html_()) and "sex&lt;m&gt;" in html


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["~ age"], "one response"),
        (["spend + votes ~ age"], "one response"),
        (["spend ~ spend + age"], "on both sides"),
        (["party ~ age", "binomial"], r"3 levels.*I\(party == 'Right'\)"),
        (["spend ~ age", "binomial"], "between 0 and 1.*another family\\."),
        (["spend ~ age", "gamma"], "family='gamma' is not valid"),
        (["spend ~ agee"], "Did you mean 'age'"),
        (["votes ~ age", "binomial", "votes == 1"], "is 1 in every row"),
        (["spend ~ age:offset(web)"], "term of its own"),
        (["spend ~ age + web", "gaussian", "id <= 106"], "leaves no residual"),
    ],
)
def test_bad_input(weighted, arguments, message):
    with refused(message):
        weighted.regress(*arguments)


@pytest.mark.parametrize("kind", ["mi", "dr"])
def test_an_outcome_model_points_to_a_fit_of_weights(poll, design, kind):
    fit = npp.nonprob(poll, **models(kind), design=design)
    with refused("Make a fit of weights"):
        fit.regress("spend ~ age")


@pytest.mark.parametrize("source", ["fit", "design"])
def test_counts_of_successes_equal_a_row_for_each_trial(panel, design, source):
    rng = np.random.default_rng(1)
    yes = rng.binomial(panel.visits, 1 / (1 + np.exp(-panel.web)))
    panel = panel.assign(yes=yes, no=panel.visits - yes)
    fit = npp.nonprob(panel, TERMS, design=design)
    panel["weight"] = fit.weights()
    subject = fit if source == "fit" else npp.svydesign(data=panel, weights="weight")
    found = subject.regress("cbind(yes, visits - yes) ~ web + sex", "binomial").table
    # A person is a cluster of trials. One without any trial still counts among the clusters.
    trials = panel.loc[panel.index.repeat(np.maximum(panel.visits, 1))]
    trials = trials.assign(won=trials.groupby(level=0).cumcount() < trials.yes)
    long = npp.svydesign(data=trials, ids="id", weights="weight")
    expected = long.regress("won ~ web + sex", "binomial", where="visits > 0").table
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-7)
    np.testing.assert_allclose(found["SE"], expected["SE"], rtol=0.05 if source == "fit" else 1e-7)
    with refused("with family='binomial'"):
        subject.regress("cbind(yes, no) ~ web")
    with refused("none below zero"):
        subject.regress("cbind(yes, no - 1) ~ web", "binomial")
