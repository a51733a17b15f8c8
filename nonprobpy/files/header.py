"""Finding the row of column names, below any title."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from nonprobpy.errors import InputError, warn
from nonprobpy.files.cells import Reading, Row, clean, filled
from nonprobpy.files.numerals import is_number
from nonprobpy.files.questions import Header, exported_header, with_question_rows
from nonprobpy.files.resemblance import Likeness, count_answers, likenesses


def given_header(rows: list[Row], numbers: Sequence[int], reading: Reading) -> Header:
    """The header in the rows that the user named. `numbers` has each row's, as `header` counts."""
    if not reading.header:
        width = max(len(cells) for _, cells in rows)
        return Header(0, 0, [f"column_{place + 1}" for place in range(width)])
    places = [place for place, number in enumerate(numbers) if number in reading.header]
    if not places or reading.header[-1] > numbers[-1]:
        raise InputError(
            f"{reading.name} has nothing in row {reading.header[-1]}, which header= names. Its "
            f"first row with any text is header={numbers[0]}."
        )
    headings = _headings([[clean(cell) for cell in rows[place][1]] for place in places])
    uses = Counter(parts[0] for parts in headings)
    names, labels = [], []
    for parts in headings:
        stands_alone = parts[0] and uses[parts[0]] == 1
        names.append(parts[0] if stands_alone else " - ".join(filter(None, parts)))
        labels.append("".join(parts[1:2]) if stands_alone else "")
    return Header(places[0], places[-1] + 1, names, labels)


def _headings(rows: list[list[str]]) -> list[list[str]]:
    """Each column's headings, from the top. A merged cell's text is only in its first column."""
    columns: list[list[str]] = []
    for cells in zip_longest(*rows, fillvalue=""):
        first = next((depth for depth, cell in enumerate(cells) if cell), 0)
        columns.append([*columns[-1][:first], *cells[first:]] if columns else list(cells))
    return columns


def find_header(
    rows: list[list[str]], lines: Sequence[int], numbers: Sequence[int], reading: Reading
) -> Header:
    """The header among the first rows of a file, which came from these lines."""
    row_index = _first_wide_row(rows)
    if header := exported_header(rows, row_index):
        return header
    if row_index > 0 and _is_respondent(rows, row_index):
        if _could_be_names(rows, row_index - 1):
            row_index -= 1
        else:
            warn(
                f"Line {lines[row_index]} of {reading.name} was taken for the column names, but "
                f"looks like data. If they are the names, set header={numbers[row_index]}; if the "
                f"line above has them, header={numbers[row_index - 1]}."
            )
    if all(is_number(name) for name in rows[row_index] if name):
        raise InputError(
            f"Line {lines[row_index]} of {reading.name} has numbers where the column names belong. "
            f"If they are the names, set header={numbers[row_index]}; if it has none, header=None."
        )
    return with_question_rows(rows, row_index, lines, numbers, reading)


def _first_wide_row(rows: list[list[str]]) -> int:
    """The first row that is about as wide as the data, unless a better one follows it."""
    width = Counter(map(filled, rows)).most_common(1)[0][0]
    if width == 1 and 2 * len([row for row in rows if filled(row) > 1]) > len(rows):
        width = 2
    numeric = [any(map(is_number, row)) for row in rows]
    for row_index, row in enumerate(rows[:-1]):
        below = rows[row_index + 1]
        names_below = not numeric[row_index + 1] and any(numeric[row_index + 2 : row_index + 3])
        outdone = filled(below) > filled(row) and filled(below) >= width and names_below
        if 2 * filled(row) > width and not outdone:
            return row_index
    return 0


def _is_respondent(rows: list[list[str]], row_index: int) -> bool:
    """Whether a row looks more like a respondent's answers than like column names."""
    found = likenesses(rows[row_index], rows[row_index + 1 :])
    answers = count_answers(found) + found.count(Likeness.ONLY_TEXT)
    headings = found.count(Likeness.TEXT_AMONG_NUMBERS)
    if answers or headings:
        return answers > headings and not _heads_cross_table(rows[row_index], answers)
    above = rows[row_index - 1]
    # The cells say nothing, but a title would start in the first column.
    all_text = not any(map(is_number, rows[row_index]))
    return all_text and Likeness.NEW_TEXT not in found and not above[0] and filled(above) > 1


def _heads_cross_table(row: list[str], answers: int) -> bool:
    """Whether all that looks like answers is the codes 1, 2, 3 and so on, after a name."""
    codes = [str(code) for code in range(1, answers + 1)]
    return answers > 2 and [cell for cell in row if cell][1:] == codes


def _could_be_names(rows: list[list[str]], row_index: int) -> bool:
    """Whether a row with gaps could name the columns, and is no title."""
    row, below = rows[row_index], rows[row_index + 1]
    names = [name for name in row if name]
    if len(row) < len(below) - 1 or names[0].endswith(":") or all(map(is_number, names)):
        return False
    if len(names) > 1 or len(row) < len(below):
        return True
    starts_like_title = not any(below[: row.index(names[0])])
    return not starts_like_title or Likeness.REPEATED_TEXT in likenesses(
        below, rows[row_index + 2 :]
    )
