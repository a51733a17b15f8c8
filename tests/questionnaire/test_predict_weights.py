"""The weights of other rows."""

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from tests.questionnaire.test_kept_rows import with_holes
from tests.support import MARGINS, TERMS, refused, warned

CALLS = {
    **{
        name: {"method_selection": name}
        for name in ("logit", "probit", "raking", "alp", "frank", "cart")
    },
    "groups": {"selection": "~ sex + cut(age, 3)", "method_selection": "groups"},
    "tree on propensity": {"method_selection": npp.Tree(on="propensity")},
    "bounded": {"method_selection": npp.Calibration(bounds=(0.3, 3))},
    "splines": {"selection": "~ ns(age, 3) * sex + scale(web) + I(center(web) > 0)"},
    "stepwise": {"control_selection": {"stepwise": "pairwise"}},
    "penalised": {"control_inference": {"vars_selection": True}},
    "joint": {"outcome": "spend ~ age", "control_inference": {"bias_correction": True}},
    "shares": {"design": None, "pop_means": {"sex": {"f": 51, "m": 49}}, "selection": None},
    "several sources": {"pop_totals": {"sex": MARGINS["sex"]}, "selection": "~ sex + ns(age, 3)"},
    "base and case weights": {"base_weights": "I(1 + id %% 3)", "case_weights": "I(1 + id %% 2)"},
    "subset": {"subset": "age > 30"},
    "own function": {"selection": "~ root(age)", "functions": {"root": np.sqrt}},
}


@pytest.mark.filterwarnings("ignore:Trimming moved")
@pytest.mark.parametrize("name", CALLS)
def test_some_of_the_fits_own_rows_get_their_weights_again(panel, design, name):
    fit = npp.nonprob(panel, **{"selection": TERMS, "design": design} | CALLS[name])
    stepped = fit.trim(quantiles=(0.05, 0.95))
    if name not in ("joint", "subset"):  # Those two would warn of the step's totals.
        stepped = stepped.calibrate("edu", {"edu": MARGINS["edu"]})
    some = panel[(panel.sex == "m") & (panel.age < 50)][::-1]
    for each in (fit, stepped):
        for scale in ("population", "sample"):
            expected = each.weights(scale=scale).reindex(some.index)
            pd.testing.assert_series_equal(each.predict_weights(some, scale=scale), expected)


def test_a_new_row_gets_one_over_its_propensity(panel, design):
    fit = npp.nonprob(panel, "~ age + web", design=design)
    log_odds = fit.selection.coefficients @ [1, 33.3, -0.25]
    found = fit.predict_weights({"age": [33.3], "web": [-0.25]})
    assert found.item() == pytest.approx(1 + np.exp(-log_odds))


@pytest.mark.filterwarnings("ignore:Kept", "ignore:.* counts as missing")
def test_holes_are_filled_as_in_the_fit(panel):
    holes = with_holes(panel)
    holes.loc[:20, "sex"] = "other"
    fit = npp.nonprob(holes, pop_totals=MARGINS, na_action="keep")
    for rows in (holes[:60], holes[:1], holes[holes.edu.isna()]):
        pd.testing.assert_series_equal(fit.predict_weights(rows), fit.weights()[rows.index])


def test_rows_that_the_fit_would_leave_out_get_no_weight(panel):
    fit = npp.nonprob(panel, pop_totals=MARGINS)
    with warned(r"Left out 1 row of the new data.*\(age: 1\)"):
        found = fit.predict_weights(panel[:2].assign(age=[np.nan, panel.age[1]]))
    np.testing.assert_allclose(found, [np.nan, fit.weights()[1]])


def test_rows_in_other_units_get_a_warning(panel):
    with warned("over ten times the fit's greatest"):
        npp.nonprob(panel, pop_totals=MARGINS).predict_weights(panel.assign(age=12 * panel.age))


def test_what_cannot_be_predicted_is_refused(panel, design):
    fit = npp.nonprob(panel, TERMS, design=design)
    with refused("edu has the level 'none' in 1 row of the new data"):
        fit.predict_weights(panel[:1].assign(edu="none"))
    with refused("no column 'web' in the new data"):
        fit.predict_weights(panel.drop(columns="web"))
    with refused("base_weights were an array"):
        fit.update(base_weights=1 + panel.id % 2).predict_weights(panel)
    with refused("depend on more than a row's covariates"):
        fit.update(selection=f"{TERMS} + region", method_selection="ev").predict_weights(panel)
    with refused("no group votes=2"):
        by_votes = {"pop_means": {"votes": {0: 45, 1: 55}}, "method_selection": "groups"}
        npp.nonprob(panel, **by_votes).predict_weights({"votes": [2]})


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("case", ["zero base weights", "array of case weights", "refit"])
def test_on_the_fits_own_rows_they_are_its_weights(panel, design, case):
    panel["vendor"], panel["some"] = panel.id % 4, panel.spend.where(panel.web < 1)
    options = {
        "zero base weights": {"base_weights": "vendor"},
        "array of case weights": {"case_weights": panel.vendor.to_numpy()},
        "refit": {"target": "some", "missing_target": "refit"},
    }
    fit = npp.nonprob(panel, "~ age + sex", design=design, **options[case])
    fit = fit.trim(0.1, 8, relative=True)
    assert len(fit.weights()) < len(panel)
    pd.testing.assert_series_equal(fit.predict_weights(panel), fit.weights().reindex(panel.index))


def test_rows_that_cannot_be_put_on_the_fits_footing_are_refused(panel, survey, design):
    counted = npp.nonprob(panel, "~ age", design=design, case_weights=panel.visits.to_numpy())
    with refused("case_weights were an array.*give its name"):
        counted.predict_weights(panel.head(10))
    assert counted.update(case_weights="visits").predict_weights(panel.head(10)).notna().any()
    panel["some"] = panel.spend.where(panel.web < 1)
    fit = npp.nonprob(panel, "~ age", "some ~ age", design=design, missing_target="refit")
    with refused(r"answered 'some'.*fit.update\(target=None, outcome=None\).predict_weights"):
        fit.predict_weights(survey)
    assert fit.update(target=None, outcome=None).predict_weights(survey).notna().all()
