"""The posterior as a mixture: a normal distribution of the coefficients for each value of theta.

Its mean and covariance serve for most purposes. But where a standard deviation is unsure, its large
values both spread a level's effect and move it further out, and the share of a rare answer grows
exponentially with that. So draws, and a share's variance and interval, follow the mixture.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nonprobpy.numerics.arrays import Floats, Ints, indicators
from nonprobpy.numerics.posterior.points import integration_points
from nonprobpy.numerics.posterior.quadratic import Quadratic

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


@dataclass(frozen=True, eq=False)
class ShareDistribution:
    """A share as expit(a + c u), where u, its linearised logit, is a mixture of normals.

    The constants a and c give it the right mean, and the right mean slope in u.
    """

    mean: float
    weights: Floats
    centres: Floats
    spreads: Floats

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """Values of u, and their weights."""
        values = self.centres[:, None] + self.spreads[:, None] * _NODES
        return values.ravel(), np.outer(self.weights, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()).ravel()

    @cached_property
    def _constants(self) -> tuple[float, float]:
        (u, weights), wanted = self._nodes, special.logit(self.mean)
        constant, stretch = wanted, 1.0
        for _ in range(5):  # The mean's logit moves nearly one for one with the constant.
            shares = special.expit(constant + stretch * u)
            mean = weights @ shares
            constant += wanted - special.logit(mean)
            stretch = mean * (1 - mean) / (weights @ (shares * (1 - shares)))
        return float(constant), float(stretch)

    def _share(self, u: Floats) -> Floats:
        constant, stretch = self._constants
        return np.asarray(special.expit(constant + stretch * u))

    @cached_property
    def variance(self) -> float:
        u, weights = self._nodes
        shares = self._share(u)
        return float(weights @ (shares - weights @ shares) ** 2)

    @property
    def inflation(self) -> float:
        """Its variance, over that of its linear approximation."""
        u, weights = self._nodes
        return self.variance / float((self.mean * (1 - self.mean)) ** 2 * (weights @ u**2))

    def at_scores(self, scores: Floats) -> Floats:
        """Its quantiles, at the probabilities that these values of a standard normal have."""
        u, weights = self._nodes
        grid = np.sqrt(weights @ u**2) * 2 * np.sinh(np.linspace(-2.2, 2.2, 41))
        below = special.ndtr((grid[:, None] - self.centres) / self.spreads) @ self.weights
        reached = special.ndtri(np.clip(below, 1e-15, 1 - 1e-15))
        return self._share(np.interp(scores, reached, grid))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array has a row for each integration point."""

    quadratic: Quadratic
    """It gives the precision at any theta, without keeping one for each point."""
    mode: Floats
    terms: Sequence[Ints]
    points: Floats
    weights: Floats
    means: Floats
    excess: Floats
    """log p(theta | y), less its value under `quadratic`."""

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """A row of coefficients for each."""
        chosen = rng.choice(len(self.points), count, p=self.weights)
        drawn = rng.standard_normal((count, self.means.shape[1]))
        for point in np.unique(chosen).tolist():
            _, cholesky, _ = self.quadratic.solve(self.points[point])
            at_point = chosen == point
            drawn[at_point] = self.means[point] + cholesky.with_covariance(drawn[at_point])
        return drawn

    @cached_property
    def scale_sample(self) -> tuple[Floats, Floats]:
        """Standard deviations and their weights, for their own means, spreads and intervals.

        Those need more points than the coefficients do. A narrow model gets them from `quadratic`,
        which a regression corrects by the `excess`.
        """
        width = self.means.shape[1]
        if width > 600:
            return np.exp(self.points), self.weights

        def columns(points: Floats) -> Floats:
            return np.column_stack([np.ones(len(points)), np.exp(points)])

        roots = np.sqrt(self.weights)
        slopes = np.linalg.lstsq(columns(self.points) * roots[:, None], self.excess * roots, 1e-9)[
            0
        ]
        count = 2048 if width <= 250 else 512
        # Many points can afford a flatter proposal, for scales that trade off against each other.
        power = 0.4 if len(self.terms) <= 6 else 0.6
        points, log_proposal = integration_points(
            self.quadratic, self.mode, self.terms, count, power
        )
        excess = np.clip(columns(points) @ slopes, self.excess.min(), self.excess.max())
        log_density = np.array([self.quadratic.log_density(theta) for theta in points]) + excess
        return np.exp(points), special.softmax(log_density - log_proposal)

    def of_share(self, share: float, gradient: Floats) -> ShareDistribution | None:
        """For a share with this posterior mean and gradient; None if it cannot vary."""
        slope = share * (1 - share)
        if not slope > 1e-12 or not gradient.any():
            return None
        of_logit = gradient / slope
        centres, spreads = self.means @ of_logit, np.sqrt(self._variances(of_logit))
        return ShareDistribution(share, self.weights, centres - self.weights @ centres, spreads)

    @cached_property
    def _at_mode(self) -> tuple[Floats, Floats]:
        """The covariance there; and for each coefficient, an indicator of its scale or of none."""
        prior = self.quadratic.prior
        membership = indicators(prior.scale_of + 1, len(prior.means) + 1).toarray()
        return self.quadratic.solve(self.mode)[1].inverse(), membership

    def _variances(self, gradient: Floats) -> Floats:
        """g' H^-1 g at each point, nearly.

        It is the greatest value of 2 g'd - d'H d. The search is limited to the d that stretch each
        scale's part of the solution at the mode, which leaves a few equations for each point.
        """
        covariance, membership = self._at_mode
        parts = membership * (covariance @ gradient)[:, None]
        lengths = np.linalg.norm(parts, axis=0)
        is_used = lengths > 1e-9 * lengths.max()
        parts = parts[:, is_used] / lengths[is_used]
        precisions = self.quadratic.prior.precisions_by_scale(self.points)[:, is_used]
        matrices = parts.T @ self.quadratic.gram @ parts + precisions[:, None] * np.eye(
            len(parts.T)
        )
        totals = gradient @ parts
        solutions = np.linalg.solve(matrices, np.tile(totals, (len(matrices), 1))[:, :, None])
        return np.asarray(solutions[:, :, 0] @ totals)
