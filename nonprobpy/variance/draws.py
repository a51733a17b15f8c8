"""How the non-probability sample varies from one bootstrap replicate to the next."""

from collections.abc import Sequence

import numpy as np

from nonprobpy.numerics.arrays import Floats, Ints


class Resampling:
    """Rows drawn with replacement: Chrostowski et al., section 2.2."""

    def __init__(
        self, frequencies: Floats, rows: Sequence[Ints], variances: Sequence[Floats]
    ) -> None:
        self._rows = rows
        self._frequencies = np.zeros(len(frequencies))
        for own in rows:
            self._frequencies[own] = frequencies[own]
        self._used = np.flatnonzero(self._frequencies)
        self._plain = bool((self._frequencies[self._used] == 1).all())

    def variances(self, group: int) -> Floats:
        """The variance of one unit's factor, for each row of a group."""
        return np.ones(len(self._rows[group]))

    def frequencies(self, rng: np.random.Generator) -> list[Floats]:
        """One replicate's frequencies, for each group of targets."""
        used, size = self._used, len(self._frequencies)
        if self._plain:
            counts = np.bincount(used[rng.integers(len(used), size=len(used))], minlength=size)
        else:
            total = self._frequencies.sum()
            counts = np.zeros(size, dtype=np.intp)
            counts[used] = rng.multinomial(max(round(total), 1), self._frequencies[used] / total)
        return [counts[own].astype(float) for own in self._rows]


class GammaFactors:
    """Factors of mean 1 and variance 1 - p: Beaumont et al., section 5.

    Targets with different propensities shrink one common draw, which keeps their correlation.
    """

    def __init__(
        self, frequencies: Floats, rows: Sequence[Ints], variances: Sequence[Floats]
    ) -> None:
        self._frequencies, self._rows, self._variances = frequencies, rows, variances
        widest = np.zeros(len(frequencies))
        for own, variance in zip(rows, variances, strict=True):
            widest[own] = np.maximum(widest[own], variance)
        self._varying = np.flatnonzero(widest > 1e-12)
        self._scale = widest[self._varying]
        self._shape = frequencies[self._varying] / self._scale
        self._shrinks = [
            np.sqrt(variance / np.maximum(widest[own], 1e-12))
            for own, variance in zip(rows, variances, strict=True)
        ]

    def variances(self, group: int) -> Floats:
        return self._variances[group]

    def frequencies(self, rng: np.random.Generator) -> list[Floats]:
        varied = rng.standard_gamma(self._shape) * self._scale
        if len(self._rows) == 1 and len(varied) == len(self._rows[0]):
            return [varied]
        drawn = self._frequencies.copy()
        drawn[self._varying] = varied
        if len(self._rows) == 1:
            return [drawn[self._rows[0]]]
        return [
            shrink * drawn[own] + (1 - shrink) * self._frequencies[own]
            for own, shrink in zip(self._rows, self._shrinks, strict=True)
        ]


DRAWS: dict[str, type[Resampling | GammaFactors]] = {"resample": Resampling, "gamma": GammaFactors}
