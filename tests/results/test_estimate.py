import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.estimators.base import Subgroup
from nonprobpy.results.result import record_of
from tests.support import (
    MARGINS,
    assert_influence_is_the_derivative,
    cluster_design,
    extrapolation_allowed,
    models,
    poor_matches_allowed,
    refused,
    warned,
)

pytestmark = poor_matches_allowed

TERMS = "~ age + sex * edu + web"
HT = {"pop_size": 50000, "control_inference": {"denominator": "ht"}}
ROUNDING = {"method_outcome": "pmm", "control_outcome": {"pmm_match_type": 2}, "se": False}
CALLS = {
    "ipw": models("ipw", terms=TERMS),
    "ipw ht": models("ipw", terms=TERMS) | HT,
    "mi": models("mi", "visits", TERMS) | {"family_outcome": "poisson"},
    "dr": models("dr", "votes", TERMS) | {"family_outcome": "binomial"},
    "dr ht": models("dr", terms=TERMS) | HT,
    "nn": models("mi", terms=TERMS) | {"method_outcome": "nn"},
    "dr pmm": models("dr", terms=TERMS) | {"method_outcome": "pmm"},
}


@pytest.fixture
def fit(panel, design):
    return npp.nonprob(panel, design=design, **models("ipw"))


@pytest.mark.parametrize("name", CALLS)
def test_subgroup_totals_add_up_to_the_population_size_times_the_mean(panel, design, name):
    fit = npp.nonprob(panel, design=design, **CALLS[name])
    overall, parts = fit.estimate(stat="total"), fit.estimate(by=["sex", "edu"], stat="total")
    assert list(parts) == [
        "target",
        "sex",
        "edu",
        "estimate",
        "SE",
        "lower_bound",
        "upper_bound",
        "n",
        "interval",
        "df",
    ]
    assert parts["n"].tolist() == panel.groupby(["sex", "edu"]).size().tolist()
    assert parts["estimate"].sum() == pytest.approx(overall["estimate"].item())
    assert overall["estimate"].item() == pytest.approx(fit.pop_size() * fit.output["mean"].item())
    np.testing.assert_allclose(fit.estimate().iloc[:, 1:5], fit.extract().iloc[:, 1:])


@pytest.mark.parametrize("name", ["ipw", "ipw ht", "mi", "dr", "dr ht"])
@pytest.mark.parametrize("total", [False, True])
def test_the_error_of_a_subgroup_comes_from_the_whole_fit(panel, survey, name, total):
    survey["weight"] *= 1 + survey.age / 500  # So that the population size has a variance.
    fit = npp.nonprob(panel, design=cluster_design(survey), **CALLS[name])
    rows = Subgroup(*(np.flatnonzero(frame.age > 50) for frame in (panel, survey)))
    for subgroup in (None, rows):
        assert_influence_is_the_derivative(
            replace(record_of(fit).estimators[0], subgroup=subgroup, total=total)
        )


def test_a_doubly_robust_subgroup_mean_by_hand(panel, survey, design):
    fit = npp.nonprob(panel, design=design, **models("dr"))
    residuals = panel.spend - fit.ys_nons_pred["spend"]
    expected = [
        np.average(fit.ys_rand_pred["spend"], weights=survey.weight * (survey.region == region))
        + np.average(residuals, weights=fit.weights() * (panel.region == region))
        for region in sorted(set(panel.region))
    ]
    np.testing.assert_allclose(fit.estimate(by="region")["estimate"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ipw", "mi", "dr", "nn"])
def test_the_bootstrap_agrees(panel, design, name):
    fit = npp.nonprob(panel, design=design, **CALLS[name])
    replicated = fit.update(control_inference={"var_method": "bootstrap", "num_boot": 600}, seed=1)
    assert replicated.estimate()["SE"].item() == pytest.approx(replicated.output["SE"].item())
    for stat in ("mean", "total"):
        found, expected = (f.estimate(by="sex", stat=stat)["SE"] for f in (replicated, fit))
        np.testing.assert_allclose(found, expected, rtol=0.15)


def test_any_column_after_weighting_is_a_fit_for_that_column(fit, panel):
    panel["visits"] = panel.visits.where(panel.id % 4 > 0)
    for given, rule in ((None, "domain"), ("domain", "domain"), ("refit", "refit")):
        found = fit.update(data=panel, missing_target=given).estimate(["visits", "votes"], by="sex")
        expected = fit.update(data=panel, target="~ visits + votes", missing_target=rule)
        pd.testing.assert_frame_equal(found, expected.estimate(by="sex"))


@extrapolation_allowed
def test_small_and_empty_subgroups_get_no_error_bar(panel, design):
    old = panel.index[panel.age >= 65]
    panel["band"] = pd.cut(panel.age, [0, 64, 200], labels=["young", "old"])
    survey = design.data.assign(band=pd.cut(design.data.age, [0, 64, 200], labels=["young", "old"]))
    for kept, kind in itertools.product((0, 1), ("ipw", "dr")):
        fit = npp.nonprob(panel.drop(old[kept:]), design=cluster_design(survey), **models(kind))
        with warned("No standard error for 'spend in band=old'"):
            table = fit.estimate(by="band").set_index("band")
        assert table.loc["young", "SE"] > 0
        assert table.loc["old", ["SE", "lower_bound"]].isna().all()
        assert (table.loc["old", "n"], np.isnan(table.loc["old", "estimate"])) == (kept, not kept)


def test_a_subgroup_in_one_cluster_of_the_reference(panel, survey):
    survey["site"] = np.where(survey.groupby(["region", "psu"]).ngroup() == 0, "a", "b")
    panel["site"] = np.where(panel.id % 9 == 0, "a", "b")
    fit = npp.nonprob(panel, outcome="spend ~ site", design=cluster_design(survey))
    with warned("'spend in site=a'"):
        assert fit.estimate(by="site")["SE"].isna().tolist() == [True, False]


def test_missing_group_values_and_awkward_names(fit, panel):
    panel["n"] = panel.sex.where(panel.id % 7 > 0)
    with warned(r"by= is missing in \d+ rows"):
        table = fit.update(data=panel).estimate(by="n")
    assert table["by_n"].tolist() == ["f", "m"]
    assert table["n"].sum() == panel["n"].count()


def test_groups_outside_the_outcome_model_are_synthetic(panel, design):
    fit = npp.nonprob(panel, design=design, **models("mi"))
    with warned("no term region, so these estimates are synthetic"):
        fit.estimate(by="region")
    with warned("synthetic"):
        table = fit.estimate(by="I(n_in_psu > 0)")
    assert table["n"].isna().all()
    assert table["SE"].item() == pytest.approx(fit.output["SE"].item())


def test_quantiles_by_hand(fit, panel):
    order = panel.spend.sort_values()
    reached = fit.weights()[order.index].cumsum() / fit.weights().sum()

    def inverse(share):
        return order[reached >= share].iloc[0]

    table = fit.estimate(stat="quantile", q=[0.25, 0.5])
    assert table["q"].tolist() == [0.25, 0.5]
    for row in table.itertuples():
        assert row.estimate == inverse(row.q)
        error = fit.estimate(f"~ I(spend <= {row.estimate}) + I(spend < {row.estimate})")[
            "SE"
        ].max()
        bounds = inverse(row.q - 1.959964 * error), inverse(row.q + 1.959964 * error)
        assert (row.lower_bound, row.upper_bound) == bounds
        assert pytest.approx(np.ptp(bounds) / 2 / 1.959964) == row.SE


def test_the_quantile_of_single_donors_is_that_of_the_imputed_values(panel, design, survey):
    fit = npp.nonprob(
        panel, design=design, method_outcome="nn", control_outcome={"k": 1}, **models("mi")
    )
    imputed = fit.ys_rand_pred["spend"]
    table = fit.estimate(by="sex", stat="quantile", q=0.3)
    for row in table.itertuples():
        weights = survey.weight * (survey.sex == row.sex)
        assert weights[imputed < row.estimate - 1e-9].sum() / weights.sum() == pytest.approx(
            0.3, abs=0.01
        )
        assert row.lower_bound < row.estimate < row.upper_bound


def test_a_close_median_of_a_binary_target_is_uncertain(fit):
    share = 1 - fit.estimate("votes")["estimate"].item()
    row = fit.estimate("votes", stat="quantile", q=share + 0.005).iloc[0]
    assert (row.lower_bound, row.estimate, row.upper_bound) == (0, 1, 1)


def test_quantiles_say_what_they_lack(fit):
    with warned("reaches beyond the sample's values"):
        assert np.isnan(fit.estimate(stat="quantile", q=0.9995)["upper_bound"].item())
    with warned("not doubly robust"):
        robust = fit.update(outcome="spend ~ age").estimate(stat="quantile")
    pd.testing.assert_frame_equal(robust, fit.estimate(stat="quantile"))


def test_requests_that_cannot_be_answered(fit, panel, design):
    imputed = npp.nonprob(panel, design=design, **models("mi"))
    for request, message in [
        (lambda: imputed.estimate(by="votes"), "no column 'votes' in the reference sample"),
        (lambda: imputed.estimate("votes"), "none for votes"),
        (lambda: imputed.estimate(stat="quantile"), "needs weights or donors"),
        (lambda: imputed.update(**ROUNDING).estimate(stat="quantile"), "too little spread"),
        (lambda: imputed.update(design=None, pop_totals=MARGINS).estimate(by="sex"), "census"),
        (lambda: imputed.update(design=design.scaled_to(960)).estimate(stat="total"), "pop_size"),
        (lambda: fit.estimate("sex", stat="quantile"), "categorical"),
        (lambda: fit.estimate(by="regoin"), "Did you mean 'region'"),
        (lambda: fit.estimate(by="poly(age, 2)"), "several columns"),
        (lambda: fit.estimate(stat="median"), "use stat='quantile'"),
        (lambda: fit.estimate(q=0.9), "q has no effect on a mean"),
        (lambda: fit.estimate(stat="quantile", q=50), "below 1"),
    ]:
        with refused(message):
            request()


@pytest.mark.slow
def test_matching_on_predictions_carries_the_coefficients_error_into_a_subgroup():
    rng, found = np.random.default_rng(1), []

    def people(size):
        frame = pd.DataFrame({"x": rng.normal(size=size), "g": rng.random(size) < 0.1})
        return frame.assign(y=3 * frame.x + frame.g + 3 * rng.normal(size=size))

    reference = people(3000)
    design, truth = npp.census(reference), 3 * reference.x[reference.g].mean() + 1
    for _ in range(200):
        fit = npp.nonprob(people(500), outcome="y ~ x + g", design=design, method_outcome="pmm")
        found.append(fit.estimate(by="g").iloc[1][["estimate", "SE"]].to_numpy(float))
    estimates, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(np.sqrt(np.mean((estimates - truth) ** 2)), rel=0.15)


def test_neighbours_from_other_subgroups_are_a_reported_bias(panel, design):
    call = models("mi", terms="~ I(20 * age) + edu") | {
        "method_outcome": "nn",
        "control_outcome": {"k": 20},
    }
    with warned("donors differ from their recipients") as caught:
        npp.nonprob(panel, design=design, **call).estimate(by="edu")
    assert "spend in edu=basic" in str(caught[-1].message)


def test_a_subgroup_where_nobody_has_the_trait(fit):
    with warned("Every row of 'I.spend > 110. in edu=basic'.* has the same value"):
        fit.estimate("I(spend > 110)", by="edu")
