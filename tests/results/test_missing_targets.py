"""A missing answer is non-response, or the question did not apply."""

import contextlib
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import nonprobpy as npp
from nonprobpy.results.result import record_of
from tests.support import (
    MARGINS,
    TERMS,
    assert_influence_is_the_derivative,
    assert_same_output,
    models,
    refused,
    warned,
)

R = json.loads((Path(__file__).parents[1] / "reference" / "analysis.json").read_text())
FIGURES = ["estimate", "SE", "n"]


@pytest.fixture
def panel(panel):
    return panel.assign(
        asked=panel.spend.where(panel.votes == 1), of_women=panel.spend.where(panel.sex == "f")
    )


def raked(panel, target, **options):
    call = {"pop_totals": MARGINS, "method_selection": "raking"} | options
    return npp.nonprob(panel, "~ sex + edu", target=target, **call)


@pytest.mark.parametrize("stat", ["mean", "total"])
@pytest.mark.parametrize("named", ["asked", "spend"])
def test_the_domain_matches_r(panel, named, stat):
    found = raked(panel, named, missing_target="domain").estimate("asked", stat=stat).iloc[0]
    assert found["estimate"] == pytest.approx(R[f"domain_{stat}"]["estimate"]["asked"], rel=1e-6)
    assert found["SE"] == pytest.approx(R[f"domain_{stat}"]["SE"]["asked"], rel=0.06)
    assert found["n"] == panel.votes.sum()


def test_a_refit_is_the_fit_without_those_rows(panel):
    fit = raked(panel, "asked", missing_target="refit")
    assert_same_output(fit, raked(panel.dropna(subset="asked"), "asked"))
    assert "describes everyone (refit)" in repr(fit)


def test_by_default_it_refits_and_gives_both_figures(panel):
    both = "total of 3,396,565.*missing_target='domain' gives a mean of 71.9145.*2,012,549"
    with warned(both):
        fit = raked(panel, "asked")
    assert_same_output(fit, raked(panel, "asked", missing_target="refit"))
    fit.trim(quantiles=(0, 0.99))  # It does not warn again.


@pytest.mark.parametrize("named", ["spend", None])
def test_another_column_gets_the_delivered_weights(panel, named):
    fit, voters = raked(panel, named), panel.votes == 1
    by_hand = np.average(panel.spend[voters], weights=fit.weights()[voters])
    tables = fit.crosstab("asked")
    for found in (fit.estimate("asked"), tables.table, fit.regress("asked ~ 1").table):
        assert found["estimate"].item() == pytest.approx(by_hand)
    assert "refitted" not in repr(tables)
    gap = fit.contrast("asked", by="sex")["estimate"].item()
    assert gap == pytest.approx(fit.contrast("spend", "sex", where="votes == 1")["estimate"].item())
    advice = r"only that of the people like those.*update\(missing_target='refit'\).*'domain'"
    with warned(advice) if named else contextlib.nullcontext():
        assert round(fit.estimate("asked", stat="total")["estimate"].item()) == 2_012_549
    for rule, total in (("refit", 3_396_565), ("domain", 2_012_549)):
        found = fit.update(missing_target=rule).estimate("asked", stat="total")
        assert round(found["estimate"].item()) == total


def test_a_refitted_table_says_so_in_every_form(panel, tmp_path):
    fit = raked(panel, "spend", missing_target="refit")
    tables = pickle.loads(pickle.dumps(fit.crosstab("~ asked + spend", by="sex")))
    tables.to_excel(path := tmp_path / "tables.xlsx")
    book = pd.read_excel(path, sheet_name=["Contents", "Tables"], header=None, engine="openpyxl")
    ax = tables.plot("asked", Figure().subplots())
    drawn = " ".join(each.get_text() for each in ax.figure.findobj(Text))
    in_book = " ".join(sheet.to_csv() for sheet in book.values())
    for text in (repr(tables), tables._repr_html_(), in_book, drawn):
        text = " ".join(text.split())
        assert "asked [refitted]" in text and "spend [refitted]" not in text
        assert "the weights were fitted again on those who answered" in text
    assert "refitted" in repr(fit.regress("asked ~ age"))


@pytest.mark.parametrize("coding", [{"f": "f", "m": "m"}, {"f": 1, "m": 2}, {"f": 1, "m": 0}])
def test_a_question_for_women_takes_the_domain(panel, coding):
    expected = raked(panel, "spend").estimate(by="sex", stat="total").iloc[0][FIGURES]
    panel["sex"] = panel.sex.map(coding)
    totals = MARGINS | {"sex": {coding[level]: n for level, n in MARGINS["sex"].items()}}
    with warned("describes only those who answered.*cannot be fitted on their rows alone"):
        fit = raked(panel, "of_women", pop_totals=totals)
    assert list(fit.estimate(stat="total").iloc[0][FIGURES]) == pytest.approx(list(expected))
    with warned("only that of the people like those who answered"):
        other = raked(panel, "spend", pop_totals=totals).estimate("of_women", stat="total")
    assert list(other.iloc[0][FIGURES]) == pytest.approx(list(expected))
    with refused("On the rows that answered of_women.*use missing_target='domain'"):
        fit.update(missing_target="refit")


OPTIONS = {
    name: {"method_selection": name}
    for name in ("logit", "raking", "alp", "frank")
} | {
    "bootstrap": {"control_inference": {"var_method": "bootstrap", "num_boot": 20}, "seed": 1},
    "case weights": {"case_weights": "I(1 + id %% 3)"},
}  # fmt: skip


@pytest.mark.parametrize("stat", ["mean", "total", "quantile"])
@pytest.mark.parametrize("options", OPTIONS)
def test_a_domain_is_a_subgroup(panel, design, options, stat):
    fit = npp.nonprob(
        panel, TERMS, target="asked", design=design, missing_target="domain", **OPTIONS[options]
    ).trim(upper=8, relative=True)
    for by, everyone in ((None, ["votes"]), ("sex", ["votes", "sex"])):
        expected = fit.estimate("spend", everyone, stat).query("votes == 1")[FIGURES]
        np.testing.assert_allclose(fit.estimate(by=by, stat=stat)[FIGURES], expected)


def test_what_a_domain_prints_and_differentiates(panel, design):
    panel["party"] = pd.Series(np.where(panel.age > 40, "A", "B")).where(panel.votes == 1)
    fit = npp.nonprob(panel, TERMS, target="asked + party", design=design, missing_target="domain")
    assert fit.output["mean"][["party[A]", "party[B]"]].sum() == pytest.approx(1)
    assert f"asked: {panel.asked.mean():.4f}" in repr(fit)
    assert f"asked: {panel.votes.sum()} of 1,474 rows answered" in repr(fit)
    assert_influence_is_the_derivative(record_of(fit).estimators[0])
    assert fit.measures()["MUB0"].isna().all()
    with refused("describes only those who answered"):
        fit.pattern_mixture("asked")
    with refused("only those who answered"):
        fit.table("party", "sex", MARGINS["sex"])


@pytest.mark.parametrize("kind", ["mi", "dr"])
def test_outcome_models_refuse_the_domain(panel, design, kind):
    with refused("subset="):
        npp.nonprob(panel, design=design, missing_target="domain", **models(kind, "asked"))
    with warned("describes everyone.*subset="):
        fit = npp.nonprob(panel, design=design, **models(kind, "asked"))
    assert_same_output(fit, fit.update(missing_target="refit"))


@pytest.mark.parametrize("kind", ["ipw", "dr"])
@pytest.mark.parametrize("targets", ["asked + spend", "asked + some"])
def test_members_about_weights_use_all_rows_when_targets_differ(panel, design, kind, targets):
    panel["some"] = panel.spend.where(panel.id % 5 > 0)
    fit = npp.nonprob(panel, design=design, missing_target="refit", **models(kind, targets))
    whole = npp.nonprob(panel, design=design, **models("ipw"))
    fit, whole = (result.calibrate("sex") for result in (fit, whole))
    pd.testing.assert_series_equal(fit.weights(), whole.weights())
    pd.testing.assert_frame_equal(fit.check_balance(), whole.check_balance())
    assert len(fit.weights("asked")) == panel.votes.sum() == len(fit["asked"].weights())


def test_warnings_about_all_rows_wait_until_their_weights_are_used(panel, design):
    panel["twice"] = 2 * panel.age
    design = npp.svydesign(data=design.data.assign(twice=2 * design.data.age), weights="weight")
    with warned("Left out"), warned("Dropped from the model"):
        fit = npp.nonprob(panel, "~ age + twice", target="asked", design=design)
    with warned("Dropped from the model"):
        fit.estimate("spend")


def test_an_explicit_rule_settles_targets_under_na_action_fail(panel):
    with refused("missing values"):
        raked(panel, "asked", na_action="fail")
    fit = raked(panel, "asked", na_action="fail", missing_target="domain")
    assert fit.output["mean"].item() == pytest.approx(R["domain_mean"]["estimate"]["asked"])
    with refused("Did you mean 'domain'"):
        fit.update(missing_target="domains")


@pytest.mark.filterwarnings("ignore:.*missing")
def test_two_weights_on_the_same_answers_are_not_compared_in_silence(panel):
    fit = raked(panel.assign(voted=panel.votes == 1), "asked")
    for where in ("!is.na(asked)", "voted"):
        with warned("the targets have different weights"):
            fit.estimate("asked", stat="ratio", over="spend", where=where)
        alike = fit.update(missing_target="domain")
        ratio = alike.estimate("asked", stat="ratio", over="spend", where=where)
        assert ratio.estimate.item() == pytest.approx(1)
