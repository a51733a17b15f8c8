"""Whether the groups of one table differ: all at once, and each from the rest.

Both follow by the delta method from the groups' means m and shares s. A group without a variance,
as one of a single row or cluster, takes no part.
"""

import numpy as np
from scipy import special

from nonprobpy.analysis.f_tests import FTest, Wald, rao_scott, sum_to_zero
from nonprobpy.intervals import Estimates
from nonprobpy.numerics.arrays import Floats


class GroupDifferences:
    def __init__(self, found: Estimates, group_count: int) -> None:
        """`found` is that of `TableFigures`."""
        self._found, self._values = found, found.values
        self._covariance, self._dfs = found.covariance_for_tests, found.dfs
        figures = np.arange(len(self._values)).reshape(-1, group_count)
        has_variance = np.isfinite(np.diag(self._covariance))[figures].all(axis=0)
        self._means, self._shares = figures[:-1, has_variance], figures[-1, has_variance]

    @property
    def can_be_compared(self) -> bool:
        return len(self._shares) > 1

    def of_means(self) -> FTest:
        """For a numeric question: Wald's test that its mean is the same in all groups."""
        groups = len(self._shares)
        return Wald.of(self._found).test(self._means[0].tolist(), sum_to_zero(groups), groups)

    def of_answers(self, with_rest: bool) -> FTest:
        """For shares. A cell's share of the table is p = m s / sum s.

        A question of zeros and ones has the means of its ones only. `with_rest` adds its zeros,
        since Wald's test would trust the zero variance of a group without events.
        """
        means = self._means[(self._values[self._means] != 0).any(axis=1)]
        m, s = self._values[means], self._values[self._shares]
        if not len(m) or (m == 1).all():
            return FTest()
        by_means = np.diag(np.tile(s, len(m)))
        if with_rest:
            m, by_means = np.vstack([m, 1 - m]), np.vstack([by_means, -by_means])
        shares = m * s / s.sum()
        by_shares = np.vstack([np.diag(row) for row in m]) - shares.reshape(-1, 1)
        jacobian = np.hstack([by_means, by_shares]) / s.sum()
        return rao_scott(shares, jacobian, [*means.ravel(), *self._shares], self._found)

    def rests_that_differ(
        self, bounds: list[tuple[float, float]], alpha: float
    ) -> dict[int, float]:
        """By the number of its figure, each mean that differs from the rest's; with the rest's.

        The difference must be significant, and the rest's mean must lie outside the cell's own
        `bounds`. Without that, a rare answer that nobody in a group gave would be marked.
        """
        means, shares = self._means, self._shares
        rests, slopes = _rests(self._values[means], self._values[shares])
        figures = np.hstack([means, np.broadcast_to(shares, means.shape)])
        covariances = self._covariance[figures[:, :, None], figures[:, None, :]]
        gaps, variances = self._values[means] - rests, (slopes @ covariances * slopes).sum(axis=2)
        dfs = np.minimum(np.minimum(self._dfs[means], self._dfs[shares]), 1e9)
        lower, upper = np.array(bounds).T[:, means]
        differs = gaps**2 > special.stdtrit(dfs, 1 - alpha / 2) ** 2 * variances
        differs &= ~((lower <= rests) & (rests <= upper))
        differs &= variances > (1e-9 * rests) ** 2  # Not in a census, nor where margins fix it.
        return dict(zip(means[differs].tolist(), rests[differs].tolist(), strict=True))


def _rests(means: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """For each answer and group: the mean of all other groups, and the slopes of the gap to it.

    The slopes are by the answer's m in each group, and then by each s.
    """
    is_other = 1 - np.eye(len(shares))
    by_other = is_other / (is_other @ shares)[:, None]
    rests = means @ (by_other * shares).T
    by_shares = by_other * (rests[:, :, None] - means[:, None, :])
    by_means = np.broadcast_to(1 - is_other - by_other * shares, by_shares.shape)
    return rests, np.concatenate([by_means, by_shares], axis=2)
