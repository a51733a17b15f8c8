"""The workbook's main sheet: every question under one banner, which stays in view."""

import math
from typing import Any

from nonprobpy.banner import pages, wording
from nonprobpy.banner.labels import shortened
from nonprobpy.banner.layout import Banner, Question
from nonprobpy.banner.sheet_cells import height_for, put, set_widths, text_width

_STUB, _NARROWEST, _WIDEST = 44, 9, 20
_FIRST = 2
"""The sheet's column for the banner's first."""
# A sign is part of the number's format, so that the cell stays a number. "_" pads by a character.
_SIGNS = {"higher": '" ▲"', "lower": '" ▼"', "thin": '" *"_ ', "": "_ _W"}


def write_tables(sheet: Any, banner: Banner) -> list[tuple[int, int]]:
    """Returns the first and last row of each question."""
    writer = _Writer(sheet, banner)
    writer.head()
    sheet.freeze_panes = f"C{writer.row}"
    pages.set_up(sheet, f"1:{writer.row - 1}")
    extents = [writer.table(question) for question in banner.questions]
    pages.paginate(sheet, banner, [_STUB, *writer.widths], [first for first, _ in extents])
    return extents


def _number_format(text: str, usual: str, flag: str) -> str:
    """Where rounding would mislead, the cell shows the same words as the printed table."""
    if not text.startswith(("<", ">")):
        return usual + _SIGNS[flag]
    # The second section is for a negative value, which would otherwise get a minus in front.
    return ";".join([f'"{text}"{_SIGNS[flag]}'] * 2)


def _usual_format(question: Question) -> str:
    if question.is_share:
        return "0%"
    decimals = wording.mean_decimals(question.cells[0])
    return "0.00E+00" if decimals is None else f"#,##0.{'0' * decimals}".rstrip(".")


def _widths(banner: Banner) -> list[float]:
    """Room for the longest figure, which would otherwise show as ###, and for each label."""
    figures = [0] * len(banner.columns)
    for question in banner.questions:
        write = wording.formatter(question)
        for at, base in enumerate(question.bases):
            texts = wording.count(base.n), write(question.cells[0][at].estimate)
            figures[at] = max(figures[at], *map(len, texts))
    widths = []
    for column, figure in zip(banner.columns, figures, strict=True):
        label = max(*map(text_width, column.label.split(" ")), text_width(column.label) / 3)
        widths.append(max(_NARROWEST, figure + 4, min(label + 2.5, _WIDEST)))
    for block in banner.blocks()[1:]:
        needed = max(12, min(text_width(block.heading) / 2, _WIDEST))
        for at in block.places:
            widths[at] = max(widths[at], needed / len(block.places))
    return widths


class _Writer:
    """Fills the sheet from the top. `row` is the next free one."""

    def __init__(self, sheet: Any, banner: Banner) -> None:
        self.sheet, self.banner, self.row = sheet, banner, 1
        self.widths = _widths(banner)
        # A variable that runs over several pages has its heading and its test on each.
        panels = pages.panels_of(banner, [_STUB, *self.widths])
        self.blocks = banner.blocks([0]) + [b for each in panels for b in banner.blocks(each[1:])]
        self.ruled = {block.places[0] for block in self.blocks}
        set_widths(sheet, [_STUB, *self.widths])

    def _put(self, at: int, value: Any, style: str, number_format: str | None = None) -> None:
        style += " ruled" * (at in self.ruled)
        put(self.sheet, self.row, _FIRST + at, value, style, number_format)

    def _put_across(
        self, places: list[int], value: Any, style: str, form: str | None = None
    ) -> None:
        self._merge(_FIRST + places[0], _FIRST + places[-1])
        for at in places:
            if at == places[0]:
                self._put(at, value, style, form)
            else:
                self._put(at, "", style)

    def _merge(self, first: int, last: int, rows_above: int = 0) -> None:
        """As `merge_cells` does, without its search of all earlier ranges and its borders."""
        from openpyxl.worksheet.cell_range import CellRange

        if last > first or rows_above:
            cells = CellRange(None, first, self.row - rows_above, last, self.row)
            self.sheet.merged_cells.ranges.add(cells)

    def _end_row(self, height: float) -> None:
        self.sheet.row_dimensions[self.row].height = height
        self.row += 1

    def head(self) -> None:
        banner = self.banner
        notes = [
            shortened(wording.condition(banner), 140),
            wording.marks_key(banner),
            wording.thin_key(banner),
        ]
        corner = "\n".join(filter(None, notes))
        put(self.sheet, 1, 1, corner, "corner")
        height, above = height_for(corner, _STUB * 1.15), 0.0
        if banner.has_groups:
            for block in self.blocks:
                heading = shortened(block.heading, 60 + 10 * len(block.places))
                self._put_across(block.places, heading, "heading")
                above = max(above, height_for(heading, sum(self.widths[at] for at in block.places)))
            self._end_row(above)
            self._merge(1, 1, rows_above=1)
        labels = [shortened(column.label, 80) for column in banner.columns]
        rooms = [each - 1 for each in self.widths]  # Less the indent.
        for at, label in enumerate(labels):
            self._put(at, label, "group")
        self._end_row(max(height - above, *map(height_for, labels, rooms)))

    def table(self, question: Question) -> tuple[int, int]:
        first = self.row
        # The text keeps to the frozen columns, so that it is on every screen and every page.
        put(self.sheet, self.row, 1, question.title, "question")
        for column in range(len(self.widths)):
            put(self.sheet, self.row, _FIRST + column, "", "question")
        self._merge(1, _FIRST)
        self._end_row(height_for(question.title, _STUB + self.widths[0]) + 3)
        self._answers(question)
        self._bases(question)
        if self.banner.has_groups and self.banner.has_errors:
            self._tests(question)
        self._end_row(12)
        return first, self.row - 2

    def _end_with_label(self, label: str, style: str) -> None:
        put(self.sheet, self.row, 1, label, style)
        self._end_row(height_for(label, _STUB))

    def _put_figure(
        self, at: int, value: float, text: str, usual: str, flag: str, style: str
    ) -> None:
        if math.isfinite(value):
            self._put(at, value, style, _number_format(text, usual, flag))
        else:
            self._put(at, wording.NO_FIGURE, style, "@" + _SIGNS[""])

    def _answers(self, question: Question) -> None:
        write, usual = wording.formatter(question), _usual_format(question)
        for answer, cells in zip(question.answers, question.cells, strict=True):
            for at, (value, *_, flag) in enumerate(cells):
                self._put_figure(at, value, write(value), usual, flag, flag or "figure")
            self._end_with_label(answer, "text")

    def _bases(self, question: Question) -> None:
        for at, base in enumerate(question.bases):
            self._put_figure(at, base.n, wording.count(base.n), "#,##0", "", "base")
        self._end_with_label(wording.UNWEIGHTED, "base label")
        for at, base in enumerate(question.bases):
            text, flag = wording.effective(base), "thin" * base.is_thin
            self._put_figure(at, base.effective, text, "#,##0", flag, "base")
        self._end_with_label(wording.EFFECTIVE, "base label")

    def _tests(self, question: Question) -> None:
        self._put(0, "", "test")
        for block in self.blocks[1:]:
            p_value = question.p_values.get(block.by, math.nan)
            if math.isnan(p_value):
                text = wording.test(question, block.by, self.banner.alpha)
                self._put_across(block.places, text, "test")
                continue
            zeros = "0" * wording.p_decimals(p_value, self.banner.alpha)
            form = f'[<{wording.SMALLEST_P}]"p < {wording.SMALLEST_P}";"p = "0.{zeros}'
            self._put_across(block.places, p_value, "test", form)
        self._end_with_label(wording.TEST, "base label")
