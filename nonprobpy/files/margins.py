"""A file of population margins, with the columns variable, level and total."""

from dataclasses import replace
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, listing
from nonprobpy.files.cells import Reading
from nonprobpy.files.reading import read
from nonprobpy.inputs.columns import level_label

_COLUMNS = ["variable", "level", "total"]


def read_margins(reading: Reading) -> dict[str, Any]:
    """The margins as `pop_totals`. A row without a level is the total of a numeric variable."""
    frame = read(replace(reading, text_columns=("variable", "level")))
    frame = frame.rename(columns=lambda name: str(name).casefold())
    if any(list(frame).count(name) != 1 for name in _COLUMNS):
        raise InputError(
            f"{reading.name} needs the columns variable, level and total, but has {listing(frame)}."
        )
    margins: dict[str, Any] = {}
    for variable, level, total in frame[_COLUMNS].itertuples(index=False):
        key = None if pd.isna(level) else level_label(level)
        key = key.upper() if key and key.upper() in ("TRUE", "FALSE") else key
        entry = f"{variable}{'' if key is None else f' = {key}'}"
        if pd.isna(variable) or isinstance(total, str) or pd.isna(total):
            raise InputError(
                f"Every row of {reading.name} needs a variable, and a number as its total. Check "
                f"the totals, from the row {entry} on."
            )
        own = margins.setdefault(str(variable), {})
        if key in own or (own and None in (key, *own)):
            raise InputError(
                f"{reading.name} gives {entry} twice, or both with and without levels. Give each "
                "level once, or one total for a numeric variable."
            )
        own[key] = total
    return {variable: own.get(None, own) for variable, own in margins.items()}
