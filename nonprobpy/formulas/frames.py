"""Tables from any library, held so that later edits by the user cannot reach a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.errors import InputError, suggestion
from nonprobpy.formulas.columns import Column, Factor, read_column
from nonprobpy.formulas.names import Names, read_functions
from nonprobpy.formulas.summed import ColumnWanted, SummedFrame, Wanted, needs_rows_error
from nonprobpy.numerics.arrays import Floats, Ints, Mask
from nonprobpy.support.recipes import snapshot

SOURCE_ATTRIBUTE = "nonprobpy_source"


class Table:
    """A user's frame, with the name by which messages refer to it.

    Its `names` are those of its columns, and carry the `functions` that its formulas may call. A
    lazy frame is held `summed`: it then has only some of its columns, and a few rows stand for all.
    """

    def __init__(self, data: Any, name: str, functions: Any = None) -> None:
        self.name = name
        self.summed = data if isinstance(data, SummedFrame) else None
        self.frame = snapshot(_as_pandas(data, name) if self.summed is None else data.frame)
        # `read_data` notes the file's path there, which a stored result should not pass on.
        self.frame.attrs.pop(SOURCE_ATTRIBUTE, None)
        if len(self.frame) == 0:
            raise InputError(f"There are no rows in {name}. Check how it was read and filtered.")
        names = map(str, self.frame.columns) if self.summed is None else self.summed.names
        self.names = Names(names, read_functions(functions))
        self.for_new_columns = ""
        """Once a fit or a design holds the table: how to give it a column that was made later."""
        self._series: dict[str, pd.Series] = {}  # A fit asks for each often, and pandas is slow.
        self._factors: dict[str, Factor] = {}

    def __getstate__(self) -> dict[str, Any]:
        """For a bootstrap's workers, without a second copy of the columns."""
        return vars(self) | {"_series": {}, "_factors": {}}

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def copies(self) -> Floats:
        """How many of the user's rows each stands for."""
        return np.ones(len(self)) if self.summed is None else self.summed.copies

    def count(self, rows: Ints | Mask | None = None) -> int:
        """The number of the user's rows that these stand for; by default all."""
        if self.summed is not None:
            return round(self.copies.sum() if rows is None else self.copies[rows].sum())
        if rows is None:
            return len(self)
        return int(np.count_nonzero(rows)) if rows.dtype == bool else len(rows)

    def require_rows(self, what: str) -> None:
        if self.summed is not None:
            raise needs_rows_error(what)

    @property
    def averaged(self) -> dict[str, Floats]:
        """The columns that have only each cell's true mean and covariances; with its extremes."""
        return {} if self.summed is None else self.summed.extremes

    def series(self, name: str, as_target: bool = False) -> pd.Series:
        """The column of that name, as it came. Only `as_target` will an averaged one do."""
        if self.summed is not None and name in self.names:
            wanted = Wanted.of(averaged=[name]) if as_target else Wanted.of(exact=[name])
            if not self.summed.has(wanted):
                raise ColumnWanted(wanted)
        if name in self._series:
            return self._series[name]
        copies = self.names.count(name)
        if copies == 0:
            hints = " ".join(filter(None, [suggestion(name, self.names), self.for_new_columns]))
            raise InputError(f"There is no column {name!r} in {self.name}. {hints}")
        if copies > 1:
            raise InputError(f"{copies} columns of {self.name} are named {name!r}. Rename them.")
        frame = self.frame  # By label is quicker, but a label need not be text.
        is_label = name in frame.columns and frame.columns.nlevels == 1
        found = frame[name] if is_label else frame.iloc[:, self.names.index(name)]
        return self._series.setdefault(name, found)

    def column(self, name: str, as_target: bool = False) -> Column:
        """The column of that name, as numbers or a factor."""
        if name in self._factors:
            return self._factors[name]
        column = read_column(self.series(name, as_target), self.name)
        if isinstance(column, Factor):  # Coding text is slow, and numbers would only take memory.
            self._factors[name] = column
        return column


def _as_pandas(data: Any, name: str) -> pd.DataFrame:
    if hasattr(data, "to_pandas") and not isinstance(data, pd.DataFrame):
        data = data.to_pandas()
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except (OverflowError, ValueError) as error:
            raise InputError(f"The columns of {name} do not form a table: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Give {name} as a pandas, polars or Arrow table, not as {type(data).__name__}."
        )
    return data
