"""Each text of the package that recommends a call is quoted by a test in this folder."""

import ast
import re
from pathlib import Path

import nonprobpy

PACKAGE, TESTS = Path(nonprobpy.__file__).parent, Path(__file__).parent

# An imperative, and later in its sentence an argument, a function, a formula or a pandas method.
VERBS = (
    "add|call|choose|convert|define|drop|fill|fit|give|group|keep|lower|make|name|open|pass|pick|"
    "put|raise|read|return|say|see|set|start|trim|try|use|widen|write"
)
CALL = r"\w=|\w\(|\w\[|~ |\b[a-z]+_[a-z]+|\.(?:to_|str\.|loc\b|table\b)"
ADVICE = re.compile(
    rf"(?:(?:^|[.;:,] |\(|\b(?:or|and|so|otherwise) )(?:{VERBS})\b|\b(?:as in|needs)\b)"
    rf"(?:(?!\. ).)*?(?:{CALL})",
    re.IGNORECASE,
)
SHORTEST_QUOTATION = 12
# Their messages come from files, flags and engines, and their tests match them by patterns.
OTHER_PARTS = {"files", "cli", "margins", "lazy_frames"}
FOLLOWED_ELSEWHERE = ("lazy frame", "Open the file with npp.load(path)")  # See tests/promises.


def texts(node):
    """The strings under a node, but for docstrings. A gap in an f-string becomes {}."""
    match node:
        case ast.Expr(ast.Constant()):
            return
        case ast.Constant(str(text)):
            yield text
        case ast.JoinedStr(parts):
            yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in parts)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from texts(child)


def texts_in(files):
    return {text: file for file in files for text in texts(ast.parse(file.read_text("utf-8")))}


def test_all_advice_is_quoted_by_a_test():
    """A quotation counts only if it is the whole text, or fits no other advice."""
    files = (file for file in PACKAGE.rglob("*.py") if file.parent.name not in OTHER_PARTS)
    written = texts_in(files)
    advice = {text for text in written if "\n" not in text and ADVICE.search(text)}
    assert len(advice) > 200
    quoted = {text for text in advice if any(part in text for part in FOLLOWED_ELSEWHERE)}
    for phrase in texts_in(set(TESTS.glob("test_*.py")) - {Path(__file__)}):
        fitting = {phrase} & advice or {text for text in advice if phrase in text}
        if len(phrase) >= SHORTEST_QUOTATION and " " in phrase and len(fitting) == 1:
            quoted.update(fitting)
    left_out = sorted(f"{written[text].relative_to(PACKAGE)}: {text}" for text in advice - quoted)
    assert not left_out, "\n".join(["No test follows this advice:", *left_out])
