"""`Design.mean`, `total` and `vcov`, whose formulas and names are those of R's svymean."""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.groups import crossed_variables
from nonprobpy.design.reference import Reference
from nonprobpy.design.source import DesignCell, DesignSource
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.inputs.columns import Factor
from nonprobpy.inputs.doubtful_answers import warn_of_doubtful_answers
from nonprobpy.inputs.encoding import Encoding, evaluate_variables
from nonprobpy.inputs.formula import (
    Formula,
    parse_columns,
    parse_crossed,
    plain_label,
    term_label,
)
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.rows import incomplete_rows
from nonprobpy.inputs.syntax import Name


def table(design: Reference, formula: Any, by: Any, stat: str) -> pd.DataFrame:
    """Means or totals with standard errors, overall or by subgroup."""
    source, targets = DesignSource(design, with_intervals=False), _columns_of(design, formula)
    groups, names = source.groups(crossed_variables(by, source.names)), [e.name for e in targets]
    index = pd.Index(names)
    if by is not None:
        index = pd.MultiIndex.from_tuples(
            [(name, *key) for name in names for key in groups.keys.itertuples(index=False)],
            names=["variable", *groups.keys.columns],
        )
    cells = source.in_groups(targets, groups)
    cells = [cell.as_total() for cell in cells] if stat == "total" else cells
    found = source.estimates(cells, jointly=False)
    errors = np.array([each.error for each in found.estimates])
    if np.isnan(errors).any():
        warn(
            f"No standard error for {listing(index[np.isnan(errors)])}: the rows are too few, "
            "or all in one cluster. Merge small groups."
        )
    return pd.DataFrame({stat: found.values, "SE": errors}, index)


def covariance_of_means(design: Reference, formula: Any) -> pd.DataFrame:
    cells = _columns_of(design, formula)
    names = [cell.name for cell in cells]
    found = DesignSource(design, with_intervals=False).estimates(cells, jointly=True)
    return pd.DataFrame(found.covariance, names, names)


def _columns_of(design: Reference, spec: Any) -> list[DesignCell]:
    """A cell for each column of the formula's model matrix, under R's name for it."""
    source, rows = design.table, design.rows
    terms = parse_crossed(spec, source.names).terms
    if not terms:
        raise InputError("The formula names no variable. Write it as '~ age + sex'.")
    cells = []
    has_factor = False
    for term in terms:
        formula = Formula((term,))
        columns = {name: source.column(name).take(rows) for name in formula.columns}
        incomplete, _ = incomplete_rows(columns, np.ones(len(rows), dtype=bool))
        if incomplete.all():
            raise InputError(f"{term_label(term)} is missing in every row of the design.")
        if incomplete.any():
            warn(f"{term_label(term)} is missing in {counted(incomplete.sum(), 'row')}, left out.")
        for variable in term:
            warn_of_doubtful_answers(variable, source, rows, rows)
        kept = np.flatnonzero(~incomplete)
        columns = {name: column.take(kept) for name, column in columns.items()}
        variables = evaluate_variables(formula, columns, Context(design.frequencies[rows[kept]]))
        has_factor |= any(isinstance(value, Factor) for value in variables.values())
        encoding = Encoding.indicators(formula, variables)
        bare = len(term) == 1 and isinstance(term[0], Name) and encoding.names == [str(term[0])]
        names = [plain_label(term[0])] if bare else encoding.names
        for name, values in zip(names, encoding.matrix(variables, len(kept)).T, strict=True):
            cells.append(DesignCell(design, Name(name), None, rows[kept], values))
    if not has_factor:  # Beside numbers alone, "- 1" may be meant as arithmetic: refuse it.
        parse_columns(spec, "formula", source.names)
    return cells
