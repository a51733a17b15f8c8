"""`read_margins`: a download is read as the user describes it, or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from tests.support import MARGINS, assert_same_output, refused, warned

BANDS = ["Under 18 years", "18 to 24 years", "25 to 34 years", "35 years and over"]
MEN, WOMEN = [1101, 407, 703, 2811], [1003, 451, 659, 3107]
WIDE = pd.DataFrame({"Age": BANDS, "Male": MEN, "Female": WOMEN})
LONG = WIDE.melt("Age", var_name="Sex", value_name="n")
AGE, BOTH = {"age": "Age"}, {"age": "Age", "sex": "Sex"}
SEXES = {"sex": {"m": "Male", "f": "Female"}}
ADULTS = {"age": {"18-34": BANDS[1:3], "35+": BANDS[3]}}
ADULT_MEN = {"18-34": 1110, "35+": 2811}
ADULT_CELLS = {("18-34", "m"): 1110, ("18-34", "f"): 1110, ("35+", "m"): 2811, ("35+", "f"): 3107}
notes_allowed = pytest.mark.filterwarnings("ignore:.* was read up to line")


def men(table, **options):
    return npp.read_margins(table, AGE, "Male", **options).to_dict()


def with_rows(*rows):
    return pd.concat([WIDE, pd.DataFrame(rows, columns=list(WIDE))], ignore_index=True)


def test_one_margin():
    margin = npp.read_margins(WIDE, AGE, "Male")
    assert margin.index.names == ["age"]
    assert list(margin.items()) == list(zip(BANDS, MEN, strict=True))


def test_a_joint_margin_down_or_across():
    before = LONG.copy()
    recode = ADULTS | SEXES
    for margin in (
        npp.read_margins(LONG, BOTH, "n", recode=recode),
        npp.read_margins(LONG.set_index(["Sex", "Age"]), BOTH, "n", recode=recode),
        npp.read_margins(
            LONG.set_axis([0] * 8).astype({"Sex": "category"}), BOTH, "n", recode=recode
        ),
        npp.read_margins(pl.DataFrame(LONG.to_dict("list")), BOTH, "n", recode=recode),
        npp.read_margins(WIDE, AGE, SEXES, recode=ADULTS),
    ):
        assert margin.index.names == ["age", "sex"]
        assert list(margin.items()) == list(ADULT_CELLS.items())
    pd.testing.assert_frame_equal(LONG, before)


def test_every_variable_across():
    table = {"Area": ["North", "South"], "Men:\n18": [1, 10], "Men:\n19": [2, 20], "Women": [4, 40]}
    counts = {("sex", "age"): {("m", "young"): ["Men: 18", "Men: 19"], ("f", "young"): "Women"}}
    margin = npp.read_margins(table, {}, counts, where="Area == 'South'")
    assert margin.to_dict() == {("m", "young"): 30, ("f", "young"): 40}
    with refused("2 rows for sex=m, age=young. They differ in 'Area'"):
        npp.read_margins(table, {}, counts)


def test_numbers_as_labels_and_headings():
    table = pd.DataFrame({"Age": [17, 18.0, "19", "20 or more"], 2021: [5, 6, 7, 80]})
    recode = {"age": {1: range(18, 20), 2: "20 or more"}}
    for counts in (2021, "2021"):
        assert npp.read_margins(table, AGE, counts, recode=recode).to_dict() == {1: 13, 2: 80}
    assert npp.read_margins(table, AGE, 2021, where="Age == 18").to_dict() == {18: 6}


def test_indented_labels_and_footnote_marks():
    table = WIDE.assign(Age=["\u00a0\u00a0" + band.replace(" ", "  ") for band in BANDS])
    assert men(table, recode=ADULTS) == ADULT_MEN
    assert men(table, where="Age == '18 to 24 years'") == {BANDS[1]: 407}
    with refused(r"'18 to 24 years' for age, .* Did you mean '18 to 24 years \(1\)'"):
        men(WIDE.replace({BANDS[1]: "18 to 24 years (1)"}), recode=ADULTS)


@pytest.mark.parametrize(
    "cells",
    [
        ["1,101", "407", "703", "2,811,000"],
        ["1.101", "407", "703", "2.811.000"],
        ["1 101", 407, " 703", "2\u00a0811\u202f000"],
    ],
)
def test_figures_as_text(cells):
    assert list(men(WIDE.assign(Male=cells)).values()) == [1101, 407, 703, 2811000]


def test_an_unclear_decimal_mark_is_not_guessed():
    table = WIDE.assign(Male=["1.101", "407", "703", "2.811"])
    with refused("'1.101' for age=Under 18 years. Name the decimal mark"):
        men(table)
    assert list(men(table, decimal=",").values()) == MEN


@pytest.mark.parametrize("mark", ["x", "..", "-", ":", "(X)", "407 p", "<5", None, -9])
def test_a_suppressed_figure_matters_only_where_it_is_used(mark):
    with refused("for age=18 to 24 years, where a figure of zero or more belongs"):
        men(WIDE.assign(Male=[1101, mark, 703, 2811]), recode=ADULTS)
    assert men(WIDE.assign(Male=[mark, 407, 703, 2811]), recode=ADULTS) == ADULT_MEN


def test_totals_are_left_out():
    table = with_rows(["All ages", sum(MEN), sum(WOMEN)])
    assert men(table) == men(WIDE)
    assert men(table, recode=ADULTS) == ADULT_MEN
    long = table.assign(Total=table.Male + table.Female).melt("Age", var_name="Sex", value_name="n")
    assert npp.read_margins(long, BOTH, "n").to_dict() == LONG.set_index(["Age", "Sex"]).n.to_dict()
    by_sex = npp.read_margins(table, {}, SEXES, where="Age == 'All ages'")
    assert by_sex.to_dict() == {"m": sum(MEN), "f": sum(WOMEN)}


def test_a_total_may_differ_by_rounding_alone():
    table = pd.DataFrame({"Age": ["Total", *BANDS], "Male": [50200, 11000, 4100, 7000, 28200]})
    assert sum(men(table).values()) == 50300
    for total in (sum(MEN) - 41, sum(MEN) + 41, sum(MEN) - 1000):
        with refused(f"count 5,022, but 'Total' is {total:,}"):
            men(with_rows(["Total", total, 0]))


def test_levels_that_only_look_like_totals():
    for labels in (["A", "T", "B"], ["White", "Black", "All other"]):
        assert sum(men({"Age": labels, "Male": [40, 25, 52]}).values()) == 117
    parties = {"Age": ["L", "T", "G"], "Male": [40, 52, 25]}
    assert men(parties, recode={"age": {"Tory": "T", "other": ["L", "G"]}})["Tory"] == 52


def test_recode_cannot_count_people_twice():
    table = with_rows(["Total", sum(MEN), 0])
    with refused("'Total' for age, which is the sum"):
        men(table, recode={"age": {"a": ["Total", BANDS[1]]}})
    with refused("in '18-34' and again in '25\\+'"):
        men(WIDE, recode={"age": {"18-34": BANDS[1:3], "25+": BANDS[2:]}})
    nested = {
        "Age": ["Total:", "Born here", "Abroad:", "Europe", "Asia"],
        "Male": [99, 70, 29, 9, 20],
    }
    with refused("count 108, but 'Total:' is 99"):
        men(nested, recode={"age": {"a": "Born here", "b": ["Abroad:", "Europe"]}})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("15 to 19 years", "18 to 24 years"),
        ("Under 18 years", "15 to 17 years"),
        ("65 years and over", "85+"),
        ("Aged 15\u201319", "Aged 18 years"),
        ("Y_GE65", "Y70-74"),
        ("Y_LT5", "Y1"),
        ("95 jaar of ouder", "95 tot 100 jaar"),
        ("15 bis unter 20 Jahre", "18-Jährige"),
    ],
)
def test_bands_that_overlap(first, second):
    table = {"Age": [first, second], "Male": [30, 11]}
    for recode in (None, {"age": {"a": [first, second]}}):
        with refused("of age overlap"):
            men(table, recode=recode)
    with refused("of age overlap"):
        npp.read_margins({first: [30], second: [11]}, {}, {"age": {"a": [first, second]}})
    assert men(table, recode={"age": {"a": second}}) == {"a": 11}


def test_bands_that_do_not_overlap():
    for labels in (
        ["0 tot 5 jaar", "5 tot 10 jaar"],
        ["1 to 11 months", "1 to 4 years"],
        ["1", "01"],
    ):
        assert len(men({"Age": labels, "Male": [30, 11]})) == 2
    table = {"Sex": [*"mmff"], "Age": ["16-64", "65+", "16-59", "60+"], "n": [71, 20, 60, 33]}
    assert npp.read_margins(table, BOTH, "n").sum() == 184


def test_what_recode_would_lose_in_silence():
    with warned("leaves out '25 to 34 years' of age, but keeps bands on both sides"):
        men(WIDE, recode={"age": {"18-34": BANDS[1], "35+": BANDS[3]}})
    with warned("no row for some combinations .* age=25 to 34 years, sex=Male"):
        npp.read_margins(LONG.drop(2), BOTH, "n", recode=ADULTS)
    areas = {"Age": ["Ireland", "Cork", "Clare", "Kerry"], "Male": [101, 50, 30, 21]}
    with warned("'Ireland' of age has as many people as the others"):
        men(areas, recode={"age": {"a": ["Ireland", "Cork"], "b": ["Clare", "Kerry"]}})


def test_several_years_are_never_added():
    years = pd.concat([WIDE.assign(Year=2011, Male=MEN[::-1]), WIDE.assign(Year=2021)])
    for recode in (None, ADULTS):
        with refused('2 rows for age=.* where="Year == 2011"'):
            men(years, recode=recode)
    assert men(years, where="Year == 2021", recode=ADULTS) == ADULT_MEN


def test_merged_cells_lose_no_rows():
    merged = LONG.assign(Sex=LONG.Sex.mask(LONG.Sex.duplicated()))
    for variables, options in [
        (BOTH, {}),
        (BOTH, {"recode": SEXES}),
        (AGE, {"where": "Sex == 'Male'"}),
    ]:
        with refused("'Sex' is blank in 6 rows with figures"):
            npp.read_margins(merged, variables, "n", **options)


def test_a_label_alone_is_a_heading_only_if_a_total_proves_it():
    heading, total = ["31.12.2020", np.nan, np.nan], ["Insgesamt", sum(MEN), sum(WOMEN)]
    assert men(with_rows(heading, total)) == men(WIDE)
    for rows in ([heading], [heading, ["Insgesamt", sum(MEN) + 1, 0]]):
        with refused("has nothing for age=31.12.2020"):
            men(with_rows(*rows))


def test_a_condition_is_never_run_as_python():
    with pytest.raises(npp.InputError):
        men(WIDE, where="print('Age') == 1")


def test_thousands_reach_the_fit(tmp_path, panel):
    path = tmp_path / "table.csv"
    for text in (
        "Population in thousands\nSex,Value\nf,24608\nm,23392\n",
        "Sex,Value,Unit\nf,24608,Thousand\nm,23392,Thousand\n",
    ):
        path.write_text(text)
        with warned("taken for single units"):
            npp.nonprob(panel, pop_totals=npp.read_margins(path, {"sex": "Sex"}, "Value"))


def test_keywords_reach_the_reader(tmp_path):
    path = tmp_path / "table.txt"
    path.write_bytes("a|b\nRégion|n\nNA|1.200\nEU|800\nÖ|?\nx|y\n".encode("cp1252"))
    options = {"sep": "|", "header": 1, "skipfooter": 1, "encoding": "cp1252", "decimal": ","}
    margin = npp.read_margins(path, {"area": "Région"}, "n", where="Région != 'Ö'", **options)
    assert margin.to_dict() == {"NA": 1200, "EU": 800}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "Age"}, "variables must map"),
        ({"variables": {}}, "Name each variable"),
        ({"variables": {"sex": "Age"}, "counts": SEXES}, "Name each variable"),
        ({"variables": {"age": "age"}}, "no column 'age' .* Did you mean 'Age'"),
        ({"variables": {"age": "Male"}}, "both levels and figures"),
        ({"counts": ["Male", "Female"]}, "Name one column"),
        ({"counts": {"m": "Male", "f": "Female"}}, "counts must be a column"),
        ({"counts": {"sex": {"m": "Male", "f": "Male"}}}, "'Male' twice"),
        ({"counts": {("sex", "edu"): {"m": "Male"}}}, "a level for each of"),
        ({"recode": {"Age": ADULTS["age"]}}, "goes by the sample's names"),
        ({"recode": ADULTS["age"]}, "recode must give"),
        ({"recode": {"age": {"old": []}}}, "is empty"),
        ({"recode": {"age": {"old": "90+"}}}, "'90\\+' for age, which is not among"),
        ({"where": "Male"}, "true or false"),
        ({"where": "Male < 0"}, "No row of the table meets"),
        ({"where": WIDE.Male > 0}, "condition in quotes"),
        ({"header": 1}, "header= is for reading a file"),
        ({"recod": ADULTS}, "Did you mean 'recode'"),
        ({"source": WIDE.assign(Male=0)}, "is zero"),
        ({"source": WIDE.assign(Male=["5%", "5", "40%", "50%"])}, "mix percentages"),
        ({"source": WIDE.set_axis(["Age", "Male", "Male"], axis=1)}, "2 columns .* named 'Male'"),
    ],
)
def test_wrong_calls(options, message):
    with refused(message):
        npp.read_margins(**{"source": WIDE, "variables": AGE, "counts": "Male"} | options)


def test_the_series_works_wherever_margins_do(panel, design, tmp_path):
    by_level = {name: MARGINS[name] for name in ("sex", "edu")}
    sex = npp.read_margins({"F": [24608], "M": [23392]}, {}, {"sex": {"f": "F", "m": "M"}})
    schooling = pd.Series(by_level["edu"]).rename_axis("Schooling").reset_index(name="n")
    edu = npp.read_margins(schooling, {"edu": "Schooling"}, "n")

    def fit(data=panel, **margins):
        return npp.nonprob(data, target="spend", method_selection="raking", **margins)

    expected = fit(pop_totals=by_level)
    fit(pop_totals=[sex, edu]).save(tmp_path / "fit.npp")
    for found in (
        fit(pop_totals={"sex": sex, "edu": edu}),
        fit(pop_means=[sex / sex.sum(), edu / edu.sum()], pop_size=48000),
        fit(pl.DataFrame(panel.to_dict("list")).lazy(), pop_totals=[sex, edu]),
        npp.load(tmp_path / "fit.npp").update(seed=1),
    ):
        assert_same_output(found, expected)
    assert list(design.calibrate("~ edu", edu).total("edu")["total"]) == pytest.approx(list(edu))
    weights = fit(pop_totals=sex).calibrate("~ edu", edu).weights()
    assert weights.groupby(panel.edu).sum().to_dict() == pytest.approx(by_level["edu"])


STATCAN = """\ufeff"Population estimates, by age 1"
"Frequency: Annual"
""

"Geography","Erewhon",,
"Gender","Total - gender",,
"Age group 2","2023","2024","2025"
,"Persons",,
"All ages","6,100,000","6,200,000","6,300,003"
"0 to 4 years","1,000,000","1,100,000","1,200,001"
"5 to 9 years","2,100,000","2,100,000","2,000,001"
"10 years and older","3,000,000","3,000,000","3,100,001"
,"Years",,
"Median age","9.1","9.2","9.3"


Footnotes:
1,"Some people are "counted", and some, such as these, are not."
2,"Age at last birthday."

"How to cite: The office."
"""
CHILDREN = {"age": {"0-9": ["0 to 4 years", "5 to 9 years"]}}
GESCHLECHT = {"sex": {"m": "männlich", "f": "weiblich"}}


@notes_allowed
def test_the_layout_of_statistics_canada(tmp_path, panel):
    path = tmp_path / "table.csv"
    path.write_text(STATCAN, encoding="utf-8")
    age = {"age": "Age group 2"}
    assert npp.read_margins(path, age, "2025", recode=CHILDREN).to_dict() == {"0-9": 3200002}
    assert npp.read_margins(path, age, 2025, where="`Age group 2` != 'Median age'").sum() == 6300003
    with refused("count no people"):
        npp.read_margins(path, age, "2025")
    with refused("columns 'Age group 2', '2023', '2024', '2025'.*read_margins"):
        npp.nonprob(panel, pop_totals=path)


@notes_allowed
def test_thousands_in_a_row_of_their_own_are_not_lost(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(STATCAN.replace('"Persons"', '"Persons in thousands"'), encoding="utf-8")
    ages = {"age": CHILDREN["age"] | {"10+": ["10 years and older"]}}
    margin = npp.read_margins(path, {"age": "Age group 2"}, "2025", recode=ages)
    with warned("Persons in thousands"):
        npp.nonprob({"age": ["0-9", "10+"] * 20}, pop_totals=margin)


@notes_allowed
def test_the_layout_of_destatis(tmp_path):
    pytest.importorskip("openpyxl")
    rows = [
        ["Bevölkerung: Stichtag, Altersjahre"],
        ["Altersjahre", "Geschlecht"],
        [None, "männlich", "weiblich", "Insgesamt"],
        ["31.12.2020"],
        *([f"{age}-Jährige", 300 + age, 400 + age, 700 + 2 * age] for age in range(1, 9)),
        ["Insgesamt", 2436, 3236, 5672],
        ["__________"],
        ["Stand: 01.01.2021"],
    ]
    rows = [row + [None] * (4 - len(row)) for row in rows]
    pd.DataFrame(rows).to_excel(path := tmp_path / "table.xlsx", header=False, index=False)
    for margin in (
        npp.read_margins(path, {}, GESCHLECHT, where="column_1 == 'Insgesamt'"),
        npp.read_margins(path, {"age": "column_1"}, GESCHLECHT).groupby("sex").sum(),
    ):
        assert margin.to_dict() == {"m": 2436, "f": 3236}


@notes_allowed
def test_the_offices_own_files(jobs_folder):
    canada, germany = (
        jobs_folder / n for n in ("statcan-17-10-0005.csv", "destatis-12411-0006.xls")
    )
    if not (canada.exists() and germany.exists()):
        pytest.skip("needs the tables of Statistics Canada and Destatis in NONPROBPY_DATA")
    pytest.importorskip("python_calamine")
    children = npp.read_margins(canada, {"age": "Age group 3 6"}, "2025", recode=CHILDREN)
    assert children.to_dict() == {"0-9": 4_009_534}
    cells = npp.read_margins(germany, {"age": "column_1"}, GESCHLECHT)
    assert cells.groupby("sex").sum().to_dict() == {"m": 39_835_457, "f": 41_362_080}
