"""Which decimal mark each column has, and whether its commas separate answers instead."""

import re
from collections.abc import Sequence

from nonprobpy.errors import InputError, warn
from nonprobpy.files.cells import MISSING_NUMBER, Column, Reading

_CODE_LIST = re.compile(r"-?[1-9]\d?|0|[1-9]\d?(?:,[1-9]\d?)+")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[ ,][1-9]\d\d)+")
_OTHER_OR_NO_ANSWER = re.compile(r"555|666|777|888|99\d")
_LARGEST_USUAL_CODE = 20
_QUARTERS = {25, 5, 75}
# By the file's separator and the sign in the number, when nothing else shows the mark.
_USUAL_MARKS = {(";", ","): ",", ("\t", "."): ".", (" ", "."): "."}


def decimal_marks(
    columns: Sequence[Column], reading: Reading, separator: str | None
) -> dict[Column, str]:
    """The mark of each column that holds numbers. Lists of answers get none."""
    numeric = [each for each in columns if each.readings and not _lists_long_codes(each, reading)]
    possible_lists = [column for column in numeric if could_list_answers(column, separator)]
    marks = {
        column: next(iter(column.readings))
        for column in numeric
        if len(column.readings) == 1 and column not in possible_lists
    }
    shown = set(marks.values())
    if separator == "," and reading.decimal is None and shown == {".", ","}:
        _warn_of_both_marks(marks, reading)
    has_points = any(column.first_ambiguous is not None and column.has(".") for column in numeric)
    hinted = None
    for column in possible_lists:
        if _lists_answers(column, shown, has_points, reading, separator):
            hinted = hinted or "."
        else:
            hinted = marks[column] = ","
    for column in numeric:
        if len(column.readings) > 1:
            marks[column] = _mark_from_outside(column, shown, hinted, reading, separator)
    return marks


def _lists_long_codes(column: Column, reading: Reading) -> bool:
    """Whether 1 888 is the codes 1 and 888, as ODK writes them. Any doubt gets a warning."""
    if column.is_declared_numeric or column.is_varied or reading.is_population_table:
        return False
    joined = [text for text in _answers(column) if not text.lstrip("-").isdigit()]
    if not joined or not all(map(_GROUPED.fullmatch, joined)):
        return False
    if column.has(",") and reading.decimal == ",":
        return False
    codes = {code for text in joined for code in re.split("[ ,]", text)}
    alone = codes.intersection(_answers(column))
    has_usual_codes = all(_OTHER_OR_NO_ANSWER.fullmatch(text[-3:]) for text in joined)
    is_list = codes == alone or has_usual_codes
    # A lone 1,250 has its own warning, about the decimal mark.
    if is_list or (alone and column.has(" ")):
        _warn_of_list_or_number(column, column.texts.index(joined[0]), is_list, reading)
    return is_list


def _warn_of_list_or_number(column: Column, cell: int, is_list: bool, reading: Reading) -> None:
    warn(
        f"In column {column.name!r} of {reading.name}, {column.quote(cell)} could be a number or "
        f"a list of answers; it was {'kept as text' if is_list else 'read as a number'}. Say "
        f"which, with dtype={{{column.name!r}: float}} or dtype={{{column.name!r}: str}}."
    )


def could_list_answers(column: Column, separator: str | None = None) -> bool:
    """Whether the cells could be ticked answers, such as 1,2 and 3, and some tick several."""
    if column.is_declared_numeric:
        return False
    if not column.has(",") or not all(_CODE_LIST.fullmatch(text) for text in _answers(column)):
        return False
    lists = [codes for codes in _code_lists(column) if len(codes) > 1]
    if any(len(codes) > 2 for codes in lists):
        return True
    if any(first == second for first, second in lists):
        return False
    after_comma = {second for _, second in lists}
    if after_comma <= _QUARTERS:  # Halves and quarters, unless decimal commas are unusual here.
        return separator == "," and _has_pattern_of_ticks(column)
    codes = {code for pair in lists for code in pair}
    small_codes = [code for code in codes if code <= _LARGEST_USUAL_CODE]
    are_small = min(after_comma) <= _LARGEST_USUAL_CODE and 2 * len(small_codes) > len(codes)
    return are_small or _has_pattern_of_ticks(column)


def _answers(column: Column) -> list[str]:
    return [text for text in column.texts if text and text.casefold() not in MISSING_NUMBER]


def _code_lists(column: Column) -> list[list[int]]:
    return [[int(code) for code in text.split(",")] for text in _answers(column)]


def _has_pattern_of_ticks(column: Column) -> bool:
    """Ticked codes come in rising order, and a code that follows one also starts a list."""
    lists = _code_lists(column)
    leading = {codes[0] for codes in lists}
    following = {code for codes in lists for code in codes[1:]}
    return all(codes == sorted(codes) for codes in lists) and bool(leading & following)


def _lists_answers(
    column: Column, shown: set[str], has_points: bool, reading: Reading, separator: str | None
) -> bool:
    """Whether a column such as 1,2 is text. Only a clear case passes without a warning."""
    if reading.decimal is not None:
        return reading.decimal == "."
    if shown == {"."} or (separator == "," and has_points and not shown):
        return True
    ticks = _has_pattern_of_ticks(column)
    commas_are_decimal = "," in shown or separator == ";"
    is_list = not commas_are_decimal and (ticks or has_points)
    if is_list or ticks or (separator == "," and not shown):
        cell = next(cell for cell, text in enumerate(column.texts) if text and "," in text)
        outcome = (
            "kept as text. If it is a number, set decimal=','"
            if is_list
            else "read as a number. If it lists answers, set decimal='.'"
        )
        warn(
            f"In column {column.name!r} of {reading.name}, {column.quote(cell)} could be a number "
            f"or a list of answers; it was {outcome}."
        )
    return is_list


def _mark_from_outside(
    column: Column, shown: set[str], hinted: str | None, reading: Reading, separator: str | None
) -> str:
    """For a column that fits both marks: from the user, other columns, or the file's separator."""
    cell = column.first_ambiguous
    if cell is None:
        return "."
    if reading.decimal is not None:
        return reading.decimal
    sign = "," if "," in (column.texts[cell] or "") else "."
    doubt = (
        f"In column {column.name!r} of {reading.name}, {column.quote(cell)} could be "
        f"{column.readings['.'][cell]:.15g} or {column.readings[','][cell]:.15g}"
    )
    if separator == "," and sign == ".":
        if shown != {","}:
            return "."
        mark: str | None = ","  # Rare in a comma-separated file, so it needs a warning.
    elif len(shown) == 1:
        return next(iter(shown))
    elif separator == ",":
        mark = "."
    else:
        mark = hinted or _USUAL_MARKS.get((separator or "", sign))
    if mark is None:
        raise InputError(f"{doubt}. Name the decimal mark with decimal='.' or decimal=','.")
    warn(
        f"{doubt}; it was read as {column.readings[mark][cell]:.15g}. Name the decimal mark with "
        "decimal='.' or decimal=','."
    )
    return mark


def _warn_of_both_marks(marks: dict[Column, str], reading: Reading) -> None:
    with_point = next(column for column, mark in marks.items() if mark == ".")
    for column in (column for column, mark in marks.items() if mark == ","):
        warn(
            f"Column {column.name!r} of {reading.name} was read with decimal commas, although "
            f"{with_point.name!r} has decimal points. If its commas separate answers, set "
            f"dtype={{{column.name!r}: str}}; if not, decimal=','."
        )
