"""The weights of a model with one propensity in each group, however the groups were formed.

    p_g = n_g / N_g                                                                           (3.9)
    w_g = N_g / n_g                                                                          (3.16)

    n_g   the group's units in the non-probability sample (`counts`)
    N_g   its population: the sum of its design weights in the reference (`sizes`)

The weighted total of y is then sum_g N_g ybar_g (3.17), where ybar_g is the group's mean in the
non-probability sample. So a row of that sample has the influence w_g (y - ybar_g), and a reference
row has ybar_g. The groups count as fixed, in this influence and in every replicate. Groups that
were formed from the data have the subclasses in `bands.py` and `leaf_fit.py`.

Source: Beaumont, Bosa, Brennan, Charlebois and Chu (2024), sections 3.3 and 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import Covariates, RowWeights
from nonprobpy.covariates.projection import Projection
from nonprobpy.errors import ConvergenceError, InputError, counted, warn
from nonprobpy.formulas.columns import as_factor, stack
from nonprobpy.formulas.formula import plain_label
from nonprobpy.models import Influence, Replicate
from nonprobpy.numerics.arrays import Floats, Ints, Mask, crossed, group_sums, indicators
from nonprobpy.samples.new_rows import NewRows
from nonprobpy.samples.samples import Samples
from nonprobpy.selection.aic import Aic, group_aic
from nonprobpy.selection.base import SelectionFit
from nonprobpy.selection.groups.pooled_cells import cell_description, single_columns
from nonprobpy.selection.groups.tree_growth import GrownTree
from nonprobpy.selection.index import IndexFit
from nonprobpy.selection.tilting.same_totals import TiltedAtSameTotals

# Groups with a single row may stand for this share of the population without a warning.
_TOLERABLE_LONE_SHARE = 0.05


def is_crowded(counts: Floats, sizes: Floats) -> Mask:
    """Whether each group has more units in the sample than in its estimated population."""
    return counts > sizes * (1 + 1e-12)


class Membership(Protocol):
    def groups_of(self, new: NewRows) -> Ints: ...


@dataclass(frozen=True, eq=False)
class SameValues:
    """A row belongs with the sample's rows that have its values."""

    covariates: Covariates
    group_of_row: Ints

    def groups_of(self, new: NewRows) -> Ints:
        fitted, cells = self.covariates.nonprob, new.cells(self.covariates)
        factors = {
            plain_label(name): as_factor(stack("", column, cells.variables[name], ("", "")))
            for name, column in fitted.variables.items()
        }
        constant = np.zeros(fitted.size + cells.size, np.intp)
        combination, count = crossed([constant, *(factor.codes for factor in factors.values())])
        group_of_combination = np.full(count, -1)
        group_of_combination[combination[fitted.cell_of_row]] = self.group_of_row
        groups = group_of_combination[combination[fitted.size :]]
        if (groups < 0).any():
            unknown = cell_description(factors, fitted.size + int(groups.argmin()))
            raise InputError(f"The fit has no group {unknown}. Drop those rows, or recode them.")
        return np.asarray(groups[cells.cell_of_row])


@dataclass(frozen=True, eq=False)
class DownTheTree:
    covariates: Covariates
    tree: GrownTree
    group_of_node: Ints

    def groups_of(self, new: NewRows) -> Ints:
        cells = new.cells(self.covariates)
        leaves = self.tree.leaves_of(single_columns(cells.variables), cells.size)
        return self.group_of_node[leaves[cells.cell_of_row]]


@dataclass(frozen=True, eq=False)
class GroupFit(SelectionFit):
    """The weight N_g / n_g for every row of group g."""

    method: str
    names: Sequence[str]
    nonprob_groups: Ints
    """The group of each non-probability row, as an index into `names`."""
    reference_groups: Ints | None
    """The group of each reference row. None if population totals take the reference's place."""
    row_weights: RowWeights
    known_shares: Floats | None = None
    """With population totals, each group's share of each row of the reference."""
    method_details: dict[str, Any] = field(default_factory=dict)
    """What the method adds to `details`, such as the path of its search."""
    size_unknown: bool = False
    """Whether the groups' populations are only relative."""
    membership: Membership | None = None
    """How other rows find their group."""

    @cached_property
    def _counts(self) -> Floats:
        return group_sums(self.nonprob_groups, self.row_weights.nonprob, len(self.names))

    @cached_property
    def _sizes(self) -> Floats:
        if self.reference_groups is None:
            return self.row_weights.reference @ np.asarray(self.known_shares)
        return group_sums(self.reference_groups, self.row_weights.reference, len(self.names))

    @cached_property
    def weights(self) -> Floats:
        # A replicate can leave a group empty in both samples. Its weight is then zero.
        by_group = self._sizes / np.where(self._counts > 0, self._counts, 1)
        return by_group[self.nonprob_groups]

    def weights_for(self, new: NewRows) -> Floats:
        return (self._sizes / self._counts)[self.groups_of(new)]

    def tilted(self, offset: Floats) -> SelectionFit:
        return TiltedAtSameTotals.solve(self, self.row_weights, offset)

    def groups_of(self, new: NewRows) -> Ints:
        assert self.membership is not None
        return self.membership.groups_of(new)

    def _means(self, values: Floats) -> Floats:
        """ybar_g."""
        totals = group_sums(self.nonprob_groups, self.row_weights.nonprob * values, len(self.names))
        return totals / self._counts

    def influence(self, values: Floats) -> Influence:
        means = self._means(values)
        groups = self.reference_groups
        return Influence(
            nonprob=self.weights * (values - means[self.nonprob_groups]),
            reference=np.asarray(self.known_shares) @ means if groups is None else means[groups],
            factor=self.variance_factor,
        )

    def gradient_columns(self, most: int) -> Floats | None:
        if len(self.names) > most:
            return None
        return self.row_weights.nonprob[:, None] * np.eye(len(self.names))[self.nonprob_groups]

    def influence_through(self, logistic: IndexFit, values: Floats) -> Influence:
        """The further influence of the weighted total, if the groups follow a logistic fit.

        The groups' populations take up any change that is common to a group. What is left is the
        change of sum f w_g (y - ybar_g), where w_g moves in proportion to the logistic weight.
        """
        residuals = values - self._means(values)[self.nonprob_groups]
        gradient = logistic.gradient(residuals * self.weights / logistic.weights)
        return logistic.through_coordinates(gradient)

    @cached_property
    def projection(self) -> Projection:
        return Projection(None, self.nonprob_groups, self.weights, self.row_weights.nonprob)

    def checked(self) -> Self:
        """The same fit, after refusing any group whose propensity is not between 0 and 1."""
        counts, sizes = self._counts, self._sizes
        crowded = sizes == 0 if self.size_unknown else is_crowded(counts, sizes)
        impossible = (counts == 0) | crowded
        if impossible.any():
            group = int(impossible.argmax())
            remedy = "Use fewer groups, merge levels, or let Tree() form the groups."
            if counts[group] and sizes[group] > 0:
                remedy = (
                    "A register may hold a group in full, and merging it would then bias the "
                    "estimates. Use method_selection='raking' with the factors crossed, as in "
                    "'~ a * b', which allows weights below one."
                )
            raise InputError(
                f"The group {self.names[group]} has {counted(counts[group], 'row')} in the "
                f"non-probability sample and an estimated population of {sizes[group]:,.1f}, so "
                f"its propensity is not between 0 and 1. {remedy}"
            )
        lone_share = sizes[counts <= 1].sum() / sizes.sum()
        if lone_share > _TOLERABLE_LONE_SHARE:
            warn(
                f"Groups with a single row stand for {lone_share:.0%} of the population. The "
                "spread within them is unknown, so the standard errors are too small. Use fewer "
                "groups."
            )
        return self

    def refit(self, replicate: Replicate) -> Self:
        """Equation 5.3. A group that the reference lost simply has a size of zero."""
        fit = replace(self, row_weights=replicate.weights)
        unsampled = (fit._counts == 0) & (fit._sizes != 0)
        if unsampled.any():
            raise ConvergenceError(
                f"The group {self.names[int(unsampled.argmax())]} has no row in the "
                "non-probability sample. Use boot_type='gamma', or fewer groups."
            )
        return fit

    @property
    def label(self) -> str:
        return f"{self.method} ({counted(len(self.names), 'group')})"

    @property
    def reference_propensities(self) -> Floats | None:
        if self.reference_groups is None:
            return None
        return (self._counts / self._sizes)[self.reference_groups]

    @property
    def ranked_by(self) -> SelectionFit | None:
        """Every group has sampled rows, so the groups' propensities cannot show poor overlap."""
        return None

    def aic(self, samples: Samples) -> Aic:
        n_groups = len(self.names)
        size_variances = np.zeros(n_groups)
        if self.known_shares is not None:
            size_variances = np.diag(samples.reference_covariance(self.known_shares))
        elif samples.design is not None and self.reference_groups is not None:
            variance = samples.design.cell_variance(self.reference_groups, n_groups)
            size_variances = variance.variances(indicators(np.arange(n_groups), n_groups))
        return group_aic(self._counts, self._sizes, size_variances)

    def details(self) -> dict[str, Any]:
        propensities = np.nan if self.size_unknown else self._counts / self._sizes
        figures = {"nonprob": self._counts, "population": self._sizes, "propensity": propensities}
        table = pd.DataFrame(figures, pd.Index(self.names, name="group"))
        return {"n_groups": len(table), "groups": table} | self.method_details
