"""Conditions, ratios, covariances and contrasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import confint_proportions_2indep

import nonprobpy as npp
from tests.support import MARGINS, TERMS, models, refused, warned, weak_intervals_allowed

FIGURES = ["estimate", "SE", "lower_bound", "upper_bound"]
KINDS = ["ipw", "mi", "dr"]
BOOTSTRAP = {"var_method": "bootstrap", "num_boot": 300}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stat", ["mean", "total"])
def test_a_condition_is_a_subgroup(poll, design, kind, stat):
    fit = npp.nonprob(poll, **models(kind, terms="~ age + sex * edu"), design=design)
    crossed = fit.estimate(by="~ sex + edu", stat=stat).query("sex == 'm'")
    found = fit.estimate(by="edu", stat=stat, where="sex == 'm'")
    np.testing.assert_allclose(found[[*FIGURES, "n"]], crossed[[*FIGURES, "n"]])
    alone = fit.estimate(stat=stat, where="sex == 'm' & edu == 'basic'")
    np.testing.assert_allclose(alone[FIGURES], crossed[FIGURES][:1])


def test_a_quantile_within_a_condition(weighted):
    by_sex = weighted.estimate("spend", by="sex", stat="quantile")
    found = weighted.estimate("spend", stat="quantile", where="sex == 'f'")
    np.testing.assert_allclose(found[FIGURES], by_sex[FIGURES][:1])


@pytest.mark.parametrize("rule", [None, "domain"])
def test_holes_outside_the_condition_are_not_non_response(poll, design, rule):
    fit = npp.nonprob(poll, TERMS, target="spend", design=design, missing_target=rule)
    for stat in ("mean", "total"):
        routed, whole = (fit.estimate(q, stat=stat, where="votes == 1") for q in ("asked", "spend"))
        np.testing.assert_allclose(routed[FIGURES], whole[FIGURES])


@pytest.mark.parametrize("target", ["spend", "votes"])
def test_a_condition_never_changes_a_weight(panel, design, target):
    panel["spend"] = panel.spend.mask((panel.web > 0.3) & (panel.index % 3 != 0))
    fit = npp.nonprob(panel, TERMS, target=target, design=design, missing_target="refit")
    expected = fit.estimate("spend", by="sex")[FIGURES][1:]
    assert expected["estimate"].item() == pytest.approx(66.83, abs=0.005)
    men = {"where": "sex == 'm'"}
    for found in (
        fit.estimate("spend", **men),
        fit.crosstab("spend", **men).table,
        fit.regress("spend ~ 1", **men).table,
    ):
        np.testing.assert_allclose(found[FIGURES], expected)
    crossed = fit.estimate("spend", by="~ sex + votes").query("sex == 'm'")["estimate"]
    found = fit.contrast("spend", by="votes", **men)["estimate"].item()
    assert found == pytest.approx(crossed.diff().iloc[1])


def test_a_condition_does_not_move_a_targets_centre(weighted):
    by_sex = weighted.estimate("scale(visits)", by="sex")
    found = weighted.estimate("scale(visits)", where="sex == 'f'")
    np.testing.assert_allclose(found[FIGURES], by_sex[FIGURES][:1])


def test_an_expression_need_only_be_defined_within_the_condition(weighted, poll):
    inside = poll.visits > 0
    expected = np.average(np.log(poll.visits[inside]), weights=weighted.weights()[inside])
    found = weighted.estimate("log(visits)", where="visits > 0")
    assert found["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"where": "age > 200"}, "No row of the non-probability sample meets"),
        ({"where": "age"}, "where must be true or false"),
        ({"where": [True]}, "condition in quotes"),
        ({"where": "agee > 3"}, "Did you mean 'age'"),
        ({"over": "visits"}, "over has no effect on a mean"),
        ({"stat": "ratio"}, "needs over="),
        ({"stat": "ratio", "over": "party"}, r"one answer such as 'party\[Centre\]'"),
    ],
)
def test_bad_arguments_of_estimate(weighted, arguments, message):
    with refused(message):
        weighted.estimate("spend", **arguments)


def test_an_outcome_model_needs_the_condition_in_the_reference(poll, design):
    fit = npp.nonprob(poll, **models("mi"), design=design)
    with refused("no column 'votes' in the reference"):
        fit.estimate(where="votes == 1")
    with warned("no term region, so these estimates are synthetic"):
        fit.estimate(where="region == '01'")
    with refused("totals are not enough for where="):
        npp.nonprob(poll, **models("mi"), pop_totals=MARGINS).estimate(where="age > 50")


def test_a_ratio_over_an_indicator_is_a_domain_mean(weighted):
    ratio = weighted.estimate("I(spend * votes)", by="sex", stat="ratio", over="votes")
    mean = weighted.estimate("spend", by="sex", where="votes == 1")
    np.testing.assert_allclose(ratio[["estimate", "SE"]], mean[["estimate", "SE"]])
    assert set(ratio["target"]) == {"I(spend * votes)/votes"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_ratios_error_is_the_spread_of_its_replicates(poll, design, kind):
    call = models(kind, "spend + visits") | {"design": design, "seed": 1}
    analytic, boot = (npp.nonprob(poll, **call, control_inference=c) for c in (None, BOOTSTRAP))
    spread = (boot.boot_sample["spend"] / boot.boot_sample["visits"]).std()
    found = [fit.estimate("spend", stat="ratio", over="visits") for fit in (analytic, boot)]
    assert found[0]["estimate"].item() == pytest.approx(np.divide(*analytic.output["mean"]))
    assert found[0]["SE"].item() == pytest.approx(spread, rel=0.12)
    assert found[1]["SE"].item() == pytest.approx(spread, rel=0.02)


def test_a_ratio_needs_no_population_size(poll):
    shares = npp.nonprob(poll, pop_means={"sex": {"f": 51, "m": 49}})
    found = shares.estimate("spend", stat="ratio", over="visits")["estimate"].item()
    assert found == pytest.approx(shares.weights() @ poll.spend / (shares.weights() @ poll.visits))


@weak_intervals_allowed
def test_a_doubtful_ratio_warns(weighted):
    with warned("is zero or within 4 standard errors"):
        weighted.estimate("spend", stat="ratio", over="I(votes - 0.5)", where="age < 40")
    with warned("answered by different rows.*is.na"):
        weighted.estimate("asked", stat="ratio", over="visits")


@pytest.mark.parametrize("kind", KINDS)
def test_the_covariance_of_subgroups_gives_their_errors_and_contrasts(poll, design, kind):
    fit = npp.nonprob(poll, **models(kind, "spend + visits"), design=design)
    cells, covariance = fit.estimate(by="edu"), fit.vcov(by="edu")
    assert list(covariance.index) == list(zip(cells.target, cells.edu, strict=True))
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, cells["SE"])
    pd.testing.assert_frame_equal(fit.vcov("~ spend + visits"), fit.vcov())
    found = fit.contrast("visits", by="edu", versus="tertiary")
    assert list(found) == ["target", "edu", "versus", *FIGURES, "p_value", "interval", "df"]
    assert list(found.edu) == ["basic", "secondary", "university"]
    slopes = np.array([0, 0, 0, 0, 1, 0, -1, 0])
    assert found["estimate"][0] == pytest.approx(slopes @ cells["estimate"])
    assert found["SE"][0] == pytest.approx((slopes @ covariance @ slopes) ** 0.5)


def test_a_contrast_of_targets_is_the_mean_of_their_difference(weighted):
    direct = weighted.estimate("I((party == 'Left') - (party == 'Right'))")[["estimate", "SE"]]
    for found in (
        weighted.contrast("party[Left]", versus="party[Right]"),
        weighted.contrast("party", versus="Right")[1:],
        weighted.contrast(["party[Right]", "party[Left]"]),
    ):
        assert found[["target", "versus"]].to_numpy().tolist() == [["party[Left]", "party[Right]"]]
        np.testing.assert_allclose(found[["estimate", "SE"]], direct)


@pytest.mark.filterwarnings("ignore:Every row of")
@pytest.mark.parametrize("events", [(0, 6), (2, 9), (0, 0)])
def test_a_difference_of_rare_shares_has_newcombes_interval(events):
    answers = np.concatenate([np.arange(200) < count for count in events])
    rows = pd.DataFrame({"y": 1 * answers, "g": np.repeat(["a", "b"], 200)})
    found = npp.nonprob(rows, pop_means={"g": {"a": 0.5, "b": 0.5}}).contrast("y", by="g").iloc[0]
    theirs = confint_proportions_2indep(events[1], 200, events[0], 200, method="newcomb")
    assert (found.lower_bound, found.upper_bound) == pytest.approx(theirs, abs=8e-4)
    assert (found.p_value < 0.05) == (found.lower_bound > 0)


@weak_intervals_allowed
@pytest.mark.parametrize("interval", ["auto", "normal", "small_sample", "skewed"])
@pytest.mark.parametrize("target", ["visits", "votes"])
def test_at_the_level_of_its_p_value_an_interval_ends_at_zero(poll, design, interval, target):
    def contrast(**control):
        fit = npp.nonprob(poll, TERMS, design=design, control_inference=control)
        return fit.contrast(target, by="sex", where="age > 70").iloc[0]

    p_value = contrast(interval=interval).p_value
    found = contrast(interval=interval, alpha=p_value)
    nearest = min(abs(found.lower_bound), abs(found.upper_bound))
    assert nearest < (0.03 if interval == "auto" else 1e-8) * abs(found.estimate)


def test_a_difference_that_the_margins_fix_has_no_p_value(poll):
    fit = npp.nonprob(poll, pop_means={"sex": {"f": 50, "m": 50}})
    found = fit.contrast("sex").iloc[0]
    assert found.estimate == pytest.approx(0, abs=1e-9) and np.isnan(found.p_value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say what to compare spend with"),
        ({"by": "~ sex * edu"}, "write sex:edu"),
        ({"by": "sex", "versus": "F"}, "Did you mean 'f'"),
        ({"by": "sex", "where": "sex == 'f'"}, "only the level 'f'"),
        ({"versus": "party"}, "one answer such as"),
        ({"versus": "party[Lefty]"}, r"Did you mean 'party\[Left\]'"),
    ],
)
def test_bad_arguments_of_contrast(weighted, arguments, message):
    with refused(message):
        weighted.contrast("spend", **arguments)


def test_ties_at_a_quantile_are_named(weighted):
    with warned("'visits' are tied at the quantile.*SE meaningless"):
        found = weighted.estimate("visits", stat="quantile").iloc[0]
    assert found[["estimate", "SE", "lower_bound", "upper_bound"]].tolist() == [1, 0, 1, 1]


def test_a_column_made_after_the_fit_needs_an_update(panel, design):
    fit = npp.nonprob(panel, TERMS, design=design)
    panel["old"] = panel.age > 64
    loaded = pickle.loads(pickle.dumps(fit))
    for ask in (fit.estimate, fit.crosstab, loaded.estimate, lambda by: fit.estimate("age", by)):
        with refused(r"no column 'old'.*fit.update\(data="):
            ask("old")
    found = fit.update(data=panel).estimate("old")["estimate"].item()
    assert found == pytest.approx(np.average(panel.old, weights=fit.weights()))
    with refused("no column 'old'.*make it again"):
        design.mean("old")


def test_shares_that_the_margins_fix_are_not_tested_after_a_bootstrap(panel):
    panel["wave"] = "w" + (panel.id % 5).astype(str)
    cells = {
        (f"w{wave}", level): round(size * count / 48_000)
        for wave, size in enumerate([10007, 9981, 10233, 9555, 10101])
        for level, count in MARGINS["edu"].items()
    }
    margin = pd.Series(cells).rename_axis(["wave", "edu"])
    bootstrap = {"var_method": "bootstrap", "num_boot": 50}
    call = {"method_selection": "raking", "control_inference": bootstrap, "seed": 1}
    fit = npp.nonprob(panel, "~ wave * edu", pop_totals=[margin], **call)
    assert fit.contrast("edu", by="wave")["p_value"].isna().all()
