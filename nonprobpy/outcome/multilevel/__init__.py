"""Multilevel regression, whose predictions the reference poststratifies (MRP).

method     `Multilevel`: the model and its priors, and how it is fitted.
groups     The random terms, as columns on the rows of both samples.
model      The fitted model: its predictions, and the covariance of estimates made from them.
fit        One answer of that model, as the estimators see it.
shifting   The model after its areas have been moved to known results.
"""

from nonprobpy.outcome.multilevel.fit import MultilevelFit
from nonprobpy.outcome.multilevel.method import Multilevel, named_groups, with_terms

__all__ = ["Multilevel", "MultilevelFit", "named_groups", "with_terms"]
