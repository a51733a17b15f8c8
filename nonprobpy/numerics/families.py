"""Exponential families with their canonical links."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from nonprobpy.numerics.arrays import Floats


class Family(ABC):
    """A target's mean m as a function of the linear predictor eta."""

    name: str
    lowest = -np.inf
    highest = np.inf
    linear = False

    @abstractmethod
    def predictor(self, mean: float) -> float:
        """eta for a given m."""

    @abstractmethod
    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        """m and its slope."""

    @abstractmethod
    def curvature(self, eta: Floats) -> Floats:
        """The second derivative of m."""


class Gaussian(Family):
    name = "gaussian"
    linear = True

    def predictor(self, mean: float) -> float:
        return mean

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        return eta, np.ones_like(eta)

    def curvature(self, eta: Floats) -> Floats:
        return np.zeros_like(eta)


class Binomial(Family):
    name = "binomial"
    lowest, highest = 0.0, 1.0

    def predictor(self, mean: float) -> float:
        return float(special.logit(mean))

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = special.expit(eta)
        return mean, mean * (1 - mean)

    def curvature(self, eta: Floats) -> Floats:
        mean, slope = self.mean(eta)
        return slope * (1 - 2 * mean)


class Poisson(Family):
    name = "poisson"
    lowest = 0.0

    def predictor(self, mean: float) -> float:
        return float(np.log(mean)) if mean > 0 else -np.inf

    def mean(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(eta)
        return mean, mean

    def curvature(self, eta: Floats) -> Floats:
        return np.exp(eta)


FAMILIES: dict[str, Family] = {f.name: f for f in (Gaussian(), Binomial(), Poisson())}
