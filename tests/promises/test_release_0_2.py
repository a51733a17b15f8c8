"""A program written against 0.2.0 keeps working, and what that release stored opens whole."""

import json
import lzma
import os
import pickle
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import nonprobpy as npp
from tests.promises import program_0_2 as program
from tests.promises import support
from tests.promises import user_program as earlier
from tests.promises.support import (
    any_remark_allowed,
    assert_commands_are_kept,
    assert_interface_is_kept,
    quiet_answers,
)

pytestmark = any_remark_allowed
assert_extends = partial(support.assert_extends, tolerance=1e-10)
assert_same_answers = partial(support.assert_same_answers, tolerance=1e-10)

KEPT = Path(__file__).with_name("stored") / "0.2.0"
KEPT_FOLDERS = [KEPT, KEPT.with_name("format-2")]
# .ci/check-oldest names a folder that the newest libraries have just written.
KEPT_FOLDERS += map(Path, filter(None, [os.environ.get("NONPROBPY_STORED")]))
# The release refitted these anew under where=, which was wrong. The changelog has it.
CORRECTED = {"missing target": "where", "refit": "where"}
ADDED_FITS = sorted(program.FITS.keys() - earlier.FITS.keys())
SLOWLY_CHECKED = [pytest.param(name, marks=pytest.mark.slow) for name in earlier.FITS]


def still_right(released, name):
    return {
        key: table for key, table in released["fits"][name].items() if key != CORRECTED.get(name)
    }


def test_names_arguments_and_defaults_are_kept(released_0_2):
    assert_interface_is_kept(program.interface(), released_0_2["interface"])


def test_the_command_keeps_its_flags_and_its_output(released_0_2, tmp_path):
    today = earlier.command_line(tmp_path, program.COMMANDS)
    assert_commands_are_kept(today, released_0_2["command line"], tmp_path)


@pytest.mark.parametrize("name", [*ADDED_FITS, *SLOWLY_CHECKED])
def test_a_result_opens_whole_and_is_fitted_as_it_was(folder_0_2, released_0_2, name):
    """The stored call is made again today, and a warning is an error if its figures move."""
    path = folder_0_2 / f"fit {name}.pickle"
    fit, old = npp.load(path), still_right(released_0_2, name)
    assert_same_answers(quiet_answers(fit, program.FIT_MEMBERS), old)
    assert repr(fit) == repr(pickle.loads(path.read_bytes())) == released_0_2["printed"][name]


@pytest.mark.parametrize("name", ADDED_FITS)
def test_a_fit_gives_the_released_figures(released_0_2, name):
    found = earlier.answers(program.FITS[name](), program.FIT_MEMBERS)
    assert_same_answers(found, still_right(released_0_2, name))


@pytest.mark.parametrize("name", earlier.DESIGNS)
def test_a_design_opens_whole(folder_0_2, released_0_2, name):
    design = npp.load(folder_0_2 / f"design {name}.pickle")
    found = quiet_answers(design, earlier.DESIGN_MEMBERS)
    assert_same_answers(found, released_0_2["designs"][name])


@pytest.mark.parametrize("name", program.RETURNED)
def test_what_members_return_has_the_released_figures_and_opens(folder_0_2, released_0_2, name):
    for thing in (program.RETURNED[name](), npp.load(folder_0_2 / "kept.pickle")[name]):
        assert_same_answers(program.tables_of(thing), released_0_2["returned"][name])
        assert repr(thing) == repr(pickle.loads(pickle.dumps(thing)))


@pytest.mark.parametrize("name", program.OTHER_CALLS)
def test_other_calls_give_the_released_figures(released_0_2, name):
    assert_extends(pd.DataFrame(program.OTHER_CALLS[name]()), released_0_2["other calls"][name])


@pytest.mark.filterwarnings("error:The stored", "ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("folder", KEPT_FOLDERS, ids=lambda folder: folder.name)
def test_the_kept_results_and_designs_open(folder, tmp_path):
    """These need no git history, and were written under other libraries than run here."""
    if not (path := folder / "kept.pickle").exists():
        path = tmp_path / "kept.pickle"
        path.write_bytes(lzma.decompress((folder / "kept.pickle.xz").read_bytes()))
    kept = npp.load(path)
    if folder != KEPT:
        found, frame = kept["awkward"].data, program.awkward_frame()
        assert list(found) == list(frame)
        pd.testing.assert_frame_equal(found.iloc[:, 1:], frame.iloc[:, 1:], check_categorical=False)
        assert found.iloc[:, 0].fillna("").tolist() == ["a", "", "é"]
    found, stored = program.figures_of(kept), json.loads((folder / "kept.json").read_text())
    assert found.keys() == stored.keys()
    for name, old in stored.items():
        support.assert_extends(pd.DataFrame(found[name]), pd.DataFrame(old), name)
    for name in program.KEPT_FITS:  # This fits the models again.
        assert kept[name].nobs()["nonprob"] >= 300
    assert "would have to" in repr(kept["tipping point"])


@pytest.mark.parametrize("path", sorted(KEPT.glob("w*.*")), ids=lambda path: path.name)
def test_a_kept_file_opens_whole(path):
    expected = program.POLL.assign(weight=program.poll_fit().weights())
    found = npp.read_data(path)
    assert list(found) == list(expected)
    for name in ("trips", "weight"):
        assert found[name].tolist() == pytest.approx(expected[name].tolist(), nan_ok=True)
    answers = [each.iloc[:, :6].astype(object).fillna("") for each in (found, expected)]
    pd.testing.assert_frame_equal(*answers)
