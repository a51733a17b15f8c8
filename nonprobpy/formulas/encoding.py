"""Model matrices with R's columns and R's names.

A formula has terms, such as `sex:age`, and a term is a product of variables. A term has a matrix
column for each combination of its factors' levels, such as `sexm:age`. An `Encoding` lists those
columns, and fills them for any rows.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from nonprobpy.errors import InputError, counted
from nonprobpy.formulas.columns import Column, Factor, Numeric, as_factor
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import MAX_COLUMNS, Formula, Term, term_label
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.syntax import Call, Node
from nonprobpy.numerics.arrays import Floats, count_rows

INTERCEPT = "(Intercept)"
_MAGNITUDE = 1e60  # Beyond it, or below its inverse, powers of a variable overflow or vanish.

Variables: TypeAlias = Mapping[Node, Column]
"""The values of each variable of a formula."""

_Layout: TypeAlias = list[tuple[Term, list[bool]]]
"""Each term, and for each of its variables whether the first level is dropped."""


def evaluate_complete(variable: Node, columns: Mapping[str, Column], context: Context) -> Column:
    """Evaluate a variable on complete rows, where every value must come out finite."""
    return checked_finite(variable, evaluate(variable, columns, context), context.frequencies)


def checked_finite(variable: Node, column: Column, frequencies: Floats) -> Column:
    if isinstance(column, Numeric):
        undefined = ~np.isfinite(column.as_matrix()).all(axis=1)
        remedy = "Correct those values or make them missing, and check any log, root or division."
    else:
        undefined = column.missing()
        cut = isinstance(variable, Call) and variable.function == "cut"
        remedy = "Widen the breaks, or set include.lowest = TRUE." if cut else "List every level."
    if undefined.any():
        rows = counted(count_rows(np.asarray(undefined), frequencies), "row")
        raise InputError(f"{variable} is infinite or undefined in {rows}. {remedy}")
    if isinstance(column, Numeric):
        largest = max(column.values.max(), -column.values.min())
        if largest and not 1 / _MAGNITUDE < largest < _MAGNITUDE:
            raise InputError(
                f"{variable} reaches {largest:.1e}, a size at which its variance cannot be "
                "computed. Rescale it, and check for codes that stand for missing values."
            )
    return column


def evaluate_variables(
    formula: Formula, columns: Mapping[str, Column], context: Context
) -> dict[Node, Column]:
    """Each variable of a formula, with true and false as a factor and no unused level."""
    variables: dict[Node, Column] = {}
    for variable in formula.variables:
        column = evaluate_complete(variable, columns, context)
        if isinstance(column, Factor) or column.logical:
            column = as_factor(column)
            levels = int(column.used().sum())
            if levels > MAX_COLUMNS:
                raise InputError(
                    f"{variable} has {levels:,} levels, but a model can have {MAX_COLUMNS:,} "
                    "columns. Leave it out if it is an identifier, convert it if it is numbers "
                    "stored as text, or merge its levels."
                )
            column = column.tidy()
        variables[variable] = column
    return variables


@dataclass(frozen=True)
class MatrixColumn:
    """One column. For each variable of its term, `choices` has a level or a column of a basis."""

    name: str
    term: Term
    choices: tuple[int, ...]


@dataclass(frozen=True)
class Encoding:
    """The columns of a model matrix."""

    columns: tuple[MatrixColumn, ...]
    redundant: Mapping[Term, int] = field(default_factory=dict)
    """How many of a term's columns follow from earlier ones, whatever the data."""

    @classmethod
    def treatment(cls, formula: Formula, variables: Variables) -> "Encoding":
        """R's coding: a factor loses its first level where an earlier term stands for it."""
        layout = []
        earlier: list[set[Node]] = []
        constant_spanned = formula.intercept
        for term in formula.terms:
            drops_first = []
            for variable in term:
                rest = set(term) - {variable}
                column = variables[variable]
                if isinstance(column, Numeric):
                    drops_first.append(False)
                    continue
                spanned = (
                    any(rest <= earlier_term for earlier_term in earlier)
                    if rest
                    else constant_spanned
                )
                # A lone level is kept, so that it is reported as constant and not lost unseen.
                drops_first.append(spanned and len(column.levels) > 1)
                if not rest:  # A main effect's indicators add up to the constant.
                    constant_spanned = True
            layout.append((term, drops_first))
            earlier.append(set(term))
        return cls._from_layout(layout, variables, formula.intercept)

    @classmethod
    def indicators(cls, formula: Formula, variables: Variables) -> "Encoding":
        """A column for every level, and no intercept."""
        layout = [(term, [False] * len(term)) for term in formula.terms]
        return cls._from_layout(layout, variables, intercept=False)

    @classmethod
    def _from_layout(cls, layout: _Layout, variables: Variables, intercept: bool) -> "Encoding":
        options = {
            term: [
                range(1 if dropped else 0, len(suffixes(variables[variable])))
                for variable, dropped in zip(term, drops_first, strict=True)
            ]
            for term, drops_first in layout
        }
        _check_width({term: math.prod(map(len, ranges)) for term, ranges in options.items()})
        columns = [MatrixColumn(INTERCEPT, (), ())] if intercept else []
        for term, ranges in options.items():
            # In R the first variable of a term varies fastest.
            for backwards in itertools.product(*reversed(ranges)):
                choices = backwards[::-1]
                columns.append(MatrixColumn(column_name(term, choices, variables), term, choices))
        return cls(tuple(columns), _redundant_columns(layout, variables, intercept))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def has_intercept(self) -> bool:
        return bool(self.columns) and not self.columns[0].term

    @property
    def feature_columns(self) -> slice:
        """Those that a learner gets: not the intercept, unless there is nothing else."""
        return slice(1 if self.has_intercept and len(self.columns) > 1 else 0, None)

    def keep(self, kept: list[int]) -> "Encoding":
        """The encoding with only the columns of these numbers."""
        return replace(self, columns=tuple(self.columns[column] for column in kept))

    def matrix(self, variables: Variables, rows: int) -> Floats:
        """The model matrix: each column is the product of its term's indicators and numbers."""
        matrix = np.ones((rows, len(self.columns)), order="F")
        for product, column in zip(matrix.T, self.columns, strict=True):
            for variable, choice in zip(column.term, column.choices, strict=True):
                values = variables[variable]
                if isinstance(values, Factor):
                    product *= values.codes == choice
                else:
                    product *= values.as_matrix()[:, choice]
        return matrix


def _redundant_columns(layout: _Layout, variables: Variables, intercept: bool) -> dict[Term, int]:
    """For each term, how many of its columns earlier terms already span, whatever the data.

    For instance, R gives `a:b` without its main effects a column for every cell, beside the
    intercept. A factor with all its levels is a constant plus its contrasts. So a term spans one
    effect for each subset of such factors, and an effect that an earlier term spans is redundant.
    """
    spanned: set[frozenset[Node]] = {frozenset()} if intercept else set()
    redundant = {}
    for term, drops_first in layout:
        contrasts = {
            variable: len(suffixes(column)) - 1
            for variable in term
            if isinstance(column := variables[variable], Factor) or column.sums_to_one
        }
        with_all_levels = [
            variable
            for variable, dropped in zip(term, drops_first, strict=True)
            if contrasts.get(variable) and not dropped
        ]
        effects = [
            frozenset(term) - set(left_out)
            for count in range(len(with_all_levels) + 1)
            for left_out in itertools.combinations(with_all_levels, count)
        ]
        redundant[term] = sum(
            math.prod(
                contrasts.get(variable, len(suffixes(variables[variable]))) for variable in effect
            )
            for effect in effects
            if effect in spanned
        )
        spanned.update(effects)
    return redundant


def suffixes(column: Column) -> tuple[str, ...]:
    """What R appends to a variable's name for each of its columns."""
    return tuple(column.levels) if isinstance(column, Factor) else column.suffixes


def column_name(term: Term, choices: tuple[int, ...], variables: Variables) -> str:
    """R's name for a column, such as 'sexm:age'."""
    parts = []
    for variable, choice in zip(term, choices, strict=True):
        column = variables[variable]
        suffix = column.levels[choice] if isinstance(column, Factor) else column.suffixes[choice]
        parts.append(f"{variable}{suffix}")
    return ":".join(parts)


def _check_width(widths: dict[Term, int]) -> None:
    if sum(widths.values()) > MAX_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The model would have {sum(widths.values()):,} columns, {widths[widest]:,} of them "
            f"for {term_label(widest)}; the limit is {MAX_COLUMNS:,}. Merge levels or drop terms."
        )
