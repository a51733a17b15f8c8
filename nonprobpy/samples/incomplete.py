"""Rows with missing values, and the words for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.rows import incomplete_rows
from nonprobpy.numerics.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Incomplete:
    """Of some `rows` of a table, those that miss a value."""

    table_name: str
    rows: Ints
    is_incomplete: Mask
    count: int
    by_column: str
    """Their counts, as in 'age: 3, sex: 12'."""

    @classmethod
    def find(cls, table: Table, rows: Ints, columns: Sequence[str]) -> Self | None:
        among, incomplete = np.zeros((2, len(table)), dtype=bool)
        among[rows] = True
        counts, copies = [], None if table.summed is None else table.copies
        for name in columns:  # One at a time, to hold no second copy of a wide table.
            missing, count = incomplete_rows(
                {name: table.column(name, as_target=True)}, among, copies
            )
            incomplete |= missing
            counts += [count] if count else []
        if not counts:
            return None
        return cls(table.name, rows, incomplete[rows], table.count(incomplete), ", ".join(counts))

    @property
    def described(self) -> str:
        return f"{counted(self.count, 'row')} of {self.table_name}"

    def other_rows(self) -> Ints:
        if self.is_incomplete.all():
            raise InputError(
                f"No row of {self.table_name} is complete ({self.by_column}). Drop the empty "
                "columns."
            )
        return self.rows[~self.is_incomplete]

    def left_out(self, purpose: str = "") -> str:
        return f"Left out {self.described}{purpose}, because of missing values ({self.by_column})."

    def kept(self) -> str:
        return (
            f"Kept {self.described} with missing values ({self.by_column}), which are filled from "
            "each row's other variables. Among those who answered, a margin is then only nearly "
            "met."
        )

    def refusal(self) -> InputError:
        return InputError(
            f"There are missing values in {self.described} ({self.by_column}). Fill them, or set "
            "na_action='omit' to leave those rows out, or 'keep' to keep them."
        )


def usable_rows(
    table: Table,
    rows: Ints,
    names: Sequence[str],
    na_action: str,
    design_weights: Floats | None = None,
    label: str | None = None,
) -> Ints:
    """The rows that `na_action` leaves. `label` names the table, if its own name will not do."""
    incomplete = Incomplete.find(table, rows, names)
    if incomplete is None:
        return rows
    incomplete = replace(incomplete, table_name=label or table.name)
    if na_action == "fail":
        raise incomplete.refusal()
    kept, message = incomplete.other_rows(), incomplete.left_out()
    if na_action == "keep":
        warn(incomplete.kept())
        return rows
    if design_weights is not None:
        share = 1 - design_weights[kept].sum() / design_weights[rows].sum()
        message += f" They hold {share:.1%} of the weight; the estimates describe the rest."
    warn(f"{message} With na_action='keep', raking, a link model or a GLM can use them.")
    return kept
