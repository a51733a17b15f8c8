"""What an engine must do: one pass that sums the rows, and a column that is computed later."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import pandas as pd

from nonprobpy.errors import InputError, NonprobError, listing
from nonprobpy.formulas.summed import SummedFrame, Wanted
from nonprobpy.lazy_frames.moments import Layout, summarising_rows
from nonprobpy.numerics.arrays import Floats
from nonprobpy.support.progress import progress

Advance: TypeAlias = Callable[[int], object]
ByPart: TypeAlias = Callable[[pd.DataFrame], Floats]


class Engine(ABC):
    title: ClassVar[str]

    @property
    @abstractmethod
    def _columns(self) -> list[tuple[str, bool]]:
        """Each column's name, and whether it holds numbers."""

    @property
    def _parts(self) -> int:
        """The number of steps of a pass, for its progress bar."""
        return 1

    @abstractmethod
    def _moments(self, layout: Layout, advance: Advance) -> pd.DataFrame:
        """One pass over all rows."""

    def lazy_column(self, name: str, needed: list[str], by_part: ByPart) -> Any:
        """A column that the engine computes, part by part, when the user asks for it."""
        raise InputError(f"No column can be added to {self.title}. Use a Dask or a polars frame.")

    @cached_property
    def names(self) -> list[str]:
        return [name for name, _ in self._columns]

    def summed(self, wanted: Wanted, verbose: bool | None) -> SummedFrame:
        """Names that the frame lacks are passed over, since the fit says more about them."""
        kept = [each for each in self._columns if each[0] in wanted.exact | wanted.averaged]
        if repeated := [name for name, _ in kept if self.names.count(name) > 1]:
            raise InputError(f"Several columns are named {repeated[0]!r}. Rename them.")
        numbers = [name for name, is_number in kept if is_number and name in wanted.averaged]
        layout = Layout([name for name, _ in kept if name not in numbers], numbers)
        try:
            with progress(f"Summing {self.title}", self._parts, verbose) as advance:
                moments = self._moments(layout, advance)
        except NonprobError:
            raise
        except BaseException as error:  # Users know their engine's errors. A panic is no Exception.
            error.add_note(
                f"nonprobpy was summing {self.title} over {listing(layout.columns) or 'its rows'}. "
                "The pass did not finish, so there is no estimate."
            )
            raise
        return SummedFrame(*summarising_rows(moments, layout), self.names, wanted, self)
