"""Figures and frames as they are printed."""

import math
import re
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import pandas as pd

# Not every page that shows a notebook has a style sheet for tables.
PADDING = "padding: 0.2em 0.6em"
NOTHING = "\N{EN DASH}"
NOISE = 1e-12  # A sum of weights divided by itself can miss 1 by this much.


def decimals_for(scale: float, digits: int) -> int:
    """As many as show these digits of `scale`."""
    return max(digits - 1 - math.floor(math.log10(scale)), 0) if 0 < scale < math.inf else 0


def fixed(value: float, decimals: int, unit: str = "") -> str:
    """Halves go up, as in a spreadsheet, so that a workbook shows the same digits."""
    if not math.isfinite(value):
        return NOTHING
    exact = Decimal(f"{value:.14g}").scaleb(decimals).to_integral_value(ROUND_HALF_UP)
    return f"{exact.scaleb(-decimals):z,.{decimals}f}{unit}"


def significant(value: float, digits: int = 3) -> str:
    return fixed(value, decimals_for(abs(value), digits))


def count(value: float) -> str:
    """Case weights need not be whole."""
    return fixed(value, 0 if value == round(value) else 1)


def percent(share: float, missing: str = NOTHING) -> str:
    """A whole percentage, in which only nobody is 0% and only everybody is 100%."""
    if not math.isfinite(share):
        return missing
    text = fixed(100 * share, 0)
    # Negative weights can put a share outside 0 to 1.
    if text == "0" and abs(share) > NOISE:
        return "<1%" if share > 0 else "<0%"
    if text == "100" and abs(share - 1) > NOISE:
        return ">99%" if share < 1 else ">100%"
    return f"{text}%"


def number(value: float, scale: float) -> str:
    """As R prints an estimate: four decimals, or enough to show two digits of `scale`."""
    return f"{value:z.{max(4, decimals_for(scale, 2))}f}"


def resolution(estimate: float, error: float) -> float:
    """The scale to print an estimate on: its error, unless that is missing or mere rounding."""
    return error if error > 1e-10 * abs(estimate) else abs(estimate)


def confidence_level(alpha: float) -> str:
    """As in '95%'."""
    return f"{100 * (1 - alpha):.10g}%"


def html_table(table: pd.DataFrame, **options: Any) -> str:
    """A frame's HTML, with room between its figures."""
    styled = rf'<\1 style="{PADDING}; text-align: right">'
    return re.sub("<(td|th)>", styled, table.to_html(border=0, **options))
