"""The solver of the calibration equations, for a non-probability sample or a survey alike.

It finds the b for which

    sum_A w0 g(x'b) x  =  sum_B d x

    A   the sample whose weights are changed, with the starting weights w0
    B   the reference, with the design weights d. Published totals are one row, whose d is N.
    g   the ratio of new to starting weight, which the `Distance` defines

Every member that takes `RowWeights` finds w0 in `nonprob`, and d in `reference`. The sums run over
cells of equal rows, and x is on an orthonormal basis, where b is called `coordinates`.

Source: Deville and Särndal (1992), Calibration estimators in survey sampling.

If the user's bounds are too tight, the error gives some that work. The search moves one bound, or
else both, towards the range of the unbounded ratios, and solves each candidate as it would print.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.errors import ConvergenceError, InputError, NonprobError, counted, warn
from nonprobpy.numerics.arrays import Floats, count_rows, weighted_gram
from nonprobpy.numerics.distances import Distance, read_distance
from nonprobpy.numerics.index_equations import IndexEquations, WeightedSum, flat
from nonprobpy.numerics.newton import NoRoot, Stopping, solve_where_identified

_HALVINGS = 5
_ROOM = 0.1  # A logistic curve reaches its bounds only in the limit.

Bounds = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Calibrator:
    """The variables x and the function g of one calibration, to be solved for any weights."""

    covariates: Covariates
    distance: Distance
    stopping: Stopping

    def check_and_solve(
        self, weights: RowWeights, start: Floats | None = None, frequencies: Floats | None = None
    ) -> Floats:
        """b for the full sample. Totals that cannot be met are refused first, with the reason."""
        self._check_levels(weights)
        basis = self.covariates.basis
        basis.check_referenced()
        zeros = np.zeros(len(basis.constant))  # g(0) = 1, so these are the starting weights.
        try:
            self._check_bounds(weights)
            coordinates = self.solve(weights, zeros if start is None else start)
        except NonprobError as failure:
            if not self.distance.bounded:
                raise
            raise type(failure)(f"{failure} {self._advice_on_bounds(weights)}") from None
        if n_negative := count_rows(self.ratios(coordinates) < 0, frequencies):
            warn(
                f"Calibration gave {counted(n_negative, 'row')} a negative weight. Set bounds, or "
                "use distance='raking'."
            )
        return coordinates

    def solve(self, weights: RowWeights, start: Floats) -> Floats:
        """b, by Newton's method. Raises `ConvergenceError` if there is none."""
        covariates, basis = self.covariates, self.covariates.basis
        starting_weights, sizes = covariates.cell_sums(weights)
        # B has the reference's rows, except in a pseudo-population bootstrap, where it has A's.
        design_weights, (cells, matrix) = weights.reference_side(
            (covariates.nonprob, basis.nonprob), (covariates.reference, basis.reference)
        )
        cell_design_weights = cells.sum(design_weights)
        equations = IndexEquations(
            WeightedSum(basis.nonprob, starting_weights, self.distance.ratio),
            WeightedSum(matrix, -cell_design_weights, flat),
        )

        def newton(start: Floats) -> Floats:
            root = solve_where_identified(
                equations, start, self.stopping, lambda: basis.informed_by(starting_weights, sizes)
            )
            return root.coordinates

        try:
            return newton(start)
        except NoRoot as failure:
            if not self.distance.bounded:
                raise self._explain(failure, weights) from None
        # Newton's method stalls where all rows of a level lie on a bound. Find it a better start.
        try:
            totals = cell_design_weights @ matrix
            return newton(self._minimise_dual(starting_weights, totals, start))
        except NoRoot as failure:
            raise self._explain(failure, weights) from None

    def _minimise_dual(self, starting_weights: Floats, totals: Floats, start: Floats) -> Floats:
        """b, roughly, as the minimum of sum_A w0 G(x'b) - totals'b, where G is the integral of g.

        That function is convex, and its gradient is the gap in the calibration equations.
        """
        from scipy import optimize

        matrix, size = self.covariates.basis.nonprob, starting_weights.sum()

        def value_and_gradient(coordinates: Floats) -> tuple[float, Floats]:
            eta = matrix @ coordinates
            ratios, _ = self.distance.ratio(eta)
            value = starting_weights @ self.distance.integral(eta) - totals @ coordinates
            gradient = (starting_weights * ratios) @ matrix - totals
            return value / size, gradient / size

        settings = {"ftol": 0, "gtol": 1e-10, "maxiter": 5 * self.stopping.maxit}
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                value_and_gradient, start, jac=True, method="L-BFGS-B", options=settings
            )
        return np.asarray(found.x)

    def ratios(self, coordinates: Floats) -> Floats:
        """g(x'b) for each row of A: its new weight over its starting weight."""
        ratios, _ = self.distance.ratio(self.covariates.basis.nonprob @ coordinates)
        return self.covariates.nonprob.spread(ratios)

    def ratio_slopes(self, coordinates: Floats) -> Floats:
        """The derivative g'(x'b) for each row of A."""
        _, slopes = self.distance.ratio(self.covariates.basis.nonprob @ coordinates)
        return self.covariates.nonprob.spread(slopes)

    def cross_products(self, weights: Floats) -> Floats:
        """X'WX, where W has a weight for each row of A."""
        return weighted_gram(self.covariates.basis.nonprob, self.covariates.nonprob.sum(weights))

    # Why totals cannot be met

    def _advice_on_bounds(self, weights: RowWeights) -> str:
        def ratios_under(distance: Distance) -> Floats | None:
            trial = replace(self, distance=distance, stopping=Stopping())
            try:
                trial._check_bounds(weights)
                return trial.ratios(trial.solve(weights, np.zeros_like(basis.constant)))
            except NonprobError:
                return None

        basis = self.covariates.basis
        if (bounds := bounds_that_would_do(self.distance, ratios_under)) is None:
            return "Wider bounds alone would not do."
        written = (f"{bound:g}" if np.isfinite(bound) else "None" for bound in bounds)
        return f"All totals can be met with bounds=({', '.join(written)})."

    def _check_levels(self, weights: RowWeights) -> None:
        """Refuse a level that only one side has."""
        rows = RowWeights(np.where(weights.nonprob != 0, 1.0, 0.0), weights.reference)
        self.covariates.check_levels_sampled(rows)
        self.covariates.check_levels_referenced(rows)

    def _check_bounds(self, weights: RowWeights) -> None:
        """Refuse a level that the bounds keep from its total."""
        # With a negative starting weight, a mean ratio need not lie between the rows' ratios.
        if not self.distance.bounded or (weights.nonprob < 0).any():
            return
        lower, upper = self.distance.lower, self.distance.upper
        for name, ratio in self._mean_ratios_needed(weights).items():
            if not lower < ratio < upper:
                # A level with too many rows may be a register's, which must not be merged.
                merging = ", or merge levels" if ratio >= upper else ""
                raise InputError(
                    f"To meet the total of {name}, its weights must change by a factor of "
                    f"{ratio:.3g} on average, but bounds allows {lower:g} to {upper:g}. Widen the "
                    f"bounds{merging}."
                )

    def _mean_ratios_needed(self, weights: RowWeights) -> dict[str, float]:
        """The mean of g that meets the population's size, and the total of each level."""
        covariates, needed = self.covariates, {}
        if covariates.encoding.has_intercept:
            needed["the population size"] = weights.reference.sum() / weights.nonprob.sum()
        for variable, (factor, starting_totals, totals) in covariates.level_sums(weights).items():
            for level in np.flatnonzero(starting_totals).tolist():
                if covariates.singles_out(variable, level):
                    name = f"the level {factor.levels[level]!r} of {variable}"
                    needed[name] = totals[level] / starting_totals[level]
        return needed

    def _explain(self, failure: NoRoot, weights: RowWeights) -> ConvergenceError:
        """An error that names the level or the terms at fault."""
        try:
            if weights.reference.any():
                self._check_levels(weights)
                self._check_bounds(weights)
        except InputError as cause:
            return ConvergenceError(str(cause))
        basis = self.covariates.basis
        terms = basis.moving_terms(failure.last_step) or self._hardest_terms(weights)
        remedy = "Widen the bounds, merge" if self.distance.bounded else "Merge"
        return ConvergenceError(
            f"Calibration ({self.distance.label}) could not meet all totals at once: "
            f"{failure.reason}. The trouble lies in {terms}. {remedy} small levels or drop a "
            "margin."
        )

    def _hardest_terms(self, weights: RowWeights) -> str:
        """The terms along which linear calibration would have to move the weights most."""
        basis = self.covariates.basis
        starting_weights, sizes = self.covariates.cell_sums(weights)
        gap = sizes @ basis.reference - starting_weights @ basis.nonprob
        step = np.linalg.lstsq(self.cross_products(weights.nonprob), gap, rcond=None)[0]
        return basis.moving_terms(step.astype(float))


def bounds_that_would_do(
    distance: Distance, ratios_under: Callable[[Distance], Floats | None]
) -> Bounds | None:
    """None if no bounds would. `ratios_under` gives None for a distance without a solution."""
    free = ratios_under(read_distance("linear" if distance.lower < 0 else "raking", None))
    if free is None:
        return None
    tight = distance.lower, distance.upper
    lowest = min(tight[0], free.min() - _ROOM * abs(free.min()))
    highest = max(tight[1], free.max() * (1 + _ROOM))

    def works(bounds: Bounds) -> bool:
        return ratios_under(replace(distance, lower=bounds[0], upper=bounds[1])) is not None

    for wide in dict.fromkeys([(tight[0], highest), (lowest, tight[1]), (lowest, highest)]):
        if works(_between(tight, wide, 1.0)):
            fails_at, works_at = 0.0, 1.0
            for _ in range(_HALVINGS):
                middle = (fails_at + works_at) / 2
                if works(_between(tight, wide, middle)):
                    works_at = middle
                else:
                    fails_at = middle
            return _between(tight, wide, works_at)
    return None


def _between(tight: Bounds, wide: Bounds, share: float) -> Bounds:
    """This share of the way from the one pair to the other, rounded outwards."""
    lower, upper = (
        start if start == end else _two_digits(start + share * (end - start), outwards)
        for start, end, outwards in zip(tight, wide, (np.floor, np.ceil), strict=True)
    )
    return lower, upper


def _two_digits(value: float, rounding: Callable[[float], float]) -> float:
    unit = 10 ** (np.floor(np.log10(abs(value) or 1)) - 1)
    return float(f"{rounding(value / unit) * unit:.2g}")
