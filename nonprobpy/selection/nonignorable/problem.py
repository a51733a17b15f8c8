"""The matrices of the two likelihood methods, and whether they identify the selection model.

The propensity is p = h(x'b), where h is the link's and x may hold the target. Slopes that the user
holds with `fixed` make up an offset, and the others are free. All that is known of the population
is the totals T of the calibration variables z.

So the model is identified only if z has at least as many columns as there are free coefficients.
A free column whose total is unknown, such as the target, needs an instrument: a column of z that
predicts it and is not in x.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from nonprobpy.control import stopping_rule
from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.covariates.basis import Basis
from nonprobpy.errors import ConvergenceError, InputError, counted, listing, suggestion, warn
from nonprobpy.formulas.encoding import Encoding, evaluate_variables
from nonprobpy.formulas.functions import Context
from nonprobpy.numerics.arrays import Floats, weighted_gram
from nonprobpy.numerics.links import Link
from nonprobpy.numerics.newton import Stopping
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.assumption_tests import reference_covariance
from nonprobpy.selection.base import (
    SelectionTask,
)

_WEAK_F_STATISTIC = 10
_NO_RESIDUAL = 1e-14  # The unexplained share of a column that the calibration variables span.
REMEDIES = (
    "Add to calibrate an instrument: a variable that predicts the target and is not in selection. "
    "Or hold a slope with fixed=, and vary it with sensitivity()."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Matrices with a row for each non-probability row. Their first columns are constant."""

    link: Link
    calibration: Covariates
    """The calibration variables in both samples."""
    calibration_matrix: Floats
    """z, on the orthonormal basis of `calibration`."""
    names: list[str]
    model_matrix: Floats
    """x as the selection formula writes it, with the columns `names`."""
    fixed: dict[str, float]
    """The held slopes."""
    free_basis: Basis
    """An orthonormal basis for the columns of x whose coefficients are free."""
    stopping: Stopping

    @classmethod
    def of(cls, task: SelectionTask, link: Link, fixed: Mapping[str, float]) -> Self:
        samples, calibration = task.samples, task.covariates
        if not (task.formula.intercept and calibration.encoding.has_intercept):
            raise InputError(
                "selection and calibrate need their intercepts. Drop the '- 1' or '0 +'."
            )
        calibration.check_levels_sampled(samples.weights)
        calibration.check_levels_referenced(samples.weights)
        _check_means_in_range(calibration, samples.weights)
        encoding, model_matrix = _selection_columns(task)
        names = encoding.names
        for name in fixed.keys() - set(names[1:]):
            raise InputError(
                f"The selection model has no slope {name!r} to hold. {suggestion(name, names[1:])}"
            )
        free = [index for index, name in enumerate(names) if name not in fixed]
        free_columns = model_matrix[:, free]
        # The reference may lack these columns, so the sample's own means stand in for it.
        means = free_columns.mean(axis=0)[None]
        free_basis = Basis.build(encoding.keep(free), free_columns, means, from_totals=True)
        return cls(
            link=link,
            calibration=calibration,
            calibration_matrix=calibration.nonprob.spread(calibration.basis.nonprob),
            names=names,
            model_matrix=model_matrix,
            fixed=dict(fixed),
            free_basis=free_basis,
            stopping=stopping_rule(task.control),
        )

    @property
    def free_matrix(self) -> Floats:
        """The free columns of x, on their basis."""
        return self.free_basis.nonprob

    @property
    def offset(self) -> Floats:
        """The held slopes' part of the linear predictor."""
        return self.model_matrix @ np.array([self.fixed.get(name, 0.0) for name in self.names])

    @property
    def surplus(self) -> int:
        """The number of constraints less that of free coefficients."""
        return int(self.calibration_matrix.shape[1] - self.free_matrix.shape[1])

    def coefficients(self, free_coordinates: Floats) -> Floats:
        """The free coefficients for the columns as written, and then the held ones."""
        free = self.free_basis.transform @ free_coordinates
        return np.concatenate([free, list(self.fixed.values())])

    def totals(self, weights: RowWeights) -> Floats:
        """T, under these weights of the reference."""
        cells, basis = self.calibration.reference, self.calibration.basis
        return cells.sum(weights.reference) @ basis.reference

    def covariance_of_totals(self, samples: Samples) -> Floats:
        """The covariance of T, which is zero unless a survey estimates it."""
        cells, basis = self.calibration.reference, self.calibration.basis
        return reference_covariance(samples, cells.spread(basis.reference))

    def by_reference_weight(self, by_totals: Floats) -> Floats:
        """A figure's derivative by each reference row's weight, from its derivative by T."""
        return self.calibration.reference.spread(self.calibration.basis.reference @ by_totals)

    def check_identified(self, frequencies: Floats) -> None:
        """Refuse a model with too few constraints, and warn if its instruments are weak."""
        n_free, n_constraints = self.free_matrix.shape[1], self.calibration_matrix.shape[1]
        if n_free > n_constraints:
            raise InputError(
                f"The model is not identified: it has {counted(n_free - 1, 'free slope')} "
                f"({listing(self.free_basis.encoding.names[1:])}) but only "
                f"{counted(n_constraints - 1, 'calibration constraint')}. {REMEDIES}"
            )
        strength = self._instrument_strength(frequencies)
        if strength < _WEAK_F_STATISTIC:
            warn(
                f"The instruments are weak: their F statistic is {strength:.2g}, below "
                f"{_WEAK_F_STATISTIC}. The estimate and its interval may be far off. {REMEDIES}"
            )

    def _instrument_strength(self, frequencies: Floats) -> float:
        """Cragg and Donald's F: that of the combination of free columns which z predicts worst."""
        free, calibration = self.free_matrix, self.calibration_matrix
        gram = weighted_gram(calibration, frequencies)
        fitted = calibration @ np.linalg.solve(gram, (calibration.T * frequencies) @ free)
        unexplained_shares = linalg.eigvalsh(
            weighted_gram(free - fitted, frequencies), weighted_gram(free, frequencies)
        )
        if unexplained_shares[-1] < _NO_RESIDUAL:  # Every free column has a known total.
            return np.inf
        n_constraints = calibration.shape[1]
        n_instruments = n_constraints - np.count_nonzero(unexplained_shares < _NO_RESIDUAL)
        residual_df = frequencies.sum() - n_constraints
        return float((1 / unexplained_shares[-1] - 1) * residual_df / n_instruments)

    def convergence_error(self, reason: str) -> ConvergenceError:
        return ConvergenceError(
            f"The selection model could not be fitted: {reason}. The instruments may be too weak "
            f"to identify it, or no weights of this form may meet the calibration. {REMEDIES}"
        )


def _selection_columns(task: SelectionTask) -> tuple[Encoding, Floats]:
    """The selection formula's coding and model matrix, on the non-probability rows alone."""
    samples, formula = task.samples, task.formula
    context = Context(samples.weights.nonprob)
    variables = evaluate_variables(formula, samples.nonprob_columns(formula.columns), context)
    if samples.sources.totals is not None:
        variables = samples.sources.totals.with_codes_as_factors(variables)
    encoding = Encoding.treatment(formula, variables)
    return encoding, encoding.matrix(variables, len(samples.rows))


def _check_means_in_range(calibration: Covariates, weights: RowWeights) -> None:
    """Positive weights can only reach a mean that lies within the sample's range."""
    nonprob, reference = calibration.matrices()
    means = np.average(reference, axis=0, weights=calibration.reference.sum(weights.reference))
    for name, mean, low, high in zip(
        calibration.encoding.names, means, nonprob.min(0), nonprob.max(0), strict=True
    ):
        if low < high and not low < mean < high:
            raise InputError(
                f"The population mean of {name} is {mean:.6g}, outside the sample's range of "
                f"{low:.6g} to {high:.6g}, so no weights can meet it. Check its units, or drop it "
                "from calibrate."
            )
