"""Time and memory from one million to ten million rows of 20 columns. Run `make scaling`."""

import statistics
import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from studies import print_table
from timing import seconds

import nonprobpy as npp

NAMES = [f"x{k}" for k in range(1, 20)]  # With the intercept, 20 columns. No two rows are alike.
OUTCOME = f"y ~ {' + '.join(NAMES)}"
FITS = {
    "IPW": {"selection": NAMES, "target": "y"},
    "Mass imputation": {"outcome": OUTCOME},
    "Doubly robust": {"selection": NAMES, "outcome": OUTCOME},
}


def samples(rows: int) -> dict[str, Any]:
    rng = np.random.default_rng(1)
    sample = pd.DataFrame({name: rng.normal(0.1, 1, rows) for name in NAMES})
    survey = pd.DataFrame({name: rng.normal(0, 1, 10_000) for name in NAMES})
    return {
        "data": sample.assign(y=sample.x1 + rng.normal(size=rows)),
        "design": npp.svydesign(data=survey.assign(weight=rows / 1000), weights="weight"),
    }


def measure(rows: int) -> dict[str, tuple[float, float]]:
    """Each fit's seconds, and its peak memory beyond the input in dense model matrices."""
    data, found = samples(rows), {}
    for name, call in FITS.items():
        fit = partial(npp.nonprob, **data, **call)
        taken = statistics.median(seconds(fit) for _ in range(5))
        tracemalloc.start()
        fit()
        found[name] = taken, tracemalloc.get_traced_memory()[1] / (8 * rows * (len(NAMES) + 1))
        tracemalloc.stop()
    return found


if __name__ == "__main__":
    small, large = measure(1_000_000), measure(10_000_000)
    table = [
        [name, *(f"{own:.1f}" for own in (first, second, second / first, peak))]
        for (name, (first, _)), (second, peak) in zip(small.items(), large.values(), strict=True)
    ]
    columns = ["Fit", "Seconds, 1 million", "10 million", "Growth", "Peak memory, in matrices"]
    print_table("Scaling", pd.DataFrame(table, columns=columns))
