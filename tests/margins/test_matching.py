"""No margin is matched to the wrong column or by position, and none is scaled in silence."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.design.public import new_design
from tests.support import refused, warned

ROW = np.arange(240)
POLL = pd.DataFrame(
    {
        "sex": np.where(ROW % 2, "f", "m"),
        "female": ROW % 2,
        "urban": ROW // 2 % 2,
        "region": ROW % 3 + 1,
        "race": np.where(ROW % 5 < 2, "black", "white"),
        "weight": 50.0 + ROW % 7,
        "y": np.sin(ROW),
    }
)
RACES = pd.DataFrame({"race": ["black", "white"], "n": [3000, 7000]})
SEXES = pd.DataFrame({"sex": ["f", "m"], "n": [7000, 3000]})
LONG = RACES.set_axis(["level", "total"], axis=1)


def share(totals, column="sex", level="f", poll=POLL, selection=None):
    fit = npp.nonprob(poll, selection, pop_totals=totals, method_selection="raking")
    return fit.weights()[poll[column] == level].sum() / fit.weights().sum()


@pytest.mark.parametrize("place", [0, 7])
@pytest.mark.parametrize("table", [RACES, LONG.assign(variable="race"), {"race": RACES}])
def test_an_exact_name_wins(table, place):
    poll = POLL.copy()
    poll.insert(place, "Race", np.where(ROW % 7 < 3, "black", "white"))
    assert share(table, "race", "black", poll) == pytest.approx(0.3)
    with refused("no entry for"):
        share(table, "race", "black", poll, "~ Race")


@pytest.mark.parametrize(
    "table",
    [
        RACES.rename(columns={"race": "RACE"}),
        LONG.assign(variable="RACE"),
        LONG.assign(Question="RACE")[["Question", "level", "total"]],
    ],
)
def test_a_loose_match_counts_only_if_it_is_the_only_one(table):
    assert share(table, "race", "black") == pytest.approx(0.3)
    for selection in (None, "~ race"):
        with refused("read_margins"):
            share(table, "race", "black", POLL.assign(Race=POLL.race[::-1].to_numpy()), selection)


@pytest.mark.parametrize(("ours", "theirs"), [("q11", "Q1_1"), ("age<30", "Age>30")])
def test_signs_that_change_a_name_are_not_overlooked(ours, theirs):
    with refused("read_margins"):
        share(SEXES.rename(columns={"sex": theirs}), ours, poll=POLL.rename(columns={"sex": ours}))


CODED = pd.DataFrame({"Sex": ["Female", "Male"], "Sex code": [1, 0], "Observation": [700, 300]})


@pytest.mark.parametrize(
    "table",
    [CODED, CODED[["Observation"]], CODED.iloc[[0, 1]], pl.DataFrame(CODED.to_dict("list"))],
)
def test_row_numbers_are_no_levels(table):
    with refused(r"which column .* has the levels.*'Observation'.*read_margins\(table, {'female'"):
        share({"female": table}, "female", 1)
    margin = npp.read_margins(CODED, {"female": "Sex code"}, "Observation")
    assert share({"female": margin}, "female", 1) == pytest.approx(0.7)


def test_the_row_numbers_of_a_series_are_no_levels():
    for totals in ({"female": CODED["Observation"]}, CODED["Observation"].rename("female")[:]):
        with pytest.raises((npp.InputError, npp.NonprobWarning), match="may be row numbers"):
            share(totals, "female", 1)
    with warned("may be row numbers"):
        share({"female": pd.Series([700, 300])}, "female", 1)
    with refused("which column"):
        share({"female:urban": pd.DataFrame([[100, 200], [300, 400]])}, "female", 1)
    assert share({"female": pd.Series([700, 300], [1, 0])}, "female", 1) == pytest.approx(0.7)


@pytest.mark.parametrize("names", [["Urban", "Female"], ["urban", "is a woman"], [None, "female"]])
def test_a_joint_margin_is_not_transposed(names):
    index = pd.MultiIndex.from_product([[0, 1], [0, 1]], names=names)
    cells = pd.Series([2000, 4000, 1000, 3000], index)
    assert share({"female:urban": cells}, "female", 1) == pytest.approx(0.7)


def test_a_level_may_be_named_like_a_column():
    poll = POLL.assign(f=1, m=0)
    assert share(SEXES.set_index("sex")["n"], poll=poll) == pytest.approx(0.7)


EUROSTAT = {
    "DATAFLOW": "ESTAT:X",
    "freq": "A",
    "unit": "NR",
    "TIME_PERIOD": 2021,
    "OBS_FLAG": np.nan,
}
SIDE_COLUMNS = {
    "margin of error": {"Ohio!!Estimate": [7000, 3000], "Ohio!!Margin of Error": [41, 52]},
    "margin of error as text": {
        "Ohio!!Estimate": [7000, 3000],
        "Ohio!!Margin of Error": ["±4", "*"],
    },
    "moe": {"GEOID": 39, "NAME": "Ohio", "estimate": [7000, 3000], "moe": [41, 52]},
    "constant and empty": EUROSTAT | {"OBS_VALUE": [7000, 3000]},
}


@pytest.mark.parametrize("layout", SIDE_COLUMNS)
def test_columns_that_say_nothing_are_ignored(layout, tmp_path):
    table = pd.DataFrame({"sex": ["f", "m"]} | SIDE_COLUMNS[layout])
    table.to_csv(tmp_path / "table.csv", index=False)
    unnamed = table.rename(columns={"sex": "Label"})
    long = table.rename(columns={"sex": "level"}).assign(variable="sex")
    for totals in (table, tmp_path / "table.csv", {"sex": table}, {"sex": unnamed}, long):
        assert share(totals) == pytest.approx(0.7)


def test_a_constant_column_that_the_poll_has_too():
    poll = POLL.assign(year=2024, country="PL")
    assert share(SEXES.assign(race="T", year=2021, country="PL"), poll=poll) == pytest.approx(0.7)
    with refused("race: 'white'"):  # The table is of one race only.
        share(SEXES.assign(race="black"), selection="~ sex + race")


@pytest.mark.parametrize(
    "table",
    [
        SEXES.assign(n=["7000", ".."], moe=[41, 52]),
        SEXES.assign(n=["7000", ".."], year=2021),
        SEXES.assign(n=["7,000", "3,000"], year=2021),
        SEXES.assign(n=["7000", "x"], households=[4100, 5200]),
        SEXES.assign(n=["x", ".."], GEOID=3900),
        SEXES.assign(n=np.nan, year=2021),
        SEXES.assign(n=5000, area=[4100, 5200]),
        SEXES.drop(columns="n").assign(code=[4100, 5200]),
    ],
)
def test_no_other_column_takes_the_place_of_the_figures(table):
    with refused("The table has the columns 'sex'.*read_margins"):
        share(table)


@pytest.mark.parametrize("selection", [None, "~ sex"])
@pytest.mark.parametrize(
    "beside", [{}, {"Year": 2021}, {"code": [2001, 2002]}, {"percent": [70, 30]}, {"note": None}]
)
def test_figures_under_a_name_that_the_poll_has_too(selection, beside):
    table = SEXES.rename(columns={"n": "weight"}).assign(**beside)
    for totals in (table, table.iloc[:, ::-1], table.rename(columns={"weight": "Weight"})):
        assert share(totals, selection=selection) == pytest.approx(0.7)


def test_weight_beside_codes_and_weight_as_a_variable():
    regions = pd.DataFrame({"weight": [2000, 3500, 4500], "region": [1, 2, 3]})
    assert share(regions, "region", 1) == pytest.approx(0.2)
    cells = POLL.groupby(["sex", "weight"]).size().mul(40).rename("n").reset_index()
    assert share(cells, selection="~ sex + factor(weight)") == pytest.approx(0.5)


def test_a_unit_in_a_constant_column_is_noticed():
    with warned("'THS_PER', but its figures were taken for single units"):
        share(SEXES.assign(unit="THS_PER"))
    with warned("taken for single units"):
        npp.census(SEXES.rename(columns={"n": "thousands"}), "thousands")


def within_areas(whole, areas=(1, 2, 3)):
    cells = pd.DataFrame({"region": np.repeat(areas, 2), "sex": ["f", "m"] * len(areas)})
    women = np.linspace(0.3015, 0.6125, len(areas))
    return cells.assign(share=whole * np.column_stack([women, 1 - women]).ravel())


@pytest.mark.parametrize("whole", [1, 100])
@pytest.mark.parametrize("areas", [(1, 2, 3), ("a", "b")])
def test_a_census_of_shares_within_each_area(whole, areas):
    cells = within_areas(whole, areas)
    many = {f"covariate {k}": k for k in range(12)}
    calls = [
        lambda: share(cells),
        lambda: npp.census(cells, counts="share"),
        lambda: npp.census(cells, cells.share.to_numpy()),
        lambda: npp.census(pd.concat([pd.DataFrame(many, cells.index), cells], axis=1), "share"),
    ]
    for call in calls:
        with refused(f"sums to {whole} within each level of region, so it seems not to say"):
            call()


def test_shares_within_areas_that_are_less_clear():
    cells = within_areas(100, range(5))
    for table, says in [
        (cells.round(), "each level"),
        (cells.drop(0), "most levels"),
        (within_areas(1, range(100)), "each level"),
    ]:
        with warned(f"within {says} of region"):
            npp.census(table, "share")


def test_honest_censuses_pass():
    cells = within_areas(1 / 3)
    assert npp.census(cells, "share").weights().sum() == pytest.approx(1)
    register = POLL.assign(id=ROW, one=1, tags=[[1]] * 240)
    assert npp.census(register, "one").weights().sum() == 240


def test_a_stored_census_of_shares_within_areas_still_opens():
    stored = pickle.dumps(new_design("census", data=within_areas(1), counts="share"))
    assert pickle.loads(stored).weights().sum() == pytest.approx(3)


def test_shares_within_coded_areas_on_the_command_line(tmp_path, capsys):
    POLL.to_csv(tmp_path / "poll.csv", index=False)
    within_areas(100).rename(columns={"region": "area"}).to_csv(tmp_path / "c.csv", index=False)
    flags = ["--counts", "share", "--selection", "~ sex", "--target", "y"]
    assert main(["fit", str(tmp_path / "poll.csv"), "--census", str(tmp_path / "c.csv"), *flags])
    assert "within each level of area" in capsys.readouterr().err
