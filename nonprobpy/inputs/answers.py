"""A variable whose mean is wanted: its numbers, or an indicator for each of its levels."""

from collections.abc import Mapping

from nonprobpy.errors import InputError, listing
from nonprobpy.inputs.columns import Column, Numeric, Rows, as_factor
from nonprobpy.inputs.encoding import checked_finite
from nonprobpy.inputs.evaluation import evaluate
from nonprobpy.inputs.formula import plain_label
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.levels import check_spellings
from nonprobpy.inputs.syntax import Node
from nonprobpy.numerics.arrays import Floats

MAX_LEVELS = 100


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
