"""A selection model as one call specifies it: the only way in for the rest of the package.

A method's own members begin with an underscore, so that users see nothing but its arguments.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from nonprobpy.control import control_sel
from nonprobpy.covariates.base import Covariates
from nonprobpy.formulas.formula import Formula
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.links import Link
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.base import SelectionFit, SelectionMethod, SelectionSetting, SelectionTask
from nonprobpy.selection.index import IndexModel
from nonprobpy.support.description import Description, has_borrowed_description


@dataclass(frozen=True)
class SelectionModel:
    """A method with its formula, options and starting values.

    The members pass on to those of `SelectionMethod`, where each is described.
    """

    method: SelectionMethod
    written: Formula
    """The formula as the user wrote it."""
    formula: Formula
    """The terms that both samples have. It differs from `written` if that holds the target."""
    control: control_sel
    start: Any

    @classmethod
    def of(
        cls,
        method: SelectionMethod,
        written: Formula,
        targets: Sequence[Node],
        control: control_sel,
        start: Any,
    ) -> Self:
        return cls(method, written, method._shared_formula(written, targets), control, start)

    @property
    def sees_target(self) -> bool:
        return self.method._sees_target

    @property
    def takes_base_weights(self) -> bool:
        return self.method._takes_base_weights

    @property
    def takes_filled_columns(self) -> bool:
        return self.method._takes_filled_columns

    @property
    def takes_sums(self) -> bool:
        return self.method._takes_sums

    @property
    def weights_each_level(self) -> bool:
        return self.method._weights_each_level

    @property
    def has_analytic_variance(self) -> bool:
        return self.method._has_analytic_variance

    @property
    def allows_pseudo_population(self) -> bool:
        return self.method._allows_pseudo_population

    @property
    def prefers_pseudo_population(self) -> bool:
        return self.method._prefers_pseudo_population

    @property
    def plain_link(self) -> Link | None:
        return self.method._plain_link

    def options_used(self, setting: SelectionSetting) -> set[str]:
        return self.method._options_used(setting)

    def further_columns(self, sources: Sources) -> list[str]:
        return self.method._columns(sources)

    def for_unknown_size(self) -> Self:
        return replace(self, method=self.method._for_unknown_size())

    def with_slope_held(self, name: str, value: float) -> Self | None:
        method = self.method._with_slope_held(name, value)
        return None if method is None else replace(self, method=method)

    def penalised_model(self, samples: Samples) -> IndexModel:
        model: IndexModel = self.method._penalised_model(self.control, samples)
        return model

    def fit(self, samples: Samples, covariates: Covariates, seed: int) -> SelectionFit:
        task = SelectionTask(samples, covariates, self.written, self.control, self.start, seed)
        return self.method._fit(task)

    def describe(self, setting: SelectionSetting) -> Description:
        if has_borrowed_description(self.method):
            return SelectionMethod._describe(self.method, setting)
        return self.method._describe(setting)
