"""Operators that a formula would drop in silence."""

import re

import numpy as np
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from tests.support import assert_same_output, cluster_design, refused, warned

# What the user wrote, and what the error offers in its place.
ARITHMETIC = {
    "age - web": "I(age - web)",
    "age - 1": "I(age - 1)",
    "age + 0": "I(age + 0)",
    "age + 1": "I(age + 1)",
    "1 - web": "I(1 - web)",
    "age / 100": "I(age/100)",
    "age^2": "I(age^2)",
    "age * age": "I(age * age)",
    "(age - web)": "I(age - web)",
    "id + (age - web)": "I(age - web)",
    "-age": "I(-age)",
    "-web + age": "I(-web)",
    "age + web - web": "I(age + web - web)",
}


@pytest.fixture
def calls(panel, survey, design):
    """For each argument that only names columns, a call that passes it a formula."""

    def weighted(**keywords):
        return npp.nonprob(panel, "~ age", design=design, **({"target": "spend"} | keywords))

    def designed(**keywords):
        return npp.svydesign(data=survey, **({"weights": "weight"} | keywords))

    fit = weighted()
    return {
        "target": lambda text: weighted(target=text),
        "outcome": lambda text: npp.nonprob(panel, outcome=f"{text[1:]} ~ sex", design=design),
        "case_weights": lambda text: weighted(case_weights=text),
        "estimate": fit.estimate,
        "by": lambda text: fit.estimate(by=text),
        "check_balance": fit.check_balance,
        "table": lambda text: fit.table(text, "sex", {"f": 24608, "m": 23392}),
        "table by": lambda text: fit.table("votes", text, {"f": 24608, "m": 23392}),
        "counts": lambda text: npp.census(survey, text),
        "weights": lambda text: designed(weights=text),
        "probs": lambda text: designed(weights=None, probs=text),
        "ids": lambda text: designed(ids=text),
        "strata": lambda text: designed(strata=text),
        "fpc": lambda text: designed(fpc=text),
        "mean": design.mean,
        "mean by": lambda text: design.mean("age", by=text),
        "total": design.total,
        "vcov": design.vcov,
    }


@pytest.mark.parametrize("text", ARITHMETIC)
def test_arithmetic_among_column_names_is_refused(text, calls):
    if text in ("age - 1", "age + 0"):  # A shift changes no difference between the samples.
        assert calls.pop("check_balance")(f"~ {text}").index.tolist() == ["age"]
    for call in calls.values():
        with refused(re.escape(ARITHMETIC[text])):
            call(f"~ {text}")


@pytest.mark.parametrize("name", ["check_balance", "mean", "total", "vcov"])
def test_rs_habit_of_dropping_the_intercept_beside_a_factor(name, calls):
    for text in ("~ age + edu - 1", "~ 0 + age + edu", "~ -1 + age + edu"):
        assert calls[name](text).equals(calls[name]("~ age + edu"))
    with refused(re.escape("I(edu - age - 1)")):
        calls[name]("~ edu - age - 1")


def test_a_ratio_is_refused_except_where_it_nests_stages(calls, survey):
    for name in calls.keys() - {"ids", "strata"}:
        with refused(re.escape("I(age/web)")):
            calls[name]("~ age / web")
    nested, listed = (cluster_design(survey, ids=ids) for ids in ("~ psu / id", "~ psu + id"))
    assert nested.mean("age").equals(listed.mean("age"))


@pytest.mark.parametrize("ids", ["~1", "~0", "~ 1"])
def test_rs_spellings_of_no_clusters(ids, survey):
    assert npp.svydesign(ids, data=survey, weights="weight").degf == len(survey) - 1


def test_balance_can_still_be_checked_for_crossed_variables(calls):
    crossed = calls["check_balance"]("~ sex + edu + sex:edu")
    assert calls["check_balance"]("~ (sex + edu)^2").equals(crossed)
    assert calls["check_balance"]("~ sex * edu").equals(crossed)


def test_a_column_with_an_operator_in_its_name(panel, design):
    panel["spend-votes"] = panel.spend - panel.votes
    computed = npp.nonprob(panel, "~ age", target="~ I(spend - votes)", design=design)
    for target in ("spend-votes", ["spend-votes"], "~ `spend-votes`"):
        assert_same_output(npp.nonprob(panel, "~ age", target=target, design=design), computed)
    with refused("back quotes"):
        npp.nonprob(panel, "~ age", target="~ spend-votes", design=design)


@pytest.mark.parametrize("flag", ["--target", "--by", "--weights", "--ids", "--strata", "--fpc"])
def test_the_command_lines_flags(flag, panel, survey, tmp_path, capsys):
    panel.to_csv(tmp_path / "panel.csv", index=False)
    survey.to_csv(tmp_path / "survey.csv", index=False)
    flags = {"--reference": tmp_path / "survey.csv", "--selection": "age", "--target": "spend"}
    flags |= {"--weights": "weight", flag: "age - web"}
    words = [f"{name}={value}" for name, value in flags.items()]
    assert main(["fit", str(tmp_path / "panel.csv"), *words]) != 0
    assert "I(age - web)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("terms", "same", "message"),
    [
        ("age - web", "age", r"'web' is not among them.*I\(age - web\)"),
        ("-web + age", "age", "'web' is not among them"),
        ("-web", "1", "'web' is not among them"),
        ("age + sex - age:sex", "age + sex", "'age:sex' is not among them"),
        ("sex * (age - web)", "sex * age", r"I\(age - web\)"),
        ("age * age", "age", "crosses a term with itself"),
    ],
)
def test_a_model_term_without_effect_gets_a_warning(terms, same, message, panel, design):
    for keywords in ({"selection": "~ {}", "target": "spend"}, {"outcome": "spend ~ {}"}):
        written, meant = (
            {name: value.format(text) for name, value in keywords.items()} for text in (terms, same)
        )
        with warned(message):
            fit = npp.nonprob(panel, design=design, **written)
        assert_same_output(fit, npp.nonprob(panel, design=design, **meant))


def test_a_model_may_subtract_what_it_has(panel, design):
    fits = [
        npp.nonprob(panel, outcome=f"spend ~ {terms}", design=design).output
        for terms in ("age + sex", "age * sex - sex:age", "-1 + age + sex + web - web")
    ]
    np.testing.assert_allclose(fits[1:], [fits[0]] * 2)
