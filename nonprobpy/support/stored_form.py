"""The form in which results, designs, methods and options are pickled.

It is a dict of plain values (see plain_data.py), with a `format` number and a `kind`. Format 1 had
the same keys, but held frames and arrays as pandas and NumPy pickle them.
The only name of ours in a pickle is `nonprobpy._restore`, so every module can be moved or renamed
without breaking what users have stored. docs/storing.md lists the keys of each kind.
"""

import importlib
from collections.abc import Callable
from typing import Any, TypeAlias

from nonprobpy.errors import InputError
from nonprobpy.support.plain_data import packed, unpacked

FORMAT = 2
"""Raise it when a form gains something that an earlier version would misread."""

Form: TypeAlias = dict[str, Any]
_Restorer: TypeAlias = Callable[[Form], Any]
_RESTORERS: dict[str, _Restorer] = {}


def public(name: str) -> Any:
    """A public function or class, such as "nonprob". A stored call knows only its name."""
    return getattr(importlib.import_module("nonprobpy"), name)


def is_public(kind: type) -> bool:
    return getattr(importlib.import_module("nonprobpy"), kind.__name__, None) is kind


def reduced(kind: str, **contents: Any) -> tuple[Any, ...]:
    """What an object's `__reduce__` returns."""
    form = {"format": FORMAT, "version": public("__version__"), "kind": kind} | packed(contents)
    return restore, (form,)


def restores(kind: str) -> Callable[[_Restorer], _Restorer]:
    """Marks the function that makes the objects of one kind from their forms."""

    def register(restorer: _Restorer) -> _Restorer:
        _RESTORERS[kind] = restorer
        return restorer

    return register


def restore(form: Form) -> Any:
    """The object that a form describes. Pickles call this."""
    if form["format"] > FORMAT or form["kind"] not in _RESTORERS:
        raise _too_new_error(form)
    return _RESTORERS[form["kind"]](form if form["format"] == 1 else unpacked(form))


restore.__module__, restore.__qualname__ = "nonprobpy", "_restore"


def _too_new_error(form: Form) -> InputError:
    return InputError(
        f"This was stored by a newer nonprobpy ({form['version']}, format {form['format']}), and "
        f"version {public('__version__')} reads up to format {FORMAT}. Upgrade nonprobpy."
    )


@restores("call")
def _called_again(form: Form) -> Any:
    """A method or options object is stored as the call that makes it."""
    try:
        return public(form["name"])(**form["arguments"])
    except (AttributeError, InputError):  # A name or an argument that this version lacks.
        if form["version"] == public("__version__"):
            raise
        raise _too_new_error(form) from None
