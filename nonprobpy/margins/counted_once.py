"""Whether the rows that `read_margins` keeps count each person once.

`keys` has a column for each variable and a row for each figure, with the table's labels as text.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import pandas as pd

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.margins.labels import is_sum_label
from nonprobpy.margins.sums import rounding_unit, sum_rows, unlabelled_sums

Recoding: TypeAlias = dict[str, Any]
"""For the key of each label that is kept, its new level."""

_MOST_ROUNDING = 0.02
_BESIDE_AGES = re.compile(
    r"\[.*?\]|^y_?|:$|-jährige|\b(?:aged?|years?|yrs|old|jaar|jahren?|ans|años|anni|år|lat|de|von)\b"
)
_TO = r"[-\u2013\u2014]|to|and|tot|bis|bis unter|à|a"
_OR_MORE = r"\+|(?:and|or) (?:over|older|more|above)|of ouder|und (?:mehr|älter)|(?:ou|et) plus"
_BAND = re.compile(
    rf"(?P<low>\d{{1,3}})(?: ?(?:{_TO}) ?(?P<high>\d{{1,3}})| ?(?P<open>{_OR_MORE}))?"
    r"|ge(?P<least>\d+)|(?:under|less than|unter|moins|<|lt) ?(?P<below>\d+)"
    r"|(?P<most>\d+) (?:and|or) (?:under|younger|less)"
)


def total_rows(keys: pd.DataFrame, figures: pd.Series, recodings: dict[str, Recoding]) -> pd.Series:
    """Rows such as 'Total' that are the sum of the rest, unless `recode` lists them."""
    return sum_rows(keys, figures, [recodings.get(name, {}) for name in keys], _rounding(figures))


def check_counted_once(
    keys: pd.DataFrame, every_key: pd.DataFrame, numbers: pd.Series, recodings: dict[str, Recoding]
) -> None:
    """`every_key` and `numbers` also have the rows that were left out."""
    for name in keys:
        others, recoding = keys.columns.drop(name), recodings.get(name, {})
        # Rows of the same people, but for this variable.
        alike = pd.Series(True, every_key.index)
        for other in others:
            alike &= every_key[other].isin(keys[other].unique())
        by_label = numbers[alike].groupby(every_key[name], sort=False).sum()
        kept = numbers[keys.index].groupby(keys[name], sort=False).sum()
        if _overlap(kept.index):  # Men's and women's bands may differ, as with retirement.
            groups = [keys[other] for other in others] or [pd.Series(0, keys.index)]
            for labels in dict.fromkeys(tuple(part) for _, part in keys[name].groupby(groups)):
                check_no_overlap(name, labels)
        _check_against_total(name, kept, by_label, recoding, _rounding(numbers[keys.index]))
        if recoding:
            _warn_of_gap(name, list(kept.index), list(by_label.index))
        # Otherwise the fit sees the level, and knows whether the sample has it.
        sizes = Counter(recoding.values())
        alone = [label for label, level in recoding.items() if sizes[level] == 1]
        for label in unlabelled_sums(kept.to_dict(), alone) if recoding or len(others) else ():
            warn(
                f"The label {label!r} of {name} has as many people as the others together. If it "
                "is their total, everybody is counted twice: leave it out with where= or recode=. "
                "If not, give it a level of its own in recode=."
            )


def _rounding(figures: pd.Series) -> float:
    """How far rounding can put a total from the sum of its parts, as a share of it."""
    furthest = rounding_unit(figures.to_numpy()) * len(figures) / figures.sum()
    return min(max(furthest, 1e-9), _MOST_ROUNDING)


def _check_against_total(
    name: str, kept: pd.Series, by_label: pd.Series, recoding: Recoding, rounding: float
) -> None:
    """A total is the largest figure. Labels such as 'Total male' or 'T' may be plain levels."""
    largest = [label for label in by_label.index[by_label == by_label.max()] if is_sum_label(label)]
    if not largest or set(by_label.index) == {"T", "F"}:  # True and false.
        return
    label, total = largest[0], by_label.max()
    rest = kept.drop(label, errors="ignore").sum()
    if label in recoding:
        if rest and math.isclose(by_label.sum(), 2 * total, rel_tol=rounding):
            raise InputError(
                f"recode has {label!r} for {name}, which is the sum of the other labels, so people "
                "would be counted twice. Remove it."
            )
    elif label in kept or rest > total * (1 + rounding):
        raise InputError(
            f"The labels of {name} count {rest:,.10g}, but {label!r} is {total:,.10g}. So some "
            "overlap, are missing, or count no people. List those that you want in recode=. If "
            f"they are right, leave {label!r} out with where=."
        )


def _band(label: str) -> tuple[float, float] | None:
    """From one age to just below another, since '0 to 5' may precede '5 to 10'."""
    found = _BAND.fullmatch(" ".join(_BESIDE_AGES.sub(" ", label.casefold()).split()))
    if found is None:
        return None
    if end := found["below"] or found["most"]:
        return 0, int(end)
    low = int(found["low"] or found["least"])
    high = math.inf if found["open"] or found["least"] else int(found["high"] or low + 1)
    return (low, high) if low < high else None


def _bands(labels: Iterable[str]) -> list[tuple[tuple[float, float], str]]:
    """The labels that are ages or bands of age, youngest first."""
    return sorted((band, label) for label in labels if (band := _band(label)))


def _overlap(labels: Iterable[str]) -> tuple[str, str] | None:
    for ((_, end), first), ((start, _), second) in itertools.pairwise(_bands(set(labels))):
        if start < end and not (first.isdigit() and second.isdigit()):  # The codes 1 and 01 differ.
            return first, second
    return None


def check_no_overlap(name: str, labels: Iterable[str]) -> None:
    if pair := _overlap(labels):
        raise InputError(
            f"The labels {pair[0]!r} and {pair[1]!r} of {name} overlap, so some people would be "
            "counted twice. List bands that do not overlap in recode=, or in counts if they run "
            "across. If they are no bands, rename them in the frame."
        )


def _warn_of_gap(name: str, kept: list[str], every_label: list[str]) -> None:
    bands = [band for band, _ in _bands(kept)]
    # Plain numbers may be the codes of regions, of which any can be left out.
    forgotten = [
        label
        for (start, end), label in _bands(set(every_label) - set(kept))
        if not label.isdigit()
        if any(
            before[1] <= start and end <= after[0] for before, after in itertools.pairwise(bands)
        )
    ]
    if forgotten:
        warn(
            f"recode leaves out {listing(forgotten)} of {name}, but keeps bands on both sides. Add "
            "what was forgotten, or leave it out with where=."
        )
