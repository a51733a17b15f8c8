"""The labels of a table, spelt as the sample and the formulas spell them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from nonprobpy.errors import InputError, listing, suggestion
from nonprobpy.formulas.columns import Column, Factor, level_label
from nonprobpy.formulas.formula import parse_columns, plain_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.levels import unsampled_level_error
from nonprobpy.formulas.syntax import Call, Name, Node

# With the words and codes of statistical offices. The figures must bear the label out.
_SUM_LABEL = re.compile(
    r"(?:(?:grand |sub-?)?total|all(?! other))\b.*|.*\btotal|both sexes|sum|overall|persons|_?t"
    r"|insgesamt|gesamt|zusammen|ensemble|totale|totaal|totalt|i alt|yhteensä|ogółem|razem|celkem"
)
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-"))
_RECODINGS = ("factor", "as.factor", "C", "relevel")
_TRUTHS = {"true": "1", "false": "0"}


def is_sum_label(label: Any) -> bool:
    """Whether a label, such as 'Total' or 'Both sexes', may stand for the sum of other rows."""
    return _SUM_LABEL.fullmatch(str(label).strip().casefold()) is not None


def variable_names(key: Any, columns: Sequence[str]) -> tuple[str, ...]:
    """The variables of a margin's key: 'sex', 'sex:edu', ('sex', 'edu') or '~ sex + edu'."""
    if isinstance(key, tuple):
        return tuple(name for part in key for name in variable_names(part, columns))
    text = str(key)
    if (names := _split_into_columns(text, columns)) is not None:
        return names
    with suppress(InputError):
        if variables := parse_columns(text, "formula", columns).variables:
            return tuple(map(plain_label, variables))
    return tuple(part.strip() for part in text.split(":"))


def _split_into_columns(text: str, columns: Sequence[str]) -> tuple[str, ...] | None:
    """A colon joins two columns, unless it is part of a column's name."""
    for whole in (text, text.strip()):
        if whole in columns:
            return (whole,)
    for name in columns:
        rest = text.strip().removeprefix(name).lstrip()
        opens_with_name = text.strip().startswith(name) and rest.startswith(":")
        if opens_with_name and (others := _split_into_columns(rest[1:], columns)):
            return (name, *others)
    return None


def level_as_in(column: Column | None, level: Any) -> str:
    """A level's label. For a column of numbers, '01', '1.0' and 1 are the same level."""
    label = level_label(level)
    if column is None:
        return label.upper() if label.casefold() in _TRUTHS else label
    if isinstance(column, Factor):
        if label.casefold() in _TRUTHS:  # A file's TRUE may be the sample's text 'True'.
            spellings = (label, label.upper(), label.title(), label.lower())
            return next((spelling for spelling in spellings if spelling in column.levels), label)
        if label in column.levels:
            return label
        # Printed tables and word processors write 18-34 with a longer dash.
        plain = label.translate(_DASHES)
        return next((name for name in column.levels if name.translate(_DASHES) == plain), label)
    try:
        number = float(_TRUTHS.get(label.casefold(), label))
    except ValueError:
        return label
    return level_label(bool(number) if column.logical and number in (0, 1) else number)


def without_spaces(label: str) -> str:
    return "".join(label.split())


def accepted_names(variable: Node) -> list[str]:
    """What a user may call a variable: `factor(region)` also answers to `region`."""
    names = [str(variable), plain_label(variable)]
    if isinstance(variable, Call) and variable.function in _RECODINGS:
        names += [inner.name for inner in variable.arguments[:1] if isinstance(inner, Name)]
    return names


def spelt_as_in(factor: Factor, label: str) -> str:
    """A margin's label as the sample's factor spells it.

    pandas writes the band (17,40] as (17, 40], and a margin may code TRUE as 1.
    """
    if label in factor.levels:
        return label
    if set(factor.levels) <= {"FALSE", "TRUE"}:
        return {"0": "FALSE", "1": "TRUE"}.get(label, label)
    if label.startswith(("(", "[")) and without_spaces(label) in factor.levels:
        return without_spaces(label)
    return label


def read_margins_advice(variables: Sequence[str] = ()) -> str:
    named = ", ".join(f"{name!r}: '<its column>'" for name in variables or ["<variable>"])
    return (
        f"To say how it is laid out, complete read_margins(table, {{{named}}}, '<column of "
        "figures>'), in which where= picks rows and recode= merges levels."
    )


def unknown_label_error(label: str, sample: Table, argument: str) -> InputError:
    return InputError(
        f"{argument} has an entry {label!r}, which matches no column or level of "
        f"{sample.name}. Correct or remove it. {suggestion(label, sample.names)}"
    )


def unsampled_in_margin_error(
    variable: Node, level: str, share: float, sampled: Iterable[str], sample_name: str
) -> InputError:
    """The error that a survey's level gets, but `subset` cannot be applied to margins."""
    message = str(unsampled_level_error(variable, level, share, sampled, sample_name))
    return InputError(message.replace("with subset=.", "with recode= in read_margins()."))


def missing_level_error(variable: Node, levels: list[str], argument: str) -> InputError:
    return InputError(
        f"{argument} has no entry for {variable}: {listing(levels)}. Give every level, as "
        f"in {{{accepted_names(variable)[-1]!r}: {{{levels[0]!r}: ...}}}}. If the population's "
        "figures have no such level, merge it with another, or set na_action='keep' to count it as "
        "missing."
    )
