"""Data larger than memory: count the distinct rows in Dask, and pass the counts."""

import dask.dataframe as dd
import pytest

import nonprobpy as npp
from tests.support import assert_same_output, models


@pytest.mark.parametrize("kind", ["ipw", "mi", "dr"])
def test_counts_from_dask_give_the_result_of_the_rows(kind, panel, design, tmp_path):
    dd.from_pandas(panel, npartitions=7).to_parquet(tmp_path)
    columns = ["age", "sex", "edu", "votes"]
    counts = dd.read_parquet(tmp_path).groupby(columns, observed=True, dropna=False).size()
    cells = counts.compute().reset_index(name="rows")
    assert len(cells) < len(panel) / 2
    call = models(kind, "votes", "~ ns(age, df = 3) + sex + edu") | {"design": design}
    counted, plain = npp.nonprob(cells, case_weights="rows", **call), npp.nonprob(panel, **call)
    assert_same_output(counted, plain, rtol=1e-10)
    assert_same_output_by_group(counted, plain)


def assert_same_output_by_group(first, second):
    figures = (fit.estimate(by="edu").set_index(["target", "edu"]) for fit in (first, second))
    assert (abs(next(figures) - next(figures)) < 1e-10).all(axis=None)
