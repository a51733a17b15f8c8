"""Fitting a user's scikit-learn estimator under row weights, reproducibly.

Each fit works on a clone, in which every unset `random_state` comes from the call's seed. The
weights go in as `sample_weight` where that reaches every model inside, and otherwise as
repeated rows. The first fit is checked for predictions that miss the mean of their training
rows, since estimates of a mean would inherit that bias.

A pipeline, a search or an ensemble hides whether row weights get through: some take any keyword,
and some take `sample_weight` but hand it only to those parts that know it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nonprobpy.errors import ConvergenceError, InputError, warn
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.randomness import stream
from nonprobpy.support.extras import require

# Forests, boosting and neighbours miss the mean by up to about one standard error.
_TOLERATED_STANDARD_ERRORS = 1.5
_NEGLIGIBLE_GAP = 0.02  # In standard deviations, for samples so large that any gap shows.
_CLASS_WEIGHT_CAUSE = (
    "Its class_weight distorts its probabilities. Drop that, or wrap it in CalibratedClassifierCV."
)
_CLASSIFIER_CAUSES = (
    "Its probabilities are distorted. Drop any rebalancing of classes, or wrap it in "
    "CalibratedClassifierCV."
)
_REGRESSOR_CAUSES = (
    "A median or robust loss, a transformed target or an unfinished fit does not aim at the "
    "mean. Use a squared-error loss on the target's own scale."
)
_WEIGHT = "sample_weight"


def is_learner(candidate: Any) -> bool:
    """Whether an object follows scikit-learn's interface."""
    has_methods = hasattr(candidate, "fit") and hasattr(candidate, "get_params")
    return has_methods and may_have(candidate, "predict") and not isinstance(candidate, type)


def may_have(estimator: Any, method: str) -> bool:
    """Whether an estimator has a method, or is a stack, which shows it only once fitted."""
    if hasattr(estimator, method):
        return True
    return has_stack(estimator) and hasattr(type(estimator), method)


@dataclass
class _MeanCheck:
    """Whether a learner, which is frozen, has had its predicted mean checked."""

    done: bool = False


@dataclass(frozen=True)
class Learner:
    """The user's estimator, which is itself never fitted or changed."""

    estimator: Any
    seed: int
    classes: int = 2
    subject: str = "membership of the non-probability sample"
    """What it predicts, for messages."""
    _mean_check: _MeanCheck = field(default_factory=_MeanCheck, compare=False)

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

    @cached_property
    def takes_weights(self) -> bool:
        return weight_keyword(self.estimator) is not None

    def fit(self, matrix: Floats, values: Floats, weights: Floats) -> Callable[[Floats], Floats]:
        """Fit a clone, and return the function that predicts for new rows.

        That gives a column of means, or for a classifier a column of probabilities for each class.
        """
        rows = np.flatnonzero(weights)
        if not len(rows):
            raise ConvergenceError(f"{self.name} was left without a row to learn from.")
        if np.ptp(values[rows]) == 0:  # Many estimators refuse a response that never varies.
            constant = (
                np.eye(self.classes)[int(values[rows[0]])] if self.classifies else values[rows[0]]
            )
            return lambda new: np.full((len(new), self.columns), constant)
        self._require_probabilities(may_have(self.estimator, "predict_proba"))
        matrix, values, weights = matrix.take(rows, axis=0), values[rows], weights[rows]
        predict = self._predictor(self._fitted(matrix, values, weights))
        # Later folds and replicates would only repeat the warning, at the cost of a prediction.
        if not self._mean_check.done:
            self._mean_check.done = True
            self._check_mean(predict(matrix), values, weights)
        return predict

    def _fitted(self, matrix: Floats, values: Floats, weights: Floats) -> Any:
        """A clone, fitted with the weights as a keyword or as repeated rows."""
        model, keywords = self._seeded_clone(), {}
        if (weights != 1).any():
            keyword, are_counts = weight_keyword(model), (weights == np.round(weights)).all()
            # A search may score its candidates without weights, but cannot overlook repeated rows.
            if keyword and not (are_counts and searches(model)):
                keywords = dict.fromkeys([keyword, *requested_keywords(model)], weights)
            elif are_counts:
                rows = np.repeat(np.arange(len(weights)), weights.astype(np.intp))
                matrix, values = matrix[rows], values[rows]
            else:
                raise InputError(
                    f"{self.name}, or a model inside it, takes no sample_weight, so the weights "
                    "must be whole numbers."
                )
        self._call(model.fit, matrix, values, **keywords)
        return model

    def _require_probabilities(self, available: bool) -> None:
        if self.classifies and not available:
            raise InputError(f"{self.name} gives no probabilities. Use a classifier that does.")

    def _predictor(self, model: Any) -> Callable[[Floats], Floats]:
        self._require_probabilities(hasattr(model, "predict_proba"))  # A stack shows it only now.

        def predict(new: Floats) -> Floats:
            if self.classifies:
                shares = np.zeros((len(new), self.classes))
                shares[:, model.classes_.astype(int)] = self._call(model.predict_proba, new)
                return shares
            predictions = np.ravel(self._call(model.predict, new)).astype(float)
            if not np.isfinite(predictions).all():
                raise ConvergenceError(f"{self.name} predicted values that are not finite.")
            return predictions[:, None]

        return predict

    def _check_mean(self, predictions: Floats, values: Floats, weights: Floats) -> None:
        """Warn if the predictions miss the mean of the very rows that they were learned from."""
        observed = np.eye(self.classes)[values.astype(int)] if self.classifies else values[:, None]
        if self.classifies and self.classes == 2:  # The share of ones says it all.
            predictions, observed = predictions[:, 1:], observed[:, 1:]
        actual = np.average(observed, axis=0, weights=weights)
        predicted = np.average(predictions, axis=0, weights=weights)
        spread = np.sqrt(np.average((observed - actual) ** 2, axis=0, weights=weights))
        gaps = np.abs(predicted - actual) / np.where(spread > 0, spread, np.inf)
        standard_error = 1 / np.sqrt(weights.sum())  # Of the mean, in standard deviations too.
        worst, has_class_weight = gaps.argmax(), reweights_classes(self.estimator)
        if gaps[worst] > max(_TOLERATED_STANDARD_ERRORS * standard_error, _NEGLIGIBLE_GAP):
            cause = _CLASSIFIER_CAUSES if self.classifies else _REGRESSOR_CAUSES
            subject = f"one level of {self.subject}" if len(gaps) > 1 else self.subject
            shown = _formatted_apart(predicted[worst], actual[worst])
            warn(
                f"{self.name} predicts a mean of {shown[0]} for {subject} on the rows that it "
                f"learned from, whose mean is {shown[1]}, so the estimates may be biased. "
                + (_CLASS_WEIGHT_CAUSE if has_class_weight else cause)
            )
        elif has_class_weight:  # A flexible model hides the distortion on its own rows.
            warn(f"{self.name} may give biased estimates of {self.subject}. {_CLASS_WEIGHT_CAUSE}")

    def _seeded_clone(self) -> Any:
        model = require("sklearn.base", "ml").clone(self.estimator)
        state = int(stream(self.seed, "learner").integers(2**31))
        unset = []
        for name, value in model.get_params().items():
            if name.split("__")[-1] == "random_state" and value is None:
                unset.append(name)
            # A splitter such as KFold(shuffle=True) has no parameters to set, but is a copy too.
            elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
                value.random_state = state
        return model.set_params(**dict.fromkeys(unset, state))

    def _call(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Call one of the estimator's methods, and report its failure as a `ConvergenceError`."""
        try:
            # Routing would deliver the weights only where the user has asked for them.
            with require("sklearn", "ml").config_context(enable_metadata_routing=False):
                return method(*arguments, **keywords)
        except (ValueError, ArithmeticError) as error:
            raise ConvergenceError(f"{self.name} failed: {error}") from error


def _formatted_apart(first: float, second: float) -> tuple[str, str]:
    """Two different numbers, with enough decimals to show two digits of their difference."""
    decimals = max(1 - int(np.floor(np.log10(abs(first - second)))), 0)
    return f"{first:,.{decimals}f}", f"{second:,.{decimals}f}"


def weight_keyword(estimator: Any) -> str | None:
    """The name by which `fit` takes row weights with metadata routing off.

    None unless they reach every model inside. A pipeline hands them to its last step.
    """
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        keyword = weight_keyword(last)
        return keyword and f"{name}__{keyword}"
    if _is_search(estimator) or _is_instance(estimator, "compose", "TransformedTargetRegressor"):
        return _forwarded_keyword(estimator)
    if _combines_models(estimator):
        return (
            _WEIGHT if all(weight_keyword(part) == _WEIGHT for part in _parts(estimator)) else None
        )
    validation = require("sklearn.utils.validation", "ml")
    return _WEIGHT if validation.has_fit_parameter(estimator, _WEIGHT) else None


def requested_keywords(estimator: Any) -> list[str]:
    """The names for the earlier steps of a pipeline that ask for weights by `set_fit_request`."""
    return [
        f"{name}__{_WEIGHT}"
        for name, step in getattr(estimator, "steps", [])[:-1]
        if hasattr(step, "set_fit_request")
        and step.get_metadata_routing().consumes("fit", [_WEIGHT])
        and weight_keyword(step) == _WEIGHT
    ]


def searches(estimator: Any) -> bool:
    """Whether it, or a part of it, chooses among candidates by a score."""
    return _is_search(estimator) or any(map(searches, _parts(estimator)))


def has_stack(estimator: Any) -> bool:
    """Whether it is a stacking model, or wraps one."""
    if hasattr(estimator, "final_estimator"):
        return True
    inner = (
        estimator.steps[-1][1]
        if hasattr(estimator, "steps")
        else getattr(estimator, "estimator", None)
    )
    return inner is not None and has_stack(inner)


def reweights_classes(estimator: Any) -> bool:
    """Whether a `class_weight` shapes its probabilities, with nothing after it to undo that."""
    if _is_instance(estimator, "calibration", "CalibratedClassifierCV"):
        return False
    if hasattr(estimator, "final_estimator"):
        return reweights_classes(estimator.final_estimator)
    has_weights = getattr(estimator, "class_weight", None) is not None
    return has_weights or any(map(reweights_classes, _parts(estimator)))


def _is_instance(estimator: Any, module: str, *kinds: str) -> bool:
    """Whether it is an instance of one of these classes of an sklearn module."""
    found = require(f"sklearn.{module}", "ml")
    return isinstance(estimator, tuple(getattr(found, kind) for kind in kinds))


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def _combines_models(estimator: Any) -> bool:
    ensembles = "StackingClassifier", "StackingRegressor", "VotingClassifier", "VotingRegressor"
    return _is_instance(estimator, "ensemble", *ensembles) or _is_instance(
        estimator, "calibration", "CalibratedClassifierCV"
    )


def _parts(estimator: Any) -> list[Any]:
    """The models directly inside. None stands for a default, and 'drop' for no model."""
    if hasattr(estimator, "steps"):
        return [estimator.steps[-1][1]]
    parts = [
        getattr(estimator, name, None) for name in ("estimator", "regressor", "final_estimator")
    ]
    if _combines_models(estimator):
        parts += [part for _, part in getattr(estimator, "estimators", [])]
    return [part for part in parts if hasattr(part, "fit")]


def _forwarded_keyword(estimator: Any) -> str | None:
    """The weights' keyword for a wrapper that hands its keywords on unchanged.

    A wrapper without a model uses a default one, and all of those take weights.
    """
    if not all(map(weight_keyword, _candidate_models(estimator))):
        return None
    parts = _parts(estimator)
    return weight_keyword(parts[0]) if parts else _WEIGHT


def _candidate_models(search: Any) -> Iterator[Any]:
    """The models that a search swaps in."""
    grids = getattr(search, "param_grid", None) or getattr(search, "param_distributions", [])
    for grid in [grids] if isinstance(grids, Mapping) else grids:
        for values in grid.values():
            if isinstance(values, list | tuple):
                yield from (value for value in values if hasattr(type(value), "predict"))
