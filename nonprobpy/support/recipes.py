"""How a result or a design was made: a call, and the methods that were then called on it."""

import copy
import dataclasses
import inspect
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True)
class Invocation:
    """The name of a function or method, and its arguments."""

    name: str
    arguments: dict[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: Mapping[str, Any]) -> Self:
        """Keeps the arguments that differ from the function's defaults."""
        parameters = inspect.signature(function).parameters
        given = {
            name: arguments[name]
            for name, parameter in parameters.items()
            if name in arguments and not _is_default(arguments[name], parameter.default)
        }
        return cls(function.__name__, safe_from_edits(given))


@dataclass(frozen=True)
class Recipe:
    call: Invocation
    steps: tuple[Invocation, ...] = ()

    def then(self, step: Invocation) -> "Recipe":
        return Recipe(self.call, (*self.steps, step))

    def as_plain_values(self) -> list[tuple[str, dict[str, Any]]]:
        _check_storable(self.call.arguments.get("functions") or {})
        return [(part.name, part.arguments) for part in (self.call, *self.steps)]

    @classmethod
    def from_plain_values(cls, parts: Sequence[tuple[str, dict[str, Any]]]) -> Self:
        _add_new_parameters(list(parts[0][1].values()))
        call, *steps = (Invocation(name, arguments) for name, arguments in parts)
        return cls(call, tuple(steps))


def _add_new_parameters(stored: Any) -> None:
    """An estimator from an older scikit-learn gets the defaults of newer parameters."""
    if isinstance(stored, list | tuple):
        for each in stored:
            _add_new_parameters(each)
    elif hasattr(stored, "get_params") and not isinstance(stored, type):
        for name, parameter in inspect.signature(type(stored)).parameters.items():
            if not hasattr(stored, name) and parameter.default is not parameter.empty:
                setattr(stored, name, parameter.default)
        _add_new_parameters(list(vars(stored).values()))
    elif dataclasses.is_dataclass(stored):  # A method with a classifier.
        _add_new_parameters(list(vars(stored).values()))


def _check_storable(functions: Mapping[str, Any]) -> None:
    """pickle's own error would not say which of the user's functions it means."""
    for name, function in functions.items():
        try:
            pickle.dumps(function)
        except Exception as error:  # An object's own __reduce__ can raise anything.
            raise InputError(
                f"The fit cannot be stored, because functions[{name!r}] cannot be pickled "
                f"({error}). Define it with def at the top level of a module, and not as a lambda "
                "or inside another function"
            ) from error


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def snapshot(frame: Any) -> Any:
    """A frame or series that changes to the original do not affect, nor the other way round."""
    return frame.copy(deep=not _COPY_ON_WRITE)


def safe_from_edits(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Copies of whatever the user could change later. `data` is a private snapshot already."""
    return {name: value if name == "data" else _copied(value) for name, value in arguments.items()}


def _copied(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return snapshot(value)
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    if type(value) in (list, tuple) and not all(map(np.isscalar, value[:1])):
        return type(value)(map(_copied, value))
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "get_params"):
        return copy.deepcopy(value)
    return value
