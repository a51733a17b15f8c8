"""What `draws` and `shift` share: a multilevel target, area by area."""

from dataclasses import dataclass
from typing import Any

from nonprobpy.errors import InputError
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.mass_imputation import MassImputation
from nonprobpy.outcome.multilevel import MultilevelFit
from nonprobpy.results.estimates.source import FitCell


@dataclass(frozen=True)
class PosteriorEstimate:
    """An estimator that is a posterior mean, and its outcome model."""

    estimator: MassImputation
    fit: MultilevelFit

    @classmethod
    def of(cls, estimator: Estimator, member: str) -> "PosteriorEstimate":
        fit = estimator.outcome
        if not isinstance(estimator, MassImputation) or not isinstance(fit, MultilevelFit):
            raise InputError(
                f"{member} needs the posterior of a multilevel model, for a target that varies. "
                "Use outcome='y ~ x + (1 | area)', without selection=."
            )
        return cls(estimator, fit)


def check_one_variable(targets: list[FitCell], member: str, target: Any) -> None:
    if len({each.variable for each in targets}) > 1:
        raise InputError(
            f"{member} takes one target, since each has a model of its own, and not {target!r}. "
            "Name one."
        )
