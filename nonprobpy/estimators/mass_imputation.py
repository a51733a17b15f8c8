"""Mass imputation: Chrostowski et al., equation 4."""

from dataclasses import dataclass, replace
from typing import Self

from nonprobpy.estimators.base import Estimator
from nonprobpy.models import Influence, variance_factor
from nonprobpy.outcome.base import Dependence, OutcomeFit
from nonprobpy.outcome.glm import GlmFit


@dataclass(frozen=True, eq=False, kw_only=True)
class MassImputation(Estimator):
    title = "mass imputation"

    outcome: OutcomeFit

    def _mean(self) -> float:
        return self._imputed().value

    def _mean_influence(self) -> Influence:
        imputed = self._imputed()
        partial = self.subgroup is not None
        dependence = Dependence(None, imputed.by_value(), self._unit(imputed), partial=partial)
        own = Influence(reference=imputed.by_weight(), factor=self.size_factor)
        return own + self.outcome.influence(dependence)

    def suspected_bias(self) -> float:
        scale = self.population_size if self.total else 1
        return scale * self.outcome.suspected_bias(self._imputed().by_value())

    def corrected_for_size(self) -> Self:
        """The estimator with p = 1 / w, for each row's weight w in the overall mean."""
        if not isinstance(self.outcome, GlmFit):  # A constant target has no variance to correct.
            return self
        imputed = self._imputed()
        implied = self.outcome.implied_weights(Dependence(None, imputed.by_value()))
        return replace(self, size_factor=variance_factor(implied / self._unit(imputed)))
