"""The advice of the selection methods."""

import ast
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

import nonprobpy as npp
from tests.advice.support import (
    BOOTSTRAP,
    CELLS,
    CENSUS,
    DESIGN,
    MARGINS,
    NORMALISED,
    PANEL,
    SHARES_CENSUS,
    Advice,
    Then,
    dr_fit,
    followed,
    ipw,
    methods,
    with_warnings,
)

SEXES = {"sex": MARGINS["sex"]}
ON_TOTALS = {"design": None, "selection": "~ sex + edu", "pop_totals": MARGINS}
ON_SHARES = {"design": SHARES_CENSUS, "selection": "~ sex + edu"}
quick = partial(ipw, se=False)


def figures(result):
    """For a fit without standard errors."""
    return result.output["mean"]


def estimated(**keywords):
    return figures(quick(**keywords))


# A register that holds every large firm


@cache
def firms():
    """The call, and the truth. The survey finds slightly fewer large firms than there are."""
    rng = np.random.default_rng(1)
    cells = pd.MultiIndex.from_product([["small", "medium", "large"], ["trade", "industry"]])
    everyone = cells.repeat([3500, 4000, 1100, 900, 300, 200]).to_frame(False, ["size", "sector"])
    mean = everyone["size"].map({"small": 8, "medium": 35, "large": 150})
    everyone["jobs"] = rng.poisson(mean + 5 * (everyone.sector == "industry"))
    chance = everyone["size"].map({"small": 0.05, "medium": 0.25, "large": 1})
    register = everyone[rng.random(len(everyone)) < chance]
    survey = everyone.iloc[::10].assign(
        weight=lambda rows: np.where(rows["size"] == "large", 9.8, 10)
    )
    design = npp.svydesign(data=survey.drop(columns="jobs"), weights="weight")
    call = {"data": register, "design": design, "selection": "~ size + sector", "target": "jobs"}
    return call, everyone.jobs.mean()


def of_firms(**keywords):
    return npp.nonprob(**(firms()[0] | keywords))


RAKING = {"method_selection": "raking", "control_selection": None}


@pytest.mark.parametrize(
    ("says", "asked", "advised"),
    [
        (
            "dropping its term would then bias the estimates. Use method_selection='raking'",
            {},
            RAKING,
        ),
        (
            "or mass imputation with outcome=",
            {"method_selection": "probit"},
            {"method_selection": "logit", "selection": None, "outcome": "jobs ~ size + sector"},
        ),
        (
            "bias the estimates. Use method_selection='raking'",
            {"method_selection": "frank"},
            RAKING,
        ),
        (
            "Use method_selection='raking' with the factors crossed",
            {"method_selection": "groups"},
            RAKING | {"selection": "~ size * sector"},
        ),
        (
            "more than their standard errors. Use method_selection='raking'",
            {"method_selection": "cart"},
            RAKING,
        ),
        ("to its population, use method_selection='raking'", {"method_selection": "alp"}, RAKING),
        (
            "drop stepwise and use method_selection='raking'",
            {"control_selection": {"stepwise": "main"}},
            RAKING,
        ),
        (
            "as a register may: then use method_selection='raking'",
            {"selection": "~ I(1 * (size == 'large')) + I(1 * (size == 'small'))"},
            RAKING,
        ),
        ("Widen the bounds. ", {"method_selection": npp.Calibration(bounds=(0.5, 5))}, RAKING),
        (
            "or mass imputation with outcome=",
            {"control_inference": {"vars_selection": True}},
            RAKING | {"control_inference": None},
        ),
    ],
)
def test_the_advice_for_a_level_that_is_covered_in_full_gives_the_truth(says, asked, advised):
    Advice(says, partial(of_firms, **asked), advised).check()
    fit, _ = with_warnings(partial(of_firms, **asked | advised))
    mean, error = fit.output.iloc[0]
    assert abs(mean - firms()[1]) < error < 1.5


# Pseudo weights and nonignorable selection


@cache
def simulated(**keywords):
    return npp.datasets.simulate(6000, 900, 600, seed=1, **keywords)


def nonignorable(method_selection, **keywords):
    data = simulated(selection_strength=0, target_strength=0.7)
    call = {
        "data": data.nonprob,
        "design": data.design,
        "selection": "~ income",
        "target": "income",
    }
    return npp.nonprob(method_selection=method_selection, seed=1, **call | keywords)


@cache
def imputed():
    fit = partial(nonignorable, npp.ImputedMembership("id"), selection="~ web + income")
    return with_warnings(partial(fit, control_inference=BOOTSTRAP))[0]


def linked(method_selection, sample=lambda data: data.nonprob, **keywords):
    data = simulated()
    call = {"design": data.design, "selection": "~ age + web", "target": "income", "se": False}
    return figures(
        npp.nonprob(sample(data), method_selection=method_selection, seed=1, **call | keywords)
    )


def unlinked(data):
    return data.nonprob.assign(id=-data.nonprob.id)


def drawn_to_the_survey(data):
    """Half of the survey's units have joined too."""
    surveyed = data.population[data.population.id.isin(data.reference.id[::2])]
    return pd.concat([data.nonprob, surveyed]).drop_duplicates("id")


def with_certain_units():
    rows = simulated().reference
    is_certain = ~rows.id.isin(simulated().nonprob.id) & (rows.index < 20)
    return npp.svydesign(data=rows.assign(weight=rows.weight.mask(is_certain, 1)), weights="weight")


def classified(classifier):
    return estimated(selection="~ age + web", method_selection=npp.ElliottValliant(classifier))


def pseudo(**keywords):
    return linked(npp.ElliottValliant(**keywords))


def within(bounds):
    return ipw(selection="~ sex + edu", method_selection=npp.Calibration(bounds=bounds))


def within_the_bounds_that_it_names():
    with pytest.raises(npp.NonprobError) as refusal:
        within((0.9, 1.1))
    return within(ast.literal_eval(str(refusal.value).rpartition("bounds=")[2].rstrip(".")))


def other_rows(method_selection):
    return quick(selection="~ sex + edu", method_selection=method_selection).predict_weights(
        PANEL.head()
    )


def tilted(method_selection):
    return ipw(selection="~ sex + edu", method_selection=method_selection).sensitivity(
        "spend", [0, 0.01]
    )


EL, SL = npp.EmpiricalLikelihood, npp.SampleLikelihood
STEEP = {"selection": "~ age + web + I(web^2) + edu"}
THIN_CELL = pd.concat([PANEL.query("edu != 'basic'"), PANEL.query("edu == 'basic'").head(1)])

test_advice = followed(
    # The reference
    Advice(
        ("needs the rows of a reference sample", "use method_selection='raking'"),
        partial(ipw, method_selection="alp", **ON_TOTALS),
        {"design": DESIGN, "pop_totals": None},
        {"design": CENSUS, "pop_totals": None},
        *methods("raking"),
    ),
    Advice(
        "Give pop_size, or use method_selection='raking' or 'groups'",
        partial(ipw, method_selection="alp", **ON_SHARES),
        {"pop_size": 48000},
        *methods("raking", "groups"),
    ),
    Advice(
        "If the weights are absent or normalised, use design.scaled_to(",
        partial(ipw, design=NORMALISED),
        {"design": NORMALISED.scaled_to(48000)},
    ),
    Advice(
        "A census can be rescaled with design.scaled_to(",
        partial(
            ipw, selection="~ sex", design=npp.census(CELLS.assign(n=CELLS.weight / 50), counts="n")
        ),
        {"design": npp.census(CELLS.assign(n=CELLS.weight / 50), counts="n").scaled_to(48000)},
        {"design": SHARES_CENSUS},
    ),
    Advice(
        "After subset=, pop_size is the size of the subpopulation",
        partial(ipw, pop_size=480_000),
        {"design": DESIGN.scaled_to(480_000)},
    ),
    # Links
    Advice(
        "Use control_sel(est_method='gee', gee_h_fun=1), or give a design",
        partial(ipw, control_selection={"est_method": "mle"}, **ON_TOTALS),
        {"control_selection": npp.control_sel(est_method="gee", gee_h_fun=1)},
        {"design": DESIGN, "pop_totals": None},
    ),
    Advice(
        "add est_method='gee'",
        partial(ipw, control_selection={"gee_h_fun": 2}),
        {"control_selection": {"gee_h_fun": 2, "est_method": "gee"}},
    ),
    Advice(
        "Give pop_size for the link to matter",
        partial(ipw, method_selection="probit", **ON_SHARES),
        {"pop_size": 48000},
    ),
    Advice(
        "If you set maxit or start_selection, try without",
        partial(ipw, control_selection={"maxit": 1}),
        {"control_selection": None},
    ),
    Advice(
        "Write it with * in place of :",
        partial(ipw, selection="~ age:sex", control_selection={"stepwise": "main"}),
        {"selection": "~ age * sex"},
    ),
    Advice(
        "Use ALP, LSW or the logit link",
        partial(linked, method_selection=npp.ValliantDever()),
        *methods("alp", npp.LSW("id"), "logit"),
    ),
    # Calibration
    Advice(
        "Set bounds, or use distance='raking'",
        partial(ipw, selection="~ age + web + edu", method_selection="linear"),
        *methods(npp.Calibration("linear", bounds=(0.1, 10)), npp.Calibration(distance="raking")),
    ),
    Advice(
        "All totals can be met with bounds=",
        partial(within, (0.9, 1.1)),
        within_the_bounds_that_it_names,
    ),
    Advice(
        "needs two finite bounds, such as bounds=(0.2, 5)",
        lambda bounds=None: ipw(method_selection=npp.Calibration("logit", bounds)),
        {"bounds": (0.2, 5)},
    ),
    Advice(
        "calibrate the design with design.calibrate()",
        lambda: dr_fit().calibrate("~ sex", SEXES),
        lambda: dr_fit().update(design=DESIGN.calibrate("~ sex", SEXES)),
    ),
    # Groups
    Advice(
        "or let Tree() form the groups",
        partial(
            ipw,
            data=PANEL.query("sex == 'f' or edu != 'basic'"),
            selection="~ sex + edu",
            method_selection="groups",
        ),
        {"selection": "~ edu"},
        *methods(npp.Tree()),
    ),
    Advice(
        "Use boot_type='gamma', or fewer groups",
        partial(
            ipw,
            data=THIN_CELL,
            selection="~ edu",
            method_selection="groups",
            control_inference=BOOTSTRAP | {"num_boot": 30, "boot_type": "resample"},
        ),
        {"control_inference": BOOTSTRAP | {"num_boot": 30, "boot_type": "gamma"}},
        {"selection": "~ sex"},
    ),
    Advice(
        "Groups needs factors. Write factor(x) or cut(x)",
        partial(
            ipw,
            data=PANEL.assign(x=PANEL.votes + 1),
            design=None,
            selection="~ x",
            method_selection="groups",
            pop_totals={"(Intercept)": 48000, "x": 76000},
        ),
        {"selection": "~ factor(x)", "pop_totals": {"x": {1: 20000, 2: 28000}}},
        {
            "selection": "~ cut(x, 0:2)",
            "pop_totals": {"cut(x, 0:2)": {"(0,1]": 20000, "(1,2]": 28000}},
        },
    ),
    Advice(
        "reproducing published results, use Tree()",
        partial(ipw, selection="~ edu", method_selection=npp.Tree(guarded=False)),
        *methods(npp.Tree()),
    ),
    Advice(
        "Use a link, calibration or groups; or fit again",
        partial(other_rows, method_selection=npp.LSW("id")),
        *methods("logit", "probit", "raking", "groups", "frank", "cart"),
    ),
    Advice(
        "Use a link, calibration or groups, or see pattern_mixture()",
        partial(tilted, method_selection="ev"),
        *methods("logit", "cloglog", "raking", "groups"),
        lambda: ipw(selection="~ age + web", method_selection="ev").pattern_mixture(),
    ),
    # Pseudo weights
    Advice(
        "gets no weights. Check the key, or use ElliottValliant()",
        partial(linked, method_selection=npp.LSW("id"), design=with_certain_units()),
        *methods(npp.ElliottValliant()),
    ),
    Advice(
        "share no unit, use ElliottValliant()",
        partial(linked, sample=unlinked, method_selection=npp.LSW("id", dependent=True)),
        *methods(npp.ElliottValliant()),
    ),
    Advice(
        "or set dependent=True",
        partial(linked, sample=drawn_to_the_survey, method_selection=npp.LSW("id")),
        *methods(npp.LSW("id", dependent=True)),
    ),
    Advice(
        "or use LSW(dependent=True)",
        partial(linked, sample=drawn_to_the_survey, method_selection=npp.KimWang("id")),
        *methods(npp.LSW("id", dependent=True)),
    ),
    Advice(
        "Use LSW or the logit link, which use all rows",
        partial(estimated, **STEEP, method_selection=npp.KimWang("id")),
        *methods(npp.LSW("id"), "logit"),
    ),
    Advice(
        ("stand for no other unit. Use a smoother classifier", "a larger min_samples_leaf"),
        partial(classified, classifier=DecisionTreeClassifier(min_samples_leaf=15)),
        {"classifier": DecisionTreeClassifier(min_samples_leaf=150)},
    ),
    Advice(
        "an infinite weight. Use a smoother classifier",
        lambda leaf=1: linked(
            npp.LSW("id", classifier=DecisionTreeClassifier(min_samples_leaf=leaf), dependent=True),
            drawn_to_the_survey,
        ),
        {"leaf": 150},
    ),
    Advice(
        "such as HistGradientBoostingClassifier()",
        partial(classified, classifier="boosting"),
        {"classifier": HistGradientBoostingClassifier(max_iter=10)},
    ),
    Advice(
        "distorts its probabilities. Drop that, or wrap it in CalibratedClassifierCV",
        partial(classified, classifier=LogisticRegression(class_weight="balanced")),
        {"classifier": LogisticRegression()},
        {"classifier": CalibratedClassifierCV(LogisticRegression(class_weight="balanced"))},
    ),
    Advice(
        "rebalance takes Rebalance(...)",
        partial(pseudo, rebalance=True),
        {"rebalance": npp.Rebalance("smote")},
    ),
    Advice(
        "Drop rebalance, or lower share",
        partial(pseudo, rebalance=npp.Rebalance("smote", 0.7)),
        {"rebalance": None},
        {"rebalance": npp.Rebalance("smote", 0.5)},
    ),
    Advice(
        "reference rows. Lower it",
        partial(pseudo, rebalance=npp.Rebalance("smote", k=700)),
        {"rebalance": npp.Rebalance("smote", k=5)},
    ),
    Advice(
        ("To predict the weights from it, write design_weights=", "'~ I(web)'"),
        partial(
            estimated, selection="~ web", method_selection=npp.ElliottValliant(design_weights="web")
        ),
        *methods(npp.ElliottValliant(design_weights="~ I(web)")),
    ),
    # Nonignorable selection
    Advice(
        "Without the target, use KimWang",
        partial(linked, method_selection=npp.ImputedMembership("id")),
        *methods(npp.KimWang("id")),
    ),
    Advice(
        "Use EmpiricalLikelihood or SampleLikelihood",
        partial(
            nonignorable,
            method_selection=npp.ImputedMembership("id"),
            selection="~ age + income",
            clusters="~ I(id %% 50)",
        ),
        *methods(EL("~ age + web + edu"), SL("~ age + web", link="logit")),
    ),
    Advice(
        "Give pop_size, or use the logit link",
        partial(
            nonignorable,
            method_selection=EL("~ web", link="probit"),
            design=None,
            pop_means={"web": 0.0},
        ),
        {"pop_size": 6000},
        *methods(EL("~ web", link="logit")),
    ),
    Advice(
        "are too small. Use fit.estimate()",
        lambda: imputed().as_design(5, seed=1),
        lambda: imputed().estimate(),
    ),
    Advice(
        "is discrete. Use EmpiricalLikelihood",
        partial(nonignorable, method_selection=SL("~ web + edu")),
        *methods(EL("~ web + edu")),
    ),
    Advice(
        "Or hold a slope with fixed=, and vary it with sensitivity()",
        partial(nonignorable, method_selection=EL("~ age"), selection="~ age + income"),
        *methods(EL("~ age + web"), EL("~ age", fixed={"income": 0.07})),
        lambda: nonignorable(
            EL("~ age", fixed={"income": 0}), selection="~ age + income"
        ).sensitivity("income", [0, 0.07]),
    ),
    Advice(
        "affect joining by itself: add it to selection",
        lambda **change: nonignorable(
            EL("~ age + web + edu + sex"),
            data=simulated(selection_strength=0, target_strength=0.7).nonprob.query(
                "sex == 'f' or id % 3 == 0"
            ),
            **change,
        ),
        {"selection": "~ income + sex"},
    ),
    Advice(
        "as in {'income': 0}",
        lambda fixed=0.07: nonignorable(EL("~ web", fixed=fixed)),
        {"fixed": {"income": 0}},
    ),
    Advice(
        "See fit.goodness_of_fit(), and try EmpiricalLikelihood",
        partial(
            nonignorable,
            method_selection=SL("~ web"),
            selection="~ exp(income / 15)",
            target="~ exp(income / 15)",
        ),
        Then(lambda fit: fit.goodness_of_fit(replicates=20, seed=1)),
        *methods(EL("~ web")),
    ),
    Advice(
        "Pick one with fit[name]. For the others, see fit.selection.constraints_test",
        lambda: nonignorable(SL("~ web + age"), target="~ income + votes").goodness_of_fit(
            20, seed=1
        ),
        lambda: nonignorable(SL("~ web + age"), target="~ income + votes")[
            "income"
        ].goodness_of_fit(20, seed=1),
        lambda: (
            nonignorable(SL("~ web + age"), target="~ income + votes").selection.constraints_test
        ),
    ),
)
