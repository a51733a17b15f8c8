import warnings

import pandas as pd
import pytest

import nonprobpy as npp
from tests.promises import user_program as program

# Results of 0.1.0 that were wrong. Each has a line in the changelog.
CORRECTED = {
    "numeric codes": "codes with a margin by level are a factor",
    "dependent lsw": "the thesis' weight for dependent samples is biased",
    "multilevel, census": "a census keeps the observed answers",
    "frank": "the variance includes the ranking",
}
# Faster numerics move these by less than a fiftieth of a standard error.
APPROXIMATED = {"multilevel", "bayes table"}
# Calls whose default has changed. A stored result keeps the method that it was made with.
NEW_DEFAULTS = {"tree": "a tree is guarded", "cart": "the same, by its name"}
any_remark_allowed = pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")


def assert_extends(found, old, name="", tolerance=1e-6):
    """The old table's figures, with any new rows and columns after them."""
    kept = found.iloc[: len(old), : old.shape[1]]
    pd.testing.assert_frame_equal(kept, old, rtol=tolerance, atol=min(tolerance, 1e-7), obj=name)


def assert_same_answers(found, old, tolerance=1e-6):
    assert old and old.keys() <= found.keys()
    for member, table in old.items():
        assert_extends(found[member], table, member, tolerance)


def assert_interface_is_kept(today, released):
    assert released.keys() <= today.keys()
    for name, old in released.items():
        if old is None:
            continue
        now = {parameter: (kind, default) for parameter, kind, default in today[name]}
        by_position = [parameter for parameter, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now)[: len(by_position)] == by_position, name
        for parameter, kind, default in old:
            kind_now, default_now = now.pop(parameter)
            assert kind_now == kind and (default_now == default or "_empty" in default), name
        assert not any("_empty" in default for _, default in now.values()), name


def assert_commands_are_kept(today, old, folder):
    assert "--weights-out" in old["flags"] and old["flags"] <= today["flags"]
    for name in old.keys() - {"flags"}:
        assert_extends(today[name][0], old[name][0], name)
        for version, (_, content) in (("today", today[name]), ("old", old[name])):
            (folder / f"{version}.csv").write_bytes(content)
        written = [npp.read_data(folder / f"{version}.csv") for version in ("today", "old")]
        pd.testing.assert_frame_equal(*written, rtol=1e-7)
        assert written[1]["weight"].notna().all()


def quiet_answers(subject, members):
    """Members may have their remarks, but a refit must give the stored figures."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npp.NonprobWarning)
        warnings.filterwarnings("error", "The stored fit|This version gives", npp.NonprobWarning)
        return program.answers(subject, members)
