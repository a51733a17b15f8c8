"""The pruned tree and stepwise selection at the size of Beaumont et al.'s data.

Run `python benchmarks/large_models.py`. Each fit has its own process, so its peak memory shows.
"""

import resource
import subprocess
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import nonprobpy as npp

LEVELS = {"age": 13, "sex": 2, "region": 56, "edu": 8, "born": 3, "home": 6, "wed": 6, "work": 3}
FITS: dict[str, dict[str, Any]] = {
    "Pruned tree": {"method_selection": "cart"},
    "Stepwise, pairwise": {"control_selection": npp.control_sel(stepwise="pairwise")},
}


def samples() -> dict[str, Any]:
    """31,415 volunteers, and 87,779 respondents with 500 Rao-Wu weights, for 31 million people."""
    rng = np.random.default_rng(1)
    shares = {name: rng.dirichlet(np.full(size, 6.0)) for name, size in LEVELS.items()}

    def people(rows: int) -> pd.DataFrame:
        return pd.DataFrame({name: rng.choice(len(p), rows, p=p) for name, p in shares.items()})

    pool, names = people(1_000_000), list(LEVELS)
    eta = sum(rng.normal(0, 0.35, size)[pool[name]] for name, size in LEVELS.items())
    small = [name for name in names if name != "region"]
    pairs = [(a, b) for at, a in enumerate(small) for b in small[:at]]
    for at in rng.choice(len(pairs), 15, replace=False):
        a, b = pairs[at]
        eta += rng.normal(0, 0.15, (LEVELS[a], LEVELS[b]))[pool[a], pool[b]]
    volunteers = pool.sample(31_415, weights=np.exp(eta), replace=True, random_state=rng)
    survey = people(87_779).astype("category").assign(weight=rng.uniform(100, 600, 87_779))
    survey = survey.assign(cluster=rng.integers(10_000, size=len(survey)))
    taylor = npp.svydesign("cluster", strata="~ I(cluster %% 1000)", weights="weight", data=survey)
    weights = taylor.as_replicate(seed=1).replicate_weights()
    return {
        "data": volunteers.astype("category").assign(y=rng.normal(size=len(volunteers))),
        "design": npp.svrepdesign(
            data=survey, weights="weight", repweights=weights, type="bootstrap"
        ),
    }


def measure(name: str) -> None:
    data = samples()
    start = time.perf_counter()
    model = npp.nonprob(**data, selection=list(LEVELS), target="y", **FITS[name]).selection
    taken, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = f"{model.n_groups} groups"
    if model.n_groups is None:
        found = f"{len(model.selected)} terms, {len(model.coefficients)} coefficients"
    print(f"| {name} | {found} | {taken:.1f} | {peak / 2**20:.2f} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        print("| Fit | Result | Seconds | Peak GB |\n|---|---|---|---|", flush=True)
        for fit in FITS:
            subprocess.run([sys.executable, __file__, fit], check=True)
