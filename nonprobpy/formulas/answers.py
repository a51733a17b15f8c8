"""A variable whose mean is wanted: its numbers or indicators, and warnings of doubtful ones."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import Column, Factor, Numeric, Rows, as_factor, level_label
from nonprobpy.formulas.encoding import checked_finite
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import check_spellings
from nonprobpy.formulas.syntax import Name, Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints

MAX_LEVELS = 100
_LONG_CODE = re.compile(r"-?(9+[5-9]|66+|77+|88+)")
_ANY_CODE = re.compile(rf"-\d|7|8|9|{_LONG_CODE.pattern}")
_MOST_CODES = 6
_SEPARATORS = ("; ", ";", ", ", ",", " | ", "|", "\n", " ")
_MOST_LEVELS_READ = 2_000
_GIVE_AGAIN = "Give the changed data to fit.update(data=...), or to a new design."


def read_answers(
    variable: Node,
    columns: Mapping[str, Column],
    frequencies: Floats,
    as_levels: bool = False,
    among: Rows = slice(None),
) -> dict[str | None, Floats]:
    """By level, `among` some complete rows. Numbers have the key None, unless read `as_levels`.

    Any centre or cut point comes from all the rows, so that a condition does not move it.
    """
    name, values = plain_label(variable), evaluate(variable, columns, Context(frequencies))
    values = checked_finite(variable, values.take(among), frequencies[among])
    if isinstance(values, Numeric) and values.values.ndim > 1:
        raise InputError(f"The target {name} has several columns. Name each on its own.")
    if isinstance(values, Numeric) and not as_levels:
        return {None: values.values}
    factor = as_factor(values)
    if (count := factor.used().sum()) > MAX_LEVELS:
        raise InputError(
            f"The target {name} has {count:,} levels ({listing(factor.levels[:3])}, ...), but "
            f"shares are given for at most {MAX_LEVELS}. Convert it if it is numbers stored "
            "as text, or merge its levels. If its cells list several answers, make a column for "
            f"each with data[{name!r}].str.get_dummies(separator)."
        )
    check_spellings(variable, factor := factor.tidy())
    return {level: (factor.codes == code).astype(float) for code, level in enumerate(factor.levels)}


def warn_of_doubtful_answers(variable: Node, table: Table, rows: Ints, asked: Ints) -> None:
    """`rows` are all that a fit or a design uses, and `asked` those that the figure is about."""
    for name in column_names(variable):
        column = table.column(name, as_target=True)
        if name not in table.averaged and column.missing()[asked].any():
            _warn_of_tick_box(name, column.take(rows), table.copies[rows])
        if isinstance(column, Factor) and isinstance(variable, Name):
            _warn_of_joined_answers(name, column.take(rows))
    warn_of_missing_codes(variable, table, asked)


def _warn_of_tick_box(name: str, column: Factor | Numeric, copies: Floats) -> None:
    is_blank = column.missing()
    given = (column.codes if isinstance(column, Factor) else column.values)[~is_blank]
    if len(given) and np.ptp(given) == 0:
        answer = column.levels[given[0]] if isinstance(column, Factor) else given[0]
        warn(
            f"{name} is blank in {counted(copies[is_blank].sum(), 'row')}, and "
            f"{level_label(answer)!r} in all others, so everyone who answered is alike. In a "
            "tick-box question a blank may mean 'not ticked', and the column should then be "
            f"data[{name!r}].notna(). {_GIVE_AGAIN}"
        )


def _warn_of_joined_answers(name: str, factor: Factor) -> None:
    levels = factor.levels[factor.used()][:_MOST_LEVELS_READ].tolist()
    for separator in _SEPARATORS:
        if joined := _joined_level(levels, separator):
            warn(
                f"{name} seems to join the options of a tick-box question, as in {joined!r}, and "
                "each combination counts as an answer of its own. For ticked and not ticked, add "
                f"the columns of data[{name!r}].str.get_dummies({separator!r}). {_GIVE_AGAIN}"
            )
            return


def _joined_level(levels: list[str], separator: str) -> str | None:
    """A level such as 'TV,Radio' whose parts are options, where 'Yes, often' is one answer."""
    parts_of = {level: [part for part in level.split(separator) if part] for level in levels}
    alone = {parts[0] for parts in parts_of.values() if len(parts) == 1}
    first = {parts[0] for parts in parts_of.values() if parts}
    uses = Counter(part for parts in parts_of.values() for part in set(parts))
    for level, parts in parts_of.items():
        if len(set(parts)) < 2:
            continue
        if separator == " ":  # As ODK joins its codes. 'North East' is no such list.
            is_joined = alone.issuperset(parts) and level == level.lower()
        elif any(part != part.strip() for part in parts) or " " in separator:  # As in prose.
            recur = sum(uses[part] > 1 for part in parts) > 1
            is_joined = recur and any(part in first for part in parts[1:])
        else:
            is_joined = any(part in alone for part in parts) or parts[-1] in first
        if is_joined:
            return level
    return None


def warn_of_missing_codes(variable: Node, table: Table, rows: Ints) -> None:
    """For a column that is taken as numbers."""
    if not isinstance(variable, Name):
        return
    name, column = variable.name, table.column(variable.name, as_target=True)
    if not isinstance(column, Numeric):
        return
    values = table.averaged.get(name, column.values)[rows].ravel()
    if codes := _missing_codes(values[~np.isnan(values)]):
        shown = ", ".join(map(level_label, codes))
        warn(
            f"{name} of {table.name} is averaged with {listing(map(level_label, codes))}, which "
            "may be a code for no answer, since it lies off the scale. If so, read the file with "
            f"na_values={{{name!r}: [{shown}]}}, or make it missing in the frame. If it is a true "
            f"value, write I({variable}) for it, in the fit's call too."
        )


def _missing_codes(values: Floats) -> list[float]:
    """Such as -99, -1, 9 or 999, where the other values make them stand out."""
    ends = (values.min(), values.max()) if len(values) else ()
    if not any(_ANY_CODE.fullmatch(level_label(end)) for end in ends):
        return []
    distinct = np.unique(values)
    outer = np.union1d(distinct[:_MOST_CODES], distinct[-_MOST_CODES:])
    long_codes = [value for value in outer.tolist() if _LONG_CODE.fullmatch(level_label(value))]
    scale = np.setdiff1d(distinct, long_codes)
    if not len(scale):
        return []
    codes = _negative_codes(scale)
    scale = scale[len(codes) :]
    codes += [
        code for code in long_codes if abs(code) >= 3 * np.abs(scale).max() or code < 0 <= scale[0]
    ]
    return sorted(codes + _sevens_to_nines(scale, values))


def _negative_codes(scale: Floats) -> list[float]:
    """Of -1 to -9. A scale such as -2 to 2 runs through them, and about as far the other way."""
    negative, least, greatest = scale[scale < 0], scale[0], scale[-1]
    if not len(negative) or greatest <= 0 or not np.isin(negative, np.arange(-9, 0)).all():
        return []
    runs_through = 0 in scale and np.diff([*negative, 0]).max() <= 3 and greatest <= -3 * least
    is_mirrored = greatest == -least and len(scale[scale > 0]) <= 2 * len(negative)
    return [] if runs_through or is_mirrored else negative.tolist()


def _sevens_to_nines(scale: Floats, values: Floats) -> list[float]:
    """Beyond a gap after a short scale, and too many to be the tail of a count."""
    body, codes = np.split(scale, [np.sum(scale - np.arange(len(scale)) == scale[0])])
    if len(body) < 2 or not len(codes) or not np.isin(codes, (7, 8, 9)).all():
        return []
    is_scale = body[0] in (0, 1) and (codes[-1] > 7 or body[-1] <= 3)  # Seven may be days a week.
    return codes.tolist() if is_scale and np.isin(values, codes).sum() >= 5 else []
