"""scikit-learn estimators: cloned, seeded, and fitted under row weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.extras import require
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.randomness import stream


def is_learner(candidate: Any) -> bool:
    """Whether an object follows scikit-learn's interface."""
    has_methods = all(hasattr(candidate, name) for name in ("fit", "predict", "get_params"))
    return has_methods and not isinstance(candidate, type)


@dataclass(frozen=True)
class Learner:
    """The user's estimator, which is itself never fitted or changed."""

    estimator: Any
    seed: int
    classes: int = 2

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    @property
    def classifies(self) -> bool:
        return bool(require("sklearn.base", "ml").is_classifier(self.estimator))

    @property
    def columns(self) -> int:
        """The width of a prediction."""
        return self.classes if self.classifies else 1

    @property
    def _weight_keyword(self) -> str | None:
        """The name by which `fit` takes row weights; a pipeline hands them to its last step."""
        estimator, prefix = self.estimator, ""
        while hasattr(estimator, "steps"):
            name, estimator = estimator.steps[-1]
            prefix += f"{name}__"
        validation = require("sklearn.utils.validation", "ml")
        return (
            f"{prefix}sample_weight"
            if validation.has_fit_parameter(estimator, "sample_weight")
            else None
        )

    @property
    def takes_weights(self) -> bool:
        return self._weight_keyword is not None

    def fit(self, matrix: Floats, values: Floats, weights: Floats) -> Callable[[Floats], Floats]:
        """The function that predicts a column of means, or of probabilities for each class."""
        rows, keywords = np.flatnonzero(weights), {}
        if not len(rows):
            raise ConvergenceError(f"{self.name} was left without a row to learn from.")
        if np.ptp(values[rows]) == 0:
            sure = (
                np.eye(self.classes)[int(values[rows[0]])] if self.classifies else values[rows[0]]
            )
            return lambda new: np.full((len(new), self.columns), sure)
        if self.classifies and not hasattr(self.estimator, "predict_proba"):
            raise InputError(f"{self.name} gives no probabilities. Use a classifier that does.")
        if (weights[rows] != 1).any():
            if keyword := self._weight_keyword:
                keywords[keyword] = weights[rows]
            elif (weights == np.round(weights)).all():
                rows = np.repeat(rows, weights[rows].astype(np.intp))
            else:
                raise InputError(
                    f"{self.name} takes no sample_weight, so the weights must be whole numbers."
                )
        model = self._seeded_clone()
        self._guarded(model.fit, matrix[rows], values[rows], **keywords)

        def predict(new: Floats) -> Floats:
            if self.classifies:
                shares = np.zeros((len(new), self.classes))
                shares[:, model.classes_.astype(int)] = self._guarded(model.predict_proba, new)
                return shares
            predictions = np.ravel(self._guarded(model.predict, new)).astype(float)
            if not np.isfinite(predictions).all():
                raise ConvergenceError(f"{self.name} predicted values that are not finite.")
            return predictions[:, None]

        return predict

    def _seeded_clone(self) -> Any:
        model = require("sklearn.base", "ml").clone(self.estimator)
        state = int(stream(self.seed, "learner").integers(2**31))
        unset = [
            name
            for name, value in model.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        return model.set_params(**dict.fromkeys(unset, state))

    def _guarded(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except (ValueError, ArithmeticError) as error:
            raise ConvergenceError(f"{self.name} failed: {error}") from error
