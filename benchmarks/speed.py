"""Time whole calls on the jobs data, formulas and standard errors included. Run `make speed`."""

from functools import partial
from typing import Any

from timing import JOBS_TERMS, jobs, seconds, unit

import nonprobpy as npp

IPW = {"selection": JOBS_TERMS, "target": "~ single_shift"}
MI = {"outcome": f"single_shift {JOBS_TERMS}", "family_outcome": "binomial"}
DR = MI | {"selection": JOBS_TERMS}
FITS: dict[str, dict[str, Any]] = {
    "IPW by maximum likelihood": IPW,
    "IPW by calibrated equations": IPW | {"control_selection": npp.control_sel(est_method="gee")},
    "Mass imputation, binomial": MI,
    "Doubly robust": DR,
}


def main() -> None:
    data, one = jobs(), unit()
    print(f"One unit: {one:.3f} s\n\n| Fit | Seconds | Units |\n|---|---|---|")
    for name, call in FITS.items():
        fit = partial(npp.nonprob, **data, **call, seed=1, verbose=False)
        taken = seconds(fit, repeats=15 if seconds(fit, repeats=1) < 0.5 else 3)
        print(f"| {name} | {taken:.3f} | {taken / one:.2f} |", flush=True)


if __name__ == "__main__":
    main()
