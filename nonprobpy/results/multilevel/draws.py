"""`fit.draws`: estimates in draws from a multilevel model's posterior.

A draw has the coefficients from their posterior. What the standard error holds besides is
added: against a census of units, the answers of those who were not sampled, drawn one by one; and
otherwise a normal error, with the covariance that the coefficients leave of the estimates' own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.cells import Cells
from nonprobpy.errors import InputError
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.mass_imputation import MassImputation
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.randomness import stream
from nonprobpy.outcome.multilevel import MultilevelFit
from nonprobpy.outcome.multilevel.model import FittedMultilevel
from nonprobpy.results.estimates.source import FitCell, cells_of
from nonprobpy.results.record import FitRecord
from nonprobpy.variance.linearisation import linearised_covariance

_MOST_COLUMNS = 5_000
_ENTRIES_AT_ONCE = 500_000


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


def draws(record: FitRecord, target: Any, by: Any, count: int) -> pd.DataFrame:
    cells = cells_of(record, target, by)
    check_one_variable(cells.targets, "draws()", target)
    every = [PosteriorEstimate.of(cell.estimator, "draws()") for cell in cells.each]
    if len(every) > _MOST_COLUMNS:
        raise InputError(
            f"The draws would have {len(every):,} columns; the limit is {_MOST_COLUMNS:,}. Take "
            "one answer at a time, or fewer groups."
        )
    groups = len(cells.groups.keys)
    present = [at for at in range(groups) if cells.each[at].has_rows]
    by_answer = [[every[start + at] for at in present] for start in range(0, len(every), groups)]
    values = np.full((count, len(by_answer), groups), np.nan)
    values[:, :, present] = _drawn(by_answer, count, record.plan.seed)
    columns = _columns(cells, by is not None)
    return pd.DataFrame(values.reshape(count, -1), pd.RangeIndex(count, name="draw"), columns)


def _columns(cells: Cells[FitCell], has_groups: bool) -> pd.Index:
    """The groups; under their answers, if there are several."""
    names = pd.DataFrame(cells.names(taken=["target"]))
    if has_groups and len(cells.targets) == 1:
        names = names.drop(columns="target")
    return pd.MultiIndex.from_frame(names) if names.shape[1] > 1 else pd.Index(names.iloc[:, 0])


def _drawn(by_answer: list[list[PosteriorEstimate]], count: int, seed: int) -> Floats:
    """By draw, by answer and by group. All answers have the same weights."""
    from scipy import sparse

    first, model = by_answer[0], by_answer[0][0].fit.model
    forms = [each.estimator.as_sum() for each in first]
    weights = sparse.vstack(
        [sparse.csr_array(model.reference_cells.sum(f.weights)[None]) for f in forms]
    )
    has_shares = first[0].fit.predicts_shares
    draws_people = has_shares and not model.shifted_by and all(f.keeps_answers for f in forms)
    # The coefficients have a stream of their own, so that calls with another `by` share them.
    coefficients = model.posterior.mixture.draws(count, stream(seed, "posterior"))
    rng = stream(seed, "beside the posterior")
    units = np.array([form.unit for form in forms]) if draws_people else None
    sums = drawn_sums(model, weights.tocsr(), units, coefficients, rng)
    sums -= weights @ model.in_reference.values
    values = np.stack(
        [
            np.array([each.estimator.value() for each in of_answer])
            + of_answer[0].fit.unit * sums[:, :, of_answer[0].fit.column]
            for of_answer in by_answer
        ],
        axis=1,
    )
    if not draws_people:
        values += _other_errors(
            [each for of_answer in by_answer for each in of_answer], count, rng
        ).reshape(values.shape)
    return _within_range(values, by_answer) if has_shares else values


def _other_errors(
    estimates: list[PosteriorEstimate], count: int, rng: np.random.Generator
) -> Floats:
    """Those of the reference, and of a finite population."""
    model, parts = estimates[0].fit.model, []
    for each in estimates:
        influence = each.estimator.influence()
        assert influence.posterior is not None
        values = influence.posterior.values.copy()
        values[: len(model.predictive.mean)] = 0  # The coefficients have been drawn.
        without = replace(influence, posterior=replace(influence.posterior, values=values))
        parts.append((model.samples, without))
    sizes, directions = np.linalg.eigh(linearised_covariance(parts).total)
    sizes = np.where(sizes > 1e-14 * sizes.max(), sizes, 0)
    root = (directions * np.sqrt(sizes)) @ directions.T
    return np.asarray(rng.standard_normal((count, len(sizes))) @ root)


def _within_range(shares: Floats, by_answer: list[list[PosteriorEstimate]]) -> Floats:
    """A normal error can take a rare share below zero."""
    shares = np.clip(shares, 0, 1)
    has_all_answers = len(by_answer) == by_answer[0][0].fit.model.answers.shape[1] > 1
    return shares / shares.sum(axis=1, keepdims=True) if has_all_answers else shares


def drawn_sums(
    model: FittedMultilevel,
    weights: Any,
    units: Floats | None,
    coefficients: Floats,
    rng: np.random.Generator,
) -> Floats:
    """By draw, by sum, and by linear predictor.

    `weights` is sparse, with a row for each sum and a column for each reference cell. With `units`,
    what one person counts for in each sum, those people's own answers are drawn too.
    """
    from scipy import sparse

    cells, sums = model.reference_cells.matrix, []
    if units is not None:
        entries = weights.tocoo()
        people = np.maximum(np.round(entries.data / units[entries.row]), 1).astype(np.int64)
        by_person = (entries.data / people, (entries.row, np.arange(entries.nnz)))
        weights = sparse.csr_array(by_person, (weights.shape[0], entries.nnz))
    step = max(_ENTRIES_AT_ONCE // (len(cells) * model.answers.shape[1]), 1)
    for start in range(0, len(coefficients), step):
        values = model.means_in_draws(coefficients[start : start + step])
        if units is not None:
            values = _counts_of_answers(people, values[entries.col], rng)
        found = weights @ values.reshape(len(values), -1)
        sums.append(found.reshape(-1, *values.shape[1:]).swapaxes(0, 1))
    return np.concatenate(sums)


def _counts_of_answers(people: Any, shares: Floats, rng: np.random.Generator) -> Floats:
    if shares.shape[-1] == 1:
        return rng.binomial(people[:, None, None], shares).astype(float)
    return rng.multinomial(people[:, None], shares).astype(float)
