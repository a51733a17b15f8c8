"""Stepwise selection of a logistic propensity model's terms, by the design-aware AIC.

    AIC = deviance  +  2 q  +  design penalty                                                 (3.6)

The deviance is -2 times the pseudo log likelihood, and q the number of coefficients. The design
penalty allows for the reference's sampling error; selection/aic.py defines it.

The search starts from the intercept. Each step adds or drops the one term that lowers the AIC most,
until none does. An interaction may be in the model only together with its lower-order terms.

Fits and their design penalties are costly. So each possible move first gets a low estimate of its
AIC: a true bound on the deviance, and nine tenths of the present penalty. While that could win, the
move gets a quick fit, and then a full one. A move that cut the penalty by more could be overlooked.

Source: Beaumont, Bosa, Brennan, Charlebois and Chu (2024), section 3.2.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from nonprobpy.control import control_sel
from nonprobpy.covariates.base import Covariates
from nonprobpy.covariates.cells import Cells
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import Column, Factor
from nonprobpy.formulas.formula import MAX_COLUMNS, Formula, Term, plain_label, term_label
from nonprobpy.numerics.arrays import Floats, Ints, crossed, group_sums, indicators, representatives
from nonprobpy.numerics.newton import NoRoot, Stopping
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.aic import relative_aic
from nonprobpy.selection.base import check_population_scale
from nonprobpy.selection.groups.pooled_cells import cell_description, pooled_variables
from nonprobpy.selection.propensity.sparse_logit import (
    SolvedLogit,
    SparseColumns,
    SparseLogit,
    design_penalty,
    least_deviance,
    pivoted_cholesky,
    solve_logit,
)
from nonprobpy.support.progress import progress

INTERCEPT_TERM: Term = ()
# A move's bound takes the design penalty at the current propensities, where more columns can only
# raise it. The propensities do move a little, so only this share of it is counted.
_CERTAIN_SHARE_OF_PENALTY = 0.9
# The quick fit stops short of the least deviance, by far less than this.
_DEVIANCE_SLACK = 1


def candidate_terms(formula: Formula, pairwise: bool) -> list[Term]:
    """The formula's terms and, if `pairwise`, the interactions of every two main effects."""
    if not formula.intercept:
        raise InputError("Stepwise selection starts from the intercept. Drop the '- 1' or '0 +'.")
    terms = formula.terms
    if pairwise:
        main_effects = [term[0] for term in terms if len(term) == 1]
        terms = (formula | Formula(tuple(itertools.combinations(main_effects, 2)))).terms
    for term in terms:
        if not has_lower_order_terms(term, [INTERCEPT_TERM, *terms]):
            raise InputError(
                f"Stepwise selection adds {term_label(term)} only after its main effects. Write "
                "it with * in place of :."
            )
    return terms


def has_lower_order_terms(term: Term, model: list[Term]) -> bool:
    """Whether the model has every term that remains when one variable is taken from `term`."""
    present = [set(model_term) for model_term in model]
    return all((set(term) - {variable}) in present for variable in term)


def reason_to_skip(
    term: Term, pooled_variables: Mapping[str, Column], counts: Floats, sizes: Floats
) -> str | None:
    """Why a term cannot be fitted, if its factors alone show that.

    `counts` are the units of each non-probability cell, and `sizes` the population of each
    reference cell. Every combination of levels needs a propensity strictly between 0 and 1.
    """
    factors = {
        name: column
        for name in map(plain_label, term)
        if isinstance(column := pooled_variables.get(name), Factor)
    }
    if not factors:
        return None
    if math.prod(len(factor.levels) - 1 for factor in factors.values()) > MAX_COLUMNS:
        return f"it has over {MAX_COLUMNS:,} columns"
    group_of_cell, n_groups = crossed([factor.codes for factor in factors.values()])
    group_counts = group_sums(group_of_cell[: len(counts)], counts, n_groups)
    group_sizes = group_sums(group_of_cell[len(counts) :], sizes, n_groups)
    impossible = (group_counts == 0) | (group_counts >= group_sizes)
    if not impossible.any():
        return None
    group = impossible.argmax()
    levels = cell_description(factors, representatives(group_of_cell, n_groups)[group])
    rows = counted(group_counts[group], "row")
    return f"{levels} has {rows} for a population of {group_sizes[group]:,.1f}"


def columns_of(term: Term, covariates: Covariates, counts: Floats) -> SparseColumns:
    """A term's columns, given the units in each non-probability cell."""
    return SparseColumns(
        totals=counts @ _term_matrix(term, covariates.nonprob, covariates),
        reference=_term_matrix(term, covariates.reference, covariates),
    )


def _term_matrix(term: Term, cells: Cells, covariates: Covariates) -> Any:
    """Every product of one column from each of the term's variables."""
    from scipy import sparse

    matrix = sparse.csc_array(np.ones((cells.size, 1)))
    for variable in term:
        coded = _variable_matrix(cells.variables[variable], covariates.nonprob.variables[variable])
        n_products = matrix.shape[1] * coded.shape[1]
        from_matrix, from_coded = np.divmod(np.arange(n_products), max(coded.shape[1], 1))
        matrix = sparse.csc_array(matrix[:, from_matrix] * coded[:, from_coded])
    return matrix


def _variable_matrix(column: Column, in_sample: Column) -> Any:
    """A factor's indicators, or numbers on the centre and range of the non-probability sample.

    A factor always loses its first level. That is right within interactions too, since their
    lower-order terms are always in the model.
    """
    from scipy import sparse

    if isinstance(column, Factor):
        return indicators(column.codes, len(column.levels)).tocsc()[:, 1:]
    assert not isinstance(in_sample, Factor)
    values = in_sample.as_matrix()
    centre = np.clip(values.mean(axis=0), values.min(axis=0), values.max(axis=0))
    spread = np.ptp(values, axis=0)
    return sparse.csc_array((column.as_matrix() - centre) / np.where(spread == 0, 1, spread))


@dataclass(frozen=True)
class StepwisePath:
    """What the search found."""

    formula: Formula
    """The terms that were chosen."""
    path: pd.DataFrame
    """A row for each step, with its term and AIC."""
    skipped: pd.Series
    """For each term that could not be fitted, the reason."""

    @property
    def selected(self) -> list[str]:
        return [term_label(term) for term in self.formula.terms]

    def details(self) -> dict[str, Any]:
        return {"selected": self.selected, "path": self.path, "skipped": self.skipped}

    def description(self) -> str:
        selected = ", ".join(self.selected) or "none"
        if self.skipped.empty:
            return selected
        return f"{selected}; could not be fitted: {', '.join(self.skipped.index)}"


def choose_terms(
    samples: Samples, covariates: Covariates, control: control_sel, verbose: bool | None
) -> StepwisePath:
    """From the intercept alone, add or drop the term that lowers the AIC most, while any does."""
    check_population_scale(samples)
    search = _Search(samples, covariates, control)
    terms, current = [INTERCEPT_TERM], search.fit_intercept()
    steps = [("start", "(Intercept)", current.n_coefficients, current.aic)]
    with progress("Stepwise selection", None, verbose) as advance:
        while found := search.best_move(terms, current):
            move, current = found
            action = "drop" if move.term in terms else "add"
            steps.append((action, term_label(move.term), current.n_coefficients, current.aic))
            terms = move.new_terms
            advance(1)

    if lost := [term for term in search.skipped if len(term) == 1]:
        warn(
            f"Stepwise selection could not fit {listing(map(term_label, lost))}, so the weights do "
            f"not correct for it: {search.skipped[lost[0]]}. If the sample holds nearly all of a "
            "level, as a register may, drop stepwise and use method_selection='raking'. Otherwise "
            "merge small levels."
        )
    path = pd.DataFrame(steps, columns=["action", "term", "q", "aic"]).rename_axis("step")
    reasons = {term_label(term): reason for term, reason in search.skipped.items()}
    return StepwisePath(
        formula=Formula(tuple(term for term in search.candidates if term in terms)),
        path=path.assign(raic=relative_aic(path["aic"], naive=path["aic"][0])),
        skipped=pd.Series(reasons, dtype=object, name="reason"),
    )


@dataclass(frozen=True, eq=False)
class _Move:
    """The adding or dropping of one term."""

    term: Term
    new_terms: list[Term]
    kept: Ints
    """The new model's columns that are not aliased."""
    cholesky: Floats
    """Of their information. It is taken at the current propensities, and so is `penalty`."""
    start: Floats
    deviance: float
    """A bound, or that of the quick fit once the move `is_fitted`."""
    penalty: float
    is_fitted: bool = False

    @property
    def aic_bound(self) -> float:
        penalties = 2 * len(self.kept) + _CERTAIN_SHARE_OF_PENALTY * self.penalty
        return self.deviance - _DEVIANCE_SLACK + penalties


class _Search:
    """The data of a search, the columns of each term, and the terms found to be unusable."""

    def __init__(self, samples: Samples, covariates: Covariates, control: control_sel) -> None:
        assert samples.design is not None
        cells = covariates.reference
        self.stopping = Stopping(max(control.epsilon, 1e-5), min(control.maxit, 25))
        self.counts, self.sizes = covariates.cell_sums(samples.weights)
        self.variance = samples.design.cell_variance(cells.cell_of_row, cells.size)
        self.candidates = candidate_terms(covariates.formula, control.stepwise == "pairwise")
        self.skipped: dict[Term, str] = {}
        self.term_columns: dict[Term, SparseColumns] = {}
        variables = pooled_variables(covariates)
        for term in [INTERCEPT_TERM, *self.candidates]:
            if reason := reason_to_skip(term, variables, self.counts, self.sizes):
                self.skipped[term] = reason
            else:
                self.term_columns[term] = columns_of(term, covariates, self.counts)

    def fit_intercept(self) -> SolvedLogit:
        rate = self.counts.sum() / self.sizes.sum()
        return self._fit([INTERCEPT_TERM], kept=np.array([0]), start=np.log([rate / (1 - rate)]))

    def best_move(
        self, terms: list[Term], current: SolvedLogit
    ) -> tuple[_Move, SolvedLogit] | None:
        """The move that lowers the AIC most, with its full fit. None if no move lowers it."""
        moves = []
        for term in self.term_columns:
            if term == INTERCEPT_TERM:
                continue
            if term in terms:
                if not any(set(term) < set(larger) for larger in terms):
                    moves.append(self._dropping(term, terms, current))
            elif term not in self.skipped and has_lower_order_terms(term, terms):
                if len(current.information) + self._width(term) > MAX_COLUMNS:
                    self.skipped[term] = f"the model would have over {MAX_COLUMNS:,} columns"
                else:
                    moves.append(self._adding(term, terms, current))

        best, least_aic = None, current.aic - 1e-6
        while moves and (move := min(moves, key=lambda each: each.aic_bound)).aic_bound < least_aic:
            moves.remove(move)
            if not move.is_fitted:
                moves.append(self._quickly_fitted(move))
                continue
            try:
                fit = self._fit(move.new_terms, move.kept, move.start, move.cholesky)
            except NoRoot as failure:
                if move.term not in terms:  # A term that could not be dropped is still fitted.
                    self.skipped[move.term] = failure.reason
                continue
            if fit.aic < least_aic:
                best, least_aic = (move, fit), fit.aic
        return best

    def _adding(self, term: Term, terms: list[Term], current: SolvedLogit) -> _Move:
        """The new model's information is the current one, bordered by the term's columns."""
        added, weights = self.term_columns[term], current.working_weights
        border = added.cross_products(weights, current.columns)
        corner = added.cross_products(weights, added)
        kept, cholesky = pivoted_cholesky(
            np.block([[current.information, border.T], [border, corner]])
        )
        start, deviance = self._first_step([current.columns, added], kept, cholesky, current)
        penalty = current.design_penalty
        return _Move(term, [*terms, term], kept, cholesky, start, deviance, penalty)

    def _dropping(self, term: Term, terms: list[Term], current: SolvedLogit) -> _Move:
        """The new model's matrices are the current ones, without the term's rows and columns."""
        widths = [self._width(each) for each in terms]
        staying = np.flatnonzero(np.repeat([each != term for each in terms], widths))
        kept, cholesky = pivoted_cholesky(current.information[np.ix_(staying, staying)])
        score_covariance = current.score_covariance[np.ix_(staying[kept], staying[kept])]
        start, deviance = self._first_step([current.columns], staying[kept], cholesky, current)
        new_terms = [each for each in terms if each != term]
        penalty = design_penalty(cholesky, score_covariance)
        return _Move(term, new_terms, kept, cholesky, start, deviance, penalty)

    def _first_step(
        self, parts: list[SparseColumns], used: Ints, cholesky: Floats, current: SolvedLogit
    ) -> tuple[Floats, float]:
        """A start for the model of the `used` columns, and a bound on its deviance.

        A Newton step from the current fit moves eta by some m. The propensities p + p (1 - p) m
        then solve the new model's equations exactly, which is all that the bound needs.
        """
        p, eta = current.propensities, current.predictors
        moments, scores = np.hstack([current.moments_and_score(part) for part in parts])[:, used]
        start, step = linalg.cho_solve((cholesky, False), np.column_stack([moments, scores])).T
        coefficients = np.zeros(sum(len(part.totals) for part in parts))
        coefficients[used] = start + step
        pieces = np.split(coefficients, [len(parts[0].totals)])
        moves = (
            sum(part.reference @ piece for part, piece in zip(parts, pieces, strict=False)) - eta
        )
        if len(parts) == 1:  # After a drop, p itself solves them. So a part of the move will do.
            moves /= max(1.1 * np.abs(moves).max(), 1)
        return start, least_deviance(self.sizes, p + p * (1 - p) * moves)

    def _quickly_fitted(self, move: _Move) -> _Move:
        equations = SparseLogit(self._joined(move.new_terms).take(move.kept), self.sizes)
        start, deviance = equations.quick_fit(move.start, move.cholesky)
        return replace(move, start=start, deviance=deviance, is_fitted=True)

    def _fit(
        self, terms: list[Term], kept: Ints, start: Floats, cholesky: Floats | None = None
    ) -> SolvedLogit:
        columns = self._joined(terms)
        return solve_logit(columns, kept, start, self.sizes, self.variance, self.stopping, cholesky)

    def _joined(self, terms: list[Term]) -> SparseColumns:
        return SparseColumns.joined([self.term_columns[term] for term in terms])

    def _width(self, term: Term) -> int:
        return len(self.term_columns[term].totals)
