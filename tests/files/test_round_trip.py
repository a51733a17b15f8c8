"""What is written reads back the same, or a message names the column.

The files are read by other libraries than our reader, which trims text and guesses types.
"""

import csv
import datetime as dt
import re
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from openpyxl.utils.escape import unescape

import nonprobpy as npp
from nonprobpy.files import workbook_writing
from tests.advice.support import with_warnings
from tests.files.forms import as_lists
from tests.support import refused, warned

SUFFIXES = [".csv", ".tsv", ".xlsx", ".parquet", ".sav", ".dta"]
TEXTS = ["fine\r=1+1", "a\r\nb", "a\nb", 'a\t;,"b', "=A1", "'=A1", "#NAME?", "#N/A", "#SPILL!"]
TEXTS += ["_x000D_", "_x0041\r", "a\u2028b\x85c", "\u202b\u05d0\u202c", "😀", "007"]
ODD_TEXTS = ["a\x0bb", "a\uffffb", "a\x1ab", "a\0b", "a\ud800b", "x" * 40_000, "😀" * 20_000]
IDS = [1234567890123456789, 1234567890123456788, -(2**62) - 1, 10**15 + 1, 7]
KINDS = [
    (TEXTS, [object, "string", "category"]),
    (ODD_TEXTS, [object]),
    (IDS, [object, "Int64", "category"]),
    ([0, -5, 2**31, 10**15 - 1], [object, "Int64", float]),
    ([1, 2, 3], ["Int8", float, "category"]),
    ([0.1 + 0.2, 1 / 3, 1e-300, 1.2345678901234567e18], [float, "Float64"]),
    ([Decimal("0.10"), Decimal("0.12345678901234567891"), Decimal(IDS[0])], [object]),
    ([True, False], ["boolean", object]),
]
HEADINGS = ["a", "A", "a_2", "a b", "a\rb", "a\x0bb", "=a", "#REF!", "x" * 31, "x" * 32, "x" * 70]


def awkward_frame(rng):
    def pick(options):
        return options[rng.integers(len(options))]

    columns = [pd.Series(range(104))]
    for _ in range(3):
        pool, dtypes = pick(KINDS)
        pool = [pick(pool), pick(pool)]
        values = [None] * 104
        for row in pick([[], [101, 102], [0, 1, 103]]):
            values[row] = pick(pool)
        columns.append(pd.Series(values, dtype=object).astype(pick(dtypes)))
    names = ["row", *(pick(HEADINGS) for _ in range(3))]
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def columns_in(path):
    """Each as a list that starts with its heading."""
    if path.suffix in (".csv", ".tsv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file, delimiter="," if path.suffix == ".csv" else "\t"))
        assert not any(cell.startswith("=") for row in rows for cell in row)
        rows = [[re.sub("^'(?='*=)", "", cell) for cell in row] for row in rows]
    elif path.suffix == ".xlsx":
        cells = list(openpyxl.load_workbook(path).active.rows)
        assert {cell.data_type for row in cells for cell in row} <= {"s", "n", "b", "d"}
        rows = [[unescape(c.value) if c.data_type == "s" else c.value for c in r] for r in cells]
    elif path.suffix == ".parquet":
        return [[name, *values] for name, values in pq.ParquetFile(path).read().to_pydict().items()]
    else:
        read = pyreadstat.read_sav if path.suffix == ".sav" else pyreadstat.read_dta
        frame, about = read(str(path))
        labels = about.variable_value_labels
        return [[n, *(labels.get(n, {}).get(v, v) for v in own)] for n, own in frame.items()]
    return [list(column) for column in zip(*rows, strict=True)]


def is_same(found, given):
    if pd.isna(given):
        return pd.isna(found) or found == ""
    if isinstance(found, str):
        return found == str(given)
    return (
        Decimal(repr(found)) == given
        if type(given) is Decimal is not type(found)
        else found == given
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_awkward_frames_come_back_or_get_a_message(tmp_path, suffix):
    rng, path, unchanged = np.random.default_rng(0), tmp_path / f"out{suffix}", 0
    for _ in range(40):
        frame = awkward_frame(rng)
        before = frame.copy()
        try:
            _, said = with_warnings(lambda frame=frame: npp.write_data(frame, path))
        except npp.InputError as error:
            assert suffix in (".parquet", ".sav", ".dta") and str(error).startswith("Column '")
            continue
        assert frame.equals(before)
        of_cells = [text for text in said if "rename the columns" not in text]
        for (name, given), (heading, *found) in zip(frame.items(), columns_in(path), strict=True):
            assert heading == name or any(repr(name) in text for text in said)
            if all(is_same(*pair) for pair in zip(found, given.astype(object), strict=True)):
                unchanged += 1
            else:
                assert any(repr(name)[:-1] in text for text in of_cells), (name, given.dropna())
    assert unchanged > 60


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "table",
    [
        lambda columns: pd.DataFrame(columns, dtype=object),
        lambda columns: pd.DataFrame(columns, dtype="Int64"),
        pl.DataFrame,
        pa.table,
    ],
)
def test_long_identifiers_stay_distinct(tmp_path, suffix, table):
    ids = [*range(10**18, 10**18 + 100), 7]
    npp.write_data(table({"id": [None, *ids], "y": [1] * 102}), path := tmp_path / f"out{suffix}")
    assert as_lists(npp.read_data(path))["id"] == [None, *map(str, ids)]


def test_a_workbook_has_text_only_where_excel_would_show_something_else(tmp_path):
    kept = {"short": 10**15 - 1, "weight": 0.1 + 0.2, "took": dt.timedelta(minutes=90)}
    kept |= {"day": dt.datetime(1900, 3, 1), "clock": dt.time(1, 2, 3), "flag": True}
    texts = {"long": 10**15, "born": dt.date(1899, 12, 31), "infinite": np.inf, "list": [1]}
    npp.write_data(pd.DataFrame([kept | texts]), path := tmp_path / "out.xlsx")
    assert dict(columns_in(path)) == kept | {name: str(value) for name, value in texts.items()}


@pytest.mark.parametrize(
    ("text", "written", "message"),
    [
        ("a\uffffb\x0bc", "a b c", "'note' has control characters"),
        ("x" * 40_000, "x" * 32_767, "'note' is longer than a cell's 32,767 characters"),
        ("😀" * 20_000, "😀" * 16_383, "'note' is longer"),
    ],
    ids=["controls", "long", "emoji"],
)
def test_text_that_a_workbook_cannot_hold(tmp_path, text, written, message):
    with warned(message):
        npp.write_data(pd.DataFrame({"note": [text], "y": 1}), path := tmp_path / "out.xlsx")
    assert npp.read_data(path)["note"].tolist() == [written]


def test_the_heading_counts_among_the_rows_of_a_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook_writing, "_MOST_ROWS", 3)
    npp.write_data({"y": [1, 2]}, tmp_path / "out.xlsx")
    with refused("A sheet holds 2 rows"):
        npp.write_data({"y": [1, 2, 3]}, tmp_path / "out.xlsx")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_line_ends_and_error_words_stay_in_their_cell(tmp_path, suffix):
    frame = pd.DataFrame({"note": ["fine\r=1+1", "a\r\nb", "#NAME?", "_x0041_"], "y": 1})
    npp.write_data(frame, path := tmp_path / f"out{suffix}")
    assert columns_in(path)[0][1:] == frame["note"].tolist()
    assert as_lists(npp.read_data(path)) == as_lists(frame)


@pytest.mark.parametrize("last", [1, 1.5, dt.date(2020, 1, 2), "Yes"])
def test_stata_takes_a_column_that_starts_with_missing_values(tmp_path, last):
    column = pd.Series([None] * 150 + [last], dtype="category" if last == "Yes" else object)
    npp.write_data(column.to_frame("late"), path := tmp_path / "out.dta")
    assert as_lists(npp.read_data(path)) == {"late": [None] * 150 + [last]}


@pytest.mark.parametrize("last", [1.0, 1.5])
def test_stata_takes_a_column_that_starts_with_missing_codes(tmp_path, last):
    stored = pd.DataFrame({"q": [99.0, np.nan] * 75 + [last]})
    pyreadstat.write_sav(stored, str(tmp_path / "in.sav"), missing_ranges={"q": [99]})
    npp.write_data(npp.read_data(tmp_path / "in.sav"), path := tmp_path / "out.dta")
    assert as_lists(npp.read_data(path)) == {"q": [None] * 150 + [last]}
    assert pyreadstat.read_dta(str(path), user_missing=True)[0]["q"].tolist().count("a") == 75


@pytest.mark.parametrize(
    ("names", "renamed"),
    [
        (["x" * 32, "x" * 31], {"x" * 32: "x" * 29 + "_2"}),
        ([*"abcdefghij", "x" * 31], {"x" * 31: "x" * 30}),
        (["a", "q11", *"bcdefghij", "q1"], {"q1": "q1_2"}),  # Both sets of labels would be q111.
    ],
)
def test_stata_renames_a_column_whose_labels_need_the_room(tmp_path, names, renamed):
    frame = pd.DataFrame({name: pd.Categorical([f"is {name}"]) for name in names})
    with warned(f"does not accept the names {next(iter(renamed))!r}"):
        npp.write_data(frame.assign(**{"y" * 32: 1}), path := tmp_path / "out.dta")
    found = npp.read_data(path)
    assert as_lists(found) == as_lists(frame.rename(columns=renamed)) | {"y" * 32: [1]}
    assert found.attrs["labels"] == {new: old for old, new in renamed.items()}


@pytest.mark.parametrize("suffix", [".parquet", ".sav", ".dta"])
def test_repeated_headings_are_numbered(tmp_path, suffix):
    frame = pd.DataFrame([range(4)], columns=["a", "a", "a_2", "a"])
    with warned("Several columns are named 'a', .* written as 'a_3', 'a_4'"):
        npp.write_data(frame, path := tmp_path / f"out{suffix}")
    assert as_lists(npp.read_data(path)) == {"a": [0], "a_3": [1], "a_2": [2], "a_4": [3]}
    assert list(frame) == ["a", "a", "a_2", "a"]


def test_a_new_name_never_displaces_one_that_was_acceptable(tmp_path):
    with warned("names 'A', so they were written as 'A_3'"):
        npp.write_data(pd.DataFrame([range(3)], columns=["a", "A", "A_2"]), tmp_path / "out.sav")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_bands_are_written_by_their_names(tmp_path, suffix):
    frame = pd.DataFrame({"age": pd.cut([20, 50], [17, 34, 99]), "y": 1})
    npp.write_data(frame, path := tmp_path / f"out{suffix}")
    assert npp.read_data(path)["age"].tolist() == ["(17, 34]", "(34, 99]"]
    assert isinstance(frame["age"][0], pd.Interval)


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_a_blank_category_is_missing_as_blank_text_is(tmp_path, suffix):
    npp.write_data({"q": pd.Categorical(["", "Yes"])}, path := tmp_path / f"out{suffix}")
    assert as_lists(npp.read_data(path)) == {"q": [None, "Yes"]}
