"""`save`, `load`, and plain pickles of today's results and designs."""

import copy
import pickle
import pickletools
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import nonprobpy as npp
from nonprobpy.support import stored_form
from nonprobpy.support.plain_data import packed, unpacked
from tests.promises import user_program as program
from tests.promises.program_0_2 import FITS, RETURNED, awkward_frame
from tests.promises.support import any_remark_allowed, assert_same_answers
from tests.support import MARGINS, lost_margins_allowed, models, refused, warned

SOME_MEMBERS = {name: program.FIT_MEMBERS[name] for name in ("extract", "coef", "totals", "sizes")}


_MODULE = re.compile(r"(nonprobpy|pandas|numpy|pyarrow|polars)(\.[\w.]+)?")


def our_modules(stored):
    texts = (argument for _, argument, _ in pickletools.genops(stored))
    return {text for text in texts if isinstance(text, str) and _MODULE.fullmatch(text)}


@pytest.fixture
def fit(panel, design):
    return npp.nonprob(panel, design=design, **models("ipw", "spend + votes"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stored.pickle"


@any_remark_allowed
@pytest.mark.filterwarnings("error:The stored fit")
@pytest.mark.parametrize("name", FITS)
def test_a_result_comes_back_whole_and_names_no_module(name, path):
    fit = FITS[name]()
    fit.save(path)
    assert our_modules(path.read_bytes()) == our_modules(pickle.dumps(fit)) == {"nonprobpy"}
    loaded = npp.load(path)
    assert type(loaded) is type(fit) and repr(loaded) == repr(fit)
    assert_same_answers(program.answers(loaded, SOME_MEMBERS), program.answers(fit, SOME_MEMBERS))
    assert repr(loaded.summary()) == repr(fit.summary())


@pytest.mark.parametrize("name", program.DESIGNS)
def test_a_design_comes_back_whole_and_names_no_module(name, path):
    design = program.DESIGNS[name]()
    design.save(str(path))
    assert our_modules(path.read_bytes()) == {"nonprobpy"}
    expected = program.answers(design, program.DESIGN_MEMBERS)
    for loaded in (npp.load(path), pickle.loads(path.read_bytes())):
        assert_same_answers(program.answers(loaded, program.DESIGN_MEMBERS), expected)


def test_the_figures_need_no_new_fit(fit, monkeypatch):
    stored = pickle.dumps(fit)
    monkeypatch.setattr(npp, "nonprob", None)
    loaded = pickle.loads(stored)
    assert repr(loaded) == repr(fit) and loaded._repr_html_() == fit._repr_html_()
    pd.testing.assert_frame_equal(loaded["votes"].confint(0.5), fit["votes"].confint(0.5))
    with pytest.raises(TypeError):
        loaded.weights()


def test_the_seed_that_was_drawn_is_kept(panel, design):
    replicated = design.as_replicate(replicates=10)
    bootstrap = {"var_method": "bootstrap"}
    fit = npp.nonprob(panel, design=replicated, control_inference=bootstrap, **models("ipw"))
    loaded = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(loaded.estimate(by="sex"), fit.estimate(by="sex"))
    assert not loaded.update().output.equals(fit.output)


@lost_margins_allowed
def test_one_target_and_its_steps_are_kept(fit):
    trimmed = fit["votes"].trim(upper=5, relative=True).calibrate("sex", MARGINS)
    loaded = pickle.loads(pickle.dumps(trimmed))
    assert list(loaded) == ["votes"]
    pd.testing.assert_series_equal(loaded.weights(), trimmed.weights())
    pd.testing.assert_frame_equal(loaded.trim(upper=90).output, trimmed.trim(upper=90).output)


def test_later_edits_do_not_reach_what_is_stored(panel, survey):
    weights, totals = survey.weight.to_numpy().copy(), {"sex": dict(MARGINS["sex"])}
    design = npp.svydesign(data=survey, weights=weights).calibrate("sex", totals)
    fit = npp.nonprob(panel, design=design, **models("ipw"))
    weights[:100], totals["sex"]["f"] = 1, 100
    survey.loc[:, "age"], panel.loc[:, "spend"] = 0, 0
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).coef(), fit.coef())


@pytest.mark.parametrize("figure", ["mean", "variance"])
def test_a_refit_with_other_figures_warns_once(fit, figure):
    restore, (form,) = copy.deepcopy(fit.__reduce__())
    if figure == "mean":
        form["figures"]["targets"][1]["estimate"]["value"] += 0.001
    else:
        covariance = form["figures"]["covariance"]
        covariance["total"] = packed(1.1 * unpacked(covariance["total"]))
    loaded = restore(form)
    with warned("was fitted again, and now gives .* was stored"):
        loaded.weights()
    loaded.coef()
    assert not np.array_equal(loaded.output, fit.output)


def test_a_call_that_no_longer_runs_keeps_its_figures(fit):
    restore, (form,) = copy.deepcopy(fit.__reduce__())
    form["recipe"][0][1]["selection"] = "~ gone"
    loaded = restore(form)
    with refused("cannot fit them: There is no column 'gone'.*stored figures remain"):
        loaded.weights()
    assert loaded.output.equals(fit.output)


def test_a_file_from_a_newer_version_is_refused(fit, path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(stored_form, "FORMAT", stored_form.FORMAT + 1)
        future.setattr(npp, "__version__", "9.0")
        fit.save(path)
    for load in (npp.load, lambda path: pickle.loads(path.read_bytes())):
        with refused(r"newer nonprobpy \(9.0.*Upgrade"):
            load(path)


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.9, 0.99999])
def test_a_file_that_is_cut_short_is_refused(fit, path, share):
    fit.save(path)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with refused("cut short"):
        npp.load(path)


def test_other_mistakes_are_named(fit, path, panel):
    with refused("Check the path"):
        npp.load(path)
    panel.to_csv(path)
    with refused("use read_data"):
        npp.load(path)
    with refused("folder that exists"):
        fit.save(path / "inside")
    with refused("takes the path"):
        fit.save(3)


def test_a_save_that_fails_leaves_the_old_file(panel, design, fit, path):
    fit.save(path)
    before = path.read_bytes()
    learner = make_pipeline(FunctionTransformer(lambda matrix: matrix), LinearRegression())
    unstorable = npp.nonprob(panel, design=design, method_outcome=learner, se=False, **models("mi"))
    with refused("cannot be stored.*lambda"):
        unstorable.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@any_remark_allowed
def test_what_results_return_can_be_stored_too(path):
    things = [npp.Tree(), npp.method_ps(), *(make() for make in RETURNED.values())]
    path.write_bytes(pickle.dumps(things))
    assert our_modules(path.read_bytes()) == {"nonprobpy"}
    assert list(map(repr, npp.load(path))) == list(map(repr, things))


def test_saving_never_replaces_a_file_that_was_read(panel, fit, tmp_path):
    panel.to_csv(path := tmp_path / "panel.csv", index=False)
    npp.read_data(path)
    with refused("is an input file"):
        fit.save(path)
    assert len(npp.read_data(path)) == len(panel)


INDEXES = {
    "range": pd.RangeIndex(2, 8, 2, name="row"),
    "repeated text": pd.Index(["a", "a", None], dtype=object),
    "two levels": pd.MultiIndex.from_tuples([("a", 1), ("b", np.nan), ("a", 2)], names=["x", None]),
    "tuples": pd.Index([(1, 2), (3,), "a"], tupleize_cols=False, name=("a", 1)),
    "bands": pd.CategoricalIndex(pd.cut([1, 5, 9], 3)),
    "days": pd.DatetimeIndex(["2020-01-01", None, "2021-03-04"]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_any_frame_comes_back_exactly(index):
    frame = awkward_frame().set_axis(INDEXES[index])
    stored = pickle.dumps(npp.census(frame))
    assert our_modules(stored) == {"nonprobpy"}
    loaded = pickle.loads(stored).data
    pd.testing.assert_frame_equal(loaded, frame, check_exact=True)
    assert loaded.attrs == frame.attrs
    assert list(map(type, loaded["mixed"])) == list(map(type, frame["mixed"]))


def test_margins_and_weights_of_any_library_name_no_module(panel):
    panel["band"] = pd.cut(panel.age, [0, 40, 120])
    bands = dict(zip(panel.band.cat.categories, np.array([18000, 30000]), strict=True))
    sexes = pl.DataFrame({"sex": ["f", "m"], "people": [24608, 23392]})
    fit = npp.nonprob(
        panel.set_axis(panel.index[::-1]),
        pop_totals=[{"band": bands}, sexes],
        base_weights=pl.Series(panel.age.to_numpy()),
        clusters=pd.Categorical(panel.id % 50),
        target="spend",
    )
    stored = pickle.dumps(fit)
    assert our_modules(stored) == {"nonprobpy"}
    pd.testing.assert_series_equal(pickle.loads(stored).weights(), fit.weights())


def test_an_older_form_from_a_newer_pandas_says_what_to_do(path):
    path.write_bytes(b"cpandas.of_the_future\nFrame\n.")
    with refused("newer pandas or NumPy.*save it again"):
        npp.load(path)
