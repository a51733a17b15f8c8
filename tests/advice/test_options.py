"""The advice about options that do not go together, and about R's keywords."""

from functools import partial

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import nonprobpy as npp
from tests.advice.support import (
    BOOTSTRAP,
    CLUSTERED,
    DESIGN,
    MARGINS,
    PANEL,
    SHARES_CENSUS,
    SURVEY,
    Advice,
    dr,
    followed,
    inference,
    ipw,
    ipw_fit,
    methods,
    mi,
    weights_only,
)

FEW_FOLDS = {"nfolds": 2, "nlambda": 3}
CHOOSING = {"vars_selection": True}
PREPRINT = {"compat": "nonprobsvy-0.2"}
BASE = {"data": PANEL.assign(base=1 + (PANEL.age > 50)), "base_weights": "base"}
HOLES = {"data": PANEL.assign(age=PANEL.age.where(PANEL.index > 20)), "na_action": "keep"}
NONIGNORABLE = npp.EmpiricalLikelihood("~ age + sex + web")
X_PANEL, X_SURVEY = (rows[["age", "web"]].assign(one=1) for rows in (PANEL, SURVEY))
TOTALS = {"one": 48000, "age": MARGINS["age"], "web": MARGINS["web"]}
NEIGHBOURS = KNeighborsRegressor()


def matrices(**keywords):
    given = {"y_nons": PANEL.spend, "X_nons": X_PANEL, "X_rand": X_SURVEY, "design": DESIGN}
    return npp.method_glm(**(given | keywords))


test_advice = followed(
    Advice(
        "Say what to estimate: selection='~ x' for weights",
        partial(npp.nonprob, PANEL, design=DESIGN),
        {"selection": "~ age"},
        {"selection": "~ age", "target": "~ spend"},
        {"outcome": "spend ~ age"},
        {"selection": "~ age", "outcome": "spend ~ age"},
        {"design": None, "pop_totals": MARGINS},
    ),
    Advice(
        "outcome needs its target left of the ~",
        partial(mi, outcome="~ age"),
        {"outcome": "spend ~ age + sex"},
    ),
    Advice("so drop target=", partial(mi, target="votes"), {"target": None}),
    Advice(
        "Add that, or drop it",
        partial(ipw, method_outcome="nn"),
        {"outcome": "spend ~ age"},
        {"method_outcome": "glm"},
    ),
    Advice(
        "svydesign is R's name for design",
        partial(ipw, svydesign=DESIGN),
        {"design": None},
        {"svydesign": None},
    ),
    Advice(
        "Drop it from the right side; if the reference sample has it, use design.mean",
        partial(mi, outcome="age ~ age + sex"),
        {"outcome": "age ~ sex"},
        lambda: DESIGN.mean("age"),
    ),
    Advice(
        "with a target. Add target=",
        partial(weights_only, **inference(**PREPRINT)),
        {"target": "spend"},
    ),
    Advice(
        "this method_selection. Use target= in place of outcome=",
        partial(dr, selection="~ age + spend", method_selection=NONIGNORABLE),
        {"outcome": None, "target": "spend"},
    ),
    Advice(
        "or use method_selection=EmpiricalLikelihood(...) or fit.sensitivity()",
        partial(ipw, selection="~ age + spend"),
        {"selection": "~ age"},
        {"method_selection": NONIGNORABLE},
        lambda: ipw(selection="~ age").sensitivity("spend", [0, 0.01]),
    ),
    Advice(
        "Say who was asked with subset=, or use target= in place",
        partial(
            dr, data=PANEL.assign(spend=PANEL.spend.where(PANEL.age > 30)), missing_target="domain"
        ),
        {"subset": "age > 30", "missing_target": None},
        {"outcome": None, "target": "spend"},
    ),
    Advice(
        "needs selection= with a logit, probit or cloglog link",
        partial(mi, **inference(bias_correction=True)),
        *({"selection": "~ age + sex"} | link for link in methods("logit", "probit", "cloglog")),
    ),
    Advice(
        "joins two models, so it needs selection=",
        partial(mi, **inference(vars_combine=True)),
        {"selection": "~ web"},
    ),
    Advice(
        "divides by the population size, so give pop_size",
        partial(ipw, **inference(denominator="ht")),
        {"pop_size": 48000},
    ),
    Advice(
        "the census gives only shares. Give pop_size",
        partial(
            ipw,
            selection="~ sex + edu",
            design=SHARES_CENSUS,
            control_selection={"stepwise": "main"},
        ),
        {"pop_size": 48000},
    ),
    Advice(
        "stepwise and vars_selection both choose variables. Drop one",
        partial(ipw, control_selection={"stepwise": "main"}, **inference(**CHOOSING)),
        {"control_selection": FEW_FOLDS},
        inference(),
    ),
    Advice(
        "It needs selection= and target=, the logit link and a design",
        partial(dr, **inference(**PREPRINT)),
        {"outcome": None, "target": "spend"},
    ),
    Advice(
        "Give a design or census(...), or drop stepwise",
        partial(ipw, design=None, pop_totals=MARGINS, control_selection={"stepwise": "main"}),
        {"design": DESIGN, "pop_totals": None},
        {"control_selection": None},
    ),
    # Options that nothing would read
    Advice(
        "It needs control_inf(var_method='bootstrap')",
        partial(ipw, **inference(num_boot=5)),
        inference(**BOOTSTRAP),
    ),
    Advice(
        "It needs control_inf(vars_selection=True)",
        partial(ipw, control_selection=FEW_FOLDS),
        inference(**CHOOSING),
    ),
    Advice(
        "It is for method_outcome='pmm' with pmm_k_choice='min_var'",
        partial(mi, control_outcome={"pmm_k_max": 3}),
        {"method_outcome": "pmm", "control_outcome": {"pmm_k_max": 3, "pmm_k_choice": "min_var"}},
    ),
    Advice(
        "and for Tree(on='propensity')",
        partial(ipw, method_selection="cart", control_selection={"stepwise": "main"}),
        *methods(npp.Tree(on="propensity"), "logit"),
    ),
    # Clusters
    Advice(
        "have no clusters=. Drop one of the two",
        partial(ipw, **CLUSTERED, **inference(**PREPRINT)),
        {"clusters": None},
        inference(),
    ),
    Advice(
        "Use method_outcome='glm' without random terms, or weighting",
        partial(mi, outcome="spend ~ (1 | edu)", **CLUSTERED),
        {"outcome": "spend ~ edu"},
        partial(ipw, **CLUSTERED),
    ),
    Advice(
        "takes no sample_weight. Use one that does",
        partial(mi, method_outcome=NEIGHBOURS, **CLUSTERED, **inference(**BOOTSTRAP)),
        {"method_outcome": LinearRegression()},
    ),
    Advice(
        "if the population has no clusters but these, drop clusters=",
        partial(ipw, selection="~ age + region", clusters="region"),
        {"selection": "~ age"},
        {"clusters": None},
    ),
    # Base weights, and rows with holes
    Advice(
        (
            "cannot honour base_weights",
            "Use method_selection='raking', a link or 'groups'",
            ". Use method_",
        ),
        partial(ipw, selection="~ sex + edu", method_selection="cart", **BASE),
        *methods("raking", "logit", "probit", "cloglog", "groups"),
    ),
    Advice(
        "Use method_selection='raking' or a link",
        partial(ipw, method_selection="alp", **HOLES),
        *methods("raking", "logit", "probit", "cloglog"),
    ),
    Advice(
        "Use method_outcome='glm'",
        partial(mi, method_outcome="nn", **BASE),
        {"method_outcome": "glm"},
    ),
    Advice(
        "Use method_outcome='glm'",
        partial(mi, method_outcome="pmm", **HOLES),
        {"method_outcome": "glm"},
    ),
    Advice(
        "Use method_outcome='glm' without random terms",
        partial(mi, outcome="spend ~ (1 | edu)", **BASE),
        {"outcome": "spend ~ edu"},
    ),
    Advice(
        "Drop est_method and gee_h_fun",
        partial(ipw, control_selection={"est_method": "mle"}, **BASE),
        {"control_selection": None},
    ),
    # Variances
    Advice(
        "holds for this model. Use var_method='bootstrap'",
        partial(mi, method_outcome=LinearRegression(), **inference(var_method="analytic")),
        inference(**BOOTSTRAP),
    ),
    Advice(
        "Drop var_method='bootstrap'",
        partial(mi, outcome="spend ~ (1 | edu)", **inference(var_method="bootstrap")),
        inference(),
    ),
    Advice(
        "so use boot_type='resample'",
        partial(mi, method_outcome=NEIGHBOURS, **inference(**BOOTSTRAP, boot_type="gamma")),
        inference(**BOOTSTRAP, boot_type="resample"),
    ),
    Advice(
        "resampled rows. Use boot_type='gamma'",
        partial(mi, **inference(**BOOTSTRAP, mi_fpc=True, boot_type="resample")),
        inference(**BOOTSTRAP, mi_fpc=True, boot_type="gamma"),
    ),
    Advice(
        "ElliottValliant have. Use boot_type='gamma'",
        partial(ipw, **inference(**BOOTSTRAP, boot_type="pseudo_population")),
        inference(**BOOTSTRAP, boot_type="gamma"),
    ),
    Advice(
        "or calibration. Use boot_type='gamma'",
        partial(
            ipw,
            method_selection="ev",
            **CLUSTERED,
            **inference(**BOOTSTRAP, boot_type="pseudo_population"),
        ),
        inference(**BOOTSTRAP, boot_type="gamma"),
    ),
    # Keywords
    Advice(
        "takes keywords only, as in name=value",
        lambda: npp.control_inf(0.1),
        lambda: ipw(control_inference=npp.control_inf(alpha=0.1)),
    ),
    Advice(
        "takes control_inf(...)",
        partial(ipw, control_inference=npp.control_sel()),
        {"control_inference": npp.control_inf()},
    ),
    Advice(
        "It goes in control_inference=control_inf(...)",
        partial(ipw, alpha=0.1),
        partial(ipw, control_inference=npp.control_inf(alpha=0.1)),
    ),
    Advice(
        "takes an object, so write", partial(ipw, method_selection=npp.ALP), *methods(npp.ALP())
    ),
    Advice(
        "Use control_out(span=, degree=)",
        lambda: npp.control_out(npar_loess={}),
        lambda: mi(
            outcome="spend ~ age",
            method_outcome="npar",
            control_outcome=npp.control_out(span=0.5, degree=1),
        ),
    ),
    Advice(
        "Strata go in svydesign(); for subgroups, use fit.estimate(by=)",
        partial(ipw, strata="sex"),
        lambda: ipw(design=npp.svydesign(data=SURVEY, weights="weight", strata="sex")),
        lambda: ipw_fit().estimate(by="sex"),
    ),
    # The methods that take matrices
    Advice(
        "from svydesign() or census(), with X_rand; or pop_totals",
        partial(matrices, design=None),
        {"design": DESIGN},
        {"design": npp.census(SURVEY, counts="weight")},
        {"X_rand": None, "pop_totals": TOTALS},
    ),
    Advice(
        "pop_totals needs a total for each column of X_nons",
        partial(matrices, design=None, X_rand=None, pop_totals={"age": 1}),
        {"pop_totals": TOTALS},
    ),
    Advice(
        "y_nons needs one value for each row",
        partial(matrices, y_nons=np.ones(3)),
        {"y_nons": PANEL.spend},
    ),
    Advice(
        "Put them in one order with .loc, or use .to_numpy()",
        partial(matrices, y_nons=PANEL.spend.sort_values()),
        {"y_nons": PANEL.spend.sort_values().loc[X_PANEL.index]},
        {"y_nons": PANEL.spend.sort_values().to_numpy()},
    ),
)
