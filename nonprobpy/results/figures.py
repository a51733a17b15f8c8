"""The numbers that a result prints. They are plain values, so they can be stored."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, suggestion
from nonprobpy.intervals import Estimate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.variance.base import Covariance


@dataclass(frozen=True)
class TargetFigures:
    """What is known of one target, or of one level of a categorical target."""

    name: str
    variable: str
    """The name without the level."""
    estimate: Estimate
    naive_mean: float
    method: str | None
    """The label of its models. Release 0.1.0 stored none."""
    missing_answers: str | None
    """Whom the estimate describes, if some rows lack the target."""

    @property
    def level(self) -> str | None:
        """The answer whose share this is; None for a number's mean."""
        return None if self.name == self.variable else self.name[len(self.variable) + 1 : -1]


@dataclass(frozen=True, eq=False)
class WeightFigures:
    """What a person checks first in a set of weights: the margins, the range and the cost."""

    method: str
    units: float
    mean: float
    least: float
    greatest: float
    effective_size: float
    margins: pd.DataFrame
    """`before`, `after` and `population` for each level or number, and whether it `is_share`."""


@dataclass(frozen=True, eq=False)
class Figures:
    targets: list[TargetFigures]
    covariance: Covariance
    replicates: pd.DataFrame | None
    alpha: float
    has_errors: bool
    """False after se=False."""
    setting: dict[str, str]
    """The kind of estimator, reference and variance, by the labels that a result prints."""
    warnings: tuple[str, ...]
    weights: WeightFigures | None = None
    """What a fit without targets prints in place of estimates."""

    def require_targets(self, member: str) -> None:
        if not self.targets:
            raise InputError(
                f"{member} needs a target, and this fit has weights alone. Name a column, as in "
                "fit.estimate('q1'), or use fit.update(target='q1')."
            )

    @property
    def names(self) -> list[str]:
        return [target.name for target in self.targets]

    @property
    def means(self) -> Floats:
        return np.array([target.estimate.value for target in self.targets])

    @property
    def naive_means(self) -> list[float]:
        return [target.naive_mean for target in self.targets]

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance.total))

    def output(self) -> pd.DataFrame:
        return pd.DataFrame({"mean": self.means, "SE": self.errors}, self.names)

    def _bounds(self, alpha: float) -> dict[str, Floats]:
        bounds = np.reshape([target.estimate.bounds(alpha) for target in self.targets], (-1, 2))
        return {"lower_bound": bounds[:, 0], "upper_bound": bounds[:, 1]}

    def intervals(self, alpha: float | None = None) -> pd.DataFrame:
        return pd.DataFrame(self._bounds(alpha or self.alpha), self.names)

    def table(self) -> pd.DataFrame:
        estimates = {"target": self.names, "mean": self.means, "SE": self.errors}
        return pd.DataFrame(estimates | self._bounds(self.alpha))

    def indices_of(self, name: object) -> list[int]:
        """Where a target stands. A categorical one's name finds all its levels."""
        found = [at for at, each in enumerate(self.targets) if name in (each.name, each.variable)]
        if not found:
            self.require_targets(f"fit[{name!r}]")
            raise InputError(f"The fit has no target {name!r}. {suggestion(name, self.names)}")
        return found

    def take(self, indices: list[int]) -> Self:
        return replace(
            self,
            targets=[self.targets[index] for index in indices],
            covariance=self.covariance.take(indices),
            replicates=None if self.replicates is None else self.replicates.iloc[:, indices],
        )

    def as_plain_values(self) -> dict[str, Any]:
        nested = {"targets": list(map(asdict, self.targets)), "covariance": vars(self.covariance)}
        return vars(self) | nested | {"weights": self.weights and dict(vars(self.weights))}

    @classmethod
    def from_plain_values(cls, stored: dict[str, Any]) -> Self:
        targets = [
            TargetFigures(**target | {"estimate": Estimate.from_plain_values(target["estimate"])})
            for target in stored["targets"]
        ]
        nested: dict[str, Any] = {
            "targets": targets,
            "covariance": Covariance(**stored["covariance"]),
            "weights": stored.get("weights") and WeightFigures(**stored["weights"]),
        }
        return cls(**stored | nested)
