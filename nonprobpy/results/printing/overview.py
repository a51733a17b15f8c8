"""What a result prints, as text or as HTML. It needs only the figures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from html import escape

import pandas as pd

from nonprobpy.results.figures import Figures, WeightFigures
from nonprobpy.support.display import (
    PADDING,
    confidence_level,
    decimals_for,
    fixed,
    html_table,
    number,
    resolution,
)


@dataclass(frozen=True)
class Entry:
    """A labelled line, with lines beneath it if it has several values."""

    label: str
    text: str = ""
    lines: tuple[str, ...] = ()
    is_tabulated: bool = False
    """Whether it says in text what the report's table says in HTML."""
    bullet: str = "- "


@dataclass(frozen=True)
class Report:
    """Sections of entries. In HTML, the table takes the place of the tabulated entries."""

    _title: str
    _sections: list[list[Entry]]
    _table: pd.DataFrame

    def __repr__(self) -> str:
        blocks = ["\n".join(map(_as_text, section)) for section in self._sections if section]
        return f"{self._title}\n" + f"\n{'-' * 64}\n".join(blocks)

    def _repr_html_(self) -> str:
        bodies = []
        for section in self._sections:
            rows = [_as_row(entry) for entry in section if not entry.is_tabulated]
            bodies += [f"<tbody>{''.join(rows)}</tbody>"] if rows else []
        return (
            f"<div><strong>{escape(self._title)}</strong>"
            f"{html_table(self._table)}"
            f"<table>{''.join(bodies)}</table></div>"
        )


def _as_text(entry: Entry) -> str:
    head = f" - {entry.label}: {entry.text}".rstrip()
    return "\n".join([head, *(f"   {entry.bullet}{line}" for line in entry.lines)])


def _as_row(entry: Entry) -> str:
    text = "<br>".join(escape(line) for line in (entry.text, *entry.lines) if line)
    style = f'style="{PADDING}; text-align: left; vertical-align: top"'
    return f"<tr><th {style}>{escape(entry.label)}</th><td {style}>{text}</td></tr>"


def overview(figures: Figures) -> Report:
    table, estimates = estimate_entries(figures)
    entries = [*setting_entries(figures), *estimates, *warning_entries(figures)]
    return Report("A nonprob object", [entries], table)


def by_target(label: str, texts: Mapping[str, str], merge: bool = False) -> Entry:
    """One line, or a line for each target; `merge` gives one line when all are the same."""
    if len(texts) == 1 or (merge and len(set(texts.values())) == 1):
        return Entry(label, next(iter(texts.values())))
    return Entry(label, lines=tuple(f"{name}: {text}" for name, text in texts.items()))


def setting_entries(figures: Figures) -> list[Entry]:
    entries = [Entry(label, text) for label, text in figures.setting.items()]
    kinds = {
        target.name: target.estimate.interval(figures.alpha).label for target in figures.targets
    }
    if figures.weights:
        entries.insert(1, Entry("method", figures.weights.method))
    elif figures.has_errors:
        entries.append(by_target("interval", kinds, merge=True))
    if methods := {target.name: target.method for target in figures.targets if target.method}:
        entries.insert(1, by_target("method", methods, merge=True))
    missing = {
        f"{target.variable}: {target.missing_answers}": None
        for target in figures.targets
        if target.missing_answers
    }
    if missing:
        entries.append(Entry("missing answers", lines=tuple(missing)))
    return entries


def warning_entries(figures: Figures) -> list[Entry]:
    return [Entry("warnings", lines=figures.warnings)] if figures.warnings else []


def estimate_entries(figures: Figures) -> tuple[pd.DataFrame, list[Entry]]:
    """The estimates as a table for a notebook, and as entries for text."""
    if figures.weights:
        return _weight_entries(figures.weights)
    values = figures.table().set_index("target").rename_axis(None)
    values.insert(0, "naive", figures.naive_means)
    cells = {
        name: [number(value, resolution(row["mean"], row["SE"])) for value in row]
        for name, row in values.iterrows()
    }
    level = confidence_level(figures.alpha)
    columns = ["naive", "mean", "SE", f"{level} lower", f"{level} upper"]
    table = pd.DataFrame.from_dict(cells, orient="index", columns=columns)
    interval = "ci" if figures.alpha == 0.05 else f"{level} ci"
    estimates = {
        name: f"{mean} (se={error}, {interval}=({lower}, {upper}))" if figures.has_errors else mean
        for name, (_, mean, error, lower, upper) in cells.items()
    }
    entries = [
        by_target("naive (uncorrected) estimator", table["naive"].to_dict()),
        by_target("selected estimator", estimates),
    ]
    entries = [replace(entry, is_tabulated=True) for entry in entries]
    return table if figures.has_errors else table[["naive", "mean"]], entries


def _weight_entries(weights: WeightFigures) -> tuple[pd.DataFrame, list[Entry]]:
    multiples = f"{weights.least / weights.mean:.3g} to {weights.greatest / weights.mean:.3g}"
    entries = [
        Entry("rows with a weight", f"{weights.units:,.10g}"),
        Entry("range of the weights", f"{multiples} times their mean of {weights.mean:,.6g}"),
        Entry("design effect", f"{weights.units / weights.effective_size:.2f}"),
        Entry("effective sample size", f"{weights.effective_size:,.1f}"),
    ]
    figures = weights.margins.drop(columns="is_share")
    rows = [
        [f"{v:z.1%}" if is_share else fixed(v, decimals_for(max(abs(row)), 4)) for v in row]
        for row, is_share in zip(figures.to_numpy(), weights.margins["is_share"], strict=True)
    ]
    table = pd.DataFrame(rows, figures.index, figures.columns)
    lines = tuple(table.to_string().splitlines())
    margins = Entry("margins", lines=lines, is_tabulated=True, bullet="")
    return table, entries + ([margins] if len(table) else [])
