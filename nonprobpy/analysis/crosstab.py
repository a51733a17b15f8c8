"""`crosstab`: each question overall, and by each variable in turn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.analysis.f_tests import FTest
from nonprobpy.analysis.group_differences import GroupDifferences
from nonprobpy.analysis.group_means import GroupMeans
from nonprobpy.analysis.row_groups import RowGroups
from nonprobpy.analysis.weighted_sample import MOST_FIGURES, Answers, WeightedSample
from nonprobpy.banner import MEAN, OVERALL, THIN_BELOW, Crosstab
from nonprobpy.banner.layout import Cell
from nonprobpy.banner.wording import mean_formatter, percent
from nonprobpy.errors import (
    InputError,
    counted,
    holding_warnings,
    listing,
    warn,
    warn_once_for_each_remedy,
)
from nonprobpy.files.attributes import questions_of
from nonprobpy.inputs.columns import Factor, level_label
from nonprobpy.inputs.formula import parse_terms, plain_label, single_variables
from nonprobpy.inputs.groups import grouping
from nonprobpy.inputs.levels import check_spellings
from nonprobpy.inputs.syntax import Node
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.numerics.arrays import Ints, integers_if_whole

_MOST_GROUPS = 100
_LEAST_DESIGN_EFFECT = 1e-4


@dataclass
class _Heading:
    """One variable across the top of the table."""

    name: str
    levels: list[str]
    groups: Ints
    """For every row of the table; -1 for a row in no group."""
    _latest: RowGroups | None = None

    def groups_among(self, answers: Answers) -> RowGroups:
        if self._latest is None or not self._latest.serves(answers):
            self._latest = RowGroups(answers, self.groups[answers.rows], len(self.levels))
        return self._latest

    @classmethod
    def of(cls, variable: Node, sample: WeightedSample) -> Self:
        name, column = plain_label(variable), sample.evaluate(variable)
        if isinstance(column, Factor):
            check_spellings(variable, column.tidy())
        of_rows, keys = grouping([variable], [column])
        if len(keys) > _MOST_GROUPS:
            raise InputError(
                f"by={name!r} makes {len(keys):,} columns, and a table can have {_MOST_GROUPS}. "
                "Group it with cut(), or use estimate(by=)."
            )
        if missing := sample.table.count(sample.rows[of_rows < 0]):
            warn(
                f"{name} is missing in {counted(missing, 'row')}. They count in the total, but in "
                "none of its groups."
            )
        groups = np.full(len(sample.table), -1)
        groups[sample.rows] = of_rows
        return cls(name, [level_label(level) for level in keys.iloc[:, 0]], groups)


def crosstab(sample: WeightedSample, questions: Any, by: Any) -> Crosstab:
    asked, across = _variables(questions, "questions", sample), _variables(by, "by", sample)
    if not asked:
        raise InputError("Name the questions, as in crosstab('~ q1 + q2', by='~ sex + region').")
    headings = [_Heading.of(variable, sample) for variable in across]
    overall = _Heading(OVERALL, [OVERALL], np.zeros(len(sample.table), dtype=np.intp))
    cells, tests, refitted = [], [], []
    with holding_warnings() as raised:
        for variable in _answered(asked, sample):
            question, answers = plain_label(variable), sample.answers(variable)
            refitted += [question] * answers.is_refitted
            of_question = _Table(question, answers, overall, sample.alpha).cells()
            for heading in headings:
                table = _Table(question, answers, heading, sample.alpha)
                of_question = [a + b for a, b in zip(of_question, table.cells(), strict=True)]
                tests.append({"question": question, "by": heading.name} | vars(table.test()))
            cells += [cell for of_answer in of_question for cell in _marked(of_answer)]
    warn_once_for_each_remedy(raised, "other table")
    frame = pd.DataFrame(cells)
    frame["n"] = integers_if_whole(frame["n"])
    texts, names = questions_of(sample.table.frame), set(map(plain_label, asked + across))
    return Crosstab(
        frame,
        pd.DataFrame(tests, columns=["question", "by", *vars(FTest())]),
        {name: text for name, text in texts.items() if name in names},
        sample.alpha,
        sample.where,
        refitted,
    )


def _variables(spec: Any, argument: str, sample: WeightedSample) -> list[Node]:
    if spec is None:
        return []
    return single_variables(parse_terms(spec, argument, sample.table.names), argument)


def _answered(questions: list[Node], sample: WeightedSample) -> Iterator[Node]:
    """One question that nobody was asked should not cost the user a hundred others."""
    empty = [question for question in questions if sample.is_unanswered(question)]
    nobody = "No row" if sample.where is None else "No row that meets where="
    message = f"{nobody} answered {listing(map(plain_label, empty))}"
    if len(empty) == len(questions):
        raise InputError(f"{message}. Check the names, and any condition.")
    if empty:
        warn(f"{message}, so that has no table.")
    return (question for question in questions if question not in empty)


def _marked(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One answer's cells. A mark beside a figure that prints as the rest's would only puzzle."""
    shown = [Cell(cell["estimate"], cell["SE"]) for cell in cells]
    write = percent if cells[0]["is_share"] else mean_formatter(shown)
    for cell in cells:
        rest, estimate = cell.pop("rest"), cell["estimate"]
        if np.isfinite(rest) and write(rest) != write(estimate):
            cell["mark"] = "higher" if estimate > rest else "lower"
    return cells


class _Table:
    """One question by one variable."""

    def __init__(self, question: str, answers: Answers, heading: _Heading, alpha: float) -> None:
        self._question, self._answers, self._heading = question, answers, heading
        self._alpha = alpha
        if (count := len(answers.values) * len(heading.levels)) > MOST_FIGURES:
            raise InputError(
                f"{question} by {heading.name} has {count:,} cells, and a table can have "
                f"{MOST_FIGURES:,}. Merge levels."
            )
        names = [question if level is None else f"{question}[{level}]" for level in answers.values]
        groups = [f" in {heading.name}={level}" for level in heading.levels]
        groups = [""] if heading.name == OVERALL else groups
        self._means = GroupMeans.of(answers, heading.groups_among(answers), names, groups)
        self._found = answers.weighted.infer(self._means)
        self._differences = GroupDifferences(self._found, len(groups))

    def cells(self) -> list[list[dict[str, Any]]]:
        """For each answer, the rows of the tidy table."""
        means, levels = self._means, self._heading.levels
        counts, sizes = means.groups.units, means.groups.effective_sizes
        bounds = [each.bounds(self._alpha) for each in self._found.estimates[: means.mean_count]]
        rests = {} if self._is_fixed() else self._differences.rests_that_differ(bounds, self._alpha)

        def cell(figure: int, answer: str | None, group: int) -> dict[str, Any]:
            estimate, is_thin = self._found.estimates[figure], sizes[group] < THIN_BELOW
            lower, upper = bounds[figure]
            return {
                "question": self._question,
                "answer": MEAN if answer is None else answer,
                "by": self._heading.name,
                "group": levels[group],
                "estimate": estimate.value,
                "SE": estimate.error,
                "lower_bound": lower,
                "upper_bound": upper,
                "n": counts[group],
                "effective_n": sizes[group],
                "mark": "",
                "is_thin": is_thin,
                "is_share": means.is_share(figure),
                "rest": np.nan if is_thin else rests.get(figure, np.nan),
            }

        # A thin cell has its flag, and needs no warning.
        ample = [at for at in range(means.mean_count) if sizes[at % len(levels)] >= THIN_BELOW]
        warn_of_weak_intervals(
            [means.labels[at] for at in ample], [self._found.estimates[at] for at in ample]
        )
        return [
            [cell(row * len(levels) + group, answer, group) for group in range(len(levels))]
            for row, answer in enumerate(self._answers.values)
        ]

    def _is_fixed(self) -> bool:
        """Whether the margins fix every cell. Gaps and errors then come from rounding alone."""
        spreads = np.array([[np.var(values)] for values in self._answers.values.values()])
        errors = [each.error for each in self._found.estimates[: self._means.mean_count]]
        by_row = np.square(errors).reshape(len(spreads), -1) * self._means.groups.effective_sizes
        # A question by itself has no error either, but there each group is all of one answer.
        means = self._means.values[: self._means.mean_count].reshape(by_row.shape)
        is_split = self._means.is_share(0) and np.isin(means.round(12), (0, 1)).any()
        return not is_split and not (by_row > _LEAST_DESIGN_EFFECT * spreads).any()

    def test(self) -> FTest:
        if not self._differences.can_be_compared or self._is_fixed():
            return FTest()
        if self._means.is_share(0):
            return self._differences.of_answers(with_rest=None in self._answers.values)
        return self._differences.of_means()
