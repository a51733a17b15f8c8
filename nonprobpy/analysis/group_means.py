"""The quick way to a table from a fit of weights: all its cells from sums by group.

With the weights w, the mean of y in group g is m = sum_g w y / W_g, and the group's share is
s = W_g / W. W_g sums the weights in the group, and W those in all groups.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from nonprobpy.analysis.weighted_rows import Answers, Statistic
from nonprobpy.numerics.arrays import Floats, Ints, group_sums


class RowGroups:
    """The rows that answered a question, split into groups.

    Questions that the same rows answered share one. Rows are positions among the weighted.
    """

    def __init__(self, answers: Answers, groups: Ints, count: int) -> None:
        """`groups` numbers the group of each row that answered, with -1 for none."""
        self.weighted, self._answered, self.count = answers.weighted, answers.positions, count
        weighted, is_grouped = answers.weighted, groups >= 0
        self.rows = answers.positions[is_grouped]
        self.of_row = np.full(len(weighted.rows), count)
        """A row in no group has the number `count`."""
        self.of_row[self.rows] = groups[is_grouped]
        self.members = [np.flatnonzero(self.of_row == group) for group in range(count)]
        self.units = [float(weighted.frequencies[rows].sum()) for rows in self.members]
        self.effective_sizes = [weighted.effective_size(rows) for rows in self.members]
        self.has_variance = [weighted.varies_within(rows) for rows in (*self.members, self.rows)]
        """For each group, and then for all together."""

    def serves(self, answers: Answers) -> bool:
        return answers.weighted is self.weighted and np.array_equal(
            answers.positions, self._answered
        )


class GroupMeans(Statistic):
    """The figures are the means, answer by answer, and then the groups' shares."""

    def __init__(self, groups: RowGroups, labels: list[str]) -> None:
        self.groups, self.rows, self.labels = groups, groups.rows, labels
        self.mean_count = len(labels) - groups.count
        self._sums_in_sample = self._sums(groups.weighted.weights)
        self.values = _ratios(self._sums_in_sample)

    @staticmethod
    def of(answers: Answers, groups: RowGroups, labels: list[str]) -> "GroupMeans":
        kind = _NumberMeans if answers.codes is None else GroupShares
        return kind(answers, groups, labels)

    @abstractmethod
    def _sums(self, weights: Floats) -> Floats:
        """A column for each group: the sum of w y for each answer, and then that of w."""

    def at(self, weights: Floats) -> Floats:
        return _ratios(self._sums(weights))

    def group_of(self, figure: int) -> int:
        """The group whose rows a figure rests on. The number of groups stands for all of them."""
        return figure % self.groups.count if figure < self.mean_count else self.groups.count

    def rows_of(self, figure: int) -> Ints:
        is_mean = figure < self.mean_count
        return self.groups.members[self.group_of(figure)] if is_mean else self.rows

    def has_variance(self, figure: int) -> bool:
        return self.groups.has_variance[self.group_of(figure)]


def _ratios(sums: Floats) -> Floats:
    with np.errstate(all="ignore"):  # A group may have no rows.
        return np.append(sums[:-1] / sums[-1], sums[-1] / sums[-1].sum())


class _NumberMeans(GroupMeans):
    def __init__(self, answers: Answers, groups: RowGroups, labels: list[str]) -> None:
        self._numbers = np.zeros(len(groups.of_row))
        self._numbers[answers.positions] = answers.values[None]
        super().__init__(groups, labels)

    def _sums(self, weights: Floats) -> Floats:
        groups, both = self.groups, (weights * self._numbers, weights)
        return np.array([group_sums(groups.of_row, each, groups.count + 1)[:-1] for each in both])

    def by_weight(self, figure: int) -> Floats:
        rows, derivatives = self.rows_of(figure), np.zeros(len(self._numbers))
        values = self._numbers[rows]
        if figure >= self.mean_count:
            values = (self.groups.of_row[rows] == figure - self.mean_count).astype(float)
        if np.ptp(values) > 0:  # A constant has no error, not even that of rounding.
            size = self.groups.weighted.weights[rows].sum()
            derivatives[rows] = (values - self.values[figure]) / size
        return derivatives

    def is_share(self, figure: int) -> bool:
        return figure >= self.mean_count


class GroupShares(GroupMeans):
    """The means of indicators. Rows with one answer in one group are alike: they form a class."""

    def __init__(self, answers: Answers, groups: RowGroups, labels: list[str]) -> None:
        assert answers.codes is not None
        self.shape = len(answers.values) + 1, groups.count + 1
        """The classes, by answer and group. The last of each stands for none."""
        self.class_of_row = answers.codes * self.shape[1] + groups.of_row
        super().__init__(groups, labels)

    def _sums(self, weights: Floats) -> Floats:
        count = self.shape[0] * self.shape[1]
        by_class = group_sums(self.class_of_row, weights, count).reshape(self.shape)[:, :-1]
        return np.vstack([by_class[:-1], by_class.sum(axis=0)])

    @cached_property
    def by_class(self) -> Floats:
        """Each figure's derivative by the weight of a row in each class: (y - mean) / W."""
        sizes, (answers, groups) = self._sums_in_sample[-1], (each - 1 for each in self.shape)
        means, shares = np.split(self.values, [self.mean_count])
        is_answer, is_group = np.eye(answers, answers + 1), np.eye(groups, groups + 1)
        with np.errstate(all="ignore"):
            gaps = (is_answer[:, None, :] - means.reshape(answers, groups, 1)) / sizes[:, None]
            of_means = gaps[:, :, :, None] * is_group[:, None, :]
            of_shares = (is_group - shares[:, None]) * is_group.sum(axis=0) / sizes.sum()
        return np.vstack([of_means.reshape(self.mean_count, -1), np.tile(of_shares, answers + 1)])

    def by_weight(self, figure: int) -> Floats:
        return np.asarray(self.by_class[figure][self.class_of_row])

    def is_share(self, figure: int) -> bool:
        return True
