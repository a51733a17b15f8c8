"""`regress`: from a formula to the coefficients of a weighted regression, as R's `svyglm`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.coefficients import Coefficients, Glm
from nonprobpy.analysis.f_tests import Wald
from nonprobpy.analysis.groups import Rows
from nonprobpy.analysis.regression import Regression
from nonprobpy.analysis.source import C, Source
from nonprobpy.analysis.weighted_rows import Answers
from nonprobpy.covariates.basis import Basis
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.answers import warn_of_missing_codes
from nonprobpy.formulas.columns import Column, Factor, Numeric
from nonprobpy.formulas.encoding import Encoding, evaluate_complete, evaluate_variables
from nonprobpy.formulas.formula import Formula, parse_model, plain_label
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import check_spellings
from nonprobpy.formulas.names import Names, functions_among
from nonprobpy.formulas.rows import incomplete_rows
from nonprobpy.formulas.syntax import Call, Chain, Node, column_names
from nonprobpy.intervals.table import as_columns
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.numerics.families import FAMILIES, Family
from nonprobpy.support.arguments import check_choice

_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


def regress(source: Source[C], formula: Any, family_name: Any) -> Regression:
    # No variance here rests on the family, so R's quasi-families are the same fits.
    check_choice("family", family_name, (*_LINKS, "quasibinomial", "quasipoisson"))
    family = FAMILIES[family_name.removeprefix("quasi")]
    sample = source.all_rows
    left, terms, offsets = _read(formula, sample)
    counts = _counts(left, family)
    answers = source.answers(left if counts is None else counts[1])
    name, response = _response(plain_label(left), answers)
    trials = np.ones(len(response))
    if counts is not None and isinstance(left, Call):
        for count in left.arguments:
            warn_of_missing_codes(count, sample.table, answers.rows)
        trials, response = response, _share_of_successes(sample, answers.rows, counts[0], response)
    complete = _complete(sample, answers.rows, terms.columns + column_names(*offsets))
    complete = complete[trials[complete] > 0]
    rows, response, trials = answers.rows[complete], response[complete], trials[complete]
    _check_response(name, response, family)
    basis = _basis(sample, rows, terms)
    offset = sum((_numbers(sample, rows, node) for node in offsets), np.zeros(len(rows)))
    positions = answers.positions[complete]
    model = Glm(positions, basis.nonprob, basis.transform, response, trials, offset, family)
    weighted = answers.weighted
    coefficients = Coefficients(model, basis, weighted)
    _warn_of_separation(name, coefficients)
    found = weighted.infer(coefficients)
    _warn_of_few_units(found.design_df, coefficients, bool(found.parts))
    warn_of_weak_intervals(coefficients.labels, found.estimates)
    facts = {"Dep. Variable": name, "Family": family.name, "Link Function": _LINKS[family.name]}
    facts["No. Observations"] = f"{sample.frequencies[rows].sum():,.0f}"
    facts["Effective size"] = f"{weighted.effective_size(model.rows):,.0f}"
    if family.linear and terms.intercept and not offsets:
        explained = _r_squared(response, coefficients.fitted, weighted.weights[model.rows])
        facts["R-squared"] = f"{explained:z.3f}"
    if answers.is_refitted:
        facts["Missing answers"] = "the weights were refitted without them"
    columns = as_columns(found.estimates, source.alpha, with_tests=True)
    del columns["interval"]  # The table stays numeric, for np.exp.
    return Regression(
        facts=facts | weighted.description | ({"Rows": source.where} if source.where else {}),
        table=pd.DataFrame(columns, pd.Index(coefficients.labels)),
        covariance=found.covariance,
        terms=[sorted(map(str, column.term)) for column in basis.encoding.columns],
        wald=Wald.of(found),
        alpha=source.alpha,
    )


def _read(formula: Any, sample: Rows) -> tuple[Node, Formula, list[Node]]:
    """The response, the terms, and what stands inside offset()."""
    names = sample.table.names
    markers = dict.fromkeys(["offset", "cbind"], _only_in_its_place)
    left, right = parse_model(
        formula, "formula", Names(names, {**markers, **functions_among(names)})
    )
    if len(left) != 1:
        raise InputError("The formula needs one response left of the ~, as in 'spend ~ age + sex'.")
    if left[0] in right.variables:
        raise InputError(f"{left[0]} is on both sides of the formula. Drop it on the right.")
    offsets: list[Node] = []
    terms = []
    for term in right.written:
        inside = [each for each in term if isinstance(each, Call) and each.function == "offset"]
        if not inside:
            terms.append(term)
        elif len(term) > 1 or len(inside[0].arguments) != 1:
            raise InputError("An offset is a term of its own, as in '+ offset(log(days))'.")
        else:
            offsets += inside[0].arguments
    return left[0], replace(right, written=tuple(terms)), offsets


def _only_in_its_place(*_: Any) -> None:
    raise ValueError("cbind() is the whole response, and offset() a term of its own")


def _counts(left: Node, family: Family) -> tuple[Node, Node] | None:
    """If the response is R's cbind(successes, failures): the successes, and the trials."""
    if not (isinstance(left, Call) and left.function == "cbind"):
        return None
    if len(left.arguments) != 2 or family.name != "binomial":
        raise InputError("Write cbind(successes, failures), with family='binomial'.")
    return left.arguments[0], Call("I", (Chain(left.arguments, ("+",)),))


def _share_of_successes(sample: Rows, rows: Ints, node: Node, trials: Floats) -> Floats:
    successes = _numbers(sample, rows, node)
    if (successes < 0).any() or (successes > trials).any() or not trials.any():
        raise InputError("cbind() takes counts of successes and of failures, and none below zero.")
    return successes / np.where(trials > 0, trials, 1)


def _response(name: str, answers: Answers) -> tuple[str, Floats]:
    """As in R, the second of two levels counts as one."""
    *others, (level, values) = answers.values.items()
    if level is None:
        return name, values
    if len(others) != 1:
        raise InputError(
            f"The response {name} has {counted(len(others) + 1, 'level')}, and needs numbers or "
            f"two levels. For one answer against the rest, write I({name} == {level!r})."
        )
    return f"{name}[{level}]", values


def _columns(sample: Rows, names: list[str], rows: Ints) -> dict[str, Column]:
    return {name: sample.table.column(name).take(rows) for name in names}


def _complete(sample: Rows, rows: Ints, names: list[str]) -> Ints:
    incomplete, counts = incomplete_rows(_columns(sample, names, rows), np.ones(len(rows), bool))
    if incomplete.all():
        raise InputError(f"No row has all the variables ({counts}). Drop the empty ones.")
    if incomplete.any():
        warn(
            f"The regression leaves out {counted(incomplete.sum(), 'row')} with missing values "
            f"({counts}). The other rows keep their weights."
        )
    return np.flatnonzero(~incomplete)


def _check_response(name: str, values: Floats, family: Family) -> None:
    if np.ptp(values) == 0:
        raise InputError(f"The response {name} is {values[0]:g} in every row, so nothing varies.")
    family.check_range(name, values, "family")


def _basis(sample: Rows, rows: Ints, terms: Formula) -> Basis:
    """This names the aliased columns, and drops them."""
    context = Context(sample.frequencies[rows])
    variables = evaluate_variables(terms, _columns(sample, terms.columns, rows), context)
    for variable, column in variables.items():
        if isinstance(column, Factor):
            check_spellings(variable, column)
        warn_of_missing_codes(variable, sample.table, rows)
    encoding = Encoding.treatment(terms, variables)
    if sample.frequencies[rows].sum() <= len(encoding.columns):
        raise InputError(
            f"The regression has {counted(len(encoding.columns), 'coefficient')} for "
            f"{counted(len(rows), 'row')}, which leaves no residual. Drop terms, or merge levels."
        )
    matrix = encoding.matrix(variables, len(rows))
    return Basis.build(encoding, matrix, matrix[:1].copy(), from_totals=False)


def _numbers(sample: Rows, rows: Ints, node: Node) -> Floats:
    """An offset, or a count."""
    columns = _columns(sample, column_names(node), rows)
    column = evaluate_complete(node, columns, Context(sample.frequencies[rows]))
    if not isinstance(column, Numeric) or column.values.ndim > 1:
        raise InputError(f"An offset or a count must be one column of numbers, and {node} is not.")
    return column.values


def _warn_of_separation(response: str, coefficients: Coefficients) -> None:
    if coefficients.separated_rows:
        infinite = np.array(coefficients.labels)[np.isnan(coefficients.values)]
        warn(
            f"Separation: {response} is predicted perfectly in "
            f"{counted(coefficients.separated_rows, 'row')}, so {listing(infinite)} has no finite "
            "estimate. The other coefficients come from the other rows. Merge small levels or "
            "drop the term."
        )


def _warn_of_few_units(design_df: float | None, coefficients: Coefficients, varies: bool) -> None:
    if design_df is not None and design_df < coefficients.coefficients:
        warn(
            f"The design has {design_df:g} degrees of freedom, too few for "
            f"{counted(coefficients.coefficients, 'coefficient')}. Intervals and tests are given "
            "one, and so are very cautious. Drop terms."
        )
    if not varies:
        warn("The regression has no standard errors: its rows are all in one cluster.")


def _r_squared(response: Floats, fitted: Floats, weights: Floats) -> float:
    spread = weights @ (response - np.average(response, weights=weights)) ** 2
    return float(1 - weights @ (response - fitted) ** 2 / spread)
