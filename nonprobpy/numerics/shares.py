"""Linear smoothers: each prediction is a sum of the donors' values times their shares."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nonprobpy.numerics.arrays import Floats


class Shares(ABC):
    """A queries x donor points matrix: the share of one unit at that point in that prediction."""

    shape: tuple[int, int]
    own: Floats
    """Where queries are donors that leave themselves out: the share of each twin at their point."""

    @abstractmethod
    def blocks(self) -> Iterator[tuple[slice, Any]]:
        """The rows, some at a time, as a dense or sparse array."""

    def times(self, by_donor: Floats, power: int = 1) -> Floats:
        """The matrix, with its entries raised to `power`, times a vector."""
        product = np.zeros(self.shape[0])
        for rows, block in self.blocks():
            product[rows] = (block if power == 1 else block * block) @ by_donor
        return product

    def transposed_times(self, by_query: Floats, power: int = 1) -> Floats:
        product = np.zeros(self.shape[1])
        for rows, block in self.blocks():
            product += (block if power == 1 else block * block).T @ by_query[rows]
        return product


@dataclass
class StoredShares(Shares):
    matrix: Any
    own: Floats

    def __post_init__(self) -> None:
        self.shape = self.matrix.shape

    def blocks(self) -> Iterator[tuple[slice, Any]]:
        yield slice(None), self.matrix
