"""Files of R, SPSS, Stata and SAS. The R files were written by r/make.R."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from tests.files.forms import as_lists
from tests.support import refused, warned

R_FILES = Path(__file__).parent / "r"
WRITERS = {".sav": pyreadstat.write_sav, ".dta": pyreadstat.write_dta}


@pytest.mark.parametrize("name", ["labelled.rds", "labelled.RData"])
def test_havens_labelled_columns(name):
    frame = npp.read_data(R_FILES / name)
    assert as_lists(frame) == {
        "trust": ["Low", "Middle", "High", None],
        "score": [1, 2, 3, None],
        "ranged": [10, None, 30, None],
        "tagged": ["High", None, "Low", None],
        "sex": ["Male", "Female", None, None],
        "shared": ["Left", "Other (2)", "Other (3)", None],
    }
    assert list(frame["trust"].cat.categories) == ["Low", "Middle", "High"]
    assert frame["score"].mean() == 2


def test_rs_classes():
    frame = npp.read_data(R_FILES / "classes.rds")
    assert [list(ticks) for ticks in frame.pop("ticks")] == [[1], [1, 2], [3]]
    assert as_lists(frame) == {
        "big": [9007199254740993, -5, None],
        "day": [pd.Timestamp("2024-02-29"), None, pd.Timestamp("1960-01-01")],
        "time": [pd.Timestamp("2024-07-01 00:30"), None, pd.Timestamp("2024-01-01 12:00")],
        "party": ["b", "NA", "a"],
        "size": ["large", None, "small"],
        "flag": [True, None, False],
        "count": [1, None, 3],
        "code": ["1", None, "3"],
        "scaled": [-1, 0, 1],
        "pair.low": [1, 2, 3],
        "pair.high": [4, 5, 6],
        "inner.a": [7, 8, 9],
    }
    assert frame["size"].dtype == pd.CategoricalDtype(["small", "large"], ordered=True)


@pytest.mark.parametrize(
    ("shown_as", "number", "expected"),
    [
        *((form, 23435, dt.date(2024, 2, 29)) for form in ("%tdDD/NN/CCYY", "%-td", "%dD_m_Y")),
        *(
            (form, (23435 * 24 + 10) * 3.6e6, dt.datetime(2024, 2, 29, 10))
            for form in ("%tcCCYY-NN-DD_HH:MM:SS", "%tCDDmonCCYY", "%tcHH:MM_DD/NN")
        ),
        ("%tcHh:MM_am", 3.6e6, dt.time(1)),
        ("%tm", 769, 769),
    ],
)
def test_the_prefix_of_a_stata_format_marks_a_date(tmp_path, shown_as, number, expected):
    stored, formats = pd.DataFrame({"day": [float(number)]}), {"day": shown_as}
    pyreadstat.write_dta(stored, str(tmp_path / "a.dta"), variable_format=formats)
    frame = npp.read_data(tmp_path / "a.dta")
    assert frame["day"].tolist() == [expected]
    npp.write_data(frame, tmp_path / "b.dta")
    written, _ = pyreadstat.read_dta(str(tmp_path / "b.dta"), disable_datetime_conversion=True)
    assert written["day"].tolist() == [number]


@pytest.mark.parametrize(
    ("suffix", "shown_as", "number"),
    [(".sav", "MOYR8", 161_151 * 86_400), (".xpt", "MONYY7", 23376), (".xpt", "WORDDATE18", 23376)],
)
def test_dates_that_spss_and_sas_show_in_other_ways(tmp_path, suffix, shown_as, number):
    write, path = WRITERS.get(suffix, pyreadstat.write_xport), tmp_path / f"a{suffix}"
    write(pd.DataFrame({"day": [float(number)]}), str(path), variable_format={"day": shown_as})
    assert npp.read_data(path)["day"].tolist() == [dt.date(2024, 1, 1)]


@pytest.mark.parametrize("version", [114, 117])
def test_an_old_stata_file_names_no_code_page(tmp_path, version):
    path = tmp_path / "old.dta"
    pd.DataFrame({"town": ["QQQQ"]}).to_stata(path, version=version, write_index=False)
    assert npp.read_data(path)["town"].tolist() == ["QQQQ"]
    path.write_bytes(path.read_bytes().replace(b"QQQQ", "Łeba".encode("cp1250")))
    with warned("does not name its code page.*'£eba'"):
        npp.read_data(path)
    assert npp.read_data(path, encoding="cp1250")["town"].tolist() == ["Łeba"]


def test_an_r_file_in_a_code_page():
    with refused("cp1250.rds cannot be read as utf-8.*encoding="):
        npp.read_data(R_FILES / "cp1250.rds")
    assert npp.read_data(R_FILES / "cp1250.rds", encoding="cp1250")["town"].tolist() == ["Łódź"]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Left", "Other", "Other ", "Right"], ["Left", "Other (2)", "Other (3)", "Right"]),
        (["Agree", " ", " ", "Disagree"], ["Agree", "2", "3", "Disagree"]),
        (["None", "One", "4"], ["None", "One", "4 (3)", "4 (4)"]),
        ([" ", " ", " ", " "], [1, 2, 3, 4]),
    ],
)
def test_codes_stay_distinct(tmp_path, suffix, labels, expected):
    path = tmp_path / f"data{suffix}"
    value_labels = {"q": dict(enumerate(labels, 1))}
    WRITERS[suffix](
        pd.DataFrame({"q": [1, 2, 3, 4]}), str(path), variable_value_labels=value_labels
    )
    assert npp.read_data(path)["q"].tolist() == expected


@pytest.mark.parametrize("suffix", [".sav", ".dta", ".xpt"])
@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Łódź", "cp1250"), ("Łódź", "latin2"), ("Омск", "windows-1251"), ("Köln", "latin-1")],
)
def test_encoding_is_honoured(tmp_path, suffix, word, encoding):
    path, frame = tmp_path / f"data{suffix}", pd.DataFrame({"town": ["QQQQ"], "code": [1]})
    if suffix == ".xpt":
        pyreadstat.write_xport(frame, str(path))
    else:
        WRITERS[suffix](frame, str(path), variable_value_labels={"code": {1: "QQQQ"}})
    path.write_bytes(path.read_bytes().replace(b"QQQQ", word.encode(encoding)))
    found = npp.read_data(path, encoding=encoding)
    assert found.iloc[0].tolist() == [word, 1 if suffix == ".xpt" else word]
    with refused("encoding="):
        npp.read_data(path, encoding="utf-8")


@pytest.mark.parametrize("suffix", WRITERS)
def test_unicode_goes_before_an_encoding_meant_for_another_file(tmp_path, suffix):
    WRITERS[suffix](pd.DataFrame({"town": ["Łódź"]}), str(path := tmp_path / f"data{suffix}"))
    assert npp.read_data(path, encoding="cp1250")["town"].tolist() == ["Łódź"]
