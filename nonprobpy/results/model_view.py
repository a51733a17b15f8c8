"""A fitted model as the user sees it."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.models import FittedModel
from nonprobpy.samples.samples import Samples
from nonprobpy.variance.linearisation import linearised_covariance


class ModelView:
    """A selection or outcome model.

    Attributes
    ----------
    method : str
        The kind of model.
    coefficients : Series
        By R's names; empty for a model that has none.
    vcov : DataFrame
        Their sandwich covariance, which includes the reference survey where that enters the
        model. Missing after ``se=False``.
    selected, path, cv_loss, lambda_
        After variable selection: the columns that the penalty kept; the penalised coefficients
        and the cross-validated loss at each strength; and the strength that was chosen.
    k : int
        After matching: the number of donors.
    """

    def __init__(
        self, fit: FittedModel, samples: Samples, se: bool, choice: dict[str, Any] | None
    ) -> None:
        self._fit, self._samples, self._se = fit, samples, se
        self.method = fit.label
        self.__dict__.update(copy.deepcopy(fit.details() | (choice or {})))

    @property
    def coefficients(self) -> pd.Series:
        names = self._fit.coefficient_names
        return pd.Series(self._fit.coefficients if names else [], names, float, "estimate")

    @property
    def vcov(self) -> pd.DataFrame:
        names = self._fit.coefficient_names
        return pd.DataFrame(self._covariance.copy(), names, names)

    @cached_property
    def _covariance(self) -> Any:
        size = len(self._fit.coefficient_names)
        if not self._se or not size:
            return np.full((size, size), np.nan)
        influences = [(self._samples, self._fit.coefficient_influence(k)) for k in range(size)]
        return linearised_covariance(influences).total

    def _table(self) -> pd.DataFrame:
        return self.coefficients.to_frame().assign(SE=np.sqrt(np.diag(self._covariance)))

    def __repr__(self) -> str:
        has_table = bool(self._fit.coefficient_names)
        return f"Model: {self.method}" + (f"\n{self._table()}" if has_table else "")
