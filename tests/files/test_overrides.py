"""The options that replace the reader's guesses."""

import gzip
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import nonprobpy as npp
from nonprobpy.files import delimited
from tests.files.forms import as_lists, save_sheets
from tests.support import refused, warned

UNTIDY = 'Poll,2024\n\n   \n,\n""\nsex,age\nf,30\n\nm,40\nf,50\nm,60\nEnd,of file\n\n'
PUBLISHED = """\
"People by age 1 2"
"Frequency: Annual"
""

"Area","Everywhere",,
"Age group 2","2023","2024","2025"
,"Persons",,
"All ages","3,000,100","3,000,200","3,000,300"
"0 to 39 years","1,000,000","1,000,050","1,000,100"
"40 years and older","2,000,100","2,000,150","2,000,200"
,"Years",,
"Median age","41.0","40.9","40.6"


Footnotes:
1,"The group "Men+", which is wide, has men, boys, and others, too."
2,"Age at last birthday."

"How to cite: an office"
"""


@pytest.mark.parametrize(
    ("content", "sep"),
    [
        ("a:b\nx, y:1\nz, w:2", ":"),
        ("a\tb\nx, y\t1\nz, w\t2", r"\t"),
        ("a::b\nx, y::1\nz, w::2", "::"),
        ("a||b\nx, y||1\nz, w||2", "||"),
        ("a**b\nx, y**1\nz, w**2", "**"),
        (' a \t b \r\n"x, y"   1\r\n"z, w"\t2\r\n', r"\s+"),
        ("sep=,\na;b\nx, y;1\nz, w;2", ";"),
    ],
)
def test_sep(read, content, sep):
    assert read(content, sep=sep) == {"a": ["x, y", "z, w"], "b": [1, 2]}


def test_header_counts_rows_as_pandas_does(saved, tmp_path):
    path = saved(UNTIDY)
    expected = as_lists(pd.read_csv(path, header=3))
    assert list(expected) == ["sex", "age"]
    assert as_lists(npp.read_data(path, header=3, dtype=str)) == expected
    rows = [[], ["Poll", 2024], [], ["sex", "age"], ["f", 30], ["m", 40], [], ["End", "."], [""]]
    book = save_sheets(tmp_path / "a.xlsx", data=rows)
    expected = pd.read_excel(book, header=3, skipfooter=2, engine="openpyxl")
    pd.testing.assert_frame_equal(npp.read_data(book, header=3, skipfooter=2), expected)


@pytest.mark.parametrize("skipped", [2, 3, 4])
def test_skipfooter_counts_rows_as_pandas_does(saved, skipped):
    path = saved(UNTIDY[UNTIDY.index("sex") :])
    expected = pd.read_csv(path, skipfooter=skipped, engine="python")
    pd.testing.assert_frame_equal(npp.read_data(path, skipfooter=skipped), expected)


def test_nothing_is_guessed_once_it_is_said(read):
    content = "a,b,c\nWhy is that?,Who are you?,How so?\na,b,c\nTotal,2,3"
    assert read(content, header=0, skipfooter=0)["a"] == ["Why is that?", "a", "Total"]
    assert read("2020,2021\n1,2", header=0) == {"2020": [1], "2021": [2]}
    assert read("f,1\nm,2", header=None) == {"column_1": ["f", "m"], "column_2": [1, 2]}


def test_several_header_rows(saved):
    frame = npp.read_data(saved("q1,q2\nSex,Region\nx,y\nf,North\nm,South"), header=[0, 1, 2])
    assert as_lists(frame) == {"q1": ["f", "m"], "q2": ["North", "South"]}
    assert frame.attrs["labels"] == {"q1": "Sex", "q2": "Region"}
    merged = saved(",Men,,Women,Women,\nskipped\nage,2020,2021,2020,2021,\nold,1,2,3,4,")
    assert as_lists(npp.read_data(merged, header=[0, 2])) == {
        "age": ["old"],
        "Men - 2020": [1],
        "Men - 2021": [2],
        "Women - 2020": [3],
        "Women - 2021": [4],
    }


def test_a_published_table_with_units_and_footnotes(read):
    with warned("up to line 12, without 4 last rows.*Footnotes.*skipfooter=5"):
        found = read(PUBLISHED)
    assert found["Age group 2"][1:] == ["0 to 39 years", "40 years and older", "Median age"]
    assert found["2023"] == [3_000_100, 1_000_000, 2_000_100, 41]


def test_statistics_canada(jobs_folder):
    if not (path := jobs_folder / "statcan-17-10-0005.csv").exists():
        pytest.skip("needs table 17-10-0005 of Statistics Canada in NONPROBPY_DATA")
    with warned("Footnotes"):
        table = npp.read_data(path).set_index("Age group 3 6")
    assert table.loc[["0 to 4 years", "5 to 9 years"], "2025"].sum() == 4_009_534
    assert table.loc["All ages", "2021"] == 38_239_864


WRITERS = {
    ".csv": lambda frame, path: frame.to_csv(path, index=False),
    ".gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    ".xlsx": lambda frame, path: frame.to_excel(path, index=False),
    ".parquet": pd.DataFrame.to_parquet,
    ".sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    ".dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    ".xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    ".rds": lambda frame, path: rdata.write_rds(path, frame),
}


@pytest.fixture(params=WRITERS)
def poll(request, tmp_path):
    texts = {"party": ["Left", "Refused", "Right"], "zip": ["01", "20", "-99"]}
    frame = pd.DataFrame(texts, dtype=object).assign(age=[30, -99, 99], pay=[1.5, 2.0, -99.0])
    WRITERS[request.param](frame, path := tmp_path / f"poll{request.param}")
    return path


def test_na_values_in_every_format(poll):
    assert as_lists(npp.read_data(poll, na_values=[-99, "Refused"])) == {
        "party": ["Left", None, "Right"],
        "zip": ["01", "20", None],
        "age": [30, None, 99],
        "pay": [1.5, 2, None],
    }
    found = as_lists(npp.read_data(poll, na_values={"age": ["99", -99.0], "party": "Left"}))
    assert (found["age"], found["pay"][2], found["party"][0]) == ([30, None, None], -99, None)


def test_dtype_in_every_format(poll):
    types = {"party": "category", "zip": int, "age": str, "pay": "float32"}
    frame = npp.read_data(poll, dtype=types, na_values={"age": -99})
    assert list(frame["party"].cat.categories) == ["Left", "Refused", "Right"]
    assert (frame["zip"].tolist(), frame["zip"].dtype) == ([1, 20, -99], int)
    assert (as_lists(frame)["age"], frame["pay"].dtype) == (["30", None, "99"], "float32")
    assert npp.read_data(poll, dtype=str)["age"].tolist() == ["30", "-99", "99"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"na_values": {"Age": 99}}, "na_values= names 'Age'.*Did you mean 'age'"),
        ({"dtype": {"sip": str}}, "dtype= names 'sip'.*Did you mean 'zip'"),
        ({"dtype": {"pay": int}}, "'pay'.*has '1.5'"),
        ({"dtype": {"age": "uint8"}}, "'age'.*has '-99'"),
        ({"dtype": {"age": bool}}, "'age'.*has '30'"),
        ({"dtype": float}, "'party'.*has 'Left'"),
        ({"dtype": {"age": int}, "na_values": 99}, "'age'.*missing values.*'Int64'"),
        ({"dtype": {"party": pd.CategoricalDtype(["Left", "Right"])}}, "has 'Refused'"),
        ({"dtype": {"party": "datetime64[s]"}}, "has 'Left'"),
    ],
)
def test_no_value_is_lost_and_no_name_ignored(poll, keywords, message):
    with refused(message):
        npp.read_data(poll, **keywords)


def test_an_option_that_the_format_has_no_use_for(poll):
    takers = {".csv": "sep header skipfooter", ".gz": "sep header skipfooter"}
    takers[".xlsx"] = "header skipfooter"
    for name, value in {"sep": ",", "header": 0, "skipfooter": 0}.items():
        if name in takers.get(poll.suffix, ""):
            assert len(npp.read_data(poll, **{name: value})) == 3
        else:
            with refused(f"{name}= has no effect"):
                npp.read_data(poll, **{name: value})


@pytest.mark.parametrize(
    "keywords",
    [
        *({"header": value} for value in (True, -1, 1.5, "first", [], [1, 0], 9)),
        *({"skipfooter": value} for value in (-1, "2", 3, 9)),
        *({"sep": value} for value in ("", 5, "\n")),
        *({"dtype": value} for value in ("text", complex, "datetime64", "period[M]", {"a": None})),
        {"na_values": [[1]]},
    ],
)
def test_bad_options(read, keywords):
    with refused(next(iter(keywords))):
        read("a,b\n1,2\n3,4\n", **keywords)


def test_na_values_come_before_the_type(read):
    content = "a;b\n1,5;TRUE\nk.A.;?\n-99,0;FALSE\nNA;?"
    assert read(content, na_values=["k.A.", "?", -99]) == {
        "a": [1.5, None, None, None],
        "b": [True, None, False, None],
    }


def test_exact_numbers_stay_exact(tmp_path):
    stored = pd.DataFrame({"id": [2**60 + 1, -99], "pay": [Decimal("1.50"), Decimal("-99.00")]})
    stored.to_parquet(path := tmp_path / "a.parquet")
    found = as_lists(npp.read_data(path, na_values=-99))
    assert found == {"id": [2**60 + 1, None], "pay": [Decimal("1.50"), None]}


def test_an_empty_list_keeps_na(read):
    content = "country,y\nNA,NA\nZA,1\n,2"
    assert read(content, na_values={"country": []}) == {
        "country": ["NA", "ZA", None],
        "y": [None, 1, 2],
    }


def test_types_of_text_cells(saved):
    path = saved(
        'a,b,c,d,e,f\n1.10,"1,2",9007199254740993,1,2024-02-01,2\n'
        '1.1,"2,3",,FALSE,2024-02-03 10:00,1'
    )
    scale = pd.CategoricalDtype([2, 1], ordered=True)
    types = {"a": str, "b": float, "c": "Int64", "d": bool, "e": "datetime64[s]", "f": scale}
    frame = npp.read_data(path, dtype=types)
    assert as_lists(frame) == {
        "a": ["1.10", "1.1"],
        "b": [1.2, 2.3],
        "c": [9007199254740993, None],
        "d": [True, False],
        "e": [pd.Timestamp("2024-02-01"), pd.Timestamp("2024-02-03 10:00")],
        "f": [2, 1],
    }
    assert frame["f"].dtype == scale


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
@pytest.mark.parametrize("value", [99, "99", "Don't know"])
def test_a_labelled_value_by_its_code_or_label(tmp_path, suffix, value):
    write = pyreadstat.write_sav if suffix == ".sav" else pyreadstat.write_dta
    labels = {"trust": {1: "Low", 2: "High", 99: "Don't know"}, "age": {99: "Don't know"}}
    stored = pd.DataFrame({"trust": [1, 99, 2], "age": [30, 40, 99]})
    write(stored, str(path := tmp_path / f"poll{suffix}"), variable_value_labels=labels)
    frame = npp.read_data(path, na_values=value)
    assert as_lists(frame) == {"trust": ["Low", None, "High"], "age": [30, 40, None]}
    assert list(frame["trust"].cat.categories) == ["Low", "High"]
    for keywords in ({"labels": False}, {"dtype": {"trust": float}}):
        codes = npp.read_data(path, na_values=value, **keywords)
        assert as_lists(codes)["trust"] == [1, None, 2]
    for place, each in enumerate((frame, codes)):
        npp.write_data(each, copy := tmp_path / f"copy{place}.sav")
        written, about = pyreadstat.read_sav(str(copy), user_missing=True)
        assert written["trust"].tolist() == [1, 99, 2]
        assert about.missing_ranges["trust"] == [{"lo": 99, "hi": 99}]


def test_na_values_among_rs_classes():
    folder = Path(__file__).parent / "r"
    frame = npp.read_data(folder / "classes.rds", na_values=["large", 3, "1960-01-01"])
    assert list(frame["size"].cat.categories) == ["small"]
    assert frame["count"].count() == frame["day"].count() == 1
    frame = npp.read_data(folder / "labelled.rds", na_values={"trust": "Middle", "tagged": "Low"})
    assert frame["trust"].dropna().tolist() == ["Low", "High"]
    assert frame["tagged"].dropna().tolist() == ["High"]


@pytest.mark.parametrize("header", [1, [0, 1], None])
def test_a_long_file_is_read_as_a_short_one(saved, monkeypatch, header):
    pay = np.random.default_rng(1).integers(-99, 9000, 3000)
    pay[0] = -99  # The first cell of its shape must not take the others with it.
    lines = [f"{n:05}:{value}:{'Refused' if n % 7 else value / 8}" for n, value in enumerate(pay)]
    path = saved("\n".join(["a:b:c"] * 2 * (header is not None) + lines + ["End:of:file:here"]))
    keywords = {"sep": ":", "header": header, "skipfooter": 1, "na_values": [-99, "Refused"]}
    keywords["dtype"] = {"column_1" if header is None else "a": int}
    expected = npp.read_data(path, **keywords)
    monkeypatch.setattr(delimited, "_LONG", 0)
    monkeypatch.delattr(delimited, "split_rows")
    pd.testing.assert_frame_equal(npp.read_data(path, **keywords), expected)
    np.testing.assert_array_equal(expected.iloc[:, 1], np.where(pay == -99, np.nan, pay))
    assert expected.iloc[:, 0].tolist() == list(range(3000))
