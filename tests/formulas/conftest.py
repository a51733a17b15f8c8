import pytest

import nonprobpy as npp
from tests.support import TERMS, cluster_design, models

METHODS = {
    "ipw": ("ipw", {}),
    "raking": ("ipw", {"method_selection": "raking"}),
    "mi": ("mi", {}),
    "nn": ("mi", {"method_outcome": "nn"}),
    "dr": ("dr", {}),
}


@pytest.fixture(params=METHODS)
def fit(request):
    """Fits two frames by one method after another."""
    kind, options = METHODS[request.param]

    def fit(panel, survey, terms=TERMS, target="spend", **keywords):
        call = {"design": cluster_design(survey)} | models(kind, target, terms) | options
        return npp.nonprob(panel, **(call | keywords))

    fit.weighs, fit.name = kind != "mi", request.param
    return fit
