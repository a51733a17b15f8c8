"""The package's messages in the command's terms: flags in place of Python's names."""

import ast
import csv
import io
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from nonprobpy.errors import InputError, holding_warnings, warn
from nonprobpy.files.cells import EVERY_COLUMN

_FLAGS = {
    "family_outcome": "--family",
    "var_method": "--variance",
    "pop_totals": "--totals",
    "pop_means": "--totals",
    **{
        name: f"--{name.replace('_', '-')}"
        for name in (
            "method_selection", "method_outcome", "pop_size", "lonely_psu", "missing_target",
            "na_action", "base_weights",
        )
    },
}  # fmt: skip
# These are also plain words, and so stand for a flag only before an equals sign.
_KEYWORDS = (
    "selection|outcome|target|by|weights|strata|encoding|decimal|counts|clusters|subset|labels"
    "|bounds|sep|header|na_values"
)
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LITERAL = rf"\[(?:{_TEXT}|[-\d., ])*\]|\{{(?:{_TEXT}|[-\d.,: \[\]])*\}}"
_READER_CALL = re.compile(rf"""(read_(?:data|margins)\((?:{_TEXT}|\([^()]*\)|[^()'"])*\))""")
_OF_DATA_ALONE = re.compile(rf"\b(?:sep|header|na_values)=(?:{_LITERAL}|{_TEXT}|\w*)")
_PHRASES: dict[str, Any] = {
    r"(design=)?census\((\.\.\.|cells)\)": "--census",
    r"design=": "--reference",
    r"control_inf\((\w+='\w+')\)": r"\1",
    r"interval='(\w+)'": r"--interval \1",
    r"design\.scaled_to\(population size\)": "--scale-to POPULATION_SIZE",
    r" in svydesign": "",
    r"sheet=": "--sheet or --reference-sheet",
    r"(?:method_selection=)?Calibration\((bounds=(?:\(.*?\))?)\)": r"\1",
    r"bounds=\(([^,()]+), ([^,()]+)\)": r"--bounds \1,\2",
    r"distance='raking'": "--method-selection raking",
    r"Tree\(\)": "--method-selection cart",
    r"header=None": "--header none",
    r"header=\[(\d+), (\d+)(?:, (\d+))?\]": lambda found: (
        "--header " + ",".join(filter(None, found.groups()))
    ),
    r"(sep|decimal)=('.'|'\\t')": r"--\1 \2",
    rf"na_values=({_LITERAL})": lambda found: _na_flags(found[1]),
    r"labels=False": "--labels none",
    r"fit\.estimate\(by=\)": "--by",
    r"With relative=True the bounds": "The bounds of --trim",
    r"trim\(0.2, 5, relative=True\)": "--trim 0.2,5",
    r" They are weights, not multiples of the mean weight, unless you set relative=True\.": "",
    r"See fit.check_balance\(\) and fit.diagnostics\(\), and try fit.calibrate\(terms\) or": (
        "Try --method-selection raking or"
    ),
    r" If you set maxit or start_\w+, try without\.": "",
    r", for instance with (pd\.|\.str\.).*?(?=, or rename|\.$|\. )": "",
    r" with pd\.to_numeric": " to numbers",
    r"; when reading a file, keep codes as text with dtype=\{.*?\}": "",
}
_NAMED = re.compile(
    rf"(?<![\w('-])(?:({'|'.join(_FLAGS)})\b|({_KEYWORDS})(?==))(?:=(?:'(\w+)'|(?=([^\s.,;:]?))))?"
)
# What is left of Python: options and methods that no flag reaches.
_PYTHON = re.compile(
    r"\b(control_(sel|out|inf)|fit\.\w+|design\.\w+|EmpiricalLikelihood|svydesign)\("
    r"|\bread_(data|margins)\(|\.(fillna|astype)\(|\bpd\.|\bdata\["
    r"|\b(boot_type|denominator|functions|se|pmm_\w+|standardize|skipfooter|dtype)="
)


def in_command_terms(message: str) -> str:
    """A sentence whose remedy has no flag says that it needs Python."""
    message = message.replace("with recode= in read_margins()", "in the file of --totals")
    sentences = re.split(r"(?<=[^.]\.) (?=[A-Z])", _outside_reader_calls(message, _with_flags))
    return " ".join(
        f"{sentence.removesuffix('.')} (what has no flag needs Python)."
        if _PYTHON.search(sentence)
        else sentence
        for sentence in sentences
    )


def _outside_reader_calls(message: str, change: Callable[[str], str]) -> str:
    """A call of a reader is to be typed in Python as it stands."""
    parts = _READER_CALL.split(message)
    parts[::2] = map(change, parts[::2])
    return "".join(parts)


def _with_flags(text: str) -> str:
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    return _NAMED.sub(_as_flag, text)


@contextmanager
def beyond_the_flags() -> Iterator[None]:
    """Messages about the population's files must not advise the flags that describe DATA."""

    def in_python(message: str) -> str:
        return _outside_reader_calls(message, partial(_OF_DATA_ALONE.sub, r"read_data(\g<0>)"))

    held: list[str] = []
    try:
        with holding_warnings() as held:
            yield
    except InputError as error:
        raise InputError(in_python(str(error))) from None
    finally:
        for message in held:
            warn(in_python(message))


def _na_flags(literal: str) -> str:
    try:
        given = ast.literal_eval(literal)
    except (SyntaxError, ValueError, TypeError):  # The words of a cell that a message quotes.
        return f"na_values={literal}"
    by_column = given if isinstance(given, dict) else {EVERY_COLUMN: given}
    if any(
        set(name) & set('="') for name in map(str, by_column)
    ):  # The flag has no spelling for these.
        return f"read_data(na_values={literal})"
    flags = []
    for name, values in by_column.items():
        listed = io.StringIO()
        csv.writer(listed).writerow(values if isinstance(values, list) else [values])
        prefix = "" if name == EVERY_COLUMN else f"{name}="
        flags.append(f"--na-values {shlex.quote(prefix + listed.getvalue().rstrip())}")
    return " ".join(flags)


def _as_flag(found: re.Match[str]) -> str:
    name, keyword, quoted_value, start_of_value = found.groups()
    flag = _FLAGS.get(name, f"--{keyword}".replace("_", "-"))
    return f"{flag} {quoted_value or ''}" if quoted_value or start_of_value else flag
