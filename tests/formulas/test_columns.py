"""Column types and levels, across methods."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nonprobpy as npp
from tests.support import (
    TERMS,
    assert_same_output,
    extrapolation_allowed,
    poor_matches_allowed,
    refused,
    warned,
)

pytestmark = poor_matches_allowed

TEXT = ["sex", "edu", "region"]
FLAGGED = f"{TERMS} + old"
CONVERSIONS = {
    "object": lambda frame: frame.astype(object),
    "string": lambda frame: frame.astype(dict.fromkeys(TEXT, "string[python]")),
    "category": lambda frame: frame.astype(dict.fromkeys(TEXT, "category")),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow columns": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "decimal": lambda frame: frame.assign(web=frame.web.map(lambda v: Decimal(str(v)))),
    "polars": pl.from_pandas,
    "polars categories": lambda f: pl.from_pandas(f).with_columns(
        pl.col(TEXT).cast(pl.Categorical)
    ),
    "arrow table": pa.Table.from_pandas,
}


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_every_column_type_gives_the_same(fit, panel, survey, conversion):
    panel, survey = (frame.assign(old=frame.age > 60) for frame in (panel, survey))
    expected, convert = fit(panel, survey, FLAGGED), CONVERSIONS[conversion]
    assert_same_output(fit(convert(panel), convert(survey), FLAGGED), expected)
    assert_same_output(fit(convert(panel), survey, FLAGGED), expected)


def test_an_ordered_category_gets_treatment_contrasts_in_its_own_order(panel, design):
    order = ["university", "tertiary", "secondary", "basic"]
    panel["edu"] = pd.Categorical(panel.edu, order, ordered=True)
    found = npp.nonprob(panel, outcome="spend ~ edu", design=design).outcome["spend"].coefficients
    means = panel.groupby("edu", observed=True).spend.mean()
    assert list(found.index) == ["(Intercept)", *(f"edu{level}" for level in order[1:])]
    np.testing.assert_allclose(found[1:], means[1:] - means.iloc[0])


def test_numbers_in_an_object_column_are_numbers_and_codes_are_text(panel, design):
    panel["age"] = pd.Series([int(v) if v % 2 else float(v) for v in panel.age], dtype=object)
    terms = npp.nonprob(panel, "~ age + region", target="spend", design=design).coef()["term"]
    assert terms[:4].tolist() == ["(Intercept)", "age", "region02", "region03"]


def test_numbers_mixed_with_text(fit, panel, survey):
    with refused(r"'region' is numeric \(1, 2, 3\) in the non-probability sample but text \('01'"):
        fit(panel.astype({"region": int}), survey, "~ region")
    with refused("'age' of the non-probability sample holds values such as.*'old'"):
        fit(panel.assign(age=panel.age.astype(object).where(panel.age < 70, "old")), survey)


@pytest.mark.parametrize("level", ["basic", "university"])
def test_a_level_that_the_sample_lacks_is_named_with_its_share(fit, panel, survey, level):
    share = np.average(survey.edu == level, weights=survey.weight)
    with refused(f"'{level}' of edu is {share:.1%} of the population but has no row"):
        fit(panel[panel.edu != level], survey)


def test_a_level_that_the_reference_lacks_troubles_only_a_selection_model(fit, panel, survey):
    panel.loc[:19, "edu"] = "doctorate"
    if fit.weighs:
        with refused("'doctorate' of edu has 20 rows in the non-probability sample but none"):
            fit(panel, survey)
    else:
        assert_same_output(fit(panel, survey, "~ edu"), fit(panel[20:], survey, "~ edu"))


def test_levels_that_differ_in_case_or_spaces(fit, panel, survey):
    for changed in (panel.sex.replace("m", "M "), panel.sex.where(panel.id % 9 > 0, " m")):
        with refused("of sex differ only in case or spaces"):
            fit(panel.assign(sex=changed), survey)


def test_unused_categories_are_dropped(fit, panel, survey):
    wider = panel.assign(sex=pd.Categorical(panel.sex, ["unknown", "f", "m"]))
    assert_same_output(fit(wider, survey), fit(panel, survey))


@pytest.mark.parametrize("fit", ["ipw", "raking", "mi", "dr"], indirect=True)
def test_collinear_and_constant_columns_are_named_and_dropped(fit, panel, survey):
    wider = (frame.assign(born=2020 - frame.age, one=1, land="x") for frame in (panel, survey))
    with warned("Dropped from the model.*'born', 'one', 'landx'"):
        assert_same_output(fit(*wider, f"{TERMS} + born + one + land"), fit(panel, survey))


def test_a_misspelt_column_names_the_sample_and_the_nearest_name(fit, panel, survey):
    with refused("no column 'agee' in the non-probability sample. Did you mean 'age'"):
        fit(panel, survey, "~ agee")
    with refused("no column 'web' in the reference sample. Did you mean 'Web'"):
        fit(panel, survey.rename(columns={"web": "Web"}))


@pytest.mark.slow
@extrapolation_allowed
def test_an_identifier_as_a_factor_is_refused_before_any_matrix_is_built(survey):
    rows = 1_000_000
    data = pd.DataFrame({"id": np.arange(rows), "spend": 1.0})
    design = npp.svydesign(data=survey, weights="~ I(weight * 1000)")
    tracemalloc.start()
    try:
        with refused(r"factor\(id\) has 1,000,000 levels.*identifier"):
            npp.nonprob(data, "~ factor(id)", target="spend", design=design)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * rows


def test_an_interaction_past_the_limit_names_its_term(fit, panel, survey):
    with refused(r"of them for factor\(age\):region:edu:sex; the limit is 2,000"):
        fit(panel, survey, "~ factor(age):region:edu:sex")


@pytest.mark.parametrize(
    "call",
    [
        {
            "selection": "~ x",
            "target": "y",
            "control_inference": {"var_method": "bootstrap", "num_boot": 300},
        },
        {"outcome": "y ~ x", "method_outcome": "pmm"},
    ],
)
def test_no_matrix_of_rows_by_rows_or_by_replicates_is_held(call):
    rows = 20_000
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(rows, 2)), columns=["x", "y"])
    design = npp.svydesign(data=data.assign(weight=10), weights="weight")
    npp.nonprob(data[:50], design=design, **(call | {"control_inference": None}))  # Imports.
    tracemalloc.start()
    try:
        npp.nonprob(data, design=design, **call)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150 * 8 * rows
