"""Time whole calls on the jobs data, formulas and standard errors included. Run `make speed`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from timing import JOBS_TERMS, jobs, seconds, unit

import nonprobpy as npp

IPW = {"selection": JOBS_TERMS, "target": "~ single_shift"}
MI = {"outcome": f"single_shift {JOBS_TERMS}", "family_outcome": "binomial"}
DR = MI | {"selection": JOBS_TERMS}
BOOTSTRAP = {"control_inference": npp.control_inf(var_method="bootstrap")}
LASSO = {
    "control_outcome": npp.control_out(penalty="lasso", nfolds=5, nlambda=25),
    "control_inference": npp.control_inf(vars_selection=True),
}
JOINT = npp.control_inf(vars_selection=True, vars_combine=True, bias_correction=True)
FITS: dict[str, dict[str, Any]] = {
    "IPW by maximum likelihood": IPW,
    "IPW by calibrated equations": IPW | {"control_selection": npp.control_sel(est_method="gee")},
    "Mass imputation, binomial": MI,
    "Doubly robust": DR,
    "Nearest neighbours": {"outcome": MI["outcome"], "method_outcome": "nn"},
    "IPW, 500 bootstrap replicates": IPW | BOOTSTRAP,
    "Doubly robust, 500 bootstrap replicates": DR | BOOTSTRAP,
    "Lasso mass imputation, 5 folds, 25 penalties": MI | LASSO,
    "Doubly robust with selection and bias correction": DR | {"control_inference": JOINT},
}


def million_donors(method: str) -> Callable[[], object]:
    rng = np.random.default_rng(1)
    donors, survey = (
        pd.DataFrame(rng.normal(size=(rows, 4)), columns=["x1", "x2", "x3", "y"])
        for rows in (1_000_000, 10_000)
    )
    design = npp.svydesign(data=survey.assign(weight=1000), weights="weight")
    return partial(
        npp.nonprob, donors, outcome="y ~ x1 + x2 + x3", design=design, method_outcome=method
    )


def main() -> None:
    data, one = jobs(), unit()
    print(f"One unit: {one:.3f} s\n\n| Fit | Seconds | Units |\n|---|---|---|")
    for name, call in FITS.items():
        fit = partial(npp.nonprob, **data, **call, seed=1, verbose=False)
        taken = seconds(fit, repeats=15 if seconds(fit, repeats=1) < 0.5 else 3)
        print(f"| {name} | {taken:.3f} | {taken / one:.2f} |", flush=True)
    for method in ("nn", "pmm"):
        taken = seconds(million_donors(method), repeats=3)
        print(
            f"| {method} on a million donors, 10,000 recipients | {taken:.3f} | {taken / one:.2f} |"
        )


if __name__ == "__main__":
    main()
