"""A multilevel model whose log likelihood is quadratic in the coefficients b: h'b - b'Gb / 2.

For a gaussian response that is exact, with G and h divided by the residual variance. For any other
it is the expansion at one point. It then needs no pass over the data, and so can be asked often.

With the prior precisions D = diag(1 / s_j^2), the coefficients are normal with the precision
H = G + D and the mean b = H^-1 h. Write theta for the logs of the standard deviations. Then

    log p(theta | y) = h'b / 2 - sum log s_j - log det(H) / 2 - t'b / 2 + log p(theta)

t is the derivative of log det(H) by b, through the working weights that G has frozen.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nonprobpy.errors import ConvergenceError
from nonprobpy.numerics.arrays import Floats, Ints, group_sums

FIXED_PRIOR_SD = 5.0
LOG_SCALE_BOUNDS = (-12.0, 4.0)


@dataclass(frozen=True)
class Prior:
    """Independent Normal(0, s_j^2) coefficients. Each unknown s, a scale, is exponential."""

    scale_of: Ints
    """For each coefficient the number of its scale, or -1 for a fixed effect."""
    means: Floats
    """Of the scales. A gaussian response's residual scale comes last."""

    def precisions(self, theta: Floats) -> Floats:
        """Of each coefficient."""
        return np.asarray(self.precisions_by_scale(theta[None])[0, self.scale_of + 1])

    def precisions_by_scale(self, points: Floats) -> Floats:
        """For each row of theta: that of the fixed effects, and then those of the scales."""
        return np.column_stack([np.full(len(points), FIXED_PRIOR_SD**-2), np.exp(-2 * points)])

    def log_density(self, theta: Floats) -> float:
        """log p(theta) - sum log s_j, with the Jacobian of the logarithm."""
        return float(np.sum((1 - self.counts) * theta - np.exp(theta) / self.means))

    @cached_property
    def counts(self) -> Floats:
        return self.sum(np.ones(len(self.scale_of)))

    def sum(self, by_coefficient: Floats) -> Floats:
        """Over the coefficients of each scale."""
        return group_sums(self.scale_of + 1, by_coefficient, len(self.means) + 1)[1:]


class Cholesky:
    """Of a precision matrix, which is overwritten."""

    def __init__(self, gram: Floats, precisions: Floats) -> None:
        np.einsum("ii->i", gram)[:] += precisions
        self._factor, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
        if failed:
            raise ConvergenceError(
                "The multilevel model's equations are singular. Drop groups that repeat one "
                "another, or a covariate that predicts the target exactly."
            )

    @property
    def half_log_determinant(self) -> float:
        return float(np.log(self._factor.diagonal()).sum())

    def solve(self, values: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._factor, values, lower=True)[0])

    def with_covariance(self, standard: Floats) -> Floats:
        """From rows of standard normals, rows whose covariance is the matrix's inverse."""
        return np.asarray(lapack.dtrtrs(self._factor, standard.T, lower=True, trans=1)[0].T)

    def inverse(self) -> Floats:
        lower = lapack.dpotri(self._factor, lower=True)[0]
        inverse = lower + lower.T
        np.einsum("ii->i", inverse)[:] /= 2
        return np.asarray(inverse)


@dataclass(frozen=True, eq=False)
class Quadratic:
    prior: Prior
    gram: Floats
    totals: Floats
    """h."""
    weight_slopes: Floats
    """t."""
    residuals: tuple[float, float] | None = None
    """For a gaussian response: the number of units, and their sum of squares."""

    def _variance(self, theta: Floats) -> float:
        return 1.0 if self.residuals is None else float(np.exp(2 * theta[-1]))

    def solve(self, theta: Floats) -> tuple[Floats, Cholesky, float]:
        """b, the factor of H, and log p(theta | y) up to a constant."""
        variance = self._variance(theta)
        cholesky = Cholesky(self.gram / variance, self.prior.precisions(theta))
        mode = cholesky.solve(self.totals / variance)
        fit = mode @ (self.totals - self.weight_slopes) / 2
        if self.residuals is not None:
            count, squares = self.residuals
            fit = -count * theta[-1] - np.maximum(squares - mode @ self.totals, 0) / (2 * variance)
        log_density = fit - cholesky.half_log_determinant + self.prior.log_density(theta)
        return mode, cholesky, float(log_density)

    def log_density(self, theta: Floats) -> float:
        return self.solve(theta)[2]

    def _loss_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        prior, (mode, cholesky, log_density) = self.prior, self.solve(theta)
        covariance, precisions = cholesky.inverse(), prior.precisions(theta)
        squares = mode * (mode - covariance @ self.weight_slopes) + covariance.diagonal()
        gradient = prior.sum(precisions * squares) + 1 - prior.counts - np.exp(theta) / prior.means
        if self.residuals is not None:
            count, total = self.residuals
            unexplained = total - mode @ (2 * self.totals - self.gram @ mode)
            fitted_df = len(mode) - precisions @ covariance.diagonal()
            gradient[-1] += unexplained / self._variance(theta) + fitted_df - count
        return -log_density, -gradient

    def likeliest(self, start: Floats) -> Floats:
        """The theta that maximises log p(theta | y)."""
        from scipy import optimize

        found = optimize.minimize(
            self._loss_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[LOG_SCALE_BOUNDS] * len(start),
            options={"gtol": 0.02, "ftol": 1e-12},
        )
        return np.asarray(found.x)

    def sections(self, theta: Floats) -> Callable[[Ints], "Quadratic"]:
        """Gives the model in which only some scales move from `theta`, and which is much smaller.

        The coefficients of all other scales are integrated out. The ones that are left have the
        covariance C, so their likelihood has G = C^-1 - D.
        """
        mode, cholesky, _ = self.solve(theta)
        covariance, precisions = cholesky.inverse(), self.prior.precisions(theta)
        through_weights = covariance @ self.weight_slopes

        def section(scales: Ints) -> Quadratic:
            effects = np.flatnonzero(np.isin(self.prior.scale_of, scales))
            if not len(effects):  # The residual scale bears on every coefficient.
                return self
            inverse = Cholesky(
                covariance[np.ix_(effects, effects)], np.zeros(len(effects))
            ).inverse()
            return replace(
                self,
                prior=replace(self.prior, scale_of=self.prior.scale_of[effects]),
                gram=inverse - np.diag(precisions[effects]),
                totals=inverse @ mode[effects],
                weight_slopes=inverse @ through_weights[effects],
                residuals=None,
            )

        return section
