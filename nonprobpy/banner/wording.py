"""A banner's figures, headings and key in words, so that they read the same in every form."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from nonprobpy.banner.layout import REFITTED, THIN_BELOW, Banner, Base, Cell, Question
from nonprobpy.errors import counted
from nonprobpy.support.display import confidence_level, decimals_for, fixed, percent

SIGNS = {"higher": "▲", "lower": "▼", "thin": "*", "": ""}
NO_FIGURE = "n/a"
UNWEIGHTED, EFFECTIVE, TEST = "Unweighted base", "Effective base", "Do groups differ?"
_WEIGHTED = "Figures are weighted, and describe those in each column who answered."
MODELLED = "Figures come from an outcome model, and describe everyone in each column."
SMALLEST_P = 0.001


def mean_decimals(cells: Sequence[Cell]) -> int | None:
    """For three digits of the largest mean and one of a usual error. None asks for exponents."""
    cells = [cell for cell in cells if math.isfinite(cell.estimate)]
    largest = max((abs(cell.estimate) for cell in cells), default=0) or 1
    if not 1e-4 <= largest < 1e12:
        return None
    # A calibrated mean has an error of mere rounding.
    errors = [cell.error for cell in cells if 1e-6 * largest < cell.error < math.inf]
    step = min(largest / 100, statistics.median(errors) if errors else math.inf)
    return decimals_for(step, 1)


def formatter(question: Question) -> Callable[[float], str]:
    """What writes this question's estimates and bounds."""
    if question.is_share:
        return partial(percent, missing=NO_FIGURE)
    return mean_formatter(question.cells[0])


def mean_formatter(cells: Sequence[Cell]) -> Callable[[float], str]:
    decimals = mean_decimals(cells)

    def mean(value: float) -> str:
        if not math.isfinite(value):
            return NO_FIGURE
        return f"{value:.2e}" if decimals is None else fixed(value, decimals)

    return mean


def count(value: float) -> str:
    """A base. With fractional case weights, somebody must not be rounded to nobody."""
    if not math.isfinite(value):
        return NO_FIGURE
    return "<1" if 0 < value < 0.5 else fixed(value, 0)


def effective(base: Base) -> str:
    """A thin base is not rounded up to the limit, where its flag would contradict the key."""
    text = count(base.effective)
    return f"<{text}" if base.is_thin and text == str(THIN_BELOW) else text


def p_decimals(p_value: float, alpha: float) -> int:
    """Three, or as many as keep the p-value on its side of alpha."""
    return next((d for d in range(3, 7) if (round(p_value, d) < alpha) == (p_value < alpha)), 6)


def test(question: Question, by: str, alpha: float) -> str:
    p_value = question.p_values.get(by, math.nan)
    if math.isnan(p_value):
        return "no test"
    if p_value < SMALLEST_P:
        return f"p < {SMALLEST_P}"
    return f"p = {p_value:.{p_decimals(p_value, alpha)}f}"


def level(banner: Banner) -> str:
    return confidence_level(banner.alpha)


def heading(banner: Banner) -> str:
    groups = f" by {counted(len(banner.columns) - 1, 'group')}" if banner.has_groups else ""
    return f"Banner table: {counted(len(banner.questions), 'question')}{groups}"


def condition(banner: Banner) -> str:
    return f"Only where {banner.where}" if banner.where else ""


def marks_key(banner: Banner, signs: Mapping[str, str] = SIGNS) -> str:
    if not banner.has_groups:
        return ""
    if not banner.has_errors:
        return "There are no standard errors, so nothing is tested."
    return (
        f"{signs['higher']} higher, {signs['lower']} lower than everybody else "
        f"(p < {banner.alpha:g})."
    )


def thin_key(banner: Banner) -> str:
    untested = ", so not marked" if banner.has_groups and banner.has_errors else ""
    return f"{SIGNS['thin']} Thin: effective base under {THIN_BELOW}{untested}."


def refit_key(shown: list[Question]) -> str:
    if not any(question.is_refitted for question in shown):
        return ""
    return (
        f"[{REFITTED}]: the weights were fitted again on those who answered, who then stand for "
        "everyone. The weights of the whole sample give other figures."
    )


def key(banner: Banner, shown: list[Question], signs: Mapping[str, str] = SIGNS) -> list[str]:
    """The sentences that explain the questions shown."""
    cells = [cell for question in shown for row in question.cells for cell in row]
    sentences = [
        MODELLED if banner.is_modelled else _WEIGHTED,
        refit_key(shown),
        marks_key(banner, signs),
        thin_key(banner) if any(cell.flag == "thin" for cell in cells) else "",
        f"{NO_FIGURE}: no estimate." if any(math.isnan(cell.estimate) for cell in cells) else "",
    ]
    return [sentence for sentence in sentences if sentence]


def left_out(banner: Banner, shown: list[Question], most_answers: int, most_columns: int) -> str:
    """What a display lacks, and where to find it."""
    counts = {
        "question": len(banner.questions) - len(shown),
        "answer": sum(max(0, len(question.answers) - most_answers) for question in shown),
        "group": len(banner.columns) - most_columns,
    }
    parts = [counted(number, f"more {noun}") for noun, number in counts.items() if number > 0]
    if not parts:
        return ""
    return f"Not shown: {', '.join(parts)}. See them all in .table, or with .to_excel(path)."
