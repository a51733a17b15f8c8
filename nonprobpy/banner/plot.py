"""One question as points with intervals, all on one axis. matplotlib is loaded only to draw."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nonprobpy.banner import wording
from nonprobpy.banner.labels import width, wrapped
from nonprobpy.banner.layout import THIN_BELOW, Banner, Cell, Question
from nonprobpy.errors import InputError

# Okabe and Ito's colours, and no triangles, which are the marks. The two cycles differ in length.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]
_MARKERS = ["o", "s", "D", "P", "X", "p", "*", "d"]
_TITLE, _LABEL, _SMALL = 11, 9, 7.5
_WIDTH = 7.5 * 72
_MOST_POINTS, _MOST_WITH_FIGURES = 600, 48
LINE = 1.25
"""The height of a line, in font sizes."""


@dataclass
class _Row:
    """A place on the vertical axis, with a cell for each series. A heading has none."""

    label: str
    cells: list[Cell] = field(default_factory=list)


def plot(banner: Banner, question: Question, ax: Any) -> Any:
    points = len(question.answers) * len(banner.columns)
    if points > _MOST_POINTS:
        raise InputError(
            f"{question.name!r} has {len(question.answers):,} answers in {len(banner.columns):,} "
            f"columns, and a plot can show {_MOST_POINTS} points. Make a crosstab with fewer "
            "variables in by=, or merge some answers."
        )
    # The legend takes the shorter list, since colours are harder to tell apart than rows.
    has_group_rows = len(banner.columns) > len(question.answers)
    rows, series = (_by_group if has_group_rows else _by_answer)(banner, question)
    note = _note(banner, question, with_tests=not has_group_rows)
    letters = Lettering([question.title, note, *series, *(row.label for row in rows)])
    is_own = ax is None
    if is_own:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(_WIDTH / 72, 5), layout="constrained")[1]
    elif not hasattr(ax, "errorbar"):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    whole = _WIDTH if is_own else _points(ax, ax.bbox.width)
    has_figures = points <= _MOST_WITH_FIGURES
    step = 10.5 if has_figures else 6.0
    places, depth, margin = _label_rows(ax, rows, step, 0.36 * whole, letters)
    room = whole - margin - 30
    handles = _draw(ax, question, rows, places, step, letters, has_figures)
    _scale(ax, question, has_figures)
    kind = "Estimated" if banner.is_modelled else "Weighted"
    ax.set_xlabel(f"{kind} {'share' if question.is_share else 'mean'}", fontsize=_LABEL)
    above = _legend(ax, handles, series, room, letters) if len(series) > 1 else 0.0
    title = letters.wrap(question.title, _TITLE, room, 7)
    ax.set_title(title, loc="left", pad=above + 8, **letters.style(_TITLE))
    note = letters.wrap(note, _SMALL, room)
    ax.annotate(
        note, (0, 0), (0, -6), xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points", va="top", **letters.style(_SMALL),
    )  # fmt: skip
    if is_own:
        total = depth + above + height(title, _TITLE) + height(note, _SMALL) + 60
        ax.figure.set_figheight(total / 72)
    return ax


def _points(ax: Any, pixels: float) -> float:
    return pixels * 72 / ax.figure.dpi


def _with_base(label: str, question: Question, at: int) -> str:
    return f"{label} (n\xa0=\xa0{wording.count(question.bases[at].n)})"


def _by_group(banner: Banner, question: Question) -> tuple[list[_Row], list[str]]:
    rows = []
    for block in banner.blocks():
        if block.heading:
            test = wording.test(question, block.by, banner.alpha).replace(" ", "\xa0")
            rows.append(_Row(f"{block.heading} ({test})" if banner.has_errors else block.heading))
        for at in block.places:
            label = _with_base(banner.columns[at].label, question, at)
            rows.append(_Row(label, [cells[at] for cells in question.cells]))
    return rows, question.answers


def _by_answer(banner: Banner, question: Question) -> tuple[list[_Row], list[str]]:
    rows = [_Row(*pair) for pair in zip(question.answers, question.cells, strict=True)]
    is_ambiguous = len(banner.blocks()) > 2
    series = [
        _with_base(f"{heading}: {label}" if heading and is_ambiguous else label, question, at)
        for at, (_, heading, label) in enumerate(banner.columns)
    ]
    return rows, series


def _note(banner: Banner, question: Question, with_tests: bool) -> str:
    cells = [cell for row in question.cells for cell in row]
    sentences = [f"{wording.condition(banner)}."] if banner.where else []
    if not banner.has_groups:
        base = question.bases[0]
        sentences.append(
            f"{wording.UNWEIGHTED} {wording.count(base.n)}, effective {wording.effective(base)}."
        )
    if any(math.isfinite(cell.upper - cell.lower) for cell in cells):
        sentences.append(f"Lines are {wording.level(banner)} intervals.")
    sentences += [wording.refit_key([question]), wording.marks_key(banner)]
    if any(cell.flag == "thin" for cell in cells):
        sentences.append(f"Hollow, with *: effective base under {THIN_BELOW}.")
    if with_tests and banner.has_groups and banner.has_errors:
        tests = [
            f"{block.heading} ({wording.test(question, block.by, banner.alpha)})"
            for block in banner.blocks()[1:]
        ]
        sentences.append(f"Tests of a difference: {', '.join(tests)}.")
    return " ".join(filter(None, sentences))


def _label_rows(
    ax: Any, rows: list[_Row], step: float, room: float, letters: "Lettering"
) -> tuple[np.ndarray, float, float]:
    """Returns the rows' places, their whole depth and the labels' width, all in points."""
    bold = 1.15  # How much wider a heading's letters are.
    sizes = [_LABEL if row.cells else _LABEL * bold for row in rows]
    labels = [letters.wrap(r.label, size, room, 4) for r, size in zip(rows, sizes, strict=True)]
    depths = np.array(
        [max(height(t, _LABEL), step * len(r.cells)) + 7 for t, r in zip(labels, rows, strict=True)]
    )
    places = np.cumsum(depths) - depths / 2
    ax.set_yticks(places, labels, **letters.style(_LABEL))
    ax.set_ylim(depths.sum(), 0)
    ax.tick_params(axis="y", length=0)
    is_shaded = False
    for row, tick, place, depth in zip(rows, ax.get_yticklabels(), places, depths, strict=True):
        top = place - depth / 2
        is_shaded = bool(row.cells) and not is_shaded
        if not row.cells:
            tick.set_fontweight("bold")
            ax.axhline(top, color="grey", linewidth=0.6)
        elif is_shaded and len(row.cells) > 1:
            ax.axhspan(top, top + depth, color="grey", alpha=0.09, linewidth=0)
    return places, depths.sum(), max(map(letters.measure, labels, sizes))


def _draw(
    ax: Any,
    question: Question,
    rows: list[_Row],
    places: np.ndarray,
    step: float,
    letters: "Lettering",
    has_figures: bool,
) -> list[Any]:
    """Returns a handle for each series."""
    write, handles = wording.formatter(question), []
    filled = [at for at, row in enumerate(rows) if row.cells]
    all_series = list(zip(*(rows[at].cells for at in filled), strict=True))
    for number, cells in enumerate(all_series):
        colour = _COLOURS[number % len(_COLOURS)]
        look = {
            "color": colour,
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": 5 if has_figures else 4,
            "linestyle": "none",
            "clip_on": False,  # A share of 0% lies on the edge.
            "in_layout": False,
            "zorder": 3,
        }
        y = places[filled] + step * (number - (len(all_series) - 1) / 2)
        x, _, lower, upper = np.array([cell[:4] for cell in cells], dtype=float).T
        is_thin, has_line = np.array([c.flag == "thin" for c in cells]), np.isfinite(upper - lower)
        ax.hlines(y[has_line], lower[has_line], upper[has_line], color=colour, linewidth=1.1)
        handles += ax.plot(x[~is_thin], y[~is_thin], **look)
        ax.plot(x[is_thin], y[is_thin], markerfacecolor=ax.get_facecolor(), **look)
        ends = np.fmax(x, np.where(has_line, upper, x))
        for cell, end, place in zip(cells, ends, y, strict=True):
            text = f"{write(cell.estimate) if has_figures else ''} {wording.SIGNS[cell.flag]}"
            if text.strip():
                ax.annotate(
                    text.strip(), (end if math.isfinite(end) else 0, place), (5, 0),
                    xycoords="data" if math.isfinite(end) else ("axes fraction", "data"),
                    textcoords="offset points", va="center", in_layout=False,
                    **letters.style(_SMALL if has_figures else 6),
                )  # fmt: skip
    return handles


def _scale(ax: Any, question: Question, has_figures: bool) -> None:
    from matplotlib import ticker

    values = np.array([[c.estimate, c.lower, c.upper] for row in question.cells for c in row])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    low = min(low, 0.0) if question.is_share else low
    span = high - low if high - low > 1e-6 * abs(high) else abs(high) / 10 or 1.0
    # The figures stand to the right of the intervals, and need room inside the axes.
    longest = len(wording.formatter(question)(high)) if has_figures else 0
    right = high + span * (0.06 + 0.022 * longest)
    ax.set_xlim(low if question.is_share and low == 0 else low - 0.05 * span, right)
    ticks = np.array(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*ax.get_xlim()))
    last = min(right, max(high, 1 + 1e-9)) if question.is_share else right
    ax.set_xticks(ticks[(ticks >= ax.get_xlim()[0]) & (ticks <= last)])
    if question.is_share:
        ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:zg}%")
    else:
        ax.xaxis.set_major_formatter(lambda mean, _: f"{mean:z,.10g}")
    ax.tick_params(axis="x", labelsize=_LABEL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", alpha=0.25)
    ax.set_axisbelow(True)


def _legend(
    ax: Any, handles: list[Any], names: list[str], room: float, letters: "Lettering"
) -> float:
    """Above the axes, in as many columns as fit. Returns its height."""
    handle = 3 * _LABEL
    texts = [letters.wrap(name, _LABEL, room - handle, 2) for name in names]
    widths = np.array([letters.measure(text, _LABEL) + handle for text in texts])
    fitting = [
        count
        for count in range(1, len(texts) + 1)
        if sum(part.max() for part in np.array_split(widths, count)) <= room
    ]
    # The texts come later, since matplotlib leaves out a label that starts with an underscore.
    legend = ax.legend(
        handles, ["?"] * len(texts), loc="lower left", bbox_to_anchor=(0, 1), frameon=False,
        ncols=max(fitting, default=1), fontsize=_LABEL, handlelength=1.2, handletextpad=0.4,
        columnspacing=1.2, borderpad=0, borderaxespad=0.4, labelspacing=0.3,
    )  # fmt: skip
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, **letters.style(_LABEL))
    return _points(ax, legend.get_window_extent().height) + 4


class Lettering:
    """The fonts for one plot's texts. Sizes and widths are in points."""

    def __init__(self, texts: Iterable[str]) -> None:
        from matplotlib import font_manager, rcParams

        self.families = list(rcParams["font.family"])
        self._ems: dict[str, float] = {}
        lacking = set("".join(texts)) | set(map(chr, range(32, 127)))
        for family in self.families:
            font = font_manager.findfont(font_manager.FontProperties(family=[family]))
            lacking -= self._learn(font, lacking)
        # The default font has no Chinese, for one. Any installed font is better than empty boxes.
        for entry in sorted(font_manager.fontManager.ttflist, key=_preference):
            is_plain = entry.style == "normal" and entry.weight == 400
            is_usable = is_plain and not entry.name.startswith(("Last Resort", "cm"))
            if lacking and is_usable and (found := self._learn(entry.fname, lacking)):
                self.families.append(entry.name)
                lacking -= found

    def _learn(self, path: str, characters: set[str]) -> set[str]:
        """Measure those of the characters that a font has, and return them."""
        from matplotlib import font_manager

        try:
            font = font_manager.get_font(path)
            font.set_size(100, 72)
            found = {each for each in characters if font.get_char_index(ord(each))}
            for each in found:
                self._ems[each] = font.load_char(ord(each)).linearHoriAdvance / 65536 / 100
        except (OSError, RuntimeError):  # Removed since it was listed, or not scalable.
            return set()
        return found

    def measure(self, text: str, size: float) -> float:
        """The widest line, with a little to spare for hinting."""
        lines = text.split("\n")
        ems = max(sum(self._ems.get(c, 1.2 * bool(width(c))) for c in line) for line in lines)
        return 1.04 * size * ems

    def wrap(self, text: str, size: float, room: float, most_lines: int | None = None) -> str:
        return "\n".join(wrapped(text, room, most_lines, lambda line: self.measure(line, size)))

    def style(self, size: float) -> dict[str, Any]:
        """The keywords with which matplotlib draws a text as it is written."""
        return {"fontsize": size, "fontfamily": self.families, "parse_math": False, "usetex": False}


def _preference(entry: Any) -> tuple[bool, bool, str]:
    return "Sans" not in entry.name, "Mono" in entry.name, entry.name


def height(text: str, size: float) -> float:
    return (text.count("\n") + 1) * size * LINE
