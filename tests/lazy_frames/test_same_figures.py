"""A lazy frame must give what its rows give in memory."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.results.result import record_of
from tests.support import MARGINS, models

TERMS, TARGETS = "~ sex + edu", "spend + hours + votes + visits"
IPW, MI, DR = (models(kind, TARGETS, TERMS) for kind in ("ipw", "mi", "dr"))
FAMILIES = {"family_outcome": {"votes": "binomial", "visits": "poisson", "spend": "poisson"}}
TOTALS = {"design": None, "pop_totals": {name: MARGINS[name] for name in ("sex", "edu", "age")}}
CALLS = {
    "logit": IPW,
    "spline": models("ipw", "spend + party", "~ ns(age, df = 3) + sex")
    | {"method_selection": "probit"},
    "raking on every margin": {"target": "spend", "method_selection": "raking"} | TOTALS,
    "groups": IPW | {"method_selection": "groups"},
    "Frank": IPW | {"method_selection": npp.Frank(3)},
    "tree": IPW | {"method_selection": "cart"},
    "ALP": IPW | {"method_selection": "alp"},
    "stepwise": IPW | {"control_selection": {"stepwise": "pairwise"}},
    "GLMs": MI | FAMILIES | {"control_inference": {"mi_fpc": True}},
    "multinomial": {"outcome": "party ~ sex", "family_outcome": "multinomial"},
    "doubly robust": DR | FAMILIES,
    "joint": DR | {"control_inference": {"bias_correction": True}},
    "function of a target": models("ipw", "log(1 + visits)", TERMS),
    "subset": DR | {"subset": "age >= 40"},
    "weights and clusters": IPW | {"base_weights": "base", "clusters": "site"},
    "case weights": DR | {"case_weights": "~ I(2 * base)"},
}


def with_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return work(), [str(each.message) for each in caught]


def assert_close(found, expected):
    pd.testing.assert_frame_equal(
        found, expected, rtol=1e-7, atol=0, check_dtype=False, check_categorical=False
    )


@pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")
@pytest.mark.parametrize("name", CALLS)
def test_estimates_and_covariances_in_one_pass(name, lazy, rows, design, passes):
    call = {"design": design} | CALLS[name]
    fit, expected = npp.nonprob(lazy(rows), **call), npp.nonprob(rows, **call)
    assert len(passes) == 1
    assert_close(fit.output, expected.output)
    errors = np.outer(*[expected.output["SE"]] * 2)
    assert (np.abs(fit.vcov() - expected.vcov()) < 1e-6 * errors).all(axis=None)
    assert fit.nobs().equals(expected.nobs())
    assert len(record_of(fit).sources.table) < len(rows)


@pytest.mark.parametrize("call", [IPW, DR])
def test_subgroups_take_one_more_pass(call, lazy, rows, design, passes):
    fit, expected = (npp.nonprob(data, **call, design=design) for data in (lazy(rows), rows))
    for member, asked in [
        ("estimate", {"by": "region", "where": "age > 30"}),
        ("estimate", {"by": "region", "stat": "total"}),
        ("estimate", {"target": "spend", "stat": "ratio", "over": "hours"}),
        ("contrast", {"target": "spend", "by": "region"}),
        ("contrast", {"target": "spend", "versus": "visits"}),
    ]:
        found, wanted = (getattr(each, member)(**asked) for each in (fit, expected))
        bounds = ["lower_bound", "upper_bound", "p_value", "interval", "df"]
        assert_close(*(each.drop(columns=bounds, errors="ignore") for each in (found, wanted)))
        assert (abs(found["lower_bound"] - wanted["lower_bound"]) < 0.1 * wanted["SE"]).all()
    assert len(passes) == 2


@pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")
def test_a_fit_of_weights_serves_any_column(lazy, rows, design):
    fit, expected = (
        npp.nonprob(data, TERMS, design=design).trim(0.6, 2, relative=True).calibrate("~ region")
        for data in (lazy(rows), rows)
    )
    assert repr(fit) == repr(expected)
    assert_close(fit.estimate("party", by="sex"), expected.estimate("party", by="sex"))
    assert_close(fit.check_balance("~ age"), expected.check_balance("~ age"))
    assert_close(*(each.crosstab("~ party + votes", "sex").table for each in (fit, expected)))
    assert_close(*(each.sensitivity("votes").table for each in (fit, expected)))
    assert_close(*(each.estimate("~ sqrt(spend)")[["estimate", "SE"]] for each in (fit, expected)))


@pytest.mark.parametrize("na_action", ["omit", "keep"])
def test_holes_give_the_same_figures_and_counts(na_action, lazy, rows, design):
    rows.loc[::7, "edu"], rows.loc[::11, "spend"], rows.loc[::13, "region"] = None, np.nan, None

    def work(data):
        fit = npp.nonprob(data, **IPW, design=design, na_action=na_action)
        return repr(fit.summary()), fit.estimate("spend", by="region")[["estimate", "SE", "n"]]

    ((text, found), said), ((whole, wanted), expected) = (
        with_warnings(lambda data=data: work(data)) for data in (lazy(rows), rows)
    )
    assert_close(found, wanted)
    assert said == expected and len(said) >= 3
    assert " - skewness: not checked" in text
    assert re.sub(", summed(?=>)| - skewness: .*\n", "", text) == whole


@pytest.mark.filterwarnings("ignore:Kept")
def test_holes_are_filled_from_few_cells_of_many_rows(lazy, rows, design):
    rows.loc[::7, "sex"] = None
    fits = (
        npp.nonprob(data, "~ sex", design=design, na_action="keep") for data in (lazy(rows), rows)
    )
    assert len({repr(fit) for fit in fits}) == 1


def test_a_summary_shows_no_figure_of_the_stand_ins(lazy, rows, design):
    texts = [repr(npp.nonprob(data, **DR, design=design).summary()) for data in (lazy(rows), rows)]
    assert set(re.sub(", summed| - skewness.*|only summed", "", texts[0]).split()) <= set(
        texts[1].split()
    )


def test_a_report_counts_the_true_rows(lazy, rows, design, tmp_path):
    npp.nonprob(lazy(rows), **models("ipw", "spend + votes", TERMS), design=design).report(
        tmp_path / "r.html"
    )
    text = (tmp_path / "r.html").read_text()
    assert f"The data have {len(rows):,} rows" in text and "summed where they lay" in text
    assert "spend has no curve" in text and "votes has no curve" not in text


def test_a_stored_fit_holds_its_cells_and_not_the_rows(lazy, rows, design):
    fit = npp.nonprob(lazy(rows), **IPW, design=design)
    stored = pickle.dumps(fit)
    assert b"dask" not in stored and b"polars" not in stored
    loaded = pickle.loads(stored)
    assert_close(loaded.estimate(by="edu"), fit.estimate(by="edu"))
    with pytest.raises(npp.InputError, match=r"only its cells, and those lack 'region'.*update"):
        loaded.estimate(by="region")
    assert_close(loaded.update(data=lazy(rows)).estimate(by="region"), fit.estimate(by="region"))


def test_fits_of_the_same_cells_can_be_set_against_each_other(lazy, rows, design, passes):
    def differences(data):
        fit = npp.nonprob(data, **IPW, design=design)
        fits = npp.compare({"both": fit, "one": fit.update(selection="~ sex")})
        assert "both" in repr(fits) and len(fits.table) == 8
        return fits.differences()

    assert_close(*(differences(data)[["estimate", "SE"]] for data in (lazy(rows), rows)))
    assert len(passes) == 1


@pytest.mark.parametrize("fitted_lazily", [True, False])
def test_predicted_weights_stay_lazy(fitted_lazily, lazy, rows, design):
    rows = rows.sort_values("age").reset_index(drop=True)  # The first part is outside the subset.
    call = {"selection": "~ sex + ns(age, df = 3)", "design": design, "subset": "age > 45"}
    call["base_weights"] = "base"
    frame, expected = lazy(rows), npp.nonprob(rows, **call)
    column = (npp.nonprob(frame, **call) if fitted_lazily else expected).predict_weights(frame)
    if hasattr(frame, "assign"):
        weighted = frame.assign(weight=column).compute()
    else:
        weighted = frame.with_columns(column).collect(engine="streaming").to_pandas()
    np.testing.assert_allclose(weighted["weight"], expected.weights().reindex(rows.index), 1e-8)
