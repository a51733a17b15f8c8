"""Levels that the sample codes otherwise than the population."""

import pytest
from sklearn.linear_model import LinearRegression

import nonprobpy as npp
from nonprobpy.formulas.levels import essence
from tests.support import refused, warned

MRP = {"outcome": "votes ~ 1", "method_outcome": npp.Multilevel("region")}


@pytest.fixture
def cells(survey):
    return survey.groupby(["region", "edu"]).weight.sum().reset_index()


@pytest.fixture
def census(cells):
    return npp.census(cells, "weight")


def recoded(frame, code, among=True):
    """The region 04 under another code."""
    return frame.assign(region=frame.region.mask((frame.region == "04") & among, code))


@pytest.mark.parametrize("selection", [None, "~ edu"])
@pytest.mark.parametrize("scale", [1, 1 / 48_000], ids=["units", "shares"])
def test_a_group_that_the_census_lacks_is_named(selection, scale, panel, cells):
    census = npp.census(cells, cells.weight * scale)
    if selection:
        census = census.scaled_to(48_000)
    rows = (panel.region == "04").sum()
    with warned(f"'West' of region has {rows} rows in the non-probability sample but is not in"):
        npp.nonprob(recoded(panel, "West"), selection, design=census, **MRP)


def test_a_numeric_code_that_the_census_lacks_is_named(panel, cells):
    census = npp.census(cells.astype({"region": int}), "weight")
    with warned("'99' of region"):
        npp.nonprob(recoded(panel, "99").astype({"region": int}), design=census, **MRP)


def test_a_crossing_that_the_census_lacks_is_named(panel, cells):
    census = npp.census(cells.query("region != '04' or edu != 'tertiary'"), "weight")
    with warned("'04:tertiary' of region:edu"):
        npp.nonprob(panel, design=census, **MRP | {"method_outcome": npp.Multilevel("region:edu")})


def test_a_lost_leading_zero_is_named_against_a_census_or_a_survey(panel, census, design):
    for reference in (census, design):
        with warned("'4' of region .* which has '04' for '4'"):
            npp.nonprob(recoded(panel, "4"), design=reference, **MRP)


def test_a_survey_may_miss_a_group(panel, design):
    fit = npp.nonprob(recoded(panel, "West"), design=design, **MRP)
    assert ("region", "West") in fit.outcome["votes"].effects.index


@pytest.mark.parametrize("code", ["new york", "New York ", "NewYork", "New\u00a0York"])
def test_another_case_or_spacing_is_an_error(code, panel, cells):
    census = npp.census(recoded(cells, "New York"), "weight")
    with refused("differ only in case or spaces"):
        npp.nonprob(recoded(panel, code), design=census, **MRP)


@pytest.mark.parametrize("method", ["glm", "nn", "pmm", LinearRegression()], ids=str)
def test_other_outcome_models(method, panel, census):
    call = {"outcome": "votes ~ region", "method_outcome": method, "design": census, "se": False}
    with warned("'4' of region .* which has '04' for '4'"):
        npp.nonprob(recoded(panel, "4", among=panel.sex == "f"), **call)
    with refused("'04' of region .* has no row"):
        npp.nonprob(recoded(panel, "4"), **call)


def test_a_tree_refuses_a_level_that_the_census_lacks(panel, census):
    with refused("'4' of region .* none in the reference"):
        npp.nonprob(
            recoded(panel, "4"),
            "region",
            target="votes",
            design=census,
            method_selection=npp.Tree(),
        )


@pytest.mark.parametrize("method", ["ipf", "bayes"])
def test_domain_sizes(method, panel, cells, census):
    call = {"selection": "~ edu", "target": "votes", "design": census, "se": False}
    with refused("no entry for the domain 'region=4'"):
        npp.nonprob(recoded(panel, "4"), **call).table("votes", "region", census, method)
    for code in ("4", "04 "):
        sizes = recoded(cells, code, among=cells.edu == "basic").groupby("region").weight.sum()
        with refused(f"level '{code}' of region, which the sample lacks, beside '04'"):
            npp.nonprob(panel, **call).table("votes", "region", sizes, method)


def test_which_codes_look_alike():
    alike = [("04", "4"), ("4.0", "4"), ("R04", "r4"), ("Île-de-France", "ile de france")]
    distinct = [("-1", "1"), ("1.05", "1.5"), ("10", "1"), ("18-24", "1824"), ("<5", ">5")]
    distinct += [("A-", "A"), ("1,000", "1,0")]
    assert [pair for pair in alike + distinct if essence(pair[0]) == essence(pair[1])] == alike
