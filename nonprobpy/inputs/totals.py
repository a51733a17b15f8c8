"""Population totals, matched to the columns of a model by label."""

import itertools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing, suggestion
from nonprobpy.inputs.columns import Factor, as_factor, level_label
from nonprobpy.inputs.encoding import INTERCEPT, Encoding, MatrixColumn, Variables, column_name
from nonprobpy.inputs.formula import plain_label
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.levels import unsampled_level_error
from nonprobpy.inputs.syntax import Call, Name, Node
from nonprobpy.numerics.arrays import Floats

Margin: TypeAlias = dict[tuple[str, ...], float]

_AGREEMENT = 1e-6
_RECODINGS = ("factor", "as.factor", "C", "relevel")


@dataclass(frozen=True)
class Totals:
    """Totals by R's column name, and margins by their variables and then their levels."""

    size: float
    by_name: dict[str, float]
    margins: dict[tuple[str, ...], Margin]
    argument: str
    mixes_scales: bool = False
    only_shares: bool = False
    """Whether `size` is a stand-in, because only proportions were given."""

    def of(self, encoding: Encoding, variables: Variables) -> Floats:
        """The total of each column of a model matrix."""
        by_level = {
            variable: self._level_totals(variable, column)
            for variable, column in variables.items()
            if isinstance(column, Factor) and any(c.term == (variable,) for c in encoding.columns)
        }
        totals = []
        for column in encoding.columns:
            if not column.term:
                totals.append(self.size)
            elif len(column.term) == 1 and column.term[0] in by_level:
                totals.append(by_level[column.term[0]][column.choices[0]])
            else:
                totals.append(self._column_total(column, variables))
        return np.array(totals)

    def check_labels(self, table: Table, variables: Variables) -> None:
        """Refuse a label that names nothing in the sample, such as a level that it lacks."""
        known = {name for variable in variables for name in _names(variable)} | set(table.names)
        for name in itertools.chain.from_iterable(self.margins):
            if name not in known and "(" not in name:
                raise self._unknown(name, table)
        for label, total in self.by_name.items():
            if label in known or any(
                label.startswith(name) and label[len(name) :] in _levels(table, name)
                for name in table.names
            ):
                continue
            owners = [
                (variable, column, label[len(name) :])
                for variable, column in variables.items()
                for name in _names(variable)
                if isinstance(column, Factor) and label.startswith(name) and ":" not in label
            ]
            if any(level in column.levels for _, column, level in owners):
                continue
            if owners and total > 0:
                variable, column, level = owners[0]
                raise unsampled_level_error(variable, level, total / self.size, column.levels)
            if not owners and not set(label) & set("(:`"):
                raise self._unknown(label, table)

    def _unknown(self, label: str, table: Table) -> InputError:
        return InputError(
            f"{self.argument} has an entry {label!r}, which matches no column or level of "
            f"{table.name}. Correct or remove it. {suggestion(label, table.names)}"
        )

    def _margin(self, term: tuple[Node, ...]) -> Margin | None:
        """The margin of a term's variables, summed from a larger table if need be."""
        for names in sorted(self.margins, key=len):
            places = [next((names.index(n) for n in _names(v) if n in names), -1) for v in term]
            if -1 not in places:
                summed: Margin = {}
                for levels, total in self.margins[names].items():
                    key = tuple(levels[place] for place in places)
                    summed[key] = summed.get(key, 0.0) + total
                return summed
        return None

    def _level_totals(self, variable: Node, factor: Factor) -> list[float]:
        names, levels = _names(variable), list(factor.levels)
        margin = self._margin((variable,))
        if margin is not None:
            given = {key[0]: total for key, total in margin.items()}
            if set(levels) <= {"FALSE", "TRUE"}:
                given = {{"0": "FALSE", "1": "TRUE"}.get(k, k): v for k, v in given.items()}
        else:
            labels = {name + level: level for name in names for level in levels}
            labels |= dict.fromkeys(names if "TRUE" in levels else (), "TRUE")
            given = {labels[key]: total for key, total in self.by_name.items() if key in labels}
        for level, total in given.items():
            if level not in levels and total > 0:
                raise unsampled_level_error(variable, level, total / self.size, factor.levels)
        absent = [level for level in levels if level not in given]
        rest = self.size - sum(given.values())
        if len(absent) == 1 and margin is None and rest >= -_AGREEMENT * self.size:
            given[absent[0]] = max(rest, 0.0)
        elif len(absent) > 1 or (absent and margin is not None):
            raise InputError(
                f"{self.argument} has no entry for {variable}: {listing(absent)}. Give every "
                f"level, as in {{{names[-1]!r}: {{{levels[0]!r}: ...}}}}."
            )
        elif abs(rest) > _AGREEMENT * self.size:
            raise InputError(
                f"The levels of {variable} in {self.argument} sum to {self.size - rest:,.10g}, but "
                f"the population size is {self.size:,.10g}. Correct the totals; if the rest is a "
                "level that the sample lacks, merge it with another."
            )
        if min(given.values()) < 0:
            raise InputError(f"A level of {variable} has a negative total in {self.argument}.")
        return [given[level] for level in levels]

    def _column_total(self, column: MatrixColumn, variables: Variables) -> float:
        parts = list(zip(column.term, column.choices, strict=True))
        labels = [column.name, *(_names(column.term[0]) if column.name == str(parts[0][0]) else ())]
        for order in itertools.islice(itertools.permutations(parts), 120):
            term, choices = zip(*order, strict=True)
            labels.append(column_name(term, choices, variables))
        for label in labels:
            if label in self.by_name:
                self._check_scale(label, variables[column.term[0]] if len(parts) == 1 else None)
                return self.by_name[label]
        margin = self._margin(column.term)
        factors = [(variables[variable], choice) for variable, choice in parts]
        levels = tuple(f.levels[choice] for f, choice in factors if isinstance(f, Factor))
        if margin is not None and len(levels) == len(parts):
            return margin.get(levels, 0.0)
        if margin is not None and len(parts) == 1:
            try:
                return sum(float(key[0]) * total for key, total in margin.items())
            except ValueError:
                raise InputError(
                    f"{column.name} is numeric, but {self.argument} gives it the levels "
                    f"{listing(key[0] for key in margin)}. Code it the same way in both."
                ) from None
        raise InputError(
            f"{self.argument} has no entry for {column.name!r}. Add it, or drop the term. "
            f"It has {listing([*self.by_name, *map(':'.join, self.margins)], most=20)}."
        )

    def _check_scale(self, label: str, column: Any) -> None:
        if not self.mixes_scales or column is None:
            return
        if column.values.min() <= self.by_name[label] <= column.values.max():
            raise InputError(
                f"pop_totals gives its margins as proportions, and {label!r} could be a mean or a "
                "total. Give proportions and means in pop_means, or counts and totals in "
                "pop_totals."
            )


def _names(variable: Node) -> list[str]:
    """What a user may call a variable: `factor(region)` also answers to `region`."""
    names = [str(variable), plain_label(variable)]
    if isinstance(variable, Call) and variable.function in _RECODINGS:
        names += [inner.name for inner in variable.arguments[:1] if isinstance(inner, Name)]
    return names


def _levels(table: Table, name: str) -> set[str]:
    return set(as_factor(table.column(name)).levels)


def read_totals(
    given: Any, argument: str, size: float | None, stand_in: float | None = None
) -> Totals:
    """Read `pop_totals` or `pop_means`, and settle the population size.

    Proportions that come without a size are scaled to `stand_in`, if there is one.
    """
    by_name, margins = _entries(given, argument)
    intercept = by_name.pop(INTERCEPT, None)
    sums = {":".join(names): sum(margin.values()) for names, margin in margins.items()}
    are_shares = bool(sums) and all(_agree(total, 1) for total in sums.values())
    scale_names = scale_margins = 1.0
    only_shares = False
    if argument == "pop_means":
        if size is None:
            raise InputError("pop_means needs pop_size, the number of units in the population.")
        if sums and not are_shares:
            raise InputError(
                f"Each margin in pop_means must sum to 1, but the sums are {_shown(sums)}. "
                "Divide each by its sum, or give counts in pop_totals."
            )
        scale_names = scale_margins = size
        intercept = None if intercept == 1 else intercept
    elif are_shares:
        only_shares = size is None and intercept is None
        size = stand_in if only_shares and not by_name else size
        if size is None and intercept is None:
            raise InputError("The margins in pop_totals are proportions, so give pop_size too.")
        scale_margins = size or intercept or 1.0
    sizes = {"pop_size": size, INTERCEPT: intercept}
    sizes |= {name: total * scale_margins for name, total in sums.items()}
    stated = {name: total for name, total in sizes.items() if total is not None}
    population = next(iter(stated.values()), 0.0)
    if not population > 0:
        raise InputError(
            f"Give the population size: as pop_size, or as {INTERCEPT!r} in {argument}."
        )
    if not all(_agree(total, population) for total in stated.values()):
        raise InputError(
            f"The sums in {argument} disagree: {_shown(stated)}. Every margin must list all its "
            "levels and add up to the population size."
        )
    return Totals(
        population,
        {name: total * scale_names for name, total in by_name.items()},
        {
            # Rounding in a published margin must not leave the equations without a root.
            names: {key: total * population / sums[":".join(names)] for key, total in m.items()}
            for names, m in margins.items()
        },
        argument,
        mixes_scales=scale_names != scale_margins,
        only_shares=only_shares,
    )


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_AGREEMENT)


def _shown(sums: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {total:,.10g}" for name, total in sums.items())


def _entries(given: Any, argument: str) -> tuple[dict[str, float], dict[tuple[str, ...], Margin]]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"{argument} is matched by label, so give a dict or a Series, such as "
            "{'sex': {'f': 510, 'm': 490}, 'age': 46000}."
        )
    by_name: dict[str, float] = {}
    margins: dict[tuple[str, ...], Margin] = {}

    def store(place: dict[Any, float], key: Any, value: Any, least: float) -> None:
        if key in place:
            raise InputError(f"{argument} has the entry {key!r} twice. Remove one.")
        if not isinstance(value, numbers.Real) or not least <= float(value) < math.inf:
            kind = "a count of zero or more" if least == 0 else "a finite number"
            raise InputError(f"{argument} must give {kind} for {key!r}, not {value!r}.")
        place[key] = float(value)

    for key, value in given.items():
        if isinstance(key, tuple) and len(key) == 2:  # A Series indexed by variable and level.
            key, value = key[0], {key[1]: value}
        if not isinstance(value, Mapping | pd.Series):
            store(by_name, str(key), value, -np.finfo(float).max)
            continue
        names = tuple(name.strip() for name in str(key).split(":"))
        for level, total in value.items():
            if not isinstance(level, tuple):
                level = tuple(str(level).split(":")) if len(names) > 1 else (level,)
            if len(level) != len(names):
                raise InputError(f"{level!r} in {argument} needs a level for each part of {key!r}.")
            store(margins.setdefault(names, {}), tuple(map(level_label, level)), total, 0)
    return by_name, margins
