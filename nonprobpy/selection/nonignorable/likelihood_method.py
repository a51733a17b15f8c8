"""What `EmpiricalLikelihood` and `SampleLikelihood` share: their arguments, and a fit's steps.

A fit builds the matrices, checks that they identify the model, maximises the method's likelihood,
and tests whatever calibration constraints are left over.
"""

import copy
import numbers
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.formula import Formula, parse_terms, term_label
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.links import EXPONENTIAL, LINKS
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.nonignorable.problem import Problem
from nonprobpy.selection.nonignorable.sample_model import SampleModelFit
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked, check_choice
from nonprobpy.support.description import ALL_CAN_JOIN, Description, enumerated, sentences

_LINKS = {"logit": LINKS["logit"], "probit": LINKS["probit"], "exp": EXPONENTIAL}


class LikelihoodMethod(SelectionMethod, KeywordChecked):
    """A subclass is a dataclass of these three arguments, and has its own `_solve`."""

    calibrate: Any
    link: str
    fixed: Mapping[str, float] | None

    _sees_target = True

    def __post_init__(self) -> None:
        parse_terms(self.calibrate, "calibrate")
        check_choice("link", self.link, _LINKS)
        fixed = {} if self.fixed is None else self.fixed
        if not isinstance(fixed, Mapping) or not all(
            isinstance(value, numbers.Real) and np.isfinite(float(value))
            for value in fixed.values()
        ):
            raise InputError(
                f"fixed takes a number for each name, as in {{'income': 0}}, not {fixed!r}."
            )
        object.__setattr__(self, "fixed", dict(fixed) or None)

    def _shared_formula(self, formula: Formula, targets: Sequence[Node]) -> Formula:
        return parse_terms(self.calibrate, "calibrate")

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        return {"epsilon", "maxit"}

    def _with_slope_held(self, name: str, value: float) -> Self:
        held = copy.copy(self)
        object.__setattr__(held, "fixed", {**(self.fixed or {}), name: value})
        return held

    def _for_unknown_size(self) -> Self:
        """As propensities go to zero, every link becomes the exponential one."""
        if self.link == "probit":
            raise InputError(
                "The probit link's slopes depend on the population's size, and the reference gives "
                "only shares. Give pop_size, or use the logit link."
            )
        limit = copy.copy(self)
        object.__setattr__(limit, "link", "exp")
        return limit

    @abstractmethod
    def _solve(self, problem: Problem, task: SelectionTask) -> SampleModelFit:
        """Maximise the likelihood."""

    def _fit(self, task: SelectionTask) -> SampleModelFit:
        check_population_scale(task.samples)
        frequencies = task.samples.weights.nonprob
        problem = Problem.of(task, _LINKS[self.link], self.fixed or {})
        problem.check_identified(frequencies)
        fit = self._solve(problem, task)
        above_one = frequencies[fit.propensities > 1].sum()
        if above_one and not task.samples.sources.size_unknown:
            warn(
                f"The exp link gives {counted(above_one, 'row')} a propensity above one, up to "
                f"{fit.propensities.max():.3g}. The logit link stays below one."
            )
        return _with_constraints_tested(fit, task.samples) if problem.surplus else fit

    def _described_as(self, name: str, fitting: str, *assumptions: str) -> Description:
        model = {"logit": "logistic", "probit": "probit", "exp": "log-linear"}[self.link]
        known = enumerated(map(term_label, parse_terms(self.calibrate, "calibrate").terms))
        held = enumerated(f"{slope} at {value:g}" for slope, value in (self.fixed or {}).items())
        return Description(
            name=name,
            text=sentences(
                f"A {model} model gives each unit's chance of joining, which may depend on the "
                f"answers themselves. It is identified by the population's means of {known}.",
                held and f"These slopes were set by the analyst, and not estimated: {held}.",
            ),
            sources=(literature.MARELLA,),
            fitting=fitting,
            condition=(
                f"the chance of joining follows the {model} model, with any slope that was set at "
                "its true value"
            ),
            assumptions=(
                f"A variable with a known mean ({known}) that is not in the formula has no effect "
                "of its own on joining. The data cannot prove this.",
                ALL_CAN_JOIN,
                *assumptions,
            ),
        )


def _with_constraints_tested(fit: SampleModelFit, samples: Samples) -> SampleModelFit:
    """The fit with its test of the surplus constraints, and a warning if that rejects."""
    degf = samples.design.degf if samples.design else np.inf
    covariance = fit.problem.covariance_of_totals(samples)
    test = fit.test_constraints(
        covariance, degf, finite_population=not samples.sources.size_unknown
    )
    if test.rejects:
        held = ", ".join(f"{name} held at {value:g}" for name, value in fit.problem.fixed.items())
        model = f"With {held}, the selection model" if held else "The selection model"
        warn(
            f"{model} contradicts the population means of calibrate (test of the surplus "
            f"constraints: {test}), so the estimates may be far off. A variable of calibrate may "
            "affect joining by itself: add it to selection. Or try other terms, or another link."
        )
    return replace(fit, constraints_test=test)
