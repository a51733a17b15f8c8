"""Independent random streams from one seed."""

import zlib

import numpy as np


def settled_seed(seed: int | None) -> int:
    """The seed, or a fresh one, so that a result can draw the same numbers again."""
    return int(np.random.default_rng().integers(2**63)) if seed is None else int(seed)


def stream(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    """A generator that depends on its arguments alone, and so not on any worker or order."""
    key = (zlib.crc32(purpose.encode()), number)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
