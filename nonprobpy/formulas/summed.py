"""A lazy frame as a fit sees it: a few rows that stand in for all."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, listing
from nonprobpy.numerics.arrays import Floats
from nonprobpy.support.stored_form import Form, reduced, restores

TAKE_A_SAMPLE = "If it is needed, fit a random sample of the rows in memory."


@dataclass(frozen=True)
class Wanted:
    """The columns that a pass over a lazy frame must keep."""

    exact: frozenset[str] = frozenset()
    """Their values tell the cells apart."""
    averaged: frozenset[str] = frozenset()
    """Targets. If they are numbers, each cell needs only their means and covariances."""

    @classmethod
    def of(cls, exact: Iterable[str] = (), averaged: Iterable[str] = ()) -> "Wanted":
        exact = frozenset(exact)
        return cls(exact, frozenset(averaged) - exact)

    def __or__(self, other: "Wanted") -> "Wanted":
        return Wanted.of(self.exact | other.exact, self.averaged | other.averaged)


class ColumnWanted(Exception):  # Not a NonprobError, which a fit may take for a reason to go on.
    """The work needs a column that the last pass did not keep, and so another pass."""

    def __init__(self, wanted: Wanted) -> None:
        self.wanted = wanted


@dataclass(frozen=True, eq=False, repr=False)
class SummedFrame:
    """In each cell, the made-up rows have the true rows' number, means and covariances."""

    frame: pd.DataFrame
    copies: Floats
    """How many true rows each stands for."""
    extremes: dict[str, Floats]
    """For each column whose values are not true ones, the least and greatest in each row's cell."""
    names: list[str]
    """All the lazy frame's columns."""
    wanted: Wanted
    engine: Any = field(default=None)
    """It can make another pass. A stored fit has none."""

    def has(self, wanted: Wanted) -> bool:
        kept = set(self.frame.columns)
        return wanted.averaged <= kept and wanted.exact <= kept - set(self.extremes)

    def engine_for(self, wanted: Wanted) -> Any:
        """The engine, for a pass that gets these columns."""
        if self.engine is None:
            columns = [Wanted.of([name]) for name in wanted.exact]
            columns += [Wanted.of(averaged=[name]) for name in wanted.averaged]
            lacking = sorted(
                min(each.exact | each.averaged) for each in columns if not self.has(each)
            )
            raise InputError(
                f"A stored fit of a lazy frame holds only its cells, and those lack "
                f"{listing(lacking)}. Give it the frame again, with fit.update(data=...)."
            )
        return self.engine

    def __len__(self) -> int:
        return round(self.copies.sum())

    def __repr__(self) -> str:
        return f"<{len(self):,} rows, summed>"

    def __reduce__(self) -> tuple[Any, ...]:
        contents = {"frame": self.frame, "copies": self.copies, "extremes": self.extremes}
        roles = {"exact": sorted(self.wanted.exact), "averaged": sorted(self.wanted.averaged)}
        return reduced("summed rows", names=self.names, **contents, **roles)


@restores("summed rows")
def _restored(form: Form) -> SummedFrame:
    wanted = Wanted.of(form["exact"], form["averaged"])
    return SummedFrame(form["frame"], form["copies"], form["extremes"], form["names"], wanted)


def needs_rows_error(what: str) -> InputError:
    return InputError(
        f"{what} needs single rows, and a fit of a lazy frame holds only sums. For the weights, "
        f"use fit.predict_weights(data), and write that column out with the engine. {TAKE_A_SAMPLE}"
    )
