"""`crosstab`: each question overall, and by each term of `by` in turn."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.f_tests import FTest, GroupDifferences
from nonprobpy.analysis.groups import Subgroups, terms_of
from nonprobpy.analysis.source import C, Source, TableFigures
from nonprobpy.banner import MEAN, OVERALL, THIN_BELOW, Crosstab
from nonprobpy.banner.layout import Cell
from nonprobpy.banner.wording import mean_formatter
from nonprobpy.errors import InputError, holding_warnings, listing, warn, warn_once_for_each_remedy
from nonprobpy.files.attributes import questions_of
from nonprobpy.formulas.formula import parse_terms, plain_label, single_variables
from nonprobpy.formulas.syntax import Node
from nonprobpy.intervals.weak import warn_of_weak_intervals
from nonprobpy.numerics.arrays import integers_if_whole
from nonprobpy.support.display import percent

_MOST_GROUPS = 100
_LEAST_DESIGN_EFFECT = 1e-4


def crosstab(source: Source[C], questions: Any, by: Any) -> Crosstab:
    if questions is None:
        raise InputError("Name the questions, as in crosstab('~ q1 + q2', by='~ sex + region').")
    asked = single_variables(parse_terms(questions, "questions", source.names), "questions")
    headings = [_heading(source, term) for term in [(), *terms_of(by, source.names)]]
    columns = [(each.name or OVERALL, each.levels if each.name else [OVERALL]) for each in headings]
    cells, tests, refitted = [], [], []
    with holding_warnings() as raised:
        for variable in _answered(asked, source):
            question, found = plain_label(variable), list(source.tables(variable, headings))
            tables = [
                _Table(question, figures, *heading, source.alpha)
                for figures, heading in zip(found, columns, strict=True)
            ]
            for of_answer in zip(*(table.cells() for table in tables), strict=True):
                cells += _marked([cell for part in of_answer for cell in part])
            tests += [{"question": question, "by": e.by} | vars(e.test()) for e in tables[1:]]
            refitted += [question] * found[0].is_refitted
    warn_once_for_each_remedy(raised, "other table")
    frame = pd.DataFrame(cells)
    frame["n"] = integers_if_whole(frame["n"])
    texts, names = questions_of(source.table.frame), {*frame["question"], *frame["by"]}
    return Crosstab(
        frame,
        pd.DataFrame(tests, columns=["question", "by", *vars(FTest())]),
        {name: text for name, text in texts.items() if name in names},
        source.alpha,
        source.where,
        refitted,
        source.is_modelled,
    )


def _heading(source: Source[C], term: tuple[Node, ...]) -> Subgroups:
    groups = source.groups(term, sampled_only=True)
    if len(groups.keys) > _MOST_GROUPS:
        raise InputError(
            f"by={groups.name!r} makes {len(groups.keys):,} columns, and a table can have "
            f"{_MOST_GROUPS}. Group it with cut(), or use estimate(by=)."
        )
    return groups


def _answered(questions: list[Node], source: Source[C]) -> Iterator[Node]:
    """One question that nobody was asked should not cost the user a hundred others."""
    empty = [question for question in questions if source.is_unanswered(question)]
    nobody = "No row" if source.where is None else "No row that meets where="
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
    """One question by one heading."""

    def __init__(
        self, question: str, figures: TableFigures, by: str, groups: list[str], alpha: float
    ) -> None:
        self._question, self._figures, self.by, self._groups = question, figures, by, groups
        self._means = figures.found.estimates[: len(figures.levels) * len(groups)]
        self._alpha, self._differences = alpha, None
        if len(groups) > 1 and not self._is_fixed():
            differences = GroupDifferences(figures.found, len(groups))
            self._differences = differences if differences.can_be_compared else None

    def _is_fixed(self) -> bool:
        """Whether the margins fix every cell. Gaps and errors then come from rounding alone."""
        figures, shape = self._figures, (-1, len(self._groups))
        values = np.reshape([each.value for each in self._means], shape)
        errors = np.reshape([each.error for each in self._means], shape)
        # A question by itself has no error either, but there each group is all of one answer.
        if figures.is_share and np.isin(values.round(12), (0, 1)).any():
            return False
        of_one_row = errors**2 * np.fmax(figures.effective_sizes, 1)
        return not (of_one_row > _LEAST_DESIGN_EFFECT * np.array(figures.spreads)[:, None]).any()

    def cells(self) -> list[list[dict[str, Any]]]:
        """For each answer, the rows of the tidy table."""
        figures, count, alpha = self._figures, len(self._groups), self._alpha
        intervals = [each.interval(alpha) for each in self._means]
        bounds = [each.bounds(alpha) for each in intervals]
        rests = self._differences.rests_that_differ(bounds, alpha) if self._differences else {}

        def cell(at: int) -> dict[str, Any]:
            estimate, answer, group = self._means[at], figures.levels[at // count], at % count
            is_thin, has_error = figures.effective_sizes[group] < THIN_BELOW, estimate.error >= 0
            return {
                "question": self._question,
                "answer": MEAN if answer is None else answer,
                "by": self.by,
                "group": self._groups[group],
                "estimate": estimate.value,
                "SE": estimate.error,
                "lower_bound": bounds[at][0],
                "upper_bound": bounds[at][1],
                "n": figures.units[group],
                "effective_n": figures.effective_sizes[group],
                "mark": "",
                "is_thin": is_thin,
                "is_share": figures.is_share,
                "interval": intervals[at].kind if has_error else None,
                "df": float(intervals[at].df) if has_error else np.nan,
                "rest": np.nan if is_thin else rests.get(at, np.nan),
            }

        cells = [cell(at) for at in range(len(self._means))]
        # A thin cell has its flag, and needs no warning.
        ample = [at for at, each in enumerate(cells) if not each["is_thin"]]
        warn_of_weak_intervals(
            [figures.labels[at] for at in ample], [self._means[at] for at in ample]
        )
        return [cells[start : start + count] for start in range(0, len(cells), count)]

    def test(self) -> FTest:
        if self._differences is None:
            return FTest()
        if self._figures.is_share:
            return self._differences.of_answers(with_rest=len(self._figures.levels) == 1)
        return self._differences.of_means()
