"""Growing the nppCART tree, and pruning it by the AIC.

A node is split in two where that lowers the deviance most, which is the same as lowering the
estimated entropy (4.1). A split is allowed only if each side has

    (i)     at least `min_nonprob` units of the non-probability sample,
    (ii)    fewer such units than its estimated population, so that its propensity is below one,
    (iii)   at least `min_prob` rows of the reference.

A guarded tree is stricter in (ii). The population must exceed the units by a margin,

    2 sqrt( sum d (d - 1) )

over the side's design weights d: twice the standard error that the population would have under
Poisson sampling. Without it, the best split is often one where the reference fell short by chance.

The paper's weakest-link pruning turns one inner node after another into a leaf: always the one
whose branch lowers the deviance least for each leaf that it adds. That gives a sequence of
subtrees, from the full tree down to the root. The one with the least AIC (3.15) is kept.

That order ignores the AIC's design penalty. So a chance split with a huge penalty can stay in the
sequence until its whole branch goes, with the real splits in it. A guarded tree is pruned from the
bottom up instead: a node becomes a leaf if that lowers the AIC of its branch, as pruned so far. The
AIC is a sum over leaves, so this finds the least AIC of all subtrees.

Source: Beaumont, Bosa, Brennan, Charlebois and Chu (2024), section 4.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nonprobpy.design import Reference
from nonprobpy.formulas.columns import Column, Factor
from nonprobpy.numerics.arrays import Floats, Ints, Mask, midpoints
from nonprobpy.selection.aic import group_design_penalty, group_deviance

# The search needs four tallies of any set of cells: its non-probability units, its estimated
# population, its reference rows and sum d (d - 1). They are the rows of one array, so one sum adds
# them all.
COUNT, SIZE, REFERENCE_ROWS, SIZE_VARIANCE = range(4)

# A factor with more levels is split only along the order of their propensities.
_MOST_LEVELS_ENUMERATED = 12
# Deviances this close, in relative terms, are tied. The first wins, so rounding decides nothing.
_TIED = 1e-11
# Three figures add up over the leaves of a branch. They are the rows of one array.
_LEAVES, _DEVIANCE, _AIC = range(3)
_ROOT = 0


@dataclass(frozen=True)
class Split:
    """A division of a node: of a number at a `threshold`, or of a factor by its level codes."""

    variable: str
    deviance: float
    """The sum over both sides."""
    threshold: float | None = None
    """Values below it go left."""
    left_levels: Ints | None = None
    right_levels: Ints | None = None


@dataclass
class GrownTree:
    """The nodes in depth-first order: a node, all that is to its left, then all to its right.

    So the root is node 0, a left child follows its parent, and each branch is one run of nodes.
    """

    parents: list[int] = field(default_factory=list)
    """-1 for the root."""
    splits: list[Split | None] = field(default_factory=list)
    """None for a leaf."""
    tallies: list[Floats] = field(default_factory=list)
    leaf_of_cell: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def is_leaf(self) -> Mask:
        return np.array([split is None for split in self.splits])

    def branch_ends(self) -> Ints:
        """For each node, the end of its branch, which is `range(node, end)`."""
        ends = np.arange(1, len(self.parents) + 1)
        for node in range(len(ends) - 1, 0, -1):
            parent = self.parents[node]
            ends[parent] = max(ends[parent], ends[node])
        return ends

    def leaves_of(self, variables: Mapping[str, Column], count: int) -> Ints:
        """For `count` other cells. A level that a node has not seen takes the larger side."""
        nodes, ends = np.zeros(count, dtype=np.intp), self.branch_ends()
        for node, split in enumerate(self.splits):
            if split is None:
                continue
            here, left, right = np.flatnonzero(nodes == node), node + 1, ends[node + 1]
            column = variables[split.variable].take(here)
            if isinstance(column, Factor):
                goes_left = np.isin(column.codes, np.asarray(split.left_levels))
                if self.tallies[left][SIZE] > self.tallies[right][SIZE]:
                    goes_left = ~np.isin(column.codes, np.asarray(split.right_levels))
            else:
                goes_left = column.values < np.asarray(split.threshold)
            nodes[here] = np.where(goes_left, left, right)
        return nodes


@dataclass(frozen=True)
class Grower:
    """The data and the stopping rules. Both `variables` and `tallies` are by pooled cell."""

    variables: Mapping[str, Column]
    tallies: Floats
    min_nonprob: float
    min_prob: float
    margin: float
    """The standard errors by which a population must exceed its units."""

    def grow(self) -> GrownTree:
        """Split until no allowed split lowers the deviance of any leaf."""
        n_cells = self.tallies.shape[1]
        tree = GrownTree(leaf_of_cell=np.zeros(n_cells, dtype=np.intp))
        pending = [(-1, np.arange(n_cells))]
        while pending:
            parent, cells = pending.pop()
            node, tallies = len(tree.parents), self.tallies[:, cells]
            split = self._best_split(cells, tallies)
            tree.parents.append(parent)
            tree.splits.append(split)
            tree.tallies.append(tallies.sum(axis=1))
            if split is None:
                tree.leaf_of_cell[cells] = node
            else:
                goes_left = self._goes_left(split, cells)
                pending.append((node, cells[~goes_left]))
                pending.append((node, cells[goes_left]))  # Last in, so that it is the next node.
        return tree

    def _goes_left(self, split: Split, cells: Ints) -> Mask:
        column = self.variables[split.variable]
        if isinstance(column, Factor):
            return np.isin(column.codes[cells], np.asarray(split.left_levels))
        return np.asarray(column.values[cells] < np.asarray(split.threshold))

    def _best_split(self, cells: Ints, tallies: Floats) -> Split | None:
        """The best split of a node on any variable, if one lowers its deviance."""
        count, size, reference_rows, _ = tallies.sum(axis=1)
        if count < 2 * self.min_nonprob or reference_rows < 2 * self.min_prob:
            return None
        best, least_deviance = None, float(group_deviance(count, size))
        for name, column in self.variables.items():
            if isinstance(column, Factor):
                split = self._split_of_factor(name, column, column.codes[cells], tallies)
            else:
                split = self._split_of_number(name, column.values[cells], tallies)
            if split is not None and split.deviance < least_deviance * (1 - _TIED):
                best, least_deviance = split, split.deviance
        return best

    def _split_of_number(self, name: str, values: Floats, tallies: Floats) -> Split | None:
        """The best of the thresholds that lie midway between the non-probability values."""
        thresholds = midpoints(np.unique(values[tallies[COUNT] > 0]))
        order = np.argsort(values)
        cumulative = np.cumsum(tallies[:, order], axis=1)
        left = cumulative[:, np.searchsorted(values[order], thresholds) - 1]
        found = self._best_allowed(left, whole=cumulative[:, -1])
        if found is None:
            return None
        candidate, deviance = found
        return Split(name, deviance, threshold=thresholds[candidate])

    def _split_of_factor(
        self, name: str, factor: Factor, codes: Ints, tallies: Floats
    ) -> Split | None:
        """The best division of the levels that the node has. An ordered factor keeps its order."""
        sums = [np.bincount(codes, tally, len(factor.levels)) for tally in tallies]
        by_level = np.array(sums, dtype=float)
        levels = np.flatnonzero(by_level[COUNT] + by_level[REFERENCE_ROWS])
        if len(levels) < 2:
            return None
        if factor.ordered:
            divisions = _divisions_in_order(len(levels))
        elif len(levels) > _MOST_LEVELS_ENUMERATED:
            levels = _sorted_by_propensity(levels, by_level)
            divisions = _divisions_in_order(len(levels))
        else:
            divisions = _all_divisions(len(levels))
        found = self._best_allowed(by_level[:, levels] @ divisions, whole=by_level.sum(axis=1))
        if found is None:
            return None
        candidate, deviance = found
        goes_left = divisions[:, candidate]
        left, right = np.sort(levels[goes_left]), np.sort(levels[~goes_left])
        return Split(name, deviance, left_levels=left, right_levels=right)

    def _best_allowed(self, left: Floats, whole: Floats) -> tuple[int, float] | None:
        """The index and the deviance of the best candidate that rules (i) to (iii) allow.

        `left` has a column for each candidate, with the tallies of its left side.
        """
        right = whole[:, None] - left
        # Each of these is an array of side by candidate.
        counts, sizes, reference_rows, size_variances = np.stack([left, right], axis=1)
        margins = self.margin * np.sqrt(np.maximum(size_variances, 0))
        side_is_allowed = (
            (counts >= self.min_nonprob - 1e-9)
            & (counts + margins < sizes * (1 - _TIED))
            & (reference_rows >= self.min_prob - 1e-9)
        )
        allowed = np.flatnonzero(side_is_allowed.all(axis=0))
        if not len(allowed):
            return None
        deviances = group_deviance(counts[:, allowed], sizes[:, allowed]).sum(axis=0)
        first_best = np.argmax(deviances <= deviances.min() * (1 + _TIED))
        return int(allowed[first_best]), float(deviances[first_best])


def _sorted_by_propensity(levels: Ints, by_level: Floats) -> Ints:
    # The angle has the order of count / size, and exists for a size of zero too.
    angles = np.arctan2(by_level[COUNT, levels], by_level[SIZE, levels])
    return levels[np.argsort(np.round(angles, 12), kind="stable")]


def _divisions_in_order(n_levels: int) -> Mask:
    """Which levels go left: in column j, the first j + 1."""
    return np.arange(n_levels)[:, None] <= np.arange(n_levels - 1)


@functools.cache
def _all_divisions(n_levels: int) -> Mask:
    """Which levels go left, for every way to divide them: in column j, the bits of j + 1."""
    bit_patterns = np.arange(1, 2 ** (n_levels - 1))
    return np.asarray((bit_patterns >> np.arange(n_levels)[:, None]) & 1, dtype=bool)


class Pruner:
    """A tree as it is being pruned, and the subtree with the least AIC so far."""

    def __init__(self, tree: GrownTree, design: Reference, leaf_of_reference_row: Ints) -> None:
        tallies = np.transpose(tree.tallies)
        counts, sizes = tallies[COUNT], tallies[SIZE]
        self._parents, self._ends = tree.parents, tree.branch_ends()
        deviances = group_deviance(counts, sizes)
        size_variances = _size_variances(self._ends, design, leaf_of_reference_row)
        aics = deviances + 2 + group_design_penalty(counts, sizes, size_variances)

        # For each node: the three figures if it were a leaf, and those of its branch as it stands.
        self._is_leaf = tree.is_leaf()
        self._is_inner = ~self._is_leaf
        self._as_leaf = np.array([np.ones(len(aics)), deviances, aics])
        self._as_branch = _branch_sums(np.where(self._is_leaf, self._as_leaf, 0.0), self._ends)

        self.best_leaves: Mask = self._is_leaf.copy()
        """Which nodes are the leaves of the best subtree."""
        self._least_aic = np.inf
        self._subtrees: list[tuple[int, float]] = []
        self._record_subtree()

    @property
    def subtrees(self) -> pd.DataFrame:
        """The size and the AIC of each subtree on the way, from the full tree on."""
        return pd.DataFrame(self._subtrees, columns=["n_groups", "aic"])

    def prune_weakest_links(self) -> None:
        """The paper's pruning."""
        while self._is_inner[_ROOT]:
            for node in self._weakest_links():
                if self._is_inner[node]:  # It may have gone with an ancestor that was just as weak.
                    self._collapse(node)
            self._record_subtree()

    def prune_bottom_up(self) -> None:
        """The guarded tree's pruning. Backwards, every node comes after its whole branch."""
        for node in reversed(np.flatnonzero(self._is_inner).tolist()):
            if self._as_leaf[_AIC, node] <= self._as_branch[_AIC, node]:
                self._collapse(node)
                self._record_subtree()

    def _weakest_links(self) -> list[int]:
        """The inner nodes whose branches save the least deviance for each added leaf."""
        saved = self._as_leaf[_DEVIANCE] - self._as_branch[_DEVIANCE]
        added_leaves = np.maximum(self._as_branch[_LEAVES] - 1, 1)
        strengths = np.where(self._is_inner, saved / added_leaves, np.inf)
        weakest: list[int] = np.flatnonzero(strengths <= strengths.min() + 1e-9).tolist()
        return weakest

    def _collapse(self, node: int) -> None:
        """Make a leaf of an inner node, and pass the change on to its ancestors."""
        branch = slice(node, self._ends[node])
        self._is_inner[branch] = self._is_leaf[branch] = False
        self._is_leaf[node] = True
        change = self._as_leaf[:, node] - self._as_branch[:, node]
        while node >= _ROOT:
            self._as_branch[:, node] += change
            node = self._parents[node]

    def _record_subtree(self) -> None:
        aic = float(self._as_branch[_AIC, _ROOT])
        self._subtrees.append((round(self._as_branch[_LEAVES, _ROOT]), aic))
        if aic <= self._least_aic:
            self.best_leaves, self._least_aic = self._is_leaf.copy(), aic


def _branch_sums(by_node: Floats, ends: Ints) -> Floats:
    """Each row's sums over every branch. A branch is a run of nodes, so a running sum will do."""
    before_node = np.pad(np.cumsum(by_node, axis=1), ((0, 0), (1, 0)))
    return before_node[:, ends] - before_node[:, :-1]


def _size_variances(ends: Ints, design: Reference, leaf_of_reference_row: Ints) -> Floats:
    """The design variance of each node's estimated population."""
    from scipy import sparse

    n_nodes = len(ends)
    # Column j of `in_branch` marks the nodes of the branch that starts at node j.
    members = np.concatenate([np.arange(node, end) for node, end in enumerate(ends)])
    column_starts = np.concatenate([[0], np.cumsum(ends - np.arange(n_nodes))])
    in_branch = sparse.csc_array(
        (np.ones(len(members)), members, column_starts), shape=(n_nodes, n_nodes)
    )
    return design.cell_variance(leaf_of_reference_row, n_nodes).variances(in_branch)
