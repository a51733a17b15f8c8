"""The advice of the messages about lazy frames and Parquet folders.

That for Delta Lake, Iceberg and Hudi needs their libraries, so only its wording is checked here.
"""

import pickle
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from nonprobpy.lazy_frames import moments
from tests.advice.support import DESIGN, PANEL, Advice, followed, ipw, mi
from tests.lazy_frames.folders import delta_table, hudi_table, iceberg_table, saved
from tests.support import refused

ROWS = PANEL.assign(copies=2.0)
LAZY, SAMPLE = pl.from_pandas(ROWS).lazy(), {"data": ROWS.sample(1000, random_state=0)}
FIRST, SECOND = ROWS[:700], ROWS[700:]
lazy_ipw, lazy_mi = partial(ipw, data=LAZY), partial(mi, data=LAZY)
IN_MEMORY = "fit a random sample of the rows in memory"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(moments, "MOST_CELLS", 1200)


def of_files(second, name="1.parquet", scan=str):
    """A fit of a folder of two files."""
    folder = Path("register")
    for file in folder.glob("*"):
        file.unlink()
    return ipw(data=scan(saved(folder, {"0.parquet": FIRST, name: second})))


def with_a_stray_file(name):
    folder = saved(Path("register"), {"0.parquet": ROWS})
    (folder / "notes.txt").unlink(missing_ok=True)
    Path(name).write_text("Not Parquet")
    return ipw(data=folder)


def weights_by_dask(frame):
    return frame.assign(weight=lazy_ipw().predict_weights(frame)).compute()["weight"]


def weights_by_polars(frame):
    return frame.with_columns(lazy_ipw().predict_weights(frame)).collect()["weight"]


def loaded():
    return pickle.loads(pickle.dumps(lazy_ipw()))


def of_random_rows(seed):
    rng = np.random.default_rng(0)

    def drawn(rows):
        return rows.sample(fraction=0.8, seed=int(rng.integers(1000)) if seed is None else seed)

    frame = LAZY.with_columns(large=1e14 * pl.col("web")).map_batches(drawn)
    return ipw(data=frame, selection="~ sex", target="spend + large")


WEIGHTS = (
    lambda: weights_by_dask(dd.from_pandas(ROWS, npartitions=2)),
    lambda: weights_by_polars(LAZY),
)

test_advice = followed(
    Advice(
        ("method_selection=a link, 'raking' or 'groups'", IN_MEMORY),
        partial(lazy_ipw, selection="~ sex + edu", method_selection="ev"),
        *({"method_selection": name} for name in ("logit", "raking", "groups")),
        SAMPLE,
    ),
    Advice(
        ("method_outcome='glm'", IN_MEMORY),
        partial(lazy_mi, method_outcome="nn"),
        {"method_outcome": "glm"},
        SAMPLE,
    ),
    *(
        Advice(
            (f"{option} needs single rows", "Drop it", IN_MEMORY),
            partial(lazy_ipw, control_inference=control, seed=1),
            {"control_inference": None, "seed": None},
            SAMPLE,
        )
        for option, control in {
            "var_method='bootstrap'": {"var_method": "bootstrap", "num_boot": 20},
            "interval='skewed'": {"interval": "skewed"},
            "vars_selection": {"vars_selection": True},
            "compat": {"compat": "nonprobsvy-0.2"},
        }.items()
    ),
    *(
        Advice(
            f"{argument} must name one of its columns",
            partial(lazy_ipw, **{argument: ROWS[name].to_numpy()}),
            {argument: name},
        )
        for argument, name in {
            "case_weights": "copies",
            "base_weights": "copies",
            "clusters": "age",
        }.items()
    ),
    Advice(
        ("fit.predict_weights(data)", IN_MEMORY),
        lambda: lazy_ipw().weights(),
        *WEIGHTS,
        lambda: ipw(**SAMPLE).weights(),
    ),
    Advice(
        "Use a Dask or a polars frame",
        lambda: lazy_ipw().predict_weights(saved(Path("register"), {"0.parquet": ROWS})),
        lambda: weights_by_dask(dd.read_parquet("register")),
        lambda: weights_by_polars(pl.scan_parquet("register")),
    ),
    Advice(
        "fit.update(data=...)",
        lambda: loaded().estimate(by="region"),
        lambda: loaded().update(data=LAZY).estimate(by="region"),
    ),
    Advice(
        ("'web' alone", "Round or band such a column on the engine", "name fewer columns"),
        partial(lazy_ipw, selection="~ age + web"),
        {"data": LAZY.with_columns(pl.col("web").round(0))},
        {"selection": "~ age"},
    ),
    Advice(
        "compute any function of a target there",
        partial(lazy_ipw, target="~ log(spend)"),
        {"data": LAZY.with_columns(logged=pl.col("spend").log()), "target": "logged"},
    ),
    Advice(
        "Several columns are named '1'. Rename them",
        lambda: ipw(
            data=dd.from_pandas(ROWS.rename(columns={"spend": 1, "web": "1"})), target="`1`"
        ),
        lambda: ipw(data=dd.from_pandas(ROWS.rename(columns={"spend": 1})), target="`1`"),
    ),
    Advice("give it a seed", partial(of_random_rows, seed=None), {"seed": 1}),
    Advice(
        "Write one of those files again, with the other's type",
        partial(of_files, second=SECOND.astype({"spend": str})),
        {"second": SECOND},
    ),
    Advice(
        "Give it one type, with .astype(float)",
        partial(of_files, SECOND.astype({"spend": str}), scan=dd.read_parquet),
        {"scan": lambda folder: dd.read_parquet(folder).astype({"spend": float})},
    ),
    Advice(
        "give it the same name in all files",
        partial(of_files, second=SECOND.rename(columns={"spend": "Spend"})),
        {"second": SECOND},
    ),
    Advice(
        "end their names in .parquet",
        partial(of_files, SECOND, name="1.tmp"),
        {"name": "1.parquet"},
    ),
    Advice(
        "Mend or move it",
        partial(with_a_stray_file, name="register/notes.txt"),
        {"name": "notes.txt"},
    ),
    Advice("Name one with Parquet files", partial(ipw, data="."), partial(of_files, SECOND)),
)


def test_polars_own_error_gets_a_note_that_works():
    second = SECOND.astype({"spend": "float32"})
    with pytest.raises(pl.exceptions.SchemaError, match="give nonprob the folder's path"):
        of_files(second, scan=pl.scan_parquet)
    pd.testing.assert_frame_equal(of_files(second).output, ipw().output)


@pytest.mark.parametrize(
    ("make", "call"),
    [
        (delta_table, r"deltalake.*polars.scan_delta\('.*table'\)"),
        (iceberg_table, r"pyiceberg.*polars.scan_iceberg\(table\)"),
        (hudi_table, r"Dask frame .* hudi.HudiTable\('.*table'\).get_file_slices\(\)"),
    ],
)
def test_a_versioned_table_names_its_reader(make, call):
    with refused(call):
        npp.nonprob(make(Path("table"), ROWS), "~ sex", design=DESIGN)
