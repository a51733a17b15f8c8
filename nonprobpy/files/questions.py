"""The rows of question texts that survey programs put below the column names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

from nonprobpy.errors import warn
from nonprobpy.files.cells import Reading, filled
from nonprobpy.files.numerals import is_number
from nonprobpy.files.resemblance import Likeness, count_answers, likenesses

_QUALTRICS_ID = re.compile(r"""\{\s*["']ImportId["']""")
_QUALTRICS_HEADINGS = {
    ("StartDate", "Start Date"),
    ("EndDate", "End Date"),
    ("RecordedDate", "Recorded Date"),
    ("ResponseId", "Response ID"),
    ("Progress", "Progress"),
    ("Finished", "Finished"),
    ("Duration (in seconds)", "Duration (in seconds)"),
    ("V1", "ResponseID"),
}
_SURVEYMONKEY_IDS = {"Respondent ID", "RespondentID", "respondent_id"}
_SURVEYMONKEY_FILLERS = {"Response", "Open-Ended Response"}
_MOST_HEADER_ROWS = 3


@dataclass(frozen=True)
class Header:
    """The rows from `start` up to `stop`, and each column's name and question."""

    start: int
    stop: int
    names: list[str]
    labels: list[str] = field(default_factory=list)


def exported_header(rows: list[list[str]], first_wide_row: int) -> Header | None:
    """The header of a Qualtrics or SurveyMonkey export, which starts by the first wide row."""
    for row_index in range(min(first_wide_row + 1, len(rows) - 1)):
        if header := _qualtrics_header(rows, row_index):
            return header
        if _has_surveymonkey_marks(rows, row_index) or _has_options(
            rows, row_index, row_index == first_wide_row
        ):
            return _header_with_options(rows, row_index)
    return None


def with_question_rows(
    rows: list[list[str]],
    row_index: int,
    lines: Sequence[int],
    numbers: Sequence[int],
    reading: Reading,
) -> Header:
    """The names in this row, and the rows below them that hold further headings."""
    stop = row_index + 1
    while stop - row_index < _MOST_HEADER_ROWS and _holds_headings(rows, stop):
        if not _asks_questions(rows, stop):
            warn(
                f"Line {lines[stop]} of {reading.name} was taken for a further header row "
                f"({next(filter(None, rows[stop]))[:40]!r}). If it is a respondent, set "
                f"header={_as_option(numbers[row_index:stop])}; if not, "
                f"header={_as_option(numbers[row_index : stop + 1])}, or header={numbers[stop]} if "
                "it has the names."
            )
        stop += 1
    return Header(
        row_index, stop, rows[row_index], rows[row_index + 1] if stop > row_index + 1 else []
    )


def _as_option(numbers: Sequence[int]) -> int | list[int]:
    return numbers[0] if len(numbers) == 1 else list(numbers)


def _holds_headings(rows: list[list[str]], row_index: int) -> bool:
    """Whether a row has headings where the rows below have numbers or a few fixed answers."""
    if row_index + 1 >= len(rows) or _recurs_alone(rows, row_index):
        return False
    row, found = rows[row_index], likenesses(rows[row_index], rows[row_index + 1 :])
    if count_answers(found) or Likeness.ONLY_TEXT in found or any(map(is_number, row)):
        return False
    # Distinct texts, since a respondent may give one odd answer to every question.
    return len(set(_misfits(rows, row_index))) > 1 or _asks_questions(rows, row_index)


def _misfits(rows: list[list[str]], row_index: int) -> list[str]:
    """The cells of a row that are unlike the answers below them."""
    found = likenesses(rows[row_index], rows[row_index + 1 :])
    unlike = (Likeness.TEXT_AMONG_NUMBERS, Likeness.NEW_TEXT)
    return [
        cell for cell, likeness in zip(rows[row_index], found, strict=True) if likeness in unlike
    ]


def _asks_questions(rows: list[list[str]], row_index: int) -> bool:
    """A respondent too may ask one question, but only in a column of free text."""
    questions = [cell for cell in rows[row_index] if "?" in cell and " " in cell]
    return len(questions) > 1 or any(cell in questions for cell in _misfits(rows, row_index))


def _recurs_alone(rows: list[list[str]], row_index: int) -> bool:
    """Respondents can be alike, but a second header row comes again only below the first."""
    return any(
        row == rows[row_index] and above != rows[row_index - 1]
        for above, row in pairwise(rows[row_index:])
    )


def _qualtrics_header(rows: list[list[str]], row_index: int) -> Header | None:
    """Names, question texts, and in text files a row of import identifiers."""
    names, second, *rest = rows[row_index : row_index + 3]
    if _holds_import_ids(second):  # The question texts were deleted.
        return Header(row_index, row_index + 2, names)
    if rest and _holds_import_ids(rest[0]):
        below_title = filled(names) == 1 and filled(second) > 1
        return None if below_title else Header(row_index, row_index + 3, names, second)
    if names != second and _QUALTRICS_HEADINGS & set(zip(names, second, strict=False)):
        return (
            Header(row_index, row_index + 2, names, second)
            if _lacks_answers(rows, row_index + 1)
            else None
        )
    return None


def _holds_import_ids(row: list[str]) -> bool:
    return 2 * len([cell for cell in row if _QUALTRICS_ID.match(cell)]) > filled(row)


def _lacks_answers(rows: list[list[str]], row_index: int) -> bool:
    return not count_answers(likenesses(rows[row_index], rows[row_index + 1 :]))


def _has_surveymonkey_marks(rows: list[list[str]], row_index: int) -> bool:
    """Whether the second row has "Response" below a question, or nothing below the identifier."""
    pairs = list(zip_longest(rows[row_index], rows[row_index + 1], fillvalue=""))
    has_fillers = any(name and option in _SURVEYMONKEY_FILLERS for name, option in pairs)
    lacks_id = any(name in _SURVEYMONKEY_IDS and not option for name, option in pairs)
    if not (has_fillers or lacks_id) or _recurs_alone(rows, row_index + 1):
        return False
    # An option may look like an answer, but only in a question with several columns.
    next_names = [*rows[row_index][1:], "end"]
    alone = [
        option if name and next_name else ""
        for (name, option), next_name in zip(pairs, next_names, strict=False)
    ]
    if count_answers(likenesses(alone, rows[row_index + 2 :])):
        return False
    return lacks_id or not _is_plain_header(rows[row_index + 1], above=rows[row_index])


def _has_options(rows: list[list[str]], row_index: int, is_wide: bool) -> bool:
    """SurveyMonkey's layout in any language: options fill the gaps after each question."""
    names, options = rows[row_index], rows[row_index + 1]
    if (
        len(names) != len(options)
        or not names[0]
        or options[0]
        or _recurs_alone(rows, row_index + 1)
    ):
        return False
    found = likenesses(options, rows[row_index + 2 :])
    in_gaps = {likeness for name, likeness in zip(names, found, strict=True) if not name}
    first_is_always_filled = all(row[0] for row in rows[row_index + 2 :])
    if count_answers(found) or not first_is_always_filled or filled(names) < 2:
        return False
    # Above headings of numbers, a narrow row may just be a title.
    return Likeness.ONLY_TEXT in in_gaps or (is_wide and Likeness.TEXT_AMONG_NUMBERS in in_gaps)


def _header_with_options(rows: list[list[str]], row_index: int) -> Header:
    """Each question stands above the first of its columns, and each option above its own."""
    names, labels, question = [], [], ""
    for name, option in zip_longest(rows[row_index], rows[row_index + 1], fillvalue=""):
        question = name or question
        parts = [question] if option in _SURVEYMONKEY_FILLERS else [question, option]
        labels.append(" - ".join(filter(None, parts)) if name or option else "")
        names.append(name or labels[-1])
    return Header(row_index, row_index + 2, names, labels)


def _is_plain_header(row: list[str], above: list[str]) -> bool:
    """Whether "Response" is just the name of one column, in a header below a title."""
    fillers = [cell for cell in row if cell in _SURVEYMONKEY_FILLERS]
    distinct_names = len(set(row)) == filled(row) == len(row)
    return fillers == ["Response"] and distinct_names and 2 * filled(above) <= len(row)
