"""What `estimate`, `contrast`, `crosstab` and `regress` share: level=, crossing, and columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nonprobpy as npp
from tests.support import (
    MARGINS,
    TERMS,
    models,
    refused,
    thin_levels_allowed,
    warned,
    weak_intervals_allowed,
)

FIGURES = ["estimate", "SE", "lower_bound", "upper_bound"]
MEMBERS = {
    "estimate": lambda fit, **more: fit.estimate("~ spend + party", "sex", **more),
    "quantile": lambda fit, **more: fit.estimate("spend", "sex", "quantile", **more),
    "contrast": lambda fit, **more: fit.contrast("~ spend + party", "edu", **more),
    "crosstab": lambda fit, **more: fit.crosstab("~ spend + party", "edu", **more).table,
    "regress": lambda fit, **more: fit.regress("spend ~ age", **more).table,
}


@pytest.mark.parametrize("member", MEMBERS)
def test_a_level_is_the_fits_alpha(weighted, member):
    found, usual = MEMBERS[member](weighted, level=0.8), MEMBERS[member](weighted)
    expected = MEMBERS[member](weighted.update(control_inference={"alpha": 0.2}))
    pd.testing.assert_frame_equal(found, expected)
    assert (found["upper_bound"] < usual["upper_bound"]).all()
    with refused("level"):
        MEMBERS[member](weighted, level=80)


@weak_intervals_allowed
@pytest.mark.parametrize("member", ["estimate", "contrast", "crosstab"])
def test_the_last_columns_say_which_interval_a_row_has(weighted, member):
    small = MEMBERS[member](weighted.update(control_inference={"interval": "small_sample"}))
    normal = MEMBERS[member](weighted.update(control_inference={"interval": "normal"}))
    assert list(small)[-2:] == ["interval", "df"]
    assert set(normal["interval"]) == {"normal"} and np.isinf(normal["df"]).all()
    assert set(small["interval"]) == {"t", "Newcombe" if member == "contrast" else "Wilson"}
    means = small.query("interval == 't'")
    reach = (means["upper_bound"] - means["estimate"]) / means["SE"]
    assert (reach / stats.t.ppf(0.975, means["df"])).between(1, 1.05).all()


def test_a_regressions_table_stays_numeric(weighted):
    table = weighted.regress("votes ~ age", "binomial").table
    assert list(np.exp(table[FIGURES])) == FIGURES and list(table)[-2:] == ["p_value", "df"]
    assert (table.dtypes == np.float64).all()


def test_a_group_called_interval_keeps_its_name(poll, design):
    fit = npp.nonprob(poll.assign(interval=poll.sex), TERMS, design=design)
    found = fit.estimate("spend", by="interval")
    assert found["interval"].tolist() == ["f", "m"] and "interval_of_estimate" in found


def test_a_colon_crosses_in_every_member(weighted):
    crossed = weighted.estimate("spend", by=["sex", "often"])
    pd.testing.assert_frame_equal(weighted.estimate("spend", by="~ sex:often"), crossed)
    assert weighted.vcov("spend", by="~ sex:often").shape == (4, 4)
    table = weighted.crosstab("spend", by="~ sex:often + edu").table.query("by == 'sex:often'")
    assert table["group"].tolist() == ["f:no", "f:yes", "m:no", "m:yes"]
    np.testing.assert_allclose(table[FIGURES], crossed[FIGURES])
    for versus in ("m:no", ("m", "no")):
        found = weighted.contrast("spend", by="~ sex:often", versus=versus)
        assert found[["sex", "often", "versus"]].iloc[0].tolist() == ["f", "no", "m:no"]
        np.testing.assert_allclose(found.estimate, crossed.estimate.drop(2) - crossed.estimate[2])


def test_contrasts_within_groups_are_those_under_a_condition(weighted):
    for by, target in (("edu", "spend"), (None, "party")):
        found = weighted.contrast(target, by, within="sex").query("sex == 'm'")
        expected = weighted.contrast(target, by, where="sex == 'm'")
        pd.testing.assert_frame_equal(found.drop(columns="sex").reset_index(drop=True), expected)


def test_consecutive_levels(weighted):
    found = weighted.contrast("spend", "edu", consecutive=True)
    assert found["versus"].tolist() == ["basic", "secondary", "tertiary"]
    for row in found.itertuples():
        expected = weighted.contrast("spend", "edu", row.versus).query("edu == @row.edu")
        assert [row.estimate, row.SE] == pytest.approx(expected[FIGURES[:2]].iloc[0].tolist())
    with refused("Drop versus="):
        weighted.contrast("spend", "edu", "basic", consecutive=True)
    with refused("in by= and in within="):
        weighted.contrast("spend", "edu", within="edu")


def test_a_level_that_a_group_lacks_is_never_replaced_by_its_neighbour(weighted):
    where = "sex == 'f' | edu != 'secondary'"
    with warned("sex=m edu=tertiary minus secondary' is missing"):
        found = weighted.contrast("spend", "edu", where=where, within="sex", consecutive=True)
    assert found["estimate"].isna().tolist() == [False, False, False, True, False]


MODELS = {
    "imputed": models("mi", "spend + party"),
    "multinomial": models("mi", "party") | {"family_outcome": "multinomial"},
    "doubly robust": models("dr", "spend + party"),
    "bootstrap": models("dr") | {"control_inference": {"var_method": "bootstrap", "num_boot": 30}},
    "multilevel": {"outcome": "party ~ age + sex + (1 | edu)"},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_table_after_an_outcome_model_has_its_estimates(poll, design, name, tmp_path):
    fit = npp.nonprob(poll, design=design, seed=1, **MODELS[name])
    questions = list(dict.fromkeys(target.split("[")[0] for target in fit))
    tables = fit.crosstab(questions, by="~ sex + edu")
    for by in ("(all)", "sex", "edu"):
        expected = fit.estimate(questions, None if by == "(all)" else by)
        found = tables.table.query("by == @by")
        np.testing.assert_allclose(found[[*FIGURES, "n"]], expected[[*FIGURES, "n"]], rtol=1e-9)
    assert tables.tests["p_value"].notna().all() and "from an outcome model" in repr(tables)
    if "spend" in questions:  # With two groups, the table's test is the contrast's.
        gap, test = fit.contrast("spend", "sex").iloc[0], tables.tests.iloc[0]
        assert test["F"] == pytest.approx((gap["estimate"] / gap["SE"]) ** 2, rel=0.03)
    tables.to_excel(tmp_path / "tables.xlsx")


def test_a_question_that_no_model_has_can_be_added(poll, design):
    fit = npp.nonprob(poll, design=design, **models("mi"))
    with refused(r"none for votes. Add it to outcome=.*fit.update\(outcome="):
        fit.crosstab("votes", by="sex")
    assert len(fit.update(outcome=f"spend + votes {TERMS}").crosstab("votes", by="sex").table) == 3
    assert len(npp.nonprob(poll, **models("mi"), pop_totals=MARGINS).crosstab("spend").table) == 1


def test_a_mark_needs_a_two_sided_test(poll):
    """Two groups differ at just over and just under 5%. The cells' own intervals are narrower."""
    rng = np.random.default_rng(1)
    noise = pd.Series(rng.normal(size=len(poll)), poll.index)
    noise -= noise.groupby(poll.sex).transform("mean")

    def table(gap):
        design = npp.svydesign(
            data=poll.assign(y=noise + gap * (poll.sex == "m"), w=9), weights="w"
        )
        marks = design.crosstab("y", by="sex").table["mark"].tolist()
        return design.contrast("y", by="sex").iloc[0], marks

    error = table(0)[0]["SE"]
    for size, expected in ((1.85, ["", "", ""]), (2.05, ["", "lower", "higher"])):
        contrast, marks = table(size * error)
        assert marks == expected and (contrast["p_value"] < 0.05) == bool(expected[1])


@weak_intervals_allowed
@thin_levels_allowed
def test_a_contrast_of_small_groups_allows_for_leverage():
    """With equal weights it is Welch's variance: s^2 / n in each group, with n - 1 inside s^2."""
    values = np.random.default_rng(1).uniform(size=(2, 6))
    values[1] = values[0] + 0.3  # The same shape, and so a difference without skewness.
    data = pd.DataFrame({"y": values.ravel(), "group": np.repeat(["a", "b"], 6)})
    fit = npp.nonprob(data, pop_means={"group": {"a": 0.5, "b": 0.5}}, method_selection="raking")
    found = fit.contrast("y", by="group").iloc[0]
    welch = np.sqrt((values.var(axis=1, ddof=1) / 6).sum())
    assert found["SE"] == pytest.approx(welch * np.sqrt(5 / 6))
    assert found["p_value"] == pytest.approx(2 * stats.t.sf(0.3 / welch, found["df"]))


@pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")
@pytest.mark.parametrize("clusters", range(4, 14))
def test_a_difference_of_shares_with_few_degrees_of_freedom(poll, clusters):
    """At some of these, SciPy's quantile far in the lower tail is plus infinity."""
    design = npp.svydesign("area", weights="w", data=poll.assign(area=poll.index % clusters, w=1))
    found = design.contrast("votes", by="sex").iloc[0]
    at_its_p_value = design.contrast("votes", by="sex", level=1 - found.p_value).iloc[0]
    nearer_bound = min(abs(at_its_p_value.lower_bound), abs(at_its_p_value.upper_bound))
    assert nearer_bound == pytest.approx(0, abs=1e-8)


def test_every_analysis_takes_a_centre_from_the_sample_alone(poll, weighted):
    above = poll.web > poll.web.mean()
    by_hand = np.average(poll.spend[above], weights=weighted.weights()[above])
    by = "I(scale(web) > 0)"
    found = [
        weighted.estimate("spend", by=by),
        weighted.estimate("spend", where="scale(web) > 0"),
        weighted.crosstab("spend", by=by).table,
    ]
    assert [each.estimate.iloc[-1] for each in found] == pytest.approx([by_hand] * 3)
