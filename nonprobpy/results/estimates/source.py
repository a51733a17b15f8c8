"""A fit as the analyses see it.

Nothing is fitted again for a subgroup. Its cell is a copy of the target's estimator that sums over
the subgroup's rows, and gets its standard error from the fit's own variance method.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from nonprobpy.analysis.cells import Cells, read_targets
from nonprobpy.analysis.group_means import GroupMeans, RowGroups
from nonprobpy.analysis.groups import Rows, Subgroups
from nonprobpy.analysis.source import MOST_COVARIED, Cell, Source, TableFigures
from nonprobpy.analysis.weighted_rows import Answers
from nonprobpy.errors import InputError, warn
from nonprobpy.estimators.base import Estimator, Subgroup
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.estimators.mass_imputation import GroupShare
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.intervals import Estimate, Estimates
from nonprobpy.numerics.arrays import Floats, Ints, Mask, kish
from nonprobpy.results.diagnostics.cautions import caution
from nonprobpy.results.estimates.weighted_rows import FitRows
from nonprobpy.results.record import FitRecord, estimates_of
from nonprobpy.samples.incomplete import Incomplete
from nonprobpy.variance.base import Error
from nonprobpy.variance.combinations import Summand, error_of_sum


class FitCell(Cell):
    def __init__(self, estimator: Estimator, group: Ints | None = None) -> None:
        """`group` has the positions of the subgroup's sampled rows, answered or not."""
        self.estimator, self._group, target = estimator, group, estimator.target
        self.variable, self.level, self.answers = target.variable, target.level, target.values

    def within(self, group: Subgroup) -> "FitCell":
        domain, rows = self.estimator.target.domain, group.nonprob
        if domain is not None and rows is not None:
            group = replace(group, nonprob=np.intersect1d(rows, domain, assume_unique=True))
        return FitCell(replace(self.estimator, subgroup=group), rows)

    def value(self) -> float:
        return self.estimator.value()

    @property
    def _rows(self) -> Ints | slice | None:
        """None if the sample lacks the subgroup's variables."""
        return slice(None) if self.estimator.subgroup is None else self.estimator.subgroup.nonprob

    @property
    def units(self) -> float:
        rows = self._rows
        return np.nan if rows is None else float(self.estimator.row_weights.nonprob[rows].sum())

    @property
    def effective_size(self) -> float:
        rows, fit = self._rows, self.estimator.selection
        if rows is None or fit is None:
            return self.units
        return kish(fit.weights[rows], self.estimator.row_weights.nonprob[rows])

    @property
    def skipped(self) -> Ints:
        """None after a refit, whose weights stand for everyone."""
        target = self.estimator.target
        rows = target.samples.rows
        if target.domain is None:
            return rows[:0]
        return np.setdiff1d(rows if self._group is None else rows[self._group], rows[target.domain])

    @property
    def has_rows(self) -> bool:
        """The two parts of a doubly robust total can each stand alone."""
        estimator, parts = self.estimator, []
        if (group := estimator.subgroup) is None:
            return True
        if estimator.selection:
            parts.append(self.units > 0)
        if estimator.outcome:
            parts.append(group.reference is not None and len(group.reference) > 0)
        return any(parts) if estimator.total else all(parts)

    @property
    def is_measurable(self) -> bool:
        estimator, samples = self.estimator, self.estimator.target.samples
        if (group := estimator.subgroup) is None:
            return True
        if estimator.outcome is not None:
            assert samples.design is not None and group.reference is not None
            rows = group.reference
            varies = samples.design.varies_within(samples.reference_rows[rows])
            if estimator.pools_subgroups:
                return varies or (len(rows) > 0 and np.ptp(estimator.outcome.reference[rows]) == 0)
            if not varies:
                return False
        if samples.clusters is not None and group.nonprob is not None and len(group.nonprob):
            return bool(np.ptp(samples.clusters[group.nonprob]))
        return not self.units <= 1

    def as_total(self) -> Self:
        return type(self)(replace(self.estimator, total=True), self._group)

    def weights_on_answers(self) -> Floats:
        return self.estimator.weights_on_answers()

    def share_where(self, condition: Mask) -> Self:
        """From the weights if there are any, and otherwise from the donors."""
        estimator = self.estimator
        target = replace(estimator.target, values=condition.astype(float))
        if estimator.selection is None:
            assert estimator.outcome is not None
            outcome = estimator.outcome.donors().for_target(target)
            return type(self)(replace(estimator, target=target, outcome=outcome, denominator=None))
        weighted = InverseProbabilityWeighting(
            target=target,
            row_weights=estimator.row_weights,
            selection=estimator.selection,
            subgroup=estimator.subgroup,
        )
        return type(self)(weighted)


class FitSource(Source[FitCell]):
    def __init__(self, record: FitRecord, where: Any = None, level: Any = None) -> None:
        plan, reader, sources = record.plan, record.fitter.reader, record.sources
        self._record, self.is_modelled = record, plan.outcome is not None
        self.target_names = record.figures.names
        sample = Rows(sources.table, reader.rows, sources.frequencies, plan.selection is not None)
        reference = None
        if (design := reader.design) is not None:
            reference = Rows(design.table, design.rows, design.frequencies, self.is_modelled)
        super().__init__(sample, reference, where, level, plan.inference.alpha)
        self._asked = None if where is None or self.sample is None else self.sample.rows
        # The questions of a banner mostly share their weights and their rows.
        self._weighted: FitRows | None = None
        self._row_groups: dict[Subgroups, RowGroups] = {}

    def default_targets(self) -> list[FitCell]:
        self._record.figures.require_targets("estimate()")
        return list(map(FitCell, self._record.estimators))

    def targets(self, variable: Node) -> list[FitCell]:
        return list(map(FitCell, self._record.estimators_of(variable, self._asked)))

    def in_groups(self, targets: Sequence[FitCell], groups: Subgroups) -> list[FitCell]:
        dividing = [*groups.variables, *filter(None, [self.condition])]
        if not dividing:
            return list(targets)
        if self._record.plan.selection is None:
            _warn_if_synthetic(targets, column_names(*dividing))
        subgroups = {
            samples: list(
                map(
                    Subgroup,
                    groups.members(groups.of_sample, samples.rows),
                    groups.members(groups.of_reference, samples.reference_rows),
                )
            )
            for samples in {each.estimator.target.samples for each in targets}
        }
        everyone, asked = len(self.all_rows.rows), self._asked
        refitted = [e.rows for e in subgroups if len(e.rows) < everyone and len(subgroups) > 1]
        if asked is not None and any(np.isin(asked, rows).all() for rows in refitted):
            warn(
                "where= keeps only rows that answered, but the targets have different weights, "
                "and refitted ones stand for the others too. To compare them in the same people, "
                "use fit.update(missing_target='domain')."
            )
        return [e.within(group) for e in targets for group in subgroups[e.estimator.target.samples]]

    def _check_can_divide_by(self, columns: list[str], argument: str) -> None:
        self._record.plan.estimator.require_more_than_overall_means()
        if not self.is_modelled:
            return
        design, why = self._record.fitter.reader.design, "An outcome model predicts a subgroup"
        instead = "or use inverse probability weighting, which needs it in one sample only"
        if design is None:
            raise InputError(
                f"{why} on its rows of the reference, so population totals are not enough for "
                f"{argument}=. Give census(cells) as the design, {instead}."
            )
        for name in (name for name in columns if name not in design.table.names):
            raise InputError(
                f"{why} on its rows of the reference, but there is no column {name!r} in "
                f"{design.table.name}. Add it there, {instead}."
            )

    def check_possible(self, stat: str, targets: Sequence[FitCell]) -> None:
        self._record.plan.estimator.require_more_than_overall_means()
        if stat == "total":
            _check_size_is_known(targets[0].estimator)
            self._warn_of_partial_totals(targets)
        for estimator in (e.estimator for e in targets if stat == "quantile" and e.level is None):
            estimator.target.require_true_values("A quantile")
            if estimator.selection and estimator.outcome:
                warn("Quantiles come from the weights alone, so they are not doubly robust.")
            elif estimator.outcome:
                estimator.outcome.donors()  # This refuses a model that has none.

    def _warn_of_partial_totals(self, targets: Sequence[FitCell]) -> None:
        """The fit's own targets would be refitted, and a total depends much on the difference."""
        plan = self._record.plan
        if plan.missing_target is not None or not plan.targets or self.sample is None:
            return
        for variable in dict.fromkeys(
            e.variable for e in targets if e.variable not in plan.targets
        ):
            if holes := Incomplete.find(self.table, self.sample.rows, column_names(variable)):
                warn(
                    f"{variable} is missing in {holes.described}, so its total is only that of "
                    "the people like those who answered. If the others skipped it, use "
                    "fit.update(missing_target='refit'); if it did not apply to them, 'domain'."
                )

    def _estimates(self, cells: Sequence[FitCell], jointly: bool) -> Estimates:
        record, estimators = self._record, [cell.estimator for cell in cells]
        if not jointly:
            return Estimates(
                estimates_of(estimators, record.variance.errors(estimators), record.plan)
            )
        uncertainty = record.variance.uncertainty(estimators)
        covariance = uncertainty.covariance.total
        found = Estimates(estimates_of(estimators, uncertainty.errors, record.plan), covariance)
        return replace(found, parts=[(covariance, found.dfs.min())])

    def _caution(
        self, cells: Sequence[FitCell], labels: Sequence[str], estimates: Sequence[Estimate]
    ) -> None:
        present = [at for at, cell in enumerate(cells) if cell.has_rows]
        figures = np.reshape(
            [(estimates[at].value, estimates[at].error) for at in present], (-1, 2)
        )
        estimators, named = [cells[at].estimator for at in present], [labels[at] for at in present]
        caution(estimators, named, figures[:, 0], figures[:, 1], self._record.variance)

    def combined(
        self, value: float, slopes: Mapping[int, float], cells: Sequence[FitCell], found: Estimates
    ) -> Estimate:
        plan, variance = self._record.plan, found.variance_of_sum(slopes)
        summands = [
            Summand(slope, cells[at].estimator, Error(estimate.error, estimate.small_sample))
            for at, slope in slopes.items()
            for estimate in [found.estimates[at]]
        ]
        error, small_sample = error_of_sum(summands, variance, plan.has_analytic_variance)
        return Estimate(value, error, plan.interval, small_sample)

    def _group_shares(self, cells: Sequence[FitCell]) -> list[FitCell]:
        return [FitCell(GroupShare.of(cell.estimator)) for cell in cells]

    def tables(self, variable: Node, headings: Sequence[Subgroups]) -> Iterator[TableFigures]:
        """With weights alone, sums by group give the same figures five times as fast."""
        if self.is_modelled:
            yield from super().tables(variable, headings)
            return
        answers, question = self.answers(variable), plain_label(variable)
        levels, spreads = list(answers.values), [float(np.var(e)) for e in answers.values.values()]
        names = [question if level is None else f"{question}[{level}]" for level in levels]
        for groups in headings:
            groups.check_table_size(question, len(levels), MOST_COVARIED)
            rows = self._row_groups.get(groups)
            if rows is None or not rows.serves(answers):
                assert groups.of_sample is not None
                rows = RowGroups(answers, groups.of_sample[answers.rows], len(groups.keys))
                self._row_groups[groups] = rows
            means = GroupMeans.of(answers, rows, groups.labels([*names, "the share of the rows"]))
            yield TableFigures(
                levels,
                means.labels,
                answers.weighted.infer(means),
                rows.units,
                rows.effective_sizes,
                spreads,
                is_share=answers.codes is not None,
                is_refitted=answers.is_refitted,
            )

    def answers(self, variable: Node) -> Answers:
        record = self._record
        if self.is_modelled:
            raise InputError(
                "regress() uses weights alone, and this fit rests on an outcome model. Make a fit "
                "of weights, with selection= and without outcome=. For this fit's own targets, "
                "use estimate(by=) and contrast()."
            )
        record.plan.estimator.require_more_than_overall_means()
        # A result may hold only some levels, as fit['party[Green]'] does, so ask its fitter.
        estimators = record.fitter.estimators(variable, asked=self._asked)
        first, rows = estimators[0], estimators[0].target.samples.rows
        if self._weighted is None or self._weighted.fitted.selection is not first.selection:
            self._weighted = FitRows(record, first)
        positions = np.arange(len(rows)) if first.target.domain is None else first.target.domain
        values = {each.target.level: each.target.values[positions] for each in estimators}
        return Answers(self._weighted, positions, values, len(rows) < len(self.all_rows.rows))


def named_estimators(record: FitRecord, target: Any) -> list[Estimator]:
    """Those of the fit that `target` names, and new ones for other columns after weighting."""
    return [cell.estimator for cell in read_targets(FitSource(record), target)]


def cells_of(record: FitRecord, target: Any, by: Any) -> Cells[FitCell]:
    return Cells.read(FitSource(record), target, by)


def _check_size_is_known(estimator: Estimator) -> None:
    if estimator.can_give_totals:
        return
    if estimator.target.samples.sources.size_unknown:
        raise InputError(
            "A total needs the population size, and shares do not tell it. Give pop_size."
        )
    raise InputError(
        "A total needs the population size, and the design weights seem not to sum to it. "
        "Give pop_size, or use design.scaled_to(population size)."
    )


def _warn_if_synthetic(targets: Sequence[FitCell], needed: list[str]) -> None:
    for estimator in (each.estimator for each in targets):
        assert estimator.outcome is not None
        terms = estimator.covariates["outcome"].formula.terms + estimator.outcome.pooled_terms
        modelled = any(set(needed) <= set(column_names(*term)) for term in terms)
        if not modelled and np.ptp(estimator.target.values) > 0:
            warn(
                f"The outcome model has no term {':'.join(needed)}, so these "
                "estimates are synthetic: they show only the differences that its covariates "
                "explain, and their bias is outside the interval. Add the term, or add selection= "
                "for a doubly robust fit."
            )
