"""A design's `estimate` and `contrast`, against R's survey package on its schools data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import nonprobpy as npp
from tests.support import reference_cases, refused, replicate_design, warned

R = reference_cases("design_estimates")
CALLS = {
    "means": lambda design: design.estimate("~ api00 + stype"),
    "by_type": lambda design: design.estimate("api00", by="stype"),
    "totals": lambda design: design.estimate("api.stu", by="stype", stat="total"),
    "crossed": lambda design: design.estimate("api00", by="~ stype:awards"),
    "where": lambda design: design.estimate("api00", where="meals > 50"),
    "holes": lambda design: design.estimate("acs.46"),
    "ratios": lambda design: design.estimate("api00", "stype", "ratio", over="api99"),
    "quartiles": lambda design: design.estimate("api00", stat="quantile", q=[0.25, 0.75]),
    "against_first": lambda design: design.contrast("api00", by="stype"),
    "consecutive": lambda design: design.contrast("api00", by="stype", consecutive=True),
    "within": lambda design: design.contrast("api00", by="awards", within="stype"),
    "growth": lambda design: design.contrast("api00", versus="api99"),
}


@pytest.fixture(scope="module")
def designs(jobs_folder):
    if not (path := jobs_folder / "api.rda").exists():
        pytest.skip("needs api.rda of R's survey package, in the folder NONPROBPY_DATA")
    strata, districts, schools = (
        npp.read_data(path, sheet=name) for name in ("apistrat", "apiclus1", "apiclus2")
    )
    clustered = npp.svydesign(ids="dnum", weights="pw", fpc="fpc", data=districts)
    return {
        "stratified": npp.svydesign(strata="stype", weights="pw", fpc="fpc", data=strata),
        "clustered": clustered,
        "two_stages": npp.svydesign(ids="~ dnum + snum", fpc="~ fpc1 + fpc2", data=schools),
        "replicates": clustered.as_replicate("JK1"),
    }


@pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", R)
def test_figures_equal_those_of_r(designs, kind, call):
    found = CALLS[call](designs[kind])
    for column, expected in R[kind][call].items():
        np.testing.assert_allclose(found[column], expected, rtol=1e-9, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("kind", R)
def test_the_interval_is_students_on_the_designs_degrees_of_freedom(designs, kind):
    found = designs[kind].estimate("api00", level=0.9).iloc[0]
    # The oldest SciPy has only nine digits of Student's quantile, so take its error out.
    exact = optimize.brentq(lambda t: special.stdtr(found.df, t) - 0.95, 1, 10, xtol=1e-14)
    scale = exact / special.stdtrit(found.df, 0.95)
    ours = found.lower_bound, found.upper_bound
    bounds = [found.estimate + scale * (e - found.estimate) for e in ours]
    assert bounds == pytest.approx(R[kind]["bounds"], rel=1e-10)
    assert (found["interval"], [found["df"]]) == ("t", R[kind]["df"])


@pytest.mark.parametrize("kind", ["clusters", "replicates", "calibrated", "census"])
def test_every_member_of_a_design_gives_the_same_cells(survey, design, kind):
    design = {
        "clusters": design,
        "replicates": replicate_design(survey),
        "calibrated": design.calibrate("sex", {"sex": {"f": 24608, "m": 23392}}),
        "census": npp.census(survey, counts="weight"),
    }[kind]
    found = design.estimate("~ age + edu", by="sex")
    table = design.crosstab("~ age + edu", by="sex").table.query("by == 'sex'")
    columns = ["estimate", "SE", "lower_bound", "upper_bound", "n", "interval", "df"]
    pd.testing.assert_frame_equal(table[columns].reset_index(drop=True), found[columns])
    np.testing.assert_allclose(design.mean("~ age + edu", by="sex"), found[columns[:2]])
    men = design.estimate("~ age + edu", where="sex == 'm'")
    np.testing.assert_allclose(men[columns[:5]], found.query("sex == 'm'")[columns[:5]])
    slope = design.regress("age ~ sex").table.loc["sexm", columns[:2]]
    np.testing.assert_allclose(design.contrast("age", by="sex")[columns[:2]].iloc[0], slope)


def test_a_design_has_the_columns_of_a_fit(panel, design):
    fit = npp.nonprob(panel, "~ age", design=design)
    for member, arguments in (("estimate", {"stat": "quantile", "q": [0.5]}), ("contrast", {})):
        tables = [getattr(each, member)("web", by="sex", **arguments) for each in (fit, design)]
        pd.testing.assert_series_equal(*(table.dtypes for table in tables))


def test_what_a_design_cannot_estimate(design):
    with refused("Name the columns"):
        design.estimate()
    with refused("level"):
        design.estimate("age", level=95)
    with warned("No standard error for"):
        one = design.estimate("age", where="region == '01'", by="psu")
    assert one["estimate"].notna().all() and one[["SE", "interval", "df"]].isna().all(axis=None)


def test_shares_that_a_calibration_fixes_are_not_tested(design):
    fixed = design.calibrate("sex", {"sex": {"f": 24000, "m": 24000}})
    assert fixed.contrast("sex")["p_value"].isna().all()
