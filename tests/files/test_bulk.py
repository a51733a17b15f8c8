"""A long text file gives the same frame, warnings and errors in bulk as row by row."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.files import delimited
from nonprobpy.files.cells import Reading
from nonprobpy.files.reading import read

ROWS = 2600
KINDS = {
    "id": lambda rng: map(str, range(ROWS)),
    "long id": lambda rng: (str(10**17 + n) for n in range(ROWS)),
    "zip": lambda rng: (f"{n:05}" for n in rng.integers(99999, size=ROWS)),
    "full": lambda rng: map(
        repr, (rng.normal(size=ROWS) * 10.0 ** rng.integers(-9, 20, ROWS)).tolist()
    ),
    "cents": lambda rng: (f"{x:.2f}" for x in rng.normal(0, 400, ROWS)),
    "thousands": lambda rng: (f"{x:.3f}" for x in rng.uniform(1, 999, ROWS)),
    "commas": lambda rng: (f"{x:.2f}".replace(".", ",") for x in rng.normal(0, 400, ROWS)),
    "grouped": lambda rng: (f"{n:,}" for n in rng.integers(500_000, size=ROWS)),
    "ticks": lambda rng: (f"{a},{b}" for a, b in rng.integers(1, 90, (ROWS, 2))),
    "scale": lambda rng: map(str, rng.integers(1, 6, ROWS)),
    "answer": lambda rng: rng.choice(["Yes", "No, never", "Très bien", ""], ROWS),
    "flag": lambda rng: rng.choice(["TRUE", "FALSE"], ROWS),
    "key": lambda rng: (f"R_{n:x}" for n in rng.integers(2**40, size=ROWS)),
    "phone": lambda rng: (f"555-{n}" for n in rng.integers(9999, size=ROWS)),
    "comment": lambda rng: (f'Część "{n}",\n\u0416\u0443\u043a ok' for n in range(ROWS)),
    "empty": lambda rng: [""] * ROWS,
}
ODD_CELLS = [
    "", " ", "NA", "n/a", "None", "-", "null", "#DIV/0!", "inf", "-Infinity", "$infinity", "1e5",
    "1E5", "1.234e5", "007", "-0", "0.123", "1.234", "1,234", "1,5", "12%", "0.5%", "$5", "(3)",
    "5-", "+4", " 12 ", "1 200", "abc", " padded text ", "e\u0301le\u0300ve 12", "a\xa0b cdefgh",
    "'=SUM(A1)", "=\"007\"", "true", "\uff11\uff12", "2024-01-02", "x\r\n1,2,3",
    "999999999999999999999999999999", ".5", "5.", "\ufeffa1", "1.2.3", "1-2", "-.5", "1.e5",
    "12e", "infinity", "information", "e-mail me", "1,234e5", "-1.234", "-0.123", "1234.567", "0",
    "\x1c12",
]  # fmt: skip


def made(rng):
    names = rng.choice(list(KINDS), rng.integers(2, 6), replace=False).tolist()
    rows = [list(row) for row in zip(*(KINDS[name](rng) for name in names), strict=True)]
    for _ in range(rng.choice([0, 1, 2, 8])):
        rows[rng.integers(ROWS)][rng.integers(len(names))] = ODD_CELLS[rng.integers(len(ODD_CELLS))]
    inserted = [[], [""] * len(names), [" "] * len(names), names, ["Total"], [*rows[0], "more"]]
    for extra in inserted:
        if rng.random() < 0.12:
            rows.insert(rng.choice([rng.integers(ROWS), len(rows)]), extra)
    header = [names[0], *names[1:-1], names[-1] * (rng.random() < 0.9)]
    title = [["A survey"], []] * (rng.random() < 0.2)
    text, separator = io.StringIO(), rng.choice(list(",,,;\t"))
    quoting = csv.QUOTE_ALL if rng.random() < 0.2 else csv.QUOTE_MINIMAL
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(
        [*title, header, *rows]
    )
    content = text.getvalue()[: -len(ending) if rng.random() < 0.3 else None]
    if rng.random() < 0.15:
        at = rng.integers(len(content))
        content = content[:at] + rng.choice(['"', "\r", " ", "\n"]) + content[at:]
    return content.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))


def outcome(reading):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read(reading)
        except npp.InputError as error:
            found = str(error)
    return found, [str(each.message) for each in caught]


@pytest.mark.slow
@pytest.mark.parametrize("block", range(4))
def test_random_files_are_read_alike(block, tmp_path, monkeypatch):
    in_bulk, own_way = [], delimited._in_bulk
    monkeypatch.setattr(
        delimited, "_in_bulk", lambda *given: in_bulk.append(own_way(*given)) or in_bulk[-1]
    )
    for number in range(30):
        rng, path = np.random.default_rng([block, number]), tmp_path / "file.csv"
        path.write_bytes(made(rng))
        decimal = rng.choice([None, None, None, ".", ","])
        reading = Reading(path, decimal=decimal, verbatim=rng.random() < 0.2)
        monkeypatch.setattr(delimited, "_LONG", np.inf)
        expected, expected_warnings = outcome(reading)
        monkeypatch.setattr(delimited, "_LONG", 0)
        found, found_warnings = outcome(reading)
        assert found_warnings == expected_warnings, number
        if isinstance(expected, str):
            assert found == expected
        else:
            pd.testing.assert_frame_equal(found, expected, check_exact=True, obj=str(number))
    assert sum(frame is not None for frame in in_bulk) >= 12


@pytest.mark.parametrize("block", range(2000, 2012))
def test_a_quoted_line_break_at_the_end_of_a_block(saved, monkeypatch, block):
    """A row has 12 bytes, so one of the sizes ends the first block between \\r and \\n."""
    monkeypatch.setattr("nonprobpy.files.bulk_rows._BYTES_AT_ONCE", block)
    monkeypatch.setattr(delimited, "_LONG", 0)
    monkeypatch.delattr(delimited, "split_rows")
    path = saved("note,y\r\n" + '"ab\r\ncd",1\r\n' * 1400)
    assert npp.read_data(path)["note"].tolist() == ["ab\r\ncd"] * 1400


def test_a_large_table_comes_back_from_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr("nonprobpy.files.writing._CELLS_AT_ONCE", 5000)
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=12_000), "key": [f"k{n}" for n in range(12_000)]})
    frame.loc[11_000, "key"], frame.loc[7000, "key"] = "żółw", "=1+1"
    npp.write_data(frame, tmp_path / "large.csv")
    content = (tmp_path / "large.csv").read_bytes()
    assert content.count("\ufeff".encode()) == 1 and b",'=1+1" in content
    pd.testing.assert_frame_equal(npp.read_data(tmp_path / "large.csv"), frame, check_exact=True)
