"""Replicate weights, made one at a time where they can be, so that no large matrix is held."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Literal, get_args

import numpy as np

from nonprobpy.design.stages import Stage
from nonprobpy.errors import InputError
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.numerics.randomness import stream

ReplicateType = Literal[
    "subbootstrap", "bootstrap", "mrbbootstrap", "JK1", "JKn", "BRR", "Fay", "auto"
]
REPLICATE_TYPES = get_args(ReplicateType)
BOOTSTRAPS = REPLICATE_TYPES[:3]


class Replicates(ABC):
    """Factors on the design weights. A variance is the sum of `scales` times squared deviations."""

    type: str
    scales: Floats

    def __len__(self) -> int:
        return len(self.scales)

    @abstractmethod
    def factors(self, replicate: int) -> Floats:
        """What multiplies each row's weight in one replicate."""

    def totals(self, weighted: Floats) -> Floats:
        """The column totals of weighted values, a row for each replicate."""
        blocks = np.array_split(range(len(self)), 1 + len(self) // 16)  # For speed, in little room.
        return np.concatenate(
            [np.array([*map(self.factors, e.tolist())]) @ weighted for e in blocks]
        )

    @property
    def on_bootstrap_scale(self) -> bool:
        """Whether one replicate strays as far as a new sample would."""
        tolerance = 0.005 + 1 / (len(self) - 1) if len(self) > 1 else 0
        return self.type in BOOTSTRAPS and bool(
            np.abs(self.scales * len(self) - 1).max() <= tolerance
        )


class StoredReplicates(Replicates):
    """Factors that are held in full, with a row for each replicate."""

    def __init__(self, type: str, matrix: Floats, scales: Floats) -> None:
        self.type, self.matrix, self.scales = type, matrix, scales

    def factors(self, replicate: int) -> Floats:
        return np.asarray(self.matrix[replicate])

    def totals(self, weighted: Floats) -> Floats:
        return self.matrix @ weighted


def stretched_scales(scales: Floats, kept: Sequence[int]) -> Floats:
    """The scales of the replicates that are kept, which make up for the others."""
    return scales[kept] * (scales.sum() / scales[kept].sum())


def replicate_covariance(replicated: Floats, full: Floats, scales: Floats, mse: bool) -> Floats:
    """The covariance from replicates. One that is missing is made up for by the others."""
    present = ~np.isnan(replicated) & (scales > 0)[:, None]
    with np.errstate(all="ignore"):
        centre = full if mse else np.where(present, replicated, 0).sum(0) / present.sum(0)
        stretch = np.where(
            present.sum(0) >= min(2, len(scales)), scales.sum() / (scales @ present), np.nan
        )
        deviations = np.where(present, replicated - centre, 0) * np.sqrt(stretch)
    return (deviations.T * scales) @ deviations


def generate(
    stages: Sequence[Stage],
    shares: Sequence[Floats],
    type: str,
    count: int,
    seed: int,
    rho: float = 0.5,
) -> Replicates:
    """Replicates whose variance of a total is, on average, the design's own.

    `shares` gives for each stage and stratum the part of the with-replacement variance that
    counts, after finite population corrections and the rule for lonely clusters.
    """
    stratified = len(stages[0].sampled) > 1
    if type == "JK1" and stratified:
        raise InputError("'JK1' is for a design without strata. Use 'JKn'.")
    if type in BOOTSTRAPS:
        return _Bootstrap(stages, shares, type, count, seed)
    if not any(share.any() for share in shares):
        raise InputError(
            f"The design has no sampling error to replicate by {type!r}. Use census()."
        )
    if type in ("BRR", "Fay"):
        return _HalfSamples(stages, shares, type, 1 - rho if type == "Fay" else 1.0, seed)
    return _Jackknife(stages, shares, "JKn" if stratified else "JK1")


class _Bootstrap(Replicates):
    """Clusters redrawn at every stage, with each stage's factors shrunk to its share.

    'subbootstrap' draws n - 1 of n with replacement (Rao and Wu), 'bootstrap' draws n, and
    'mrbbootstrap' half of them without replacement (Preston).
    """

    def __init__(
        self, stages: Sequence[Stage], shares: Sequence[Floats], type: str, count: int, seed: int
    ) -> None:
        self.type, self._stages, self._seed = type, stages, seed
        spreads = [self._spread(stage.sampled) for stage in stages]
        # Factors cannot be stretched without turning negative, so the scale grows instead.
        stretch = max(1.0, *((share / s).max() for share, s in zip(shares, spreads, strict=True)))
        self.scales = np.full(count, stretch / (count - 1))
        self._shrinks = []
        second_moment = np.ones(len(stages[0].cluster))
        for stage, share, spread in zip(stages, shares, spreads, strict=True):
            earlier = np.ones(len(stage.sampled))
            earlier[stage.stratum[stage.cluster]] = second_moment
            variance = share / (stretch * earlier)
            self._shrinks.append(np.sqrt(variance / spread)[stage.stratum])
            second_moment = second_moment * (1 + variance[stage.stratum[stage.cluster]])

    def _draws(self, sampled: Ints) -> Ints:
        if self.type == "mrbbootstrap":
            return np.maximum(sampled // 2, 1)
        return np.maximum(sampled - (self.type == "subbootstrap"), 1)

    def _spread(self, sampled: Ints) -> Floats:
        """The variance of a cluster's unshrunk factor."""
        draws = self._draws(sampled)
        left = sampled - draws if self.type == "mrbbootstrap" else sampled - 1
        return np.where(sampled > 1, left / draws, 1.0)

    @cached_property
    def _layouts(self) -> list[tuple[Ints, Floats, Ints, Floats, Ints]]:
        """For each stage, what all replicates share."""
        layouts = []
        for stage in self._stages:
            sampled, draws = stage.sampled, self._draws(stage.sampled)
            sizes, firsts = (
                np.repeat(sampled.astype(float), draws),
                np.repeat(stage.first_cluster, draws),
            )
            lonely = stage.first_cluster[sampled == 1]
            layouts.append(
                (draws[stage.stratum], sizes, firsts, (sampled / draws)[stage.stratum], lonely)
            )
        return layouts

    def factors(self, replicate: int) -> Floats:
        rng, parts = stream(self._seed, "design", replicate), []
        for stage, shrink, layout in zip(self._stages, self._shrinks, self._layouts, strict=True):
            draws, sizes, firsts, worth, lonely = layout
            if self.type == "mrbbootstrap":
                raw = worth * (stage.shuffled_ranks(rng) < draws)
            else:
                picks = firsts + (rng.random(len(sizes)) * sizes).astype(np.intp)
                raw = worth * np.bincount(picks, minlength=len(shrink))
            if len(lonely):
                raw[lonely] = 2 * rng.integers(2, size=len(lonely))
            parts.append((1 + shrink * (raw - 1))[stage.cluster])
        return reduce(np.multiply, parts)


class _Jackknife(Replicates):
    """Each cluster left out in turn."""

    def __init__(self, stages: Sequence[Stage], shares: Sequence[Floats], type: str) -> None:
        self.type = type
        self._left_out: list[tuple[Stage, int]] = []
        scales = []
        for stage, share in zip(stages, shares, strict=True):
            scale = (share * np.maximum(stage.sampled - 1, 1) / stage.sampled)[stage.stratum]
            self._left_out += [(stage, int(cluster)) for cluster in np.flatnonzero(scale)]
            scales.append(scale[scale > 0])
        self.scales = np.concatenate(scales)

    def factors(self, replicate: int) -> Floats:
        stage, cluster = self._left_out[replicate]
        stratum = stage.stratum[cluster]
        sampled = stage.sampled[stratum]
        factors = np.where(stage.stratum == stratum, sampled / max(sampled - 1, 1), 1.0)
        factors[cluster] = 0.0
        return factors[stage.cluster]


class _HalfSamples(Replicates):
    """Balanced repeated replication, from the columns of a Sylvester Hadamard matrix.

    A stratum with more than two clusters is split at random into pairs. An odd one out joins the
    last pair, which then sets two clusters against one.
    """

    def __init__(
        self, stages: Sequence[Stage], shares: Sequence[Floats], type: str, swing: float, seed: int
    ) -> None:
        self.type, self._parts = type, []
        rng, used, widest = stream(seed, "pairs"), 0, 0.0
        for stage, share in zip(stages, shares, strict=True):
            rank, sampled = stage.shuffled_ranks(rng), stage.sampled[stage.stratum]
            pairs = np.maximum(stage.sampled // 2, 1) * (share > 0)
            in_triple = (sampled % 2 == 1) & (sampled > 1) & (rank >= sampled - 3)
            pair = np.minimum(rank // 2, np.maximum(sampled // 2, 1) - 1)
            column = used + 1 + (np.cumsum(pairs) - pairs)[stage.stratum] + pair
            deviation = np.where(rank % 2 == 0, 1.0, -1.0) * np.sqrt(share)[stage.stratum]
            deviation[in_triple] *= np.where(rank[in_triple] % 2 == 0, 0.5**0.5, 2**0.5)
            self._parts.append((stage.cluster, column, deviation))
            used, widest = used + int(pairs.sum()), widest + np.abs(deviation).max()
        self._swing = swing / max(widest, 1.0)
        count = 1 << used.bit_length()
        self.scales = np.full(count, 1 / (count * self._swing**2))

    def factors(self, replicate: int) -> Floats:
        factors = np.ones(len(self._parts[0][0]))
        for cluster, column, deviation in self._parts:
            parity = column & replicate
            for shift in (32, 16, 8, 4, 2, 1):
                parity ^= parity >> shift
            factors += (self._swing * deviation * (1 - 2 * (parity & 1)))[cluster]
        return np.maximum(factors, 0)
