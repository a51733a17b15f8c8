"""The names that a table's formulas may use: its columns, and the user's own functions."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from nonprobpy.errors import InputError
from nonprobpy.formulas.catalogue import FUNCTIONS
from nonprobpy.formulas.syntax import Call, Name, is_contrast, parse

Functions: TypeAlias = Mapping[str, Callable[..., Any]]


class Names(list[str]):
    """A list of column names that also has the `functions`, so that a parser is given both."""

    def __init__(self, columns: Iterable[str] = (), functions: Functions | None = None) -> None:
        super().__init__(columns)
        self.functions = functions or {}

    def including(self, columns: Iterable[str]) -> "Names":
        return Names([*self, *columns], self.functions)


def functions_among(names: Iterable[str]) -> Functions:
    return names.functions if isinstance(names, Names) else {}


def read_functions(given: Any) -> Functions:
    """Check the argument `functions`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            "functions must be a dict of names and functions, as in {'logit': scipy.special.logit}"
            f", not a {type(given).__name__}."
        )
    for name, function in given.items():
        if name in FUNCTIONS or name == "Q" or is_contrast(Call(str(name), ())):
            raise InputError(
                f"functions has the name {name!r}, which formulas already have. Choose another."
            )
        if not _can_be_called(name):
            raise InputError(
                f"functions has the name {name!r}, which a formula cannot call. Use letters, "
                "digits, _ and ., and begin with a letter."
            )
        if not callable(function):
            raise InputError(
                f"functions[{name!r}] is a {type(function).__name__}, which cannot be called. "
                "Give the function itself, without brackets; values belong in a column."
            )
    return dict(given)


def _can_be_called(name: Any) -> bool:
    try:
        return bool(name) and parse(f"{name}(x)") == Call(name, (Name("x"),))
    except InputError:
        return False
