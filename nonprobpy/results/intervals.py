"""Confidence intervals from an estimate and its standard error."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from nonprobpy.estimators.base import Estimator
from nonprobpy.numerics.arrays import Floats


def logit_bounds(shares: Floats, margins: Floats) -> Floats:
    """Lower and upper bounds on the logit scale, so that a small share's stay above zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = margins / (shares * (1 - shares))
        return special.expit(special.logit(shares) + np.array([-reach, reach]))


def bounds(estimators: Sequence[Estimator], values: Floats, margins: Floats) -> Floats:
    """Lower and upper bounds. They are symmetric, unless they describe a share's posterior."""
    found = np.array([values - margins, values + margins])
    for at, own in enumerate(estimators):
        if own.selection is None and own.outcome and own.outcome.predicts_shares:
            whole = own.people if own.total else 1.0
            if 0 < values[at] < whole:
                found[:, at] = whole * logit_bounds(values[at] / whole, margins[at] / whole)
    return found
