"""Propensities that may depend on the target, in a normal population: Marella (2023), section 2.

The variables v, which include the target, have the normal density f(v) in the population, and a
unit joins with chance p(v) = h(b0 + b'v), where h is the link's (equation 4). Those who join then
have the density

    p(v) f(v) / E[p]        (equation 2)

The fit maximises the product of this over the sample (equation 3), in the slopes b and in the
means and covariance of f. The means of the calibration variables are held at their known values,
and b0 makes E[p] = n / N, the sample's share of the population. `normal_model.py` computes this
distribution, and `normal_score.py` the likelihood's derivatives.

A unit's weight is 1 / p. Equation 5 gives two estimators of a mean: the one of the fitted f, and
the weighted one. The result shows the second, and a warning says if they disagree.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.columns import Factor
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.newton import NoRoot, solve
from nonprobpy.numerics.rank import independent_columns, triangular_factor
from nonprobpy.selection.base import SelectionSetting, SelectionTask
from nonprobpy.selection.nonignorable.likelihood_method import LikelihoodMethod
from nonprobpy.selection.nonignorable.normal_model import NormalModel
from nonprobpy.selection.nonignorable.normal_score import NormalScore, numeric_jacobian
from nonprobpy.selection.nonignorable.problem import Problem
from nonprobpy.selection.nonignorable.sample_model import SampleModelFit
from nonprobpy.support.description import Description

_FEWEST_VALUES = 10


@dataclass(frozen=True, eq=False)
class NormalFit(SampleModelFit):
    """The maximum of the normal sample likelihood.

    The normal variables are the calibration basis without its constant, and then the standardised
    `unknown_columns`.
    """

    unknown_columns: list[int]
    """The selection model's columns whose means do not follow from the calibration variables."""
    coding: Floats
    """The selection model's columns are [1, variables] @ coding."""
    score: NormalScore
    coordinates: Floats
    """Those of `score`; empty before the first fit."""

    @classmethod
    def of(cls, problem: Problem, task: SelectionTask) -> Self:
        weights = task.samples.weights
        values, unknown_columns = _normal_variables(problem)
        with_constant = np.column_stack([np.ones(len(values)), values])

        def in_variables(columns: Floats) -> Floats:
            return np.asarray(np.linalg.lstsq(with_constant, columns, rcond=None)[0])

        not_yet = np.zeros(0)  # `refit` fills these in.
        score = NormalScore(
            problem.link,
            values,
            weights.nonprob,
            known_parameters=not_yet,
            free_directions=in_variables(problem.free_matrix[:, 1:])[1:],
            held_slopes=in_variables(problem.offset)[1:],
        )
        unfitted = cls(
            problem,
            totals=not_yet,
            unknown_columns=unknown_columns,
            coding=in_variables(problem.model_matrix),
            score=score,
            coordinates=not_yet,
        )
        return unfitted.refit(Replicate(weights))

    def refit(self, replicate: Replicate) -> Self:
        weights = replicate.weights
        return self._solved(self.score.values, weights.nonprob, self.problem.totals(weights))

    @property
    def _constant(self) -> float:
        """The value in the calibration basis' constant column, whose total is this times N."""
        return float(self.problem.calibration_matrix[0, 0])

    def _solved(self, values: Floats, frequencies: Floats, totals: Floats) -> Self:
        # The other totals and n, each divided by N.
        known = np.append(totals[1:], frequencies.sum()) * self._constant / totals[0]
        score = replace(self.score, values=values, frequencies=frequencies, known_parameters=known)
        try:
            with np.errstate(all="ignore"):
                start = self.coordinates if len(self.coordinates) else score.start()
            coordinates = solve(score, start, self.problem.stopping).coordinates
        except NoRoot as failure:
            raise self.problem.convergence_error(failure.reason) from None
        return replace(self, score=score, totals=totals, coordinates=coordinates)

    @property
    def label(self) -> str:
        return f"sample likelihood (normal, {self.problem.link.name})"

    @cached_property
    def _model(self) -> NormalModel:
        return self.score.model(self.coordinates)

    def _weights_under(self, model: NormalModel) -> Floats:
        return model.link.weight(model.predictors(self.score.values))[0]

    @cached_property
    def weights(self) -> Floats:
        return self._weights_under(self._model)

    def _coefficients_under(self, model: NormalModel) -> Floats:
        """Those of the selection formula's columns, by regressing the predictors on them."""
        free_matrix = self.problem.free_matrix
        free_part = model.predictors(self.score.values) - self.problem.offset
        coordinates = np.linalg.solve(free_matrix.T @ free_matrix, free_part @ free_matrix)
        return self.problem.coefficients(np.asarray(coordinates))

    @property
    def coefficients(self) -> Floats:
        return self._coefficients_under(self._model)

    def population_means(self) -> dict[str, tuple[float, Influence]]:
        """The first estimator of equation 5, for each column whose mean is unknown."""
        means = {}
        for column in self.unknown_columns:

            def mean(model: NormalModel, column: int = column) -> float:
                return float(np.append(1, model.means) @ self.coding[:, column])

            means[self.problem.names[column]] = mean(self._model), self._through_model(mean)
        return means

    # Influence. A name such as `by_totals` is a figure's derivative by the totals.

    def influence(self, values: Floats) -> Influence:
        row_sums = self.score.frequencies * values
        through_model = self._through_model(lambda model: row_sums @ self._weights_under(model))
        return through_model + Influence(self.weights * values)

    def coefficient_influence(self, column_index: int) -> Influence:
        return self._through_model(lambda model: self._coefficients_under(model)[column_index])

    def _through_model(self, figure: Callable[[NormalModel], Any]) -> Influence:
        """The influence of any figure that the fitted model gives."""
        by_coordinates, by_known = self._derivatives(
            lambda score, coordinates: np.atleast_1d(figure(score.model(coordinates)))
        )
        score_by_coordinates, score_by_known = self._score_derivatives
        by_score = -np.linalg.solve(score_by_coordinates.T, by_coordinates[0])
        by_known = by_known[0] + by_score @ score_by_known
        # Each known parameter is a total, or n, over N; and N follows the first total.
        size = self.totals[0] / self._constant
        by_first_total = -by_known @ self.score.known_parameters / self.totals[0]
        by_totals = np.append(by_first_total, by_known[:-1] / size)
        by_frequency = self.score.by_row(self.coordinates, by_score) + by_known[-1] / size
        return Influence(
            by_frequency, self.problem.by_reference_weight(by_totals), self.variance_factor
        )

    def _derivatives(
        self, function: Callable[[NormalScore, Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """A function's Jacobians by the coordinates, and by the known means and n / N."""
        n_coordinates, known = len(self.coordinates), self.score.known_parameters

        def of_parameters(parameters: Floats) -> Floats:
            score = replace(self.score, known_parameters=parameters[n_coordinates:])
            return function(score, parameters[:n_coordinates])

        parameters = np.concatenate([self.coordinates, known])
        scales = np.append(np.ones(len(parameters) - 1), known[-1])  # n / N may be tiny.
        jacobian = numeric_jacobian(of_parameters, parameters, scales)
        return jacobian[:, :n_coordinates], jacobian[:, n_coordinates:]

    @cached_property
    def _score_derivatives(self) -> tuple[Floats, Floats]:
        return self._derivatives(NormalScore.residual)

    # The tests of the model.

    @property
    def _frequencies_and_predictors(self) -> tuple[Floats, Floats]:
        return self.score.frequencies, self._model.predictors(self.score.values)

    def _variable_index(self, target: Floats) -> int:
        """Which of the normal variables a target is."""
        n_known = self.problem.calibration_matrix.shape[1] - 1
        for index, column in enumerate(self.unknown_columns, start=n_known):
            if np.array_equal(self.problem.model_matrix[:, column], target):
                return index
        raise InputError(
            "The normal model describes only the targets that are in the selection formula. Pick "
            "one with fit[name]. For the others, see fit.selection.constraints_test, which needs "
            "more variables in calibrate than there are free slopes."
        )

    def distances(self, targets: Sequence[Floats]) -> Floats:
        return np.array([self._distance(self._variable_index(target)) for target in targets])

    def _distance(self, variable: int) -> float:
        """The largest gap to the fitted distribution, on either side of an observed jump."""
        order = np.argsort(self.score.values[:, variable])
        jumps = self.score.frequencies[order] / self.score.frequencies.sum()
        fitted = self._model.sample_distribution(variable, self.score.values[order, variable])
        gaps_after = np.cumsum(jumps) - fitted
        return float(max(gaps_after.max(), (jumps - gaps_after).max()))

    def simulated(self, totals: Floats, rng: np.random.Generator) -> Self:
        """This fit has new rows, which `problem` lacks, so it serves only for `distances`."""
        values = self._model.sample(round(self.score.frequencies.sum()), rng)
        return self._solved(values, np.ones(len(values)), totals)


def _normal_variables(problem: Problem) -> tuple[Floats, list[int]]:
    """Their values, and which columns of the selection model they add to the calibration's."""
    calibration, columns = problem.calibration_matrix, problem.model_matrix
    sds = np.where(np.ptp(columns, axis=0) != 0, columns.std(axis=0), 1)
    standardised = (columns - columns.mean(axis=0)) / sds
    independent = independent_columns(triangular_factor(np.hstack([calibration, standardised])))
    n_calibration = calibration.shape[1]
    unknown_columns = [index - n_calibration for index in independent[n_calibration:]]
    return np.hstack([calibration[:, 1:], standardised[:, unknown_columns]]), unknown_columns


@dataclass(frozen=True)
class SampleLikelihood(LikelihoodMethod):
    """Propensities that may depend on the target, in a population that is jointly normal.

    The `selection` formula may contain the target. As for `EmpiricalLikelihood`, it needs at least
    as many calibration constraints as it has free slopes. The result's mean is the weighted one;
    ``fit.selection.population_means`` has the model's own.

    Parameters
    ----------
    calibrate : str or list of str
        The variables whose population means are known, or are estimated by the reference.
    link : {"exp", "logit", "probit"}
        The function from the linear predictor to the propensity.
    fixed : dict, optional
        Slopes to hold, by name.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(selection_strength=0, target_strength=0.7, seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ income", target="~ income", design=data.design,
    ...                   method_selection=npp.SampleLikelihood("~ web", link="logit"))
    >>> fit.selection.population_means.round(1)
            mean   SE
    income  38.7  0.6
    """

    calibrate: Any
    link: str = "exp"
    fixed: Mapping[str, float] | None = None

    def _solve(self, problem: Problem, task: SelectionTask) -> NormalFit:
        _check_continuous(problem, task)
        fit = NormalFit.of(problem, task)
        _check_estimators_agree(fit)
        return fit

    def _describe(self, setting: SelectionSetting) -> Description:
        return self._described_as(
            "a sample likelihood under a normal population",
            "The coefficients maximise the likelihood of the sample under a normal model of the "
            "population. A unit's weight is one over its chance of joining.",
            "The variables are jointly normal in the population.",
        )


def _check_continuous(problem: Problem, task: SelectionTask) -> None:
    calibration_variables = task.covariates.nonprob.variables.items()
    discrete = [str(name) for name, column in calibration_variables if isinstance(column, Factor)]
    selection_columns = zip(problem.names[1:], problem.model_matrix.T[1:], strict=True)
    discrete += [name for name, column in selection_columns if _is_discrete(column)]
    if discrete:
        raise InputError(
            f"SampleLikelihood takes the variables as jointly normal, but {discrete[0]} is "
            "discrete. Use EmpiricalLikelihood."
        )


def _is_discrete(column: Floats) -> bool:
    if len(np.unique(column[:5000])) >= _FEWEST_VALUES:  # This spares sorting a long column.
        return False
    return len(np.unique(column)) < _FEWEST_VALUES


def _check_estimators_agree(fit: NormalFit) -> None:
    """Under the model, the two estimators of equation 5 differ only by chance. Warn otherwise."""
    frequencies = fit.score.frequencies
    weights, model_means = frequencies * fit.weights, fit.population_means()
    for column in fit.unknown_columns:
        name, values = fit.problem.names[column], fit.problem.model_matrix[:, column]
        model_mean, model_influence = model_means[name]
        weighted_mean = np.average(values, weights=weights)
        influence = fit.influence((values - weighted_mean) / weights.sum()).nonprob
        difference_se = np.sqrt(frequencies @ np.square(influence - model_influence.nonprob))
        mean_se = np.sqrt(frequencies @ np.square(influence))
        if abs(weighted_mean - model_mean) > max(3 * difference_se, mean_se / 2):
            warn(
                f"The weighted mean of {name} is {weighted_mean:.5g}, but the normal model's is "
                f"{model_mean:.5g}, so the population is not normal or the link is wrong. See "
                "fit.goodness_of_fit(), and try EmpiricalLikelihood."
            )
