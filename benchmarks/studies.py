"""What the simulation studies share: sampling, running many samples, and printing tables."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, special

import nonprobpy as npp


def chances(link: Callable[[Any], Any], pull: Any, size: float) -> np.ndarray:
    """link(c + pull), with c such that `size` units are expected."""
    pull = np.asarray(pull)
    return link(optimize.brentq(lambda c: link(c + pull).sum() - size, -60, 60) + pull)


def logistic_chances(pull: Any, size: float) -> np.ndarray:
    return chances(special.expit, pull, size)


def systematic(chances: Any, rng: np.random.Generator) -> np.ndarray:
    """A sample of fixed size, as a mask: systematic sampling in a random order."""
    order, drawn = rng.permutation(len(chances)), np.zeros(len(chances), dtype=bool)
    crossings = np.floor(np.cumsum(np.asarray(chances)[order]) + rng.random())
    drawn[order] = np.diff(crossings, prepend=0) > 0
    return drawn


def _quietly(one_sample: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npp.NonprobWarning)
        return one_sample(*arguments)


def run(
    one_sample: Callable[..., list[dict[str, Any]]], samples: int, *setting: Any
) -> pd.DataFrame:
    """The records of `one_sample(number, *setting)` for each sample, on all cores."""
    found = Parallel(-1)(
        delayed(_quietly)(one_sample, number, *setting) for number in range(samples)
    )
    return pd.DataFrame(
        [own | {"sample": at} for at, records in enumerate(found) for own in records]
    )


def print_table(title: str, table: pd.DataFrame) -> None:
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy(object)]
    print(
        f"\n{title}\n", *(f"| {' | '.join(map(str, row))} |" for row in rows), sep="\n", flush=True
    )
