"""Text files: from bytes to a table."""

import codecs
import contextlib
import re

import pandas as pd

from nonprobpy.errors import InputError, holding_warnings, warn
from nonprobpy.files.bulk_rows import IrregularError
from nonprobpy.files.cells import Reading
from nonprobpy.files.layout import table_from
from nonprobpy.files.separators import find_separator
from nonprobpy.files.splitting import split_in_bulk, split_rows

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
    """The text with a stand-in for each match of a regular expression, outside quotation marks."""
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
