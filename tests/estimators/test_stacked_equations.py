"""Every estimator against its equations written out row by row, with a numeric Jacobian."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import nonprobpy as npp
from tests.support import TERMS, models

LINKS = {
    "logit": (special.expit, stats.logistic.pdf),
    "probit": (special.ndtr, stats.norm.pdf),
    "cloglog": (lambda e: 1 - np.exp(-np.exp(e)), lambda e: np.exp(e - np.exp(e))),
}
FAMILIES = {
    "gaussian": ("spend", lambda e: e, np.ones_like),
    "binomial": ("votes", special.expit, stats.logistic.pdf),
    "poisson": ("visits", np.exp, np.exp),
}


def matrix(frame):
    return np.column_stack([np.ones(len(frame)), frame.age / 50, frame.sex == "m", frame.web])


def stacked_fit(panel, survey, link, family, equations, size):
    """The doubly robust mean, and the two parts of its standard error."""
    (cdf, pdf), (target, mean, slope) = LINKS[link], FAMILIES[family]
    x, z, y, d = matrix(panel), matrix(survey), panel[target].to_numpy(), survey.weight.to_numpy()

    def terms(theta, equations=equations):
        gamma, beta, (residual, imputed) = theta[:4], theta[4:8], theta[8:]
        p, dp, q, dq = cdf(x @ gamma), pdf(x @ gamma), cdf(z @ gamma), pdf(z @ gamma)
        e, m = y - mean(x @ beta), mean(z @ beta)
        own, other, score = {
            "mle": (dp / (p * (1 - p)), dq / (1 - q), e),
            "gee": (1 / p, np.ones(len(z)), e),
            "joint": (slope(x @ beta) / p, slope(z @ beta), dp / p**2 * e),
        }[equations]
        a = [own[:, None] * x, score[:, None] * x, (e - residual * (not size)) / p, 0 * e]
        b = [-other[:, None] * z, 0 * z, 0 * m, m - imputed * (not size)]
        return np.column_stack(a), np.column_stack(b)

    def system(theta, equations=equations):
        a, b = terms(theta, equations)
        return a.sum(0) + d @ b - (size or 0) * np.r_[np.zeros(8), theta[8:]]

    start = np.zeros(10)
    start[0] = -2
    theta = optimize.root(system, start, args=("mle",), method="lm").x
    theta = optimize.root(system, theta, method="lm", tol=1e-14).x
    steps = 1e-6 * np.eye(10)
    jacobian = np.column_stack([(system(theta + h) - system(theta - h)) / 2e-6 for h in steps])
    c = -np.linalg.solve(jacobian.T, np.r_[np.zeros(8), 1, 1])
    a, b = terms(theta)
    clusters = pd.Series(d * (b @ c)).groupby([survey.region, survey.psu]).sum()
    prob = (8 * clusters.groupby(level=0).var()).sum()
    return theta[8:].sum(), np.sqrt(prob), np.sqrt((1 - cdf(x @ theta[:4])) @ (a @ c) ** 2)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("equations", "size"), [("mle", None), ("gee", 48000), ("joint", None), ("joint", 48000)]
)
def test_doubly_robust(link, family, equations, size, panel, survey, design):
    fit = npp.nonprob(
        panel,
        design=design,
        **models("dr", FAMILIES[family][0], "~ age + sex + web"),
        method_selection=link,
        family_outcome=family,
        pop_size=size,
        control_selection=npp.control_sel(est_method="gee" if equations == "gee" else "mle"),
        control_inference=npp.control_inf(
            bias_correction=equations == "joint", denominator="ht" if size else "hajek"
        ),
    )
    found = fit.output["mean"].item(), *fit.se_components.iloc[0]
    assert found == pytest.approx(
        stacked_fit(panel, survey, link, family, equations, size), rel=1e-6
    )


def test_joint_equations_use_the_union_of_the_terms(panel, design):
    control = npp.control_inf(bias_correction=True)
    fit = npp.nonprob(
        panel, "~ age + sex", "spend ~ edu + web + age", design=design, control_inference=control
    )
    full = npp.nonprob(panel, design=design, control_inference=control, **models("dr"))
    np.testing.assert_allclose(fit.output, full.output, rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_outcome_coefficients_are_statsmodels(family, panel, design):
    target = FAMILIES[family][0]
    fit = npp.nonprob(panel, design=design, family_outcome=family, **models("mi", target))
    kind = getattr(sm.families, family.capitalize())()
    peer = sm.formula.glm(target + TERMS, panel, family=kind).fit(cov_type="HC0", tol=1e-12)
    peer_names = peer.params.index.str.replace(r"\[T\.|\]", "", regex=True)
    order = peer_names.get_indexer(fit.outcome[target].coefficients.index.str.strip("()"))
    np.testing.assert_allclose(fit.outcome[target].coefficients, peer.params.iloc[order], rtol=1e-7)
    np.testing.assert_allclose(fit.coef()["SE"], peer.bse.iloc[order], rtol=1e-6)
    np.testing.assert_allclose(fit.ys_nons_pred[target], peer.fittedvalues, rtol=1e-7)
    np.testing.assert_allclose(fit.ys_rand_pred[target], peer.predict(design.data), rtol=1e-7)


@pytest.mark.parametrize("link", LINKS)
def test_with_a_census_the_selection_model_is_an_ordinary_glm(link):
    rng = np.random.default_rng(4)
    people = pd.DataFrame({"x": rng.normal(size=20000), "y": rng.normal(size=20000)})
    people["joined"] = 1 * (rng.random(20000) < special.expit(people.x - 1))
    sample = people[people.joined == 1]
    fit = npp.nonprob(sample, "~ x", target="y", design=npp.census(people), method_selection=link)
    links = sm.families.links
    family = sm.families.Binomial(
        {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog}[link]()
    )
    peer = sm.formula.glm("joined ~ x", people, family=family).fit(tol=1e-13)
    np.testing.assert_allclose(fit.selection.coefficients, peer.params, rtol=1e-6)
    assert fit.se_components["prob"].item() == 0
    if link == "logit":  # Only the true link has the model's own standard errors.
        np.testing.assert_allclose(fit.coef()["SE"], peer.bse, rtol=0.03)


def test_mi_fpc_uses_each_rows_regression_weight(panel, survey):
    totals = {"(Intercept)": 2500, "age": 2500 * 47, "sexm": 1200, "web": 2500 * 0.3}
    call = models("mi", terms="~ age + sex + web")
    fit = npp.nonprob(
        panel, pop_totals=totals, control_inference=npp.control_inf(mi_fpc=True), **call
    )
    x = matrix(panel)
    weights = x @ np.linalg.solve(x.T @ x, [2500, 50 * 47, 1200, 750])
    assert (weights < 0).any()
    assert ((weights > 0) & (weights < 1)).any()
    factor = np.where(weights < 0, 1, np.maximum(1 - 1 / weights, 0))
    residuals = sm.OLS(panel.spend, x).fit().resid
    assert fit.output["SE"].item() == pytest.approx(
        np.sqrt(factor @ (weights * residuals) ** 2) / 2500
    )
