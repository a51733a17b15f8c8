"""What a frame remembers of its file, in `frame.attrs`.

pandas deep-copies `attrs` in every operation, compares it in `concat`, and stores it as JSON in
Parquet. So each entry is quick to copy, is JSON, and pickles as a built-in type. None holds any
respondent's answers, which would otherwise outlive the rows and columns that a user drops.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import pandas as pd

from nonprobpy.files.cells import Reading
from nonprobpy.files.codebook import Codebook
from nonprobpy.files.overrides import is_for_numbers
from nonprobpy.formulas.frames import SOURCE_ATTRIBUTE


class _Questions(dict[str, str]):
    """Texts by column. Copying them one by one would slow each step on a wide frame."""

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class _Source(str):
    """Where a frame came from. All are equal, or stacking two waves would drop their codebook."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Source) or super().__eq__(other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = None  # type: ignore[assignment]

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def keep_questions(frame: pd.DataFrame, questions: Mapping[str, str]) -> None:
    if questions:
        frame.attrs["labels"] = _Questions(questions)


def questions_of(frame: pd.DataFrame) -> dict[str, str]:
    questions = frame.attrs.get("labels")
    if not isinstance(questions, Mapping):
        return {}
    return {str(name): str(text) for name, text in questions.items() if text}


def keep_codebook(frame: pd.DataFrame, codebook: Codebook, reading: Reading) -> None:
    options = {
        name: getattr(reading, name) for name in ("sheet", "encoding", "labels", "na_values")
    }
    # Only these types change the codebook, by asking for codes in place of labels.
    options["dtype"] = {
        name: "float" for name, kind in reading.dtype.items() if is_for_numbers(kind)
    }
    frame.attrs["nonprobpy_codebook"] = codebook.as_json()
    frame.attrs[SOURCE_ATTRIBUTE] = _Source(
        json.dumps({"path": str(reading.path.resolve()), **options})
    )


def codebook_of(frame: pd.DataFrame) -> Codebook | None:
    text = frame.attrs.get("nonprobpy_codebook")
    return Codebook.from_json(text) if text else None


def source_of(frame: pd.DataFrame) -> Reading | None:
    """The reading that gave the frame, if it has a codebook."""
    if SOURCE_ATTRIBUTE not in frame.attrs:
        return None
    options = json.loads(frame.attrs[SOURCE_ATTRIBUTE])
    return Reading(**options | {"path": Path(options["path"])})


def without_codebook(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame for a file that others will get, and which should not show the user's folders."""
    frame = frame.copy(deep=False)
    frame.attrs = {
        key: value for key, value in frame.attrs.items() if not str(key).startswith("nonprobpy_")
    }
    return frame
