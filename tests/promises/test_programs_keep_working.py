"""A program written against 0.1.0 keeps working, and gets the same figures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.promises import user_program as program
from tests.promises.support import (
    APPROXIMATED,
    CORRECTED,
    NEW_DEFAULTS,
    any_remark_allowed,
    assert_commands_are_kept,
    assert_extends,
    assert_interface_is_kept,
    assert_same_answers,
)

pytestmark = [any_remark_allowed, pytest.mark.usefixtures("normal_intervals")]

CHANGED = CORRECTED | NEW_DEFAULTS


def test_names_arguments_and_defaults_are_kept(released):
    assert_interface_is_kept(program.interface(), released["interface"])


@pytest.mark.parametrize("name", sorted(program.FITS.keys() - CHANGED.keys() - APPROXIMATED))
def test_a_fit_gives_the_released_figures(released, name):
    found = program.answers(program.FITS[name](), program.FIT_MEMBERS)
    assert_same_answers(found, released["fits"][name])


@pytest.mark.parametrize("name", CHANGED)
def test_a_corrected_fit_keeps_its_columns(released, name):
    found, old = program.answers(program.FITS[name](), program.FIT_MEMBERS), released["fits"][name]
    assert not np.allclose(found["output"], old["output"], rtol=1e-6), "it needs no exception"
    for member in old.keys() - {"selection"}:  # That one has a column for each coefficient.
        assert list(found[member])[: old[member].shape[1]] == list(old[member])


def test_frank_keeps_its_estimates_and_its_weights(released):
    found = program.answers(program.FITS["frank"](), program.FIT_MEMBERS)
    old = released["fits"]["frank"]
    assert_extends(found["output"], old["output"][["mean"]])
    for member in ("weights", "coef", "selection", "check_balance", "diagnostics"):
        assert_extends(found[member], old[member], member)


def test_the_unguarded_tree_gives_the_released_figures(released):
    method = replace(program.SELECTIONS["tree"], guarded=False)
    found = program.answers(program.fit(program.IPW, method_selection=method), program.FIT_MEMBERS)
    assert_same_answers(found, released["fits"]["tree"])


@pytest.mark.parametrize("name", program.DESIGNS)
def test_a_design_gives_the_released_figures(released, name):
    found = program.answers(program.DESIGNS[name](), program.DESIGN_MEMBERS)
    assert_same_answers(found, released["designs"][name])


@pytest.mark.parametrize("name", sorted(program.OTHER_CALLS.keys() - APPROXIMATED))
def test_other_calls_give_the_released_figures(released, name):
    assert_extends(pd.DataFrame(program.OTHER_CALLS[name]()), released["other calls"][name])


def test_the_command_keeps_its_flags_and_its_output(released, tmp_path):
    assert_commands_are_kept(program.command_line(tmp_path), released["command line"], tmp_path)


def test_a_multilevel_estimate_stays_within_a_fiftieth_of_its_error(released):
    old = released["fits"]["multilevel"]["output"].iloc[0]
    found = program.FITS["multilevel"]().output.iloc[0]
    assert found.tolist() == pytest.approx(old.tolist(), abs=old["SE"] / 50)
    table, before = program.OTHER_CALLS["bayes table"](), released["other calls"]["bayes table"]
    assert list(table) == list(before)
    assert (abs(table["share"] - before["share"]) < before["SE"] / 50).all()
