"""Independent random streams from one seed, random rounding, and folds."""

import zlib
from collections.abc import Iterator

import numpy as np

from nonprobpy.numerics.arrays import Floats, Ints


def settled_seed(seed: int | None) -> int:
    """The seed, or a fresh one, so that a result can draw the same numbers again."""
    return int(np.random.default_rng().integers(2**63)) if seed is None else int(seed)


def stream(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    """A generator that depends on its arguments alone, and so not on any worker or order."""
    key = (zlib.crc32(purpose.encode()), number)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def systematic_rounding(values: Floats, rng: np.random.Generator) -> Ints:
    """Whole numbers with these expected values, whose sum is within one of theirs."""
    whole, order = np.floor(values), rng.permutation(len(values))
    crossings = np.floor(np.cumsum((values - whole)[order]) + rng.random())
    whole[order] += np.diff(crossings, prepend=0)
    return whole.astype(np.intp)


def held_out_shares(frequencies: Floats, folds: int, seed: int) -> Iterator[Floats]:
    """For each fold, the share of each row in it. The units of one row are dealt in turn."""
    units = np.maximum(np.ceil(frequencies), 1)
    first = stream(seed, "cross-fitting").permutation(len(units))
    for fold in range(folds):
        yield (units // folds + ((fold - first) % folds < units % folds)) / units
