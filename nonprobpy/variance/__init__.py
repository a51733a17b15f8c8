"""From fitted estimators to the covariance of their estimates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nonprobpy.estimators.base import Estimator
from nonprobpy.numerics.arrays import Floats
from nonprobpy.variance.linearisation import Covariance, linearised_covariance

_ESTIMATES_AT_ONCE = 8


class VarianceMethod(ABC):
    @property
    @abstractmethod
    def label(self) -> str: ...

    @abstractmethod
    def covariance(self, estimators: Sequence[Estimator]) -> tuple[Covariance, pd.DataFrame | None]:
        """The covariance of the estimates, and their replicates if there are any."""

    def variances(self, estimators: Sequence[Estimator]) -> Floats:
        return np.diag(self.covariance(estimators)[0].total)


class Analytic(VarianceMethod):
    label = "analytic"

    def covariance(self, estimators: Sequence[Estimator]) -> tuple[Covariance, None]:
        return linearised_covariance([(e.target.samples, e.influence()) for e in estimators]), None

    def variances(self, estimators: Sequence[Estimator]) -> Floats:
        """A few at a time, so that many subgroups need no rows x subgroups matrix."""
        variances = np.zeros(len(estimators))
        for start in range(0, len(estimators), _ESTIMATES_AT_ONCE):
            some = slice(start, start + _ESTIMATES_AT_ONCE)
            variances[some] = super().variances(estimators[some])
        return variances


class NoVariance(VarianceMethod):
    label = "none"

    def covariance(self, estimators: Sequence[Estimator]) -> tuple[Covariance, None]:
        return Covariance.unknown(len(estimators)), None

    def variances(self, estimators: Sequence[Estimator]) -> Floats:
        return np.full(len(estimators), np.nan)
