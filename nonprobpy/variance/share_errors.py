"""The analytic errors of a whole table of shares, without a pass over the rows for each figure.

The influence of the total of some values v is linear in them. Apart from each row's direct part, it
depends on v only through a few sums c = Q'v, such as the gradient by the model's coefficients:

    u = w v + Z c         for the non-probability rows, whose weights are w
    b = R c               for the reference's rows

A fit says which sums matter, in `gradient_columns`. Z and R then follow from its influence for each
column of Q. So no formula is written twice, and a trial with other values proves the form.

A share's derivative v by the weights is the same within each class of rows. So for any q,

    sum q u^2  =  sum_classes (v^2 sum q w^2  +  2 v c' sum q w Z)  +  c' (Z' q Z) c

and each table needs only some sums by class. The ordinary variance has q = f (1 - p). The variance
behind an interval divides that by 1 - h, where the leverages h depend on the share's group.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from nonprobpy.analysis.group_means import GroupShares, RowGroups
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.models import Influence
from nonprobpy.numerics.arrays import Floats, Ints, indicators, representatives, weighted_gram
from nonprobpy.numerics.randomness import stream
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.base import SelectionFit
from nonprobpy.variance.base import Covariance, Uncertainty
from nonprobpy.variance.small_sample import RowsBehindShares

_MOST_COLUMNS, _MOST_ENTRIES = 150, 5_000_000
# The terms cancel where the margins fix a share. What is left below this part of them is rounding.
_CANCELLED = 1e-11
_ENTRIES_FOR_EACH_ROW = 10


@dataclass(frozen=True)
class InfluenceForm:
    weights: Floats
    directions: Floats
    """Q, with orthonormal columns."""
    nonprob: Floats
    """Z."""
    reference_covariance: Floats
    """The design's covariance of the totals of R."""
    factor: Floats | float
    """Each row's 1 - p."""

    @classmethod
    def of(cls, fit: SelectionFit, samples: Samples) -> Self | None:
        """None if the fit has no such form, or one too large to be of use."""
        columns = fit.gradient_columns(min(_MOST_COLUMNS, _MOST_ENTRIES // len(fit.weights)))
        if columns is None:
            return None
        directions = np.ascontiguousarray(linalg.qr(columns, mode="economic")[0])
        influences = [fit.influence(values) for values in directions.T.copy()]
        shapes = fit.weights.shape, samples.weights.reference.shape
        nonprob = np.column_stack([np.broadcast_to(e.nonprob, shapes[0]) for e in influences])
        nonprob -= fit.weights[:, None] * directions
        reference = np.column_stack([np.broadcast_to(e.reference, shapes[1]) for e in influences])

        values = stream(0, "trial values").normal(size=len(fit.weights))
        sums, actual = values @ directions, fit.influence(values)
        if not _agree(Influence(fit.weights * values + nonprob @ sums, reference @ sums), actual):
            return None
        factor = 1.0 if actual.factor is None else actual.factor
        covariance = samples.reference_covariance(reference)
        return cls(fit.weights, directions, nonprob, covariance, factor)


def _agree(predicted: Influence, actual: Influence) -> bool:
    pairs = (predicted.nonprob, actual.nonprob), (predicted.reference, actual.reference)
    return not actual.corrections and all(
        np.abs(first - second).max() <= 1e-9 * np.abs(second).max() for first, second in pairs
    )


class ShareErrors:
    """For every question that is tabulated by the same groups."""

    def __init__(self, form: InfluenceForm, fitted: Estimator, groups: RowGroups) -> None:
        self._form, count = form, len(form.weights)
        self.by_group = [
            RowsBehindShares.of(
                replace(fitted, subgroup=None if len(rows) == count else Subgroup(rows))
            )
            for rows in (*groups.members, groups.rows)
        ]
        """For each group, and then for all together."""
        ordinary = fitted.row_weights.nonprob * form.factor
        raised = np.array([ordinary * group.inflation for group in self.by_group])
        self._gram = weighted_gram(form.nonprob, ordinary)
        self._raised_grams = np.array([weighted_gram(form.nonprob, q) for q in raised])

        # Outside a figure's rows v is zero, so each row needs only the q of its own group.
        weighted_columns = form.weights[:, None] * np.column_stack([form.weights, form.nonprob])
        of_own_group = raised[groups.of_row, np.arange(count)]
        parts = [
            form.directions,
            ordinary[:, None] * weighted_columns,
            of_own_group[:, None] * weighted_columns,
        ]
        self._sums = ClassSums(np.hstack(parts))
        self._raised_by_group = indicators(groups.of_row, groups.count + 1).T @ (
            raised[-1][:, None] * weighted_columns
        )

    def uncertainty(self, shares: GroupShares, figures: list[int]) -> Uncertainty:
        width, (answers, groups) = self._gram.shape[0], shares.shape
        sums = self._sums.by(shares.class_of_row, answers * groups)
        ordinary, raised = sums[:, width : 2 * width + 1], sums[:, 2 * width + 1 :]
        v = shares.by_class[figures]
        c = v @ sums[:, :width]

        direct, crossed = (v * ordinary[:, 0]) @ v.T, v @ ordinary[:, 1:] @ c.T
        nonprob = direct + crossed + crossed.T + c @ self._gram @ c.T
        varies = nonprob.diagonal() > _CANCELLED * direct.diagonal()
        nonprob *= np.outer(varies, varies)
        prob = c @ self._form.reference_covariance @ c.T
        np.fill_diagonal(prob, np.maximum(prob.diagonal(), 0))

        of_figure = np.array([shares.group_of(figure) for figure in figures])
        # A group's share of the rows has one v for all answers.
        own_parts = np.where(
            of_figure < groups - 1,
            _own_part(v, c, raised),
            _own_part(v[:, :groups], c, self._raised_by_group),
        )
        through_model = np.einsum("fi,fij,fj->f", c, self._raised_grams[of_figure], c)
        variances = np.array(
            [(own_parts + through_model) * varies, nonprob.diagonal(), prob.diagonal()]
        )
        small_samples = [
            self.by_group[group].small_sample(*parts)
            for group, parts in zip(of_figure.tolist(), variances.T.tolist(), strict=True)
        ]
        return Uncertainty(Covariance(nonprob + prob, prob, nonprob), small_samples)


def _own_part(v: Floats, c: Floats, sums: Floats) -> Floats:
    """The sum over the classes. `sums` has those of q w^2, and then of q w Z."""
    return np.asarray(v**2 @ sums[:, 0] + 2 * ((v @ sums[:, 1:]) * c).sum(axis=1))


class ClassSums:
    """Under a model of factors most rows are copies. It is then enough to count those."""

    def __init__(self, matrix: Floats) -> None:
        # Rows that differ by more than rounding differ in a random sum of their entries too.
        scales = np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny ** 0.5)
        keys = matrix @ (stream(0, "row keys").normal(size=matrix.shape[1]) / scales)
        self._kind_of_row, kinds = pd.factorize(
            keys if np.isfinite(keys).all() else np.arange(len(keys))
        )
        self._matrix = matrix
        self._distinct = matrix[representatives(self._kind_of_row, len(kinds))]

    def by(self, class_of_row: Ints, classes: int) -> Floats:
        kinds = len(self._distinct)
        if classes * kinds > _ENTRIES_FOR_EACH_ROW * len(self._matrix):
            return np.asarray(indicators(class_of_row, classes).T @ self._matrix)
        counts = np.bincount(class_of_row * kinds + self._kind_of_row, minlength=classes * kinds)
        return counts.reshape(classes, kinds).astype(float) @ self._distinct
