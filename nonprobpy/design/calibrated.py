"""Designs whose weights were calibrated to known totals.

A design weight d becomes d g, with the ratios g that meet the totals (`Calibrator` finds them).
The estimated total of y then has the variance

    Var( sum d g y )  =  Var_source( sum d g e )

where Var_source is that of the design before calibration, with g held fixed, and e is the residual
of the d-weighted regression of y on the calibration variables. A design with replicates is
calibrated again in each of them.

Source: Deville and Särndal (1992), Calibration estimators in survey sampling.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.building import against_totals
from nonprobpy.covariates.calibration import Calibrator
from nonprobpy.design.reference import DerivedReference, Reference
from nonprobpy.design.replicate_design import ReplicatedReference
from nonprobpy.design.replicates import Replicates, stretched_scales
from nonprobpy.errors import ConvergenceError, InputError, warn
from nonprobpy.formulas.formula import parse_terms
from nonprobpy.formulas.rows import incomplete_rows
from nonprobpy.margins import read_totals
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.distances import read_distance
from nonprobpy.numerics.newton import Stopping


class CalibratedReference(DerivedReference):
    """The design that `calibrate` returns. Its variances are those of regression residuals."""

    def __init__(self, source: Reference, calibrator: Calibrator, size: float | None) -> None:
        """Without a population `size`, the weights keep their sum, which remains an estimate."""
        self.source = source
        self._calibrator = calibrator
        self._known_size = size
        self._calibrated_rows = source.rows  # A later subset changes `rows`, but not these.
        self._source_weights = source.weights[source.rows]
        self._coordinates = calibrator.check_and_solve(self._with_size(self._source_weights))
        self._ratios = calibrator.ratios(self._coordinates)
        weights = source.weights.copy()
        weights[self._calibrated_rows] *= self._ratios
        super().__init__(source.table, weights)
        self.domain, self.kind = source.domain, source.kind

    def _with_size(self, starting_weights: Floats) -> RowWeights:
        """What the `Calibrator` takes: the starting weights, and the population's size."""
        size = self._known_size or starting_weights.sum()
        return RowWeights(starting_weights, np.array([size]))

    @property
    def degf(self) -> int:
        """Those of the design before calibration."""
        return self.source.within(self.domain).degf

    def description(self) -> str:
        return f"{self.source.description()}, calibrated"

    def diagonal_shares(self) -> Floats:
        return self.source.diagonal_shares()

    def total_covariance(self, values: Floats) -> Floats:
        rows, source_weights = self._calibrated_rows, self._source_weights
        ratios = self.weights[rows] / source_weights  # g, times any later rescaling.
        linearised = np.zeros_like(values)
        linearised[rows] = self._residuals(values[rows]) * ratios[:, None]
        if self._known_size is None:
            # The total is then the estimated size times a mean, and varies with that size too.
            linearised[rows] += self.weights[rows] @ values[rows] / source_weights.sum()
        return self.source.total_covariance(linearised)

    def _residuals(self, values: Floats) -> Floats:
        """e for each column. The regression is weighted by d, as in R's survey package."""
        covariates, source_weights = self._calibrator.covariates, self._source_weights
        cells, matrix = covariates.nonprob, covariates.basis.nonprob
        moments = matrix.T @ cells.sum(values * source_weights[:, None])
        coefficients = np.linalg.solve(self._calibrator.cross_products(source_weights), moments)
        return values - cells.spread(matrix @ coefficients)

    def make_replicates(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        return _Recalibrated(self, self.source.make_replicates(type, count, seed, rho))


class _Recalibrated(Replicates):
    """Replicates that each meet the totals. To save memory, only their coefficients are kept."""

    def __init__(self, design: CalibratedReference, uncalibrated: Replicates) -> None:
        self.type = uncalibrated.type
        self._design = design
        self._uncalibrated = uncalibrated
        # For each replicate that could be calibrated: its number in `uncalibrated`, and its b.
        self._solved: list[tuple[int, Floats]] = []
        for number in range(len(uncalibrated)):
            factors = uncalibrated.factors(number)[design._calibrated_rows]
            weights = design._with_size(design._source_weights * factors)
            try:
                coordinates = design._calibrator.solve(weights, start=design._coordinates)
            except ConvergenceError as failure:
                cause = str(failure)
            else:
                self._solved.append((number, coordinates))
        if n_failed := len(uncalibrated) - len(self._solved):
            failed = f"{n_failed} of {len(uncalibrated)} replicates"
            if len(self._solved) < 2:
                raise ConvergenceError(f"{failed} could not be calibrated. In one: {cause}")
            warn(f"{failed} could not be calibrated, and were left out. In one: {cause}")
        self.scales = stretched_scales(uncalibrated.scales, [number for number, _ in self._solved])

    def factors(self, replicate: int) -> Floats:
        """They multiply the calibrated weights, so the full sample's g is divided out."""
        design = self._design
        number, coordinates = self._solved[replicate]
        full_sample_ratios = np.where(design._ratios == 0, 1, design._ratios)
        replicate_ratios = design._calibrator.ratios(coordinates)
        factors = self._uncalibrated.factors(number).copy()
        factors[design._calibrated_rows] *= replicate_ratios / full_sample_ratios
        return factors


def calibrate(
    design: Reference, formula: Any, pop_totals: Any, distance: str, bounds: Any
) -> Reference:
    """The calibrated design, from the arguments of `design.calibrate`."""
    weight_change = read_distance(distance, bounds)
    table, rows = design.table, design.rows
    terms = parse_terms(formula, "formula", table.names)
    columns = {name: table.column(name).take(rows) for name in terms.columns}
    _, missing_counts = incomplete_rows(columns, np.ones(len(rows), dtype=bool))
    if missing_counts:
        raise InputError(
            f"Rows with missing values ({missing_counts}) cannot be calibrated. Fill them, or drop "
            "them with subset()."
        )
    # Given the rows' frequencies, counts that sum to the sample's size are taken for shares. But a
    # design with normalised weights may well be calibrated to such counts, so it gives none.
    counts_people = design.weights[rows].mean() > 2 and design.kind == "survey"
    units = np.bincount(rows, minlength=len(table)).astype(float) if counts_people else None
    totals = read_totals(pop_totals, "pop_totals", table, terms.columns, frequencies=units)
    totals = replace(totals, sample_name="design")
    covariates = against_totals(terms, columns, design.frequencies[rows], totals)
    calibrator = Calibrator(covariates, weight_change, Stopping())
    calibrated = CalibratedReference(design, calibrator, totals.size)
    if design.replicates is None:
        return calibrated
    replicates = _Recalibrated(calibrated, design.replicates)
    return ReplicatedReference(calibrated, replicates, design.mse)
