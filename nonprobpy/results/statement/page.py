"""The blocks that a section is made of, and sections as one HTML page that runs nothing."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

from nonprobpy.support.literature import Work

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# In characters. Beyond these, a table would run off a printed page.
_LONGEST_UNBROKEN, _WIDEST_FIGURES = 20, 60
_STYLE = """
html { color: #1c1c1c; background: #fff; font: 16px/1.5 system-ui, "Segoe UI", Arial, sans-serif }
body { max-width: 48rem; margin: 2.5rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.9rem; margin: 0 0 0.3rem }
h2 { font-size: 1.3rem; margin: 2.2rem 0 0.6rem; border-bottom: 1px solid #bbb }
h3 { font-size: 1.05rem; margin: 1.4rem 0 0.3rem }
h2, h3, .group { break-after: avoid }
p, ul, dl { margin: 0.6rem 0 }
li { margin: 0.3rem 0 }
nav a { color: #005a8c; margin-right: 0.8rem; display: inline-block; font-size: 0.9rem }
dl { display: grid; grid-template-columns: minmax(0, 1fr) minmax(0, 2.4fr); gap: 0.25rem 1rem }
dt { color: #555 }
dd { margin: 0 }
.table { overflow-x: auto; margin: 1rem 0 0.5rem }
table { border-collapse: collapse; width: 100%; font-size: 0.92rem }
th, td { padding: 0.22rem 0.5rem; text-align: right; vertical-align: top; font-weight: normal }
td { white-space: nowrap; font-variant-numeric: tabular-nums }
th:first-child { text-align: left; overflow-wrap: anywhere; min-width: 8rem }
thead th { font-weight: 600; vertical-align: bottom; border-bottom: 1.5px solid #444 }
tbody { border-bottom: 1px solid #ccc }
.group th, .alone th { font-weight: 600 }
.group ~ tr th { padding-left: 1.4rem }
.note, figcaption { font-size: 0.85rem; color: #555 }
figure { margin: 1.4rem 0 }
img { display: block; max-width: 100% }
pre { background: #f4f4f4; padding: 0.8rem; font-size: 0.82rem; white-space: pre-wrap }
.alert ul { border-left: 4px solid #d55e00; padding-left: 1.8rem }
td.long { white-space: normal }
.wide { font-size: 0.72rem }
.note { break-before: avoid }
tbody, tr, li, figure, dl, pre { break-inside: avoid }
@page { margin: 18mm; @bottom-center { content: counter(page); font: 9pt sans-serif } }
@media print {
  html { font-size: 10.5pt }
  body { margin: 0; padding: 0; max-width: none }
  nav { display: none }
  img { max-height: 225mm }
  .table { overflow: visible }
}
"""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    sources: Sequence[Work] = ()
    """They are cited at its end, and listed at the end of the page."""


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Values, each beside its label."""

    entries: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class RowGroup:
    """Rows under a heading, if that is not empty. A row is a label, and then its figures."""

    heading: str
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    groups: Sequence[RowGroup]
    note: str = ""


@dataclass(frozen=True)
class Picture:
    svg: bytes
    caption: str


@dataclass(frozen=True)
class Code:
    text: str


Block: TypeAlias = Heading | Paragraph | Bullets | Facts | Table | Picture | Code


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    """Without any, the section is left out."""
    is_alert: bool = False


def page(title: str, sections: Sequence[Section]) -> str:
    shown = [section for section in (*sections, _literature(sections)) if section.blocks]
    links = "".join(f'<a href="#{_anchor(each)}">{escape(each.title)}</a>' for each in shown)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>\n<nav>{links}</nav>",
            *map(_section, shown),
            "</body>\n</html>\n",
        ]
    )


def _anchor(section: Section) -> str:
    return re.sub("[^a-z]+", "-", section.title.lower())


def _section(section: Section) -> str:
    alert = ' class="alert"' if section.is_alert else ""
    opening = f'<section id="{_anchor(section)}"{alert}>\n<h2>{escape(section.title)}</h2>'
    return "\n".join([opening, *map(_html, section.blocks), "</section>"])


def _html(block: Block) -> str:
    match block:
        case Heading(text):
            return f"<h3>{escape(text)}</h3>"
        case Paragraph(text, sources):
            cited = " and ".join(work.citation for work in sources)
            return f"<p>{escape(f'{text} See {cited}.' if cited else text)}</p>"
        case Bullets(items):
            return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
        case Facts(entries):
            pairs = (f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in entries)
            return f"<dl>{''.join(pairs)}</dl>"
        case Table(columns, groups, note):
            head = "".join(f'<th scope="col">{escape(column)}</th>' for column in columns)
            has_headings = any(group.heading for group in groups)
            bodies = "\n".join(_rows(group, len(columns), has_headings) for group in groups)
            rows = [row for group in groups for row in group.rows]
            is_wide = any(len("".join(row[1:])) > _WIDEST_FIGURES for row in rows)
            opening = '<table class="wide">' if is_wide else "<table>"
            table = f"{opening}<thead><tr>{head}</tr></thead>\n{bodies}</table>"
            below = f'<p class="note">{escape(note)}</p>' if note else ""
            return f'<div class="table">{table}</div>{below}'
        case Picture(svg, caption):
            source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
            return (
                f'<figure><img alt="{escape(caption)}" src="{source}">'
                f"<figcaption>{escape(caption)}</figcaption></figure>"
            )
        case Code(text):
            return f"<pre>{escape(text)}</pre>"


def _rows(group: RowGroup, width: int, among_headings: bool) -> str:
    lines = []
    if group.heading:
        heading = f'<th scope="rowgroup" colspan="{width}">{escape(group.heading)}</th>'
        lines.append(f'<tr class="group">{heading}</tr>')
    opening = '<tr class="alone">' if among_headings and not group.heading else "<tr>"
    for label, *cells in group.rows:
        figures = "".join(map(_cell, cells))
        lines.append(f'{opening}<th scope="row">{escape(label)}</th>{figures}</tr>')
    return f"<tbody>{''.join(lines)}</tbody>"


def _cell(text: str) -> str:
    opening = '<td class="long">' if len(text) > _LONGEST_UNBROKEN else "<td>"
    return f"{opening}{escape(text)}</td>"


def _literature(sections: Sequence[Section]) -> Section:
    paragraphs = [b for section in sections for b in section.blocks if isinstance(b, Paragraph)]
    works = sorted({work for paragraph in paragraphs for work in paragraph.sources})
    entries = [f"{work.authors} ({work.year}). {work.title}. {work.outlet}." for work in works]
    return Section("Literature", [Bullets(entries)] if entries else [])
