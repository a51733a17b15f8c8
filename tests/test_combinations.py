"""Every selection method with every outcome, variance and result method works or is refused."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression
from sklearn.naive_bayes import GaussianNB

import nonprobpy as npp

DATA = npp.datasets.simulate(900, 240, 150, selection_strength=0.5, seed=1)
DESIGN, SIZES = DATA.design, DATA.population["sex"].value_counts()
TERMS = "~ age + web"
SELECTIONS = {
    name: (TERMS, name)
    for name in ("logit", "probit", "cloglog", "raking", "linear", "alp", "frank", "cart", "ev")
} | {
    "groups": ("~ edu", "groups"),
    "scaled alp": (TERMS, npp.ALP(scaled=True)),
    "lsw": (TERMS, npp.LSW("id")),
    "lsw classifier": (TERMS, npp.LSW("id", dependent=True, classifier=GaussianNB())),
    "rebalanced": (TERMS, npp.ElliottValliant(rebalance=npp.Rebalance("mix"))),
    "kim-wang": (TERMS, npp.KimWang("id")),
    "valliant-dever": (TERMS, npp.ValliantDever()),
    "empirical": ("~ income", npp.EmpiricalLikelihood(TERMS)),
    "normal": ("~ income", npp.SampleLikelihood(TERMS)),
    "imputed": (f"{TERMS} + income", npp.ImputedMembership("id")),
}
ON_TARGET = ("empirical", "normal", "imputed")
PSEUDO_WEIGHTS = ("ev", "lsw", "lsw classifier", "rebalanced", "kim-wang")
OUTCOMES = {name: name for name in ("glm", "nn", "pmm", "npar")}
OUTCOMES |= {"multilevel": npp.Multilevel("edu"), "learner": LinearRegression()}
VARIANCES = {
    "analytic": {"var_method": "analytic"},
    **{
        kind: {"var_method": "bootstrap", "boot_type": kind, "num_boot": 3}
        for kind in ("resample", "gamma", "pseudo_population")
    },
}
AXES = Figure().subplots()
# What must give finite figures, and what a fit needs for it.
MEMBERS = {
    "extract": (lambda fit: fit.extract(), ""),
    "vcov": (lambda fit: fit.vcov(), ""),
    "coef": (lambda fit: fit.coef(), ""),
    "nobs": (lambda fit: fit.nobs() / fit.pop_size(), ""),
    "measures": (lambda fit: fit.measures()["MUB0"], ""),
    "subgroup totals": (lambda fit: fit.estimate(by="sex", stat="total").drop(columns="df"), ""),
    "median": (lambda fit: fit.estimate(stat="quantile").drop(columns="df"), "donors"),
    "predictions": (lambda fit: fit.ys_rand_pred, ""),
    "weights": (lambda fit: fit.weights() * fit.ps_scores, "weights"),
    "balance": (lambda fit: fit.check_balance(), "weights"),
    "diagnostics": (lambda fit: fit.diagnostics().drop("overlap"), "weights"),
    "steps": (lambda fit: fit.trim(quantiles=(0, 0.95)).calibrate("sex").output, "weights"),
    "as_design": (lambda fit: fit.as_design(3).mean("income"), "weights"),
    "table": (lambda fit: fit.table("votes", "sex", SIZES, "bayes"), "any target"),
    "regress": (
        lambda fit: fit.regress("votes ~ age", "binomial").table.drop(columns="df"),
        "any target",
    ),
    "crosstab": (lambda fit: fit.crosstab("edu", by="sex").tests, "any target"),
    "table of the target": (lambda fit: fit.crosstab("income", "sex").tests[["F", "p_value"]], ""),
    "sensitivity": (lambda fit: fit.sensitivity("income", [0.01]).table, "tilt"),
    "pattern_mixture": (lambda fit: fit.pattern_mixture("income", 0.5).table, ""),
    "goodness_of_fit": (lambda fit: fit.goodness_of_fit(3), "likelihood"),
}


def expected_refusal(selection, outcome, variance):
    """The words of the refusal, from the rules in the manual."""
    classifies = selection in ("lsw classifier", "rebalanced")
    if selection in ON_TARGET and outcome:
        return "Use target= in place of outcome="
    if variance == "analytic":
        return "No variance formula" * (classifies or (outcome == "learner" and not selection))
    if variance == "pseudo_population" and not (classifies or selection in ("ev", "lsw")):
        return "only LSW and ElliottValliant"
    return "bias of shrinking" * (outcome == "multilevel" and not selection)


def has(need, selection, outcome):
    return {
        "": True,
        "weights": bool(selection),
        "donors": bool(selection) or outcome in ("nn", "pmm", "npar"),
        "any target": not outcome,
        "tilt": outcome in (None, "glm") and selection not in (*PSEUDO_WEIGHTS, "imputed"),
        "likelihood": selection in ("empirical", "normal"),
    }[need]


def check_members(fit, selection, outcome, skipped=()):
    for name, (member, need) in MEMBERS.items():
        if name in skipped:
            continue
        if not has(need, selection, outcome):
            with pytest.raises(npp.InputError, match=r"Use|Add|Make|needs|see"):
                member(fit)
        elif (found := member(fit)) is not None:
            assert np.isfinite(pd.DataFrame(found).select_dtypes("number")).all(axis=None), name


def pair(selection, outcome):
    """Each method alone, and beside the default of the other kind, is in the quick run."""
    is_quick = selection in (None, "logit") or outcome in (None, "glm")
    return pytest.param(selection, outcome, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(
    ("selection", "outcome"), [pair(s, o) for s in (None, *SELECTIONS) for o in (None, *OUTCOMES)]
)
def test_combination(selection, outcome):
    call = call_of(selection, outcome)
    warnings.simplefilter("ignore", npp.NonprobWarning)  # Any other warning is still an error.
    for variance, control in VARIANCES.items():
        refusal = expected_refusal(selection, outcome, variance)
        if refusal or not (selection or outcome):
            words = re.escape(refusal if selection or outcome else "Say what to estimate")
            with pytest.raises(npp.InputError, match=words):
                npp.nonprob(**call, control_inference=control)
            continue
        fit = pickle.loads(pickle.dumps(npp.nonprob(**call, control_inference=control)))
        if selection not in ON_TARGET:  # These data give those models no valid instrument.
            assert abs(fit.output["mean"].item() - DATA.truth["income"]) < 3
        assert 0 < fit.output["SE"].item() < 4
        assert "income" in fit.summary()._repr_html_()
        check_members(fit, selection, outcome)
    if not (selection in ON_TARGET and outcome) and (selection or outcome):
        kinds = ["estimates", "balance", "weights"] if selection and not outcome else ["estimates"]
        assert all(fit.plot(kind, AXES) is AXES for kind in kinds)
        AXES.clear()


EACH_METHOD = [*((name, None) for name in SELECTIONS), *((None, name) for name in OUTCOMES)]


def call_of(selection, outcome):
    call = {"data": DATA.nonprob, "design": DESIGN, "target": "income", "seed": 1}
    if selection:
        call["selection"], call["method_selection"] = SELECTIONS[selection]
    if outcome:
        call |= {"outcome": f"income {TERMS}", "method_outcome": OUTCOMES[outcome]}
        call["control_outcome"] = {"nfolds": 2} if selection and outcome == "learner" else None
    return call


@pytest.mark.parametrize(("selection", "outcome"), EACH_METHOD)
def test_clusters_change_the_error_or_are_refused(selection, outcome):
    sample = DATA.nonprob.assign(site=DATA.nonprob["income"].rank() // 20)
    call = call_of(selection, outcome) | {"data": sample}
    warnings.simplefilter("ignore", npp.NonprobWarning)
    if outcome == "multilevel" or selection == "imputed":
        with pytest.raises(npp.InputError, match="clusters"):
            npp.nonprob(**call, clusters="site")
        return
    has_formula = not expected_refusal(selection, outcome, "analytic")
    control = (
        {} if has_formula else {"var_method": "bootstrap", "num_boot": 30, "boot_type": "gamma"}
    )
    plain = npp.nonprob(**call, control_inference=control)
    clustered = plain.update(clusters="site")
    assert clustered.output["mean"].item() == pytest.approx(plain.output["mean"].item())
    if selection not in ON_TARGET:  # Those models take up what the sites differ in, the target.
        assert clustered.output["SE"].item() > 1.2 * plain.output["SE"].item()
    if has_formula:  # Clusters of one row only lose the finite-population correction.
        assert 1 < plain.update(clusters="id").output["SE"].item() / plain.output["SE"].item() < 1.2


@pytest.mark.slow
@pytest.mark.parametrize(("selection", "outcome"), [*EACH_METHOD, ("logit", "nn")])
@pytest.mark.parametrize("variance", VARIANCES)
def test_contrasts_ratios_and_differences(selection, outcome, variance):
    if expected_refusal(selection, outcome, variance):
        return
    warnings.simplefilter("ignore", npp.NonprobWarning)
    call = call_of(selection, outcome) | {"control_inference": VARIANCES[variance]}
    fit, plain = npp.nonprob(**call), npp.nonprob(**call_of("logit", "glm"))
    analyses = (
        lambda: fit.contrast("income", by="sex", where="age > 25"),
        lambda: npp.compare({"plain": plain, "fit": fit}).differences(),
    )
    sexes, fits = (
        fit.estimate("income", "sex", where="age > 25"),
        pd.concat([plain.output, fit.output]),
    )
    gaps, errors = (
        (np.diff(sexes["estimate"]).item(), np.diff(fits["mean"]).item()),
        (sexes["SE"], fits["SE"]),
    )
    for analysis, gap, (one, other) in zip(analyses, gaps, errors, strict=True):
        if outcome == "multilevel" and analysis is analyses[1]:
            with pytest.raises(npp.InputError, match="multilevel model"):
                analysis()
        else:
            found = analysis().iloc[0]
            assert found.lower_bound < found.estimate < found.upper_bound
            assert found.estimate == pytest.approx(gap)
            assert (found.p_value < 0.05) == (found.lower_bound > 0 or found.upper_bound < 0)
            if variance == "analytic" or analysis is analyses[0]:  # From the same replicates.
                assert abs(one - other) <= found.SE * (1 + 1e-9) <= one + other
    if not outcome:
        stepped = fit.trim(quantiles=(0, 0.95)).calibrate("sex")
        ratio = stepped.estimate("income", stat="ratio", over="age").iloc[0]
        weights, rows = stepped.weights(), DATA.nonprob
        assert ratio["estimate"] == pytest.approx((weights @ rows.income) / (weights @ rows.age))
        # It varies as the mean of income - ratio * age does, over the mean age.
        residual = stepped.estimate(f"I(income - {ratio['estimate']} * age)")["SE"].item()
        if selection == "imputed":  # Its donors' term is not linear in the target, so ask vcov.
            slopes = np.array([1, -ratio["estimate"]])
            residual = np.sqrt(slopes @ stepped.vcov("~ income + age").to_numpy() @ slopes)
        expected = residual / np.average(rows.age, weights=weights)
        assert ratio["SE"] == pytest.approx(expected, rel=1e-6 if variance == "analytic" else 0.2)
        assert stepped.regress("income ~ edu").test("edu")["F"] > 0


LINKS = ("logit", "probit", "cloglog")
MEET_TOTALS = (*LINKS, "raking", "linear")
HOLES = DATA.nonprob.assign(web=DATA.nonprob["web"].mask(DATA.nonprob["id"] % 9 == 0))
SOURCES = {"pop_totals": {"(Intercept)": 900, "age": DATA.population["age"].sum()}}
# Each argument, the methods that take it, and the words with which all others refuse it.
ARGUMENTS = {
    "base_weights": (
        {"base_weights": "I(1 + id %% 3)"},
        (*MEET_TOTALS, "groups", "glm"),
        "cannot honour base_weights",
    ),
    "keep": (
        {"data": HOLES, "na_action": "keep"},
        (*MEET_TOTALS, "glm"),
        "cannot honour na_action='keep'",
    ),
    "several sources": (
        SOURCES,
        (*MEET_TOTALS, "groups", "empirical", "normal", "glm"),
        "totals",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("selection", "outcome"), [*EACH_METHOD, ("logit", "glm"), ("logit", "nn")]
)
@pytest.mark.parametrize("argument", ARGUMENTS)
def test_a_questionnaires_argument_counts_or_is_refused(argument, selection, outcome):
    (changes, takers, refusal), call = ARGUMENTS[argument], call_of(selection, outcome)
    warnings.simplefilter("ignore", npp.NonprobWarning)
    if not {selection, outcome} <= {*takers, None}:
        with pytest.raises(npp.InputError, match=refusal):
            npp.nonprob(**call | changes)
        return
    plain = npp.nonprob(**call).output
    for control in (VARIANCES["analytic"], VARIANCES["resample"], VARIANCES["gamma"]):
        fit = pickle.loads(pickle.dumps(npp.nonprob(**call | changes, control_inference=control)))
        assert 0 < fit.output["SE"].item() < 4 and "income" in fit.summary()._repr_html_()
        if selection not in ON_TARGET:
            assert abs(fit.output["mean"].item() - DATA.truth["income"]) < 3
        if (argument, selection) != ("several sources", "groups"):  # Its edu is the survey's.
            assert fit.output["mean"].item() != pytest.approx(plain["mean"].item(), rel=1e-6)
        # These two need the subgroup in the reference's rows, which totals do not have.
        skipped = (
            ("subgroup totals", "median", "table of the target")
            if outcome and changes is SOURCES
            else ()
        )
        check_members(fit, selection, outcome, skipped)


@pytest.mark.parametrize("selection", SELECTIONS)
def test_weights_alone_are_those_of_a_fit_with_a_target(selection):
    call = call_of(selection, None) | {"se": False}
    warnings.simplefilter("ignore", npp.NonprobWarning)
    if selection in ON_TARGET:
        with pytest.raises(npp.InputError, match="target"):
            npp.nonprob(**call | {"target": None})
        return
    alone, full = npp.nonprob(**call | {"target": None}), npp.nonprob(**call)
    pd.testing.assert_series_equal(alone.weights(), full.weights())
    pd.testing.assert_frame_equal(alone.estimate("income"), full.estimate())
    assert "design effect" in repr(alone.trim(quantiles=(0, 0.9)).summary())


@pytest.mark.parametrize(("selection", "outcome"), EACH_METHOD)
def test_a_function_of_ones_own_works_in_every_formula(selection, outcome):
    call = call_of(selection, outcome) | {"se": False}
    warnings.simplefilter("ignore", npp.NonprobWarning)
    own = {
        role: call[role].replace("age", "same(age)")
        for role in ("selection", "outcome")
        if role in call
    }
    fit = npp.nonprob(**call | own, functions={"same": np.asarray})
    assert fit.output["mean"].item() == pytest.approx(npp.nonprob(**call).output["mean"].item())
