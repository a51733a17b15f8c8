"""One stage of stratified cluster sampling, and its part of a variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, listing
from nonprobpy.numerics.arrays import Floats, Ints, Mask, group_sums

LONELY_PSU = ("fail", "remove", "certainty", "adjust", "average")


@dataclass(frozen=True)
class Stage:
    """Clusters drawn within strata, which lie within the clusters of the stage before."""

    number: int
    cluster: Ints  # Of each row.
    stratum: Ints  # Of each cluster. The members below have one entry for each stratum.
    sampled: Ints
    fraction: Floats
    earlier_fraction: Floats  # The product over earlier stages; it scales this stage's variance.
    labels: pd.DataFrame

    def name(self, strata: Mask) -> str:
        """The marked strata, as the user knows them."""
        if self.labels.shape[1] == 0:
            return "the whole sample"
        rows = self.labels[strata].itertuples(index=False)
        return listing(
            " ".join(f"{key}={value}" for key, value in zip(self.labels, row, strict=True))
            for row in rows
        )

    def holding(self, rows: Ints) -> Mask:
        """The strata that hold any of these rows."""
        return np.bincount(self.stratum[self.cluster[rows]], minlength=len(self.sampled)) > 0

    def scales(self, rows: Ints, lonely_psu: str) -> Floats:
        """For each stratum, what multiplies its sum of squared cluster totals."""
        share = self.earlier_fraction * (1 - self.fraction)
        present = self.holding(rows)
        lonely = (self.sampled == 1) & (share > 0) & present
        scales = share * self.sampled / np.maximum(self.sampled - 1, 1)
        if not lonely.any():
            return scales
        if lonely_psu == "fail":
            raise InputError(
                f"At stage {self.number}, only one cluster was drawn in {self.name(lonely)}, so "
                "its variance cannot be estimated. Merge it with a similar stratum, or set "
                "lonely_psu to 'adjust', 'average', 'certainty' or 'remove' in svydesign."
            )
        others = present.sum() - lonely.sum()
        if not others and self.number == 1 and lonely_psu != "adjust":
            raise InputError(
                f"Every stratum has only one cluster, so lonely_psu={lonely_psu!r} leaves no "
                "variance. Merge strata, or use lonely_psu='adjust'."
            )
        if lonely_psu == "average" and others:
            scales = scales * present.sum() / others
        return scales if lonely_psu == "adjust" else np.where(lonely, 0.0, scales)

    def covariance(self, weighted: Floats, rows: Ints, lonely_psu: str) -> Floats:
        """This stage's part of the covariance of the column totals."""
        scales = self.scales(rows, lonely_psu)
        totals = group_sums(self.cluster, weighted, len(self.stratum))
        centres = group_sums(self.stratum, totals, len(self.sampled)) / self.sampled[:, None]
        if lonely_psu == "adjust":
            present = self.holding(rows)
            centres[(self.sampled == 1) & present] = totals.sum(0) / self.sampled[present].sum()
        deviations = totals - centres[self.stratum]
        return (deviations.T * scales[self.stratum]) @ deviations
