"""What 0.1.0 pickled opens, with its figures and with members that work."""

import pickle
import re
import warnings

import pandas as pd
import pytest

import nonprobpy as npp
from tests.promises import user_program as program
from tests.promises.support import (
    APPROXIMATED,
    CORRECTED,
    any_remark_allowed,
    assert_same_answers,
    quiet_answers,
)
from tests.support import warned

pytestmark = pytest.mark.usefixtures("normal_intervals")


@pytest.fixture
def old(release_folder):
    return lambda name: npp.load(release_folder / f"{name}.pickle")


@pytest.mark.parametrize("name", sorted(program.FITS.keys() - CORRECTED.keys() - APPROXIMATED))
def test_a_result_opens_whole(old, released, name):
    fit = old(f"fit {name}")
    assert isinstance(fit, npp.NonprobResult)
    stored_again = pickle.loads(pickle.dumps(fit))
    assert_same_answers(quiet_answers(fit, program.FIT_MEMBERS), released["fits"][name])
    pd.testing.assert_frame_equal(stored_again.extract(), fit.extract(), check_exact=True)
    assert re.sub(" - interval: .*\n", "", repr(fit)) == released["printed"][name]


def test_an_approximated_result_keeps_its_figures_and_refits_nearly_alike(old, released):
    fit, stored = old("fit multilevel"), released["fits"]["multilevel"]
    for member, table in program.answers(fit, program.STORED_FIGURES).items():
        pd.testing.assert_frame_equal(table, stored[member], rtol=1e-12)
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(fit.coef(), stored["coef"], rtol=0.002)


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_result_keeps_its_figures_and_says_what_changed(old, released, name):
    fit = old(f"fit {name}")
    for member, table in program.answers(fit, program.STORED_FIGURES).items():
        pd.testing.assert_frame_equal(table, released["fits"][name][member], rtol=1e-12)
    with warned("was fitted again, and now gives .* was stored"):
        fit.nobs()
    assert fit.output.equals(released["fits"][name]["output"])
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(fit.update().output, program.FITS[name]().output)


@pytest.mark.parametrize("name", program.DESIGNS)
def test_a_design_opens_whole(old, released, name):
    design = old(f"design {name}")
    assert isinstance(design, npp.Design)
    for loaded in (design, pickle.loads(pickle.dumps(design))):
        assert_same_answers(
            quiet_answers(loaded, program.DESIGN_MEMBERS), released["designs"][name]
        )


def test_a_fit_without_a_seed_keeps_the_one_that_it_drew(old, released):
    assert_same_answers(quiet_answers(old("unseeded"), program.FIT_MEMBERS), released["unseeded"])


def test_a_formula_that_is_refused_now_keeps_its_old_meaning(old):
    assert old("dropped operator").estimate(by="sex")["target"].tolist() == ["income"] * 2


@any_remark_allowed
def test_results_and_designs_open_inside_other_things(old, released):
    mixed = old("mixed")
    first, second, again = mixed["fits"]
    assert first is again and mixed["note"] == "kept"
    assert second.output.equals(released["fits"]["glm"]["output"])
    assert mixed["methods"] == (program.SELECTIONS["tree"], program.FEW_REPLICATES)
    assert list(mixed["comparison"].table.index) == ["IPW", "MI"]
    assert "coefficient of income" in repr(mixed["sensitivity"])
    assert program.panel_fit(mixed["design"]).output.equals(
        program.panel_fit(program.clustered()).output
    )


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_every_protocol_opens(old, released, protocol):
    fit, design = old(f"protocol {protocol}")
    assert_same_answers(quiet_answers(fit, program.FIT_MEMBERS), released["fits"]["steps"])
    assert design.degf == 39


def test_plain_pickle_points_to_load(release_folder):
    files = [path for path in release_folder.glob("*.pickle") if path.stem != "seen"]
    assert len(files) > len(program.FITS)
    for path in files:
        with pytest.raises(npp.InputError, match=r"npp\.load"):
            pickle.loads(path.read_bytes())
