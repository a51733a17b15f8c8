"""Inverse probability weighting: Chrostowski et al., equation 6."""

from dataclasses import dataclass

from nonprobpy.estimators.base import Estimator
from nonprobpy.models import Influence
from nonprobpy.selection.base import SelectionFit


@dataclass(frozen=True, eq=False, kw_only=True)
class InverseProbabilityWeighting(Estimator):
    title = "inverse probability weighting"

    selection: SelectionFit

    def _mean(self) -> float:
        return self._weighted(self.target.values).value

    def _mean_influence(self) -> Influence:
        return self.selection.influence(self._weighted(self.target.values).by_weight())
