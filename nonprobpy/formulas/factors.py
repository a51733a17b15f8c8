"""The functions of a formula that make factors. They follow R's of the same names."""

import numpy as np

from nonprobpy.errors import InputError, suggestion
from nonprobpy.formulas.columns import Factor, as_factor, labelled, level_label
from nonprobpy.formulas.functions import (
    Context,
    Scalar,
    Value,
    as_tuple,
    check_within,
    finite,
    fixed_numbers,
    flag,
    numbers,
    one_column,
    whole_number,
)
from nonprobpy.numerics.arrays import Floats, crossed, representatives


def _level_code(factor: Factor, level: Scalar) -> int:
    found = np.flatnonzero(factor.levels == level_label(level))
    if not len(found):
        raise InputError(f"there is no level {level!r}. {suggestion(level, factor.levels)}")
    return int(found[0])


def factor_of(context: Context, x: Value, levels: Value | None = None) -> Value:
    factor = as_factor(one_column(x))
    if levels is None:
        return factor
    wanted = dict.fromkeys(_level_code(factor, level) for level in as_tuple(levels))
    return factor.with_levels(np.array(list(wanted), dtype=np.intp))


def relevel(context: Context, x: Value, ref: Value) -> Value:
    factor = as_factor(one_column(x)).tidy()
    if len(as_tuple(ref)) != 1:
        raise InputError("ref must be one level")
    base = _level_code(factor, as_tuple(ref)[0])
    return factor.with_levels(np.append(base, np.delete(np.arange(len(factor.levels)), base)))


def categorical(
    context: Context, x: Value, levels: Value | None = None, *, reference: Value | None = None
) -> Value:
    """Python's `C`. contrasts.py has taken the `reference` out of its contrast."""
    factor = factor_of(context, x, levels)
    return factor if reference is None else relevel(context, factor, reference)


def interaction(context: Context, x: Value, *others: Value) -> Value:
    factors = [as_factor(one_column(value)).tidy() for value in (x, *others)]
    complete = np.flatnonzero(~np.any([factor.missing() for factor in factors], axis=0))
    cells, size = crossed([factor.codes[complete] for factor in reversed(factors)])
    rows = complete[representatives(cells, size)]
    labels = [".".join(f.levels[f.codes[row]] for f in factors) for row in rows]
    if len(set(labels)) < len(labels):
        raise InputError("levels with dots make two combinations look alike; use a:b")
    codes = np.full(len(factors[0]), -1, dtype=np.intp)
    codes[complete] = cells
    return labelled(codes, labels)


def cut(
    context: Context,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value = False,
    right: Value = True,
) -> Value:
    values, closed_right = numbers(one_column(x)), flag(right)
    if isinstance(breaks, float):
        known, _ = context.learn(finite(x))
        low, high = known.min(), known.max()
        edges = np.linspace(low, high, whole_number(breaks, "the number of intervals", least=2) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
        check_within(values, edges[0], edges[-1], "the fit's intervals", "Give the breaks yourself")
    else:
        edges = np.sort(fixed_numbers(breaks))
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise InputError("it needs at least two breaks, all different")
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
    names = _interval_names(edges, closed_right)
    if flag(include_lowest) and closed_right:
        codes[values == edges[0]], names[0] = 0, "[" + names[0][1:]
    elif include_lowest:
        codes[values == edges[-1]], names[-1] = len(names) - 1, names[-1][:-1] + "]"
    codes[(codes >= len(names)) | np.isnan(values)] = -1
    if labels is not None and len(as_tuple(labels)) != len(names):
        raise InputError(f"it needs {len(names)} labels, one for each interval")
    return labelled(codes, names if labels is None else as_tuple(labels))


def _interval_names(edges: Floats, closed_right: bool) -> list[str]:
    """R's labels, such as (17,40], with enough digits to tell the edges apart."""
    for digits in range(3, 18):
        marks = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(marks)) == len(marks):
            break
    opening, closing = "(]" if closed_right else "[)"
    return [f"{opening}{marks[k]},{marks[k + 1]}{closing}" for k in range(len(marks) - 1)]
