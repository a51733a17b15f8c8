import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from tests.files.forms import FORMS
from tests.support import TERMS, cluster_design, models, warned

SURVEY = "--reference survey.csv --weights weight --strata region --ids psu"
IPW = f"--selection '{TERMS}' --target spend"
MARGINS = "variable,level,total\nsex,f,24608\nsex,m,23392\nage,,2209109\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `nonprobpy fit` in a folder with the example files."""
    shutil.copytree(Path(__file__).parents[1] / "data", tmp_path, dirs_exist_ok=True)
    (tmp_path / "margins.csv").write_text(MARGINS)
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        try:
            found = main(["fit", *shlex.split(command)])
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def records(printed):
    return pd.DataFrame(json.loads(printed.out))


def test_demo_prints_three_estimates_between_the_naive_and_the_true_value():
    command = [sys.executable, "-m", "nonprobpy", "demo"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    naive, *estimates, truth = lines[3:]
    assert (naive.split()[-1], truth.split()[-1], len(estimates)) == ("70.37", "64.95", 3)
    for line in estimates:
        lower, upper = map(float, line.split()[-2:])
        assert lower < 64.95 < upper < 70.37


def test_import_loads_no_heavy_library():
    code = "import sys, nonprobpy; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "sklearn", "joblib", "rdata", "samplics", "pyreadstat", "openpyxl"}
    assert "nonprobpy" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


def test_the_examples_of_the_help_run(run):
    text = run("--help").out.replace("\\\n", "")
    commands = [line.split(" fit ")[1] for line in text.splitlines() if "  nonprobpy fit " in line]
    saved, weighted, raked = map(run, commands)
    assert "design effect" in saved.out and "weight" in npp.read_data("weighted.sav")
    assert "spend: 65.1902 (se=0.7644" in weighted.out
    assert "university 77.6618 1.0820" in weighted.out
    assert list(records(raked)) == ["target", "mean", "SE", "lower_bound", "upper_bound"]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_files_gives_the_clean_estimates(run, tmp_path, panel, survey, form):
    terms = "~ age + young + sex + edu + web + region"
    for frame in (panel, survey):
        frame["web"] = frame.web.where(frame.id % 50 > 0)
        frame["young"], frame["age"] = frame.age < 30, frame.age * 365.25
        frame["edu"] = frame.edu.replace("basic", "élémentaire")
    with warned("Left out"):
        clean = npp.nonprob(panel, design=cluster_design(survey), **models("dr", terms=terms))
    data, reference = FORMS[form](panel, tmp_path / "a"), FORMS[form](survey, tmp_path / "b")
    population = SURVEY.replace("survey.csv", reference.name)
    printed = run(
        f"{data.name} {population} --selection '{terms}' --outcome 'spend {terms}' --json --by edu"
    )
    found, expected = records(printed), clean.estimate(by="edu")
    assert list(found) == ["target", "edu", "mean", "SE", "lower_bound", "upper_bound"]
    assert set(found["edu"]) == set(expected["edu"])
    np.testing.assert_allclose(
        found.sort_values("edu")[["mean", "SE"]], expected.sort_values("edu")[["estimate", "SE"]]
    )
    assert printed.err.count("nonprobpy: warning") == (4 if form == "code page" else 2)


def test_flags_reach_the_fit(run, panel, design):
    flags = "--method-selection probit --method-outcome pmm --family binomial --variance bootstrap"
    found = records(
        run(f"panel.csv {SURVEY} --selection age --outcome 'votes ~ age' {flags} --seed 3 --json")
    )
    fit = npp.nonprob(
        panel,
        "age",
        "votes ~ age",
        design=design,
        method_selection="probit",
        method_outcome="pmm",
        family_outcome="binomial",
        control_inference={"var_method": "bootstrap"},
        seed=3,
    )
    pd.testing.assert_frame_equal(found, fit.extract())


def test_margins(run, panel):
    totals = {"sex": {"f": 24608, "m": 23392}, "age": 2209109}
    expected = npp.nonprob(panel, "~ sex + age", target="spend", pop_totals=totals).extract()
    Path("other.csv").write_text(
        "Census\nTotal;Variable;Level\n2.209.109;age;\n23.392;sex;m\n24.608;sex;f"
    )
    for name in ("margins.csv", "other.csv"):
        found = records(
            run(f"panel.csv --totals {name} --selection '~ sex + age' --target spend --json")
        )
        pd.testing.assert_frame_equal(found, expected)


def test_a_missing_figure_is_null(run):
    found = json.loads(run(f"panel.csv {SURVEY} {IPW} --by '~ age + region' --json").out)
    assert any(record["SE"] is None for record in found)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_weights_are_written_beside_the_inputs_columns(run, panel, design, suffix):
    panel = panel.assign(web=panel.web.where(panel.id % 50 > 0), weight=1)
    panel.to_csv("panel.csv", index=False)
    run(f"panel.csv {SURVEY} {IPW} --weights-out out{suffix}")
    found = npp.read_data(f"out{suffix}")
    pd.testing.assert_frame_equal(found.iloc[:, :-1], panel, check_dtype=False)
    with warned("Left out"):
        weights = npp.nonprob(panel, design=design, **models("ipw")).weights()
    np.testing.assert_allclose(found["nonprob_weight"], weights.reindex(panel.index))


def test_targets_with_their_own_weights_get_a_column_each(run, panel):
    panel.assign(votes=panel.votes.where(panel.id % 5 > 0)).to_csv("panel.csv", index=False)
    run(f"panel.csv {SURVEY} --selection age --target 'spend + votes' --weights-out out.csv")
    counts = pd.read_csv("out.csv").count()
    assert counts[["weight_spend", "weight_votes"]].tolist() == counts[["spend", "votes"]].tolist()


def test_written_text_is_never_a_formula(run, panel):
    notes = np.resize(["=1+1", "+A1", "-A1", "@SUM(A1)", "plain"], len(panel))
    panel.assign(**{"=name": notes}).to_csv("panel.csv", index=False)
    for name in ("out.csv", "out.xlsx"):
        run(f"panel.csv {SURVEY} {IPW} --weights-out {name}")
    written = pd.read_csv("out.csv")
    assert written["'=name"][:5].tolist() == ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "plain"]
    assert written["web"].equals(panel["web"])
    cells = openpyxl.load_workbook("out.xlsx").active["J"][:2]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=name", "s"), ("=1+1", "s")]


def test_an_input_is_never_overwritten(run):
    before = Path("panel.csv").read_bytes()
    os.link("panel.csv", "twin.csv")
    for name in ("panel.csv", "./survey.csv", "twin.csv"):
        assert "is an input file" in run(f"panel.csv {SURVEY} {IPW} --weights-out {name}", 2).err
    assert Path("panel.csv").read_bytes() == before


def test_a_failed_write_leaves_the_old_file_and_no_other(run, monkeypatch):
    def run_out_of_space(frame, file, **options):
        file.write("half")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    before = set(os.listdir())
    monkeypatch.setattr(pd.DataFrame, "to_csv", run_out_of_space)
    assert "No space left" in run(f"panel.csv {SURVEY} {IPW} --weights-out out.csv", 2).err
    assert (set(os.listdir()), Path("out.csv").read_text()) == (before, "old")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"pannel.csv {SURVEY} {IPW}", "Did you mean 'panel.csv'?"),
        (f"panel.csv {IPW}", "with --reference, --totals or --census"),
        (f"panel.csv --reference survey.csv {IPW}", "needs --weights"),
        (f"panel.csv --totals margins.csv --strata region {IPW}", "--strata describes --reference"),
        (f"panel.csv --totals survey.csv {IPW}", "needs the columns variable, level and total"),
        (f"panel.csv --totals margins.csv {IPW}", "--totals has no entry for edu"),
        (f"panel.csv {SURVEY}", "--selection '~ x' for weights, with --target '~ y'"),
        (f"panel.csv {SURVEY} {IPW} --by regoin", "Did you mean 'region'?"),
        (f"panel.csv {SURVEY} {IPW} --method-selection logti", "--method-selection logti is not"),
        (f"panel.csv {SURVEY} {IPW} --scale-to 960", "use --scale-to POPULATION_SIZE"),
        (f"panel.csv {SURVEY} {IPW} --seed x", "invalid int value"),
        (f"panel.csv {SURVEY} {IPW} --jsn", "unrecognized arguments"),
        (f"panel.csv {SURVEY} {IPW} --weights-out no/out.csv", "a folder that exists"),
        (f"panel.csv {SURVEY} {IPW} --weights-out out.doc", "must end in one of"),
        (f"panel.csv {SURVEY} --outcome 'spend ~ age' --weights-out o.csv", "needs --selection"),
    ],
)
def test_a_mistake_gives_one_line_and_status_2(run, command, message):
    printed = run(command, 2)
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("extra", "message"), [("sex,f,1", "gives sex = f twice"), ("web,x,", "a number as its total")]
)
def test_bad_margins(run, extra, message):
    Path("margins.csv").write_text(MARGINS + extra)
    assert message in run(f"panel.csv --totals margins.csv {IPW}", 2).err


def test_unused_columns_are_written_as_they_were_typed(run, panel):
    typed = {"code": "10.10", "share": "12%", "note": "NA", "change": "-1.50"}
    panel.assign(**typed).to_csv("panel.csv", index=False)
    run(f"panel.csv {SURVEY} {IPW} --weights-out out.csv")
    assert pd.read_csv("out.csv", dtype=str, na_filter=False).loc[0, list(typed)].to_dict() == typed


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet", ".sav"])
def test_flags_that_overrule_the_reader(run, panel, survey, suffix):
    coded = panel.assign(spend=panel.spend.where(panel.id % 9 > 0, -99))
    coded["sex"] = panel.sex.where(panel.id % 40 > 0, "Rather not, thanks")
    survey["sex"] = survey.sex.where(survey.id % 40 > 0, "Rather not, thanks")
    survey.to_csv("survey.csv", index=False)
    Path("poll.txt").write_text("Wave:3\n\n" + coded.to_csv(index=False, sep=":"))
    na_values = """--na-values -99,-98 --na-values 'sex="Rather not, thanks"'"""
    call = f"{SURVEY} --selection sex --target spend --missing-target domain --json"
    found = run(f"poll.txt --sep : --header 1 {na_values} {call} --weights-out out{suffix}")
    pd.testing.assert_frame_equal(
        npp.read_data(f"out{suffix}").iloc[:, :-1], coded, check_dtype=False
    )
    coded.replace([-99, "Rather not, thanks"], np.nan).to_csv("panel.csv", index=False)
    survey.replace("Rather not, thanks", np.nan).to_csv("survey.csv", index=False)
    assert found == run(f"panel.csv {call}")


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_na_values_do_not_change_how_other_cells_are_written(run, panel, suffix):
    """Only the column with a word for no answer shows that 1.250 is a thousand and more."""
    height = np.where(panel.id % 2, "1,65", "k.A.")
    panel[["sex", "votes"]].assign(height=height, pay="1.250").to_csv("a.csv", sep=";", index=False)
    run(f"a.csv {SURVEY} --selection sex --na-values k.A. --weights-out out{suffix}")
    written = npp.read_data(f"out{suffix}", dtype={"height": str})
    assert (written["height"].tolist(), set(written["pay"])) == (list(height), {1250})


def test_na_values_leave_the_codes_of_a_labelled_file(run, panel):
    coded = panel[["sex"]].assign(trust=np.resize([1, 2, 9], len(panel)))
    labels = {"trust": {1: "Low", 2: "High", 9: "Refused"}}
    pyreadstat.write_sav(coded, "a.sav", variable_value_labels=labels)
    call = f"a.sav {SURVEY} --selection sex --target trust --missing-target domain --json"
    found = records(run(f"{call} --na-values Refused --weights-out out.sav"))
    assert found["target"].tolist() == ["trust[Low]", "trust[High]"]
    written, about = pyreadstat.read_sav("out.sav")
    assert written["trust"].tolist() == coded["trust"].tolist()
    assert about.variable_value_labels == labels


def test_flags_that_cannot_apply(run, panel):
    Path("folder").mkdir()
    panel.to_parquet("folder/a.parquet")
    for flag in ("--sep ';'", "--header 0", "--na-values 99"):
        assert flag.split()[0] in run(f"folder {SURVEY} {IPW} {flag}", 2).err
    assert "--header has no effect" in run(f"folder/a.parquet {SURVEY} {IPW} --header 0", 2).err
    assert "--na-values names 'aeg'" in run(f"panel.csv {SURVEY} {IPW} --na-values aeg=9", 2).err
    assert "not a row" in run(f"panel.csv {SURVEY} {IPW} --header first", 2).err


def test_groups_as_people_type_them(run):
    assert len(records(run(f"panel.csv {SURVEY} {IPW} --by sex,edu --json"))) == 8
    assert records(run(f"panel.csv {SURVEY} {IPW} --by 'log(votes)' --json")).iloc[0, 1] == "-inf"


RAKED = "--selection '~ sex + edu' --target spend --method-selection raking --json"


@pytest.fixture
def cells(survey):
    return survey.groupby(["sex", "edu"]).weight.sum().round().rename("people").reset_index()


def test_a_census_has_no_sampling_error(run, panel, cells):
    cells.to_csv("cells.csv", index=False)
    cells.loc[cells.index.repeat(cells.people), ["sex", "edu"]].to_csv("all.csv", index=False)
    cells.pivot(index="sex", columns="edu", values="people").to_csv("two-way.csv")
    for name in ("sex", "edu"):
        cells.groupby(name).people.sum().to_csv(f"{name}.csv")
    expected = npp.nonprob(
        panel, "~ sex + edu", target="spend", pop_totals=cells, method_selection="raking"
    ).extract()
    assert expected["SE"].item() == pytest.approx(0.41, abs=0.01)
    for population in (
        "--census cells.csv --counts people",
        "--census all.csv",
        "--totals cells.csv",
        "--totals two-way.csv",
        "--totals sex.csv --totals edu.csv",
    ):
        printed = run(f"panel.csv {population} {RAKED}")
        pd.testing.assert_frame_equal(records(printed), expected)
        assert not printed.err


def test_a_census_table_given_in_the_wrong_way_is_noticed(run, cells):
    cells.to_csv("cells.csv", index=False)
    as_survey = run(f"panel.csv --reference cells.csv --weights people {RAKED}")
    assert "use --census with --counts people" in as_survey.err
    imputed = "--outcome 'spend ~ sex + edu'"
    assert "--counts people" in run(f"panel.csv --census cells.csv {imputed}", 2).err
    assert "Use --counts" in run(f"panel.csv --census cells.csv --weights people {RAKED}", 2).err
    assert "--counts describes --census" in run(f"panel.csv {SURVEY} --counts n {RAKED}", 2).err
    over_it = f"panel.csv --census cells.csv --counts people {RAKED} --weights-out cells.csv"
    assert "is an input file" in run(over_it, 2).err


def test_percentages_codes_and_a_level_spelt_na(run, panel):
    coded = panel.assign(area=panel.sex.map({"f": "NA", "m": "EU"}), band=1 + panel.id % 3)
    coded.to_csv("coded.csv", index=False)
    rows = "area,NA,60%\narea,EU,40%\nband,1,40%\nband,2,20%\nband,3,40%"
    Path("percent.csv").write_text(f"variable,level,total\n{rows}")
    call = "--selection 'area + band' --target spend --weights-out out.csv"
    assert "population size: unknown" in run(f"coded.csv --totals percent.csv {call}").out
    shares = pd.read_csv("out.csv").weight / len(panel)
    assert shares[coded.area == "NA"].sum() == pytest.approx(0.6)
    assert shares[coded.band == 2].sum() == pytest.approx(0.2)


def test_missing_target(run, panel):
    panel.assign(asked=panel.spend.where(panel.votes == 1)).to_csv("asked.csv", index=False)
    call = "asked.csv --totals margins.csv --selection sex --target asked --json"
    refit = run(call)
    assert "--missing-target domain gives" in refit.err
    weights = panel.sex.map({"f": 24608, "m": 23392}) / panel.groupby("sex").id.transform("size")
    expected = np.average(panel.spend, weights=weights * panel.votes)
    assert records(run(f"{call} --missing-target domain"))["mean"].item() == pytest.approx(expected)
    assert run(f"{call} --missing-target refit") == (refit.out, "")


def test_a_repeated_flag_is_not_dropped_in_silence(run):
    assert "--by is given more than once" in run(f"panel.csv {SURVEY} {IPW} --by sex --by edu").err


def test_clusters_and_the_kind_of_interval_are_those_of_python(run, panel, design):
    flags = "--clusters id --interval small_sample --json"
    call = {"clusters": "id", "control_inference": {"interval": "small_sample"}}
    fit = npp.nonprob(panel, design=design, **models("ipw"), **call)
    pd.testing.assert_frame_equal(records(run(f"panel.csv {SURVEY} {IPW} {flags}")), fit.extract())
    assert not np.allclose(fit.output, fit.update(clusters=None).output)
    assert not np.allclose(fit.confint(), fit.update(control_inference=None).confint())
