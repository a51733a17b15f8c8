"""A target's estimator as it would be if the target had a coefficient in joining.

Nothing here knows the method. The weights answer `SelectionFit.tilted`, the fitter repeats any
trimming and calibration, and `Estimator.tilted` sees to an outcome model.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.errors import ConvergenceError, InputError, holding_warnings, listing
from nonprobpy.estimators.base import Estimator
from nonprobpy.numerics.arrays import Floats
from nonprobpy.results.estimates.source import named_estimators
from nonprobpy.results.record import FitRecord


def unit_of(values: Floats, frequencies: Floats) -> float:
    """What an odds ratio is for: yes against no, or else one standard deviation."""
    if ((values == 0) | (values == 1)).all():
        return 1.0
    gaps = values - np.average(values, weights=frequencies)
    return float(np.sqrt(frequencies @ gaps**2 / max(frequencies.sum() - 1, 1)))


@dataclass(frozen=True)
class Tilting:
    record: FitRecord
    estimator: Estimator
    """That of the target on which joining depends."""

    @classmethod
    def read(cls, record: FitRecord, target: Any) -> Self:
        record.plan.estimator.require_more_than_overall_means()
        if not isinstance(target, str):
            raise InputError(f"Name one target, such as 'spend' or 'party[Green]', not {target!r}.")
        found = named_estimators(record, target)
        if len(found) > 1:
            names = listing(each.target.name for each in found)
            raise InputError(f"Joining can depend on one number or answer. Name one of {names}.")
        return cls.of(record, found[0])

    @classmethod
    def of(cls, record: FitRecord, estimator: Estimator) -> Self:
        estimator.target.require_true_values("A sensitivity analysis")
        tilting = cls(record, estimator)
        if np.ptp(estimator.target.values) == 0:
            raise InputError(
                f"{estimator.target.name} is the same in every row, so nothing shows what those "
                "who did not join might answer. Use another target."
            )
        with holding_warnings():
            tilting._at(0.0)  # A method that cannot be tilted refuses here.
        return tilting

    @property
    def name(self) -> str:
        return self.estimator.target.name

    @cached_property
    def _answers(self) -> tuple[Floats, Floats]:
        """Those that were given, and their frequencies."""
        target = self.estimator.target
        rows = slice(None) if target.domain is None else target.domain
        return target.values[rows], self.estimator.row_weights.nonprob[rows]

    @property
    def is_on_odds(self) -> bool:
        """Whether the coefficient multiplies the odds of joining, and not its chance."""
        selection = self.estimator.selection
        return selection is None or selection.log_odds_per_offset is not None

    @cached_property
    def log_ratio_per_coefficient(self) -> float:
        """The log of the ratio of odds, or of chances, for the target's `unit_of`."""
        selection = self.estimator.selection
        return unit_of(*self._answers) * ((selection and selection.log_odds_per_offset) or 1.0)

    @cached_property
    def _driver(self) -> Floats:
        """The target. A row that the question did not apply to joins as the mean answer does."""
        target = self.estimator.target
        if target.domain is None:
            return target.values
        values = np.full(len(target.values), self.estimator.value())
        values[target.domain] = self._answers[0]
        return values

    def _at(self, coefficient: float) -> Estimator:
        weights = self.record.fitter.tilted_weights(self.estimator, coefficient * self._driver)
        return self.estimator.tilted(coefficient, weights)

    def at(self, coefficient: float) -> Estimator:
        """Raises `ConvergenceError` where the coefficient leaves no estimate."""
        try:
            with np.errstate(all="ignore"):
                tilted = self._at(coefficient)
                if np.isfinite(tilted.value()):
                    return tilted
        except InputError as failure:  # Such as bounds that no longer let the totals be met.
            raise ConvergenceError(str(failure)) from None
        raise ConvergenceError("The coefficient is so large that the estimate overflows.")

    @cached_property
    def affected(self) -> list[Estimator]:
        """The target; or after weighting alone, all of the fit's targets that share its weights."""
        tilted_on, record = self.estimator, self.record
        if tilted_on.outcome is not None or self.name not in record.figures.names:
            return [tilted_on]
        return [each for each in record.estimators if each.selection is tilted_on.selection]

    def all_at(self, coefficient: float) -> list[Estimator]:
        """The `affected` estimators."""
        tilted = self.at(coefficient)
        return [
            tilted if each is self.estimator else replace(each, selection=tilted.selection)
            for each in self.affected
        ]
