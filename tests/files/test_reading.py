import sys

import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from tests.files.forms import save_sheets
from tests.support import refused, warned


def test_the_clean_file_is_what_pandas_reads(panel):
    pd.testing.assert_frame_equal(npp.read_data("data/panel.csv"), panel)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('a,b\n04,="007"\n12,1', {"a": ["04", "12"], "b": ["007", "1"]}),
        (
            "a,b\n12345678901234567890,0.5\n1,-1e-3",
            {"a": ["12345678901234567890", "1"], "b": [0.5, -0.001]},
        ),
        ("a,b\nNone,true\nfew,FALSE", {"a": ["None", "few"], "b": [True, False]}),
        ('a,b\n"$1,200.50",12%\n\u22123,5 %', {"a": [1200.5, -3], "b": [0.12, 0.05]}),
        ("a,b\n(1.5),e\u0301\n2,\u00e9", {"a": [-1.5, 2], "b": ["\u00e9"] * 2}),
        ("a,b\n01.1,1\n01.10,2", {"a": ["01.1", "01.10"]}),
        ("a;b\n1.234;0,5\n2.000;1", {"a": [1234, 2000], "b": [0.5, 1]}),
        ("a;b\n1.234;0.5\n2.000;1", {"a": [1.234, 2], "b": [0.5, 1]}),
        ("a,b\n1.234,x\n2.000,y", {"a": [1.234, 2], "b": ["x", "y"]}),
        ("weight\n1,5\n2,25", {"weight": [1.5, 2.25]}),
        ("Census, 2021\na,b,c\nx,y,1\nz,,2", {"a": ["x", "z"], "c": [1, 2]}),
        (",a,b\n1,x,y\n2,z,w", {"column_1": [1, 2], "a": ["x", "z"]}),
        ('"a","b"\n"1","x",3\n"2","z",4', {"a": ["x", "z"], "b": [3, 4]}),
        ('a,b\n"x, y\nz",1\na,b\nw,2\n', {"a": ["x, y\nz", "w"], "b": [1, 2]}),
    ],
)
def test_cells_and_layouts(read, content, expected):
    found = read(content)
    assert {name: found[name] for name in expected} == expected


def test_ambiguous_numbers_are_never_guessed_in_silence(read):
    with refused(r"column 'a' of data.csv, '1.234' \(line 3\) could be 1.234 or 1234.*decimal="):
        read("a;b\n7;x\n1.234;y")
    assert read("a;b\n1.234;x", decimal=",")["a"] == [1234]
    assert read("a;b\n1.234;x", decimal=".")["a"] == [1.234]
    with warned("it was read as 24608"):
        assert read('a,b\n"24,608",x')["a"] == [24608]
    with warned(r"'a' .* looks numeric.*'2,5' \(line 3\)"):
        read("a;b\n1.5;x\n2,5;y")
    with warned(r"looks numeric.*'refused' \(line 7\)"):
        read("a,b\n" + "30,x\n" * 5 + "refused,y")


@pytest.mark.parametrize(
    ("word", "page"), [("Zürich", "cp1252"), ("Małopolska", "cp1250"), ("Москва", "cp1251")]
)
def test_code_pages(read, word, page):
    content = f"a,b\n{word},1".encode(page)
    with warned(f"read as {page}.*{word}"):
        assert read(content)["a"] == [word]
    assert read(content, encoding=page)["a"] == [word]


def test_notes_and_short_lines_are_reported(read):
    with warned("up to line 3.*Source"):
        assert read("a,b,c\n1,2,3\n4,5,6\n\nSource: census")["a"] == [1, 4]
    with warned("up to line 2.*Total"):
        assert read("a,b,c\n1,2,3\nTotal,2,3")["b"] == [2]
    with warned("1 line of data.csv ended early, first line 4"):
        read("a,b,c\n1,2,3\n1,2,3\n4,5")


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows"),
        ("1;2\n3;4\n", {}, "numbers where the column names belong"),
        ("a,b\n1,2\n1,2\n3,4,5", {}, "Line 4 of data.csv has 3 cells"),
        ('a,b\n1,"x\n2,y', {}, "never closed"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,a "b" c', {}, "line 2 of data.csv is closed only on line 4"),
        ("a,b\n1,x\n2,y\0z", {}, "line 3 has a null character"),
        (bytes(range(256)), {}, "not a known kind"),
        (b"a,b\n\xe9,1", {"encoding": "klingon"}, "unknown encoding"),
        ("a,b\n1,2", {"sheet": "one"}, "sheet has no effect"),
        ("a,b\n1,2", {"decimal": ";"}, "not valid"),
        *[
            ("a,b\n1,2", {"name": f"x.{kind}"}, "may be damaged")
            for kind in ("xlsx", "sav", "dta", "parquet", "rds", "sas7bdat")
        ],
    ],
)
def test_files_that_cannot_be_read(read, content, keywords, message):
    with refused(message):
        read(content, **keywords)


def test_paths_that_cannot_be_read(tmp_path):
    with refused("Did you mean 'panel.csv'"):
        npp.read_data("data/pannel.csv")
    with refused("Cannot read"):
        npp.read_data(tmp_path)


def test_a_workbook_with_several_sheets_needs_a_name(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"a": [1], "b": [2]}).to_excel(writer, sheet_name="one", index=False)
        second = pd.DataFrame(
            {"a": [1.234, "N/A"], "day": pd.to_datetime(["2024-01-02", None]), "b": 1}
        )
        second.to_excel(writer, sheet_name="two", index=False)
    with refused("'one', 'two'. Name one in sheet="):
        npp.read_data(path)
    found = npp.read_data(path, sheet="two")
    assert found.iloc[0].tolist() == [1.234, pd.Timestamp("2024-01-02"), 1]
    assert found.iloc[1, :2].isna().all()


def test_a_workbooks_spelling_of_control_characters(tmp_path):
    rows = [["note_x000D_", "n"], ["Yes_x000D_", 1], ["a_x000D_\nb", 2], ["First_x0020_name", 3]]
    found = npp.read_data(save_sheets(tmp_path / "a.xlsx", data=rows))
    assert found["note"].tolist() == ["Yes", "a\r\nb", "First_x0020_name"]


def test_value_labels(tmp_path):
    frame = pd.DataFrame(
        {"size": [3, 1, 2, 9], "age": [20, 30, 40, 99], "note": ["a ", "", "?", "b"]}
    )
    labels = {"size": {1: "small", 2: "medium", 3: "large", 9: "refused"}, "age": {99: "refused"}}
    missing = {"size": [9], "note": ["?"]}
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges=missing)
    with warned("'age' of data.sav stays numeric.*99 = refused"):
        found = npp.read_data(path)
    assert list(found["size"].cat.categories) == ["small", "medium", "large"]
    assert found["size"].cat.codes.tolist() == [2, 0, 1, -1]
    assert found["note"].dropna().tolist() == ["a", "b"]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "x.sav").write_bytes(b"$FL2")
    with refused(r"nonprobpy\[files\]"):
        npp.read_data(tmp_path / "x.sav")


def test_long_identifiers_keep_their_digits(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    ids = [2**62 + 1, None, -(2**62) - 3]
    pq.write_table(pa.table({"id": ids, "big": [1e300, 1.0, 2.0]}), path := tmp_path / "a.parquet")
    assert npp.read_data(path)["id"].dropna().tolist() == ids[::2]
    (path := tmp_path / "a.csv").write_text(f"id,x\n{ids[2]},1\n{ids[2] - 1},2\n")
    assert npp.read_data(path)["id"].nunique() == 2


def test_a_folder_goes_to_nonprob_itself(tmp_path, panel, design):
    panel.to_parquet(tmp_path / "part.parquet")
    with pytest.raises(npp.InputError, match="to nonprob itself, as data"):
        npp.read_data(tmp_path)
    assert npp.nonprob(tmp_path, "~ sex", design=design).nobs()["nonprob"] == len(panel)
