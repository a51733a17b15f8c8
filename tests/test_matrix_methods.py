import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import nonprobpy as npp
from tests.support import assert_same_output, models, poor_matches_allowed, refused

pytestmark = poor_matches_allowed


def matrix(frame, columns=("age", "web")):
    return pd.get_dummies(frame[list(columns)], drop_first=True).astype(float).assign(one=1.0)


def test_the_papers_method_glm(jobs):
    columns, design = ["region", "private", "nace", "size"], jobs["design"]
    matrices = matrix(jobs["data"], columns), matrix(design.data, columns)
    result = npp.method_glm(jobs["data"]["single_shift"], *matrices, svydesign=design)
    assert (
        repr(result) == "Mass imputation model (GLM approach). Estimated mean: 0.7039 (se: 0.0115)"
    )


@pytest.mark.parametrize("method", ["glm", "nn", "pmm", "npar"])
def test_matrices_give_what_formulas_give(method, panel, design):
    panel, design = panel[:400], design.subset("age > 25")
    call = models("mi", terms="~ age + web")
    expected = npp.nonprob(panel, design=design, method_outcome=method, **call)
    function, own, other = getattr(npp, f"method_{method}"), matrix(panel), matrix(design.data)
    assert_same_output(function(panel.spend, own, other.iloc[:, ::-1], design), expected)
    assert_same_output(
        function(panel.spend.tolist(), own.to_numpy(), other.to_numpy(), design), expected
    )


def test_matrices_that_do_not_fit_together(panel, design):
    own, other = matrix(panel), matrix(design.data)
    with refused("same columns"):
        npp.method_glm(panel.spend, own, other.rename(columns={"age": "years"}), design)
    with refused("a row for each row of the design"):
        npp.method_glm(panel.spend, own, other[:10], design)
    with refused("matrix of numbers"):
        npp.method_glm(panel.spend, panel, other, design)
    with refused("Did you mean 'family_outcome'"):
        npp.method_glm(panel.spend, own, other, design, family_outcom="binomial")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_method_ps_has_its_maximum_at_the_fit(link, panel, design):
    model = npp.method_ps(link)
    assert repr(model) == f"Propensity score model with {link} link"
    fit = npp.nonprob(panel, "~ web", target="spend", design=design, method_selection=model)
    data = matrix(panel, ["web"]), matrix(design.data, ["web"]), design.weights()
    best = fit.selection.coefficients.to_numpy()[::-1]
    np.testing.assert_allclose(model.gradient(best, *data), 0, atol=1e-7)
    for function, slope in (
        (model.log_likelihood, model.gradient),
        (model.gradient, model.hessian),
    ):
        numeric = optimize.approx_fprime(best + 0.1, function, 1e-7, *data)
        np.testing.assert_allclose(slope(best + 0.1, *data), numeric, rtol=1e-5)
    assert model.predictor(model.propensity(-1.5)) == pytest.approx(-1.5)


def test_rows_in_another_order_are_refused(panel, design):
    own, other = matrix(panel), matrix(design.data)
    with refused("y_nons and X_nons have the same row labels in different orders"):
        npp.method_glm(panel.spend, own.sort_values("age"), other, design)
    with refused("X_rand and design.data have the same row labels"):
        npp.method_glm(panel.spend, own, other.sort_values("age"), design)
    turned = panel.sort_values("age")
    assert_same_output(
        npp.method_glm(turned.spend, matrix(turned), other, design),
        npp.method_glm(panel.spend, own, other, design),
    )
