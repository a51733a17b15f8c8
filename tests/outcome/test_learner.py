import sys

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

import nonprobpy as npp
from tests.support import MARGINS, assert_same_output, models, refused


@pytest.mark.parametrize(
    ("learner", "target", "family"),
    [
        (LinearRegression(), "spend", "gaussian"),
        (make_pipeline(StandardScaler(), LinearRegression()), "spend", "gaussian"),
        (LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12), "votes", "binomial"),
    ],
)
def test_a_learner_that_is_a_glm_gives_the_glms_replicates(learner, target, family, panel, design):
    call = models("mi", target) | {"design": design, "family_outcome": family, "seed": 1}
    call["case_weights"] = "~ I(1 + (age > 50))"
    fit = npp.nonprob(panel, method_outcome=learner, control_inference={"num_boot": 20}, **call)
    glm = npp.nonprob(panel, control_inference={"var_method": "bootstrap", "num_boot": 20}, **call)
    assert_same_output(fit, glm, rtol=1e-6)
    assert "variance estimator: bootstrap" in repr(fit)
    assert not hasattr(learner, "n_features_in_")


def test_cross_fitting_keeps_an_overfitted_model_from_hiding_the_correction(panel, design):
    rng = np.random.default_rng(1)
    design = npp.svydesign(
        data=design.data.assign(noise=rng.integers(len(panel), size=960)), weights="weight"
    )
    panel["noise"] = rng.permutation(len(panel))
    call = {
        "design": design,
        "outcome": "spend ~ noise",
        "method_outcome": DecisionTreeRegressor(),
        "seed": 1,
    }
    imputed = npp.nonprob(panel, se=False, **call)
    robust = npp.nonprob(panel, selection="~ age + sex + edu + web", **call)
    np.testing.assert_allclose(imputed.ys_nons_pred["spend"], panel.spend)
    assert imputed.output["mean"].item() > 69
    lower, upper = robust.confint().iloc[0]
    assert lower < 64.9465 < upper < imputed.output["mean"].item()


def test_a_cross_fitted_linear_model_is_close_to_the_glm(panel, design):
    glm = npp.nonprob(panel, design=design, **models("dr"))
    fit = glm.update(method_outcome=LinearRegression(), seed=1)
    assert fit.output.iloc[0].tolist() == pytest.approx(glm.output.iloc[0].tolist(), abs=0.03)


def test_the_seed_reaches_the_learner(panel, design):
    call = models("mi") | {
        "design": design,
        "se": False,
        "method_outcome": RandomForestRegressor(5),
    }
    means = [npp.nonprob(panel, seed=seed, **call).output["mean"].item() for seed in (1, 1, 2)]
    assert means[0] == means[1] != means[2]


def test_a_learner_without_sample_weight_is_resampled(panel, design):
    control = {"var_method": "bootstrap", "num_boot": 3}
    call = models("dr") | {"design": design, "method_outcome": KNeighborsRegressor()}
    assert "resample" in repr(npp.nonprob(panel, control_inference=control, **call))
    with refused("boot_type='resample'"):
        npp.nonprob(panel, control_inference=control | {"boot_type": "gamma"}, **call)


@pytest.mark.parametrize(
    ("learner", "keywords", "message"),
    [
        (LinearRegression, {}, "An instance of"),
        (LogisticRegression(), {}, "must be 0 or 1"),
        (LinearSVC(), {"outcome": "votes ~ age"}, "gives no probabilities"),
        (KNeighborsRegressor(5000), {}, "KNeighborsRegressor failed"),
        (LinearRegression(), {"design": None, "pop_totals": MARGINS}, "totals are not enough"),
    ],
)
def test_learners_that_cannot_work(learner, keywords, message, panel, design):
    with refused(message):
        npp.nonprob(panel, method_outcome=learner, **(models("mi") | {"design": design} | keywords))


def test_a_missing_extra_gives_the_install_command(panel, design, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with refused(r"pip install 'nonprobpy\[ml\]'"):
        npp.nonprob(panel, design=design, method_outcome=LinearRegression(), **models("mi"))


def test_cross_fitting_divides_the_units_of_a_counted_row(panel, design):
    cells = panel.groupby(["sex", "edu", "votes"]).size().rename("n").reset_index()
    call = models("dr", "votes", "~ sex + edu") | {"design": design, "seed": 1}
    counted = npp.nonprob(cells, case_weights="n", method_outcome=LinearRegression(), **call)
    assert_same_output(counted, npp.nonprob(panel, **call), rtol=0.02)
