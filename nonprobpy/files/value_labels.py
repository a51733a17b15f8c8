"""Codes with value labels, as SPSS, Stata and R's haven keep them."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nonprobpy.errors import listing, warn
from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import Code
from nonprobpy.files.resemblance import NO_ANSWER
from nonprobpy.inputs.columns import level_label

_USUAL_MISSING_CODE = re.compile(r"-\d+|9*[789]|9+6|77+|88+")


def category_codes(
    column: pd.Series, labels: Mapping[Code, str], reading: Reading
) -> dict[str, Code]:
    """The code of each category's name; empty if only a few values of a number have labels."""
    present = sorted(column.dropna().unique().tolist())
    labelled = {code: labels[code].strip() for code in present if code in labels}
    is_asked_for = reading.labels is not True
    if not present or not (any(labelled.values()) or is_asked_for):
        return {}
    is_numeric = pd.api.types.is_numeric_dtype(column)
    if is_asked_for or 2 * len(labelled) > len(present) or not is_numeric:
        names = _distinct({code: labelled.get(code) or level_label(code) for code in present})
        unused = {name: code for name, code in _unique_labels(labels).items() if code not in names}
        codes = unused | {name: code for code, name in names.items()}
        return dict(sorted(codes.items(), key=lambda item: item[1]))
    meanings = [f"{level_label(code)} = {label}" for code, label in labelled.items() if label]
    warn(
        f"Column {column.name!r} of {reading.name} stays numeric, since only some values have "
        f"labels: {listing(meanings)}. If those mean that the answer is missing, set "
        f"na_values={ {column.name: list(map(level_label, labelled))} }."
    )
    return {}


def as_categories(column: pd.Series, codes: Mapping[str, Code]) -> pd.Series:
    """The categories that occur, in the order of their codes."""
    present = set(column.dropna().unique())
    names = {code: name for name, code in codes.items() if code in present}
    categories = pd.Categorical(column.astype(object).map(names), list(names.values()))
    return pd.Series(categories, name=column.name)


def likely_non_answers(column: pd.Series, labels: Mapping[Code, str]) -> list[str]:
    """Labelled numbers such as 9 = Don't know, known by the label or by lying off the scale."""
    if not pd.api.types.is_numeric_dtype(column):
        return []
    present = set(column.dropna().unique().tolist())
    numbers = {code for code in labels if not isinstance(code, str) and code is not None}
    used = numbers | present
    off_scale = {code for code in used if _USUAL_MISSING_CODE.fullmatch(level_label(code))}
    # A short scale runs on through its neighbours, as 1 to 7 and -2 to 2 do.
    while len(numbers) > 1 and (
        joined := {c for c in off_scale if abs(c) < 10 and {c - 1, c + 1} & (used - off_scale)}
    ):
        off_scale -= joined
    return [
        f"{level_label(code)} = {labels[code].strip()}"
        for code in sorted(numbers & present)
        if code in off_scale or NO_ANSWER.fullmatch(labels[code].strip())
    ]


def _unique_labels(labels: Mapping[Code, str]) -> dict[str, Code]:
    """Also those of unused codes, which a user may assign, or another wave may hold."""
    uses = Counter(label.strip() for label in labels.values())
    return {
        label.strip(): code
        for code, label in labels.items()
        if code is not None and label.strip() and uses[label.strip()] == 1
    }


def _distinct(names: dict[Any, str]) -> dict[Any, str]:
    """Codes that share a name get their code after it, since one name would merge them."""
    while len(uses := Counter(names.values())) < len(names):
        names = {
            code: name if uses[name] == 1 else f"{name} ({_code_text(code)})"
            for code, name in names.items()
        }
    return names


def _code_text(code: Any) -> str:
    """Every digit, so that no two codes look alike."""
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)
