"""The advice of the messages about writing files."""

import datetime as dt
import shutil
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from nonprobpy.files import session, workbook_writing
from tests.advice.support import Advice, followed, ipw

POLL = Path(__file__).parents[1] / "files" / "made" / "poll.sav"


@pytest.fixture(autouse=True)
def in_a_new_folder_and_session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(session, "_paths", set())
    monkeypatch.setattr(session, "_labelled_columns", set())
    monkeypatch.setattr(workbook_writing, "_MOST_ROWS", 10)


def written(frame, path, change=lambda frame: frame):
    """The number of rows that the file has."""
    frame = frame() if callable(frame) else frame
    npp.write_data(change(frame), path)
    rows = len(npp.read_data(shutil.copy(path, f"copy of {Path(path).name}")))
    assert rows == len(frame)
    return rows


def column(values, path):
    return partial(written, pd.DataFrame({"q": values, "y": 1}), path=path)


def changed(change):
    return {"change": lambda frame: frame.assign(q=change(frame["q"]))}


def poll():
    return npp.read_data(shutil.copy(POLL, "."))


def merged(frame):
    return frame.merge(pd.DataFrame({"wave": [1]}), how="cross")


def merged_with_attrs(original):
    frame = merged(original)
    frame.attrs = original.attrs
    return frame


def coded(values, **codebook):
    def read():
        pyreadstat.write_sav(
            pd.DataFrame({"q": values, "id": range(len(values))}), "in.sav", **codebook
        )
        return npp.read_data("in.sav")

    return read


def saved_fit(function):
    ipw(selection="~ f(age)", functions={"f": function}).save("fit.pickle")
    return npp.load("fit.pickle")


def squared(values):
    return values**2


AS_TEXT, PARQUET = changed(lambda q: q.astype("string")), {"path": "out.parquet"}
ZONED, NAMED = (
    pd.to_datetime(["2024-01-01 10:00"], utc=True),
    {"change": lambda frame: frame.set_axis(["a", "b"], axis=1)},
)
ANSWERS = {"variable_value_labels": {"q": {1: "Yes", 2: "No"}}, "missing_ranges": {"q": [9]}}

test_advice = followed(
    Advice("Choose another name", partial(written, poll, path="poll.sav"), {"path": "out.sav"}),
    Advice("in a folder that exists", column([1], "no/out.csv"), {"path": "out.csv"}),
    Advice(
        "must end in one of '.csv', '.tsv', '.xlsx', '.parquet', '.sav', '.zsav', '.dta'",
        column([1], "out.rds"),
        *(
            {"path": f"out.{end}"}
            for end in ("csv", "tsv", "xlsx", "parquet", "sav", "zsav", "dta")
        ),
    ),
    Advice(
        "at the top level of a module",
        partial(saved_fit, function=lambda values: values**2),
        {"function": squared},
    ),
    Advice(
        "needs one row of column names",
        partial(written, pd.DataFrame({("a", "x"): [1], ("a", "y"): [2]}), "out.csv"),
        NAMED,
    ),
    Advice(
        ".rename_axis(index={'id': 'row'})",
        partial(written, pd.DataFrame({"id": [1]}, pd.Index([7], name="id")), "out.csv"),
        {"change": lambda frame: frame.rename_axis(index={"id": "row"})},
    ),
    *(
        Advice(
            (fault, "rename the columns first"),
            partial(written, pd.DataFrame([[1, 2]], columns=names), "out.sav"),
            NAMED,
        )
        for fault, names in {"Several columns": ["a", "a"], "not accept": ["a b", "c"]}.items()
    ),
    Advice(
        "Write a .csv or .parquet file", column(range(10), "out.xlsx"), {"path": "out.csv"}, PARQUET
    ),
    *(
        Advice((fault, "A .parquet file keeps it"), column([text], "out.xlsx"), PARQUET)
        for fault, text in {"control characters": "a\x0bb", "was cut": "x" * 40_000}.items()
    ),
    *(
        Advice(
            (holder, ".dt.tz_localize(None)"),
            column(ZONED, path),
            changed(lambda q: q.dt.tz_localize(None)),
        )
        for holder, path in {"a workbook": "out.xlsx", "Stata": "out.dta"}.items()
    ),
    *(
        Advice((fault, "text, with .astype('string')"), column(values, path), AS_TEXT)
        for fault, values, path in [
            ("the integer", pd.array([2**62 + 1, None]), "out.sav"),
            ("the integer 4611", [Decimal(2**62 + 1)], "out.dta"),
            ("more digits than a workbook", [Decimal(1) / 3], "out.xlsx"),
            ("more digits than SPSS", [Decimal(1) / 3], "out.sav"),
            ("of type list", [[1, 2]], "out.sav"),
            ("of type Period", pd.period_range("2024-01", periods=1, freq="M"), "out.dta"),
        ]
    ),
    Advice(
        "Make it text, with .astype('string'), or write a .csv file",
        column([1, "a", dt.date(2024, 1, 1)], "out.parquet"),
        AS_TEXT,
        {"path": "out.csv"},
    ),
    Advice(
        r".str.replace('\x00', '')",
        column(["a\0b"], "out.sav"),
        changed(lambda q: q.str.replace("\x00", "")),
    ),
    Advice(
        r".str.replace('\ud83d', '')",
        column(pd.Series(["a\ud83d"], dtype=object), "out.dta"),
        changed(lambda q: q.str.replace("\ud83d", "")),
    ),
    Advice(
        "Write a .csv file",
        column(pd.Series(["a\ud83d"], dtype=object), "out.parquet"),
        {"path": "out.csv"},
    ),
    Advice(
        "Shorten or split it", column(["x" * 40_000], "out.sav"), changed(lambda q: q.str[:999])
    ),
    Advice("set it to missing", column([1, np.inf], "out.sav"), changed(lambda q: q.mask(q > 1))),
    Advice(
        "another format, such as .parquet",
        column(pd.Categorical(["a"], ["a", "b\0c"]), "out.sav"),
        PARQUET,
    ),
    Advice(
        "set frame.attrs = original.attrs",
        partial(written, poll, "out.sav", change=merged),
        {"change": merged_with_attrs},
    ),
    Advice(
        "do not rename it",
        partial(written, poll, "out.sav", change=lambda f: f.rename(columns={"sex": "gender"})),
        {"change": lambda frame: frame},
    ),
    Advice(
        "recode into a new column",
        partial(
            written, coded([1, 2, 9], **ANSWERS), "out.sav", **changed(lambda q: q.str.upper())
        ),
        {"change": lambda frame: frame.assign(new=frame["q"].str.upper())},
    ),
    Advice(
        "make the changes in a new column",
        partial(
            written,
            coded([2, 2, 2, 1, 9], **ANSWERS),
            "out.sav",
            **changed(lambda q: q.mask(q == "No", "Yes")),
        ),
        {"change": lambda frame: frame.assign(new=frame["q"].mask(frame["q"] == "No", "Yes"))},
    ),
    Advice(
        "An SPSS file keeps both",
        partial(written, coded([0.5], variable_value_labels={"q": {0.5: "Half"}}), path="out.dta"),
        {"path": "out.sav"},
    ),
    Advice(
        "An SPSS file keeps them",
        partial(written, coded(["a", "x"], missing_ranges={"q": ["x"]}), path="out.dta"),
        {"path": "out.sav"},
    ),
)
