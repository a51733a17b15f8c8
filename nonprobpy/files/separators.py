"""Which sign separates the cells of a text file."""

import csv
import itertools
import re
from collections import Counter

from nonprobpy.files.cells import MISSING, Reading
from nonprobpy.files.numerals import is_number
from nonprobpy.files.splitting import iterate_rows, with_doubled_quotes

_SEPARATORS = "\t;|,"  # On a tie the earlier wins, since a comma is also a decimal mark.
_ROWS_SNIFFED = 200
_QUOTED_NAMES = re.compile(r'\s*"[^"\r\n]*"(?: +"[^"\r\n]*")+ *[\r\n]')
_QUOTED_NAME_AND_ROW_NAME = re.compile(r'\s*"[^"\r\n]*"[\r\n]+"[^"\r\n]*" [^\s,;|]')


def find_separator(text: str, reading: Reading) -> str:
    """The one that cuts the most rows into the same number of cells, header included."""
    if _is_separated_by_spaces(text, reading):
        return " "
    spellings = {text, with_doubled_quotes(text)}
    return max(
        _SEPARATORS,
        key=lambda separator: max(_score(spelling, separator) for spelling in spellings),
    )


def _score(text: str, separator: str) -> int:
    first_rows = [cells for cells in _first_rows(text, separator) if cells]
    rows = [cells for cells in first_rows if len(cells) > 1]
    # One column of decimal commas is cut in two, but has no header of that width.
    could_be_one_column = separator == "," and rows[:1] != first_rows[:1]
    if could_be_one_column and all(is_number(cell) for cells in rows for cell in cells):
        return 0
    return max(Counter(map(len, rows)).values(), default=0)


def _first_rows(text: str, separator: str) -> list[list[str]]:
    try:
        rows = itertools.islice(iterate_rows(text, separator), _ROWS_SNIFFED)
        return [list(cells) for _, cells in rows]
    except csv.Error:
        return []


def _is_separated_by_spaces(text: str, reading: Reading) -> bool:
    """Whether this is a table as R's write.table writes it, and not one column of phrases."""
    if _QUOTED_NAMES.match(text) or _QUOTED_NAME_AND_ROW_NAME.match(text):
        return True
    rows = [list(filter(None, cells)) for cells in _first_rows(with_doubled_quotes(text), " ")]
    rows = [cells for cells in rows if cells]
    if len(rows) < 2 or any(_holds_separator(cell) for cells in rows[:2] for cell in cells):
        return False
    names, *body = rows
    width = Counter(map(len, body)).most_common(1)[0][0]
    regular = [cells for cells in body if len(cells) == width]
    if width < 2 or width - len(names) not in (0, 1) or 2 * len(regular) <= len(body):
        return False
    if all(is_number(" ".join(cells)) for cells in body):  # 1 200 is one number.
        return False
    columns = list(zip(*regular, strict=True))
    numeric = [column for column in columns if all(map(_is_number_or_missing, column))]
    if width > len(names) and len(set(columns[0])) < len(regular):  # Row names never repeat.
        return False
    if len(numeric) == width or (width > len(names) and columns[0][:2] == ("1", "2")):
        return True
    if reading.path.suffix.lower() in (".csv", ".tsv"):  # The name speaks against spaces.
        return len(names) > 2 and bool(numeric) and len(regular) == len(body)
    return bool(numeric) or (len(names) > 2 and len(regular) == len(body))


def _holds_separator(word: str) -> bool:
    return not is_number(word) and any(separator in word for separator in _SEPARATORS)


def _is_number_or_missing(word: str) -> bool:
    return is_number(word) or word.casefold() in MISSING
