"""The formula that meets every margin given, for a call that has no `selection`."""

import re
from contextlib import suppress

from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Numeric, as_factor
from nonprobpy.formulas.formula import parse_columns
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.syntax import Name
from nonprobpy.margins.labels import unknown_label_error
from nonprobpy.margins.totals import Totals


def formula_that_meets(totals: Totals) -> str:
    """A term for each margin by level, and for each figure under R's name for a column."""
    crossed = {name for each in totals.margins if each.variables[1:] for name in each.variables}
    terms = [
        ":".join(_by_level(name, totals, name in crossed) for name in margin.variables)
        for margin in totals.margins
    ]
    terms += [_term_of_figure(label, totals) for label in totals.means]
    if not terms:
        raise InputError(f"{totals.argument} has no margin to meet. Add one, such as for sex.")
    return f"~ {' + '.join(dict.fromkeys(terms))}"


def _by_level(name: str, totals: Totals, is_crossed: bool) -> str:
    """A margin's variable, written so that each of its levels gets a column."""
    sample = totals.sample
    if name not in sample.names:
        if not _is_call(name):
            raise unknown_label_error(name, sample, totals.argument)
        return name
    column, written = sample.column(name), str(Name(name))
    if not isinstance(column, Numeric) or column.logical or name in totals.codes:
        return written
    is_indicator = set(as_factor(column).levels) <= {"0", "1"}
    return written if is_indicator and not is_crossed else f"factor({written})"


def _term_of_figure(label: str, totals: Totals) -> str:
    """'sex:age' for 'sexm:age'."""
    if (whole := _variable_of(label, totals.sample)) is not None:
        return whole
    parts = [_variable_of(part, totals.sample) for part in label.split(":")]
    if None in parts:
        raise unknown_label_error(label, totals.sample, totals.argument)
    return ":".join(map(str, parts))


def _variable_of(label: str, sample: Table) -> str | None:
    """The column or the call with which R's name begins, if the rest can be one of its levels."""
    if label in sample.names:
        return str(Name(label))
    for name in sample.names:
        for written in {name, str(Name(name))}:
            level = label.removeprefix(written)
            if level != label and level in as_factor(sample.column(name)).levels:
                return str(Name(name))
    calls = (label[: bracket.end()] for bracket in re.finditer(r"\)", label))
    return next((call for call in calls if _is_call(call) and ":" not in label[len(call) :]), None)


def _is_call(text: str) -> bool:
    with suppress(InputError):
        return "(" in text and len(parse_columns(text, "target").variables) == 1
    return False
