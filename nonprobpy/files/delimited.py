"""Text files: from bytes to a table."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import Counter

import pandas as pd

from nonprobpy.errors import InputError, holding_warnings, warn
from nonprobpy.files.bulk_rows import IrregularError
from nonprobpy.files.cells import MISSING, Reading
from nonprobpy.files.layout import table_from
from nonprobpy.files.numerals import is_number
from nonprobpy.files.splitting import iterate_rows, split_in_bulk, split_rows, with_doubled_quotes

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

_STAND_IN = "\x1f"  # ASCII's own separator, for one of several signs.
_ROWS_COMPARED = 200
_LONG = 200_000  # Bytes. For a shorter text, loading Arrow would take longer than it saves.
_BYTES_SNIFFED, _BYTES_DECODED = 4_000_000, 30_000
_SEPARATORS = "\t;|,"  # On a tie the earlier wins, since a comma is also a decimal mark.
_ROWS_SNIFFED = 200
_QUOTED_NAMES = re.compile(r'\s*"[^"\r\n]*"(?: +"[^"\r\n]*")+ *[\r\n]')
_QUOTED_NAME_AND_ROW_NAME = re.compile(r'\s*"[^"\r\n]*"[\r\n]+"[^"\r\n]*" [^\s,;|]')


def read(content: bytes, reading: Reading) -> pd.DataFrame:
    """Decode the bytes, find the separator, and read the table."""
    content = _as_utf8(content, reading)
    if (place := content.find(0)) >= 0:
        line = content.count(b"\n", 0, place) + 1
        raise InputError(
            f"{reading.name} is neither text nor a known kind of data file: line {line} has a null "
            "character. If it is a text file, remove that character."
        )
    start = 0
    while content.startswith(codecs.BOM_UTF8, start):
        start += len(codecs.BOM_UTF8)
    text = memoryview(content.rstrip(b"\x1a"))[start:]
    opening = str(text[:_BYTES_SNIFFED], "utf-8", errors="ignore")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', opening):
        separator, text = declared[1], text[len(declared[0].encode()) :]
    else:
        separator = reading.sep or find_separator(opening, reading)
    separator = reading.sep or separator
    if len(separator) > 1:
        text, separator = _with_one_sign(text, separator), _STAND_IN
    if len(text) > _LONG and (frame := _in_bulk(text, separator, reading)) is not None:
        return frame
    frame = table_from(split_rows(str(text, "utf-8"), separator, reading), reading, separator)
    if reading.sep is None and frame.shape[1] == 1:
        _warn_of_another_separator(frame.iloc[:, 0], reading)
    return frame


def _warn_of_another_separator(column: pd.Series, reading: Reading) -> None:
    name, cells = str(column.name), column.dropna().head(_ROWS_COMPARED).astype(str).tolist()
    for sign in dict.fromkeys(re.findall(r"[^\w .-]", name)):
        if cells and all(cell.count(sign) == name.count(sign) for cell in cells):
            warn(
                f"{reading.name} was read as one column, but its rows have {sign!r} as its name "
                f"does. If that separates the cells, set sep={sign!r}; if not, sep=','."
            )
            return


def _with_one_sign(text: memoryview, separator: str) -> memoryview:
    """The text with a placeholder for each match of a pattern, outside quotation marks."""
    literal = re.escape(separator)  # For such as ** or ||, which can only be meant as they stand.
    try:
        pattern = re.compile(f'("[^"]*")|{literal if re.match(separator, "") else separator}')
    except re.error:
        pattern = re.compile(f'("[^"]*")|{literal}')
    lines = re.split(r"\r\n?|\n", str(text, "utf-8"))
    if pattern.fullmatch(" "):  # Spaces that align columns also indent the first.
        lines = [line.strip() for line in lines]
    lines = [pattern.sub(lambda found: found[1] or _STAND_IN, line) for line in lines]
    return memoryview("\n".join(lines).encode())


def _in_bulk(text: memoryview, separator: str, reading: Reading) -> pd.DataFrame | None:
    """None for a text that must be read row by row, which also gives any error its right line."""
    try:
        with holding_warnings() as raised:
            ends, middle = split_in_bulk(text, separator, reading)
            frame = table_from(ends, reading, separator, middle)
    except (IrregularError, InputError):
        return None
    for message in raised:
        warn(message)
    return frame


def _as_utf8(content: bytes, reading: Reading) -> bytes:
    """The very same bytes if they are that already, since a copy of a large file is costly."""
    if 0 not in content[:2000]:
        decoder = codecs.getincrementaldecoder("utf-8")()
        with contextlib.suppress(UnicodeDecodeError):
            for start in range(0, len(content), _BYTES_DECODED):
                decoder.decode(content[start : start + _BYTES_DECODED])
            decoder.decode(b"", final=True)
            return content
    return _decode(content, reading).encode(errors="replace")


def _decode(content: bytes, reading: Reading) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    # Without a byte order mark, UTF-16 shows in the zeros at every other byte.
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
        f"{example and example[0]!r}. If that is right, set encoding={guess!r}; if not, "
        "name another."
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
