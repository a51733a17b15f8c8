import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nonprobpy as npp
from tests.support import TERMS, refused, warned, weak_intervals_allowed

FIGURES = ["estimate", "SE", "lower_bound", "upper_bound", "n"]


@weak_intervals_allowed
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"clusters": "I(id %% 12)"},
        {"missing_target": "refit"},
        {"control_inference": {"var_method": "bootstrap", "num_boot": 20}, "seed": 1},
        {"control_inference": {"interval": "skewed", "alpha": 0.1}},
    ],
)
def test_cells_are_those_of_estimate(weighted, changes):
    fit, questions = weighted.update(**changes), "~ party + asked + votes"
    table = fit.crosstab(questions, by="~ sex + region", where="age < 75").table
    for by, cells in table.groupby("by"):
        expected = fit.estimate(questions, None if by == "(all)" else by, where="age < 75")
        np.testing.assert_allclose(cells[FIGURES], expected[FIGURES], rtol=1e-4)
    assert list(table.answer.unique()) == ["Centre", "Left", "Right", "mean"]


def test_equal_weights_give_the_classical_tests():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"q": rng.choice(list("abc"), 6000), "g": rng.choice(list("wxyz"), 6000)})
    rows["y"] = rng.normal(size=6000)
    fit = npp.nonprob(rows, pop_means={"g": rows.g.value_counts(normalize=True).to_dict()})
    of_answers, of_means = fit.crosstab("~ q + y", by="g").tests.itertuples()
    pearson = stats.chi2_contingency(pd.crosstab(rows.q, rows.g)).statistic
    assert (of_answers.F, of_answers.df1) == pytest.approx((pearson / 6, 6), rel=0.01)
    assert of_answers.df2 == pytest.approx(of_answers.df1 * (6000 - 4))
    anova = stats.f_oneway(*(own for _, own in rows.groupby("g").y))
    assert (of_means.F, of_means.df1) == pytest.approx((anova.statistic, 3), rel=0.05)


def test_zeros_and_ones_are_tested_like_two_answers(weighted):
    found = weighted.crosstab("~ votes + factor(votes)", by="edu").tests.iloc[:, 2:]
    np.testing.assert_allclose(found.iloc[0], found.iloc[1])


def test_a_designs_test_of_means_is_its_regressions(design):
    found = design.crosstab("web", by="edu").tests.iloc[0, 2:]
    np.testing.assert_allclose(found.astype(float), design.regress("web ~ edu").test("edu"))


def test_a_mark_is_a_significant_contrast_with_everybody_else(weighted):
    table = weighted.crosstab("~ party + visits", by="edu").table.query("by == 'edu'")
    assert set(table.mark) == {"", "higher", "lower"}
    for level, cells in table.groupby("group"):
        against_rest = weighted.contrast("~ party + visits", by=f"I(edu == '{level}')")
        side = np.where(against_rest.estimate > 0, "higher", "lower")
        clear = ~against_rest.p_value.between(0.04, 0.06)
        expected = np.where(against_rest.p_value < 0.05, side, "")
        assert list(cells.mark[clear.to_numpy()]) == list(expected[clear])


def test_a_rare_answer_that_a_group_happens_to_lack_is_not_marked(poll, design):
    rare = (poll.id % 50 == 0) & (poll.age <= 70)
    fit = npp.nonprob(poll.assign(rare=1 * rare), "~ sex", design=design)
    old = fit.crosstab("rare", by="I(age > 70)").table.iloc[-1]
    assert old.estimate == 0 < old.upper_bound and not old.is_thin and old.mark == ""


def test_bases_and_thin_cells(weighted, poll):
    table = weighted.crosstab("asked", by="cut(age, c(0, 75, 200))").table
    weights = weighted.weights()[(poll.age > 75) & (poll.votes == 1)]
    assert table.n.iloc[-1] == len(weights)
    assert table.effective_n.iloc[-1] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert list(table.is_thin) == [False, False, True] and table.mark.iloc[-1] == ""


def test_groups_without_a_variance_take_no_part_in_a_test(poll, design):
    group = poll.sex.astype(str).mask(poll.index == 0, "one row")
    fit = npp.nonprob(poll.assign(g=group.mask(poll.index == 1, "none")), TERMS, design=design)
    found = fit.crosstab("party", by="g", where="g != 'none'")
    assert found.table.query("group == 'one row'")["SE"].isna().all()
    rest = fit.crosstab("party", by="g", where="g %in% c('f', 'm')")
    assert found.tests["F"].item() == pytest.approx(rest.tests["F"].item(), rel=1e-3)


def test_holes_are_reported_once(poll, design):
    holes = {f"q{at}": poll.party.mask(poll.id % 20 == at) for at in range(5)}
    data = poll.assign(**holes, nobody=np.nan, g=poll.sex.mask(poll.id % 11 == 0))
    with pytest.warns(npp.NonprobWarning):
        fit = npp.nonprob(data, TERMS, target="q0", design=design)
    with pytest.warns(npp.NonprobWarning) as raised:
        table = fit.crosstab([*holes, "nobody"], by="g").table
    by_group, empty = (str(each.message) for each in raised)
    assert "count in the total, but in none of its groups" in by_group and "'nobody'" in empty
    assert list(table.question.unique()) == list(holes)
    ticks = fit.update(
        data=data.assign(**dict.fromkeys(holes, data.g.where(data.g == "f"))), target=None
    )
    with warned("tick-box.*4 other tables.$") as raised:
        ticks.crosstab(list(holes))
    assert len(raised) == 1


def test_the_texts_of_questions_come_from_the_file(poll, design, tmp_path):
    poll.attrs["labels"] = {"party": "Pour quel parti voteriez-vous ?", "sex": "Género"}
    npp.write_data(poll, tmp_path / "poll.sav")
    fit = npp.nonprob(npp.read_data(tmp_path / "poll.sav"), "~ age + web", design=design)
    shown = repr(fit.crosstab("party", by="sex"))
    assert "Pour quel parti voteriez-vous ?" in shown and "Género" in shown


def test_without_errors_there_are_shares_and_no_tests(weighted):
    found = weighted.update(se=False).crosstab("~ party + spend", by="sex")
    assert found.table["estimate"].notna().all() and found.table["SE"].isna().all()
    assert found.tests["p_value"].isna().all()


def test_a_census_has_no_error_and_no_marks(survey):
    found = npp.census(survey, counts="weight").crosstab("~ edu + age", by="sex")
    assert (found.table["lower_bound"] == found.table["estimate"]).all()
    assert set(found.table["mark"]) == {""} and found.tests["p_value"].isna().all()


@weak_intervals_allowed
def test_harsh_trimming_is_reported_in_a_table_too(weighted):
    with warned("Trimming moved"):
        weighted.trim(upper=1.3, relative=True).crosstab("spend")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([None], "Name the questions"),
        (["partyy"], "Did you mean 'party'"),
        (["party", "id"], r"columns.*cut\(\)"),
        (["party", "sex * edu"], "by must list"),
        (["asked", None, "votes == 0"], "No row that meets where= answered 'asked'"),
    ],
)
def test_bad_input(weighted, arguments, message):
    with refused(message):
        weighted.crosstab(*arguments)


def test_waves_weighted_to_the_same_margins_do_not_differ(panel):
    """Exported weights are rounded, which leaves tiny gaps and tinier errors."""
    shares = {"edu": {"basic": 0.2, "secondary": 0.35, "tertiary": 0.3, "university": 0.15}}
    waves = [panel.sample(1000, replace=True, random_state=n).assign(wave=n) for n in range(5)]
    designs = [npp.nonprob(wave, pop_means=shares).as_design(20, seed=1) for wave in waves]
    weights, replicates = (
        pd.concat([member(each) for each in designs], ignore_index=True).round(4)
        for member in (npp.Design.weights, npp.Design.replicate_weights)
    )
    data = pd.concat(waves, ignore_index=True)
    stacked = npp.svrepdesign(data=data, weights=weights, repweights=replicates, type="bootstrap")
    tables = stacked.crosstab("~ edu + sex", by="wave")
    assert (tables.table.query("question == 'edu'")["mark"] == "").all()
    assert tables.tests["p_value"].isna().tolist() == [True, False]


@pytest.mark.parametrize(("share", "marks"), [(0.304, ["", ""]), (0.306, ["lower", "higher"])])
def test_a_figure_that_prints_as_the_rests_is_not_marked(share, marks):
    cells = pd.DataFrame({"wave": [1, 1, 2, 2], "yes": [1, 0, 1, 0]})
    cells["people"] = 1e6 * np.array([0.297, 0.703, share, 1 - share])
    census = {"(Intercept)": 1e9}
    fit = npp.nonprob(cells, "~ 1", pop_totals=census, case_weights="people")
    tables = fit.crosstab("yes", by="wave")
    assert tables.tests["p_value"].item() < 1e-9 and tables.table["mark"][1:].tolist() == marks
