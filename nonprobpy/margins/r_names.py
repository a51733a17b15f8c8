"""Population figures given under R's names for model columns, such as "sexm" and "age"."""

import itertools
from dataclasses import dataclass

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Factor, as_factor
from nonprobpy.formulas.encoding import MatrixColumn, Variables, column_name
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.syntax import Node
from nonprobpy.margins.labels import (
    accepted_names,
    missing_level_error,
    spelt_as_in,
    unknown_label_error,
    unsampled_in_margin_error,
    without_spaces,
)

_ROUNDING = 0.001 + 1e-9  # How far from one the shares of a factor's levels may sum.


@dataclass(frozen=True, eq=False)
class NamedMeans:
    """The population `means` by name. The other fields are those of `Totals`, for messages."""

    means: dict[str, float]
    size: float | None
    argument: str
    sample: Table
    sample_name: str

    def check_labels(self, variables: Variables, known: set[str]) -> None:
        """Refuse a name that is neither `known` nor a variable followed by one of its levels."""
        columns = self.sample.names
        for label, mean in self.means.items():
            if label in known or any(self._names_a_level(label, name) for name in columns):
                continue
            # The ways to read the label as the name of a factor followed by a level.
            candidates = [
                (variable, column, label[len(name) :])
                for variable, column in variables.items()
                for name in accepted_names(variable)
                if isinstance(column, Factor) and label.startswith(name) and ":" not in label
            ]
            if any(spelt_as_in(column, level) in column.levels for _, column, level in candidates):
                continue
            if candidates and mean > 0:
                variable, column, level = candidates[0]
                raise unsampled_in_margin_error(
                    variable, level, mean, column.levels, self.sample_name
                )
            if not candidates and not set(label) & set("(:`"):
                raise unknown_label_error(label, self.sample, self.argument)

    def column_mean(self, column: MatrixColumn, variables: Variables) -> float | None:
        """The mean given for a column, with an interaction's variables in any order, or None."""
        labels = [column.name]
        if column.name == str(column.term[0]):
            labels += accepted_names(column.term[0])
        parts = zip(column.term, column.choices, strict=True)
        for order in itertools.islice(itertools.permutations(parts), 120):
            term, choices = zip(*order, strict=True)
            labels.append(column_name(term, choices, variables))
        return self._first_given(labels)

    def level_shares(self, variable: Node, factor: Factor) -> dict[str, float]:
        """The shares of a factor's levels that were given by R's names, such as 'sexm'."""
        shares = {}
        for level in factor.levels:
            labels = [name + level for name in accepted_names(variable)]
            if level == "TRUE":  # The mean of a logical variable is its share of TRUE.
                labels += accepted_names(variable)
            share = self._first_given(labels)
            if share is not None:
                shares[level] = share
        return shares

    def completed_shares(
        self, variable: Node, levels: list[str], shares: dict[str, float]
    ) -> list[float]:
        """The shares of all levels. R's names leave out one, which takes the rest."""
        absent = [level for level in levels if level not in shares]
        total, whole = sum(shares.values()), self.size or 1
        if len(absent) > 1:
            raise missing_level_error(variable, absent, self.argument)
        if total > 1 + _ROUNDING or (not absent and total < 1 - _ROUNDING):
            raise InputError(
                f"The levels of {variable} in {self.argument} sum to {total * whole:,.10g}, but "
                f"the whole population is {whole:,.10g}. Correct them, or give a margin by level, "
                "which may be rounded. If the rest is a level that the sample lacks, merge it "
                "with another."
            )
        if min(shares.values(), default=0) < 0:
            raise InputError(f"A level of {variable} has a negative total in {self.argument}.")
        completed = np.array([shares.get(level, max(1 - total, 0.0)) for level in levels])
        return list(completed / completed.sum())

    def _names_a_level(self, label: str, column: str) -> bool:
        return (
            label.startswith(column)
            and label[len(column) :] in as_factor(self.sample.column(column)).levels
        )

    def _first_given(self, labels: list[str]) -> float | None:
        """The mean under the first of these labels that was given. Spaces in calls do not count."""
        for label in labels:
            if label in self.means:
                return self.means[label]
        calls = {without_spaces(label) for label in labels if "(" in label}
        return next((m for name, m in self.means.items() if without_spaces(name) in calls), None)
