"""`fit.goodness_of_fit`: a model's own test statistics, against a parametric bootstrap."""

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError
from nonprobpy.results.record import FitRecord
from nonprobpy.support.failures import successes
from nonprobpy.variance.workers import run_replicates


def goodness_of_fit(record: FitRecord, replicates: int, seed: int | None) -> pd.DataFrame:
    (estimator, fit), plan = record.weighting("goodness_of_fit()"), record.plan
    targets = [estimator.target for estimator in record.estimators]
    if not record.targets_share_weights or any(target.domain is not None for target in targets):
        raise InputError(
            "goodness_of_fit() needs targets that every row answered. Choose one with fit[name]."
        )
    if record.sources.clusters is not None:
        raise InputError(
            "goodness_of_fit() simulates independent rows, so it cannot honour clusters=. For a "
            "rough test, use fit.update(clusters=None)."
        )
    test = fit.goodness_of_fit_test(
        [target.values for target in targets],
        estimator.target.samples,
        plan.seed if seed is None else seed,
    )
    if test is None:
        raise InputError(
            "goodness_of_fit() tests the distribution that EmpiricalLikelihood or SampleLikelihood "
            "implies for the sample. For other weights, see check_balance() and measures()."
        )
    observed = test.observed()
    outcomes = run_replicates(test, replicates, plan.inference.cores, plan.verbose)
    simulated = np.array([outcomes[number] for number in successes(outcomes)])
    columns = {
        "statistic": observed,
        "critical_value": np.quantile(simulated, 1 - plan.inference.alpha, axis=0),
        "p_value": (1 + (simulated >= observed).sum(axis=0)) / (1 + len(simulated)),
        "test": test.names,
    }
    return pd.DataFrame(columns, record.figures.names)
