"""The advice of the outcome models, of small-area tables and of the variance methods."""

from functools import partial

import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.svm import LinearSVC

import nonprobpy as npp
from tests.advice.support import (
    BOOTSTRAP,
    CELLS,
    CENSUS,
    DESIGN,
    MARGINS,
    PANEL,
    SURVEY,
    Advice,
    followed,
    ipw,
    mi,
)

SIZES = CELLS.groupby("region")["weight"].sum()
ON_TOTALS = {"design": None, "pop_totals": MARGINS}
FEW = {"data": PANEL.iloc[::5]}
PMM = {"method_outcome": "pmm", "control_outcome": None}
VOTES = {"outcome": "votes ~ sex + edu", "family_outcome": "binomial"}
local = partial(mi, outcome="spend ~ age", method_outcome="npar", **FEW)
learned = partial(mi, control_inference=BOOTSTRAP, **FEW)


def options(**given):
    return {"control_outcome": given}


def median(**keywords):
    return mi(**keywords).estimate(stat="quantile")


def tilted(**keywords):
    return mi(**keywords).sensitivity("spend", [0, 0.01])


def table(fit=ipw, method="ipf", by="region", **keywords):
    sizes = keywords.pop("domain_sizes", CENSUS)
    return fit(target="votes", control_inference=BOOTSTRAP, **keywords).table(
        "votes", by=by, method=method, domain_sizes=sizes
    )


def linear(**keywords):
    return ipw(selection="~ age + web + edu", method_selection="linear", **keywords)


def many_distinct_rows():
    """Too many for local smoothing, though not once they are rounded."""
    rows = PANEL.loc[np.arange(30_000) % len(PANEL)].reset_index(drop=True)
    return rows.assign(age=rows.age + np.linspace(0, 0.4, len(rows)))


SEPARATED = PANEL.assign(votes=PANEL.votes.where(PANEL.edu != "basic", 0))
VOTERS_IN_ONE_REGION = PANEL.assign(votes=(PANEL.region == "06") * 1)
STRATIFIED = npp.svydesign(data=SURVEY.assign(part=SURVEY.region), strata="part", weights="weight")

test_advice = followed(
    Advice(
        "Use selection=, or method_outcome='pmm' or 'nn'",
        median,
        {"selection": "~ age + sex"},
        {"method_outcome": "pmm"},
        {"method_outcome": "nn"},
    ),
    Advice(
        "If you set maxit or start_outcome, try without",
        partial(mi, **VOTES, **options(maxit=1)),
        options(),
    ),
    Advice(
        "Use family_outcome='gaussian', calibration (selection= with target=), or a table",
        partial(mi, **VOTES, **ON_TOTALS),
        {"family_outcome": "gaussian"},
        partial(
            ipw, selection="~ sex + edu", target="votes", method_selection="raking", **ON_TOTALS
        ),
        {"design": CENSUS, "pop_totals": None},
    ),
    Advice(
        "Give a design or census(...), or use method_outcome='glm'",
        partial(mi, outcome="spend ~ sex + edu", method_outcome="nn", **ON_TOTALS),
        {"design": DESIGN, "pop_totals": None},
        {"design": CENSUS, "pop_totals": None},
        {"method_outcome": "glm"},
    ),
    Advice(
        "Drop pop_size, or scale the census to it with scaled_to()",
        partial(mi, outcome="spend ~ sex + (1 | edu)", design=CENSUS, pop_size=52_000),
        {"pop_size": None},
        {"design": CENSUS.scaled_to(52_000)},
    ),
    Advice(
        "without random terms, or a fit of weights alone, or see pattern_mixture()",
        partial(tilted, method_outcome="pmm"),
        {"method_outcome": "glm"},
        {"method_outcome": "glm", "outcome": None, "selection": "~ age + sex"},
        lambda: mi(outcome="spend ~ age + web", method_outcome="pmm").pattern_mixture(),
    ),
    Advice(
        "Merge small levels or rare answers, or use sensitivity()",
        lambda: ipw(data=SEPARATED, selection="~ edu + age", target="votes").pattern_mixture(),
        lambda: ipw(data=SEPARATED, selection="~ edu + age", target="votes").sensitivity(
            "votes", [0, 1]
        ),
    ),
    # Matching and smoothing
    Advice(
        "Lower it in control_out", partial(mi, method_outcome="nn", **options(k=2000)), options(k=5)
    ),
    Advice(
        "Set k yourself, or use pmm_match_type=1",
        partial(
            mi, method_outcome="pmm", **FEW, **options(pmm_match_type=2, pmm_k_choice="min_var")
        ),
        options(pmm_match_type=2, k=3) | {"control_inference": BOOTSTRAP},
        options(pmm_match_type=1, pmm_k_choice="min_var"),
    ),
    Advice(
        "biases the mean. Use pmm_match_type=1",
        partial(mi, **VOTES, method_outcome="pmm", **options(pmm_match_type=2)),
        options(pmm_match_type=1),
    ),
    Advice(
        "for a quantile. Use pmm_match_type=1",
        partial(
            median, method_outcome="pmm", control_inference=BOOTSTRAP, **options(pmm_match_type=2)
        ),
        options(pmm_match_type=1),
    ),
    Advice(
        ("is categorical. Drop it, or use", "method_outcome='pmm' with its default"),
        partial(local, outcome="spend ~ age + edu"),
        {"outcome": "spend ~ age"},
        PMM,
    ),
    Advice(
        "predictors, not 5. Drop some, or use method_outcome='pmm'",
        partial(local, outcome="spend ~ poly(age, 3) + poly(web, 2)"),
        {"outcome": "spend ~ age + web"},
        PMM,
    ),
    Advice(
        "Round the covariates, or use method_outcome='pmm'",
        lambda: local(data=many_distinct_rows()),
        lambda: local(data=many_distinct_rows().round({"age": 0})),
        lambda: local(data=many_distinct_rows(), **PMM),
    ),
    Advice(
        ("too few rows for a local polynomial", "Raise span, or lower degree"),
        partial(local, outcome="spend ~ web", **options(span=0.015)),
        options(span=0.5),
        options(span=0.015, degree=0),
    ),
    Advice(
        "so a lower degree was used there. Raise span, or lower degree",
        partial(local, data=PANEL.round({"web": 0}), outcome="spend ~ web", **options(span=0.5)),
        options(span=1),
        options(span=0.5, degree=0),
    ),
    # scikit-learn
    Advice(
        "An instance of a scikit-learn estimator works too",
        partial(learned, method_outcome=LinearRegression),
        {"method_outcome": LinearRegression()},
    ),
    Advice(
        "Use a regressor, or family_outcome='multinomial'",
        partial(learned, outcome="I(pmin(visits, 2)) ~ web", method_outcome=LogisticRegression()),
        {"method_outcome": LinearRegression()},
        {"family_outcome": "multinomial"},
    ),
    Advice(
        "Use a classifier that does",
        partial(learned, outcome="votes ~ web", method_outcome=LinearSVC()),
        {"method_outcome": LogisticRegression()},
    ),
    Advice(
        "Use a squared-error loss",
        partial(learned, method_outcome=QuantileRegressor(quantile=0.9)),
        {"method_outcome": LinearRegression()},
    ),
    # Multilevel models
    Advice(
        "Use method_outcome='mrp', or drop them",
        partial(mi, outcome="spend ~ age + (1 | edu)", method_outcome="pmm"),
        {"method_outcome": "mrp"},
        {"outcome": "spend ~ age"},
    ),
    Advice(
        "or as factor(state) if they are codes",
        partial(mi, outcome="spend ~ I(age %/% 10)", method_outcome="mrp"),
        {"outcome": "spend ~ (1 | I(age %/% 10))"},
        {"outcome": "spend ~ factor(age %/% 10)"},
    ),
    Advice(
        "with the counts as case_weights",
        partial(mi, outcome="cbind(votes, 1 - votes) ~ (1 | edu)", selection="~ age"),
        {"outcome": "votes ~ (1 | edu)", "data": PANEL.assign(n=2), "case_weights": "n"},
    ),
    Advice(
        "group it with cut(); if its values are codes, write factor()",
        partial(mi, outcome="spend ~ (1 | I(age / 7))"),
        {"outcome": "spend ~ I(age / 7) + (1 | edu)"},
        {"outcome": "spend ~ (1 | cut(age / 7, 4))"},
        {"outcome": "spend ~ (1 | factor(age / 7))"},
    ),
    Advice(
        "groups must name some variables, as in",
        lambda groups="~ 1": mi(method_outcome=npp.Multilevel(groups)),
        {"groups": "~ region + edu"},
    ),
    Advice(
        "Multilevel takes family_outcome='gaussian' or 'binomial', or 'multinomial'",
        partial(mi, outcome="votes ~ (1 | edu)", family_outcome="poisson"),
        *({"family_outcome": family} for family in ("gaussian", "binomial", "multinomial")),
    ),
    Advice(
        "Centre age, so that this matters little, and write ||",
        partial(mi, outcome="spend ~ age + (age | edu)"),
        {"outcome": "spend ~ age + (I(age - 45) || edu)"},
    ),
    Advice(
        ("partly share, use (1 | group) + (1 | group:", "group:sex)"),
        partial(mi, outcome="spend ~ sex + (0 + sex | edu)"),
        {"outcome": "spend ~ sex + (1 | edu) + (1 | edu:sex)"},
        {"outcome": "spend ~ sex + (0 + sex || edu)"},
    ),
    # Small-area tables
    Advice(
        "Merge it with another, or use method='bayes'",
        partial(table, data=PANEL.query("region != '01'")),
        {"method": "bayes"},
    ),
    Advice(
        "or use method='bayes' or a method without the target's margin",
        partial(table, data=VOTERS_IN_ONE_REGION, method="ipf_margin"),
        {"method": "bayes"},
        lambda: table(data=VOTERS_IN_ONE_REGION, method="ipf")["share"],
    ),
    Advice(
        "needs positive weights. Trim them first",
        partial(table, fit=linear, method="bayes_weighted"),
        {"fit": lambda **keywords: linear(**keywords).trim(lower=1)},
    ),
    Advice(
        "a design for it must be a census",
        partial(table, domain_sizes=DESIGN),
        {"domain_sizes": CENSUS},
    ),
    Advice(
        "Give domain_sizes as a dict or Series by domain, a frame, or a census",
        partial(table, domain_sizes=48000),
        *({"domain_sizes": sizes} for sizes in (SIZES, dict(SIZES), SIZES.reset_index(), CENSUS)),
    ),
    Advice(
        "Give domain_sizes as counts of the population",
        partial(table, domain_sizes=SIZES / 48000),
        {"domain_sizes": SIZES},
    ),
    Advice(
        "Give the frame, with the columns",
        partial(table, domain_sizes=SIZES.reset_index()["weight"]),
        {"domain_sizes": SIZES.reset_index()},
    ),
    # Variances
    Advice(
        "Add it, or use control_inf(var_method='analytic')",
        partial(
            ipw,
            design=STRATIFIED,
            method_selection="ev",
            control_inference=BOOTSTRAP | {"boot_type": "pseudo_population"},
        ),
        {"data": PANEL.assign(part=PANEL.region)},
        {"control_inference": npp.control_inf(var_method="analytic")},
    ),
)
