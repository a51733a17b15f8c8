"""Pictures of a set of weights: the balance, their spread, and the overlap of the samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import RowWeights
from nonprobpy.errors import InputError
from nonprobpy.files.attributes import questions_of
from nonprobpy.numerics.arrays import Floats, kish
from nonprobpy.results.diagnostics.balance import balance_table
from nonprobpy.results.plots import canvas
from nonprobpy.results.plots.canvas import CORRECTED, NAIVE, POPULATION, Rows
from nonprobpy.results.record import FitRecord
from nonprobpy.selection.base import SelectionFit

KINDS = ("balance", "weights", "overlap")


def refuse_choice_of_estimates(kind: str, target: Any, by: Any) -> None:
    if target is not None:
        raise InputError(
            f"target has no effect on plot({kind!r}). Drop it; for the weights of one of the "
            f"fit's targets, use fit[name].plot({kind!r})."
        )
    if by is not None:
        raise InputError(f"by has no effect on plot({kind!r}). Drop it, or plot the estimates.")


def of_weights(kind: str, record: FitRecord, ax: Any) -> Any:
    estimator, fit = record.weighting(f"plot({kind!r})")
    if kind == "balance":
        return balance(balance_table(record, None), questions_of(record.sources.table.frame), ax)
    if kind == "weights":
        return weights(fit.weights, estimator.row_weights.nonprob, "Weight", ax)
    return overlap(fit, estimator.row_weights, ax)


def balance(table: pd.DataFrame, questions: Mapping[str, str], ax: Any) -> Any:
    """`table` has `term`, `level` and `smd_before`; and `smd_after` if there are weights."""
    terms = [questions.get(term, term) for term in table["term"]]
    pairs = list(zip(terms, table["level"], strict=True))
    room = canvas.room(ax)
    rows = Rows.of(
        [level or term for term, level in pairs], [level and term for term, level in pairs], room
    )
    label = canvas.wrapped(
        "Sample less population, in standard deviations", room - rows.label_width
    )
    margins = (4.4 + canvas.line_count(label)) * canvas.line_height()
    ax, places, before = canvas.axes(ax, rows.height + margins), rows.places, table["smd_before"]
    ax.axvspan(-0.1, 0.1, color=POPULATION, alpha=0.15, linewidth=0, label="Within 0.1")
    ax.axvline(0, color=POPULATION, linewidth=0.8)
    if "smd_after" in table:
        ax.hlines(places, before, table["smd_after"], color=POPULATION, linewidth=0.8)
        ax.plot(before, places, "x", color=NAIVE, label="Before weighting")
        ax.plot(table["smd_after"], places, "o", color=CORRECTED, label="After weighting")
    else:
        ax.plot(before, places, "x", color=NAIVE, label="The sample")
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    rows.draw(ax)
    ax.set_xlabel(label)
    canvas.legend_above(ax)
    return ax


def _bins(ax: Any, values: Floats) -> Floats:
    """Edges for a histogram, on a log scale where the values span orders of magnitude."""
    from matplotlib import ticker

    low, high = values.min(), values.max()
    if low <= 0 or high < 30 * low:
        pad = 0.05 * abs(high) if high - low < 1e-9 * abs(high) else 0.0
        return np.linspace(low - pad, high + pad, 32)
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    return np.geomspace(low, high, 32)


def weights(values: Floats, counts: Floats, axis_label: str, ax: Any) -> Any:
    ax = canvas.axes(ax, 3.4)
    ax.hist(values, _bins(ax, values), weights=counts, color=CORRECTED, edgecolor="white")
    ax.axvline(np.average(values, weights=counts), color=NAIVE, linestyle=":", label="Mean")
    effective = kish(values, counts)
    ax.set_title(f"Effective sample size: {effective:,.0f} of {counts.sum():,.0f}", size="medium")
    ax.set(xlabel=axis_label, ylabel="Rows")
    ax.legend(frameon=False, loc="best")
    return ax


def overlap(fit: SelectionFit, rows: RowWeights, ax: Any) -> Any:
    in_sample, in_reference = fit.propensities, fit.reference_propensities
    if in_reference is None or not fit.has_propensities:
        raise InputError(
            "plot('overlap') needs the propensities of reference rows, which this fit does not "
            "have. Use plot('weights') or plot('balance')."
        )
    if not np.isfinite(both := np.concatenate([in_sample, in_reference])).all():
        raise InputError(
            "plot('overlap') needs propensities, and a weight of zero has none. Raise the lower "
            "bound of the weights, or use plot('weights')."
        )
    ax = canvas.axes(ax, 3.4)
    edges = _bins(ax, both)
    people, sampled = (100 * part / part.sum() for part in (rows.reference, rows.nonprob))
    ax.hist(in_reference, edges, weights=people, color=POPULATION, alpha=0.55, label="Population")
    ax.hist(
        in_sample, edges, weights=sampled, histtype="step", color=CORRECTED, linewidth=1.8,
        label="Non-probability sample",
    )  # fmt: skip
    ax.set(xlabel="Propensity to join", ylabel="Per cent")
    canvas.legend_above(ax)
    return ax
