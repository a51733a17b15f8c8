"""Files and partitions that differ must give what their rows give in memory."""

import json
from decimal import Decimal
from io import StringIO

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.formulas.summed import Wanted
from nonprobpy.lazy_frames import engine_of
from tests.advice.support import with_warnings
from tests.lazy_frames.folders import delta_table, hudi_table, iceberg_table, saved
from tests.support import refused, warned

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "sex": np.tile(["f", "m"], 150),
        "y": RNG.gamma(2, 100, 300),
        "group": RNG.choice(["c", "b", "a"], 300),
    }
).assign(**{f"other {at}": RNG.normal(size=300) for at in range(6)})
FIRST, SECOND = ROWS[:100], ROWS[100:]
TOTALS = {"sex": {"f": 7000, "m": 3000}}


def fit(data, target="y"):
    return npp.nonprob(data, "~ sex", target=target, pop_totals=TOTALS)


def figures(data):
    table = with_warnings(lambda: fit(data).estimate(by="group"))[0]
    return table[["group", "estimate", "SE", "n"]].astype({"group": object})


def assert_as_in_memory(data, rows):
    pd.testing.assert_frame_equal(figures(data), figures(rows), rtol=1e-10, check_dtype=False)


def categories(rows, order, ordered=False):
    rows = rows[rows["group"].isin(list(order))]
    return rows.assign(group=pd.Categorical(rows["group"], list(order), ordered))


COUNTS = SECOND.assign(y=SECOND["y"].astype(int))
PARTS = {
    "flags and counts": (FIRST.assign(y=FIRST["y"] > 150), COUNTS),
    "float32 and float64": (FIRST.astype({"y": "float32"}), SECOND),
    "integers and floats": (FIRST.assign(y=FIRST["y"].astype(int)), SECOND),
    "int8 and int64": (FIRST.assign(y=np.arange(100, dtype="int8")), COUNTS),
    "uint64 and int64": (FIRST.assign(y=np.arange(100, dtype="uint64")), COUNTS.eval("y = -y")),
    "decimals and floats": (FIRST.assign(y=[Decimal(f"{y:.2f}") for y in FIRST["y"]]), SECOND),
    "an empty file of floats": (pd.DataFrame(columns=ROWS.columns, dtype=float), SECOND),
    "an empty file without types": (pd.DataFrame(columns=ROWS.columns), SECOND),
    "no values and no type": (FIRST.assign(y=None), SECOND),
    "no values, as text": (FIRST.assign(y=pd.array([None] * 100, "string")), SECOND),
    "no values, as floats": (FIRST.assign(group=np.nan), SECOND),
    "another order of columns": (FIRST[FIRST.columns[::-1]], SECOND),
    "other categories": (categories(FIRST, "cb"), categories(SECOND, "ba")),
    "other ordered categories": (categories(FIRST, "cb", True), categories(SECOND, "ba", True)),
    "the same categories": (categories(FIRST, "cab"), categories(SECOND, "cab")),
    "codes as integers and floats": (FIRST.assign(group=1), SECOND.assign(group=[1, 2.5] * 100)),
}


def stacked(parts):
    """As pandas stacks them, where no part is without values."""
    floats = [part.assign(y=part["y"].astype("Float64").astype(float)) for part in parts]
    return pd.concat([part.dropna(axis=1, how="all") for part in floats if len(part)])


@pytest.mark.parametrize("route", [str, dd.read_parquet], ids=["path", "dask"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("name", PARTS)
def test_files_of_different_types(name, step, route, tmp_path):
    parts = PARTS[name][::step]
    folder = saved(tmp_path, {f"{at}.parquet": part for at, part in enumerate(parts)})
    assert_as_in_memory(route(folder), stacked(parts))


def test_categories_in_one_file_and_text_in_another(tmp_path):
    parts = {"0.parquet": categories(FIRST, "cba"), "1.parquet": SECOND}
    assert_as_in_memory(saved(tmp_path, parts), ROWS)


def test_types_that_do_not_mix_matter_only_in_a_column_that_is_used(tmp_path):
    folder = saved(tmp_path, {"0.parquet": FIRST, "1.parquet": SECOND.astype({"other 0": str})})
    assert_as_in_memory(folder, ROWS)
    with refused("'other 0' holds numbers in .*0.parquet, but text in .*1.parquet"):
        fit(folder, "`other 0`")
    with refused("'other 0' holds numbers in one part of the data, but text"):
        fit(dd.read_parquet(folder), "`other 0`")


@pytest.mark.parametrize("lacking", ["0.parquet", "1.parquet"])
def test_a_column_that_a_file_lacks_is_missing_there(lacking, tmp_path):
    parts = {"0.parquet": FIRST, "1.parquet": SECOND}
    parts[lacking] = parts[lacking].drop(columns="y")
    assert_as_in_memory(saved(tmp_path, parts), pd.concat(parts.values()))
    said = with_warnings(lambda: fit(tmp_path))[1]
    assert f"'y' is absent from 1 file, first {tmp_path / lacking}" in said[0]


@pytest.mark.parametrize(
    "values",
    [
        {"01": "01", "02": "02", "10": "10"},
        {"2": 2, "10": 10, "-1": -1},
        {"2": 2.0, "10.5": 10.5},
        {"10.1": "10.1", "10.10": "10.10"},
        {"true": True, "false": False},
        {"a%2Fb": "a/b", "New%20York": "New York", "a=b": "a=b", "_c": "_c"},
        {"1": 1, "2": 2, "__HIVE_DEFAULT_PARTITION__": None},
        {"01": "01", "NA": "NA", "__HIVE_DEFAULT_PARTITION__": None},
    ],
    ids=str,
)
def test_partitions_have_the_values_of_the_single_file(values, tmp_path):
    parts = {text: ROWS[at * 70 : at * 70 + 70] for at, text in enumerate(values)}
    files = {f"_STATE=1/group={t}/0.parquet": p.drop(columns="group") for t, p in parts.items()}
    whole = pd.concat([p.drop(columns="group") for p in parts.values()])
    whole["group"] = [value for value in values.values() for _ in range(70)]
    assert_as_in_memory(saved(tmp_path, files), whole)
    assert fit(tmp_path).estimate(by="`_STATE`")["_STATE"].astype(int).tolist() == [1]


def test_a_partition_keeps_the_type_that_its_writer_recorded(tmp_path):
    rows = ROWS.assign(group=ROWS["group"].map({"a": "10", "b": "2", "c": "3"}))
    rows.to_parquet(tmp_path / "pandas", partition_cols=["group"])
    pl.from_pandas(rows).write_parquet(tmp_path / "polars", partition_by="group")
    for writer in ("pandas", "polars"):
        assert_as_in_memory(tmp_path / writer, rows)


def test_hidden_and_unfinished_files_are_passed_over(tmp_path):
    names = ["0.parquet", ".0.parquet", "_temporary/0/1.parquet", ".staging=1/0.parquet"]
    folder = saved(tmp_path / "_register", dict.fromkeys(names, ROWS))
    for name in ("_SUCCESS", "0.parquet.crc", "year=1_$folder$"):
        (folder / name).touch()
    assert fit(folder).nobs().equals(fit(ROWS).nobs())
    saved(folder, {"0.parquet.tmp": ROWS})
    with warned("0.parquet.tmp' are unfinished files or backups"):
        assert fit(folder).nobs().equals(fit(ROWS).nobs())


def test_the_command_reads_such_a_folder(tmp_path, capsys):
    first, second = (part.drop(columns="group") for part in PARTS["flags and counts"])
    folder = saved(tmp_path / "data", {"group=01/0.parquet": first, "group=02/0.parquet": second})
    (totals := tmp_path / "totals.csv").write_text("sex,count\nf,7000\nm,3000\n")
    flags = ["--totals", str(totals), "--selection", "sex", "--target", "y", "--by", "group"]
    assert main(["fit", str(folder), *flags, "--json"]) == 0
    found = pd.read_json(StringIO(capsys.readouterr().out), dtype={"group": str})
    expected = figures(stacked([first.assign(group="01"), second.assign(group="02")]))
    assert found["group"].tolist() == ["01", "02"]
    np.testing.assert_allclose(found[["mean", "SE"]], expected[["estimate", "SE"]])
    assert main(["fit", str(delta_table(tmp_path / "table", ROWS)), *flags]) != 0
    assert "polars.scan_delta" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("make", "kind"),
    [(delta_table, "Delta Lake"), (iceberg_table, "Iceberg"), (hudi_table, "Hudi")],
)
def test_a_table_with_removed_files_is_not_read_as_a_folder(make, kind, tmp_path):
    table = make(tmp_path / "lake" / "table", ROWS)
    inner = max(table.rglob("*.parquet")).parent
    for folder in (table, inner, table.parent):
        for data in (folder, dd.read_parquet(folder)):
            with refused(f"table is an? {kind} table.*removed"):
                fit(data)
    with warned(f"reads every Parquet file .* {kind} table"):
        fit(pl.scan_parquet(table / "**" / "*.parquet"))
    for scan in (dd.read_parquet, pl.scan_parquet):  # As the table's own reader does.
        assert fit(scan([str(inner / "new.parquet")])).nobs().equals(fit(ROWS).nobs())


def test_a_delta_table_that_was_only_added_to_is_read(tmp_path):
    table = saved(tmp_path, {"a b.parquet": FIRST, "c.parquet": SECOND})
    (table / "_delta_log").mkdir()
    for at, name in enumerate(["a%20b.parquet", "c.parquet"]):
        with refused("Delta Lake"):  # A file that was never committed.
            fit(table)
        (table / "_delta_log" / f"{at:020}.json").write_text(json.dumps({"add": {"path": name}}))
    assert_as_in_memory(table, ROWS)


def test_numeric_categories_that_differ_stay_categories():
    rows = ROWS.assign(group=np.repeat([30, 20, 10], 100))
    frame = dd.from_pandas(rows, npartitions=3).astype({"group": "category"})
    found = engine_of(frame).summed(Wanted.of(["group"]), False).frame["group"]
    assert found.cat.categories.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e14, 0), (1e-14, 0), (1e7, 0), (1, 1e12), (1e3, -1e15)]
)
def test_covariances_of_targets_on_very_different_scales(scale, offset, lazy):
    rows = ROWS.assign(z=offset + scale * (ROWS["y"] + 100 * ROWS["other 0"]))
    rows.loc[::7, "group"], rows.loc[::9, "y"] = None, np.nan
    cells = engine_of(lazy(rows)).summed(Wanted.of(["group"], ["y", "z"]), False)

    def covariance(frame, copies=None):
        known = frame["y"].notna().to_numpy()
        copies = None if copies is None else copies[known].astype(int)
        return np.cov(frame["y"][known], frame["z"][known] - offset, fweights=copies)

    # A stand-in's value is itself rounded, by up to this share of the spread.
    rounding = np.spacing(abs(offset)) / (100 * scale)
    np.testing.assert_allclose(
        covariance(cells.frame, cells.copies), covariance(rows), 1e-8 + rounding
    )


def test_a_fit_of_targets_on_very_different_scales(lazy):
    rows = ROWS.assign(z=1e14 * (ROWS["y"] + 100 * ROWS["other 0"]))
    np.testing.assert_allclose(fit(lazy(rows), "y + z").vcov(), fit(rows, "y + z").vcov(), 1e-10)
