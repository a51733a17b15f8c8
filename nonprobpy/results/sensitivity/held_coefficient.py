"""`fit.sensitivity`: the estimate as a function of what the data cannot tell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import (
    ConvergenceError,
    InputError,
    holding_warnings,
    listing,
    warn,
    warn_once_for_each_remedy,
)
from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.columns import Numeric
from nonprobpy.intervals.weak import LEAST_EFFECTIVE_SIZE
from nonprobpy.results.record import FitRecord
from nonprobpy.results.sensitivity.curves import Curves, checked_estimates, row_of
from nonprobpy.results.sensitivity.tilting import Tilting, unit_of
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.stored_form import Form, reduced, restores

# The default values' distance in log odds: for yes against no, and for a standard deviation.
_STEP_FOR_YES, _STEP_FOR_DEVIATION = 0.25, 0.125
_STEPS_EACH_WAY = 4


class Sensitivity(Curves):
    """What `fit.sensitivity` returns.

    Attributes
    ----------
    table : DataFrame
        The coefficient's `value` and the columns of `extract()`, for each value and target. The
        last column is Kish's `effective_size`.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
    >>> fit.sensitivity("votes", [0, 0.5]).table[["value", "mean"]].round(3)
       value   mean
    0    0.0  0.593
    1    0.5  0.483
    """

    def __init__(self, coefficient: str, table: pd.DataFrame, naive: dict[str, float]) -> None:
        super().__init__(table, naive)
        self._coefficient = coefficient

    @strict_keywords
    def plot(self, target: str | None = None, ax: Any = None) -> Any:
        """Draw one target's estimate and interval against the coefficient.

        Parameters
        ----------
        target : str, optional
            By default the first.
        ax : Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
        >>> from matplotlib.figure import Figure
        >>> fit.sensitivity("votes", [-1, 0, 1]).plot(ax=Figure().subplots()).get_ylabel()
        'Mean of votes'
        """
        return self._plot(target, ax, f"Coefficient of {self._coefficient} in the selection model")

    def __repr__(self) -> str:
        rows = self.table.to_string(index=False)
        return f"With the coefficient of {self._coefficient} held:\n{rows}"

    def __reduce__(self) -> tuple[Any, ...]:
        contents = {"coefficient": self._coefficient, "table": self.table, "naive": self._naive}
        return reduced("sensitivity", **contents)


@restores("sensitivity")
def _restored(form: Form) -> Sensitivity:
    return Sensitivity(form["coefficient"], form["table"], form["naive"])


@dataclass(frozen=True)
class _Held:
    """A coefficient that can be held at any value."""

    name: str
    targets: list[Estimator]
    estimators_at: Callable[[float], list[Estimator]]
    """One for each of `targets`."""
    step: float
    """Between the default values, before rounding."""
    centre: float = 0.0


def sensitivity(record: FitRecord, coefficient: Any, values: Any) -> Sensitivity:
    try:
        numbers = np.ravel(np.asarray(0 if values is None else values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if not len(numbers) or not np.isfinite(numbers).all() or not isinstance(coefficient, str):
        raise InputError("Give a coefficient's name and numbers, as in ('income', [-0.1, 0, 0.1]).")
    held = _own_slope(record, coefficient)
    if held is None:
        tilting = Tilting.read(record, coefficient)
        held = _Held(tilting.name, tilting.affected, tilting.all_at, _step_of(tilting))
    return _sensitivity(record, held, _default_values(held) if values is None else numbers.tolist())


def own_curve(tilting: Tilting) -> Sensitivity:
    """A target against its own coefficient alone, at the default values."""
    held = _Held(tilting.name, [tilting.estimator], lambda c: [tilting.at(c)], _step_of(tilting))
    return _sensitivity(tilting.record, held, _default_values(held))


def _step_of(tilting: Tilting) -> float:
    step = _STEP_FOR_YES if tilting.estimator.target.is_binary else _STEP_FOR_DEVIATION
    return step / tilting.log_ratio_per_coefficient


def _own_slope(record: FitRecord, name: str) -> _Held | None:
    """For a method that has the target in its model, and can fix any of its slopes."""
    plan, model = record.plan, record.plan.selection
    if model is None or model.with_slope_held(name, 0.0) is None:
        return None
    record.figures.require_targets("sensitivity()")

    def estimators_at(value: float) -> list[Estimator]:
        held = replace(plan, selection=model.with_slope_held(name, value))
        return record.estimators_from(record.fitter.with_plan(held))

    fit, samples, step = record.first.selection, record.first.target.samples, _STEP_FOR_YES
    assert fit is not None
    if name in samples.sources.table.names:
        column = samples.nonprob_columns([name])[name]
        if isinstance(column, Numeric) and np.ptp(column.values) > 0:
            unit = unit_of(column.values, samples.weights.nonprob)
            step = _STEP_FOR_YES if unit == 1 else _STEP_FOR_DEVIATION / unit
    fitted = dict(zip(fit.coefficient_names, fit.coefficients, strict=True))
    return _Held(name, record.estimators, estimators_at, step, fitted.get(name, 0.0))


def _default_values(held: _Held) -> list[float]:
    """Multiples of the nearest round step."""
    rounded = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(held.step))
    step = rounded[np.abs(np.log(rounded / held.step)).argmin()]
    multiples = round(held.centre / step) + np.arange(-_STEPS_EACH_WAY, _STEPS_EACH_WAY + 1)
    return [float(f"{multiple * step:.10g}") for multiple in multiples]


def _sensitivity(record: FitRecord, held: _Held, values: list[float]) -> Sensitivity:
    with holding_warnings() as raised:
        estimators = _estimators(held, values)
        labels = [f"{name} at {value:g}" for value, name in estimators]
        found = checked_estimates([*estimators.values()], labels, record.variance, record.plan)
    sizes = {key: estimator.effective_size for key, estimator in estimators.items()}
    _warn_of_few_units(sizes)
    # The fit has said the first kind already, and the line above says the second better.
    news = [each for each in raised if each not in record.figures.warnings]
    warn_once_for_each_remedy((e for e in news if "effective sample size" not in e), "other value")
    estimates, alpha = dict(zip(estimators, found, strict=True)), record.plan.inference.alpha
    naive = {each.target.name: each.target.naive_mean for each in held.targets}
    rows = [
        {"value": value}
        | row_of(name, estimates.get((value, name)), alpha)
        | {"effective_size": sizes.get((value, name), np.nan)}
        for value in values
        for name in naive
    ]
    return Sensitivity(held.name, pd.DataFrame(rows), naive)


def _estimators(held: _Held, values: list[float]) -> dict[tuple[float, str], Estimator]:
    """By value and target, without the values at which the model cannot be fitted."""
    estimators: dict[tuple[float, str], Estimator] = {}
    failures = {}
    for value in values:
        try:
            estimators |= {(value, each.target.name): each for each in held.estimators_at(value)}
        except ConvergenceError as failure:
            failures[f"{value:g}"] = failure
    if not estimators:
        raise next(iter(failures.values()))
    if failures:
        warn(f"No estimate at {listing(failures)}. {next(iter(failures.values()))}")
    return estimators


def _warn_of_few_units(sizes: dict[tuple[float, str], float]) -> None:
    few = {f"{value:g}": size for (value, _), size in sizes.items() if size < LEAST_EFFECTIVE_SIZE}
    if few:
        warn(
            f"At {listing(few)} the effective sample size is under {LEAST_EFFECTIVE_SIZE}, and "
            f"down to {min(sizes.values()):.3g}. The estimate then rests on a few rows, and may "
            "move less than the truth would. Do not report that part of the curve."
        )
