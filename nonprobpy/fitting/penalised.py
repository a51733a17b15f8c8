"""Choosing a model's columns by a penalty whose strength is cross-validated.

With U(b) a model's estimating equations on standardised columns, and q the derivative of the
penalty (lasso, SCAD or MCP) at the strength lambda, the coefficients solve

    U_k(b) = q(|b_k|) sign(b_k)        for every column k but the intercept

along a falling path of lambda. The lambda with the least loss on held-out folds picks the columns,
and the model is then fitted on those without a penalty (Chrostowski et al., Table 4).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.control import ModelOptions
from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.errors import ConvergenceError, InputError, warn
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.families import Family
from nonprobpy.numerics.index_equations import GlmScore, IndexEquations, WeightedSum
from nonprobpy.numerics.newton import Equations
from nonprobpy.numerics.path import Penalty, lasso, mcp, penalised_path, scad
from nonprobpy.numerics.randomness import stream
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.targets import Target
from nonprobpy.selection.index import IndexModel
from nonprobpy.support.progress import progress


@dataclass(frozen=True)
class PenalisedChoice:
    """The columns that were kept, and how they were found."""

    selected: list[str]
    path: pd.DataFrame
    cv_loss: pd.Series
    lambda_: float

    def details(self) -> dict[str, Any]:
        return dict(vars(self))

    def description(self) -> str:
        names = f" ({', '.join(self.selected)})" if self.selected else ""
        return f"{len(self.selected)} of {self.path.shape[1] - 1}{names}"


class _Problem(ABC):
    """A model on columns standardised in the non-probability sample."""

    name: str
    unit = 1.0
    origin = 0.0
    splits_reference = False

    def __init__(self, samples: Samples, covariates: Covariates) -> None:
        if not covariates.encoding.has_intercept:
            raise InputError("Variable selection needs an intercept. Drop the '- 1' or '0 +'.")
        self.samples, self.covariates = samples, covariates
        self.nonprob, self.reference = covariates.matrices()
        counts = covariates.nonprob.sum(samples.weights.nonprob)
        varies = np.ptp(self.nonprob, axis=0) > 0
        self.centres = np.average(self.nonprob, axis=0, weights=counts)
        self.centres[0] = 0.0
        self.nonprob -= self.centres
        self.scales = np.where(varies, np.sqrt(counts @ self.nonprob**2 / counts.sum()), np.inf)
        self.scales[0] = 1.0
        self.nonprob /= self.scales
        self.reference = (self.reference - self.centres) / self.scales

    @abstractmethod
    def equations(self, weights: RowWeights) -> tuple[Equations, float]:
        """The equations, on a scale where curvatures are near one, and the lone intercept."""

    @abstractmethod
    def loss(self, path: Floats, held_out: RowWeights) -> Floats:
        """The loss of each row of coefficients."""

    def path(self, weights: RowWeights, penalty: Penalty, strengths: Floats) -> Floats:
        equations, intercept = self.equations(weights)
        start = np.zeros(len(self.scales))
        start[0] = intercept
        return penalised_path(equations, start, penalty, strengths / self.unit)

    def largest_strength(self) -> float:
        """The least strength at which no column enters."""
        equations, intercept = self.equations(self.samples.weights)
        residual = equations.evaluate(intercept * np.eye(len(self.scales))[0])[0]
        return float(np.abs(residual[1:]).max(initial=0.0)) * self.unit

    def coefficients(self, path: Floats) -> Floats:
        original = path * self.unit / self.scales
        original[:, 0] += self.origin - original @ self.centres
        return original


class OutcomeProblem(_Problem):
    """A GLM, with the deviance as its loss, as in ncvreg."""

    def __init__(self, target: Target, covariates: Covariates, family: Family) -> None:
        super().__init__(target.samples, covariates)
        self.name, self.family = f"the outcome model of {target.name}", family
        if family.linear:
            self.origin, self.unit = float(target.values.mean()), float(target.values.std()) or 1.0
        self.values = (target.values - self.origin) / self.unit

    def equations(self, weights: RowWeights) -> tuple[Equations, float]:
        shares = weights.nonprob / weights.nonprob.sum()
        counts = self.covariates.nonprob.sum(shares)
        means = self.covariates.nonprob.mean(self.values, shares, counts)
        mean = float(
            np.clip(counts @ means, self.family.lowest + 1e-10, self.family.highest - 1e-10)
        )
        return GlmScore(self.nonprob, counts, means, self.family, 1.0), self.family.predictor(mean)

    def largest_strength(self) -> float:
        return super().largest_strength() if np.ptp(self.values) > 0 else 0.0

    def loss(self, path: Floats, held_out: RowWeights) -> Floats:
        counts = self.covariates.nonprob.sum(held_out.nonprob)
        sums = self.covariates.nonprob.sum(held_out.nonprob * self.values)
        cells = np.flatnonzero(counts)
        eta = self.nonprob[cells] @ path.T
        fit = sums[cells] @ eta - counts[cells] @ self.family.cumulant(eta)
        best = held_out.nonprob @ self.family.saturated(self.values)
        return 2 * (best - fit) / self.samples.weights.nonprob.sum() * self.unit**2


class SelectionProblem(_Problem):
    """Estimating equations, with their squared length as the loss (Chrostowski et al., Table 4)."""

    name = "the selection model"

    def __init__(self, samples: Samples, covariates: Covariates, model: IndexModel) -> None:
        super().__init__(samples, covariates)
        model.check_levels(covariates, samples.weights)
        self.model, self.splits_reference = model, samples.sources.kind == "survey"
        self.count, self.size = samples.weights.nonprob.sum(), samples.weights.reference.sum()
        self.intercept = model.predictor_for(self.count / self.size)
        self.scale = self.count * abs(model.nonprob_curve(np.array([self.intercept]))[0][0])

    def equations(self, weights: RowWeights) -> tuple[Equations, float]:
        # A fold stands for the whole of its sample, so that propensities keep their level.
        counts = self.covariates.nonprob.sum(weights.nonprob)
        sizes = self.covariates.reference.sum(weights.reference)
        counts, sizes = counts * (self.count / counts.sum()), sizes * (self.size / sizes.sum())
        sampled, referenced = np.flatnonzero(counts), np.flatnonzero(sizes)
        return IndexEquations(
            WeightedSum(
                self.nonprob[sampled], counts[sampled] / self.scale, self.model.nonprob_curve
            ),
            WeightedSum(
                self.reference[referenced],
                -sizes[referenced] / self.scale,
                self.model.reference_curve,
            ),
        ), self.intercept

    def loss(self, path: Floats, held_out: RowWeights) -> Floats:
        equations = self.equations(held_out)[0]
        squares = [np.sum(equations.evaluate(coordinates)[0] ** 2) for coordinates in path]
        return np.array(squares) * held_out.nonprob.sum() / self.count


def choose_columns(
    problem: _Problem, control: ModelOptions, seed: int, verbose: bool | None
) -> PenalisedChoice:
    """Follow the penalty's path, and keep the columns at the strength with the least loss."""
    penalty = {
        "lasso": lasso(),
        "SCAD": scad(control.a_SCAD),
        "MCP": mcp(control.a_MCP),
    }[control.penalty]
    largest = problem.largest_strength()
    grid = largest * np.geomspace(1, control.lambda_min, control.nlambda if largest else 1)
    offered = grid if control.lambda_ is None else np.array(control.lambda_)
    # The user's values are reached along the grid too, since a local minimum depends on the way.
    strengths = np.unique(np.concatenate([grid[grid > offered.min()], offered]))[::-1]
    shown = np.isin(strengths, offered)
    if largest:
        path = problem.path(problem.samples.weights, penalty, strengths)[shown]
    else:
        path = (
            problem.equations(problem.samples.weights)[1]
            * np.eye(len(problem.scales))[[0] * len(offered)]
        )
    losses = np.full(len(offered), np.nan)
    best = 0
    if len(offered) > 1 and largest:
        losses = np.where(np.isnan(path[:, 0]), np.nan, 0.0)
        with progress(f"Selecting for {problem.name}", control.nfolds, verbose) as advance:
            for training, held_out in _folds(problem, control.nfolds, seed):
                with np.errstate(all="ignore"):
                    losses += problem.loss(
                        problem.path(training, penalty, strengths)[shown], held_out
                    )
                advance(1)
        best = int(np.where(np.isfinite(losses), losses, np.inf).argmin())
        if np.isfinite(losses[best]) and np.isnan(losses[best + 1 : best + 2]).any():
            warn(
                f"Below lambda = {offered[best]:.3g}, the penalised equations of {problem.name} "
                "had no root in some fold, so weaker penalties could not be compared. Merge small "
                "levels, or raise nfolds."
            )
    if np.isnan(path[best]).any() or (len(offered) > 1 and largest and np.isnan(losses[best])):
        raise ConvergenceError(
            f"The penalised equations of {problem.name} have no root at lambda = "
            f"{offered[best]:.3g}. Use a larger lambda_, or merge small levels."
        )
    names, index = problem.covariates.encoding.names, pd.Index(offered, name="lambda")
    return PenalisedChoice(
        selected=[name for name, value in zip(names[1:], path[best, 1:], strict=True) if value],
        path=pd.DataFrame(problem.coefficients(path), index, names),
        cv_loss=pd.Series(losses, index, name="cv_loss"),
        lambda_=float(offered[best]),
    )


def _folds(problem: _Problem, count: int, seed: int) -> Iterator[tuple[RowWeights, RowWeights]]:
    """Training and held-out weights. The units of a row with a case weight go their own ways."""
    rng, weights, design = stream(seed, "folds"), problem.samples.weights, problem.samples.design
    units = np.ceil(weights.nonprob).astype(np.int64)
    if units.sum() < 2 * count:
        raise InputError(f"nfolds={count} is too many for {units.sum()} rows. Lower it.")
    reference_folds = design.folds(count, rng) if design and problem.splits_reference else None
    left = units
    for fold in range(count):
        # Dealt like cards, so that the folds have the same size.
        order = rng.permutation(len(left))
        ends = np.cumsum(left[order]) // (count - fold)
        taken = np.empty_like(left)
        taken[order] = np.diff(ends, prepend=0)
        left = left - taken
        held = weights.nonprob * (taken / units)
        training_reference = held_reference = weights.reference
        if reference_folds is not None:
            training_reference = np.where(reference_folds == fold, 0.0, weights.reference)
            held_reference = np.where(reference_folds == fold, weights.reference, 0.0)
        yield (
            RowWeights(weights.nonprob - held, training_reference),
            RowWeights(held, held_reference),
        )
