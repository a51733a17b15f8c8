"""From a labelled SPSS file with holes and a sheet of percentages to the weighted SPSS file."""

import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.cli.wording import in_command_terms
from tests.results.test_statement import Page
from tests.support import cluster_design

VALUES = {
    "sex": {1: "Female", 2: "Male", 3: "Other", 9: "Refused"},
    "edu": {1: "Basic", 2: "Secondary", 3: "Tertiary", 4: "University"},
    "q1": {1: "Oui, sûrement", 2: "Non"},
}
PERCENTAGES = {
    "sex": {"Female": 51.3, "Male": 48.7},
    "edu": {"Basic": 20.0, "Secondary": 34.8, "Tertiary": 30.1, "University": 15.1},
}


@pytest.fixture(autouse=True)
def files(panel, survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sex = panel.sex.map({"f": 1, "m": 2}).mask(panel.id % 17 == 0, 9).mask(panel.id % 41 == 0, 3)
    edu = (panel.edu.astype("category").cat.codes + 1).mask(panel.id % 13 == 0)
    poll = panel[["web", "spend"]].assign(
        sex=sex, edu=edu, q1=2 - panel.votes, WEIGHT=1 + panel.id % 3
    )
    pyreadstat.write_sav(
        poll,
        "poll.sav",
        column_labels={"q1": "Irez-vous voter ?"},
        variable_value_labels=VALUES,
        missing_ranges={"sex": [9]},
    )
    rows = [(name, *item) for name, margin in PERCENTAGES.items() for item in margin.items()]
    pd.DataFrame(rows, columns=["Variable", "Category", "Percent"]).to_excel(
        "census.xlsx", index=False
    )
    survey.to_csv("survey.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(flags, status=0):
        found = main(["fit", "poll.sav", "--totals", "census.xlsx", *shlex.split(flags)])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def assert_is_the_poll_with_weights(path):
    (before, old), (after, new) = (
        pyreadstat.read_sav(each, user_missing=True) for each in ("poll.sav", path)
    )
    pd.testing.assert_frame_equal(after[list(before)], before)
    assert new.variable_value_labels == old.variable_value_labels
    assert new.missing_ranges == old.missing_ranges
    assert new.column_names_to_labels["q1"] == "Irez-vous voter ?"
    weights = after["nonprob_weight"]
    assert weights.mean() == pytest.approx(1) and weights.between(0.65 - 1e-9, 1.7 + 1e-9).all()
    shares = weights.groupby(after.edu).sum() / weights[after.edu.notna()].sum()
    np.testing.assert_allclose(100 * shares, list(PERCENTAGES["edu"].values()), atol=0.7)


def test_one_command(run):
    printed = run("--na-action keep --bounds 0.65,1.7 --weights-out weighted.sav")
    assert_is_the_poll_with_weights("weighted.sav")
    assert "edu: Basic 12." in " ".join(printed.out.split()) and "effective sample" in printed.out
    assert "Kept" in printed.err and "'Other' of sex is not in --totals" in printed.err


@pytest.mark.filterwarnings("ignore:Kept", "ignore:The level 'Other'")
def test_four_lines_of_python(tmp_path):
    poll, raking = npp.read_data("poll.sav"), npp.Calibration(bounds=(0.65, 1.7))
    fit = npp.nonprob(poll, pop_means="census.xlsx", method_selection=raking, na_action="keep")
    poll["nonprob_weight"] = fit.weights(scale="sample")
    npp.write_data(poll, "weighted.sav")
    assert_is_the_poll_with_weights("weighted.sav")
    assert str(tmp_path).encode() not in pickle.dumps(fit)


@pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")
def test_the_flags_are_pythons_arguments(run, survey):
    flags = (
        "--reference survey.csv --weights weight --strata region --ids psu --base-weights WEIGHT "
        "--selection 'sex + edu + web' --na-action keep --trim 0.3,4 --labels sex,edu --target q1 "
        "--pop-size 48000 --weights-out weighted.dta --weights-scale sample --json"
    )
    found = pd.DataFrame(json.loads(run(flags).out))
    fit = npp.nonprob(
        npp.read_data("poll.sav", labels=["sex", "edu"]),
        "~ sex + edu + web",
        target="q1",
        design=cluster_design(survey),
        pop_means=PERCENTAGES,
        pop_size=48000,
        base_weights="WEIGHT",
        na_action="keep",
    ).trim(0.3, 4, relative=True)
    pd.testing.assert_frame_equal(found, fit.extract())
    written = npp.read_data("weighted.dta")["nonprob_weight"]
    np.testing.assert_allclose(written, fit.weights(scale="sample"))


def test_weights_alone_print_their_margins_as_records(run):
    first = json.loads(run("--na-action keep --json").out)[0]
    assert first["margin"] == "sex: Female"
    assert (first["after"], first["population"]) == pytest.approx((0.513, 0.513))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "set --na-action keep to count it as missing"),
        ("--na-action keep --bounds 0.9,1.1", "can be met with --bounds 0."),
        ("--na-action keep --bounds 2,5", "one number below 1"),
        ("--na-action keep --trim 2,5", "as in --trim 0.2,5"),
        ("--bounds 0.2,5 --method-selection logit", "use --trim"),
        ("--na-action keep --method-selection groups", "Use --method-selection raking or a link"),
        ("--na-action maybe", "--na-action"),
        ("--base-weights sex", "--base-weights (sex) must be numbers"),
        ("--by sex", "--by needs --target"),
        ("--weights-scale sample", "--weights-out"),
        ("--outcome 'spend ~ sex' --trim 0.2,5", "--trim needs --selection"),
        ("--labels none", "The sample has '1', '2', '3'"),
        ("--na-action keep --weights-out poll.sav", "poll.sav"),
    ],
)
def test_mistakes_are_told_in_flags(run, flags, words):
    message = run(flags, status=2).err
    assert words in message and "_" not in message.splitlines()[-1]


@pytest.mark.parametrize(
    ("message", "in_flags"),
    [
        ("Fit with method_selection=Calibration(bounds=(0.2, 5)).", "Fit with --bounds 0.2,5."),
        ("Meet them with Calibration(bounds=).", "Meet them with --bounds."),
        ("Use control_inf(interval='skewed').", "Use --interval skewed."),
        ("Say who was asked with subset=, or not.", "Say who was asked with --subset, or not."),
        ("The level 'pop_size' of sex=f.", "The level 'pop_size' of sex=f."),
        (
            "Try control_out(k=1). Or not.",
            "Try control_out(k=1) (what has no flag needs Python). Or not.",
        ),
    ],
)
def test_wording(message, in_flags):
    assert in_command_terms(message) == in_flags


def test_tables_and_report_in_the_same_command(run):
    flags = "--na-action keep --target q1,spend --by sex,edu"
    printed = run(f"{flags} --tables tables.xlsx --report methods.html")
    with pytest.warns(npp.NonprobWarning):
        poll = npp.read_data("poll.sav")
        fit = npp.nonprob(poll, target="~ q1 + spend", pop_means="census.xlsx", na_action="keep")
        expected = fit.crosstab("~ q1 + spend", "~ sex + edu").table
    sheets = pd.read_excel("tables.xlsx", sheet_name=None, engine="openpyxl")
    np.testing.assert_allclose(sheets["Figures"][["estimate", "SE"]], expected[["estimate", "SE"]])
    assert "Irez-vous voter ?" in sheets["Contents"].to_csv()

    page = Page(Path("methods.html"))
    assert page.code.startswith(f"nonprobpy fit poll.sav --totals census.xlsx {flags}")
    shown = [line.removeprefix("nonprobpy: warning: ") for line in printed.err.splitlines()]
    assert page.items["warnings"] == list(dict.fromkeys(shown)) and len(shown) > 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tables t.xlsx", "--tables needs --target"),
        ("--tables t.csv --target q1", "must end in .xlsx"),
        ("--tables census.xlsx --target q1", "is an input file"),
        ("--tables t.xlsx --weights-out ./t.xlsx --target q1", "the same file"),
        ("--tables nowhere/t.xlsx --target q1", "a folder that exists"),
        ("--report methods.pdf --weights-out w.sav", "must end in .html"),
        ("--report nowhere/methods.html --weights-out w.sav", "there is no folder"),
        ("--tables t.xlsx --weights-out w.sav --target q1 --by agee", "agee"),
    ],
)
def test_a_refused_file_leaves_the_folder_as_it_was(run, flags, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(f"--na-action keep {flags}", status=2).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_tables_after_an_outcome_model(run):
    run("--na-action keep --outcome 'spend ~ edu' --tables t.xlsx")
    assert npp.read_data("t.xlsx", sheet="Figures")["question"].tolist() == ["spend"]
