"""A design's own means and totals."""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design.reference import Reference
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.inputs.columns import Factor
from nonprobpy.inputs.doubtful_answers import warn_of_doubtful_answers
from nonprobpy.inputs.encoding import Encoding, evaluate_variables
from nonprobpy.inputs.evaluation import evaluate
from nonprobpy.inputs.formula import (
    Formula,
    parse_columns,
    parse_crossed,
    plain_label,
    single_variables,
    term_label,
)
from nonprobpy.inputs.functions import Context
from nonprobpy.inputs.groups import grouping
from nonprobpy.inputs.rows import incomplete_rows
from nonprobpy.inputs.syntax import Name, column_names
from nonprobpy.numerics.arrays import Floats, Ints


def table(design: Reference, formula: Any, by: Any, stat: str) -> pd.DataFrame:
    """Means or totals with standard errors, overall or by subgroup."""
    names, values, observed = _observations(design, formula)
    if by is None:
        parts = [_estimate(design, values, observed, stat)]
        index = pd.Index(names)
    else:
        rows, groups, keys = _groups(design, by)
        inside = (design.within(rows[groups == group]) for group in range(len(keys)))
        parts = [_estimate(part, values, observed, stat) for part in inside]
        index = pd.MultiIndex.from_tuples(
            [(name, *key) for name in names for key in keys.itertuples(index=False)],
            names=["variable", *keys.columns],
        )
    estimates = np.column_stack([estimate for estimate, _ in parts]).ravel()
    variances = np.column_stack([np.diag(covariance) for _, covariance in parts]).ravel()
    if np.isnan(variances).any():
        warn(
            f"No standard error for {listing(index[np.isnan(variances)])}: the rows are too few, "
            "or all in one cluster. Merge small groups."
        )
    return pd.DataFrame({stat: estimates, "SE": np.sqrt(variances)}, index)


def covariance_of_means(design: Reference, formula: Any) -> pd.DataFrame:
    names, values, observed = _observations(design, formula)
    return pd.DataFrame(_estimate(design, values, observed, "mean")[1], names, names)


def _observations(design: Reference, spec: Any) -> tuple[list[str], Floats, Floats]:
    """The variables' names and values, and ones where they were observed."""
    source, rows = design.table, design.rows
    terms = parse_crossed(spec, source.names).terms
    if not terms:
        raise InputError("The formula names no variable. Write it as '~ age + sex'.")
    names, values, observed = [], [], []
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
        block, seen = np.zeros((2, len(source), len(encoding.columns)))
        block[rows[kept]], seen[rows[kept]] = encoding.matrix(variables, len(kept)), 1.0
        bare = len(term) == 1 and isinstance(term[0], Name) and encoding.names == [str(term[0])]
        names += [plain_label(term[0])] if bare else encoding.names
        values.append(block)
        observed.append(seen)
    if not has_factor:  # Beside numbers alone, "- 1" may be meant as arithmetic: refuse it.
        parse_columns(spec, "formula", source.names)
    return names, np.hstack(values), np.hstack(observed)


def _groups(design: Reference, by: Any) -> tuple[Ints, Ints, pd.DataFrame]:
    source, rows = design.table, design.rows
    variables = single_variables(parse_columns(by, "by", source.names), "by")
    columns = {name: source.column(name).take(rows) for name in column_names(*variables)}
    context = Context(design.frequencies[rows])
    groups, keys = grouping(variables, [evaluate(node, columns, context) for node in variables])
    if (groups < 0).any():
        warn(f"by= is missing in {counted((groups < 0).sum(), 'row')}, left out of every group.")
    return rows, groups, keys


def _estimate(
    design: Reference, values: Floats, observed: Floats, stat: str
) -> tuple[Floats, Floats]:
    inside = np.zeros((len(values), 1))
    inside[design.rows] = 1.0
    values, observed = values * inside, observed * inside
    totals = design.weights @ values
    if stat == "total":
        return totals, design.total_covariance(values)
    with np.errstate(invalid="ignore"):
        means = totals / (design.weights @ observed)
    # A mean within one sampled unit would get a variance of zero.
    usable = np.flatnonzero([design.varies_within(np.flatnonzero(seen)) for seen in observed.T])
    covariance = np.full((len(means), len(means)), np.nan)
    if len(usable):
        covariance[np.ix_(usable, usable)] = design.ratio_covariance(
            values[:, usable], observed[:, usable]
        )
    return means, covariance
