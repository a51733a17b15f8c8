import numpy as np
import pandas as pd
import pytest
from scipy import special

import nonprobpy as npp
from tests.support import MARGINS, models, refused, warned, with_party

METHODS = [
    "direct",
    "ipf",
    "ipf_margin",
    "ipf_weighted",
    "ipf_weighted_margin",
    "bayes",
    "bayes_weighted",
]
SIZES = MARGINS["edu"]


@pytest.fixture
def panel(panel):
    return with_party(panel)


@pytest.fixture
def fit(panel, design):
    return npp.nonprob(panel, design=design, seed=1, **models("ipw"))


def wide(table, column="share"):
    return table.pivot(index="edu", columns="party", values=column)


@pytest.mark.parametrize("method", METHODS[1:5])
def test_ipf_meets_its_margins_and_keeps_the_seeds_odds_ratios(fit, panel, method):
    found = wide(fit.update(se=False).table("party", "edu", SIZES, method))
    weighted = pd.crosstab(panel.edu, panel.party, fit.weights(), aggfunc="sum", normalize=True)
    np.testing.assert_allclose(
        found.sum(axis=1), np.array([*SIZES.values()]) / 48000, rtol=0, atol=1e-10
    )
    if "margin" in method:
        np.testing.assert_allclose(found.sum(), weighted.sum(), rtol=0, atol=1e-10)
    change = np.log(
        found / (weighted if "weighted" in method else pd.crosstab(panel.edu, panel.party))
    )
    change = change.sub(change.mean(axis=1), axis=0)
    np.testing.assert_allclose(change - (change.mean() if "margin" in method else 0), 0, atol=1e-10)


def test_the_direct_table_is_that_of_estimate(fit):
    table = fit.table("party", "edu", SIZES, "direct").sort_values(["party", "edu"])
    expected = fit.estimate("party", by="edu")
    np.testing.assert_allclose(table["share_within"], expected["estimate"])
    np.testing.assert_allclose(table["SE_within"], expected["SE"], rtol=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_the_frame(fit, survey, method):
    sizes = survey.groupby(["sex", "edu"]).weight.sum()
    table = fit.table("votes", "~ edu + sex", sizes, method)
    assert list(table)[:7] == ["edu", "sex", "votes", "share", "SE", "lower_bound", "upper_bound"]
    assert (table["share"].sum(), table["n"].sum()) == (pytest.approx(1), 1474)
    np.testing.assert_allclose(table.groupby(["edu", "sex"])["share_within"].sum(), 1)
    assert table.eval(
        "0 < lower_bound < share < upper_bound and lower_within < share_within < upper_within < 1"
    ).all()


def test_every_form_of_the_sizes(fit):
    fit, frame = (
        fit.update(se=False),
        pd.Series(SIZES).rename_axis("edu").reset_index(name="people"),
    )
    expected = fit.table("votes", "edu", SIZES)
    for form in (
        pd.Series(SIZES)[::-1],
        {"edu": SIZES},
        frame,
        npp.census(frame, "people"),
        SIZES | {"none": 0},
    ):
        pd.testing.assert_frame_equal(fit.table("votes", "edu", form), expected)


def test_the_plain_model_is_mrp_with_the_sampled_answers_kept(fit, panel):
    census = npp.census(pd.Series(SIZES).rename_axis("edu").reset_index(name="people"), "people")
    model = npp.nonprob(
        panel,
        outcome="votes ~ 1",
        design=census,
        method_outcome=npp.Multilevel("edu"),
        family_outcome="binomial",
    )
    rates, answers, sizes = model.estimate(by="edu"), panel.groupby("edu").votes, pd.Series(SIZES)
    predictions = model.ys_rand_pred["votes"].to_numpy()
    expected = (answers.sum() + (sizes - answers.size()) * predictions) / sizes
    np.testing.assert_allclose(rates["estimate"], expected, rtol=1e-10)
    table = fit.table("votes", "edu", SIZES, "bayes").query("votes == 1")
    np.testing.assert_allclose(table["share_within"], expected, rtol=1e-5)
    np.testing.assert_allclose(table["SE_within"], rates["SE"], rtol=0.08)


def test_the_spline_in_the_weights_removes_selection_bias():
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"x": rng.normal(size=40_000), "area": rng.integers(6, size=40_000)})
    people["y"] = rng.random(len(people)) < special.expit(people.x + people.area / 5)
    sample = people[rng.random(len(people)) < special.expit(-2 + 0.8 * people.x)]
    fit = npp.nonprob(sample, "x", target="y", design=npp.census(people), seed=1)
    truth, sizes = people.groupby("area").y.mean().to_numpy(), people.groupby("area").size()
    plain, weighted = (fit.table("y", "area", sizes, own).query("y == 1") for own in METHODS[5:])
    assert (plain["lower_within"] > truth).all()
    assert (np.abs(weighted["share_within"] - truth) < 3 * weighted["SE_within"]).all()
    assert np.abs(weighted["share_within"] - truth).max() < 0.05


@pytest.mark.parametrize("method", METHODS[5:])
def test_models_reach_a_domain_without_rows(fit, method):
    table = fit.table("votes", "edu", SIZES | {"doctorate": 300}, method).query("votes == 1")
    assert table["n"].iloc[-1] == 0
    assert table["SE_within"].iloc[-1] > 2 * table["SE_within"].iloc[:-1].max()


def test_faults_name_the_domain(fit, panel):
    for sizes, message in [
        (
            {name: SIZES[name] for name in ("basic", "tertiary")},
            "no entry for the domain 'edu=secondary', 'edu=uni",
        ),
        (SIZES | {"basic": 100}, "'edu=basic' has 186 rows in the sample but a size of 100"),
        (SIZES | {"doctorate": 300}, "'edu=doctorate' has no row"),
        (SIZES | {"basic": "many"}, "edu=basic is 'many'"),
        ([1, 2, 3, 4], "dict or Series"),
    ]:
        with refused(message):
            fit.table("votes", "edu", sizes)
    lopsided = fit.update(data=panel.assign(votes=panel.votes.where(panel.edu != "basic", 0)))
    with warned("no row in 'edu=basic'"):
        assert (
            lopsided.table("votes", "edu", SIZES)["SE"].isna().tolist() == [True] * 2 + [False] * 6
        )
    with refused("cannot meet both margins.*'edu=basic'"):
        lopsided.table("votes", "edu", dict.fromkeys(SIZES, 1000) | {"basic": 45000})
    with warned("domain_sizes sums to 480,000"):
        fit.update(se=False).table("votes", "edu", pd.Series(SIZES) * 10)
    for target, method, message in [
        ("party", "bayes", "two levels"),
        ("spend", "ipf", "categorical target"),
    ]:
        with refused(message):
            fit.table(target, "edu", SIZES, method)


def test_the_target_cannot_be_a_domain(fit):
    with refused("also in by="):
        fit.table("votes", "votes", {0: 20_000, 1: 28_000})


def test_a_census_gives_the_sizes_of_computed_domains(fit, survey):
    census, old = npp.census(survey, "weight"), survey.weight[survey.age > 50].sum()
    found = fit.table("votes", "I(age > 50)", census, "bayes")
    assert found["share"][2:].sum() == pytest.approx(old / 48_000)


def test_sizes_are_never_matched_by_position(panel, design):
    fit = npp.nonprob(panel, "~ age", design=design)
    sizes = pd.DataFrame({"votes": [1, 0], "people": [27000, 21000]})
    with refused("row numbers.*columns 'votes', 'people'"):
        fit.table("sex", "votes", sizes["people"])
    shares = fit.table("sex", "votes", sizes).groupby("votes")["share"].sum()
    assert shares[1] == pytest.approx(27 / 48)
