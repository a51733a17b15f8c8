import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest

from nonprobpy.lazy_frames import Engine

LAZY = {
    "dask": lambda rows: dd.from_pandas(rows, npartitions=3),
    "polars": lambda rows: pl.from_pandas(rows).lazy(),
}


@pytest.fixture(params=LAZY)
def lazy(request):
    """Turns a pandas frame into a lazy one."""
    return LAZY[request.param]


@pytest.fixture
def rows(panel):
    rng = np.random.default_rng(0)
    return panel.assign(
        party=rng.choice(["Left", "Right", "Green"], len(panel)),
        hours=1e6 + rng.normal(size=len(panel)) + panel["spend"] / 100,
        base=rng.choice([1.0, 2.5], len(panel)),
        site=rng.integers(40, size=len(panel)),
    )


@pytest.fixture
def passes(monkeypatch):
    """The columns that each pass was asked for."""
    asked, summed = [], Engine.summed
    monkeypatch.setattr(Engine, "summed", lambda *a: asked.append(a[1]) or summed(*a))
    return asked
