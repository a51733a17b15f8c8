"""What the three estimators share."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from nonprobpy.models import Draw, Influence, Model
from nonprobpy.numerics.arrays import Floats
from nonprobpy.outcome.base import OutcomeFit
from nonprobpy.samples.covariates import RowWeights
from nonprobpy.samples.targets import Target
from nonprobpy.selection.base import SelectionFit


@dataclass(frozen=True)
class Ratio:
    """A weighted sum of values, divided by the sum of the weights or by a known size."""

    weights: Floats
    values: Floats
    known_size: float | None

    @property
    def size(self) -> float:
        return self.known_size or float(self.weights.sum())

    @property
    def value(self) -> float:
        if self.known_size:
            return float(self.weights @ self.values) / self.known_size
        # Measured from one of the values, so that a constant comes back exactly.
        return float(self.values[0] + self.weights @ (self.values - self.values[0]) / self.size)

    def by_weight(self) -> Floats:
        """The derivative by each weight."""
        return (self.values if self.known_size else self.values - self.value) / self.size

    def by_value(self) -> Floats:
        """The derivative by each value."""
        return self.weights / self.size


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(Model):
    """One target's mean from its fitted models."""

    title: ClassVar[str]

    target: Target
    row_weights: RowWeights
    selection: SelectionFit | None = None
    outcome: OutcomeFit | None = None
    denominator: float | None = None
    """The known population size, if sums are divided by it and not by their own weights."""
    choices: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each model, what variable selection found."""

    @abstractmethod
    def value(self) -> float: ...

    @abstractmethod
    def influence(self) -> Influence: ...

    def refit(self, draw: Draw) -> Self:
        return replace(
            self,
            row_weights=draw.weights,
            selection=self.selection and draw.refit(self.selection),
            outcome=self.outcome and draw.refit(self.outcome),
        )

    @property
    def refits(self) -> bool:
        return self.outcome is None or self.outcome.refits

    @cached_property
    def variance_factor(self) -> Floats | None:
        """Each row's 1 - p, or None if the method has no p."""
        if self.selection is not None:
            return self.selection.variance_factor
        return self.influence().factor if self.outcome and self.outcome.corrects_for_size else None

    @property
    def label(self) -> str:
        return " and ".join(model.label for model in (self.outcome, self.selection) if model)

    def _weighted(self, values: Floats) -> Ratio:
        """The mean of values on the non-probability rows, under the selection model's weights."""
        assert self.selection is not None
        return Ratio(self.row_weights.nonprob * self.selection.weights, values, self.denominator)

    def _imputed(self) -> Ratio:
        """The mean of the predictions on the reference rows."""
        assert self.outcome is not None
        return Ratio(self.row_weights.reference, self.outcome.reference, self.denominator)

    def _unit(self, imputed: Ratio) -> float:
        """What one unit of the population counts for in the imputed mean."""
        samples = self.target.samples
        if samples.known_size is None and samples.looks_normalised:
            return 0.0
        return float(imputed.weights.sum()) / samples.population_size / imputed.size
