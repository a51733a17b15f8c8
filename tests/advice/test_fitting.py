"""The advice that a fit gives about its samples, its targets and its estimates."""

from functools import partial

import numpy as np

import nonprobpy as npp
from tests.advice.support import (
    CENSUS,
    DESIGN,
    MARGINS,
    NORMALISED,
    PANEL,
    SURVEY,
    Advice,
    Then,
    dr,
    followed,
    inference,
    ipw,
    methods,
    mi,
)
from tests.support import with_party

ON_TOTALS = {"design": None, "pop_totals": MARGINS}
PARTIES = {"data": with_party(PANEL), "outcome": "party ~ age + sex"}
VENDOR = PANEL.assign(w=np.random.default_rng(1).uniform(0.5, 2, len(PANEL)))
HOLES = PANEL.assign(age=PANEL.age.where(PANEL.index > 20))
ASKED_OF_WOMEN = PANEL.assign(spend=PANEL.spend.where(PANEL.sex == "f"))
SKIPPED_BY_SOME = PANEL.assign(spend=PANEL.spend.where((PANEL.age < 50) | (PANEL.index % 3 == 0)))
SITES = PANEL.assign(site=PANEL.index % 5, everyone=1)
SKEWED = PANEL.assign(spend=np.exp(PANEL.spend / 9))
EDU_CODES = {"secondary": 1, "university": 2, "basic": 3, "tertiary": 4}
CODES = {
    "data": PANEL.assign(
        code=PANEL.edu.map(EDU_CODES), spend=PANEL.spend - 30 * (PANEL.edu == "basic")
    ),
    "design": npp.census(SURVEY.assign(code=SURVEY.edu.map(EDU_CODES)), counts="weight"),
}


def by_sex(**keywords):
    return mi(outcome="spend ~ sex + edu", **keywords).estimate(by="sex")


def chosen(**control):
    return mi(
        data=PANEL.assign(votes=(PANEL.web > 0.5) * 1).iloc[::10],
        outcome="votes ~ web + age",
        family_outcome="binomial",
        control_outcome=control,
        **inference(vars_selection=True),
    )


test_advice = followed(
    # The reference
    Advice(
        "Give a reference for the population: design=, pop_totals= or pop_means=",
        partial(ipw, selection="~ sex", design=None),
        {"design": DESIGN},
        {"pop_totals": MARGINS},
        {"pop_means": {"sex": {"f": 0.51, "m": 0.49}}},
    ),
    Advice(
        "multiply a mean by the population size to put it in pop_totals",
        partial(ipw, design=None, pop_totals={"sex": MARGINS["sex"]}, pop_means={"age": 46}),
        {"pop_totals": {"sex": MARGINS["sex"], "age": 46 * 48000}, "pop_means": None},
    ),
    Advice(
        "with its own totals. Or, with weights, fit on all rows and use fit.estimate(by=)",
        partial(mi, outcome="spend ~ age", subset="sex == 'f'", **ON_TOTALS),
        {
            "data": PANEL.query("sex == 'f'"),
            "subset": None,
            "pop_totals": {"(Intercept)": 24608, "age": 46 * 24608},
        },
        lambda: ipw(**ON_TOTALS).estimate(by="sex"),
    ),
    Advice(
        "looks like the whole population, but with subset=",
        partial(mi, outcome="spend ~ age", subset="sex == 'f'", pop_size=48000),
        {"pop_size": 24600},
        {"pop_size": None},
    ),
    Advice(
        "Give the number of units in the population", partial(ipw, pop_size=48), {"pop_size": 48000}
    ),
    Advice(
        "Give counts of units, or shares without pop_size",
        partial(mi, outcome="spend ~ sex", design=None, pop_totals={"sex": {"f": 246, "m": 234}}),
        {"pop_totals": MARGINS},
        {"pop_totals": {"sex": {"f": 0.51, "m": 0.49}}},
    ),
    Advice(
        ("needs the population size, so give pop_size", "are normalised, use design.scaled_to("),
        partial(mi, design=NORMALISED, **inference(mi_fpc=True)),
        {"pop_size": 48000},
        {"design": NORMALISED.scaled_to(48000)},
    ),
    Advice(
        "Check pop_size; with subset= it is the size",
        partial(mi, design=NORMALISED, pop_size=48000, **inference(denominator="ht")),
        {"design": NORMALISED.scaled_to(48000)},
    ),
    Advice(
        "or narrow the population with subset=",
        partial(mi, data=PANEL.query("age < 50")),
        {"subset": "age < 50"},
    ),
    Advice(
        "Give census(cells) as the design",
        partial(by_sex, **ON_TOTALS),
        {"design": CENSUS, "pop_totals": None},
        lambda: ipw(**ON_TOTALS).estimate(by="sex"),
    ),
    Advice(
        "Fit on all rows and use fit.estimate(by=) for the subgroup",
        partial(ipw, subset="votes == 1"),
        lambda: ipw().estimate(by="votes"),
    ),
    # The sample
    Advice(
        "subset must be a condition in quotes, such as 'age >= 65'",
        partial(ipw, subset=PANEL.age >= 65),
        {"subset": "age >= 65"},
    ),
    Advice(
        "give them as base_weights=",
        partial(ipw, data=VENDOR, case_weights="w"),
        {"case_weights": None, "base_weights": "w"},
    ),
    Advice(
        "cross them: '~ region:site'",
        partial(ipw, data=SITES, clusters="~ region + site"),
        {"clusters": "~ region:site"},
    ),
    Advice(
        "Name smaller clusters, or set se=False",
        partial(ipw, data=SITES, clusters="everyone"),
        {"clusters": "~ region:site"},
        lambda: ipw(data=SITES, clusters="everyone", se=False).output["mean"],
    ),
    Advice(
        "set na_action='omit' to leave those rows out, or 'keep'",
        partial(ipw, data=HOLES, na_action="fail"),
        {"na_action": "omit"},
        {"na_action": "keep"},
    ),
    Advice(
        "With na_action='keep', raking, a link model or a GLM can use them",
        partial(ipw, data=HOLES),
        *({"na_action": "keep"} | method for method in methods("raking", "logit")),
        partial(mi, data=HOLES, na_action="keep"),
    ),
    # The targets
    Advice(
        "cannot describe. Use family_outcome='multinomial'",
        partial(mi, **PARTIES, family_outcome="binomial"),
        {"family_outcome": "multinomial"},
    ),
    Advice(
        "Estimate a level with I(party == 'Centre')",
        partial(dr, **PARTIES, **inference(bias_correction=True)),
        {"outcome": "I(party == 'Centre') ~ age + sex"},
    ),
    Advice(
        "say who was asked with subset=. Otherwise missing_target='refit'",
        partial(mi, data=ASKED_OF_WOMEN, outcome="spend ~ age"),
        {"subset": "sex == 'f'"},
        {"missing_target": "refit"},
    ),
    Advice(
        "to the others, use missing_target='domain'",
        partial(ipw, data=ASKED_OF_WOMEN, missing_target="refit"),
        {"missing_target": "domain"},
    ),
    Advice(
        "to the others, use subset=",
        partial(mi, data=ASKED_OF_WOMEN, missing_target="refit"),
        {"subset": "sex == 'f'"},
    ),
    Advice(
        "Set missing_target to 'refit' or 'domain'",
        partial(ipw, data=SKIPPED_BY_SOME),
        {"missing_target": "refit"},
        {"missing_target": "domain"},
    ),
    # The models
    Advice(
        "See fit.check_balance() and fit.diagnostics(), and try fit.calibrate(terms)",
        partial(
            ipw, data=PANEL.assign(web=PANEL.web.where(PANEL.index > 0, -13)), selection="~ web"
        ),
        Then(lambda fit: fit.check_balance()),
        Then(lambda fit: fit.diagnostics().dropna()),
        Then(lambda fit: fit.calibrate("~ web")),
    ),
    Advice("rows. Lower it", partial(chosen, nlambda=2, nfolds=200), {"nfolds": 2}),
    Advice("Use a larger lambda_", partial(chosen, lambda_=1e-5), {"lambda_": 0.3}),
    Advice(
        "drop a term, or set bias_correction=False",
        partial(
            dr,
            data=PANEL.assign(votes=PANEL.votes.where(PANEL.edu != "basic", 0)),
            selection="~ edu",
            outcome="votes ~ edu",
            family_outcome="binomial",
            **inference(bias_correction=True),
        ),
        inference(bias_correction=False),
    ),
    # The estimates
    Advice(
        "Use control_inf(interval='skewed')",
        partial(ipw, data=SKEWED),
        {"control_inference": npp.control_inf(interval="skewed")},
    ),
    Advice(
        "such as family_outcome='multinomial' or raking",
        partial(
            mi,
            data=PANEL.assign(keen=np.where(PANEL.web + VENDOR.w > 2.5, "yes", "no")),
            outcome="keen ~ web",
            design=DESIGN.subset("web < 0"),
        ),
        {"family_outcome": "multinomial"},
        {"outcome": None, "selection": "~ web", "target": "keen", "method_selection": "raking"},
    ),
    Advice(
        "Try control_out(standardize=True), a smaller k or method_outcome='pmm', or add selection=",
        partial(mi, outcome="spend ~ age + sex + edu + web", method_outcome="nn"),
        {"control_outcome": npp.control_out(standardize=True, k=1)},
        {"method_outcome": "pmm"},
        {"selection": "~ age + sex + edu + web"},
    ),
    Advice(
        "Use more groups or method_selection='logit', or add outcome=",
        partial(ipw, selection="~ age + web", method_selection=npp.Frank(2)),
        *methods(npp.Frank(20), "logit"),
        {"outcome": "spend ~ age + web"},
    ),
    Advice(
        (
            "correcting for each on its own would move",
            "write factor(code). To keep it linear, write I(code)",
        ),
        partial(mi, **CODES, outcome="spend ~ code"),
        {"outcome": "spend ~ factor(code)"},
        {"outcome": "spend ~ I(code)"},
    ),
    Advice(
        (
            "and the weights give one of them",
            "write factor(code). To keep it linear, write I(code)",
        ),
        partial(ipw, **CODES, selection="~ code", target=None),
        {"selection": "~ factor(code)"},
        {"selection": "~ I(code)"},
    ),
)
