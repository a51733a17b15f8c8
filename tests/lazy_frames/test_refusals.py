"""What a lazy frame cannot give, bad input, and failures of the engine."""

import os
import time
from io import StringIO
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.lazy_frames import moments
from tests.support import models, refused

IPW, MI, DR = (models(kind, "spend", "~ sex + edu") for kind in ("ipw", "mi", "dr"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (MI | {"method_outcome": "nn"}, "method_outcome needs single rows.*'glm'"),
        (IPW | {"method_selection": "ev"}, "method_selection needs single rows.*'raking'"),
        (IPW | {"control_inference": {"var_method": "bootstrap"}}, "bootstrap' needs single rows"),
        (IPW | {"control_inference": {"interval": "skewed"}}, "skewed' needs single rows"),
        (DR | {"control_inference": {"vars_selection": True}}, "vars_selection needs single rows"),
        (IPW | {"case_weights": np.ones(5)}, "must name one of its columns"),
    ],
)
def test_calls_that_need_rows_are_refused_before_a_pass(call, message, lazy, rows, design, passes):
    with refused(message):
        npp.nonprob(lazy(rows), **call, design=design)
    assert not passes


def test_members_that_need_rows_name_the_remedy(lazy, rows, design):
    fit = npp.nonprob(lazy(rows), **DR, design=design)
    for name in ("ps_scores", "ipw_weights", "ys_nons_pred", "ys_resid", "case_weights"):
        with refused("needs single rows.*predict_weights"):
            getattr(fit, name)
    for call in (fit.weights, fit.as_design, fit.measures, lambda: fit.regress("spend ~ sex")):
        with refused("needs single rows.*predict_weights"):
            call()
    quantile = lambda _: fit.estimate(stat="quantile")  # noqa: E731
    for call in (fit.sensitivity, fit.pattern_mixture, quantile):
        with refused("needs the single values of spend"):
            call("spend")


SPOILED = {
    "an infinite target": (
        lambda rows: rows.assign(spend=rows["spend"].mask(rows["age"] > 70, np.inf)),
        IPW,
    ),
    "a count below zero": (
        lambda rows: rows.assign(spend=rows["spend"] - 100),
        MI | {"family_outcome": "poisson"},
    ),
    "a number as a share": (lambda rows: rows, MI | {"family_outcome": "binomial"}),
    "an unknown level": (
        lambda rows: rows.assign(sex=rows["sex"].mask(rows["age"] > 70, "x")),
        IPW,
    ),
    "an unknown column": (lambda rows: rows.rename(columns={"edu": "educ"}), IPW),
    "holes": (
        lambda rows: rows.assign(sex=rows["sex"].mask(rows["age"] > 70)),
        IPW | {"na_action": "fail"},
    ),
    "no rows": (lambda rows: rows[:0], IPW),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_bad_input_gets_the_same_error(fault, lazy, rows, design):
    spoil, call = SPOILED[fault]
    rows, errors = spoil(rows.astype({"sex": str})), []
    for data in (lazy(rows), rows):
        with pytest.raises(npp.InputError) as caught:
            npp.nonprob(data, **call, design=design)
        errors.append(str(caught.value))
    assert errors[0] == errors[1]


def test_too_many_cells_are_refused(lazy, rows, design, monkeypatch):
    monkeypatch.setattr(moments, "MOST_CELLS", 300)
    with refused("over 300 cells.*'web' alone has.*Round or band"):
        npp.nonprob(lazy(rows), "~ sex + web", target="spend", design=design)


@pytest.fixture
def folder(rows, tmp_path):
    for sex, own in rows.groupby("sex", observed=True):
        (place := tmp_path / "register" / f"sex={sex}").mkdir(parents=True)
        for number in range(2):
            own[number::2].drop(columns="sex").to_parquet(place / f"{number}.parquet", index=False)
    return tmp_path / "register"


@pytest.mark.parametrize("scan", [dd.read_parquet, pl.scan_parquet])
def test_a_broken_file_gives_no_answer(scan, folder, rows, design):
    frame, last = scan(folder), max(folder.rglob("*.parquet"))
    fit = npp.nonprob(frame, **IPW, design=design)
    pd.testing.assert_frame_equal(fit.output, npp.nonprob(rows, **IPW, design=design).output)
    last.write_bytes(bytes(last.stat().st_size))
    with pytest.raises(Exception, match=r"(?s)arquet.*summing the .* there is no estimate"):
        npp.nonprob(frame, **IPW, design=design)


@pytest.mark.parametrize("change", [lambda own: own[1:], lambda own: own.assign(spend=0.0)])
def test_a_second_pass_notices_that_the_data_changed(change, folder, design):
    fit, last = (
        npp.nonprob(dd.read_parquet(folder), **IPW, design=design),
        max(folder.rglob("*.parquet")),
    )
    change(pd.read_parquet(last, partitioning=None)).to_parquet(last, index=False)
    with refused("has changed since the fit"):
        fit.estimate(by="region")


def test_the_command_takes_a_folder(folder, rows, survey, tmp_path, capsys):
    survey.to_csv(tmp_path / "survey.csv", index=False)
    rows.to_parquet(tmp_path / "whole.parquet")

    def run(data, *more):
        flags = ["--selection", "~ sex + edu", "--target", "spend", "--by", "region", "--json"]
        flags += ["--reference", str(tmp_path / "survey.csv"), "--weights", "weight"]
        code = main(["fit", str(data), *flags, *more])
        out, error = capsys.readouterr()
        return pd.read_json(StringIO(out))[["region", "mean", "SE"]] if code == 0 else error

    pd.testing.assert_frame_equal(run(folder), run(tmp_path / "whole.parquet"))
    assert "predict_weights" in run(folder, "--weights-out", str(tmp_path / "out.csv"))
    last = max(folder.rglob("*.parquet"))
    pd.read_parquet(last, partitioning=None).drop(columns="edu").to_parquet(last)
    assert "'edu' is absent from 1 file" in run(folder, "--na-action", "fail")
    last.write_text("not Parquet")
    assert "1.parquet" in run(folder)


def test_each_pass_has_a_progress_bar(rows, design, capsys):
    npp.nonprob(dd.from_pandas(rows, npartitions=9), **IPW, design=design, verbose=True)
    assert "Summing the Dask frame: 100%" in capsys.readouterr().err


def dying_once(part, mark):
    """Ends the worker's process, once it is past the first partitions and holds their sums."""
    if len(part) and part.index[0] > 700 and not Path(mark).exists():
        Path(mark).touch()
        os._exit(1)
    time.sleep(0.02)
    return part


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_losing_a_worker_changes_nothing(rows, design, tmp_path):
    from distributed import Client

    frame, mark = dd.from_pandas(rows, npartitions=12), tmp_path / "died"
    expected = npp.nonprob(frame, **DR, design=design)
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**settings, local_directory=tmp_path, silence_logs=50):
        risky = frame.map_partitions(dying_once, str(mark), meta=frame)
        fit = npp.nonprob(risky, **DR, design=design)
        weights = fit.predict_weights(frame).compute()
        with pytest.raises(ZeroDivisionError, match="no estimate"):
            npp.nonprob(frame.map_partitions(lambda _: 1 / 0, meta=frame), **DR, design=design)
    assert mark.exists()
    assert fit.output.equals(expected.output)
    np.testing.assert_allclose(weights, npp.nonprob(rows, **DR, design=design).weights())
