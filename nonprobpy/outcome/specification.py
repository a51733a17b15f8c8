"""An outcome model as one call specifies it: the only way in for the rest of the package.

A method's own members begin with an underscore, so that users see nothing but its arguments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from nonprobpy.control import control_out
from nonprobpy.covariates.base import Covariates
from nonprobpy.formulas.formula import Formula, plain_label
from nonprobpy.formulas.syntax import Node
from nonprobpy.numerics.families import Family
from nonprobpy.outcome.base import OutcomeFit, OutcomeMethod, OutcomeSetting, OutcomeTask
from nonprobpy.outcome.coding import check_covariate_coding
from nonprobpy.samples.targets import Target
from nonprobpy.support.description import Description, has_borrowed_description


@dataclass(frozen=True)
class OutcomeModel:
    """`OutcomeMethod` says what each of these members means."""

    method: OutcomeMethod
    formula: Formula
    families: dict[str, Family]
    """By the name of the target."""
    control: control_out
    start: Any

    def family_of(self, variable: Node) -> Family:
        return self.families[plain_label(variable)]

    def settings(self, from_totals: bool, doubly_robust: bool) -> list[OutcomeSetting]:
        """One for each target."""
        return [
            OutcomeSetting(self.control, family, from_totals, doubly_robust)
            for family in self.families.values()
        ]

    @property
    def further_columns(self) -> list[str]:
        return self.method._columns()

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
    def allows_clusters(self) -> bool:
        return self.method._allows_clusters

    @property
    def needs_whole_counts(self) -> bool:
        return self.method._needs_whole_counts

    @property
    def can_be_fitted_jointly(self) -> bool:
        return self.method._can_be_fitted_jointly

    def options_used(self, setting: OutcomeSetting) -> set[str]:
        return self.method._options_used(setting)

    def has_analytic_variance(self, setting: OutcomeSetting) -> bool:
        return self.method._has_analytic_variance(setting)

    def has_bootstrap_variance(self, setting: OutcomeSetting) -> bool:
        return self.method._has_bootstrap_variance(setting)

    def fit(
        self,
        targets: Sequence[Target],
        covariates: Covariates,
        doubly_robust: bool,
        seed: int,
        variance_of: Callable[[Target, OutcomeFit], float],
    ) -> list[OutcomeFit]:
        """For a numeric target, or for all the levels of a categorical one."""
        check_covariate_coding(covariates, targets[0].samples)
        tasks = [
            OutcomeTask(
                target=target,
                covariates=covariates,
                family=self.family_of(target.variable),
                control=self.control,
                start=self.start,
                doubly_robust=doubly_robust,
                seed=seed,
                variance_of=variance_of,
            )
            for target in targets
        ]
        if targets[0].level is None:
            return [self.method._fit(tasks[0])]
        return self.method._fit_levels(tasks)

    def describe(self, setting: OutcomeSetting) -> Description:
        if has_borrowed_description(self.method):
            return OutcomeMethod._describe(self.method, setting)
        return self.method._describe(setting)
