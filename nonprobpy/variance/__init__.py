"""From fitted estimators to the covariance of their estimates."""

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from nonprobpy.estimators.base import Estimator
from nonprobpy.variance.linearisation import Covariance, linearised_covariance


class VarianceMethod(Protocol):
    @property
    def label(self) -> str: ...

    def covariance(self, estimators: Sequence[Estimator]) -> tuple[Covariance, pd.DataFrame | None]:
        """The covariance of the estimates, and their replicates if there are any."""


class Analytic:
    label = "analytic"

    def covariance(self, estimators: Sequence[Estimator]) -> tuple[Covariance, None]:
        return linearised_covariance([(e.target.samples, e.influence()) for e in estimators]), None


class NoVariance:
    label = "none"

    def covariance(self, estimators: Sequence[Estimator]) -> tuple[Covariance, None]:
        return Covariance.unknown(len(estimators)), None
