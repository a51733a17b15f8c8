"""The multilevel model, and how it is fitted.

A "group" is a grouping factor, such as the state. For a row with covariates x that is in level j of
the first group, level k of the second, and so on,

    mean(y) = link^-1(x'b + a1[j] + a2[k] + ...),      a ~ Normal(0, s^2), with one s for each term

(Gelman and Little, 1997; Liu 2025, section 5.2.4). A level with few rows is thereby shrunk towards
the fixed part x'b. A random slope is such an a times a variable. The link is the logit for a
binomial target, and the identity for a gaussian one, which is first standardised. A target with
several answers has such a predictor for each, with standard deviations of its own.

The priors are Normal(0, 5^2) for b on an orthonormal basis, and exponential for the standard
deviations, with the mean `prior_scale` for a term and 1 for the residuals. `numerics.posterior`
computes the posterior of the coefficients (b, a), without sampling.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.columns import Column, Numeric
from nonprobpy.formulas.formula import parse_terms, term_label
from nonprobpy.formulas.mixed_formula import RandomTerm
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.posterior import (
    Binomial,
    Gaussian,
    MultilevelModel,
    Multinomial,
    Posterior,
    Response,
)
from nonprobpy.outcome.base import OutcomeFit, OutcomeMethod, OutcomeSetting, OutcomeTask
from nonprobpy.outcome.census_cells import CensusCells, gives_shares
from nonprobpy.outcome.glm import ConstantFit
from nonprobpy.outcome.multilevel.fit import MultilevelFit
from nonprobpy.outcome.multilevel.groups import RandomEffects, read_effects
from nonprobpy.outcome.multilevel.model import FittedMultilevel, ModelCells
from nonprobpy.outcome.smoother import check_unit_level
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked, check_number
from nonprobpy.support.description import IGNORABLE, Description, enumerated, sentences

_MODELS_IN_WORDS = {
    "gaussian": "linear",
    "binomial": "logistic",
    "multinomial": "multinomial logistic",
}


@dataclass(frozen=True)
class Multilevel(OutcomeMethod, KeywordChecked):
    """A model with random effects, for estimates of small subgroups (MRP).

    Random terms in lme4's syntax, as in ``outcome="y ~ x + (1 | state)"``, choose this method by
    themselves. Estimates are posterior means, and their errors posterior standard deviations
    together with the reference's sampling error. With a `census` that counts units, the sampled
    ones keep their answers and only the rest are predicted.

    Parameters
    ----------
    groups : str or list of str, optional
        Further variables whose levels get random intercepts, as in ``"~ region + region:edu"``.
        If there is no random term at all, each factor of over two levels becomes one. A level
        needs no row in the non-probability sample.
    prior_scale : float
        The prior mean of each term's standard deviation, in log odds or in standard deviations of
        a gaussian target. Less shrinks more, which matters for a group of few levels.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), design=design, family_outcome="binomial",
    ...                   outcome="votes ~ age + web + (1 | region) + (1 | edu)",
    ...                   method_outcome=npp.Multilevel(prior_scale=1))
    >>> fit.outcome["votes"].scales.round(1)
            estimate   SD  lower_bound  upper_bound
    region       0.2  0.1          0.0          0.5
    edu          0.5  0.3          0.2          1.4
    """

    groups: Any = None
    prior_scale: float = field(default=0.5, kw_only=True)

    def __post_init__(self) -> None:
        check_number("prior_scale", self.prior_scale, above=0.001, below=100)
        if self.groups is not None and not named_groups(self):
            raise InputError("groups must name some variables, as in '~ region + edu'.")
        if not isinstance(self.groups, str | None):
            object.__setattr__(self, "groups", tuple(self.groups))

    @property
    def _terms(self) -> list[RandomTerm]:
        """All that the call has. `with_terms` sets them."""
        terms: list[RandomTerm] = vars(self)["_all_terms"]
        return terms

    def _columns(self) -> list[str]:
        return [name for term in self._terms for name in term.columns]

    def _options_used(self, setting: OutcomeSetting) -> set[str]:
        check_unit_level("A multilevel model", setting.from_totals)
        if setting.family.name not in _MODELS_IN_WORDS:
            raise InputError(
                "Multilevel takes family_outcome='gaussian' or 'binomial', or 'multinomial' for "
                "several answers."
            )
        return {"family_outcome"}

    @property
    def _allows_clusters(self) -> bool:
        return False

    def _has_bootstrap_variance(self, setting: OutcomeSetting) -> bool:
        return setting.doubly_robust

    def _fit_levels(self, tasks: Sequence[OutcomeTask]) -> list[OutcomeFit]:
        if len(tasks) == 1:
            return [self._fit(tasks[0])]
        if len(tasks) == 2:
            second = self._of_one_number(tasks[1])
            return [second.complement(tasks[0]), second]
        answers = np.column_stack([task.target.values for task in tasks])
        model = self._fitted(tasks[0], Multinomial(), answers)
        return [MultilevelFit(model, task, column) for column, task in enumerate(tasks)]

    def _fit(self, task: OutcomeTask) -> OutcomeFit:
        _check_intercept(task)
        return ConstantFit(task) if np.ptp(task.target.values) == 0 else self._of_one_number(task)

    def _of_one_number(self, task: OutcomeTask) -> MultilevelFit:
        values, frequencies = task.target.values, task.target.samples.weights.nonprob
        if not task.family.linear:
            return MultilevelFit(self._fitted(task, Binomial(), values[:, None]), task)
        # Standardised, so that the priors suit a target in any units.
        origin = float(np.average(values, weights=frequencies))
        unit = float(np.sqrt(np.average((values - origin) ** 2, weights=frequencies)))
        model = self._fitted(task, Gaussian(), (values[:, None] - origin) / unit)
        return MultilevelFit(model, task, origin=origin, unit=unit)

    def _fitted(self, task: OutcomeTask, response: Response, answers: Floats) -> FittedMultilevel:
        """`answers` has a column for each linear predictor."""
        _check_intercept(task)
        effects, miscodings = read_effects(self._terms, task.target, answers.shape[1])
        census = _census_cells(task, effects, miscodings)
        sample, reference = ModelCells.of_both_samples(task.covariates, effects, len(answers))
        posterior = self._posterior(task, response, answers, sample)
        samples = task.target.samples
        return FittedMultilevel(samples, effects, answers, sample, reference, posterior, census)

    def _posterior(
        self, task: OutcomeTask, response: Response, answers: Floats, cells: ModelCells
    ) -> Posterior:
        """The likelihood needs only each cell's count and sums, and the sum of all squares."""
        frequencies, matrix = task.target.samples.weights.nonprob, cells.matrix
        widths = [matrix.dense.shape[1], *matrix.levels]
        term_of = np.repeat(range(-1, len(matrix.levels)), widths)  # -1 marks a fixed effect.
        counts, sums = cells.sum(frequencies), cells.sum(frequencies[:, None] * answers)
        squares = float(frequencies @ answers[:, 0] ** 2)
        model = MultilevelModel(matrix, term_of, response, counts, sums, squares, self.prior_scale)
        return model.posterior()

    def _describe(self, setting: OutcomeSetting) -> Description:
        model = _MODELS_IN_WORDS[setting.family.name]
        groups = enumerated(term_label(t.group) for t in self._terms if t.varying.intercept)
        slopes = enumerated(
            f"{term_label(slope)} by {term_label(term.group)}"
            for term in self._terms
            for slope in term.varying.terms
        )
        posterior = "The sample's part of the variance is the model's posterior variance."
        return Description(
            name=f"a multilevel {model} regression",
            text=sentences(
                f"A Bayesian {model} regression with random effects is fitted on the sample, so "
                "that a level with few rows borrows from the others.",
                groups and f"It has random intercepts for {groups}.",
                slopes and f"It has uncorrelated random slopes of {slopes}.",
                f"Their standard deviations have exponential priors with the mean "
                f"{self.prior_scale:g}. Predictions are posterior means, from a numerical "
                "approximation of the posterior.",
            ),
            sources=(literature.GELMAN_LITTLE,),
            condition=(
                "the answers follow the multilevel regression, with normal effects that do "
                "not depend on who joined"
            ),
            assumptions=(IGNORABLE,),
            own_variance="" if setting.doubly_robust else posterior,
        )


def named_groups(method: Multilevel) -> list[RandomTerm]:
    """The random intercepts of its `groups`."""
    if method.groups is None:
        return []
    return [RandomTerm(group) for group in parse_terms(method.groups, "groups").terms]


def with_terms(method: Multilevel, terms: Sequence[RandomTerm]) -> Multilevel:
    """A copy that fits these terms. The user's object stays as it was."""
    settled = copy.copy(method)
    object.__setattr__(settled, "_all_terms", list(terms))
    return settled


def _check_intercept(task: OutcomeTask) -> None:
    if not task.covariates.basis.encoding.has_intercept:
        raise InputError("Multilevel needs an intercept. Drop the '- 1' or '0 +'.")


def _census_cells(
    task: OutcomeTask, effects: list[RandomEffects], miscodings: list[str]
) -> CensusCells | None:
    """The cells in which observed answers can be kept. Warns of what stands in the way."""
    samples = task.target.samples
    if samples.sources.kind != "census" or task.doubly_robust or gives_shares(samples):
        for message in miscodings:
            warn(message)
        return None
    further: dict[str, Column] = {term_label(each.group): each.factor for each in effects}
    for each in effects:
        if each.slope_of and each.variable is not None:
            further[each.slope_of] = Numeric(each.variable * each.unit)
    cells = CensusCells.of(samples, task.covariates, further)
    obstacle = cells.obstacle(task.covariates, further)
    if obstacle is None:
        return cells
    # A miscoded level always overfills a cell, and is the better explanation.
    for message in miscodings or [obstacle]:
        warn(
            f"{message} While that is so, every unit is predicted and no observed answer is kept, "
            "which is less exact where much of the population was sampled."
        )
    return None
