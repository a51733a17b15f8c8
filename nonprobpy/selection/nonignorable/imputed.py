"""Joining regressed on an imputed target: Marella (2023), section 4.

A key tells which units of the reference B joined the non-probability sample (z = 1), but B lacks
the target y for the others. The method has three steps.

1. Each of those gets the y of its nearest neighbour in the covariates x, among those who joined.
2. With B's design weights d, a logistic regression gives the propensity p(x, y), as in `KimWang`:

       sum_B d (z - p) (x, y) = 0

3. The weights are 1 / p (step 3.1). Or p is held, up to a common factor, in an empirical likelihood
   that is calibrated to x (step 3.2).

Step 1 takes those who did not join to be like those who did, so only part of the bias goes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from nonprobpy.covariates.building import of_two_samples
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.columns import Numeric
from nonprobpy.formulas.encoding import evaluate_variables
from nonprobpy.formulas.formula import Formula
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.syntax import Name, Node, column_names
from nonprobpy.models import Influence, Replicate, SquareTerm
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.links import EXPONENTIAL
from nonprobpy.numerics.neighbours import Neighbours
from nonprobpy.outcome.base import PredictionGradient
from nonprobpy.outcome.points import distance_encoding, places_of
from nonprobpy.outcome.smoother import Smoother, SmootherFit
from nonprobpy.samples.targets import Target
from nonprobpy.selection.base import SelectionFit, SelectionMethod, SelectionSetting, SelectionTask
from nonprobpy.selection.nonignorable.empirical import EmpiricalFit
from nonprobpy.selection.nonignorable.problem import Problem
from nonprobpy.selection.pseudo.kim_wang import KimWangFit, fit_within_reference
from nonprobpy.selection.pseudo.linkage import check_key, finds_the_overlap, partners
from nonprobpy.selection.steps import AdjustedFit
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked, check_choice
from nonprobpy.support.description import ALL_CAN_JOIN, INDEPENDENT_SAMPLES, Description, sentences


@dataclass(frozen=True, eq=False)
class _Imputation:
    """One imputed column, with what it takes to tell how much its errors matter.

    For that, each reference row is also given an alternative value in this column.
    """

    matches: SmootherFit
    alternative_matrix: Floats
    """The reference rows of the model matrix, with the alternative values."""
    changes: Floats
    """Each row's alternative less its value; one where they are equal, as it is a divisor."""


@dataclass(frozen=True, eq=False)
class _ImputedFit(AdjustedFit):
    """The regression of step 2.

    Its own influence takes the imputed values for true ones, so this adds their error.
    """

    base: KimWangFit
    imputations: list[_Imputation]

    refits = False  # A refit would keep the imputed values, so a bootstrap uses the influence.

    def refit(self, replicate: Replicate) -> Self:
        return replace(self, base=replicate.refit(self.base), row_weights=replicate.weights)

    @property
    def label(self) -> str:
        return self.base.label

    @property
    def weights(self) -> Floats:
        return self.base.weights

    def influence(self, values: Floats) -> Influence:
        return self.base.influence(values) + self._through_donors(self.base.gradient(values))

    def coefficient_influence(self, column_index: int) -> Influence:
        gradient = self.base.model.coefficient_gradient(column_index)
        return self.base.coefficient_influence(column_index) + self._through_donors(gradient)

    def _through_donors(self, gradient: Floats) -> Influence:
        """The variance that the donors' values add to a figure with this gradient."""
        model, covariates = self.base.model, self.base.model.pool.covariates
        model_coordinates, by_score = np.asarray(model.coordinates), model.by_score(gradient)
        recipient_weights = np.where(self.base.overlap.partner < 0, self.row_weights.reference, 0.0)

        def effects(matrix: Floats) -> Floats:
            """What a unit that did not join adds to the figure, through its score -p x."""
            return -special.expit(matrix @ model_coordinates) * (matrix @ by_score)

        effects_as_imputed = covariates.reference.spread(effects(covariates.basis.reference))
        terms: list[SquareTerm] = []
        for imputation in self.imputations:
            differences = effects(imputation.alternative_matrix) - effects_as_imputed
            by_imputed_value = recipient_weights * differences / imputation.changes
            smoother = imputation.matches.smoother
            by_donor_value = smoother.given(by_imputed_value)
            units_served = smoother.given(recipient_weights)
            # A donor counts for itself too, which turns the matching's w (w - 1) into w (w + 1).
            per_unit = -by_donor_value / np.where(units_served > 0, units_served, 1)
            of_matching = imputation.matches.influence(
                PredictionGradient(None, by_imputed_value, per_unit)
            )
            terms += [SquareTerm(np.asarray(of_matching.nonprob), 1.0), *of_matching.corrections]
        return Influence(corrections=tuple(terms))


@dataclass(frozen=True, eq=False)
class _CalibratedFit(AdjustedFit):
    """Step 3.2: the empirical likelihood with the propensities held, up to a common factor."""

    likelihood: EmpiricalFit

    def refit(self, replicate: Replicate) -> Self:
        base = replicate.refit(self.base)
        likelihood = replace(self.likelihood, offset=-np.log(base.weights)).refit(replicate)
        return replace(self, base=base, row_weights=replicate.weights, likelihood=likelihood)

    @property
    def label(self) -> str:
        return f"{self.base.label}, then empirical likelihood"

    @property
    def weights(self) -> Floats:
        return self.likelihood.weights

    def influence(self, values: Floats) -> Influence:
        """The likelihood's own influence, and that of the base weights w in its offset -log w."""
        base_weights = self.base.weights
        by_base_weight = -self.likelihood.by_offset(values) / (
            base_weights * self.row_weights.nonprob
        )
        # Only the change of the base weights counts, so each row's own term is taken out again.
        direct_terms = base_weights * by_base_weight
        through_base = self.base.influence(by_base_weight) + Influence(-direct_terms)
        return self.likelihood.influence(values) + through_base


@dataclass(frozen=True)
class ImputedMembership(SelectionMethod, KeywordChecked):
    """`KimWang` with the target in the `selection` formula, imputed by the nearest neighbour.

    The imputation assumes that selection is ignorable, so only part of the bias goes.

    Parameters
    ----------
    key : str
        The column that identifies a unit in both samples.
    final : {"ht", "el"}
        Use the inverse propensities, or calibrate them to the other variables of the formula by
        empirical likelihood.

    Examples
    --------
    >>> ImputedMembership("id", final="el")
    ImputedMembership(key='id', final='el')
    """

    key: str
    final: str = "ht"

    _sees_target = True

    def __post_init__(self) -> None:
        check_key(self.key)
        check_choice("final", self.final, ("ht", "el"))

    def _shared_formula(self, formula: Formula, targets: Sequence[Node]) -> Formula:
        """The formula's variables that use no target, each as a term of its own."""
        target_columns = set(column_names(*targets))
        shared = [
            variable
            for variable in formula.variables
            if target_columns.isdisjoint(column_names(variable))
        ]
        return Formula(tuple((variable,) for variable in shared))

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        setting.require_rows("ImputedMembership")
        return {"epsilon", "maxit"}

    def _fit(self, task: SelectionTask) -> SelectionFit:
        samples, shared = task.samples, task.covariates.formula
        imputed_names = [name for name in task.formula.columns if name not in shared.columns]
        if not imputed_names or not shared.terms:
            raise InputError(
                "ImputedMembership needs the target in selection, beside covariates to impute it "
                "from. Without the target, use KimWang."
            )
        if samples.clusters is not None:
            raise InputError(
                "ImputedMembership takes its donors as independent, so it cannot honour clusters=. "
                "Use EmpiricalLikelihood or SampleLikelihood."
            )
        task.covariates.check_levels_sampled(samples.weights)
        fit = _imputed_regression(self.key, task, imputed_names)
        warn(
            "ImputedMembership imputes the target as if selection were ignorable, so it leaves "
            "part of the bias, and that is outside the interval. See EmpiricalLikelihood."
        )
        if self.final == "ht":
            return fit
        # Under the exp link, the offset log p and a free intercept give p times a common factor.
        problem = Problem.of(replace(task, formula=Formula(())), EXPONENTIAL, {})
        likelihood = EmpiricalFit.of(problem, samples.weights, -np.log(fit.weights))
        return _CalibratedFit(fit, samples.weights, likelihood)

    def _describe(self, setting: SelectionSetting) -> Description:
        return Description(
            name="propensities in an imputed target",
            text=sentences(
                f"The samples were linked by {self.key}. Each unit of the reference that did not "
                "join got the answer of the most similar one that did. A weighted logistic "
                "regression within the reference then gives the chance of joining, from that "
                "answer and the other variables, and the weight is one over that chance.",
                self.final == "el"
                and (
                    "The weights were then calibrated to the other variables by empirical "
                    "likelihood."
                ),
            ),
            sources=(literature.MARELLA,),
            condition="the chance of joining follows the logistic model",
            assumptions=(
                "Those who did not join answer like similar units that did. So where joining "
                "does depend on the answers, part of the bias remains.",
                ALL_CAN_JOIN,
                finds_the_overlap(self.key),
                INDEPENDENT_SAMPLES,
            ),
            bootstrap_note="The matches of the imputation stay as they are.",
        )


def _imputed_regression(key: str, task: SelectionTask, imputed_names: list[str]) -> _ImputedFit:
    """Steps 1 and 2."""
    samples, n_nonprob = task.samples, len(task.samples.rows)
    columns, frequencies = samples.columns(task.covariates.formula.columns)
    partner, matches = partners(key, samples), _nearest_neighbours(task, imputed_names)
    in_reference = {}
    for name, match in matches.items():
        observed = match.target.values
        # A reference unit that is in both samples has its real value.
        in_reference[name] = np.where(partner >= 0, observed[partner], match.reference)
        columns[name] = Numeric(np.concatenate([observed, in_reference[name]]))
    covariates = of_two_samples(task.formula, columns, frequencies, n_nonprob)
    fit = fit_within_reference("imputed membership", key, replace(task, covariates=covariates))

    # The alternative values go into a copy of the reference rows, which is appended. It has the
    # frequency zero, so that it moves no knots or centres of the formula's terms.
    n_rows = len(frequencies)
    rows = np.append(np.arange(n_rows), np.arange(n_nonprob, n_rows))
    with_copy = {name: column.take(rows) for name, column in columns.items()}
    context, basis = Context(np.pad(frequencies, (0, len(partner)))), covariates.basis
    imputations = []
    for name, match in matches.items():
        observed, values = match.target.values, in_reference[name]
        alternatives = _alternative_values(observed, values)
        changed = Numeric(np.concatenate([observed, values, alternatives]))
        variables = evaluate_variables(task.formula, with_copy | {name: changed}, context)
        matrix = basis.encoding.matrix(variables, len(rows))[n_rows:]
        changes = np.where(alternatives == values, 1.0, alternatives - values)
        imputations.append(_Imputation(match, matrix @ basis.transform, changes))
    return _ImputedFit(fit, samples.weights, imputations)


def _nearest_neighbours(task: SelectionTask, names: list[str]) -> dict[str, SmootherFit]:
    """For each column, its value in each reference row's nearest non-probability row."""
    covariates, frequencies = task.covariates, task.samples.weights.nonprob
    encoding = distance_encoding(covariates)
    donors, recipients = (
        places_of(cells, encoding) for cells in (covariates.nonprob, covariates.reference)
    )
    rule = Neighbours(donors.points, donors.sum(frequencies), k=1)
    smoother, matches = Smoother(rule, donors, recipients, frequencies), {}
    for name, column in task.samples.nonprob_columns(names).items():
        if not isinstance(column, Numeric):
            raise InputError(f"ImputedMembership imputes numbers, but {name} is text. Recode it.")
        matches[name] = SmootherFit("nn", Target(Name(name), column.values, task.samples), smoother)
    return matches


def _alternative_values(observed: Floats, values: Floats) -> Floats:
    """For each value, the median of the observed values on the other side of their mean.

    The secant to such a value, unlike a derivative, suits any term of a formula, such as a cut.
    """
    mean = observed.mean()

    def median(side: Floats) -> float:
        return float(np.quantile(side if len(side) else observed, 0.5, method="lower"))

    high, low = median(observed[observed > mean]), median(observed[observed <= mean])
    return np.where(values <= mean, high, low)
