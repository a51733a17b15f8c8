"""Steps that change the weights of a fitted selection model, such as calibration and trimming.

A `WeightStep` is the user's request. Applying it to a fit gives an `AdjustedFit`, which wraps that
fit. Steps can follow each other, and a bootstrap replicate refits the whole chain.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nonprobpy.covariates.base import RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.formulas.formula import Formula
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.aic import Aic
from nonprobpy.selection.base import Expansion, SelectionFit, SimulatedTest
from nonprobpy.support.description import Description


class WeightStep(ABC):
    """A step as the user asked for it, before it meets any weights."""

    @property
    def shared_formula(self) -> Formula | None:
        """The terms that the step needs from the fit's reference, if it uses that."""
        return None

    @property
    def codes(self) -> list[str]:
        """The numeric columns that the step's margins show to be codes of a factor."""
        return []

    def columns(self) -> tuple[list[str], list[str]]:
        """The columns that it needs complete, in the non-probability and the reference sample."""
        return [], []

    def aim(self, samples: Samples) -> tuple[Samples, Formula] | None:
        """The terms whose totals the step meets, and the samples whose reference has those."""
        return None

    def remark_if_doubly_robust(self) -> str | None:
        """A warning for a doubly robust fit, if the step does less there than one may expect."""
        return None

    @abstractmethod
    def apply(self, base: SelectionFit, samples: Samples) -> SelectionFit:
        """The fit `base`, with its weights changed."""

    def describe(self) -> Description:
        """The step in plain words, for a report."""
        name = type(self).__name__
        return Description(name, f"The weights were then changed by the step {name}.")


@dataclass(frozen=True, eq=False)
class AdjustedFit(SelectionFit):
    """A fit with changed weights. Its propensities and coefficients remain those of `base`.

    A subclass gives `weights`, `influence`, `label` and `refit`.
    """

    base: SelectionFit
    row_weights: RowWeights

    @property
    def propensities(self) -> Floats:
        return self.base.propensities

    @property
    def reference_propensities(self) -> Floats | None:
        return self.base.reference_propensities

    @property
    def log_odds_per_offset(self) -> float | None:
        return self.base.log_odds_per_offset

    @property
    def ranked_by(self) -> SelectionFit | None:
        if self.base.ranked_by is self.base:
            return self
        return self.base.ranked_by

    @property
    def has_influence(self) -> bool:
        return self.base.has_influence

    @property
    def refits(self) -> bool:
        return self.base.refits

    @property
    def projection(self) -> Projection | None:
        return self.base.projection

    @property
    def known_size(self) -> float | None:
        return self.base.known_size

    @property
    def coefficient_names(self) -> list[str]:
        return self.base.coefficient_names

    @property
    def coefficients(self) -> Floats:
        return self.base.coefficients

    def gradient_columns(self, most: int) -> Floats | None:
        return self.base.gradient_columns(most)

    def coefficient_influence(self, column_index: int) -> Influence:
        return self.base.coefficient_influence(column_index)

    def aic(self, samples: Samples) -> Aic | None:
        return self.base.aic(samples)

    def goodness_of_fit_test(
        self, targets: Sequence[Floats], samples: Samples, seed: int
    ) -> SimulatedTest | None:
        return self.base.goodness_of_fit_test(targets, samples, seed)

    def expansion(self) -> Expansion:
        return self.base.expansion()

    def details(self) -> dict[str, Any]:
        return self.base.details()

    def summary_lines(self) -> dict[str, str]:
        return self.base.summary_lines()
