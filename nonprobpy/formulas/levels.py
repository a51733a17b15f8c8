"""Levels that are misspelt or unsampled, and the messages about them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from nonprobpy.errors import InputError, listing
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.syntax import Node

_ALIKE = 0.8  # The share of two words' letters that must match.


def _spelling(level: str) -> str:
    return " ".join(level.split()).casefold()


def check_spellings(variable: Node, factor: Factor) -> None:
    """Refuse levels that are one answer typed in two ways."""
    seen: dict[str, str] = {}
    for level in factor.levels:
        twin = seen.setdefault(_spelling(level), level)
        if twin != level:
            raise InputError(
                f"The levels {twin!r} and {level!r} of {variable} differ only in case or spaces. "
                "Make them equal, for instance with .str.strip().str.lower(), or rename one."
            )


def unsampled_level_error(
    variable: Node, level: str, share: float, sampled: Iterable[str], sample_name: str
) -> InputError:
    """The error for a part of the population that the named sample never reaches."""
    levels = list(sampled)
    twins = [name for name in levels if _spelling(name) == _spelling(level)]
    remedy = (
        f"It differs only in case or spaces from {twins[0]!r}; make them equal."
        if twins
        else f"The sample has {listing(levels)}. Check the coding, merge the level with another, "
        "or leave it out of the population with subset=."
    )
    if level.isdigit() and not any(name.isdigit() for name in levels):
        remedy = (
            f"The sample has the labels {listing(levels)}. If the population's figures go by "
            "codes, write these labels in their place, or read the sample with labels=False."
        )
    return InputError(
        f"The level {level!r} of {variable} is {share:.1%} of the population but has no row in "
        f"the {sample_name}. {remedy}"
    )


def misspelling_of(level: str, candidates: Iterable[str]) -> str | None:
    """The candidate that the level abbreviates, or spells nearly alike."""
    by_essence, core = {essence(candidate): candidate for candidate in candidates}, essence(level)
    if core.lstrip("-").isdigit():  # The code 99 is not a slip for 9.
        return by_essence.get(core)
    longer = [each for each in by_essence if core.isalpha() and each.startswith(core)]
    found = difflib.get_close_matches(core, by_essence, n=1, cutoff=_ALIKE) or longer
    return by_essence[found[0]] if found else None


def look_alikes(levels: Iterable[str], candidates: Iterable[str]) -> dict[str, str]:
    """For each level that has one, the candidate that is the same code written another way."""
    by_essence = {essence(candidate): candidate for candidate in candidates}
    return {level: by_essence[essence(level)] for level in levels if essence(level) in by_essence}


def essence(level: str) -> str:
    """A level without what exports change: case, spaces, accents, hyphens and padding zeros."""
    letters = unicodedata.normalize("NFKD", without_case_or_spaces(level))
    text = re.sub("[\u0300-\u036f]", "", letters)
    text = re.sub(r"(?<=[^\W\d])[-_.'](?=[^\W\d])", "", text)  # Only between letters.
    text = re.sub(r"(?<![\d.,])0+(?=\d)", "", text)
    return re.sub(r"(?<=\d)\.0+$", "", text)


def without_case_or_spaces(level: str) -> str:
    return "".join(level.split()).casefold()
