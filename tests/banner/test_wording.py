"""Rounding, and the fitting of labels, which every form of a banner table shares."""

import math

import pytest

from nonprobpy.banner import MEAN, OVERALL, wording
from nonprobpy.banner.labels import one_line, width, wrapped
from nonprobpy.support.display import percent
from tests.banner.support import cell, crosstab


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"), (1, "100%"), (1e-9, "<1%"), (0.0049, "<1%"), (0.005, "1%"), (0.9949, "99%"),
        (0.995, ">99%"), (1 - 1e-9, ">99%"), (1 - 1e-15, "100%"), (-1e-17, "0%"), (0.125, "13%"),
        (0.145, "15%"), (-0.002, "<0%"), (-0.03, "-3%"), (1.002, ">100%"), (math.nan, "n/a"),
    ],
)  # fmt: skip
def test_only_nobody_is_zero_and_only_everybody_a_hundred(share, text):
    assert percent(share, missing=wording.NO_FIGURE) == text


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (38392.4, 400, "38,392"),
        (3.4249, 0.05, "3.42"),
        (1978.34, 0.4, "1,978.3"),
        (45.678, 1e-13, "45.7"),
        (-0.012345, math.nan, "-0.0123"),
        (0.0, 0.0, "0.00"),
        (2.5e-7, 1e-8, "2.50e-07"),
        (3e300, 1e299, "3.00e+300"),
    ],
)
def test_a_mean_has_the_digits_that_its_size_and_error_call_for(mean, error, text):
    tables = crosstab([cell(MEAN, OVERALL, OVERALL, mean) | {"SE": error}])
    assert ["Mean", text] in [line.split() for line in repr(tables).splitlines()]


@pytest.mark.parametrize(
    ("text", "columns"), [("abc", 3), ("東京", 4), ("e\u0301", 1), ("हिंदी", 4), ("a\u200db", 2)]
)
def test_width_in_a_terminal(text, columns):
    assert width(text) == columns


def test_wrapping_breaks_a_word_only_if_it_must():
    assert wrapped("Provence-Alpes-Côte d'Azur", 16) == ["Provence-Alpes-", "Côte d'Azur"]
    assert wrapped("aged 18-24", 8) == ["aged", "18-24"]
    assert wrapped("東京都と大阪府", 5) == ["東京", "都と", "大阪", "府"]


def test_shortened_items_of_a_battery_stay_apart():
    stem = "How far do you agree with this statement about your town? " * 20
    first, second = (wrapped(one_line(stem + end, 200), 20, 3) for end in ("Safe", "Clean"))
    assert len(first) <= 3 and first[-1].endswith("Safe") and second[-1].endswith("Clean")
