"""Time whole calls, formulas and standard errors included. Run `make speed`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from studies import print_table
from timing import JOBS_TERMS, in_units, jobs

import nonprobpy as npp

IPW = {"selection": JOBS_TERMS, "target": "~ single_shift"}
MI = {"outcome": f"single_shift {JOBS_TERMS}", "family_outcome": "binomial"}
DR = MI | {"selection": JOBS_TERMS}
GEE = {"control_selection": npp.control_sel(est_method="gee")}
BOOTSTRAP = {"control_inference": npp.control_inf(var_method="bootstrap")}
LASSO = {
    "control_outcome": npp.control_out(penalty="lasso", nfolds=5, nlambda=25),
    "control_inference": npp.control_inf(vars_selection=True),
}
JOINT = {
    "control_inference": npp.control_inf(
        vars_selection=True, vars_combine=True, bias_correction=True
    )
}
# Each call, after the time of R's nonprobsvy 0.2.3 in units.
ON_JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "IPW by maximum likelihood": ("2.6", IPW),
    "IPW by calibrated equations": ("22", IPW | GEE),
    "Mass imputation, binomial": ("1.4", MI),
    "Doubly robust": ("2.2", DR),
    "Nearest neighbours": ("7", {"outcome": MI["outcome"], "method_outcome": "nn"}),
    "IPW, 500 bootstrap replicates": ("230", IPW | BOOTSTRAP),
    "Doubly robust, 500 bootstrap replicates": ("1,100", DR | BOOTSTRAP),
    "Lasso mass imputation, 5 folds, 25 penalties": ("54", MI | LASSO),
    "Doubly robust with selection and bias correction": ("over 4,600", DR | JOINT),
}
ON_REGISTER: dict[str, tuple[str, dict[str, Any]]] = {
    "690,000 rows: IPW": ("84", {"selection": "~ x1 + x2", "target": "~ y1 + y2"}),
    "690,000 rows: mass imputation": ("31", {"outcome": "y1 + y2 ~ x1 + x2"}),
    "690,000 rows: doubly robust": (
        "52",
        {"selection": "~ x1 + x2", "outcome": "y1 + y2 ~ x1 + x2"},
    ),
}


def register() -> dict[str, Any]:
    """69% of a million people, with two continuous covariates, and a survey of 1,000."""
    rng, size = np.random.default_rng(1), 1_000_000
    people = pd.DataFrame({"x1": rng.normal(1, 1, size), "x2": rng.exponential(size=size)})
    people["y1"] = 1 + people.x1 + people.x2 + rng.normal(size=size)
    people["y2"] = (people.x1 - 0.5) ** 2 / 2 + people.x2 + rng.normal(size=size)
    survey = people.sample(1000, random_state=rng).assign(weight=1000)
    return {
        "data": people[rng.random(size) < special.expit(people.x2)],
        "design": npp.svydesign(data=survey, weights="weight"),
    }


def million_donors() -> dict[str, Any]:
    rng = np.random.default_rng(1)
    donors, survey = (
        pd.DataFrame(rng.normal(size=(rows, 4)), columns=["x1", "x2", "x3", "y"])
        for rows in (1_000_000, 10_000)
    )
    design = npp.svydesign(data=survey.assign(weight=1000), weights="weight")
    return {"data": donors, "design": design, "outcome": "y ~ x1 + x2 + x3"}


ON_DONORS = {
    f"`{name}`, a million donors and 10,000 recipients": ("", {"method_outcome": name})
    for name in ("nn", "pmm")
}
GROUPS: dict[Callable[[], dict[str, Any]], dict[str, tuple[str, dict[str, Any]]]] = {
    jobs: ON_JOBS,
    register: ON_REGISTER,
    million_donors: ON_DONORS,
}


def main() -> None:
    rows = []
    for make, fits in GROUPS.items():
        data = make()
        for name, (in_r, call) in fits.items():
            taken, units = in_units(partial(npp.nonprob, **data, **call, seed=1, verbose=False))
            rows.append([name, f"{taken:.3f}", f"{units:.2f}", in_r])
    print_table("Speed", pd.DataFrame(rows, columns=["Fit", "Seconds", "Units", "R, in units"]))


if __name__ == "__main__":
    main()
