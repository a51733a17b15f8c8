"""Trimming, calibrating and exporting the weights of a fit."""

import re

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.results.result import record_of
from tests.support import (
    MARGINS,
    TERMS,
    assert_influence_is_the_derivative,
    assert_same_output,
    harsh_trimming_allowed,
    lost_margins_allowed,
    models,
    refused,
    replicate_design,
    warned,
)

SHARES = {"sex": {"f": 0.51, "m": 0.49}}
STEPS = {
    "trim": lambda fit: fit.trim(lower=12, upper=90),
    "calibrate": lambda fit: fit.calibrate("~ region + web"),
    "to totals": lambda fit: fit.calibrate("~ edu + web", MARGINS, "logit", (0.2, 4)),
    "to shares": lambda fit: fit.calibrate("sex", SHARES, "linear").trim(upper=100),
    "both": lambda fit: fit.trim(upper=90).calibrate("~ sex + edu", MARGINS),
}


@pytest.fixture
def fit(panel, design):
    return npp.nonprob(panel, design=design, **models("ipw"))


def test_trimming_keeps_the_total_and_the_ratios_of_free_weights(fit):
    old, trimmed = fit.weights(), fit.trim(lower=12, upper=90)
    new = trimmed.weights()
    assert (new.min(), new.max()) == (12, 90)
    assert new.sum() == pytest.approx(old.sum(), rel=1e-12)
    assert np.ptp((new / old)[new.between(12, 90, "neither")]) < 1e-12
    assert trimmed.output["mean"].item() == pytest.approx(
        np.average(trimmed.as_design(2).data.spend, weights=new)
    )
    assert fit.weights().equals(old)
    assert trimmed.ps_scores.equals(fit.ps_scores)
    assert "trimmed to at least 12 and at most 90" in repr(trimmed)


@harsh_trimming_allowed
def test_quantile_bounds(fit):
    weights = fit.trim(quantiles=(0.2, 0.95)).weights()
    assert [weights.min(), weights.max()] == pytest.approx(
        fit.weights().quantile([0.2, 0.95]).tolist()
    )
    assert_same_output(fit.trim(quantiles=(0, 1)), fit)


@pytest.mark.filterwarnings("ignore:In a doubly robust fit")
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("kind", ["ipw", "dr", "joint"])
@harsh_trimming_allowed
def test_the_step_is_inside_the_influence(panel, design, step, kind):
    call = models("dr") | {"control_inference": {"bias_correction": True}}
    fit = npp.nonprob(panel, design=design, **(call if kind == "joint" else models(kind)))
    assert_influence_is_the_derivative(record_of(STEPS[step](fit)).estimators[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [STEPS["both"], lambda fit: fit.trim(quantiles=(0.1, 0.9))], ids=["both", "quantiles"]
)
@harsh_trimming_allowed
def test_analytic_and_exported_errors_are_those_of_the_bootstrap(fit, step):
    control = npp.control_inf(var_method="bootstrap", num_boot=2000)
    replicated = step(fit.update(control_inference=control, seed=1)).output["SE"].item()
    assert step(fit).output["SE"].item() == pytest.approx(replicated, rel=0.1)
    exported = step(fit).as_design(seed=2).mean("spend")
    assert exported["SE"].item() == pytest.approx(replicated, rel=0.1)
    assert exported["mean"].item() == pytest.approx(step(fit).output["mean"].item())


def test_every_replicate_meets_the_margins_and_bounds(fit, panel):
    weights = STEPS["both"](fit).as_design(20, seed=1).replicate_weights()
    np.testing.assert_allclose(weights.groupby(panel.sex).sum().T, [[24608, 23392]] * 20)


def test_the_design_has_the_fits_own_replicates(fit):
    replicated = fit.update(control_inference={"var_method": "bootstrap", "num_boot": 50}, seed=3)
    design = replicated.as_design(50)
    weights = design.replicate_weights()
    means = design.data.spend @ weights / weights.sum()
    np.testing.assert_allclose(means, replicated.boot_sample["spend"])
    np.testing.assert_allclose(design.mean("spend"), replicated.output)


@pytest.mark.parametrize("reference", ["jackknife", "supplied", "totals"])
def test_exported_weights_rebuild_the_design(fit, design, survey, reference):
    changes = {
        "jackknife": {"design": design.as_replicate("JKn")},
        "supplied": {"design": replicate_design(survey)},
        "totals": {"design": None, "pop_totals": MARGINS},
    }[reference]
    fit = fit.update(**changes)
    made = fit.as_design(seed=1)
    rebuilt = npp.svrepdesign(
        data=made.data,
        weights=made.weights(),
        repweights=made.replicate_weights(),
        type="other",
        rscales=made.rscales,
        mse=made.mse,
    )
    np.testing.assert_allclose(rebuilt.mean("spend"), made.mean("spend"))
    # Forty replicates measure a standard error only to within a quarter.
    np.testing.assert_allclose(
        made.mean("spend"), fit.output, rtol=0.3 if reference == "supplied" else 0.1
    )


def test_known_totals_fix_the_population_size(fit):
    calibrated = fit.calibrate("sex", {"sex": {"f": 26000, "m": 24000}})
    assert calibrated.pop_size() == 50000
    totals = calibrated.estimate("I(sex == 'f')", stat="total")
    assert totals[["estimate", "SE"]].iloc[0].tolist() == pytest.approx([26000, 0], abs=1e-6)
    assert fit.calibrate("sex", SHARES).weights().sum() == pytest.approx(fit.pop_size())


def test_update_repeats_the_steps(fit):
    stepped = STEPS["both"](fit)
    assert_same_output(stepped.update(target="votes"), STEPS["both"](fit.update(target="votes")))
    assert ".trim(upper=90).calibrate(formula='~ sex + edu'" in str(stepped.summary())
    assert (
        stepped.estimate("votes")["SE"].item() == stepped.update(target="votes").output["SE"].item()
    )


@harsh_trimming_allowed
def test_case_weights_are_repeated_rows(panel, design):
    counts = 1 + panel.id % 3
    call = {"design": design, **models("ipw")}
    weighted = npp.nonprob(panel, case_weights=counts, **call)
    repeated = npp.nonprob(panel.loc[panel.index.repeat(counts)], **call)
    assert_same_output(
        *(f.trim(quantiles=(0.05, 0.9)).calibrate("region") for f in (weighted, repeated))
    )


def test_rows_without_a_calibration_variable_are_left_out_of_the_fit(panel, design):
    call = {"design": design, **models("ipw")}
    gaps = panel.assign(region=panel.region.where(panel.id % 9 > 0))
    with warned(r"Left out \d+ rows .*region"):
        found = npp.nonprob(gaps, **call).calibrate("region")
    assert_same_output(found, npp.nonprob(gaps.dropna(), **call).calibrate("region"))


def test_targets_with_their_own_weights_are_each_trimmed(panel, design):
    panel["votes"] = panel.votes.where(panel.id % 5 > 0)
    with warned("for the target votes"):
        fit = npp.nonprob(panel, design=design, **models("ipw", "spend + votes"))
    pd.testing.assert_frame_equal(
        fit.trim(upper=99)["votes"].output, fit["votes"].trim(upper=99).output
    )
    assert len(fit.as_design(2).data) == len(panel)


def test_the_design_of_a_doubly_robust_fit_says_that_it_is_not(fit):
    with warned("plain inverse probability weighting"):
        fit.update(outcome="spend ~ age").as_design(5)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda fit: fit.trim(), "either lower and upper"),
        (lambda fit: fit.trim(upper=50, quantiles=(0, 0.9)), "either lower and upper"),
        (lambda fit: fit.trim(upper=5), "mean of 3.* not multiples of the mean"),
        (lambda fit: fit.trim(lower=50, upper=20), "upper must be a number above 50"),
        (lambda fit: fit.trim(quantiles=0.99), "two rising shares"),
        (lambda fit: fit.trim(quantiles=(1, 99)), "two rising shares"),
        (lambda fit: fit.calibrate("votes"), "no column 'votes' in the reference"),
        (lambda fit: fit.calibrate("sex", {"sex": {"f": 251, "m": 249}}), "stands for 500 units"),
        (lambda fit: fit.calibrate("sex", SHARES, bounds=(0.999, 1.001)), "Widen the bounds"),
        (lambda fit: fit.update(selection=None, outcome="spend ~ age").trim(1), "has none"),
        (lambda fit: fit.update(control_inference={"compat": "nonprobsvy-0.2"}).trim(1), "compat"),
    ],
)
def test_mistakes_are_named(fit, step, message):
    with refused(message):
        step(fit)


def test_totals_of_another_population_warn(fit):
    with warned("stands for 48,000 units, but the fit for 2"):
        fit.update(subset="age >= 45").calibrate("edu", MARGINS)
    back = fit.calibrate("sex", {"sex": {"f": 26000, "m": 24000}}).calibrate("edu")
    assert back.pop_size() == pytest.approx(back.weights().sum())


def test_totals_reach_only_half_of_a_doubly_robust_fit(fit):
    with warned("design.calibrate"):
        fit.update(outcome="spend ~ age").calibrate("edu", MARGINS)


@lost_margins_allowed
def test_trimming_keeps_the_total_beside_negative_weights(panel, design):
    with warned("negative weight"):
        fit = npp.nonprob(panel, design=design, method_selection="linear", **models("ipw"))
    trimmed = fit.trim(quantiles=(0, 0.9)).weights()
    assert trimmed.sum() == pytest.approx(fit.weights().sum())
    assert trimmed.max() == pytest.approx(fit.weights().quantile(0.9))


def test_relative_bounds_are_multiples_of_the_mean_weight(panel, design):
    fit = npp.nonprob(panel, TERMS, target="spend", design=design)
    mean, trimmed = fit.weights().mean(), fit.trim(0.25, 5, relative=True)
    np.testing.assert_allclose(trimmed.weights(), fit.trim(0.25 * mean, 5 * mean).weights())
    np.testing.assert_allclose(trimmed.weights().agg(["min", "max"]) / mean, [0.25, 5])
    np.testing.assert_allclose(trimmed.update(seed=1).output, trimmed.output)
    assert_influence_is_the_derivative(record_of(trimmed).estimators[0])
    with refused("lower must be below 1 and upper above"):
        fit.trim(5, 100, relative=True)
    with refused("no effect on quantiles"):
        fit.trim(quantiles=(0, 0.99), relative=True)


def test_bounds_that_were_meant_as_multiples_are_pointed_out(panel, design):
    fit = npp.nonprob(panel, TERMS, target="spend", design=design)
    with warned("changed no weight.*relative=True"):
        fit.trim(lower=0.25)
    with refused("relative=True"):
        fit.trim(0.25, 4)


def test_trimming_that_moves_an_estimate_far_is_pointed_out(panel, design):
    fit = npp.nonprob(panel, TERMS, target="visits", design=design)
    with warned("Trimming moved spend from 65.1902 to"):
        fit.update(target="spend").trim(upper=1.5, relative=True)
    with warned("Trimming moved spend from 65.1902 to"):
        fit.update(target="I(0 * spend)").trim(upper=1.5, relative=True).estimate("spend")


@harsh_trimming_allowed
def test_after_base_weights_the_advice_holds_the_final_weight(panel):
    vendor = np.random.default_rng(1).lognormal(sigma=1.2, size=len(panel))
    call = {"pop_totals": MARGINS, "method_selection": "raking", "base_weights": vendor}
    fit = npp.nonprob(panel, "~ sex + edu", **call)
    advice = "fit.trim(0.4, 2.5, relative=True).calibrate(terms, bounds=(0.5, 2))"
    with warned(re.escape(advice)):
        fit.trim(0.2, 5, relative=True)
    mended = fit.trim(0.4, 2.5, relative=True).calibrate("~ sex + edu", bounds=(0.5, 2))
    assert mended.weights(scale="sample").between(0.2, 5).all()
    assert mended.check_balance()["smd_after"].abs().max() < 1e-8
    assert "off their margins" not in repr(mended)
