"""Advice that works: provoke a message, do what it says, and get a result.

A file lists its cases and runs them with `test_advice = followed(...)`::

    Advice("use distance='raking'", partial(weigh, distance="linear"), {"distance": "raking"})
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from tests.support import MARGINS as MARGINS

# Shared by all cases, which must not change them.
PANEL = npp.datasets.load_panel()
SURVEY = npp.datasets.load_survey()
DESIGN = npp.svydesign(data=SURVEY, weights="~ weight")
CELLS = SURVEY.groupby(["sex", "edu", "region"], as_index=False)["weight"].sum()
SHARES_CENSUS = npp.census(CELLS.assign(share=CELLS.weight / 48000), counts="share")
CENSUS = npp.census(CELLS, counts="weight")
NORMALISED = npp.svydesign(data=SURVEY.assign(w=SURVEY.weight / SURVEY.weight.mean()), weights="w")
CLUSTERED = {"data": PANEL.assign(site=PANEL.index % 40), "clusters": "site"}
BOOTSTRAP = {"var_method": "bootstrap", "num_boot": 5}

# Calls that a case can vary, as in `partial(ipw, selection="~ web")`.
weights_only = partial(npp.nonprob, data=PANEL, selection="~ age + sex", design=DESIGN, seed=1)
ipw = partial(weights_only, target="~ spend")
mi = partial(npp.nonprob, data=PANEL, outcome="spend ~ age + sex", design=DESIGN, seed=1)
dr = partial(mi, selection="~ age + sex")
# Fitted on first use, for the cases that start from a result.
ipw_fit, mi_fit, dr_fit = cache(ipw), cache(mi), cache(dr)


@dataclass(frozen=True)
class Then:
    """A remedy that takes the result which came with the warning, as `fit.sensitivity()` does."""

    call: Callable


class Advice:
    """One message, and each thing that it tells the user to do.

    `says` is the advice in the message's own words, or a tuple of pieces of it. `call` provokes
    the error or warning. A remedy is a dict of the keywords to change in `call`, another call
    without arguments, or a `Then`.
    """

    def __init__(self, says, call, *remedies):
        assert remedies, "A case must follow the advice."
        self.says = (says,) if isinstance(says, str) else says
        self.call, self.remedies = call, remedies

    def _among(self, messages):
        return any(all(piece in message for piece in self.says) for message in messages)

    def check(self):
        try:
            result, messages = with_warnings(self.call)
        except npp.NonprobError as error:
            result, messages = None, [str(error)]
        assert self._among(messages), f"No message says {self.says}. There were: {messages}"
        for remedy in self.remedies:
            if isinstance(remedy, Then):
                remedy = partial(remedy.call, result)
            elif isinstance(remedy, dict):
                remedy = partial(self.call, **remedy)
            mended, messages = with_warnings(remedy)
            assert not self._among(messages), messages
            figures = _figures(mended)
            assert figures.size and np.isfinite(figures).all(), mended


def followed(*cases):
    """A test for each case."""

    @pytest.mark.parametrize("case", cases, ids=[case.says[0][:60] for case in cases])
    def test(case):
        case.check()

    return test


def inference(**options):
    return {"control_inference": options}


def methods(*given):
    """A remedy for each selection method."""
    return [{"method_selection": method} for method in given]


def with_warnings(call):
    """What a call returns, and the texts of its warnings. Other packages' stay errors."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", npp.NonprobWarning)
        return call(), [str(warning.message) for warning in caught]


def _figures(result):
    """The numbers that a user would take from a fit, a design, a table or an array."""
    if isinstance(result, npp.NonprobResult):
        result = result.output if len(result.output) else result.weights().dropna()
    elif isinstance(result, npp.Design):
        result = result.weights()
    elif isinstance(getattr(result, "table", None), pd.DataFrame):
        result = result.table
    if isinstance(result, pd.DataFrame):
        main = result.filter(["estimate", "mean", "total", "SE"])
        result = (result if main.columns.empty else main).select_dtypes("number")
    return np.asarray(result, dtype=float)
