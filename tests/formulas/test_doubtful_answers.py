"""Tick-boxes, joined answers and codes for no answer get a warning whose remedy works."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from tests.support import warned

ROWS = 600
TOTALS = {"sex": {"f": 5000, "m": 5000}}


def poll_with(values):
    """Its rows repeat the values, alike for both sexes, so every weight is the same."""
    rows = np.arange(ROWS) // 2
    answers = pd.Series(values).iloc[rows % len(values)].reset_index(drop=True)
    return pd.DataFrame({"sex": ["f", "m"] * (ROWS // 2), "q": answers})


def weighted(poll, **options):
    return npp.nonprob(poll, "~ sex", pop_totals=TOTALS, **options)


def surveyed(poll):
    return npp.svydesign(data=poll.assign(weight=10), weights="weight")


ROUTES = {
    "target": lambda poll: weighted(poll, target="q", missing_target="domain"),
    "imputed": lambda poll: weighted(poll, outcome="q ~ sex", missing_target="refit"),
    "estimate": lambda poll: weighted(poll).estimate("q"),
    "crosstab": lambda poll: weighted(poll).crosstab("q", by="sex"),
    "lazy": lambda poll: weighted(pl.from_pandas(poll).lazy()).estimate("q"),
    "design": lambda poll: surveyed(poll).mean("q"),
    "design's table": lambda poll: surveyed(poll).crosstab("q"),
}
every_route = pytest.mark.parametrize("route", ROUTES)


@every_route
@pytest.mark.filterwarnings("ignore:q is missing in")
@pytest.mark.parametrize("ticked", ["Radio", 1.0])
def test_a_tick_box_is_named(route, ticked):
    with warned(r"q is blank in 400 rows.*'not ticked'.*data\['q'\].notna\(\)"):
        ROUTES[route](poll_with([ticked, None, None]))


def test_the_remedy_for_a_tick_box_gives_the_share_who_ticked():
    poll = poll_with(["Radio", None, None])
    mended = weighted(poll).update(data=poll.assign(q=poll["q"].notna()))
    assert mended.estimate("q")["estimate"].item() == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("values", "separator"),
    [
        (["TV,Radio", "TV", "Web"], ","),
        (["TV, Radio", "TV", "Radio, Web"], ", "),
        (["1;2;3;", "1;", "2;3;"], ";"),
        (["a|b", "a", "b|c"], "|"),
        (["TV\nRadio", "TV", "Radio"], "\n"),
        (["tv radio", "tv", "radio"], " "),
    ],
)
def test_joined_answers_are_named_and_can_be_split(values, separator):
    poll = poll_with(values)
    with warned(rf"tick-box.*not ticked.*get_dummies\({re.escape(repr(separator))}\)"):
        weighted(poll).crosstab("q")
    options = poll["q"].str.get_dummies(separator)
    found = weighted(poll).update(data=poll.join(options)).estimate([values[0].split(separator)[0]])
    assert found["estimate"].item() == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "values",
    [
        ["Yes, definitely", "Yes, probably", "No, definitely", "No, probably"],
        ["Yes", "Yes, sometimes", "No"],
        ["strongly agree", "agree", "disagree", "strongly disagree"],
        ["North", "East", "North East"],
        ["Under $1,000", "$1,000-$1,999", "$2,000-$2,999"],
        ["Yes", "No", None],
        [-2, -1, 0, 1, 2],
        [-2, -1, 1, 2],
        [-1, 0, 1],
        [-1, 1],
        list(range(1, 10)),
        list(range(100)),
        [18, 35, 70, 99],
        [-0.5, -1, 2.5, 40],
        [0, 1, 2, 3, 4, 5, 7],
    ],
)
def test_ordinary_answers_get_no_warning(values):
    assert weighted(poll_with(values)).estimate("q")["estimate"].notna().all()


@every_route
@pytest.mark.parametrize("code", [-99, -1, 99])
def test_a_code_for_no_answer_is_named(route, code):
    with warned(rf"averaged with '{code}'.*na_values={{'q': \[{code}\]}}"):
        ROUTES[route](poll_with([1, 2, 3, 4, 5, code]))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, 2, 3, 4, 5, 8, 9], "8, 9"),
        ([1, 2, 7, 9], "7, 9"),
        ([1, 2, 7], "7"),
        ([*range(1, 8), 9], "9"),
        ([-9, *range(1, 10)], "-9"),
        ([-9, -8, -7, -2, -1, *range(11)], "-9, -8, -7, -2, -1"),
        ([*range(11), 77, 88, 99], "77, 88, 99"),
        ([-9, -8, -1, *range(11)], "-9, -8, -1"),
        ([-2, -1, 0, 1, 2, -99], "-99"),
        ([18, 35, 70, 99, 999], "999"),
        ([0.5, 20.25, 300, -99], "-99"),
    ],
)
def test_other_codes_are_named_too(values, codes):
    with warned(rf"na_values={{'q': \[{codes}\]}}"):
        weighted(poll_with(values)).estimate("q")


def test_a_code_is_named_in_a_regression_and_among_the_covariates():
    poll = poll_with([1, 2, 3, 4, 5, -99]).assign(y=np.arange(ROWS))
    with warned("averaged with '-99'"):
        weighted(poll).regress("y ~ q")
    with warned("averaged with '99'"):
        weighted(poll.assign(q=poll.q.abs())).regress("cbind(y, q) ~ 1", family="binomial")
    with warned("averaged with '-99'"):
        npp.nonprob(poll, "~ q", pop_means={"q": -10}, method_selection="raking")


def test_the_remedies_for_a_code_work(tmp_path):
    poll = poll_with([1, 2, 3, 4, 5, -99])
    poll.to_csv(path := tmp_path / "poll.csv", index=False)
    fit, mended = weighted(poll), weighted(npp.read_data(path, na_values={"q": [-99]}))
    for found in (mended.estimate("q"), fit.estimate("q", where="q > 0")):
        assert found["estimate"].item() == pytest.approx(3)
    assert fit.estimate("I(q)")["estimate"].item() == pytest.approx(-14)
    assert len(fit.estimate("factor(q)")) == 6


@pytest.mark.filterwarnings("ignore:q seems to join")
def test_too_many_combinations_are_refused_with_the_same_remedy():
    lists = [",".join(f"o{bit}" for bit in range(8) if n >> bit & 1) for n in range(1, 256)]
    poll = poll_with(lists)
    with pytest.raises(npp.InputError, match=r"str.get_dummies\(separator\)"):
        weighted(poll).crosstab("q")
    assert len(weighted(poll.join(poll["q"].str.get_dummies(","))).crosstab("o1").table) == 1
