"""A fitted formula on further rows."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from tests.formulas.matrices import model_matrix
from tests.support import MARGINS, refused

OLD = pd.DataFrame(
    {"x": [1.0, 2, 3, 5, 8, 13, 21, 34], "g": list("abcabcab"), "flag": [True, False] * 4}
)


@pytest.mark.parametrize(
    "term",
    ["scale(x)", "center(x)", "poly(x, 3)", "cr(x, 4)", "cr(x, 3, constraints='center')", "C(g)"],
)
def test_the_state_is_that_which_formulaic_keeps(term):
    new = pd.DataFrame({"x": [-20.0, 4, 4, 100], "g": list("ccbc")})
    fitted = formulaic.model_matrix(term, OLD, ensure_full_rank=term == "C(g)")
    expected = fitted.model_spec.get_model_matrix(new)
    np.testing.assert_allclose(model_matrix(f"~ {term}", OLD, new=new), expected, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "~ ns(age, 4) + bs(web, 5)",
        "~ cut(age, 4) * sex + cc(age, 4)",
        "~ poly(scale(age), 2):edu + I(center(web) > 0)",
        "~ interaction(sex, edu) + factor(votes) + C(region, levels=REGIONS)",
        "~ relevel(edu, 'tertiary') + ifelse(age > 40, 'old', 'young')",
    ],
)
def test_rows_of_the_fit_get_their_own_values_again(text, panel):
    text = text.replace("REGIONS", str(sorted(set(panel.region), reverse=True)))
    counts, some = 1 + np.arange(len(panel)) % 3, (panel.age > 55) & (panel.sex == "m")
    new = panel[some].astype({"edu": pd.CategoricalDtype(["other", *sorted(set(panel.edu))[::-1]])})
    expected = model_matrix(text, panel, counts)[some.to_numpy()].reset_index(drop=True)
    pd.testing.assert_frame_equal(model_matrix(text, panel, counts, new=new), expected, rtol=1e-10)


def test_a_natural_spline_goes_on_in_a_straight_line():
    matrix = model_matrix("~ ns(x, 3)", OLD, new=pd.DataFrame({"x": [34, 44, 54]})).to_numpy()
    np.testing.assert_allclose(matrix[0], model_matrix("~ ns(x, 3)", OLD).iloc[-1])
    np.testing.assert_allclose(np.diff(matrix, 2, axis=0), 0, atol=1e-12)


def test_true_and_false_may_come_as_one_and_zero():
    assert model_matrix("~ flag", OLD, new=pd.DataFrame({"flag": [0, 1]})).flagTRUE.tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("text", "new", "message"),
    [
        ("~ g", {"g": ["a", "z"]}, "level 'z' in 1 row of the new data, but the fit knows only"),
        ("~ factor(x)", {"x": [4]}, "level '4'"),
        ("~ cut(x, c(0, 40, 80))", {"x": [50]}, r"level '\(40,80\]'"),
        ("~ cut(x, 3)", {"x": [50]}, "such as 50, outside the fit's intervals"),
        ("~ bs(x, 4)", {"x": [35]}, "new data.*such as 35, outside the spline's range, 1 to 34"),
        ("~ cc(x, 4)", {"x": [0]}, "outside the spline's range"),
        ("~ log(x)", {"x": [0]}, "new data.*undefined in 1 row"),
        ("~ x", {"x": ["1"]}, "numeric .* in the fit's data but text"),
        ("~ x", {"y": [1]}, "no column 'x' in the new data"),
        ("~ flag", {"flag": [2]}, "true or false in the fit's data"),
    ],
)
def test_rows_that_the_fit_does_not_cover_are_refused(text, new, message):
    with refused(message):
        model_matrix(text, OLD, new=pd.DataFrame(new))


def test_a_users_function_must_leave_the_old_rows_as_they_were():
    functions = {"root": np.sqrt, "share": lambda x: x / x.max(), "mid": lambda x: x - x.mean()}
    new = pd.DataFrame({"x": [17.0, 25]})
    matrix = model_matrix("~ 0 + root(x) + share(x)", OLD, functions=functions, new=new)
    np.testing.assert_allclose(matrix.T, [np.sqrt(new.x), new.x / 34])
    for text, further in (("~ mid(x)", new), ("~ share(x)", 2 * new)):
        with refused("gives the fit's rows other values"):
            model_matrix(text, OLD, functions=functions, new=further)


@pytest.mark.parametrize("from_totals", [False, True])
def test_a_fit_weights_further_rows_with_its_own_knots_and_codes(from_totals, panel, design):
    panel["coded"] = panel.edu.map(dict(zip(MARGINS["edu"], range(4), strict=True))).astype(int)
    margins = {"coded": dict(enumerate(MARGINS["edu"].values())), "age": MARGINS["age"]}
    call = {"selection": "~ poly(age, 2) + cr(web, 4) + edu", "design": design}
    if from_totals:
        call = {"selection": "~ coded + age", "pop_totals": margins}
    fit = npp.nonprob(panel, target="spend", **call)
    some = panel[panel.age > 55]
    np.testing.assert_allclose(fit.predict_weights(some), fit.weights()[some.index])


def test_a_census_is_divided_into_domains_where_the_sample_was(panel, survey, design):
    fit = npp.nonprob(panel, "~ age + sex", target="spend", design=design)
    census = npp.census(survey, counts="weight")
    found, expected = (
        fit.table("votes", by=by, domain_sizes=census).select_dtypes("number")
        for by in ("I(center(age) > 0)", f"I(age > {panel.age.mean()})")
    )
    np.testing.assert_allclose(found, expected)
