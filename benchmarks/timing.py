"""What the benchmarks share: the clock, the jobs data and the unit of time."""

import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

import pandas as pd
import statsmodels.api as sm

import nonprobpy as npp

JOBS_TERMS = "~ region + private + nace + size"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def jobs() -> dict[str, Any]:
    """The keywords that give `nonprob` the register and the vacancy survey."""
    design = npp.svydesign(strata="~size", weights="~weight", data=npp.datasets.load_jvs())
    return {"data": npp.datasets.load_admin(), "design": design}


@functools.cache
def unit_of_work() -> Callable[[], object]:
    """One statsmodels binomial GLM on the register's 9,344 x 32 matrix."""
    admin = npp.datasets.load_admin()
    dummies = pd.get_dummies(admin[["region", "private", "nace", "size"]], drop_first=True)
    matrix = sm.add_constant(dummies.to_numpy(float))
    assert matrix.shape == (9344, 32)
    target = admin["single_shift"].to_numpy(float)
    return lambda: sm.GLM(target, matrix, family=sm.families.Binomial()).fit()


def in_units(work: Callable[[], object]) -> tuple[float, float]:
    """The median time in seconds and in units. They alternate, as a machine's speed drifts."""
    repeats = 15 if seconds(work) < 1 else 5
    times = [(seconds(work), seconds(unit_of_work())) for _ in range(repeats)]
    own, unit = map(statistics.median, zip(*times, strict=True))
    return own, own / unit
