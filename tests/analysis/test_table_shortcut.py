"""A table from sums by class must equal the one whose figures each get their own influence."""

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.results.estimates.weighted_rows import WeightedFigure
from nonprobpy.variance.share_errors import InfluenceForm
from tests.support import MARGINS

pytestmark = pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")
TERMS, SHARES = "~ sex + age + edu", {"sex": {"f": 0.51, "m": 0.49}}


def weights(data, design, **more):
    return npp.nonprob(data, **{"selection": TERMS, "design": design} | more)


FITS = {
    "logit": weights,
    "raking": lambda data, _: npp.nonprob(data, pop_totals=MARGINS, method_selection="raking"),
    "unknown size": lambda data, _: npp.nonprob(data, pop_totals=SHARES),
    "groups": lambda *both: weights(*both, selection="~ sex + edu", method_selection="groups"),
    "base weights": lambda *both: weights(*both, base_weights="~ I(1 + visits)"),
    "case weights": lambda *both: weights(*both, case_weights="~ I(1 + visits)"),
    "domain": lambda *both: weights(*both, missing_target="domain"),
    "calibrated": lambda *both: weights(*both).calibrate("~ sex + age", MARGINS),
    "trimmed": lambda *both: weights(*both).trim(0.5, 2, relative=True),
    "small sample": lambda *both: weights(*both, control_inference={"interval": "small_sample"}),
}


@pytest.fixture
def poll(panel):
    rng = np.random.default_rng(0)
    answer = pd.Series(rng.choice(list("abc"), len(panel), p=[0.6, 0.38, 0.02]), panel.index)
    group = pd.Series(rng.choice(list("xyz"), len(panel), p=[0.9, 0.09, 0.01]), panel.index)
    return panel.assign(
        answer=answer,
        with_holes=answer.mask(panel["visits"] > 3),
        group=group.mask(panel["age"] > 70),
    )


def table(fit):
    return fit.crosstab("~ answer + with_holes + votes + sex", by="~ sex + edu + group")


def assert_same(first, second):
    for part in ("table", "tests"):
        pd.testing.assert_frame_equal(
            getattr(first, part), getattr(second, part), rtol=1e-7, atol=1e-9
        )


@pytest.mark.parametrize("name", FITS)
def test_the_shortcut_changes_no_figure(name, poll, design, monkeypatch):
    fit = FITS[name](poll, design)
    with monkeypatch.context() as patched:
        if name != "trimmed":  # Its warning needs the influences of the figures that it moved.
            patched.setattr(WeightedFigure, "influence", None)
        quick = table(fit)
    monkeypatch.setattr(InfluenceForm, "of", lambda *_: None)
    assert_same(quick, table(fit))


def test_columns_that_do_not_prove_right_are_not_used(poll, design, monkeypatch):
    """The ranking adds to the influence of these groups, which their columns know nothing of."""
    fit = weights(poll, design, method_selection=npp.Frank(5))
    found = table(fit)
    monkeypatch.setattr(InfluenceForm, "of", lambda *_: None)
    assert_same(found, table(fit))
