"""The design weight d that each non-probability row would have had in the reference survey.

The user gives it in a column, or it is predicted by a GLM with a log link among the reference's
rows. The reference holds units in proportion to 1 / d, so its unweighted mean E(d | x) is one over
the inclusion probability of a unit with the covariates x. Predictions are kept at one or above.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nonprobpy.control import stopping_rule
from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.formulas.columns import Numeric
from nonprobpy.formulas.formula import Formula, parse_terms
from nonprobpy.formulas.syntax import Name
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats, Mask, weighted_gram
from nonprobpy.numerics.families import FAMILIES
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.base import SelectionTask
from nonprobpy.selection.pseudo.pooled import Pool, Regression
from nonprobpy.selection.pseudo.redrawn import RedrawnWeights

_TOLERABLE_SPREAD = 0.1


def read_source(argument: Any, sources: Sources) -> str | Formula | None:
    """What the argument `design_weights` means.

    That is the name of the column that holds them, or a formula to predict them from, or None to
    predict them from the selection formula.
    """
    if argument is None:
        return None
    table, design = sources.table, sources.design
    assert design is not None
    formula = parse_terms(argument, "design_weights", table.names)
    if len(formula.variables) != 1 or not isinstance(formula.variables[0], Name):
        return formula
    name = formula.columns[0]
    if not isinstance(table.column(name), Numeric):
        return formula
    if name not in design.table.names:
        return name
    # Both samples have this column. "~ name" is a predictor, unless it is the design's weight.
    in_reference = design.table.column(name)
    holds_weights = isinstance(in_reference, Numeric) and np.allclose(
        in_reference.values, design.weights, rtol=0.01
    )
    return name if holds_weights or argument == name else formula


@dataclass(frozen=True, eq=False)
class DesignWeights:
    """The design weights of both samples' rows, and the model that predicts them, if any does."""

    values: Floats
    """Of the non-probability rows, and then the known ones of the reference's rows."""
    full_weights: RowWeights
    """The row weights of the full samples, with which a replicate's are compared."""
    training_units: Floats
    """How many units of each reference row the model learns from: none of the certain ones."""
    model: Regression | None = None

    @classmethod
    def of(cls, argument: Any, task: SelectionTask, noncertain: Mask) -> Self:
        """From the user's `design_weights`. `noncertain` marks the reference rows to learn from."""
        samples, weights = task.samples, task.samples.weights
        units = samples.reference_units
        known, training_units = weights.reference / units, np.where(noncertain, units, 0.0)
        source = read_source(argument, samples.sources)
        _check_design_variables(task, source, known, noncertain)
        if isinstance(source, str):
            values = np.concatenate([_read_column(source, task, known), known])
            return cls(values, weights, training_units)

        common_weight = known[noncertain][0] if noncertain.any() else 1
        values = np.concatenate([np.full(len(weights.nonprob), common_weight), known])
        if (known[noncertain] == common_weight).all():  # There is nothing to predict.
            return cls(values, weights, training_units)

        covariates = task.covariates if source is None else samples.covariates(source)
        covariates.check_levels_referenced(weights)
        name = "The model of the design weights"
        model = Regression(name, Pool(covariates), FAMILIES["poisson"], stopping_rule(task.control))
        unfitted = cls(values, weights, training_units, model)
        return unfitted._predicted(*unfitted._reference_sums_and_counts(weights))

    @property
    def _n_nonprob(self) -> int:
        return len(self.full_weights.nonprob)

    def refitted(self, weights: RowWeights, certain: Mask) -> Self:
        """Predicted again under these row weights. `certain` runs over both samples' rows."""
        if self.model is None:
            return self
        if isinstance(weights, RedrawnWeights):
            return self._predicted(*self._redrawn_sums_and_counts(weights, certain))
        return self._predicted(*self._reference_sums_and_counts(weights))

    def _reference_sums_and_counts(self, weights: RowWeights) -> tuple[Floats, Floats]:
        """Each row's sum of design weights, and its number of units, to fit the model on."""
        counts = np.zeros(len(self.values))
        counts[self._n_nonprob :] = (
            self.training_units * weights.reference / self.full_weights.reference
        )
        return counts * self.values, counts

    def _redrawn_sums_and_counts(
        self, weights: RedrawnWeights, certain: Mask
    ) -> tuple[Floats, Floats]:
        """The same for a reference that was drawn from copies of the non-probability rows."""
        rows = slice(self._n_nonprob)
        sums, counts = np.zeros((2, len(self.values)))
        sums[rows] = np.where(certain[rows], 0.0, weights.reference_weights)
        counts[rows] = np.where(certain[rows], 0.0, weights.reference_units)
        return sums, counts

    def _predicted(self, sums: Floats, counts: Floats) -> Self:
        assert self.model is not None
        model = self.model.fitted(sums, counts)
        predicted = np.maximum(np.exp(model.predictors[: self._n_nonprob]), 1)
        known = self.values[self._n_nonprob :]
        return replace(self, model=model, values=np.append(predicted, known))

    @property
    def spread(self) -> float:
        """The relative variance of the reference's weights around their predictions."""
        if self.model is None:
            return 0.0
        ratios = (self.values / np.exp(self.model.predictors))[self._n_nonprob :]
        return float(np.average((ratios - 1) ** 2, weights=self.training_units))

    def influence(self, by_log_weight: Floats) -> Influence:
        """The influence of a figure, from its derivative by each row's log design weight."""
        if self.model is None:
            return Influence()
        # A prediction that was raised to one does not follow the model.
        by_predictor = np.where(self.values > 1, by_log_weight, 0.0)
        by_sum, by_count = self.model.by_sums_and_counts(self.model.gradient(by_predictor))
        by_units = (by_sum * self.values + by_count)[self._n_nonprob :]
        return Influence(reference=by_units * self.training_units / self.full_weights.reference)


def _read_column(name: str, task: SelectionTask, known: Floats) -> Floats:
    """The given design weights, which should be like the reference's `known` ones."""
    column = task.samples.sources.table.column(name).take(task.samples.rows)
    assert isinstance(column, Numeric)
    if not ((column.values >= 1) & np.isfinite(column.values)).all():
        raise InputError(
            f"design_weights ({name}) must be at least 1 in every row, as 1 / probability is. To "
            f"predict the weights from it, write design_weights='~ I({name})'."
        )
    if not known.min() / 2 < np.median(column.values) < known.max() * 2:
        warn(
            f"design_weights ({name}) has a median of {np.median(column.values):.4g}, but the "
            f"reference's weights run from {known.min():.4g} to {known.max():.4g}. It must hold "
            "the weight that each row would have had in that survey."
        )
    return column.values


def _check_design_variables(
    task: SelectionTask, source: str | Formula | None, known: Floats, noncertain: Mask
) -> None:
    """Warn if the design weights depend on something that the model of the odds does not see."""
    assert task.samples.design is not None
    if not noncertain.any() or np.ptp(known[noncertain]) <= 0.01 * known[noncertain].mean():
        return
    predictors = source.columns if isinstance(source, Formula) else []
    needed = dict.fromkeys([*task.samples.design.strata_columns(), *predictors])
    absent = [name for name in needed if name not in task.covariates.formula.columns]
    if absent:
        _warn_of_bias(f"depend on {listing(absent)}, which the selection formula lacks")
    elif isinstance(source, str):
        spread = _unexplained_spread(task, known, noncertain)
        if spread > _TOLERABLE_SPREAD:
            _warn_of_bias(f"vary by about {spread:.0%} beyond what the selection formula explains")


def _warn_of_bias(cause: str) -> None:
    warn(
        f"The design weights {cause}. Pseudo weights are biased unless it holds the design "
        "variables, so add them."
    )


def _unexplained_spread(task: SelectionTask, known: Floats, noncertain: Mask) -> float:
    """The standard deviation of the log design weights, given the selection model's columns."""
    cells, matrix = task.covariates.reference, task.covariates.basis.reference
    logs = np.log(np.where(noncertain, known, 1))
    gram = weighted_gram(matrix, cells.sum(np.where(noncertain, 1.0, 0.0)))
    fitted = matrix @ np.linalg.lstsq(gram, cells.sum(logs) @ matrix, rcond=1e-11)[0]
    return float((logs - cells.spread(fitted))[noncertain].std())
