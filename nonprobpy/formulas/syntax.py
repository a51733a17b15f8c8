"""R's expression syntax and Python's spellings, parsed into a tree. Nothing here runs the text.

`log(age) + 1` becomes a `Chain` of a `Call`, which holds a `Name`, and a `Constant`. The `str` of
a node is R's way of writing it, from which coefficients get their names. So `{x**2}` is
`I(x^2)`, and `Q("a b")` is a name in back quotes.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import level_label

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_PLAIN_NAME = r"(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?
    |(?P<name>{_PLAIN_NAME})
    |`(?P<quoted>[^`]+)`
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>%in%|%/%|%%|\*\*|//|[<>=!]=|&&|\|\||[-+*/%^:<>!&|~=(),\[\]{{}}]))""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "&&": "&", "and": "&", "or": "|", "in": "%in%"}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False, "Inf": math.inf} | {
    f"{module}.{name}": getattr(math, name)
    for module in ("np", "numpy")
    for name in ("inf", "pi", "e")
}
_CONTRAST = re.compile(r"Treatment|Sum|Poly|Helmert|Diff|contr\.\w+")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# R's precedence: an operator with a higher number binds more tightly. Python's % and // keep
# their own, which is lower than that of R's %% and %/%.
_BINDING = {
    "~": 1, "|": 2, "||": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6, "*": 7,
    "/": 7, "%": 7, "//": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11,
}  # fmt: skip
_PREFIX_BINDING = {"~": 1, "!": 4, "+": 10, "-": 10}


@dataclass(frozen=True)
class Name:
    """The name of a column."""

    name: str

    def __str__(self) -> str:
        return self.name if re.fullmatch(_PLAIN_NAME, self.name) else f"`{self.name}`"


@dataclass(frozen=True)
class Constant:
    value: float | str | bool

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return f'"{self.value}"'
        return level_label(self.value).replace("inf", "Inf")


@dataclass(frozen=True)
class Call:
    """A function call. Parentheses alone are the function with an empty name."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()
    supplied: Callable[..., Any] | None = field(default=None, compare=False)
    """The user's own function of this name. It goes wherever the formula goes."""

    def __str__(self) -> str:
        parts = [*map(str, self.arguments), *(f"{key} = {node}" for key, node in self.keywords)]
        return f"{self.function}({', '.join(parts)})"


@dataclass(frozen=True)
class Prefix:
    """An operator before one operand, as in `-x`, `!x` and `~ x`."""

    operator: str
    operand: "Node"

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators of one precedence. Flat, so that a long sum is not deep."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]

    def __str__(self) -> str:
        text = str(self.operands[0])
        for operator, operand in zip(self.operators, self.operands[1:], strict=True):
            tight = operator in ("^", "/", ":", "%%", "%/%")
            text += f"{operator}{operand}" if tight else f" {operator} {operand}"
        return text


Node: TypeAlias = Name | Constant | Call | Prefix | Chain


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, from left to right."""
    yield node
    children: tuple[Node, ...] = ()
    if isinstance(node, Call):
        children = (*node.arguments, *(value for _, value in node.keywords))
    elif isinstance(node, Prefix):
        children = (node.operand,)
    elif isinstance(node, Chain):
        children = node.operands
    for child in children:
        yield from walk(child)


def column_names(*nodes: Node) -> list[str]:
    """The columns that the expressions read, each once."""
    found = (part.name for node in nodes for part in walk(node) if isinstance(part, Name))
    return list(dict.fromkeys(found))


def mentioned_names(spec: Any) -> list[str]:
    """Whatever may name a column in a formula, a name or a list of them. It need not parse."""
    if isinstance(spec, str):
        tokens = (match["name"] or match["quoted"] for match in _TOKEN.finditer(spec))
        return [spec, *filter(None, tokens)]
    is_list = isinstance(spec, list | tuple) or type(spec).__name__ == "Index"
    return [name for part in spec for name in mentioned_names(part)] if is_list else []


def is_contrast(node: Node) -> bool:
    return isinstance(node, Call) and _CONTRAST.fullmatch(node.function) is not None


def parse(text: str) -> Node:
    """The tree of a formula or a condition."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Use fewer terms or shorter column names."
        )
    parser = _Parser(text)
    node = parser.expression(0, depth=0)
    if parser.ahead.kind != "end":
        raise parser.unexpected()
    return node


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Precedence climbing over the tokens."""

    def __init__(self, text: str) -> None:
        self.text = text = text.strip()
        tokens, offset = [], 0
        while match := _TOKEN.match(text, offset):
            kind = str(match.lastgroup)
            tokens.append(_Token(kind, match[kind], match.start(kind)))
            offset = match.end()
        last = _Token("end" if offset == len(text) else "unknown", "", offset)
        # A stack, with the next token last. The end is there twice, so that one can look past it.
        self.pending = [last, last, *reversed(tokens)]

    @property
    def ahead(self) -> _Token:
        return self.pending[-1]

    def accept(self, symbol: str) -> bool:
        """Take this symbol if it comes next, and say whether it did."""
        found = self.ahead[:2] == ("symbol", symbol)
        if found:
            self.pending.pop()
        return found

    def unexpected(self) -> InputError:
        shown = self.text if len(self.text) < 200 else self.text[:200] + "..."
        rest = self.text[self.ahead.start :].strip()
        problem = f"cannot be read from {rest[:30]!r} on" if rest else "ends too early"
        return InputError(
            f"The formula {shown!r} {problem}. Check its operators and brackets, write == to "
            "compare, and put back quotes round names with spaces, as in `my column`."
        )

    def infix(self) -> str | None:
        """The operator ahead, in R's spelling."""
        kind, text, _ = self.ahead
        operator = _SPELLINGS.get(text, text)
        return operator if kind in ("symbol", "name") and operator in _BINDING else None

    def expression(self, outer_binding: int, depth: int) -> Node:
        """Read on for as long as the operators bind more tightly than `outer_binding`."""
        if depth > 2 * MAX_DEPTH + 1:  # A bracket counts for two, an operator for one.
            raise InputError(
                f"The formula is nested more than {MAX_DEPTH} levels deep. Compute the inner "
                "parts as columns first."
            )
        node = self.operand(depth)
        while (operator := self.infix()) and (binding := _BINDING[operator]) > outer_binding:
            operands, operators = [node], []
            while (operator := self.infix()) and _BINDING[operator] == binding:
                self.pending.pop()
                operators.append(operator)
                # Only the power binds to the right: a^b^c is a^(b^c).
                right_binding = binding - 1 if operator == "^" else binding
                operands.append(self.expression(right_binding, depth + 1))
            node = Chain(tuple(operands), tuple(operators))
        return node

    def operand(self, depth: int) -> Node:
        """Read a name, a constant, a call, a bracket, or a prefix with its operand."""
        kind, text, _ = self.ahead
        following = self.pending[-2]
        if (kind, text) == ("name", "not") and (
            following.kind in ("name", "quoted") or following.text == "("
        ):
            kind, text = "symbol", "!"
        if kind == "symbol" and text in _PREFIX_BINDING:
            self.pending.pop()
            return Prefix(text, self.expression(_PREFIX_BINDING[text], depth + 1))
        if self.accept("("):
            group = self.call("", ")", depth)
            return Call("c", group.arguments, group.keywords) if len(group.arguments) > 1 else group
        if self.accept("["):
            return self.call("c", "]", depth)
        if self.accept("{"):
            return self.call("I", "}", depth)
        if kind in ("symbol", "end", "unknown"):
            raise self.unexpected()
        self.pending.pop()
        if kind == "number":
            return Constant(float(text))
        if kind == "text":
            return Constant(text[1:-1])
        if kind == "name" and self.accept("("):
            return _python_call(self.call(text, ")", depth))
        return Constant(_CONSTANTS[text]) if kind == "name" and text in _CONSTANTS else Name(text)

    def call(self, function: str, closer: str, depth: int) -> Call:
        """Read a call's arguments, up to its closing bracket."""
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self.accept(closer):
            if (arguments or keywords) and not self.accept(","):
                raise self.unexpected()
            if self.ahead.kind == "name" and self.pending[-2][:2] == ("symbol", "=") and function:
                key = self.pending.pop().text
                self.pending.pop()
                keywords.append((key, self.expression(0, depth + 2)))
            else:
                arguments.append(self.expression(0, depth + 2))
        if not function and not arguments:
            raise self.unexpected()
        return Call(function, tuple(arguments), tuple(keywords))


def _python_call(call: Call) -> Node:
    """Settle what is a column: the text in `Q("a b")` is, and the Sum in `C(x, Sum)` is not."""
    if call.function == "Q":
        match call:
            case Call(arguments=(Constant(str(name)),), keywords=()):
                return Name(name)
        raise InputError(f'Cannot read {call}. Q takes a column\'s name in quotes, as in Q("a b").')
    if call.function == "C":
        arguments = (*call.arguments[:1], *map(_contrast_called, call.arguments[1:]))
        keywords = tuple(
            (key, node if key == "x" else _contrast_called(node)) for key, node in call.keywords
        )
        return Call("C", arguments, keywords)
    return call


def _contrast_called(node: Node) -> Node:
    return (
        Call(node.name, ()) if isinstance(node, Name) and _CONTRAST.fullmatch(node.name) else node
    )
