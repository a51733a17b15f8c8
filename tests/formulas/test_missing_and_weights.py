"""Missing values, impossible values and weights, across methods."""

import numpy as np
import pytest

import nonprobpy as npp
from tests.support import (
    assert_same_output,
    cluster_design,
    models,
    poor_matches_allowed,
    refused,
    warned,
)

pytestmark = poor_matches_allowed


def test_missing_values_in_unused_columns_have_no_effect(fit, panel, survey):
    found = fit(panel.assign(votes=np.nan, note=None), survey.assign(n_psu=np.nan))
    assert_same_output(found, fit(panel, survey))


@pytest.mark.parametrize(
    "types", [lambda f: f, lambda f: f.convert_dtypes(), lambda f: f.astype(object)]
)
def test_a_missing_covariate_leaves_the_row_out(fit, panel, survey, types):
    gaps = panel.assign(
        age=panel.age.where(panel.index >= 5), edu=panel.edu.mask(panel.index.isin([4, 9]))
    )
    with warned(r"Left out 6 rows of the non-probability sample.*\(age: 5, edu: 2\)"):
        assert_same_output(fit(types(gaps), survey), fit(gaps.dropna(), survey))
    with refused("missing values in 6 rows.*na_action='omit'"):
        fit(gaps, survey, na_action="fail")


def test_a_missing_covariate_of_the_reference_keeps_the_designs_structure(fit, panel, survey):
    lost = survey.groupby(["region", "psu"]).ngroup() == 0
    share = np.average(lost, weights=survey.weight)
    with warned(f"rows of the reference sample.*They hold {share:.1%} of the weight"):
        found = fit(panel, survey.assign(web=survey.web.mask(lost)))
    assert_same_output(found, fit(panel, survey, design=cluster_design(survey).subset(~lost)))
    assert_same_output(found, fit(panel, survey.assign(weight=survey.weight * ~lost)))
    assert found.output["SE"].item() != pytest.approx(fit(panel, survey[~lost]).output["SE"].item())


def test_a_missing_target_is_left_out_for_that_target_alone(fit, panel, survey):
    gaps = panel.assign(votes=panel.votes.mask(panel.index < 200))
    with warned("Left out 200 rows .* for the target votes"):
        both = fit(gaps, survey, target="spend + votes")
    assert_same_output(both["spend"], fit(panel, survey))
    assert_same_output(both["votes"], fit(panel[200:], survey, target="votes"))


@pytest.mark.parametrize("column", ["web", "spend"])
def test_infinite_values(fit, panel, survey, column):
    panel.loc[3, column] = -np.inf
    with refused(f"{column} is infinite or undefined in 1 row"):
        fit(panel, survey)


@pytest.mark.parametrize(
    ("value", "fault"), [(-1, "negative"), (np.nan, "missing"), (np.inf, "infinite")]
)
def test_impossible_weights(fit, panel, survey, value, fault):
    with refused(rf"case_weights \(n\) is {fault} in 1 row, first at position 2"):
        fit(panel.assign(n=np.where(panel.index == 2, value, 1)), survey, case_weights="n")
    survey.loc[2, "weight"] = value
    with refused(rf"weights \(weight\) is {fault} in 1 row, first at position 2"):
        fit(panel, survey)


def test_empty_samples(fit, panel, survey):
    with refused("no rows in the non-probability sample"):
        fit(panel[:0], survey)
    with refused("no rows in the reference sample"):
        fit(panel, survey[:0])
    with refused(r"No row of the non-probability sample is complete \(web: 1,474\)"):
        fit(panel.assign(web=np.nan), survey)


def test_normalised_reference_weights(fit, panel, survey):
    normalised = survey.assign(weight=survey.weight / survey.weight.mean())
    if not fit.weighs:
        assert fit(panel, normalised).output["mean"].item() == pytest.approx(
            fit(panel, survey).output["mean"].item()
        )
        return
    with refused("960 units, no more than the 1,474 rows.*scaled_to"):
        fit(panel, normalised)
    with warned("design weights have a mean of one.*scaled_to"):
        fit(panel[::15], normalised, "~ sex")


def test_a_level_with_more_rows_than_its_population(fit, panel, survey):
    survey["weight"] = survey.weight.where(survey.edu != "university", 1.0)
    message = (
        f"'university' of edu has 329 rows.*population of {(survey.edu == 'university').sum()}"
    )
    if fit.weighs:
        with warned(message) if fit.name == "raking" else refused(message):
            fit(panel, survey)
    else:
        assert fit(panel, survey).output["SE"].item() > 0


@pytest.mark.parametrize(("kind", "control"), [("ipw", "selection"), ("mi", "outcome")])
def test_no_convergence_is_an_error(panel, design, kind, control):
    call = models(kind, "votes") | {f"control_{control}": {"maxit": 1}}
    call |= {"family_outcome": "binomial"} if kind == "mi" else {}
    with pytest.raises(npp.ConvergenceError, match="after maxit=1.*trouble lies in.*Merge"):
        npp.nonprob(panel, design=design, **call)


def test_a_stratum_with_one_cluster(fit, panel, survey):
    lonely = survey[
        (survey.region != "03") | (survey.psu == survey.psu[survey.region == "03"].min())
    ]
    with refused("only one cluster was drawn in 'region=03'.*lonely_psu"):
        fit(panel, lonely)


@pytest.mark.parametrize(
    ("target", "family", "message"),
    [
        ("visits", "binomial", "visits runs from 0 to .* between 0 and 1"),
        ("I(-visits)", "poisson", "zero or more"),
    ],
)
@pytest.mark.parametrize("kind", ["mi", "dr"])
def test_a_target_outside_its_family(panel, design, kind, target, family, message):
    with refused(message):
        npp.nonprob(panel, design=design, family_outcome=family, **models(kind, target))
