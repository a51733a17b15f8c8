"""The rows of a sample and its reference, divided by `by=`, or limited by `where=`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.columns import Column, Factor, Numeric, as_factor, level_label, stack
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import Term, parse_terms, plain_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import check_spellings
from nonprobpy.formulas.rows import rows_where
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints, crossed, integers_if_whole, representatives

MAX_GROUPS = 10_000


@dataclass(frozen=True)
class Rows:
    """Some rows of one table, in their order there."""

    table: Table
    rows: Ints
    frequencies: Floats
    """For every row of the table."""
    is_summed: bool = True
    """Whether estimates sum over them, so that they must have the variables of a subgroup."""

    def column(self, name: str) -> Column:
        column = self.table.column(name)
        return column if len(self.rows) == len(column) else column.take(self.rows)

    def has(self, names: list[str]) -> bool:
        return set(names) <= set(self.table.names)


@dataclass(frozen=True, eq=False)
class Subgroups:
    """A row of `keys` for each group, and the group of every row of the two tables.

    A row in no group has -1. A table that lacks the variables has None. Without variables there is
    one group, and `keys` has no column.
    """

    variables: Sequence[Node]
    keys: pd.DataFrame
    of_sample: Ints | None
    of_reference: Ints | None

    @property
    def name(self) -> str:
        return ":".join(self.keys)

    @property
    def levels(self) -> list[str]:
        """As in 'f', or 'f:18-34'."""
        return [":".join(map(level_label, key)) for key in self.keys.to_numpy(object).tolist()]

    def labels(self, targets: Sequence[str]) -> list[str]:
        """For messages, as in 'spend in sex=f'."""
        keys = self.keys.to_dict("records") or [{}]
        groups = [" ".join(f"{name}={value}" for name, value in key.items()) for key in keys]
        return [f"{name} in {group}" if group else name for name in targets for group in groups]

    def members(self, groups: Ints | None, rows: Ints) -> Sequence[Ints | None]:
        """For each group, its positions among some rows of the table that `groups` is about."""
        if groups is None:
            return [None] * len(self.keys)
        order = np.argsort(groups[rows], kind="stable")
        return np.split(order, np.searchsorted(groups[rows][order], range(len(self.keys))))[1:]

    def check_table_size(self, question: str, answers: int, most: int) -> None:
        if (count := answers * len(self.keys)) > most:
            raise InputError(
                f"{question} by {self.name} has {count:,} cells, and a table can have {most:,}. "
                "Merge levels."
            )


def terms_of(spec: Any, names: Sequence[str], argument: str = "by") -> list[Term]:
    """Each is a variable, or several that are crossed as in a:b."""
    if spec is None:
        return []
    if not (terms := parse_terms(spec, argument, names).written):
        raise InputError(f"{argument} must list variables with +, as in 'a + b'.")
    return list(terms)


def crossed_variables(spec: Any, names: Sequence[str], argument: str = "by") -> list[Node]:
    return list(dict.fromkeys(each for term in terms_of(spec, names, argument) for each in term))


def read_subgroups(
    variables: Sequence[Node], sample: Rows | None, reference: Rows | None
) -> Subgroups:
    """The groups that occur in either table. One that is not summed over is used if it can be."""
    names = column_names(*variables)
    if sample is not None and not (sample.is_summed or sample.has(names)):
        sample = None
    if reference is not None and not (reference.is_summed or _has_alike(names, sample, reference)):
        reference = None
    sides = [side for side in (sample, reference) if side is not None]
    if variables:
        values, learned = _evaluated(variables, sides)
        if learned and reference is not None and not reference.is_summed:
            return read_subgroups(variables, sample, None)  # Its rows must not move a cut point.
        for variable, column in zip(variables, values, strict=True):
            if isinstance(column, Factor):
                check_spellings(variable, column.tidy())
        groups, keys = grouping(variables, values)
    else:
        groups, keys = np.zeros(sum(len(e.rows) for e in sides), np.intp), pd.DataFrame(index=[0])
    parts = iter(np.split(groups, [len(sides[0].rows)]))
    on_tables = (side and _on_table(side, next(parts), names) for side in (sample, reference))
    return Subgroups(variables, keys, *on_tables)  # type: ignore[arg-type]


def rows_meeting(
    condition: Node, sample: Rows, reference: Rows | None
) -> tuple[Rows | None, Rows | None]:
    """Each table's rows in which a condition holds. A reference is used only if it must be."""
    uses_sample = sample.is_summed or sample.has(column_names(condition))
    uses_reference = reference is not None and reference.is_summed
    sides = [
        side for side, used in ((sample, uses_sample), (reference, uses_reference)) if used and side
    ]
    copies = np.concatenate([side.table.copies[side.rows] for side in sides])
    (values,), _ = _evaluated([condition], sides)
    holds = rows_where(values, "where", copies)
    narrowed = []
    for side, inside in zip(sides, np.split(holds, [len(sides[0].rows)]), strict=False):
        if side.is_summed and not inside.any():
            raise InputError(f"No row of {side.table.name} meets where={str(condition)!r}.")
        narrowed.append(replace(side, rows=side.rows[inside]))
    return narrowed[0] if uses_sample else None, narrowed[-1] if uses_reference else None


def _evaluated(variables: Sequence[Node], sides: list[Rows]) -> tuple[list[Column], bool]:
    """On both tables at once, so that they get one coding; and whether that depends on the rows."""
    first, *others = [side for side in sides if len(side.rows)]
    columns = {name: first.column(name) for name in column_names(*variables)}
    for other in others:
        tables = first.table.name, other.table.name
        columns = {n: stack(n, each, other.column(n), tables) for n, each in columns.items()}
    context = Context(np.concatenate([side.frequencies[side.rows] for side in sides]))
    return [evaluate(variable, columns, context) for variable in variables], context.learned


def _has_alike(names: list[str], sample: Rows | None, reference: Rows) -> bool:
    """Whether the reference has these columns too, so that it can show groups without rows."""
    if sample is None or not names or not (sample.has(names) and reference.has(names)):
        return False
    try:
        pairs = [(sample.table.column(name), reference.table.column(name)) for name in names]
    except InputError:
        return False
    return all(isinstance(first, Numeric) == isinstance(second, Numeric) for first, second in pairs)


def _on_table(side: Rows, groups: Ints, names: list[str]) -> Ints:
    table = side.table
    if side.is_summed and (groups < 0).all():
        raise InputError(f"The variables of by= are missing in every row of {table.name}.")
    if side.is_summed and (missing := table.count(side.rows[groups < 0])):
        warn(
            f"by= is missing in {counted(missing, 'row')} of {table.name} ({', '.join(names)}). "
            "They count in the total, but in none of its groups, so those do not add up to it."
        )
    everywhere = np.full(len(table), -1, dtype=np.intp)
    everywhere[side.rows] = groups
    return everywhere


def grouping(variables: Sequence[Node], columns: Sequence[Column]) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, -1 if a value is missing, and a frame with a row for each group."""
    if any(not isinstance(column, Factor) and column.values.ndim > 1 for column in columns):
        raise InputError("A variable of by= has several columns. Group it with cut() instead.")
    factors = [as_factor(column).tidy() for column in columns]
    complete = np.flatnonzero(~np.any([factor.missing() for factor in factors], axis=0))
    if not len(complete):
        raise InputError("The variables of by= are missing in every row.")
    group_of_complete, size = crossed([factor.codes[complete] for factor in factors])
    if size > MAX_GROUPS:
        raise InputError(
            f"by= makes {size:,} groups; the limit is {MAX_GROUPS:,}. Leave out identifiers, and "
            "group a continuous variable with cut()."
        )
    groups = np.full(len(factors[0]), -1, dtype=np.intp)
    groups[complete] = group_of_complete
    rows = complete[representatives(group_of_complete, size)]
    keys = {
        plain_label(variable): _values(column, rows)
        for variable, column in zip(variables, columns, strict=True)
    }
    return groups, pd.DataFrame(keys)


def _values(column: Column, rows: Ints) -> Any:
    """A column's values in some rows, as they are shown in a result."""
    if isinstance(column, Factor):
        return column.levels[column.codes[rows]].tolist()
    values = column.values[rows]
    return values != 0 if column.logical else integers_if_whole(values)
