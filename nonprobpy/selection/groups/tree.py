"""nppCART: groups found by a classification tree that allows for the reference's design.

A group g has n_g units of the non-probability sample and, from the reference's design weights, the
estimated population N_g. Its propensity is p_g = n_g / N_g. The tree

1. splits groups in two, as long as that lowers the deviance

       -2 sum_g N_g [ p_g log p_g + (1 - p_g) log(1 - p_g) ]                            (3.10, 4.1)

   and leaves enough rows of both samples on each side (`tree_growth.py`);
2. is pruned back to the subtree with the least AIC (3.15) (`tree_pruning.py`);
3. gives each row the weight 1 / p_g of its leaf (`group_fit.py`).

As published, the splits chase chance in the reference, the pruning then loses real splits, and the
variance holds the leaves fixed. A guarded tree departs from the paper in each: it keeps a margin
between n_g and N_g in step 1, prunes from the bottom up in step 2, and allows for the choice of the
splits in the variance (`leaf_fit.py`). A tree on the propensity has the variance of `bands.py`.

Source: Beaumont, Bosa, Brennan, Charlebois and Chu (2024), section 4.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nonprobpy.errors import ConvergenceError, InputError, counted, holding_warnings, warn
from nonprobpy.formulas.columns import Column, Factor, Numeric
from nonprobpy.numerics.arrays import Floats, Mask
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.groups.bands import BandFit, CutsAtShares
from nonprobpy.selection.groups.group_fit import DownTheTree, GroupFit
from nonprobpy.selection.groups.leaf_fit import LeafFit
from nonprobpy.selection.groups.pooled_cells import pooled_variables, spread_to_rows
from nonprobpy.selection.groups.ranking import RANKING_OPTIONS, Ranking, logistic_fit
from nonprobpy.selection.groups.tree_growth import (
    COUNT,
    REFERENCE_ROWS,
    SIZE,
    SIZE_VARIANCE,
    Grower,
    GrownTree,
    Pruner,
    Split,
)
from nonprobpy.selection.index import IndexFit
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked, check_choice, check_count, check_flag
from nonprobpy.support.description import ALL_CAN_JOIN, IGNORABLE, Description, sentences

# In a guarded tree, the standard errors by which a group's population must exceed its units.
_GUARDED_MARGIN = 2.0
_Limits = dict[str, Any]
"""By variable, what a node allows: level codes, or a pair (low, high) with None for no limit."""


@dataclass(frozen=True)
class Tree(SelectionMethod, KeywordChecked):
    """Groups found by a classification tree that knows the reference design (nppCART).

    Parameters
    ----------
    min_nonprob, min_prob : int
        The fewest rows that a group may have in each sample.
    prune : bool
        Whether to cut the tree back to the subtree with the least AIC.
    on : {"covariates", "propensity"}
        Split on the formula's variables, or on the propensity of a logistic model in them.
    guarded : bool
        Whether to guard against chance in the reference: in the splits, in the pruning and in the
        standard errors. False gives the algorithm of Beaumont et al. (2024), whose intervals cover
        too seldom, and a warning that says so.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ age + edu", target="~ spend",
    ...                   design=design, method_selection=npp.Tree(min_prob=250))
    >>> fit.selection
    Model: cart (3 groups)
    propensity     rows   population  group
       0.02734      513       18,760  age < 54.5 & edu in (basic, secondary)
       0.04824      727       15,071  age < 54.5 & edu in (tertiary, university)
       0.01652      234       14,169  age >= 54.5
    """

    min_nonprob: int = 5
    min_prob: int = 5
    prune: bool = True
    on: str = "covariates"
    guarded: bool = field(default=True, kw_only=True)

    _takes_sums, _weights_each_level = True, False

    def __post_init__(self) -> None:
        check_count("min_nonprob", self.min_nonprob)
        check_count("min_prob", self.min_prob)
        check_flag("prune", self.prune)
        check_choice("on", self.on, ("covariates", "propensity"))
        check_flag("guarded", self.guarded)

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        setting.require_rows("Tree")
        return RANKING_OPTIONS if self.on == "propensity" else set()

    def _fit(self, task: SelectionTask) -> GroupFit:
        check_population_scale(task.samples)
        task.covariates.check_levels_referenced(task.samples.weights)
        fit = self._on_propensity(task) if self.on == "propensity" else self._on_covariates(task)
        if crowding := next(task.covariates.crowded_levels(task.samples.weights), None):
            warn(
                f"{crowding}, so the tree had to merge it with other levels, which may bias the "
                "estimates by far more than their standard errors. Use method_selection='raking'."
            )
        if not self.guarded:
            warn(
                "Tree(guarded=False) is the published algorithm, whose splits can follow chance in "
                "the reference. Its 95% intervals have covered as little as half of the time, "
                "where the sample was a large part of the population. Unless you are reproducing "
                "published results, use Tree()."
            )
        return fit.checked()

    def _on_covariates(self, task: SelectionTask) -> GroupFit:
        leaves = self._leaves(task, pooled_variables(task.covariates))
        if self.guarded and (logistic := _logistic_fit_if_any(task)):
            return LeafFit(**leaves, logistic=logistic)
        return GroupFit(**leaves)

    def _on_propensity(self, task: SelectionTask) -> BandFit:
        ranking = Ranking(logistic_fit(task))
        leaves = self._leaves(task, {"propensity": Numeric(ranking.propensity_of_cell)})
        # The leaves are numbered from left to right, and so in the order of the ranking.
        counts = np.bincount(leaves["nonprob_groups"], task.samples.weights.nonprob)
        cutting = CutsAtShares(np.cumsum(counts)[:-1] / counts.sum())
        return BandFit(**leaves, logistic=ranking.fit, cutting=cutting)

    def _leaves(self, task: SelectionTask, variables: dict[str, Column]) -> dict[str, Any]:
        """Grow the tree and prune it. Returns its leaves, as the arguments of a `GroupFit`."""
        assert task.samples.design is not None
        margin = _GUARDED_MARGIN if self.guarded else 0.0
        grower = Grower(variables, _cell_tallies(task), self.min_nonprob, self.min_prob, margin)
        tree = grower.grow()
        nonprob_nodes, reference_nodes = spread_to_rows(task.covariates, tree.leaf_of_cell)
        is_leaf, details = tree.is_leaf(), {}
        if self.prune:
            pruner = Pruner(tree, task.samples.design, reference_nodes)
            if self.guarded:
                pruner.prune_bottom_up()
            else:
                pruner.prune_weakest_links()
            is_leaf, details = pruner.best_leaves, {"search": pruner.subtrees}

        # The nodes that were pruned away follow the leaf that replaced them, and get its number.
        group_of_node = np.cumsum(is_leaf) - 1
        return {
            "method": "cart",
            "names": leaf_rules(tree, is_leaf, variables),
            "nonprob_groups": group_of_node[nonprob_nodes],
            "reference_groups": group_of_node[reference_nodes],
            "row_weights": task.samples.weights,
            "method_details": details,
            "membership": DownTheTree(task.covariates, tree, group_of_node),
        }

    def _describe(self, setting: SelectionSetting) -> Description:
        if self.on == "propensity":
            basis = "their chance of joining under a logistic model"
            note = "That logistic model counts as estimated, but the tree's cuts as given."
        elif self.guarded:
            basis = "the formula's variables"
            note = (
                "The tree is not grown again. To allow for the choice of its splits, a logistic "
                "model in the same variables stands in for them, where one can be fitted."
            )
        else:
            basis = "the formula's variables"
            note = "The tree's groups count as given, so the standard errors may be too small."
        return Description(
            name="groups from a classification tree",
            text=sentences(
                f"A classification tree (nppCART) divides the units by {basis}, into groups with "
                f"at least {counted(self.min_nonprob, 'row')} of the sample and {self.min_prob:,} "
                "of the reference.",
                bool(self.prune)
                and "It was pruned by an AIC that allows for the reference's design.",
                bool(self.guarded)
                and (
                    "Unlike in the published algorithm, a split had to leave each side an "
                    "estimated population that exceeds its rows by more than chance would "
                    "explain."
                ),
                "A unit's weight is its group's estimated population over the group's size in "
                "the sample.",
            ),
            sources=(literature.BEAUMONT,),
            condition=(
                "units in the same group have the same chance of joining, or the same mean answer"
            ),
            assumptions=(IGNORABLE, ALL_CAN_JOIN),
            analytic_note=note,
            bootstrap_note=note,
        )


def _logistic_fit_if_any(task: SelectionTask) -> IndexFit | None:
    """A tree can be grown where the logistic model has no root, as with an unsampled level."""
    try:
        with holding_warnings():  # They would be about a model that the user did not ask for.
            return logistic_fit(task)
    except (InputError, ConvergenceError):
        return None


def _cell_tallies(task: SelectionTask) -> Floats:
    """For each pooled cell, the four tallies that the tree is grown on."""
    covariates, samples = task.covariates, task.samples
    assert samples.design is not None
    counts, sizes = covariates.cell_sums(samples.weights)
    # A row of a census is many units, each with a design weight of one.
    frequencies = samples.reference_units
    row_sizes = samples.weights.reference
    unit_weights = row_sizes / np.where(frequencies > 0, frequencies, 1)
    size_variances = row_sizes * np.maximum(unit_weights - 1, 0)

    first_reference_cell = len(counts)
    tallies = np.zeros((4, len(counts) + len(sizes)))
    tallies[COUNT, :first_reference_cell] = counts
    tallies[SIZE, first_reference_cell:] = sizes
    tallies[REFERENCE_ROWS, first_reference_cell:] = covariates.reference.sum(frequencies)
    tallies[SIZE_VARIANCE, first_reference_cell:] = covariates.reference.sum(size_variances)
    return tallies


def leaf_rules(tree: GrownTree, is_leaf: Mask, variables: Mapping[str, Column]) -> list[str]:
    """For each leaf, the conditions on the way to it. Those on one variable are merged."""
    limits: list[_Limits] = [{}]
    for node, parent in enumerate(tree.parents[1:], start=1):
        split = tree.splits[parent]
        assert split is not None
        limits.append(_narrowed(limits[parent], split, is_left=node == parent + 1))
    return [_rule(limits[leaf], variables) for leaf in np.flatnonzero(is_leaf).tolist()]


def _narrowed(limits: _Limits, split: Split, is_left: bool) -> _Limits:
    """The limits of a child, from those of its parent."""
    if split.threshold is None:
        return limits | {split.variable: split.left_levels if is_left else split.right_levels}
    low, high = limits.get(split.variable, (None, None))
    return limits | {split.variable: (low, split.threshold) if is_left else (split.threshold, high)}


def _rule(limits: _Limits, variables: Mapping[str, Column]) -> str:
    conditions = [_condition(name, variables[name], limit) for name, limit in limits.items()]
    return " & ".join(conditions) or "all"


def _condition(name: str, column: Column, limit: Any) -> str:
    if isinstance(column, Factor):
        levels = column.levels[limit]
        return f"{name} = {levels[0]}" if len(levels) == 1 else f"{name} in ({', '.join(levels)})"
    low, high = limit
    if high is None:
        return f"{name} >= {low:.8g}"
    if low is None:
        return f"{name} < {high:.8g}"
    return f"{low:.8g} <= {name} < {high:.8g}"
