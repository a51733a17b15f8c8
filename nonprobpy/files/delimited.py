"""CSV and TSV: from bytes to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from nonprobpy.errors import InputError, warn
from nonprobpy.files.cells import Reading, is_number
from nonprobpy.files.layout import Row, table_from

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SEPARATORS = "\t;|,"  # On a tie the earlier wins, since a comma is also a decimal mark.
_ROWS_SNIFFED = 200


def read(content: bytes, reading: Reading) -> pd.DataFrame:
    text = _decode(content, reading).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{reading.name} is neither text nor a known kind of data file.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    try:
        try:
            rows = list(_rows(text, separator, strict=True))
        except csv.Error as error:
            if "expected after" not in str(error):
                raise
            rows = list(_rows(text, separator, strict=False))  # Padding after a closing quote.
    except csv.Error:
        raise InputError(
            f"A quotation mark in {reading.name} is never closed. Find it, and save the file again."
        ) from None
    for (before, _), (line, cells) in itertools.pairwise(rows):
        # A cell with whole rows inside it was opened by a stray quotation mark.
        inner = (
            (part for cell in cells for part in cell.splitlines()[1:]) if line > before + 1 else ()
        )
        if any(part.count(separator) >= max(len(cells) - 1, 2) for part in inner):
            raise InputError(
                f"A quotation mark on line {before + 1} of {reading.name} is closed only on line "
                f"{line}, which would swallow the rows between. Remove it."
            )
    return table_from(rows, reading, separator)


def _rows(text: str, separator: str, strict: bool = False) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return ((reader.line_num, cells) for cells in reader)


def _separator(text: str) -> str:
    """The one that cuts the most rows into the same number of cells, header included."""

    def score(separator: str) -> int:
        try:
            first = itertools.islice(_rows(text, separator), _ROWS_SNIFFED)
            rows = [cells for _, cells in first if len(cells) > 1]
        except csv.Error:
            return 0
        # One column of decimal commas is cut in two, but has no header of that width.
        if separator == "," and all(is_number(cell) for cells in rows for cell in cells):
            return 0
        return max(Counter(map(len, rows)).values(), default=0)

    return max(_SEPARATORS, key=score)


def _decode(content: bytes, reading: Reading) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if marked is None and max(even, odd) > len(content[:2000]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked or b"\0" in content:
            raise InputError(
                f"{reading.name} is damaged, or not a known kind of data file."
            ) from None
    if reading.encoding is not None:
        try:
            return content.decode(reading.encoding)
        except (LookupError, UnicodeError) as error:
            raise InputError(f"Cannot read {reading.name} with that encoding: {error}.") from None
    guess = _code_page(content)
    text = content.decode(guess, errors="replace")
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warn(
        f"{reading.name} is not UTF-8, and was read as {guess}, which gives words such as "
        f"{example and example[0]!r}. If that is wrong, set encoding=."
    )
    return text


def _code_page(content: bytes) -> str:
    """Western Windows, unless words are all non-Latin or get signs in place of letters."""
    high = len(re.findall(rb"[\x80-\xff]", content))
    if sum(map(len, re.findall(rb"[\xc0-\xff]{4,}", content))) > high / 2:
        return "cp1251"

    def signs_in_words(name: str) -> int:
        text = content.decode(name, errors="replace")
        inside = re.findall(r"(?<=[a-z])[^\x00-\x7f]|[^\x00-\x7f](?=[a-z\xe0-\xff])", text)
        return sum(not sign.isalpha() for sign in inside)

    return min(("cp1252", "cp1250"), key=signs_in_words)
