"""The sampling error of several sources, which is the sum of their surveys' errors.

The reference has a first row for the population's means, with the weight N, and then the rows of
each survey, with the weight zero (see covariates/survey_part.py). Let v be an estimate's derivative
by a row's weight. Survey s, whose design weights d sum to N_s, adds the variance of the total of

    (N / N_s) (v - v_first)

and the survey that gave N has v_first added to that. In a replicate, a survey's row has the weight
N (d* / N*_s - d / N_s): the change in its share of that survey.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nonprobpy.design import Reference
from nonprobpy.design.replicates import Replicates
from nonprobpy.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Surveys:
    """Designs, by the names that messages give them, which serve where the totals do not."""

    designs: dict[str, Reference]
    first_gives_size: bool
    """Whether the population's size is the first one's estimate."""

    replicates = None
    mse = True

    @property
    def kind(self) -> str:
        return "survey" if any(d.kind == "survey" for d in self.designs.values()) else "census"

    @cached_property
    def design_weights(self) -> list[Floats]:
        return [design.weights[design.rows] for design in self.designs.values()]

    def row_weights(self, size: float, factors: Floats | None = None) -> Floats:
        """The weights of the reference's rows; with `factors`, those in a replicate."""
        if factors is None:
            return np.append(size, np.zeros(sum(map(len, self.design_weights))))
        pairs = zip(self.design_weights, self._by_design(factors), strict=True)
        varied = [(weights, weights * factor) for weights, factor in pairs]
        if self.first_gives_size:
            size *= varied[0][1].sum() / varied[0][0].sum()
        changes = [new / new.sum() - old / old.sum() for old, new in varied]
        return size * np.concatenate([[1.0], *changes])

    def _by_design(self, by_row: Floats) -> list[Floats]:
        return np.split(by_row, np.cumsum([len(weights) for weights in self.design_weights])[:-1])

    def covariances(self, derivatives: Floats, size: float) -> Iterator[Floats]:
        """Each survey's part, from v with a row for each row of the reference."""
        first, parts = derivatives[0], self._by_design(derivatives[1:])
        for place, (design, part) in enumerate(zip(self.designs.values(), parts, strict=True)):
            values = np.zeros((len(design.table), derivatives.shape[1]))
            values[design.rows] = size / self.design_weights[place].sum() * (part - first)
            if place == 0 and self.first_gives_size:
                values[design.rows] += first
            yield design.total_covariance(values)

    def degrees_of_freedom(self, derivatives: Floats | None = None, size: float = 1.0) -> float:
        """Satterthwaite's, of one estimate's variance. Without its derivatives, the fewest."""
        designs = self.designs.values()
        each = np.array([max(d.degf, 1) if d.kind == "survey" else np.inf for d in designs])
        if derivatives is None:
            return float(each.min())
        variances = np.array([part.item() for part in self.covariances(derivatives[:, None], size)])
        noise = np.sum(variances**2 / each)
        return float(variances.sum() ** 2 / noise) if noise > 0 else np.inf

    def make_replicates(self, type: str, count: int, seed: int) -> Replicates:
        """With factors for the rows of all the designs, one after the other."""
        parts = [
            design.replicates or design.make_replicates(type, count, seed + 1 + place)
            if design.kind == "survey"
            else None
            for place, design in enumerate(self.designs.values())
        ]
        return _Combined(list(self.designs.values()), parts)


class _Combined(Replicates):
    """Bootstraps of one length vary together. Otherwise each design varies in turn."""

    def __init__(self, designs: list[Reference], parts: list[Replicates | None]) -> None:
        self._rows, self._parts = [design.rows for design in designs], parts
        varying = [part for part in parts if part is not None]
        self._together = len(varying) == 1 or all(
            part.on_bootstrap_scale and len(part) == len(varying[0]) for part in varying
        )
        if self._together:
            self.type, self.scales = varying[0].type, varying[0].scales
        else:
            self.type, self.scales = "other", np.concatenate([part.scales for part in varying])

    def factors(self, replicate: int) -> Floats:
        found = []
        for rows, part in zip(self._rows, self._parts, strict=True):
            if part is not None and 0 <= replicate < len(part):
                found.append(part.factors(replicate)[rows])
            else:
                found.append(np.ones(len(rows)))
            if part is not None and not self._together:
                replicate -= len(part)
        return np.concatenate(found)
