"""lme4's syntax, several answers, covariances, draws and shifts of a multilevel model."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import optimize, special

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.numerics.posterior import LatentMatrix, Multinomial
from tests.support import assert_same_output, refused, warned

PARTIES = ["Blue", "Green", "Red"]
BY_AREA = "~ male + past + (1 | area) + (1 | age)"


def world(size=60_000, rows=1500, seed=0):
    rng = np.random.default_rng(seed)
    area, age, male = (rng.integers(levels, size=size) for levels in (12, 4, 2))
    past = rng.normal(size=12).round(2)[area]
    eta = rng.normal(0, [0.2, 0.8, 0.2], (12, 3))[area] + rng.normal(0, 0.4, (4, 3))[age]
    eta += np.column_stack([0.4 * male, np.full(size, -1.5), 0.3 * past])
    party = np.take(PARTIES, (eta + rng.gumbel(size=eta.shape)).argmax(axis=1))
    people = pd.DataFrame({"area": area, "age": age, "male": male, "past": past, "party": party})
    people["red"] = 1 * (party == "Red")
    people["spend"] = 50 + 4 * eta[:, 1] + rng.normal(2, 1, 12)[area] * age + rng.normal(0, 5, size)
    joins = rng.random(size) < rows / size * (0.6 + 0.8 * age / 3) * (area != 11)
    return people[joins], people


SAMPLE, PEOPLE = world()
CELLS = PEOPLE.value_counts(["area", "age", "male", "past"], sort=False).reset_index(name="n")
REFERENCES = {
    "census": npp.census(CELLS, "n"),
    "shares": npp.census(CELLS, CELLS["n"] / len(PEOPLE)),
    "survey": npp.svydesign(data=PEOPLE[::100].assign(weight=100), weights="weight"),
}


def mrp(outcome, reference="census", sample=SAMPLE, **keywords):
    family = {"family_outcome": "binomial"} if outcome.startswith("red") else {}
    design = REFERENCES[reference]
    return npp.nonprob(sample, outcome=outcome, design=design, seed=1, **family | keywords)


@pytest.fixture(scope="module", params=REFERENCES)
def parties(request):
    return mrp(f"party {BY_AREA}", request.param)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("male + (1 | area/age)", "male + (1 | area) + (1 | area:age)"),
        ("(age || area) + age", "age + (1 | area) + (0 + age | area)"),
        ("(1 | age:area) + (1 | area) + (1 | area:age)", "(1 | area) + (1 | area:age)"),
        ("(1 | I(male - 0.5):area)", "(1 | male:area)"),
    ],
)
def test_spellings_of_one_model(first, second):
    assert_same_output(mrp(f"spend ~ {first}"), mrp(f"spend ~ {second}"), rtol=1e-6)


def test_groups_can_be_named_in_three_ways():
    expected = mrp("red ~ male + (1 | area) + (1 | age)")
    assert_same_output(
        mrp("red ~ male + (1 | area)", method_outcome=npp.Multilevel("age")), expected, 1e-3
    )
    by_factors = mrp("red ~ factor(male) + factor(area) + factor(age)", method_outcome="mrp")
    assert_same_output(by_factors, expected, rtol=1e-6)
    crossed = mrp("spend ~ age * factor(area)", method_outcome="mrp")
    assert list(crossed.outcome["spend"].scales.index[:2]) == ["factor(area)", "age | factor(area)"]


def test_counts_of_successes_as_in_rstanarms_vignette():
    counts = SAMPLE.groupby(["area", "age", "male", "past"])["red"].agg(yes="sum", N="size")
    fit = mrp(f"cbind(yes, N - yes) {BY_AREA}", sample=counts.reset_index())
    assert_same_output(pickle.loads(pickle.dumps(fit)).update(), mrp(f"red {BY_AREA}"), rtol=1e-6)


def test_random_slopes_against_statsmodels():
    sample, _ = world(rows=12_000)
    model = mrp("spend ~ age + (age || area)", sample=sample).outcome["spend"]
    with warnings.catch_warnings(action="ignore"):
        mixed = smf.mixedlm(
            "spend ~ age", sample, groups="area", re_formula="1", vc_formula={"age": "0 + age"}
        ).fit()
    np.testing.assert_allclose(model.coefficients, mixed.fe_params, atol=0.03)
    slopes = [effects.iloc[1] for effects in mixed.random_effects.values()]
    np.testing.assert_allclose(model.effects.loc["age | area", "estimate"][:11], slopes, atol=0.03)
    low, high = model.scales.loc["age | area", ["lower_bound", "upper_bound"]]
    assert low < mixed.vcomp[0] ** 0.5 < high


@pytest.mark.parametrize("varying", ["0 + factor(male)", "0 + poly(age, 2)", "0 + I(age > 1)"])
def test_one_term_with_several_effects_warns_that_they_are_independent(varying):
    with warned("here they are uncorrelated") as caught:
        fit = mrp(f"spend ~ age + ({varying} | area)")
    assert len(caught) == 1
    assert_same_output(fit, mrp(f"spend ~ age + ({varying} || area)"))


def test_a_slopes_unit_changes_nothing_and_the_prior_does():
    years, decades = (mrp(f"spend ~ age + ({x} || area)") for x in ("age", "I(10 * age)"))
    assert_same_output(years, decades, rtol=1e-6)
    with warned("here they are uncorrelated"):
        assert_same_output(mrp("spend ~ age + (1 + age | area)"), years)
    tight, loose = (
        mrp("red ~ (1 | age)", method_outcome=npp.Multilevel(prior_scale=scale)).outcome["red"]
        for scale in (0.02, 2)
    )
    assert 3 * tight.scales["estimate"].item() < loose.scales["estimate"].item()


def test_the_products_of_the_sparse_matrix():
    rng = np.random.default_rng(1)
    dense, x, codes = rng.normal(size=(40, 2)), rng.normal(size=40), rng.integers(3, size=(2, 40))
    matrix = LatentMatrix(dense, [codes[0], codes[1], codes[0]], [3, 3, 3], {2: x})
    z = np.hstack([dense, *np.eye(3)[codes], np.eye(3)[codes[0]] * x[:, None]])
    wide = np.array([np.kron(np.eye(3), row) for row in z])
    weights = Multinomial().slopes(rng.dirichlet(np.ones(3), 40))
    covariance, b = np.cov(rng.normal(size=(33, 60))), rng.normal(size=33)
    np.testing.assert_allclose(matrix.times(b), wide @ b)
    np.testing.assert_allclose(
        matrix.gram(weights), (wide.swapaxes(1, 2) @ weights @ wide).sum(axis=0), atol=1e-12
    )
    np.testing.assert_allclose(
        matrix.covariances(covariance), wide @ covariance @ wide.swapaxes(1, 2)
    )


def test_three_answers_against_importance_sampling_from_the_prior():
    """Three areas with few rows, where the posterior is far from normal."""
    counts, rng, size = (
        np.array([[6, 1, 3], [2, 0, 5], [3, 2, 3]]),
        np.random.default_rng(1),
        600_000,
    )
    base = rng.normal(np.log(counts.sum(axis=0)), 1.3, (size, 3))
    scales = rng.exponential(0.5, (size, 1, 3))
    shares = special.softmax(base[:, None] + scales * rng.normal(size=(size, 3, 3)), axis=2)
    # What all answers have in common does not matter, so only the contrasts are reweighted.
    prior, proposal = (
        ((gaps - gaps.mean(axis=1, keepdims=True)) ** 2).sum(axis=1) / (2 * spread**2)
        for gaps, spread in ((base, 5), (base - np.log(counts.sum(axis=0)), 1.3))
    )
    weights = special.softmax((counts * np.log(shares)).sum(axis=(1, 2)) - prior + proposal)
    means = np.tensordot(weights, shares, 1)
    spreads = np.sqrt(np.tensordot(weights, (shares - means) ** 2, 1))

    rows = pd.DataFrame({"area": np.repeat(range(3), 3), "party": PARTIES * 3, "n": counts.ravel()})
    census = npp.census(pd.DataFrame({"area": range(3), "share": 1 / 3}), "share")
    fit = npp.nonprob(rows, outcome="party ~ (1 | area)", design=census, case_weights="n")
    found = fit.estimate(by="area")
    assert (np.abs(found["estimate"] - means.T.ravel()) < 0.1 * spreads.T.ravel()).all()
    np.testing.assert_allclose(found["SE"], spreads.T.ravel(), rtol=0.1)


def test_shares_sum_to_one_whatever_the_answers_order(parties):
    np.testing.assert_allclose(parties.ys_rand_pred.sum(axis=1), 1)
    np.testing.assert_allclose(parties.vcov().sum(axis=1), 0, atol=1e-14)
    drawn = parties.draws("party", by="area", n=50)
    np.testing.assert_allclose(sum(drawn[name] for name in parties), 1)
    assert (drawn >= 0).all(axis=None) and "multinomial" in repr(parties)
    renamed = parties.update(data=SAMPLE.replace({"party": {"Blue": "Teal"}})).output.iloc[
        [2, 0, 1]
    ]
    assert (
        abs(renamed.to_numpy() - parties.output) < 0.02 * parties.output[["SE"]].to_numpy()
    ).all(axis=None)


def test_draws_have_the_estimates_means_and_covariances(parties):
    drawn, table = parties.draws("party", by="area", n=6000), parties.estimate(by="area")
    assert list(drawn.columns) == list(zip(table["target"], table["area"], strict=True))
    assert (np.abs(drawn.mean().to_numpy() - table["estimate"]) < 0.1 * table["SE"]).all()
    np.testing.assert_allclose(drawn.std(), table["SE"], rtol=0.1)
    for bound, share in {"lower_bound": 0.025, "upper_bound": 0.975}.items():
        np.testing.assert_allclose((drawn < table[bound].to_numpy()).mean(), share, atol=0.012)
    covariance = parties.vcov("party", by="area").to_numpy()
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), table["SE"])
    errors = table["SE"].to_numpy()
    np.testing.assert_allclose(drawn.corr(), covariance / np.outer(errors, errors), atol=0.12)

    lead, overall = parties.contrast("party", versus="Blue").iloc[1], parties.draws(n=6000)
    assert (overall["party[Red]"] - overall["party[Blue]"]).std() == pytest.approx(
        lead.SE, rel=0.05
    )
    gap = parties.contrast("party[Red]", by="area").iloc[0]
    assert (drawn["party[Red]"][1] - drawn["party[Red]"][0]).std() == pytest.approx(
        gap.SE, rel=0.05
    )


@pytest.mark.parametrize("target", ["red", "spend", "factor(red)"])
def test_draws_of_one_number_in_a_small_census(target):
    sample, people = world(size=900, rows=500)
    family = "gaussian" if target == "spend" else "binomial"
    call = {"design": npp.census(people), "family_outcome": family, "seed": 1}
    fit = npp.nonprob(sample, outcome=f"{target} {BY_AREA}", **call)
    name = next(iter(fit))
    drawn, table = fit.draws(name, by="area", n=4000), fit.estimate(name, by="area")
    assert list(drawn) == list(range(12)) and drawn.equals(fit.draws(name, by="area", n=4000))
    assert (np.abs(drawn.mean().to_numpy() - table["estimate"]) < 0.1 * table["SE"]).all()
    np.testing.assert_allclose(drawn.std(), table["SE"], rtol=0.07)


def test_a_shift_of_several_answers(parties):
    known = pd.crosstab(PEOPLE["area"], PEOPLE["party"], normalize="index")
    shifted = pickle.loads(pickle.dumps(parties.shift("party", by="area", to=known)))
    table = shifted.estimate(by="area")
    np.testing.assert_allclose(table["estimate"], known.T.to_numpy().ravel(), atol=1e-9)
    np.testing.assert_allclose(table["SE"], 0, atol=1e-7)
    drawn = shifted.draws("party", by="area", n=20)
    np.testing.assert_allclose(drawn, np.tile(table["estimate"], (20, 1)), atol=1e-7)
    by_age, before = shifted.estimate(by="age"), parties.estimate(by="age")
    assert (by_age["SE"] < before["SE"]).all()
    np.testing.assert_allclose(shifted.draws(by="age", n=2000).std(), by_age["SE"], rtol=0.1)
    assert "shifted by area" in repr(shifted) and "shifted" not in repr(parties)
    with refused("has been shifted already"):
        shifted.shift("party", "area", known)


def test_a_shift_adds_one_constant_in_each_draw():
    fit = mrp(f"red {BY_AREA}", "shares")
    shifted, cell = fit.shift("red", "area", {3: 0.6, 11: 0.2}), ["area", "age", "male"]
    with warnings.catch_warnings(action="ignore"):
        before, after = (each.draws("red", by=cell, n=3000) for each in (fit, shifted))
        table = shifted.estimate(by=cell).query("area == 3")
    sizes = CELLS.set_index(cell)["n"].sort_index()[3].to_numpy()
    for draw in range(3):
        logits = special.logit(before[3].iloc[draw])
        constant = optimize.brentq(
            lambda c, x=logits: np.average(special.expit(x + c), weights=sizes) - 0.6, -9, 9
        )
        np.testing.assert_allclose(after[3].iloc[draw], special.expit(logits + constant), rtol=1e-8)
    np.testing.assert_allclose(after[4], before[4])
    assert (np.abs(after[3].mean().to_numpy() - table["estimate"]) < 0.1 * table["SE"]).all()
    np.testing.assert_allclose(after[3].std(), table["SE"], rtol=0.06)


@pytest.mark.parametrize(
    ("outcome", "target", "known"),
    [
        ("party", "party[Green]", {0: 0.0, 1: 0.3}),
        ("party", "party", {0: {"Red": 0.5, "Blue": 0.1}}),
        ("factor(red)", "factor(red)[0]", {0: 0.25}),
        ("spend", "spend", {0: 61.5, 11: 40}),
    ],
)
def test_a_shift_of_some_answers_in_some_areas(outcome, target, known, tmp_path):
    fit = mrp(f"{outcome} {BY_AREA}", "shares")
    shifted = fit.shift(target, "area", known)
    found = shifted.estimate(by="area").set_index(["area", "target"])["estimate"]
    for area, results in known.items():
        by_name = results if isinstance(results, dict) else {None: results}
        for answer, result in by_name.items():
            assert found[area, f"party[{answer}]" if answer else target] == pytest.approx(
                result, abs=1e-9
            )
    np.testing.assert_allclose(found[5], fit.estimate(by="area").query("area == 5")["estimate"])
    shifted.report(tmp_path / "methods.html")
    assert "The known results by area are exact" in (tmp_path / "methods.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("target", "known", "message"),
    [
        ("party", {0: 0.4}, "Say which answer"),
        ("party[Red]", {99: 0.4}, "which the reference lacks"),
        ("party[Red]", {0: 40}, "Divide percentages by 100"),
        ("party[Red]", {0: 0.0}, "answers in the sample rule out 0"),
        ("party", {0: {"Red": 0.4, "Blue": 0.3, "Green": 0.1}}, "sum to 0.8"),
        ("party", {0: {"Rde": 0.4}}, "Did you mean 'Red'"),
        ("party[Red]", [0.4], "must give each area's known result"),
    ],
)
def test_known_results_that_cannot_be(target, known, message):
    with refused(message):
        mrp("party ~ (1 | area)").shift(target, "area", known)


@pytest.mark.parametrize(
    ("outcome", "keywords", "message"),
    [
        ("red ~ male * (1 | area)", {}, "is not a random term"),
        ("red ~ 1 | area", {}, "in brackets of its own"),
        ("red ~ (0 | area)", {}, "lets nothing vary"),
        ("red ~ (1 | area)", {"method_outcome": "pmm"}, "are for a multilevel model"),
        ("red ~ male + area", {"method_outcome": "mrp"}, "needs groups"),
        ("red ~ (1 | area)", {"selection": "~ (1 | area)"}, "Only outcome takes random terms"),
        ("cbind(red, male) ~ age", {}, "are for a multilevel model"),
        ("cbind(red, 1 - red) ~ (1 | area)", {"selection": "age"}, "cannot go with case_weights"),
        ("red ~ (red || area)", {}, "is among the groups"),
    ],
)
def test_formulas_that_are_refused(outcome, keywords, message):
    with refused(message):
        mrp(outcome, **keywords)


def test_only_a_posterior_has_draws_and_one_target_a_covariance():
    for fit in (mrp("red ~ male"), mrp("red ~ (1 | area)", selection="~ age")):
        with refused("needs the posterior of a multilevel model"):
            fit.draws("red")
    both = mrp("spend + male ~ (1 | area)")
    with refused("takes one target"):
        both.draws()
    with refused("multilevel model of its own"):
        both.contrast("spend", versus="male")


def test_a_doubly_robust_fit_of_several_answers_is_near_the_glms():
    fit = mrp("party ~ male + past + (1 | age)", "survey", selection="~ age")
    glm = fit.update(outcome="party ~ male + past + factor(age)", family_outcome="multinomial")
    assert_same_output(fit, glm, rtol=0.02)


def test_the_summary_and_the_plot_of_areas():
    fit = mrp(f"red {BY_AREA}")
    assert "standard deviation of area: 0." in str(fit.summary())
    assert "(95% interval: 0." in str(fit.summary())
    ax, table = fit.plot("areas", Figure().subplots()), fit.estimate(by="area")
    in_order = table.sort_values("estimate")
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, in_order["area"]))
    estimates, direct = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(estimates, in_order["estimate"])
    np.testing.assert_allclose(
        direct, SAMPLE.groupby("area")["red"].mean().reindex(in_order["area"])
    )


def test_on_the_command_line(tmp_path, capsys):
    files = {"poll.csv": SAMPLE, "cells.csv": CELLS}
    for name, frame in files.items():
        frame.assign(area="a" + frame["area"].astype(str)).to_csv(tmp_path / name, index=False)
    command = ["fit", str(tmp_path / "poll.csv"), "--census", str(tmp_path / "cells.csv")]
    command += ["--counts", "n", "--by", "area", "--json", "--outcome"]
    for model in (
        ["party ~ male + (1 | area)"],
        ["party ~ male + area", "--method-outcome", "mrp"],
    ):
        assert main([*command, *model]) == 0
    with_bars, by_name, _ = capsys.readouterr().out.split("]\n")
    assert with_bars == by_name and with_bars.count("party[Green]") == 12
