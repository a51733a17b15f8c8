"""The code that makes the fit again. Tables, and whatever else has rows, appear only by name."""

import dataclasses
import inspect
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.control import Options, given_options
from nonprobpy.design import Design, recipe_of, warnings_of
from nonprobpy.errors import counted
from nonprobpy.formulas.summed import SummedFrame
from nonprobpy.numerics.learners import is_learner
from nonprobpy.results.statement.page import Bullets, Code, Paragraph, Section
from nonprobpy.results.statement.subject import Subject
from nonprobpy.support.arguments import given_fields
from nonprobpy.support.description import sentences
from nonprobpy.support.recipes import Invocation, Recipe
from nonprobpy.support.stored_form import is_public, public

_PUBLIC_ORIGINS = ("svydesign", "svrepdesign", "census")
_FIGURES = ("pop_totals", "pop_means")


class _NotWritable(Exception):
    """The value cannot be written as code, or would show rows."""


def reproduction(subject: Subject) -> Section:
    stored, record = subject.stored, subject.record
    if command := subject.command:
        text = (
            f"This is the command, for nonprobpy {public('__version__')}. It needs the files that "
            f"it names, which this one does not hold. The seed was {stored.seed}."
        )
        return Section("Reproduction", [Paragraph(text), Code(without_home(command.text))])
    shown = {estimator.target.variable for estimator in record.estimators}
    text = sentences(
        f"This is the call, for nonprobpy {public('__version__')}.",
        "The comments say what it needs besides, which this file does not hold.",
        "The seed fixes any random numbers that the method draws.",
        shown != set(record.plan.targets)
        and "This statement shows only some of the call's targets.",
    )
    return Section(
        "Reproduction", [Paragraph(text), Code(_Script().of(stored.recipe, stored.seed))]
    )


class _Script:
    def __init__(self) -> None:
        self._needed: dict[str, str] = {}
        """What the reader must supply, by the names that the code uses."""
        self._designs: list[str] = []

    def of(self, recipe: Recipe, seed: int) -> str:
        call = Invocation(recipe.call.name, recipe.call.arguments | {"seed": seed})
        fit = self._chain("fit", Recipe(call, recipe.steps), "data")
        needs = "\n".join(f"# {name}: {what}" for name, what in self._needed.items())
        return "\n\n".join(["import nonprobpy as npp", needs, *self._designs, fit])

    def _chain(self, name: str, recipe: Recipe, data_name: str) -> str:
        size = len(recipe.call.arguments["data"])

        def arguments(invocation: Invocation) -> list[str]:
            return [
                f"{key}={self._argument(data_name if key == 'data' else key, value, size)}"
                for key, value in invocation.arguments.items()
            ]

        lines = [
            f"{name} = npp.{recipe.call.name}(",
            *(f"    {a}," for a in arguments(recipe.call)),
            ")",
        ]
        lines += [
            f"{name} = {name}.{step.name}({', '.join(arguments(step))})" for step in recipe.steps
        ]
        return "\n".join(lines)

    def _argument(self, name: str, value: Any, rows: int) -> str:
        if name == "design":
            if not isinstance(value, list | tuple):
                return self._design("", value)
            return f"[{', '.join(self._design(f'_{at}', each) for at, each in enumerate(value))}]"
        try:
            return _margins(value) if name in _FIGURES else _literal(value, rows)
        except _NotWritable:
            return self._supplied(name, _what(value))

    def _design(self, suffix: str, design: Any) -> str:
        name = f"design{suffix}"
        recipe = recipe_of(design) if isinstance(design, Design) else None
        if recipe is None or not _has_public_calls(recipe):
            return self._supplied(name, "the reference's design")
        call = _without_defaults(public(recipe.call.name), recipe.call)
        steps = [_without_defaults(getattr(Design, step.name), step) for step in recipe.steps]
        self._designs.append(self._chain(name, Recipe(call, tuple(steps)), f"reference{suffix}"))
        return name

    def _supplied(self, name: str, what: str) -> str:
        names = (name if number == 1 else f"{name}_{number}" for number in range(1, 1000))
        free = next(each for each in names if each not in self._needed)
        self._needed[free] = what
        return free


def _has_public_calls(recipe: Recipe) -> bool:
    steps = [hasattr(Design, step.name) for step in recipe.steps]
    return recipe.call.name in _PUBLIC_ORIGINS and all(steps)


def _without_defaults(function: Any, invocation: Invocation) -> Invocation:
    return Invocation.of(inspect.unwrap(function), invocation.arguments)


def _margins(value: Any) -> str:
    """Each on a line of its own."""
    if not isinstance(value, Mapping) or len(value) < 2:
        return _literal(value, None)
    lines = (f"{_literal(key, None)}: {_literal(each, None)}," for key, each in value.items())
    return "{" + "".join(f"\n        {line}" for line in lines) + "\n    }"


def _literal(value: Any, rows: int | None) -> str:
    """`rows` is the length at which a list may hold a value for each row of the data."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if value is None or isinstance(value, str | numbers.Real):
        return repr(value)
    if isinstance(value, Mapping) and len(value) != rows:
        pairs = (f"{_literal(key, rows)}: {_literal(each, rows)}" for key, each in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple) and len(value) != rows:
        items = ", ".join(_literal(each, rows) for each in value)
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if is_public(type(value)) and dataclasses.is_dataclass(value):
        if isinstance(value, Options):
            given = given_options(value)
        else:
            given = Invocation.of(type(value), given_fields(value)).arguments
        settings = ", ".join(f"{key}={_literal(each, rows)}" for key, each in given.items())
        return f"npp.{type(value).__name__}({settings})"
    if is_learner(value):
        return " ".join(repr(value).split())
    raise _NotWritable


def _what(value: Any) -> str:
    if isinstance(value, pd.DataFrame | SummedFrame):
        return f"a table of {counted(len(value), 'row')}"
    if isinstance(value, Mapping) and len(value) and all(map(callable, value.values())):
        return f"the analyst's functions {', '.join(map(repr, value))}"
    if hasattr(value, "__len__"):
        return f"the {type(value).__name__} that was given, of length {len(value):,}"
    return f"the {type(value).__name__} that was given"


def earlier_warnings(subject: Subject) -> list[str]:
    stored, figures = subject.stored, subject.record.figures
    given = stored.recipe.call.arguments.get("design")
    designs = given if isinstance(given, list | tuple) else [given]
    messages = [each for d in designs if isinstance(d, Design) for each in warnings_of(d)]
    # A loaded result's refit lacks those of reading the files, and may differ in others.
    of_stored = list(stored.figures.warnings)
    if change := stored.change_in(figures):
        messages.append(
            f"This result was stored, and has been fitted again. It now {change}. This statement "
            "describes the new fit."
        )
        of_stored = [
            f"When it was stored: {each}" for each in of_stored if each not in figures.warnings
        ]
    of_command = subject.command.warnings if subject.command else ()
    return [*of_command, *messages, *of_stored, *figures.warnings]


def the_warnings(subject: Subject, messages: Sequence[str]) -> Section:
    if not messages:
        return Section("Warnings", [Paragraph("nonprobpy gave no warning about this fit.")])
    opening = sentences(
        "nonprobpy gave the analyst these warnings, which are quoted as they were.",
        bool(subject.steps) and "A figure in one may be from before the weights were last changed.",
    )
    worded = subject.command.worded if subject.command else str
    items = Bullets([without_home(worded(message)) for message in messages])
    return Section("Warnings", [Paragraph(opening), items], is_alert=True)


def without_home(message: str) -> str:
    """A path that was typed with a tilde has been expanded, and would name the user."""
    home = os.path.expanduser("~").rstrip(os.sep)
    return message.replace(home + os.sep, "~" + os.sep) if home else message
