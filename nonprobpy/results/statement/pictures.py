"""Plots as blocks of a statement."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from nonprobpy.results.plots.canvas import DETACHED
from nonprobpy.results.statement.page import Block, Paragraph, Picture

MOST_ROWS = 40
"""A picture of more rows would not fit on a printed page."""

# Text stays text, so that the browser finds a font for any script. A salt fixes the SVG's ids.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "nonprobpy"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def can_draw() -> bool:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        return False
    return True


def picture(draw: Callable[[Any], Any], caption: str) -> list[Block]:
    """`draw` takes an `ax`. The user's own style, which may be a dark one, is not used."""
    if not can_draw():
        return []
    from matplotlib import style

    file = io.BytesIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(DETACHED).figure.savefig(file, format="svg", metadata=_NO_METADATA)
    return [Picture(file.getvalue(), caption)]


def too_long(subject: str) -> list[Block]:
    return [Paragraph(f"There is no picture of {subject}, since it would not fit on a page.")]
