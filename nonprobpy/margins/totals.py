"""`Totals`: what is known of the population, and from it the mean of each model column.

A column's mean comes from one of two kinds of figure:

- a margin by level, such as {"sex": {"f": 510, "m": 490}}, on which cells.py computes the column;
- a figure under R's name for the column, such as "sexm" or "age", which r_names.py looks up.
"""

from dataclasses import dataclass

import numpy as np

from nonprobpy.errors import InputError, listing, warn
from nonprobpy.inputs.columns import Column, Factor, as_factor
from nonprobpy.inputs.encoding import (
    Encoding,
    MatrixColumn,
    Variables,
)
from nonprobpy.inputs.formula import Formula, Term, plain_label
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.syntax import Name, Node
from nonprobpy.margins.cells import MarginCells, cells_of_term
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
