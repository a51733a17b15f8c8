"""What the benchmarks share: the clock, the jobs data and the unit of time."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import pandas as pd
import statsmodels.api as sm

import nonprobpy as npp

JOBS_TERMS = "~ region + private + nace + size"


def seconds(work: Callable[[], object], repeats: int = 15) -> float:
    """The median time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def jobs() -> dict[str, Any]:
    """The keywords that give `nonprob` the register and the vacancy survey."""
    design = npp.svydesign(strata="~size", weights="~weight", data=npp.datasets.load_jvs())
    return {"data": npp.datasets.load_admin(), "design": design}


def unit() -> float:
    """The time of one statsmodels binomial GLM on the register's 9,344 x 32 matrix."""
    admin = npp.datasets.load_admin()
    dummies = pd.get_dummies(admin[["region", "private", "nace", "size"]], drop_first=True)
    matrix = sm.add_constant(dummies.to_numpy(float))
    assert matrix.shape == (9344, 32)
    target = admin["single_shift"].to_numpy(float)
    return seconds(lambda: sm.GLM(target, matrix, family=sm.families.Binomial()).fit())
