"""A figure of the right size, text that fits on it, and the labelled rows that are drawn there."""

import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nonprobpy.numerics.arrays import Floats

CORRECTED, NAIVE, POPULATION = "#0072B2", "#D55E00", "#999999"
DETACHED = object()
"""As `ax`: a new figure that pyplot does not know of, so that no window or notebook shows it."""

_WIDTH, _MARGINS = 6.6, 0.3
_TALLEST = 200  # At 300 dots to the inch, matplotlib cannot save much more.
_LABELS_SHARE = 0.44  # Of the plot's width, at most.
_SPACING = 0.5  # Between two labels, in lines.
_GAP = 0.4  # Before and after the rows under a heading, in rows.


def axes(ax: Any, height: float = 3.8) -> Any:
    """The caller's axes, or those of a new figure."""
    size = _WIDTH, min(height, _TALLEST)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    elif ax is DETACHED:
        from matplotlib.figure import Figure

        ax = Figure(figsize=size, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def room(ax: Any) -> float:
    """The width that a plot has, together with its labels."""
    if ax is None or ax is DETACHED:
        return _WIDTH - _MARGINS
    return float(ax.bbox.width / ax.figure.dpi)


def line_height() -> float:
    from matplotlib import rcParams

    return float(1.25 * rcParams["font.size"] / 72)


def text_width(text: str, bold: bool = False) -> float:
    """Of the longest line."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(weight="bold" if bold else "normal")
    with warnings.catch_warnings():  # Drawing the text tells of any glyph that the font lacks.
        warnings.simplefilter("ignore", UserWarning)
        widths = [
            text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
            for line in text.split("\n")
        ]
    return float(1.03 * max(widths) / 72)  # Letters that are fitted to pixels run a little wider.


def wrapped(text: object, width: float, bold: bool = False) -> str:
    """A user's text in lines of at most this width, which matplotlib draws just as it is."""
    lines = [line for part in str(text).split("\n") for line in _lines(part, width, bold)]
    return "\n".join(lines).replace("$", r"\$")  # Two dollar signs would enclose mathematics.


def _lines(text: str, width: float, bold: bool) -> list[str]:
    plain = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    lines: list[str] = []
    for word in filter(None, plain.split(" ")):  # A no-break space keeps its words together.
        if lines and text_width(longer := f"{lines[-1]} {word}", bold) <= width:
            lines[-1] = longer
            continue
        while len(word) > 1 and (needed := text_width(word, bold)) > width:
            cut = max(int(0.9 * len(word) * width / needed), 1)
            lines.append(word[:cut])
            word = word[cut:]
        lines.append(word)
    return lines


def line_count(text: str) -> int:
    return text.count("\n") + 1 if text else 0


def shifted(transform: Any, figure: Any, right: float = 0, up: float = 0) -> Any:
    from matplotlib.transforms import ScaledTranslation

    return transform + ScaledTranslation(right, up, figure.dpi_scale_trans)


def legend_above(ax: Any, sources: Any = None, clearance: float = 0) -> None:
    """It ends at the right edge, and so can use the room above the rows' labels too."""
    entries = {}
    for source in sources or [ax]:
        for handle, label in zip(*source.get_legend_handles_labels(), strict=True):
            entries[label, getattr(handle, "get_marker", str)()] = handle
    ax.legend(
        entries.values(), [label for label, _ in entries], loc="lower right", ncols=3,
        bbox_to_anchor=(1, 1), bbox_transform=shifted(ax.transAxes, ax.figure, up=clearance),
        frameon=False, borderaxespad=0.1, columnspacing=1.2, handlelength=1.5, handletextpad=0.5,
    )  # fmt: skip


@dataclass(frozen=True)
class Rows:
    """Places count downwards from zero, and rows of one line are one apart."""

    texts: list[str]
    """The rows' labels, and the headings among them."""
    is_heading: list[bool]
    is_bold: list[bool]
    """The headings; and beside those any row that has none, or it would seem to be under one."""
    ticks: Floats

    @classmethod
    def of(cls, labels: Sequence[str], headings: Sequence[str], room: float) -> Self:
        """Rows that follow each other under the same heading show it once. An empty one is none."""
        entries, last, has_headings = [], "", any(headings)
        for label, heading in zip(labels, headings, strict=True):
            gap = _GAP * (heading != last)
            if heading and heading != last:
                entries.append((heading, True, True, gap))
                gap = 0
            entries.append((label, False, has_headings and not heading, gap))
            last = heading
        written, is_heading, is_bold, gaps = zip(*entries, strict=True)
        width = _LABELS_SHARE * room
        texts = [wrapped(text, width, bold) for text, bold in zip(written, is_bold, strict=True)]
        heights = np.array([_height(text) for text in texts])
        centres = np.cumsum(heights + gaps) - heights / 2
        return cls(texts, list(is_heading), list(is_bold), centres - centres[0])

    @property
    def places(self) -> Floats:
        """Of the rows that are no heading."""
        return self.ticks[~np.array(self.is_heading)]

    @property
    def _limits(self) -> tuple[float, float]:
        bottom = self.ticks[-1] + _height(self.texts[-1]) / 2
        return bottom + 0.1, -_height(self.texts[0]) / 2 - 0.1

    @property
    def height(self) -> float:
        bottom, top = self._limits
        return (bottom - top) * (1 + _SPACING) * line_height()

    @property
    def label_width(self) -> float:
        return max(map(text_width, self.texts, self.is_bold))

    def draw(self, ax: Any) -> None:
        ax.set_yticks(self.ticks, self.texts)
        for label, is_bold in zip(ax.get_yticklabels(), self.is_bold, strict=True):
            label.set_fontweight("bold" if is_bold else "normal")
        ax.tick_params(axis="y", length=0, pad=6)
        ax.set_ylim(*self._limits)
        ax.hlines(
            self.places, 0, 1, transform=ax.get_yaxis_transform(), color="#EBEBEB", linewidth=0.6,
            zorder=0,
        )  # fmt: skip
        ax.grid(axis="x", alpha=0.25)
        ax.set_axisbelow(True)


def _height(text: str) -> float:
    return (max(line_count(text), 1) + _SPACING) / (1 + _SPACING)
