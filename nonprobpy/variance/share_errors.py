"""The analytic errors of a whole table of shares, without a pass over the rows for each figure.

They are those of linearisation.py and small_sample.py. A share's derivative v by the weights is the
same within each class of rows. With the `InfluenceForm` u = w v + Z c, where c = Q'v, and any q:

    sum q u^2  =  sum_classes (v^2 sum q w^2  +  2 v c' sum q w Z)  +  c' (Z' q Z) c

So each table needs only some sums by class. The ordinary variance has q = f (1 - p). The variance
behind an interval divides that by 1 - h, where the leverages h depend on the figure's group.
"""

from dataclasses import replace

import numpy as np

from nonprobpy.analysis.group_means import GroupShares, RowGroups
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.numerics.arrays import Floats, indicators, weighted_gram
from nonprobpy.numerics.class_sums import ClassSums
from nonprobpy.variance.base import Covariance, Uncertainty
from nonprobpy.variance.influence_form import InfluenceForm
from nonprobpy.variance.small_sample import RowsBehindShares

# The terms cancel where the margins fix a share. What is left below this part of them is rounding.
_CANCELLED = 1e-11


class ShareErrors:
    """For every question that is tabulated by the same groups."""

    def __init__(self, form: InfluenceForm, fitted: Estimator, groups: RowGroups) -> None:
        self._form, count = form, len(form.weights)
        self.scopes = [
            RowsBehindShares.of(
                replace(fitted, subgroup=None if len(rows) == count else Subgroup(rows))
            )
            for rows in (*groups.members, groups.rows)
        ]
        """For each group, and then for all together."""
        ordinary = fitted.row_weights.nonprob * form.factor
        raised = np.array([ordinary * scope.inflation for scope in self.scopes])
        self._gram = weighted_gram(form.nonprob, ordinary)
        self._raised_grams = np.array([weighted_gram(form.nonprob, q) for q in raised])

        # Outside a figure's rows v is zero, so each row needs only the q of its own group.
        own = form.weights[:, None] * np.column_stack([form.weights, form.nonprob])
        of_own_group = raised[groups.of_row, np.arange(count)]
        parts = [form.directions, ordinary[:, None] * own, of_own_group[:, None] * own]
        self._sums = ClassSums(np.hstack(parts))
        self._raised_by_group = indicators(groups.of_row, groups.count + 1).T @ (
            raised[-1][:, None] * own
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

        scopes = np.array([shares.scope_of(figure) for figure in figures])
        # A group's share of the rows has one v for all answers.
        own_parts = np.where(
            scopes < groups - 1,
            _own_part(v, c, raised),
            _own_part(v[:, :groups], c, self._raised_by_group),
        )
        through_model = np.einsum("fi,fij,fj->f", c, self._raised_grams[scopes], c)
        variances = np.array(
            [(own_parts + through_model) * varies, nonprob.diagonal(), prob.diagonal()]
        )
        small_samples = [
            self.scopes[scope].small_sample(*own)
            for scope, own in zip(scopes.tolist(), variances.T.tolist(), strict=True)
        ]
        return Uncertainty(Covariance(nonprob + prob, prob, nonprob), small_samples)


def _own_part(v: Floats, c: Floats, sums: Floats) -> Floats:
    """The sum over the classes. `sums` has those of q w^2, and then of q w Z."""
    return np.asarray(v**2 @ sums[:, 0] + 2 * ((v @ sums[:, 1:]) * c).sum(axis=1))
