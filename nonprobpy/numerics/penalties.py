"""Lasso, SCAD and MCP. Each has a slope that is linear between a few knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonprobpy.numerics.arrays import Floats


@dataclass(frozen=True)
class Penalty:
    """For strength one: on piece k, up to `ends[k]`, the slope is `levels[k] - falls[k] * t`."""

    ends: tuple[float, ...]
    levels: tuple[float, ...]
    falls: tuple[float, ...]

    @cached_property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        return np.array(self.ends), np.array(self.levels), np.array(self.falls)

    def threshold(self, value: float, strength: float) -> float:
        """The t that minimises (t - value)^2 / 2 plus the penalty."""
        size = abs(value)
        if size <= strength:
            return 0.0
        for end, level, fall in zip(self.ends, self.levels, self.falls, strict=True):
            shrunk = (size - level * strength) / (1 - fall)
            if shrunk <= end * strength:
                break
        return shrunk if value > 0 else -shrunk


def lasso() -> Penalty:
    return Penalty((np.inf,), (1.0,), (0.0,))


def scad(a: float) -> Penalty:
    return Penalty((1.0, a, np.inf), (1.0, a / (a - 1), 0.0), (0.0, 1 / (a - 1), 0.0))


def mcp(a: float) -> Penalty:
    return Penalty((a, np.inf), (1.0, 0.0), (1 / a, 0.0))
