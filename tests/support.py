"""Data and comparisons that many tests share."""

import json
from pathlib import Path

import numpy as np
import pytest

import nonprobpy as npp

TERMS = "~ age + sex + edu + web"
JOBS_TERMS = "~ region + private + nace + size"
MARGINS = {
    "sex": {"f": 24608, "m": 23392},
    "edu": {"basic": 9601, "secondary": 16689, "tertiary": 14440, "university": 7270},
    "age": 2209109,
    "web": 18137.365,
}


def reference_cases(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())["cases"]


def cluster_design(survey, **keywords):
    settings = {"ids": "~psu", "strata": "~region", "weights": "~weight", "nest": True}
    return npp.svydesign(data=survey, **(settings | keywords))


def models(kind, target="spend", terms=TERMS):
    """The formulas of an IPW, a mass imputation or a doubly robust call."""
    return {
        "ipw": {"selection": terms, "target": f"~ {target}"},
        "mi": {"outcome": f"{target} {terms}"},
        "dr": {"selection": terms, "outcome": f"{target} {terms}"},
    }[kind]


def assert_same_output(first, second, rtol=1e-8):
    np.testing.assert_allclose(first.output, second.output, rtol=rtol, atol=1e-11)


def refused(pattern):
    return pytest.raises(npp.NonprobError, match=pattern)


def warned(pattern):
    return pytest.warns(npp.NonprobWarning, match=pattern)
