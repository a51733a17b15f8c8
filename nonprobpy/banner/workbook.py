"""A banner table as an Excel workbook: contents and key, the tables, and the tidy figures."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from nonprobpy.banner import pages, wording
from nonprobpy.banner.layout import Banner
from nonprobpy.banner.sheet_cells import add_styles, height_for, link, put, set_widths, text_width
from nonprobpy.banner.sheet_of_tables import write_tables
from nonprobpy.errors import InputError
from nonprobpy.files import session
from nonprobpy.files.atomic import replacing
from nonprobpy.files.writing import check_writable
from nonprobpy.support.arguments import read_path
from nonprobpy.support.display import NOISE

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # Excel's limits.
_NAME, _TEXT, _BASE = 24, 88, 13
_FORMATS = {"effective_n": "#,##0.0", "F": "0.00", "df1": "0.00", "df2": "#,##0.0", "df": "#,##0.0"}
# Without a format, LibreOffice can show FALSE as 0.
_FORMATS |= dict.fromkeys(["is_thin", "is_share"], '"TRUE";"TRUE";"FALSE"')
_ON_SCALE_OF_ESTIMATE = ("estimate", "SE", "lower_bound", "upper_bound")


def write_workbook(banner: Banner, table: pd.DataFrame, tests: pd.DataFrame, path: Any) -> None:
    path = _checked(path)
    rows = max(len(table), sum(len(question.answers) + 5 for question in banner.questions))
    if rows + 2 > _MOST_ROWS or len(banner.columns) >= _MOST_COLUMNS:
        raise InputError(
            f"These tables need {rows:,} rows and {len(banner.columns):,} columns, which is more "
            "than a sheet holds. Use fewer questions or groups, or write_data(tables.table, path) "
            "for a CSV file."
        )
    from openpyxl import Workbook

    book = Workbook()
    book.properties.creator, book.properties.title = "nonprobpy", wording.heading(banner)
    add_styles(book)
    contents, tables = book.active, book.create_sheet("Tables")
    contents.title = "Contents"
    extents = write_tables(tables, banner)
    _write_frame(book.create_sheet("Figures"), table)
    if len(tests):
        _write_frame(book.create_sheet("Tests"), tests)
    _write_contents(contents, banner, extents, has_tests=bool(len(tests)))
    contents.sheet_view.showGridLines = tables.sheet_view.showGridLines = False
    with replacing(path) as partial:
        book.save(partial)


def _checked(path: Any) -> Path:
    path = read_path("to_excel", path)
    if path.suffix.lower() != ".xlsx":
        raise InputError(
            f"The name {path.name!r} must end in '.xlsx'. For the figures in another format, use "
            "write_data(tables.table, path)."
        )
    check_writable(path, session.inputs())
    return path


def _key(banner: Banner, has_tests: bool) -> list[tuple[str, str]]:
    """Fuller than the key on screen, since the workbook goes to people who did not make it."""
    weighted = "Weighted percentages or means, of those in each column who answered."
    entries = [
        ("Figures", wording.MODELLED if banner.is_modelled else weighted),
        (wording.UNWEIGHTED, "How many in the column answered the question."),
        (
            wording.EFFECTIVE,
            "How many answers of equal weight would be as precise, by Kish's formula.",
        ),
        ("Thin cells", wording.thin_key(banner)),
        ("<1% and >99%", "Shares that would round to 0% or 100%, but are not exactly that."),
        (wording.NO_FIGURE, "There is no estimate, as when nobody in the column answered."),
    ]
    if banner.has_groups:
        chance = (
            f" Each cell is tested on its own, so chance alone marks about {100 * banner.alpha:g}% "
            "of those that do not differ."
        )
        entries.insert(3, ("Marks", wording.marks_key(banner) + chance * banner.has_errors))
    if refits := wording.refit_key(banner.questions):
        entries.append(("Own weights", refits))
    if has_tests and banner.has_errors:
        test = (
            "The p-value for the same answers in all groups of a variable: by Rao and Scott's F "
            "test for percentages, and by a Wald F test for means."
        )
        entries.append((wording.TEST, test))
    return entries


def _write_contents(
    sheet: Any, banner: Banner, extents: list[tuple[int, int]], has_tests: bool
) -> None:
    set_widths(sheet, [_NAME, _TEXT, _BASE])
    pages.set_up(sheet)
    put(sheet, 1, 1, wording.heading(banner), "title")
    sheet.row_dimensions[1].height = 26
    row = 1

    def entry(name: str, text: str, style: str = "text") -> Any:
        nonlocal row
        row += 1
        put(sheet, row, 2, text, "text")
        sheet.row_dimensions[row].height = max(height_for(name, _NAME), height_for(text, _TEXT))
        return put(sheet, row, 1, name, style)

    def section(*headings: str) -> None:
        nonlocal row
        row += 2
        for column, heading in enumerate(headings, start=1):
            put(sheet, row, column, heading, "group" if column == 3 else "left heading")

    if banner.where:
        entry("Only where", banner.where)
    section("Sheet", "What it holds", "")
    link(entry("Tables", "Every question, with the groups across.", "link"), "Tables")
    about = f"A row for each cell, with its standard error and {wording.level(banner)} interval."
    link(entry("Figures", about, "link"), "Figures")
    if has_tests:
        link(entry("Tests", "A row for each question and variable.", "link"), "Tests")
    section("Key", "", "")
    for name, text in _key(banner, has_tests):
        entry(name, text)
    section("Question", "Text", "Base")
    for question, (first, last) in zip(banner.questions, extents, strict=True):
        # A link to the whole table scrolls it into view, where one to its title would not.
        link(entry(question.short_name, question.text, "link"), "Tables", f"A{first}:A{last}")
        put(sheet, row, 3, question.bases[0].n, "figure", "#,##0_W")


def _write_frame(sheet: Any, frame: pd.DataFrame) -> None:
    """Every digit and the whole of each label, for those who compute further."""
    are_shares = frame["is_share"].tolist() if "is_share" in frame else [False] * len(frame)
    widths = []
    for column, (name, series) in enumerate(frame.items(), start=1):
        is_number = pd.api.types.is_numeric_dtype(series)
        put(sheet, 1, column, name, "group" if is_number else "left heading")
        values = series.tolist()
        is_scaled, usual = name in _ON_SCALE_OF_ESTIMATE, _FORMATS.get(name)
        for row, (value, is_share) in enumerate(zip(values, are_shares, strict=True), start=2):
            form = _share_format(value) if is_scaled and is_share else usual
            put(sheet, row, column, value, number_format=form)
        texts = [text_width(value[:40]) for value in set(values) if isinstance(value, str)]
        widths.append(max(12, len(name) + 3, *texts) + 1)
    set_widths(sheet, widths)
    sheet.freeze_panes, sheet.auto_filter.ref = "A2", sheet.dimensions
    pages.set_up(sheet, "1:1")


def _share_format(share: float) -> str:
    """Two decimals, or more where those would show 0.00% or 100.00% for what is not."""
    distance = min(abs(share), abs(1 - share))
    decimals = -2 - math.floor(math.log10(distance)) if distance > NOISE else 0
    return f"0.{'0' * max(2, decimals)}%"
