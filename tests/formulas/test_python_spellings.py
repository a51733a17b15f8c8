"""Python's spellings, against formulaic and patsy, which run the same text as Python."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.formulas.catalogue import NUMPY_FUNCTIONS
from tests.formulas.matrices import model_matrix
from tests.support import MARGINS, assert_same_output, cluster_design, models, refused, warned

IN_BOTH = [
    "np.log(age)", "numpy.sqrt(age)", "np.power(age, 2)", "np.maximum(web, 0.5)",
    "np.minimum(web, age / 50)", "np.clip(age, 30, 60)", "np.clip(age, 30, np.inf)",
    "np.round(web, decimals=1)", "np.where(age > 40, web, 0)", "np.sin(2 * np.pi * age / 12)",
    "I(age * 3 % 7)", "I(age * 3 // 7)", "I(-age**2)", "center(age)", "center(np.log(age))",
    "standardize(age)", "standardize(age, ddof=1)", "standardize(age, rescale=False)",
    "bs(age, df=5)", "bs(age, 6, degree=2)", "bs(age, df=6, include_intercept=True)",
    "bs(age, knots=[30, 50], lower_bound=0, upper_bound=100)", "bs(age, df=5, lower_bound=0)",
    "cr(age, df=4)", "cr(web, 5)", "cr(age, knots=(30, 50))", "cr(age, df=3, constraints='center')",
    "cr(age, df=4, lower_bound=25, upper_bound=60)", "cc(age, df=4)",
    "cc(age, df=4, constraints='center')", "cc(age, df=5, lower_bound=20, upper_bound=44)",
    "C(edu)", "C(edu, Treatment())", "C(edu, Treatment('tertiary'))",
    "C(edu, Treatment(reference='secondary'))", "C(votes, Treatment(1))",
    "C(edu, levels=['university', 'basic', 'tertiary', 'secondary'])",
    "C(edu, Treatment('basic'), levels=['university', 'basic', 'tertiary', 'secondary'])",
    "Q('net use')", "np.exp(Q('net use'))", "C(Q('the edu'), Treatment('tertiary'))",
]  # fmt: skip
IN_FORMULAIC = [
    "{age**2}", "{age * web + 1}", "C(edu, contr.treatment('tertiary'))", "C(edu, contr.treatment)",
    "C(edu, contrasts=contr.treatment(base='secondary'))", "scale(age)", "scale(age, ddof=0)",
    "poly(age, degree=3)", "poly(age, 3, raw=True)", "standardize(age, center=False)",
]  # fmt: skip
IN_PATSY = ["C(edu, contrast=Treatment('tertiary'))", "C(edu, Treatment)"]
SCOPE = {"np": np, "numpy": np}


@pytest.fixture
def frame(panel):
    panel["edu"] = panel.edu.astype(object)
    return panel.assign(**{"net use": panel.web, "the edu": panel.edu})


def assert_same_columns(term, frame, theirs):
    np.testing.assert_allclose(model_matrix(f"~ {term}", frame), theirs, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("term", IN_BOTH + IN_FORMULAIC)
def test_columns_are_formulaics(term, frame):
    theirs = formulaic.model_matrix(term, frame, context=SCOPE, ensure_full_rank="C(" in term)
    assert_same_columns(term, frame, theirs)


@pytest.mark.parametrize("term", IN_BOTH + IN_PATSY)
def test_columns_are_patsys(term, frame):
    patsy = pytest.importorskip("patsy")
    assert_same_columns(term, frame, patsy.dmatrix(term, frame, patsy.EvalEnvironment([SCOPE])))


@pytest.mark.parametrize(
    "name", sorted(NUMPY_FUNCTIONS.keys() - {"power", "minimum", "maximum", "clip", "where"})
)
def test_numpy_functions_are_numpys(name):
    x = np.array([0.1, 0.5, 0.9]) + (name == "arccosh")
    ours = model_matrix(f"~ 0 + np.{name}(x)", pd.DataFrame({"x": x}))
    np.testing.assert_array_equal(ours[f"np.{name}(x)"], getattr(np, name)(x))


def test_columns_are_named_as_in_r(frame):
    text = "~ {age**2} + Q('net use') + np.log(age) + C(sex, Treatment('m')) + cc(age, 3)"
    assert list(model_matrix(text, frame))[1:] == [
        "I(age^2)", "`net use`", "np.log(age)", 'C(sex, Treatment("m"))f',
        "cc(age, 3)1", "cc(age, 3)2", "cc(age, 3)3",
    ]  # fmt: skip


def test_rs_meanings_stay(frame):
    matrix = model_matrix("~ {age^2} + I(age * 3 %% 7) + C(sex, c('m', 'f'))", frame).to_numpy()
    np.testing.assert_array_equal(matrix[:, 1:].T, [frame.age**2, frame.age * 3, frame.sex == "f"])


@pytest.mark.parametrize(
    "term",
    [
        "center(age)",
        "standardize(age)",
        "bs(age, 6)",
        "cr(age, 4)",
        "cc(age, 4, constraints='center')",
    ],
)
def test_a_frequency_counts_as_repeated_rows(term, frame):
    counts = 1 + 3 * (frame.age.to_numpy() > 45)
    repeated = model_matrix(f"~ {term}", frame.loc[frame.index.repeat(counts)])
    counted = model_matrix(f"~ {term}", frame, counts).to_numpy()
    np.testing.assert_allclose(counted.repeat(counts, axis=0), repeated, atol=1e-10)


def test_both_samples_share_one_basis(panel, survey, fit):
    ages = pd.DataFrame({"age": np.concatenate([panel.age, survey.age])})
    basis = formulaic.model_matrix(
        "0 + cr(age, 3, constraints='center') + standardize(age**3)", ages
    )
    for name, column in zip("abcd", basis.to_numpy().T, strict=True):
        panel[name], survey[name] = np.split(column, [len(panel)])
    written = "~ web + cr(age, 3, constraints='center') + standardize(age**3)"
    if fit.name != "nn":  # Its distances warn of poor matches.
        assert_same_output(fit(panel, survey, written), fit(panel, survey, "~ web + a + b + c + d"))


@pytest.mark.parametrize(
    ("complete", "reduced"),
    [
        ("~ cr(age, df=4)", "~ cr(age, df=3, constraints='center')"),
        ("~ sex * cr(age, df=4)", "~ sex * cr(age, df=3, constraints='center')"),
        ("~ 0 + cr(age, df=4) + sex", "~ cr(age, df=3, constraints='center') + sex"),
        ("~ bs(age, 5, include_intercept=True)", "~ bs(age, 4)"),
    ],
)
def test_a_basis_that_spans_the_intercept_raises_no_warning(complete, reduced, panel, design):
    fits = [npp.nonprob(panel, design=design, **models("dr", terms=t)) for t in (complete, reduced)]
    assert_same_output(*fits)


def test_a_column_that_such_a_basis_spans_still_warns(panel, design):
    with warned("Dropped from the model.*'age'"):
        npp.nonprob(panel, "~ cr(age, 4) + age", target="spend", design=design)


@pytest.mark.parametrize("term", ["center(age)", "standardize(age)", "cr(age, 4)", "cc(age, 4)"])
def test_state_is_refused_against_totals(term, panel):
    with refused("no published total"):
        npp.nonprob(panel, f"~ {term}", target="spend", pop_totals=MARGINS)


def test_a_spline_with_fixed_knots_takes_a_margin_by_level(panel, survey):
    by_age = survey.groupby("age").weight.sum()
    call = models("mi", terms="~ cr(age, knots=[35, 55], lower_bound=15, upper_bound=95)")
    census = npp.census(by_age.reset_index(), counts="weight")
    expected = npp.nonprob(panel, design=census, **call)
    assert_same_output(npp.nonprob(panel, pop_totals={"age": by_age}, **call), expected)


@pytest.mark.parametrize("key", ["the edu", "Q('the edu')"])
@pytest.mark.parametrize(
    "term", ["Q('the edu')", "C(Q('the edu'), Treatment('tertiary'))", "C(`the edu`, Treatment)"]
)
def test_margins_by_level(term, key, frame):
    call = {"target": "spend", "method_selection": "raking"}
    margins = {key: MARGINS["edu"], "sex": MARGINS["sex"]}
    fit = npp.nonprob(frame, f"~ {term} + C(sex, Treatment('m'))", pop_totals=margins, **call)
    assert_same_output(fit, npp.nonprob(frame, "~ edu + sex", pop_totals=MARGINS, **call))


@pytest.mark.parametrize("name", ["Treatment", "Sum", "Q", "np", "center"])
def test_columns_may_have_the_new_names(name, panel, survey, design):
    renamed = [table.rename(columns={"sex": name}) for table in (panel, survey)]
    fit = npp.nonprob(renamed[0], f"~ C({name})", target="spend", design=cluster_design(renamed[1]))
    assert_same_output(fit, npp.nonprob(panel, "~ sex", target="spend", design=design))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("C(edu, Sum)", "only treatment contrasts"),
        ("C(edu, contr.poly())", "only treatment contrasts"),
        ("C(edu, contrast=Helmert())", "only treatment contrasts"),
        ("C(edu, Treatment('Basic'))", "no level 'Basic'. Did you mean 'basic'"),
        ("C(edu, Treatment(1))", "no level 1"),
        ("C(edu, Treatment(base='basic'))", "takes one level"),
        ("C(edu, Treatment(print('x')))", "takes one level"),
        ("C(edu, Treatment, contrast=Treatment)", "two contrasts"),
        ("C(edu, levels=['basic', 'tertiary'])", "List every level"),
        ("Treatment('basic')", "follows its variable"),
        ("Q(age)", "name in quotes"),
        ("Q('agee')", "Did you mean 'age'"),
        ("np.log(age, 2)", "too many positional"),
        ("np.mean(age)", "cannot call np.mean.* np.log,"),
        ("{age.mean()}", "cannot call"),
        ("{__import__('os')}", "cannot call"),
        ("{age, web}", "too many positional"),
        ("{age", "ends too early"),
        ("age * web % 2", r"inside I\(\)"),
        ("age**2", r"write I\(age\^2\)"),
        ("cr(age, df=2)", "whole number from 3"),
        ("cr(age)", "either df or knots"),
        ("cr(age, 4, constraints='sum')", "can only be"),
        ("cr(age, 4, extrapolation='clip')", "unexpected keyword"),
        ("bs(age, 4, lower_bound=30)", "outside the spline's range"),
        ("bs(age, 4, lower_bound=0, Boundary.knots=c(0, 99))", "not both"),
    ],
)
def test_bad_spellings_are_explained(term, message, frame):
    with refused(message):
        model_matrix(f"~ {term}", frame)
