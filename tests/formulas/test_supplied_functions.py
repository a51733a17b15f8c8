"""`functions=`, against the same values computed as columns beforehand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from tests.formulas.matrices import model_matrix
from tests.support import MARGINS, assert_same_output, cluster_design, models, refused, warned


def band(age):
    return np.where(age < 40, "young", "old")


def quartile(x):
    return pd.qcut(x, 4)


ROW_BY_ROW = {
    "numbers": lambda x: np.log(x),
    "a list": lambda x: [value**0.5 for value in x],
    "booleans": lambda x: x > 40,
    "text": band,
    "categories": lambda x: pd.cut(x.to_numpy(), [0, 30, 50, 200]),
}
WITH_STATE = {
    "centre": lambda x: x - x.mean(),
    "quartile": quartile,
    "above the median": lambda x: x > x.median(),
    "winsorised": lambda x: x.clip(upper=x.quantile(0.95)),
    "share of the largest": lambda x: x / x.max(),
    "rank": lambda x: x.rank(pct=True),
}


def ipw(panel, selection, function, **options):
    return npp.nonprob(panel, selection, target="spend", functions={"f": function}, **options)


@pytest.mark.parametrize("name", ROW_BY_ROW | WITH_STATE)
def test_both_samples_get_one_transform(name, panel, survey, design):
    function = (ROW_BY_ROW | WITH_STATE)[name]
    both = pd.Series(function(pd.concat([panel.age, survey.age], ignore_index=True)))
    fit = npp.nonprob(
        panel, design=design, functions={"f": function}, **models("dr", terms="~ f(age) + sex")
    )
    panel["made"], survey["made"] = both.array[: len(panel)], both.array[len(panel) :]
    call = models("dr", terms="~ made + sex")
    expected = npp.nonprob(panel, design=cluster_design(survey), **call)
    assert_same_output(fit, expected)
    np.testing.assert_allclose(fit.selection.coefficients, expected.selection.coefficients)


def test_a_matrix_is_a_basis(panel):
    functions = {
        "f": lambda x: np.column_stack([x, x**2]),
        "g": lambda x: pd.DataFrame({"sin": np.sin(x), "cos": np.cos(x)}),
    }
    matrix = model_matrix("~ 0 + f(age) + g(web)", panel, functions=functions)
    assert list(matrix) == ["f(age)1", "f(age)2", "g(web)sin", "g(web)cos"]
    expected = [panel.age, panel.age**2, np.sin(panel.web), np.cos(panel.web)]
    np.testing.assert_allclose(matrix.T, expected)


def test_what_the_function_is_given():
    calls = []

    def spy(*arguments, **keywords):
        calls.append((arguments, keywords))
        return arguments[0]

    code = pd.Categorical([2, 1], [2, 1], ordered=True)
    frame = pd.DataFrame({"x": [3, 4], "text": ["b", "a"], "code": code}, index=[7, 5])
    text = "~ f(x, x > 3, text, code, 4, 0.5, Cut.At=[1, 2], how='up', strict=True)"
    model_matrix(text, frame, functions={"f": spy})
    (x, truth, words, codes, whole, half), keywords = calls[0]
    pd.testing.assert_series_equal(x, pd.Series([3.0, 4.0]))
    pd.testing.assert_series_equal(truth, pd.Series([False, True]))
    assert (words + "!").tolist() == ["b!", "a!"]
    assert (codes > 2).tolist() == [False, True]
    assert (type(whole), half) == (int, 0.5)
    assert keywords == {"Cut.At": [1, 2], "how": "up", "strict": True}


def test_categories_of_numbers_in_one_sample_and_text_in_the_other_are_refused(panel, survey):
    panel["code"] = (panel.age > 40).astype(int).astype("category")
    survey["code"] = (survey.age > 40).astype(int).astype(str)
    with refused("mix numbers and text"):
        ipw(panel, "~ f(code)", lambda x: x == 1, design=cluster_design(survey))


def test_every_formula_of_a_fit_may_call_them(panel, design):
    def analyses(older, root, functions):
        fit = npp.nonprob(
            panel, f"~ {root} + sex", target=f"~ {older('spend', 60)}", design=design,
            subset=older("age", 25), functions=functions,
        )  # fmt: skip
        with_model = fit.update(target=None, outcome=f"{older('spend', 60)} ~ {root}")
        return [
            fit.output,
            with_model.output,
            fit.estimate(older("spend", 70), by=older("age", 50))[["estimate", "SE"]],
            fit.calibrate(f"~ {older('age', 50)}").output,
            fit.check_balance(f"~ {older('age', 50)}"),
            fit.measures(y_model=f"~ {root}").select_dtypes("number"),
        ]

    found = analyses("over({}, {})".format, "root(age)", {"over": np.greater, "root": np.sqrt})
    for ours, expected in zip(found, analyses("I({} > {})".format, "sqrt(age)", None), strict=True):
        np.testing.assert_allclose(ours, expected)


def test_a_missing_argument_gives_a_missing_value(panel, design):
    panel["known"] = panel.age.where(panel.index % 10 > 0)
    fit = ipw(panel, "~ age", lambda x: x > 40, design=design)
    with warned("by= is missing"):
        assert fit.estimate(by="f(known)").n.sum() == panel.known.count()


@pytest.mark.parametrize("name", WITH_STATE)
def test_state_is_learned_from_all_rows_and_not_from_cells(name, panel):
    counts, functions = 1 + 3 * (panel.age.to_numpy() > 45), {"f": WITH_STATE[name]}
    repeated = model_matrix("~ f(age)", panel.loc[panel.index.repeat(counts)], None, functions)
    counted = model_matrix("~ f(age)", panel, counts, functions).to_numpy()
    np.testing.assert_allclose(counted.repeat(counts, axis=0), repeated)


@pytest.mark.parametrize("count", [1.5, 1e6])
def test_counts_that_cannot_be_repeated_need_a_function_without_state(count, panel):
    counts = np.full(len(panel), count)
    model_matrix("~ f(age)", panel, counts, {"f": band})
    with refused("depends on the other rows"):
        model_matrix("~ f(age)", panel, counts, {"f": quartile})


@pytest.mark.parametrize("name", WITH_STATE)
def test_state_is_refused_against_totals(name, panel, survey):
    with refused("no published total"):
        ipw(
            panel,
            "~ f(age)",
            WITH_STATE[name],
            pop_totals={"age": survey.groupby("age").weight.sum()},
        )


def test_state_that_shows_only_on_a_margin_is_refused(panel):
    def scaled(x):
        return x / max(x.max(), 200)

    with refused("depends on the other cells"):
        ipw(panel, "~ f(age)", scaled, pop_totals={"age": {20: 30000, 50: 17999, 250: 1}})


def test_margins_by_the_column_or_by_the_call(panel, survey):
    sizes = survey.groupby(band(survey.age)).weight.sum().to_dict()
    made = panel.assign(made=band(panel.age))
    expected = npp.nonprob(made, "~ made", target="spend", pop_totals={"made": sizes})
    for margins in ({"age": survey.groupby("age").weight.sum()}, {"f( age )": sizes}):
        assert_same_output(ipw(panel, "~ f(age)", band, pop_totals=margins), expected)


def test_a_margin_gives_categories_of_numbers_as_numbers(panel):
    panel["code"] = pd.Categorical(np.where(panel.sex == "f", 1, 2))
    margins = {"code": {1: 24608, 2: 23000, 3: 392}}
    fit = ipw(panel, "~ f(code)", lambda x: x == 1, pop_totals=margins)
    assert_same_output(fit, npp.nonprob(panel, "~ sex", target="spend", pop_totals=MARGINS))


def test_the_function_cannot_change_the_data(panel, survey):
    def vandal(x, group):
        result = np.sqrt(x.to_numpy())
        x.iloc[:], group.iloc[:] = 0.0, group.iloc[0]
        return result

    panel = panel.astype({"age": float, "sex": "category"})
    before, call = panel.copy(deep=True), {"pop_totals": MARGINS | {"f(age, sex)": 320000}}
    fit = ipw(panel, "~ f(age, sex) + age + sex", vandal, method_selection="raking", **call)
    pd.testing.assert_frame_equal(panel, before)
    expected = fit.update(functions={"f": lambda x, group: np.sqrt(x)})
    assert_same_output(fit, expected)


def test_fits_do_not_share_functions(panel, design):
    first, second = (ipw(panel, "~ f(age)", f, design=design) for f in (np.log, np.square))
    assert_same_output(first, first.update(selection="~ log(age)"))
    assert_same_output(second, second.update(selection="~ I(age^2)"))
    with refused(r"cannot call f\(\).*functions=\{'f'"):
        npp.nonprob(panel, "~ f(age)", target="spend", design=design)


def test_nothing_is_called_in_a_formula_that_is_refused(panel, design):
    calls = []
    with refused(r"cannot call g\(\).*functions= has 'f'"):
        ipw(panel, "~ f(age) + g(age)", calls.append, design=design)
    assert not calls


def test_a_lambda_reaches_the_workers_of_a_bootstrap(panel, design):
    def bootstrap(selection, cores):
        control = npp.control_inf(var_method="bootstrap", num_boot=60, cores=cores)
        return ipw(
            panel, selection, lambda x: x**2, design=design, control_inference=control, seed=1
        )

    assert_same_output(bootstrap("~ f(age)", cores=2), bootstrap("~ I(age^2)", cores=1))


def test_a_stored_fit_keeps_its_functions(panel, design, tmp_path):
    functions = {"band": band, "quartile": quartile}
    fit = npp.nonprob(panel, "~ quartile(age)", target="spend", design=design, functions=functions)
    functions.clear()
    fit.save(tmp_path / "fit")
    loaded = npp.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.estimate(by="band(age)"), fit.estimate(by="band(age)"))
    assert_same_output(loaded.update(), fit)


def test_storing_refuses_a_lambda_by_name(panel, design, tmp_path):
    fit = ipw(panel, "~ age", lambda x: x, design=design)
    for store in (lambda: pickle.dumps(fit), lambda: fit.save(tmp_path / "fit")):
        with refused(r"functions\['f'\] cannot be pickled"):
            store()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[:5], "returned 5 values for"),
        (lambda x: x.mean(), "returned a float"),
        (lambda x: None, "returned a NoneType"),
        (lambda x: x.sort_values(), "another index"),
        (lambda x: x.where(x > 30), "infinite or undefined"),
        (lambda x: pd.to_datetime(x), "must be all numbers or all text"),
        (lambda x: np.ones((len(x), 101)), "101 columns"),
        (lambda x: pd.DataFrame({"a": x, "b": "text"}), "must hold numbers"),
        (lambda x, y: x, r"f\(\) raised TypeError"),
        (lambda x: x.cumsum(), "another order"),
        (lambda x: pd.qcut(x.rank(method="first"), 4), "another order"),
        (lambda x: x + np.random.default_rng().normal(size=len(x)), "random numbers"),
    ],
)
def test_bad_results_are_explained(function, message, panel, design):
    with refused(message):
        ipw(panel, "~ f(age)", function, design=design)


def test_an_exception_keeps_its_traceback(panel, design):
    with refused(r"Cannot compute f\(age\): f\(\) raised ZeroDivisionError") as caught:
        ipw(panel, "~ f(age)", lambda x: 1 / 0, design=design)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        *[({name: band}, "already have") for name in ("log", "np.log", "Q", "Treatment")],
        *[({name: band}, "cannot call") for name in ("a b", "", "2x", "not", "f(g", 3, None)],
        ({"f": 3}, r"functions\['f'\] is a int"),
        ([band], "must be a dict"),
    ],
)
def test_a_bad_argument_is_explained(functions, message, panel, design):
    with refused(message):
        npp.nonprob(panel, "~ age", target="spend", design=design, functions=functions)
