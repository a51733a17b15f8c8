"""`fit.predict_weights`: the weights that a fit, with its steps, gives to other rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, holding_warnings, listing, suggestion, warn
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import is_name_list, parse_condition
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.rows import row_numbers, row_weights, rows_where
from nonprobpy.formulas.syntax import column_names, mentioned_names
from nonprobpy.lazy_frames import engine_of
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.results.record import FitRecord
from nonprobpy.results.weighting import scale_factor
from nonprobpy.samples.incomplete import Incomplete
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.base import SelectionFit

_NEW = "the new data"


def predict_weights(record: FitRecord, arguments: dict[str, Any], new: Any, scale: str) -> Any:
    """`arguments` are those of the call that made the fit."""
    predictor = _Predictor.of(record, arguments, scale)
    if (engine := engine_of(new)) is None:
        table = Table(new, _NEW, predictor.functions)
        predictor.check(table.names, is_own_data=table.frame.equals(record.sources.table.frame))
        return pd.Series(predictor.weights(table, is_whole=True), table.frame.index, name="weight")
    predictor.check(engine.names, is_own_data=False)
    for name in _variables(record):
        if name not in engine.names:
            hint = suggestion(name, engine.names)
            raise InputError(f"There is no column {name!r} in {_NEW}. {hint}")
    carried = mentioned_names([predictor.subset, predictor.base_weights, predictor.case_weights])
    needed = _variables(record) + carried + predictor.answers
    return engine.lazy_column("weight", needed, predictor.of_part)


@dataclass(frozen=True)
class _Predictor:
    """All that an engine's worker needs to weight its part of the rows."""

    record: FitRecord
    fit: SelectionFit
    samples: Samples
    factor: float
    answers: list[str]
    """The columns that a row must have, if the weights were fitted on those that answered."""
    subset: str | None
    base_weights: Any
    case_weights: Any
    functions: Any
    _remedies_given: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, record: FitRecord, arguments: dict[str, Any], scale: str) -> Self:
        estimator, fit = record.weighting("predict_weights()")
        samples, factor = estimator.target.samples, scale_factor(estimator, scale)
        is_refitted = len(samples.rows) < len(record.fitter.reader.rows)
        answers = column_names(estimator.target.variable) if is_refitted else []
        names = "subset", "base_weights", "case_weights", "functions"
        given: dict[str, Any] = {name: arguments.get(name) for name in names}
        return cls(record, fit, samples, factor, answers, **given)

    def check(self, columns: Sequence[str], is_own_data: bool) -> None:
        """Refuse rows whose weights would not be on the footing of the fit's."""
        for argument in ["base_weights"] if is_own_data else ["base_weights", "case_weights"]:
            if (given := getattr(self, argument)) is not None and not _names_columns(given):
                raise InputError(
                    f"The fit's {argument} were an array, so other rows have none. Put them in a "
                    "column of the data, and give its name."
                )
        if lacking := [name for name in self.answers if name not in columns]:
            raise InputError(
                f"The weights were fitted on the rows that answered {listing(lacking)}, and {_NEW} "
                "does not say who did. Add that column; or, for the weights of all rows, use "
                "fit.update(target=None, outcome=None).predict_weights(new)."
            )

    def weights(self, table: Table, is_whole: bool) -> Floats:
        """A mere part of the data may well have no row that gets a weight."""

        def carried(argument: str) -> Floats:
            if (given := getattr(self, argument)) is None:
                return np.ones(len(table))
            return (row_weights if is_whole else _first_numbers)(given, table, argument)

        base, frequencies = carried("base_weights"), carried("case_weights")
        counts = (base > 0) & (frequencies > 0)
        for name in self.answers:
            counts &= ~table.column(name).missing()
        weights, fitted = np.full(len(table), np.nan), self.samples
        rows = _usable_rows(self.record, table, np.flatnonzero(counts), self.subset, is_whole)
        if not len(rows):
            return weights
        of_rows = None
        if fitted.base_weights is not None and fitted.sources.base_weights is not None:
            to_mean_of_one = fitted.base_weights[0] / fitted.sources.base_weights[fitted.rows[0]]
            of_rows = base[rows] * to_mean_of_one
        with np.errstate(over="ignore", divide="ignore"):
            weights[rows] = self.fit.weights_for(NewRows(fitted, table, rows, of_rows))
        _warn_if_beyond(weights[rows] * self.factor, self.fit.weights * self.factor)
        return weights * frequencies * self.factor

    def of_part(self, rows: pd.DataFrame) -> Floats:
        if not len(rows):
            return np.zeros(0)
        with holding_warnings() as raised:
            weights = self.weights(Table(rows, _NEW, self.functions), is_whole=False)
        for message in raised:  # Once, and not for each of a thousand parts.
            if (remedy := message.rpartition(". ")[2]) not in self._remedies_given:
                self._remedies_given.add(remedy)
                warn(f"In one part of the frame, and perhaps in more: {message}")
        return weights


def _first_numbers(given: Any, table: Table, argument: str) -> Floats:
    return row_numbers(given, table, argument)[0]


def _variables(record: FitRecord) -> list[str]:
    needed = record.plan.models["selection"].formula.columns
    needed = needed + [name for step in record.fitter.steps for name in step.columns()[0]]
    return list(dict.fromkeys(needed))


def _names_columns(argument: Any) -> bool:
    return isinstance(argument, str) or is_name_list(argument)


def _usable_rows(
    record: FitRecord, table: Table, rows: Ints, subset: str | None, is_whole: bool
) -> Ints:
    """Those inside the fit's subset; and with every variable, unless the fit fills holes."""
    if subset is not None and len(rows):
        condition, context = parse_condition(subset, table.names), Context(np.ones(len(rows)))
        columns = {name: table.column(name).take(rows) for name in column_names(condition)}
        rows = rows[rows_where(evaluate(condition, columns, context), f"subset ({condition})")]
        if context.learned:
            raise InputError(
                "The fit's subset takes a centre or cut points from the data, so it would mean "
                "something else in other rows. Write it with fixed numbers."
            )
        if is_whole and not len(rows):
            raise InputError(f"No row of {table.name} meets the fit's subset={subset!r}.")
    incomplete = Incomplete.find(table, rows, _variables(record))
    if incomplete is None:
        return rows
    if record.plan.na_action == "fail":
        raise incomplete.refusal()
    if record.plan.na_action == "keep":
        warn(incomplete.kept())
        return rows
    warn(f"{incomplete.left_out()} Their weights are missing.")
    return incomplete.other_rows() if is_whole else rows[~incomplete.is_incomplete]


def _warn_if_beyond(predicted: Floats, fitted: Floats) -> None:
    largest = np.abs(fitted).max()
    if beyond := int(np.count_nonzero(~(np.abs(predicted) <= 10 * largest))):
        warn(
            f"The weight is over ten times the fit's greatest, {largest:.4g}, for {beyond:,} of "
            "the new rows. They lie far outside the fitted ones: check their units."
        )
