"""The cells of a workbook: their looks and their sizes."""

from typing import Any

from nonprobpy.banner.labels import width, without_controls, wrapped
from nonprobpy.files.workbook_writing import store

LINE = 13.5
"""The height of a line of text, in points."""
_TALLEST_ROW = 409  # Excel's limit.

_NAVY = "1F3864"
_RIGHT, _CENTRED = {"horizontal": "right"}, {"horizontal": "center", "wrap_text": True}
_WRAPPED = {"horizontal": "left", "wrap_text": True}
# The font, the fill and the alignment of each style.
_STYLES: dict[str, tuple[dict[str, Any], str | None, dict[str, Any]]] = {
    "title": ({"bold": True, "size": 14, "color": _NAVY}, None, {}),
    "text": ({}, None, _WRAPPED),
    "link": ({"underline": "single", "color": "0563C1"}, None, _WRAPPED),
    "heading": ({"bold": True, "color": "FFFFFF"}, _NAVY, _CENTRED),
    "group": ({"bold": True, "color": "FFFFFF"}, _NAVY, _WRAPPED | _RIGHT | {"indent": 1}),
    "left heading": ({"bold": True, "color": "FFFFFF"}, _NAVY, _WRAPPED),
    "corner": ({"size": 9, "color": "FFFFFF"}, _NAVY, _WRAPPED),
    "question": ({"bold": True, "color": _NAVY}, "E4E8F0", _WRAPPED),
    "figure": ({}, None, _RIGHT),
    "higher": ({"bold": True}, "CFE5F7", _RIGHT),
    "lower": ({"bold": True}, "FBE0C8", _RIGHT),
    "thin": ({"italic": True, "color": "666666"}, None, _RIGHT),
    "base label": ({"color": "555555"}, "F5F5F5", _WRAPPED),
    "base": ({"color": "555555"}, "F5F5F5", _RIGHT),
    "test": ({"color": "555555"}, "F5F5F5", {"horizontal": "center"}),
}


def add_styles(book: Any) -> None:
    """Named styles are quick to apply, and let a user restyle every table at once."""
    from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side

    rule = Border(left=Side(style="thin", color="A6A6A6"))
    for name, (font, fill, alignment) in _STYLES.items():
        for suffix, border in {"": Border(), " ruled": rule}.items():
            style = NamedStyle(
                f"Banner {name}{suffix}",
                font=Font(**{"name": "Calibri", "size": 10} | font),
                fill=PatternFill("solid", fgColor=fill) if fill else PatternFill(),
                alignment=Alignment(vertical="center", **alignment),
                border=border,
            )
            book.add_named_style(style)


def put(
    sheet: Any,
    row: int,
    column: int,
    value: Any,
    style: str | None = None,
    number_format: str | None = None,
) -> Any:
    """Write one cell. A number that is missing or infinite leaves it empty."""
    cell = sheet.cell(row, column)
    if style:
        cell.style = f"Banner {style}"
    if number_format:
        cell.number_format = number_format
    store(cell, without_controls(value) if isinstance(value, str) else value)
    return cell


def link(cell: Any, sheet_name: str, place: str = "A1") -> None:
    from openpyxl.worksheet.hyperlink import Hyperlink

    cell.hyperlink = Hyperlink(ref=cell.coordinate, location=f"'{sheet_name}'!{place}")


def set_widths(sheet: Any, widths: list[float]) -> None:
    from openpyxl.utils import get_column_letter

    for number, each in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(number)].width = each


def text_width(text: str) -> float:
    """In the unit of column widths, which is a digit. Capitals are wider than that."""
    return width(text) + 0.25 * sum(map(str.isupper, text))


def height_for(text: str, room: float) -> float:
    """Rows are sized here, since a spreadsheet does not fit them to merged cells."""
    lines = sum(len(wrapped(part, room - 1, measure=text_width)) for part in text.split("\n"))
    return min(LINE * lines + 2.5, _TALLEST_ROW)
