"""How often variable selection keeps the true covariates: 4 in each model, among 50.

Run `python benchmarks/selection_study.py [samples]`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from studies import logistic_chances

import nonprobpy as npp

NAMES = [f"x{k}" for k in range(1, 51)]
TRUE = {"selection": NAMES[:4], "outcome": NAMES[2:6]}
SETTINGS = [("SCAD", 1, 0.5), ("SCAD", 2, 0.5), ("MCP", 1, 0.5), ("lasso", 1, 0.5)]
SETTINGS += [("SCAD", 1, 1.0), ("SCAD", 1, 0.25)]


def one_sample(number: int, penalty: str, h: int, slope: float) -> dict[str, float]:
    rng = np.random.default_rng([3, number])
    people = pd.DataFrame(rng.normal(size=(20_000, len(NAMES))), columns=NAMES)
    people["y"] = 1 + people[TRUE["outcome"]].sum(axis=1) + rng.normal(size=len(people))
    pull = slope * people[TRUE["selection"]].sum(axis=1)
    joined = people[rng.random(len(people)) < logistic_chances(pull, 2000)]
    survey = people.sample(500, random_state=rng).assign(weight=len(people) / 500)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npp.NonprobWarning)
        try:
            fit = npp.nonprob(
                joined,
                selection=NAMES,
                outcome=f"y ~ {' + '.join(NAMES)}",
                design=npp.svydesign(data=survey, weights="weight"),
                control_selection=npp.control_sel(penalty=penalty, gee_h_fun=h),
                control_outcome=npp.control_out(penalty=penalty),
                control_inference=npp.control_inf(vars_selection=True),
                seed=number,
            )
        except npp.ConvergenceError:
            return {"selection: all kept": 0, "outcome: all kept": 0, "no fit": 1}
    found = {"selection": fit.selection.selected, "outcome": fit.outcome["y"].selected}
    figures = {}
    for model, kept in found.items():
        figures[f"{model}: all kept"] = float(set(TRUE[model]) <= set(kept))
        figures[f"{model}: false"] = len(set(kept) - set(TRUE[model]))
    return figures | {"no fit": 0}


def main(samples: int = 100) -> None:
    rows = {}
    for setting in SETTINGS:
        results = Parallel(-1)(delayed(one_sample)(number, *setting) for number in range(samples))
        rows[setting] = pd.DataFrame(results).mean()
    print(pd.DataFrame(rows).T.rename_axis(["penalty", "h", "slope"]).round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
