"""Groups, Frank, Tree and ALP."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import nonprobpy as npp
from nonprobpy.results.result import record_of
from nonprobpy.selection.aic import group_deviance
from nonprobpy.selection.groups.tree_growth import Pruner
from tests.support import (
    JOBS_TERMS,
    MARGINS,
    TERMS,
    assert_influence_is_the_derivative,
    assert_same_output,
    cluster_design,
    coarse_groups_allowed,
    extrapolation_allowed,
    models,
    refused,
    thin_levels_allowed,
    warned,
    weak_intervals_allowed,
)

METHODS = {
    "groups": {"method_selection": "groups", "selection": "~ sex + edu + I(web > 0.5)"},
    "frank": {"method_selection": "frank"},
    "frank stepwise": {"method_selection": npp.Frank(8), "control_selection": {"stepwise": "main"}},
    "cart": {"method_selection": npp.Tree(30, 30)},
    "cart on propensity": {"method_selection": npp.Tree(30, 30, on="propensity")},
    "alp": {"method_selection": "alp"},
    "alp scaled": {"method_selection": npp.ALP(scaled=True)},
}
# A small nudge moves no row to another band. test_group_variance.py tests their influence.
BANDED = ("frank", "frank stepwise", "cart on propensity")


def ipw(panel, design, method, terms=TERMS):
    return npp.nonprob(panel, terms, target="spend", design=design, method_selection=method)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["ipw", "dr"])
def test_variance_subgroups_and_calibration(panel, design, method, kind):
    fit = npp.nonprob(panel, design=design, **(models(kind) | METHODS[method]))
    for own in (fit, fit.calibrate("~ region + age")):
        if method not in BANDED:
            assert_influence_is_the_derivative(record_of(own).estimators[0])
    replicated = fit.update(control_inference={"var_method": "bootstrap"}, seed=1)
    assert "gamma" in repr(replicated)
    found, expected = (own.estimate(by="sex")["SE"] for own in (replicated, fit))
    np.testing.assert_allclose(found, expected, rtol=0.12)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


@pytest.mark.parametrize("method", ["logit", "alp", npp.ALP(scaled=True)])
def test_a_saturated_model_is_the_group_model(panel, survey, design, method):
    grouped, saturated = (
        ipw(panel, design, "groups", "~ sex + edu"),
        ipw(panel, design, method, "~ sex * edu"),
    )
    rates = survey.groupby(["sex", "edu"]).weight.sum() / panel.groupby(["sex", "edu"]).size()
    np.testing.assert_allclose(grouped.weights(), rates[zip(panel.sex, panel.edu, strict=True)])
    np.testing.assert_allclose(saturated.weights(), grouped.weights())
    assert_same_output(saturated, grouped)


def test_groups_from_a_joint_margin(panel, survey):
    cells = survey.groupby(["sex", "edu"]).weight.sum()
    known = npp.census(cells.reset_index(), "weight")
    call = {"selection": "~ sex + edu", "target": "spend", "method_selection": "groups"}
    fit = npp.nonprob(panel, pop_totals={"sex:edu": cells}, **call)
    assert_same_output(fit, npp.nonprob(panel, design=known, **call))
    with refused("no entry for 'sexf:edubasic'"):
        npp.nonprob(panel, pop_totals=MARGINS, **call)


def test_a_group_without_a_propensity_is_named(panel, survey, design):
    with refused("group sex=m, edu=basic has 0 rows"):
        ipw(panel[(panel.sex != "m") | (panel.edu != "basic")], design, "groups", "~ sex + edu")
    survey.loc[(survey.sex == "f") & (survey.edu == "university"), "weight"] = 1.0
    with refused(r"group sex=f, edu=university has 1\d\d rows.*population of \d\d.0"):
        ipw(panel, cluster_design(survey), "groups", "~ sex + edu")


@thin_levels_allowed
def test_groups_of_one_row_warn(panel, design):
    with warned("Groups with a single row stand for"):
        ipw(panel.drop(panel.index[panel.edu == "basic"][1:]), design, "groups", "~ edu")


@pytest.mark.parametrize(("a", "descending"), [(10, False), (0, False), (3, True)])
def test_frank_by_hand(panel, survey, design, a, descending):
    logit = ipw(panel, design, "logit", "~ age + web")
    own, coefficients = logit.ps_scores, logit.selection.coefficients.to_numpy()
    other = npp.method_ps().propensity(sm.add_constant(survey[["age", "web"]]) @ coefficients)
    ranks = own.round(12).rank(ascending=not descending) / len(own)
    bent = np.log1p(a * ranks) if a else ranks
    group = pd.cut(bent, np.linspace(bent.min(), bent.max() + 1e-12, 8), right=False, labels=False)
    spans = own.groupby(group).agg(["min", "max", "size"]).sort_values("min")
    borders = (spans["max"].to_numpy()[:-1] + spans["min"].to_numpy()[1:]) / 2
    spans["weight"] = np.bincount(np.digitize(other, borders), survey.weight) / spans["size"]
    fit = ipw(panel, design, npp.Frank(7, a, descending), "~ age + web")
    np.testing.assert_allclose(fit.weights(), spans["weight"][group])


def test_frank_keeps_equal_propensities_together(panel, design):
    fit = ipw(panel, design, npp.Frank(groups=200, a=0), "~ sex + edu")
    assert_same_output(fit, ipw(panel, design, "groups", "~ sex + edu"))


@coarse_groups_allowed
def test_the_aic_chooses_franks_settings(panel, design):
    chosen = ipw(panel, design, npp.Frank(None, None, None)).selection
    assert chosen.aic == pytest.approx(chosen.search["aic"].min())
    for settings in itertools.product((2, 5, 20), (0, 10), (False, True)):
        assert chosen.aic <= ipw(panel, design, npp.Frank(*settings)).selection.aic


def test_the_first_split_is_the_best_of_all(panel, survey, design):
    def deviance(rule):
        sides = [(rule(panel) == side, rule(survey) == side) for side in (True, False)]
        if min(other.sum() for _, other in sides) < 330:
            return np.inf
        return sum(group_deviance(own.sum(), survey.weight[other].sum()) for own, other in sides)

    regions = sorted(set(panel.region))
    subsets = [own for size in range(1, 5) for own in itertools.combinations(regions, size)]
    least = min(deviance(lambda frame, own=own: frame.region.isin(own)) for own in subsets)
    model = ipw(panel, design, npp.Tree(min_prob=330, prune=False), "~ region").selection
    assert (model.n_groups, model.aic_terms["likelihood"]) == (2, pytest.approx(least))


def test_many_levels_are_split_in_the_order_of_their_rates():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame({"area": [f"a{k}" for k in range(56)], "size": 1000})
    keen = rng.random(56) < 0.5
    sample = cells.assign(y=1.0 * keen, n=np.where(keen, 200, 50))
    fit = npp.nonprob(
        sample,
        "area",
        target="y",
        design=npp.census(cells, "size"),
        case_weights="n",
        method_selection="cart",
    )
    assert fit.selection.groups["propensity"].tolist() == [0.05, 0.2]
    assert fit.output["mean"].item() == pytest.approx(keen.mean())


def test_the_rules_select_the_groups_rows_and_obey_the_stopping_rules(panel, survey, design):
    model = ipw(panel, design, npp.Tree(12, 9, prune=False), "~ age + web").selection
    for rule, rows, size, rate in model.groups.itertuples():
        inside = design.subset(rule).weights()
        assert (len(panel.query(rule)), inside.sum()) == (rows, pytest.approx(size))
        assert rows >= 12 and len(inside) >= 9 and rate < 1
    assert model.groups.index[0] in repr(model)
    pruned = ipw(panel, design, npp.Tree(12, 9), "~ age + web").selection
    assert pruned.search.iloc[0].tolist() == pytest.approx([model.n_groups, model.aic])
    assert pruned.aic == pytest.approx(pruned.search["aic"].min())


def test_a_tree_merges_a_level_that_the_sample_lacks(panel, design):
    fit = ipw(panel[panel.edu != "basic"], design, "cart", "~ edu")
    assert fit.weights().sum() == pytest.approx(48000)
    assert "basic, " in fit.selection.groups.index[0]


@pytest.mark.parametrize("scaled", [False, True])
def test_alp_is_a_pooled_logistic_regression(panel, survey, design, scaled):
    scale = len(panel) / 48000 if scaled else 1
    pooled = pd.concat([panel.assign(z=1, w=1.0), survey.assign(z=0, w=scale * survey.weight)])
    matrix = sm.add_constant(pooled[["age", "web"]])
    expected = (
        sm.GLM(pooled.z, matrix, sm.families.Binomial(), freq_weights=pooled.w)
        .fit(tol=1e-12)
        .params
    )
    expected["const"] += np.log(scale)
    np.testing.assert_allclose(
        ipw(panel, design, npp.ALP(scaled), "~ age + web").selection.coefficients, expected
    )


def test_alp_warns_of_propensities_above_one(panel, survey):
    survey["weight"] = survey.weight.where(survey.edu != "university", 1.0)
    with warned("329 rows a propensity above one.*'university' of edu"):
        ipw(panel, cluster_design(survey), "alp", "~ edu")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: npp.Tree(min_nonprobs=3), "Did you mean 'min_nonprob'"),
        (lambda: npp.Tree(on="x"), "not valid"),
        (lambda: npp.Tree(guarded="no"), "True or False"),
        (lambda: npp.Tree(5, 5, True, "covariates", False), "too many"),
        (lambda: npp.Frank(groups=0), "at least 1"),
        (lambda: npp.Frank(a=-1), "above 0"),
        (lambda: npp.ALP(scaled="yes"), "True or False"),
        (lambda: npp.Groups(3), "too many"),
    ],
)
def test_bad_settings(make, message):
    with refused(message):
        make()


@pytest.mark.parametrize("method", ["frank", "cart", "alp"])
def test_totals_are_not_enough(panel, method):
    with refused("needs the rows of a reference sample"):
        npp.nonprob(panel, pop_totals=MARGINS, method_selection=method, **models("ipw"))


@weak_intervals_allowed
@extrapolation_allowed
@coarse_groups_allowed
def test_groups_do_not_hide_a_lack_of_overlap(panel, design):
    call = {"data": panel[panel.web > 0.5], "selection": "~ web", "target": "spend"}
    found = {
        method: npp.nonprob(**call, design=design, method_selection=method).diagnostics()["overlap"]
        for method in ("frank", "cart")
    }
    inside = design.mean("~ I(web > 0.5)")["mean"].iloc[-1]
    assert found["frank"] == pytest.approx(inside, abs=0.02)
    assert np.isnan(found["cart"])


@pytest.fixture(scope="module")
def large_sample():
    """40% of the population, so that chance in the reference can crowd a small group."""
    return npp.datasets.simulate(20_000, 8_000, 1_000, seed=1)


def groups_of(data, method, terms="~ age + edu + web"):
    call = {"target": "income", "design": data.design, "method_selection": method}
    return npp.nonprob(data.nonprob, terms, **call).selection


@coarse_groups_allowed
def test_the_published_tree_warns_and_loses_real_splits_with_the_chance_ones(large_sample):
    with warned(r"published algorithm.*use Tree\(\)"):
        published = groups_of(large_sample, npp.Tree(guarded=False))
    guarded = groups_of(large_sample, "cart")
    assert guarded.n_groups > published.n_groups and guarded.aic < published.aic


def test_a_guarded_leaf_has_a_margin_between_its_rows_and_its_population(large_sample):
    groups = groups_of(large_sample, npp.Tree(prune=False), "~ age + web").groups
    margins = []
    for rule, rows, size, _ in groups.itertuples():
        weights = large_sample.design.subset(rule).weights()
        margins.append((size - rows) / np.sqrt(weights @ (weights - 1)))
    assert 2 < min(margins) < 2.2


def test_a_guarded_tree_has_the_least_aic_of_all_subtrees(panel, design, monkeypatch):
    pruners = []
    monkeypatch.setattr(Pruner, "prune_bottom_up", lambda pruner: pruners.append(pruner))
    ipw(panel, design, npp.Tree(40, 40))
    monkeypatch.undo()
    parents, node_aics = np.array(pruners[0]._parents), pruners[0]._as_leaf[-1]

    def subtree_aics(node):
        branches = [subtree_aics(child) for child in np.flatnonzero(parents == node)]
        return [node_aics[node], *(sum(pair) for pair in itertools.product(*branches) if pair)]

    every_aic = subtree_aics(0)
    assert min(every_aic) < every_aic[-1] and len(every_aic) > 100
    assert ipw(panel, design, npp.Tree(40, 40)).selection.aic == pytest.approx(min(every_aic))


@pytest.mark.parametrize("a", [10, None])
def test_frank_merges_bands_without_room_for_their_rows(large_sample, a):
    model = groups_of(large_sample, npp.Frank(300, a))
    assert 100 < model.n_groups < 300 and np.isfinite(model.aic)
    assert model.groups["propensity"].between(0, 1, inclusive="neither").all()
    assert model.groups[["nonprob", "population"]].sum().tolist() == pytest.approx(
        [len(large_sample.nonprob), 20_000]
    )


def test_a_hundred_bands_fit_the_jobs_data(jobs):
    call = models("ipw", "single_shift", JOBS_TERMS)
    fit = npp.nonprob(**jobs, **call, method_selection=npp.Frank(groups=100))
    assert fit.output["mean"].item() == pytest.approx(0.7083, abs=0.005)


@pytest.mark.parametrize("method", [npp.Frank(2), npp.Tree(min_prob=400, on="propensity")])
def test_coarse_bands_warn_with_the_logistic_estimate(panel, design, method):
    logistic = ipw(panel, design, "logit").output["mean"].item()
    with warned(f"too coarse.*give {logistic:.6g} for spend.*Use more groups"):
        ipw(panel, design, method)


def test_coarse_leaves_warn_unless_an_outcome_model_makes_up_for_them(panel, design):
    call = {"design": design, "method_selection": npp.Tree(min_prob=600)}
    with warned("too coarse"):
        npp.nonprob(panel, **models("ipw"), **call)
    npp.nonprob(panel, **models("dr"), **call)
