import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.design import reference_of
from tests.design.support import assert_matches_r
from tests.support import (
    assert_same_output,
    models,
    poor_matches_allowed,
    refused,
    replicate_design,
    warned,
)

pytestmark = poor_matches_allowed

NAMES = [f"rep{k}" for k in range(1, 41)]


def supplied(survey, repweights, type, **keywords):
    return npp.svrepdesign(
        data=survey, weights="weight", repweights=repweights, type=type, **keywords
    )


def test_against_r(survey):
    assert_matches_r(replicate_design(survey), "replicates_bootstrap")
    scaled = replicate_design(survey, type="other", scale=0.05, rscales=1, mse=True)
    assert_matches_r(scaled, "replicates_scaled_mse")


def test_every_form_of_the_weights_gives_the_same(survey):
    weights = npp.datasets.load_survey_replicates()[NAMES]
    factors = weights.div(survey.weight, axis=0)
    for design in [
        replicate_design(survey, repweights=NAMES),
        replicate_design(survey, repweights="~" + "+".join(NAMES)),
        supplied(survey, weights.iloc[::-1], "bootstrap"),
        supplied(survey, weights.to_numpy(), "bootstrap"),
        supplied(survey, factors, "bootstrap", combined_weights=False),
    ]:
        assert_matches_r(design, "replicates_bootstrap")
        np.testing.assert_allclose(design.replicate_weights(), weights)


@pytest.mark.parametrize(
    ("type", "keywords"), [("JK1", {}), ("JKn", {}), ("BRR", {}), ("Fay", {"rho": 0.3})]
)
def test_each_type_has_the_scale_that_gives_the_taylor_variance_of_a_total(survey, type, keywords):
    survey = survey.assign(cluster=survey.groupby(["region", "psu"]).ngroup())
    strata = {"JK1": None, "JKn": "region"}.get(type, "~ I(cluster %/% 2)")
    taylor = npp.svydesign("cluster", strata=strata, weights="weight", data=survey)
    weights = taylor.as_replicate(type, seed=1, **keywords).replicate_weights()
    design = supplied(survey, weights, type, mse=True, **keywords)
    np.testing.assert_allclose(design.total("age"), taylor.total("age"))


def paired(survey):
    """A design of two clusters in each stratum, and its jackknife that drops each in turn."""
    survey = survey.assign(cluster=survey.groupby(["region", "psu"]).ngroup())
    taylor = npp.svydesign("cluster", strata="~ I(cluster %/% 2)", weights="weight", data=survey)
    return taylor, taylor.as_replicate("JKn").replicate_weights()


def test_the_paired_jackknife_gives_the_taylor_variance_of_a_total(survey):
    taylor, weights = paired(survey)
    design = supplied(taylor.data, weights.iloc[:, ::2], "JK2", mse=True)
    np.testing.assert_allclose(design.total("age"), taylor.total("age"))
    # The clusters that no replicate drops are still told apart.
    never_dropped = "~ I(cluster %% 2)"
    assert design.mean("age", by=never_dropped)["SE"].gt(0).all()


def test_one_jackknife_taken_for_the_other_warns(survey):
    _, weights = paired(survey)
    with warned("vary 2 times as much as type='JK2'"):
        supplied(survey, weights, "JK2")
    with warned("vary 0.5 times as much as type='JKn'"):
        supplied(survey, weights.iloc[:, ::2], "JKn")


@pytest.mark.parametrize(
    ("type", "keywords"), [("successive-difference", {"mse": True}), ("ACS", {})]
)
def test_successive_differences(survey, type, keywords):
    from scipy.linalg import hadamard

    survey, signs = survey.head(15), hadamard(16)[1:]
    factors = 1 + 2**-1.5 * (signs - np.roll(signs, 1, axis=0))
    design = supplied(survey, factors, type, combined_weights=False, **keywords)
    assert design.mse
    weighted = (survey.weight * survey.age).to_numpy()
    expected = np.sqrt(np.sum((weighted - np.roll(weighted, 1)) ** 2) / 2)
    assert design.total("age")["SE"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "call",
    [
        models("ipw"),
        models("ipw") | {"method_selection": "raking"},
        models("mi"),
        models("mi") | {"method_outcome": "nn"},
        models("dr") | {"method_outcome": "pmm"},
        models("mi", terms="~ age") | {"method_outcome": "npar"},
        models("dr") | {"control_inference": {"bias_correction": True}},
    ],
)
def test_supplied_jackknife_serves_every_method_as_the_taylor_design_does(panel, design, call):
    weights = design.as_replicate("JKn").replicate_weights()
    jackknife = supplied(design.data, weights, "JKn", mse=True)
    fit = npp.nonprob(panel, design=jackknife, **call)
    assert_same_output(fit, npp.nonprob(panel, design=design, **call))
    control = call.get("control_inference", {}) | {"var_method": "bootstrap"}
    replicated = fit.update(control_inference=control, seed=1)
    assert_same_output(replicated, fit, rtol=0.15)


def test_own_bootstrap_replicates_set_the_number(panel, survey):
    call = {"design": replicate_design(survey), "seed": 1, **models("ipw")}
    with warned("own 40 replicates, so num_boot=100 is not used"):
        fit = npp.nonprob(
            panel, control_inference={"var_method": "bootstrap", "num_boot": 100}, **call
        )
    assert len(fit.boot_sample) == 40


def test_clusters_are_read_from_the_replicates(survey):
    design = replicate_design(survey)
    folds = pd.Series(reference_of(design).folds(5, np.random.default_rng(1)))
    assert (folds.groupby([survey.region, survey.psu]).nunique() == 1).all()
    with warned("No standard error"):
        assert design.mean("age", by="~ region + psu")["SE"].isna().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repweights": "^boot"}, "matches none of"),
        ({"repweights": "~ rep1:rep40"}, "must list variables with"),
        ({"repweights": "rep("}, "not a regular expression"),
        ({"repweights": "rep|weight"}, "includes '~weight'"),
        ({"repweights": [*NAMES, "id"]}, "total of 'id' is far"),
        ({"repweights": [*NAMES, "sex"]}, "'sex' must be a finite number"),
        ({"repweights": ["rep1"]}, "only 'rep1'"),
        ({"repweights": np.ones((5, 4))}, "one value for each of the 960 rows"),
        ({"combined_weights": False}, "look like full weights"),
        ({"repweights": np.ones((960, 4))}, "look like factors"),
        ({"type": "boot"}, "Did you mean 'bootstrap'"),
        ({"type": "Fay"}, "needs rho"),
        ({"type": "other"}, "needs scale or rscales"),
        ({"type": "JKn"}, "needs rscales"),
        ({"rho": 0.5}, "rho has no effect"),
        ({"rscales": [1, 2]}, "one for each of the 40"),
    ],
)
def test_mistakes_are_named(survey, changes, message):
    with refused(message):
        replicate_design(survey, **changes)


def test_the_wrong_type_is_noticed(survey):
    with warned("times as much as type='JK1' implies"):
        replicate_design(survey, type="JK1")
