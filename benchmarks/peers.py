"""Time the Python packages balance and inps on the jobs data. Run `make peers`.

Each gets an environment of its own under .venv, where this file runs again without nonprobpy.
Both use their default models, and neither is asked for a standard error.
"""

import json
import logging
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

COVARIATES, TARGET = ["region", "private", "nace", "size"], "single_shift"
Fits = dict[str, Callable[[], float]]


def with_balance(admin: pd.DataFrame, jvs: pd.DataFrame) -> Fits:
    from balance import Sample

    logging.disable(logging.WARNING)

    def weighted(method: str) -> float:
        sample = Sample.from_frame(admin[COVARIATES].assign(id=admin.index))
        target = Sample.from_frame(jvs[[*COVARIATES, "weight"]].assign(id=jvs.index))
        weights = sample.set_target(target).adjust(method=method).df["weight"]
        return float(np.average(admin[TARGET], weights=weights))

    return {
        "IPW, by a cross-validated lasso": lambda: weighted("ipw"),
        "Raking": lambda: weighted("rake"),
    }


def with_inps(admin: pd.DataFrame, jvs: pd.DataFrame) -> Fits:
    import inps

    call = {"np_sample": admin, "p_sample": jvs, "covariates": COVARIATES}
    target = {"target_column": TARGET, "target_category": 1}
    return {
        "IPW, by a cross-validated ridge": lambda: inps.estimation(
            admin[TARGET], inps.psa_weights(**call, weights_column="weight")["np"]
        ),
        "Mass imputation": lambda: inps.estimation(
            inps.matching_values(**call, **target)["p"], jvs["weight"]
        ),
        "Doubly robust": lambda: inps.doubly_robust_estimation(
            **call, **target, weights_column="weight"
        ),
    }


PEERS = {"balance": with_balance, "inps": with_inps}


def measure(peer: str, folder: str) -> None:
    """Inside the peer's environment."""
    codes = {"region": object, "nace": object, "size": object}
    frames = (pd.read_csv(Path(folder, f"{name}.csv"), dtype=codes) for name in ("admin", "jvs"))
    rows = []
    for name, fit in PEERS[peer](*frames).items():
        times = []
        for _ in range(3):
            start, estimate = time.perf_counter(), fit()
            times.append(time.perf_counter() - start)
        rows.append([f"{peer} {metadata.version(peer)}", name, estimate, statistics.median(times)])
    Path(folder, "rows.json").write_text(json.dumps(rows))


def main() -> None:
    from studies import print_table
    from timing import jobs, seconds, unit_of_work

    rows, data = [], jobs()
    with tempfile.TemporaryDirectory() as folder:
        data["data"].astype({TARGET: int}).to_csv(Path(folder, "admin.csv"))
        data["design"].data.to_csv(Path(folder, "jvs.csv"))
        for peer in PEERS:
            home = Path(__file__).parents[1] / ".venv" / "peers" / peer
            venv.create(home, with_pip=True)
            python = home / "bin" / "python"
            subprocess.run([python, "-m", "pip", "install", "--quiet", peer], check=True)
            subprocess.run([python, "-W", "ignore", __file__, peer, folder], check=True)
            unit = statistics.median(seconds(unit_of_work()) for _ in range(15))
            for *names, estimate, taken in json.loads(Path(folder, "rows.json").read_text()):
                rows.append([*names, f"{estimate:.4f}", f"{taken:.2f}", f"{taken / unit:.1f}"])
    columns = ["Package", "Fit", "Estimate", "Seconds", "Units"]
    print_table("Peers", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
