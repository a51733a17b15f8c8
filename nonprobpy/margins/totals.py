"""`Totals`: what is known of the population, and from it the mean of each model column.

A column's mean comes from one of two kinds of figure:

- a margin by level, such as {"sex": {"f": 510, "m": 490}};
- a figure under R's name for the column, such as "sexm" or "age", which r_names.py looks up.

A margin is a small population, with a row for each cell. A column's population mean is the sum over
cells of the cell's share times the column's value there. So a margin of `age` by year also
gives the mean of `log(age)`, and the shares of `cut(age, ...)`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.formulas.columns import Column, Factor, Numeric, as_factor, stack_like
from nonprobpy.formulas.encoding import (
    Encoding,
    MatrixColumn,
    Variables,
    evaluate_complete,
)
from nonprobpy.formulas.formula import Formula, Term, plain_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.syntax import Name, Node, column_names
from nonprobpy.margins.labels import (
    accepted_names,
    missing_level_error,
    spelt_as_in,
    unknown_label_error,
    unsampled_in_margin_error,
)
from nonprobpy.margins.margin import Cell, Margin
from nonprobpy.margins.r_names import NamedMeans
from nonprobpy.numerics.arrays import Floats

MAX_CODES = 20
"""A column of whole numbers is a factor if its margin has no more levels than this."""


@dataclass(frozen=True)
class MarginCells:
    """The values of a term's variables in each cell, and each cell's share of the population."""

    variables: dict[Node, Column]
    shares: Floats

    def mean(self, column: MatrixColumn, sampled: Variables) -> float:
        """The population mean of a model column, whose levels are those of the `sampled` rows."""
        values = self.shares
        for variable, choice in zip(column.term, column.choices, strict=True):
            in_cells, in_sample = self.variables[variable], sampled[variable]
            if isinstance(in_sample, Factor):
                factor = as_factor(in_cells)
                values = values * (factor.levels[factor.codes] == in_sample.levels[choice])
            else:
                assert isinstance(in_cells, Numeric)
                values = values * in_cells.as_matrix()[:, choice]
        return float(values.sum())

    def by_cell(self) -> dict[Cell, float]:
        """The share of each combination of the term's levels."""
        factors = [as_factor(column) for column in self.variables.values()]
        cells = zip(*(factor.levels[factor.codes] for factor in factors), strict=True)
        shares: dict[Cell, float] = {}
        for cell, share in zip(cells, self.shares.tolist(), strict=True):
            shares[cell] = shares.get(cell, 0.0) + share
        return shares


def cells_of_term(
    term: Term, variables: Variables, margins: list[Margin], sample: Table, argument: str
) -> MarginCells | None:
    """The cells of the first margin that has a term's variables, or the columns to compute them."""
    for margin in margins:
        if all(_has_variable(margin, variable) for variable in term):
            # A level that nobody has may be one that a formula cannot compute, as in log(0).
            inhabited = {cell: share for cell, share in margin.figures.items() if share > 0}
            margin = Margin(margin.variables, inhabited)
            values = {
                variable: _variable_on_cells(
                    variable, variables[variable], margin, sample, argument
                )
                for variable in term
            }
            return MarginCells(values, np.array(list(inhabited.values())))
    return None


def _variable_on_cells(
    variable: Node, sampled: Column, margin: Margin, sample: Table, argument: str
) -> Column:
    """A variable's value in each cell: as the margin lists it, or computed from its columns."""
    name = next((name for name in accepted_names(variable) if name in margin.variables), None)
    if name is not None:
        return _margin_column(name, sampled, margin, argument)
    columns = {
        name: _margin_column(name, sample.column(name), margin, argument)
        for name in column_names(variable)
    }
    context = Context(np.ones(len(margin.figures)))
    try:
        column = evaluate_complete(variable, columns, context)
    except InputError as error:
        raise InputError(f"On the margin {margin.name} of {argument}: {error}") from error.__cause__
    if (
        context.learned
    ):  # A user's function may show its state only on values that the sample lacks.
        raise InputError(
            f"On the margin {margin.name} of {argument}, the value of {variable} in a cell depends "
            "on the other cells. Write its centres or cut points into it as numbers."
        )
    return column


def _margin_column(name: str, like: Column, margin: Margin, argument: str) -> Column:
    """A margin's levels of one variable, as the same kind of column as the sample's."""
    labels = [margin.part_of(cell, [name])[0] for cell in margin.figures]
    if isinstance(like, Factor):
        codes, levels = pd.factorize(np.array([spelt_as_in(like, x) for x in labels], object))
        return stack_like(name, like.take(slice(0)), Factor(codes, levels), ("", ""))
    try:
        numbers = [float({"FALSE": 0, "TRUE": 1}.get(label, label)) for label in labels]
    except ValueError:
        raise InputError(
            f"{name} is numeric, but {argument} gives it the levels "
            f"{listing(dict.fromkeys(labels))}. Code it the same way in both; for bands, write "
            f"cut({name}, breaks, labels = c(...)) in the formula and as the margin's name."
        ) from None
    return Numeric(np.array(numbers), like.logical)


def _has_variable(margin: Margin, variable: Node) -> bool:
    listed = set(margin.variables)
    return bool(listed & set(accepted_names(variable))) or set(column_names(variable)) <= listed


@dataclass(frozen=True, eq=False)
class Totals:
    """What is known of the population, as means and shares."""

    size: float | None
    """None if only shares were given."""
    means: dict[str, float]
    """By R's column name."""
    margins: list[Margin]
    """As shares, with the smallest table first."""
    codes: frozenset[str]
    """Columns of numbers that their margins show to be factors."""
    argument: str
    """The argument that gave the figures, for messages."""
    sample: Table
    sample_name: str = "non-probability sample"
    """What messages call the sample whose weights are to meet these totals."""

    def with_codes_as_factors(self, variables: Variables) -> dict[Node, Column]:
        """The variables, with columns of `codes` as factors. Writing I(x) keeps one a number."""
        return {
            variable: as_factor(column).tidy() if self.is_coded(variable) else column
            for variable, column in variables.items()
        }

    def is_coded(self, variable: Node) -> bool:
        return isinstance(variable, Name) and variable.name in self.codes

    def codes_in(self, formula: Formula) -> list[str]:
        return [plain_label(variable) for variable in formula.variables if self.is_coded(variable)]

    def warn_if_only_the_mean_is_met(self, variables: Variables) -> None:
        """Warn of a numeric variable that has a margin by level, but cannot be made a factor."""
        for variable, column in variables.items():
            if not isinstance(variable, Name) or isinstance(column, Factor):
                continue
            if variable.name in self.means or not (cells := self._cells((variable,), variables)):
                continue
            levels = [level for (level,), share in cells.by_cell().items() if share > 0]
            sampled = set(as_factor(self.sample.column(variable.name)).levels)
            if set(levels) == sampled and len(levels) <= 2:
                continue
            reason = "its levels are not whole numbers"
            if len(levels) > MAX_CODES:
                reason = f"it has over {MAX_CODES} levels"
            elif lacking := [level for level in levels if level not in sampled]:
                reason = f"the sample lacks its level {listing(lacking)}"
            warn(
                f"{self.argument} gives {variable} by level, but {reason}. So it stays a number, "
                f"and only its mean is met. To meet every level, write factor({variable}), or "
                f"group it with cut(); to keep it linear, write I({variable})."
            )

    def means_of(self, encoding: Encoding, variables: Variables) -> Floats:
        """The population mean of each column; NaN where no figure gives it."""
        terms = dict.fromkeys(column.term for column in encoding.columns if column.term)
        cells = {term: self._cells(term, variables) for term in terms}
        level_shares = {
            term: self._level_shares(term[0], factor, cells[term])
            for term in terms
            if len(term) == 1 and isinstance(factor := variables[term[0]], Factor)
        }
        means = []
        for column in encoding.columns:
            if not column.term:
                means.append(1.0)
            elif column.term in level_shares:
                means.append(level_shares[column.term][column.choices[0]])
            elif (named := self._named.column_mean(column, variables)) is not None:
                means.append(named)
            else:
                margin = cells[column.term]
                means.append(margin.mean(column, variables) if margin else np.nan)
        return np.array(means)

    def cell_shares(self, term: Term, variables: Variables) -> dict[Cell, float] | None:
        """For an interaction of factors, the share of each cell that a joint margin lists."""
        cells = self._cells(term, variables)
        return cells.by_cell() if cells else None

    def covers(self, term: Term, variables: Variables) -> bool:
        """Whether a margin or a named figure is about this term."""
        if self._cells(term, variables):
            return True
        if len(term) == 1 and isinstance(factor := variables[term[0]], Factor):
            return bool(self._named.level_shares(term[0], factor))
        columns = Encoding.indicators(Formula((term,)), variables).columns
        return any(self._named.column_mean(each, variables) is not None for each in columns)

    def no_entry_error(self, column: MatrixColumn) -> InputError:
        given = [*self.means, *(margin.name for margin in self.margins)]
        return InputError(
            f"{self.argument} has no entry for {column.name!r}. Add it, or drop the term. "
            f"It has {listing(given, most=20)}."
        )

    def check_labels(self, variables: Variables) -> None:
        """Refuse a label that names nothing in the sample, such as a level that it lacks."""
        known = {name for variable in variables for name in accepted_names(variable)}
        known |= set(self.sample.names)
        for margin in self.margins:
            for name in margin.variables:
                if name not in known and "(" not in name:
                    raise unknown_label_error(name, self.sample, self.argument)
        self._named.check_labels(variables, known)

    @property
    def _named(self) -> NamedMeans:
        return NamedMeans(self.means, self.size, self.argument, self.sample, self.sample_name)

    def _cells(self, term: Term, variables: Variables) -> MarginCells | None:
        return cells_of_term(term, variables, self.margins, self.sample, self.argument)

    def _level_shares(
        self, variable: Node, factor: Factor, cells: MarginCells | None
    ) -> list[float]:
        """The population share of each of a factor's levels, from a margin or by R's names."""
        levels, by_name = list(factor.levels), self._named.level_shares(variable, factor)
        if cells is None or (by_name and not self._margin_of(variable)):
            return self._named.completed_shares(variable, levels, by_name)
        shares = {level: share for (level,), share in cells.by_cell().items()}
        for level, share in shares.items():
            if level not in levels:
                raise self._unsampled_error(variable, level, share, levels)
        if absent := self.unlisted_levels(variable, factor):
            raise missing_level_error(variable, absent, self.argument)
        return [shares.get(level, 0.0) for level in levels]

    def _margin_of(self, variable: Node) -> Margin | None:
        for margin in self.margins:
            for name in accepted_names(variable):
                if name in margin.variables:
                    return margin.summed_to([name])
        return None

    def unlisted_levels(self, variable: Node, factor: Factor) -> list[str]:
        """The sample's levels that the variable's margin does not list, even as zero.

        Nothing if the margin has people in a level that the sample lacks. That is the first fault.
        """
        if (margin := self._margin_of(variable)) is None:
            return []
        listed = {spelt_as_in(factor, level): share for (level,), share in margin.figures.items()}
        if any(share > 0 and level not in factor.levels for level, share in listed.items()):
            return []
        return [level for level in factor.levels if level not in listed]

    def _unsampled_error(
        self, variable: Node, level: str, share: float, sampled: list[str]
    ) -> InputError:
        name = plain_label(variable)
        if level == "NA" and name in self.sample.names and self.sample.column(name).missing().any():
            return InputError(
                f"{self.argument} has the level 'NA' of {variable}, and the sample has missing "
                f"values there. If they are that level, fill them with .fillna('NA')."
            )
        return unsampled_in_margin_error(variable, level, share, sampled, self.sample_name)
