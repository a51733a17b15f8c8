import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.files.cells import Reading
from nonprobpy.files.reading import read
from nonprobpy.files.writing import write_table
from tests.files.forms import as_lists
from tests.support import refused


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet"])
def test_text_is_read_back_unchanged(tmp_path, suffix):
    notes = ["-", "-5%", "+3", "=1+1", "-A1", "'-A1", "'tis", "@home", "- no"]
    write_table(pd.DataFrame({"=note": notes, "y": 1}), path := tmp_path / f"out{suffix}")
    assert npp.read_data(path)["=note"].tolist() == notes


def test_only_possible_formulas_are_guarded(tmp_path):
    notes = ["-", "-5%", "-$5", "-1+1", "\t=A1"]
    write_table(pd.DataFrame({"note": notes, "y": 1}), path := tmp_path / "out.csv")
    assert pd.read_csv(path)["note"].tolist() == ["-", "-5%", "-$5", "'-1+1", "'\t=A1"]


@pytest.mark.parametrize(
    "content",
    [
        "pay;x;change\n1.250;0,5;-5%\n2.125;1;7%",
        'x,ticks\n1.250,"1,2"\n2.125,3',
        '"sex" "x"\n"1" "f" 1.50\n"2" "m" NA',
    ],
)
def test_a_verbatim_copy_reads_as_its_source(saved, tmp_path, content):
    source = saved(content)
    write_table(read(Reading(source, verbatim=True)), copy := tmp_path / "copy.csv")
    pd.testing.assert_frame_equal(npp.read_data(copy), npp.read_data(source))


def test_the_guards_of_the_first_release_are_taken_off(read):
    assert read("note,y\n'-,1\n'-5%,2\n'=A1,3\n'@home,4\n")["note"] == ["-", "-5%", "=A1", "@home"]


@pytest.mark.parametrize("suffix", [".xlsx", ".sav", ".dta"])
def test_text_needs_no_guard_in_other_formats(tmp_path, suffix):
    frame = pd.DataFrame({"note": ["-", "-5%", "=1+1"], "y": 1})
    npp.write_data(frame, path := tmp_path / f"out{suffix}")
    assert as_lists(npp.read_data(path)) == as_lists(frame)


def test_an_input_is_never_overwritten(saved, tmp_path):
    frame = npp.read_data(source := saved("a,b\n1,2\n"))
    (link := tmp_path / "link.csv").symlink_to(source)
    for path in (source, link):
        with refused("is an input file"):
            npp.write_data(frame.merge(frame), path)
    assert source.read_text() == "a,b\n1,2\n"


def test_only_a_named_index_is_written(tmp_path):
    frame, path = pd.DataFrame({"id": [7, 8], "y": [1, 2]}, index=[3, 4]), tmp_path / "out.csv"
    for table in (frame, frame.set_index("id"), frame.set_index("id", drop=False)):
        npp.write_data(table, path)
        assert path.read_text().split() == ["id,y", "7,1", "8,2"]


def test_calls_that_cannot_be_carried_out(tmp_path):
    frame = pd.DataFrame({"a": [1]})
    for arguments, message in [
        (("out.csv", frame), "a table and then the path"),
        ((frame, tmp_path / "out.rds"), "must end in"),
        ((frame, tmp_path / "no" / "out.csv"), "folder that exists"),
    ]:
        with refused(message):
            npp.write_data(*arguments)
