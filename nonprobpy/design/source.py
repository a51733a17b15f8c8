"""A design as the analyses see it.

A cell is the total Y = sum d y over its rows, or the ratio R = Y / X to another such total; a mean
has x = 1. A ratio varies as the total of (y - R x) / X does; or, with replicate weights, it is
computed again under each. Intervals are Student's, or Wilson's for a share, on the degrees of
freedom of the clusters that hold the cell's rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.analysis.f_tests import residual_df
from nonprobpy.analysis.groups import Rows, Subgroups, crossed_variables
from nonprobpy.analysis.source import Cell, Source
from nonprobpy.analysis.weighted_rows import Answers, Statistic, WeightedRows, replicated
from nonprobpy.design.reference import Reference
from nonprobpy.design.replicates import replicate_covariance
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.answers import read_answers, warn_of_doubtful_answers
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.encoding import Encoding, evaluate_variables
from nonprobpy.formulas.formula import (
    Formula,
    parse_columns,
    parse_crossed,
    plain_label,
    term_label,
)
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.rows import incomplete_rows
from nonprobpy.formulas.syntax import Name, Node, column_names
from nonprobpy.intervals import Estimate, Estimates, SmallSample
from nonprobpy.numerics.arrays import Floats, Ints, Mask, kish

_USUAL_ALPHA = 0.05
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class DesignCell(Cell):
    design: Reference
    """Within the cell's subgroup."""
    variable: Node
    level: str | None
    rows: Ints
    """Those of the table that answered."""
    answers: Floats
    is_share: bool = False
    divisor: "DesignCell | None" = None
    """For a ratio, the total that it divides by. A mean divides by the sum of its weights."""
    is_total: bool = False

    def divided_by(self) -> tuple[Ints, Floats | float]:
        """The rows and values of X."""
        return (self.divisor.rows, self.divisor.answers) if self.divisor else (self.rows, 1.0)

    @cached_property
    def size(self) -> float:
        rows, values = self.divided_by()
        return 1.0 if self.is_total else float(np.sum(self.design.weights[rows] * values))

    def value(self) -> float:
        return float(self.weights_on_answers() @ self.answers / self.size)

    @property
    def units(self) -> float:
        return float(self.design.frequencies[self.rows].sum())

    @property
    def effective_size(self) -> float:
        frequencies = self.design.frequencies[self.rows]
        return kish(self.weights_on_answers() / frequencies, frequencies)

    @property
    def skipped(self) -> Ints:
        return np.setdiff1d(self.design.rows, self.rows, assume_unique=True)

    @property
    def has_rows(self) -> bool:
        return self.is_total or len(self.rows) > 0

    @property
    def is_measurable(self) -> bool:
        """A mean within one sampled unit would get a variance of zero."""
        return self.is_total or self.design.varies_within(self.rows)

    def as_total(self) -> Self:
        return replace(self, is_total=True, is_share=False)

    def weights_on_answers(self) -> Floats:
        return self.design.weights[self.rows]

    def share_where(self, condition: Mask) -> Self:
        return replace(self, answers=condition.astype(float))


class DesignSource(Source[DesignCell]):
    def __init__(
        self, design: Reference, where: Any = None, level: Any = None, with_intervals: bool = True
    ) -> None:
        self._with_intervals = with_intervals
        everyone = Rows(design.table, design.rows, design.frequencies)
        super().__init__(everyone, None, where, level, _USUAL_ALPHA)
        assert self.sample is not None
        self._design, self._asked = design, self.sample.rows
        self._degfs: dict[bytes, int] = {}  # Many cells share their rows, and a rank is slow.

    def targets(self, variable: Node) -> list[DesignCell]:
        rows, values = self._read(variable)
        return [
            DesignCell(self._design, variable, level, rows, each, bool(np.isin(each, (0, 1)).all()))
            for level, each in values.items()
        ]

    def _read(self, variable: Node) -> tuple[Ints, dict[str | None, Floats]]:
        """The rows that meet the condition and answered, with their answers."""
        name, everyone = plain_label(variable), self.all_rows
        columns = {each: everyone.column(each) for each in column_names(variable)}
        complete = np.flatnonzero(~np.any([each.missing() for each in columns.values()], axis=0))
        answered = everyone.rows[complete]
        among = np.flatnonzero(np.isin(answered, self._asked))
        if not len(among):
            raise InputError(f"{name} is missing in every row of the design.")
        if blank := len(self._asked) - len(among):
            warn(
                f"{name} is missing in {counted(blank, 'row')}. The figures describe those who "
                "answered."
            )
        warn_of_doubtful_answers(variable, self.table, everyone.rows, self._asked)
        columns = {each: column.take(complete) for each, column in columns.items()}
        values = read_answers(variable, columns, everyone.frequencies[answered], among=among)
        return answered[among], values

    def in_groups(self, targets: Sequence[DesignCell], groups: Subgroups) -> list[DesignCell]:
        members = groups.members(groups.of_sample, self._asked)
        designs = [self._design.within(self._asked[inside]) for inside in members]
        cells, rows = [], None
        for target in targets:
            if target.rows is not rows:  # The answers of one question share theirs.
                rows, places = target.rows, groups.members(groups.of_sample, target.rows)
                parts = [(design, at, rows[at]) for design, at in zip(designs, places, strict=True)]
            cells += [
                replace(target, design=d, rows=r, answers=target.answers[at]) for d, at, r in parts
            ]
        return cells

    def _estimates(self, cells: Sequence[DesignCell], jointly: bool) -> Estimates:
        if jointly:
            covariance = _covariance(self._design, cells)
            variances = np.diag(covariance)
        else:  # As R's svyby does. Only the rule for lonely clusters can tell the two apart.
            variances = np.empty(len(cells))
            order = sorted(range(len(cells)), key=lambda at: id(cells[at].design))
            for design, group in groupby(order, lambda at: cells[at].design):
                places = list(group)
                variances[places] = np.diag(_covariance(design, [cells[at] for at in places]))
        by_rows = {id(cell.rows): cell for cell in cells}
        sizes = {key: (self.degf(cell.rows), cell.effective_size) for key, cell in by_rows.items()}
        estimates = [
            self.estimate(cell.value(), variance, *sizes[id(cell.rows)], cell.is_share)
            for cell, variance in zip(cells, variances.tolist(), strict=True)
        ]
        if not jointly:
            return Estimates(estimates)
        degf = self.degf(np.unique(np.concatenate([cell.rows for cell in by_rows.values()])))
        return Estimates(estimates, covariance, [(covariance, degf)], design_df=degf)

    def degf(self, rows: Ints) -> float:
        if not self._with_intervals:
            return np.inf
        if rows.tobytes() not in self._degfs:
            self._degfs[rows.tobytes()] = max(self._design.within(rows).degf, 1) if len(rows) else 1
        return self._degfs[rows.tobytes()]

    def estimate(
        self, value: float, variance: float, df: float, size: float, is_share: bool = False
    ) -> Estimate:
        if self._design.kind == "census" or np.isnan(variance):
            return Estimate(value, variance)
        sample = SmallSample.without_shape(
            variance, df=df, effective_size=size, is_share=is_share, is_exact=variance == 0
        )
        return Estimate(value, variance**0.5, "small_sample", sample)

    def combined(
        self,
        value: float,
        slopes: Mapping[int, float],
        cells: Sequence[DesignCell],
        found: Estimates,
    ) -> Estimate:
        """It has the degrees of freedom of the cell with the fewest."""
        variance = float(np.maximum(found.variance_of_sum(slopes), 0))
        scale = sum(abs(slope * found.values[at]) for at, slope in slopes.items())
        if variance < (_ROUNDING * scale) ** 2:  # As where a calibration fixes the cells.
            variance = 0.0
        df = min(self.degf(cells[at].rows) for at in slopes)
        return self.estimate(value, variance, df, min(cells[at].effective_size for at in slopes))

    def ratio(
        self, top: int, bottom: int, cells: Sequence[DesignCell], found: Estimates
    ) -> Estimate:
        """A cell of its own, since replicates give a ratio's variance without linearising it."""
        cell = replace(cells[top], divisor=cells[bottom], is_total=False)
        return self.estimates([cell], jointly=False).estimates[0]

    def _group_shares(self, cells: Sequence[DesignCell]) -> list[DesignCell]:
        rows = np.concatenate([cell.rows for cell in cells])
        groups = np.repeat(range(len(cells)), [len(cell.rows) for cell in cells])
        return [
            replace(cell, rows=rows, answers=(groups == at) * 1.0, is_share=True)
            for at, cell in enumerate(cells)
        ]

    def answers(self, variable: Node) -> Answers:
        rows, values = self._read(variable)
        weighted = _DesignRows(self, self._design)
        return Answers(weighted, np.searchsorted(weighted.rows, rows), values)


def _covariance(design: Reference, cells: Sequence[DesignCell]) -> Floats:
    values = np.array([cell.value() for cell in cells])
    columns = np.zeros((len(design.table), len(cells)), order="F")
    for at, cell in enumerate(cells):
        columns[cell.rows, at] = cell.answers
        if design.replicates is None and not cell.is_total:
            rows, x = cell.divided_by()
            columns[rows, at] -= values[at] * x
            columns[:, at] /= cell.size
    if (replicates := design.replicates) is None:
        return design.total_covariance(columns)
    keys = [id(cell.divisor or cell.rows) for cell in cells]  # Most cells share their X.
    divisors = np.zeros((len(design.table), len(distinct := dict(zip(keys, cells, strict=True)))))
    for at, (rows, x) in enumerate(cell.divided_by() for cell in distinct.values()):
        divisors[rows, at] = x
    found = replicates.totals(np.hstack([columns, divisors]) * design.weights[:, None])
    totals, sizes = (
        found[:, : len(cells)],
        found[:, len(cells) :][:, pd.factorize(np.array(keys))[0]],
    )
    sizes[:, [cell.is_total for cell in cells]] = 1.0
    if empty := int((sizes == 0).any(axis=1).sum()):
        warn(f"{empty} of {len(sizes)} replicates have no row in a group, and were left out.")
    ratios = totals / np.where(sizes == 0, np.nan, sizes)
    return replicate_covariance(ratios, values, replicates.scales, design.mse)


class _DesignRows(WeightedRows):
    def __init__(self, source: DesignSource, design: Reference) -> None:
        self._source, self._design, self.rows = source, design, design.rows
        self.frequencies, self.weights = design.frequencies[self.rows], design.weights[self.rows]
        self.description = {"Design": design.description()}

    def varies_within(self, positions: Ints) -> bool:
        return self._design.varies_within(self.rows[positions])

    def _estimates(self, statistic: Statistic, figures: list[int]) -> Estimates:
        covariance = self._covariance(statistic, figures)
        degf, size = (
            self._source.degf(self.rows[statistic.rows]),
            self.effective_size(statistic.rows),
        )
        df = residual_df(degf, statistic.coefficients)
        estimates = [
            self._source.estimate(statistic.values.item(figure), variance, df, size)
            for figure, variance in zip(figures, np.diag(covariance).tolist(), strict=True)
        ]
        return Estimates(estimates, covariance, [(covariance, degf)], design_df=degf)

    def _covariance(self, statistic: Statistic, figures: list[int]) -> Floats:
        design = self._design
        if (replicates := design.replicates) is not None:
            weights = (
                self.weights * replicates.factors(number)[self.rows]
                for number in range(len(replicates))
            )
            values, full = replicated(statistic, figures, weights), statistic.values[figures]
            return replicate_covariance(values, full, replicates.scales, design.mse)
        derivatives = np.zeros((len(design.table), len(figures)), order="F")
        for column, figure in zip(derivatives.T, figures, strict=True):
            column[self.rows] = statistic.by_weight(figure)
        return design.total_covariance(derivatives)


def svymean_table(design: Reference, formula: Any, by: Any, stat: str) -> pd.DataFrame:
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
