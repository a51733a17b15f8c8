"""What the command's messages advise, in its own flags."""

import contextlib
import io
import json
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.errors import warn
from tests.advice.support import PANEL, SURVEY, Advice, followed
from tests.files.forms import save_sheets

POLL = PANEL[["sex", "age", "spend", "votes"]].head(400)
CELLS = "sex,people\nf,510\nm,490\n"
TOTALS = "--totals cells.csv"
REFERENCE = "--reference survey.csv --weights weight"
IPW = "--selection sex --target spend"
MI = "--outcome 'spend ~ sex'"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    POLL.to_csv("poll.csv", index=False)
    SURVEY.to_csv("survey.csv", index=False)
    Path("cells.csv").write_text(CELLS)


def fit(flags, more="", prepare=None):
    """The command's figures. Its messages are raised again, in the words that it printed."""
    if prepare:
        prepare()
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(["fit", *shlex.split(f"{flags} {more} --json")])
        except SystemExit as stop:
            status = stop.code
    messages = [line.split(": ", 2)[2] for line in err.getvalue().splitlines()]
    if status:
        raise npp.InputError(" ".join(messages))
    for message in messages:
        warn(message)
    return pd.DataFrame(json.loads(out.getvalue()))


def adding(says, flags, *added, prepare=None):
    """The remedy is further flags: by default, the very words of the message."""
    call = partial(fit, flags, prepare=prepare)
    return Advice(says, call, *({"more": each} for each in added or [says]))


def instead(says, flags, *others, prepare=None):
    return Advice(
        says, partial(fit, flags=flags, prepare=prepare), *({"flags": each} for each in others)
    )


def poll(change=lambda content: content, encoding="utf-8", sep=",", **columns):
    def prepare():
        cells = {name: np.resize(values, len(POLL)) for name, values in columns.items()}
        content = POLL.assign(**cells).to_csv(index=False, sep=sep)
        Path("poll.csv").write_bytes(change(content).encode(encoding))

    return prepare


def labelled(labels):
    coded = POLL.assign(trust=np.resize([1, 2, 9], len(POLL)))
    return lambda: pyreadstat.write_sav(coded, "poll.sav", variable_value_labels={"trust": labels})


def books():
    rows, cells = [list(POLL), *POLL.to_numpy().tolist()], [["sex", "n"], ["f", 51], ["m", 49]]
    save_sheets(Path("poll.xlsx"), one=rows, two=rows)
    save_sheets(Path("cells.xlsx"), one=cells, two=cells)


def folder():
    Path("folder").mkdir(exist_ok=True)
    POLL.to_parquet("folder/a.parquet")


def weighted_in_python(**keywords):
    return npp.nonprob(
        npp.read_data("poll.csv", **keywords), "~ sex", target="spend", pop_totals="cells.csv"
    )


def ticked_in_python():
    data = npp.read_data("poll.csv")
    data["radio"] = data["radio"].notna()
    return npp.nonprob(data, "~ sex", target="radio", pop_totals="cells.csv")


def margins_in_python():
    cells = npp.read_data("cells.csv", sep=":")
    return npp.nonprob(POLL, "~ sex", target="spend", pop_totals=cells)


def weights_of_a_lazy_frame():
    frame = pytest.importorskip("polars").scan_parquet("folder/a.parquet")
    weights = npp.nonprob(frame, "~ sex", pop_totals="cells.csv").predict_weights(frame)
    return frame.select(weights).collect().to_numpy()


BASIC = f"poll.csv {TOTALS} {IPW}"
UNITS = poll(lambda content: content.replace("\n", "\nword,years,euros,flag\n", 1))

test_files = followed(
    adding("--sep ':'", BASIC, prepare=poll(sep=":")),
    adding("--header 0,1", BASIC, prepare=UNITS),
    adding(
        "--header none",
        "poll.csv --totals cells.csv --target column_2",
        prepare=lambda: (
            POLL[["votes", "spend"]].to_csv("poll.csv", index=False, header=False),
            Path("cells.csv").write_text("variable,level,total\ncolumn_1,0,40\ncolumn_1,1,60"),
        ),
    ),
    adding("--na-values n=refused", BASIC, prepare=poll(n=[*"123456", "refused"])),
    adding("--na-values spend=-99", BASIC, prepare=poll(spend=[1, 2, 3, 4, 5, -99, 3])),
    adding("--na-values n=-", BASIC, prepare=poll(n=[*"123", "-"])),
    adding(
        """--na-values 'n="No, I won'"'"'t",k.A.'""",
        BASIC,
        prepare=poll(n=[*"123456789", "No, I won't", "k.A."]),
    ),
    *(
        adding(f"--decimal '{mark}'", BASIC, prepare=poll(spend=["1,250", "2,500"], age=[30]))
        for mark in ".,"
    ),
    adding("--encoding cp1252", BASIC, prepare=poll(encoding="cp1252", town=["Köln"])),
    adding("--na-values trust=9", f"poll.sav {TOTALS} {IPW}", prepare=labelled({9: "Refused"})),
    adding(
        "List them in --na-values",
        f"poll.sav {TOTALS} {IPW} --labels none",
        "--na-values Refused",
        prepare=labelled({1: "Low", 2: "High", 9: "Refused"}),
    ),
    adding("in --sheet or", f"poll.xlsx {TOTALS} {IPW}", "--sheet two", prepare=books),
    adding(
        "--reference-sheet",
        f"poll.csv --totals cells.xlsx {IPW}",
        "--reference-sheet two",
        prepare=books,
    ),
    Advice(
        "skipfooter=1; skipfooter=0 keeps every row (what has no flag needs Python)",
        partial(fit, BASIC, prepare=poll(lambda content: f"{content}Source: a poll")),
        partial(weighted_in_python, skipfooter=1),
    ),
    Advice(
        "dtype={'n': float} (what has no flag needs Python)",
        partial(fit, BASIC, prepare=poll(n=["TRUE", "1", "0"])),
        partial(weighted_in_python, dtype={"n": float}),
    ),
    Advice(
        "data['radio'].notna() (what has no flag needs Python)",
        partial(fit, f"poll.csv {TOTALS} --target radio", prepare=poll(radio=["Radio", "", ""])),
        ticked_in_python,
    ),
    Advice(
        "read_data(sep=':'); if not, read_data(sep=',') (what has no flag needs Python)",
        partial(fit, BASIC, prepare=lambda: Path("cells.csv").write_text(CELLS.replace(",", ":"))),
        margins_in_python,
    ),
    instead(
        "rows such as 0,1, or none", f"{BASIC} --header top", f"{BASIC} --header 0,1", prepare=UNITS
    ),
)

test_population = followed(
    adding(
        "with --reference, --totals or --census",
        f"poll.csv {IPW}",
        REFERENCE,
        TOTALS,
        "--census cells.csv --counts people",
    ),
    adding("needs --weights", f"poll.csv --reference survey.csv {IPW}", "--weights weight"),
    instead("--strata describes --reference. Drop it", f"{BASIC} --strata sex", BASIC),
    instead(
        "Use --counts",
        f"poll.csv --census cells.csv --weights people {IPW}",
        f"poll.csv --census cells.csv --counts people {IPW}",
    ),
    adding("--counts people", f"poll.csv --census cells.csv {IPW}"),
    instead(
        "use --census with --counts people",
        f"poll.csv --reference cells.csv --weights people {IPW}",
        f"poll.csv --census cells.csv --counts people {IPW}",
    ),
    instead(
        "such as 48000", f"{BASIC} --pop-size many", f"poll.csv {REFERENCE} {IPW} --pop-size 48000"
    ),
)

test_flags = followed(
    *(
        adding("needs --selection", f"poll.csv {REFERENCE} {MI} {flag}", "--selection sex")
        for flag in ("--weights-out out.csv", "--trim 0.2,5", "--bounds 0.2,5")
    ),
    adding("--by needs --target", f"poll.csv {TOTALS} --by sex", "--target spend"),
    instead(
        "--method-selection raking or linear. After another method, use --trim",
        f"{BASIC} --method-selection logit --bounds 0.2,5",
        f"{BASIC} --method-selection raking --bounds 0.2,5",
        f"{BASIC} --method-selection linear --bounds 0.2,5",
        f"{BASIC} --method-selection logit --trim 0.2,5",
    ),
    instead("such as 0.2,5", f"{BASIC} --bounds 5", f"{BASIC} --bounds 0.2,5"),
    instead(
        "Join several columns with +", f"{BASIC} --by sex --by votes", f"{BASIC} --by sex+votes"
    ),
    adding(
        "scale of --weights-out. Add that",
        f"{BASIC} --weights-scale sample",
        "--weights-out out.csv",
    ),
    adding("--tables needs --target", f"poll.csv {TOTALS} --tables t.xlsx", "--target votes"),
    instead("must end in .xlsx", f"{BASIC} --tables t.csv", f"{BASIC} --tables t.xlsx"),
    instead(
        "Give each its own",
        f"{BASIC} --tables t.xlsx --weights-out t.xlsx",
        f"{BASIC} --tables t.xlsx --weights-out w.xlsx",
    ),
    instead(
        "Drop it", f"folder {TOTALS} {IPW} --header 0", f"folder {TOTALS} {IPW}", prepare=folder
    ),
    instead(
        "or give one file",
        f"folder {TOTALS} {IPW} --na-values 99",
        f"folder/a.parquet {TOTALS} {IPW} --na-values 99",
        prepare=folder,
    ),
    Advice(
        "predict_weights gives a Dask or polars frame its weights",
        partial(fit, f"folder {TOTALS} --weights-out out.csv", prepare=folder),
        weights_of_a_lazy_frame,
    ),
)
