"""Mass imputation: Chrostowski et al., equation 4."""

from dataclasses import dataclass

from nonprobpy.estimators.base import Estimator
from nonprobpy.models import Influence
from nonprobpy.outcome.base import Dependence, OutcomeFit


@dataclass(frozen=True, eq=False, kw_only=True)
class MassImputation(Estimator):
    title = "mass imputation"

    outcome: OutcomeFit

    def value(self) -> float:
        return self._imputed().value

    def influence(self) -> Influence:
        imputed = self._imputed()
        dependence = Dependence(None, imputed.by_value(), self._unit(imputed))
        return self.outcome.influence(dependence) + Influence(reference=imputed.by_weight())
