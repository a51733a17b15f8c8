"""Estimates with their intervals, in a panel for each question: of a fit, subgroups, or fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.estimate import estimates_in
from nonprobpy.errors import InputError, holding_warnings, listing, recording_warnings
from nonprobpy.estimators.base import Estimator
from nonprobpy.files.attributes import questions_of
from nonprobpy.formulas.columns import level_label
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.syntax import Node
from nonprobpy.results.estimates.source import cells_of
from nonprobpy.results.figures import Figures
from nonprobpy.results.plots import canvas
from nonprobpy.results.plots.canvas import Rows
from nonprobpy.results.record import FitRecord
from nonprobpy.results.storing import StoredFit
from nonprobpy.support.display import confidence_level

# In lines of text.
_LEGEND, _BELOW_AXIS, _AROUND_TITLE = 2.4, 3.0, 0.9
_MOST_ROWS = 500
_MOST_LABELS = 60


@dataclass(frozen=True)
class Panel:
    title: str
    axis_label: str
    are_shares: bool
    table: pd.DataFrame
    """For each row: `heading`, `label`, `mean`, `lower_bound`, `upper_bound` and `naive`."""
    naive_as_line: bool = False


def draw_panels(panels: Sequence[Panel], alpha: float, ax: Any) -> Any:
    room, line = canvas.room(ax), canvas.line_height()
    rows = [Rows.of(list(p.table["label"]), list(p.table["heading"]), room) for p in panels]
    indent = max(each.label_width for each in rows)
    titles = [canvas.wrapped(panel.title, room - 0.2, bold=True) for panel in panels]
    axis_labels = [canvas.wrapped(panel.axis_label, room - indent - 0.2) for panel in panels]
    above = line * np.array([canvas.line_count(t) + _AROUND_TITLE * bool(t) for t in titles])
    below = line * np.array([canvas.line_count(t) + _BELOW_AXIS - 1 for t in axis_labels])
    heights = np.array([each.height for each in rows])
    whole = float(np.sum(above + heights + below))
    ax = canvas.axes(ax, whole + _LEGEND * line)
    parts = [ax]
    if len(panels) > 1:  # Insets, so that the caller can still place the whole in one axes.
        ax.set_axis_off()
        bottoms = whole - np.cumsum(above + heights + below) + below
        parts = [
            canvas.axes(ax.inset_axes([0, bottom / whole, 1, height / whole]))
            for bottom, height in zip(bottoms, heights, strict=True)
        ]
    has_intervals = any(panel.table["lower_bound"].notna().any() for panel in panels)
    legend = (
        f"Corrected, with its {confidence_level(alpha)} interval" if has_intervals else "Corrected"
    )
    for at, part in enumerate(parts):
        _draw(part, panels[at], rows[at], legend)
        part.set_xlabel(axis_labels[at])
        if titles[at]:  # It starts above the labels, since a question can be long.
            title = part.set_title(titles[at], loc="left", y=1, size="medium", weight="bold")
            title.set_transform(
                canvas.shifted(title.get_transform(), ax.figure, right=-0.95 * indent)
            )
    canvas.legend_above(ax, parts, clearance=0 if len(panels) > 1 else above[0])
    return ax


def _draw(ax: Any, panel: Panel, rows: Rows, legend: str) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    table, places = panel.table, rows.places
    lower, upper = table["lower_bound"].to_numpy(), table["upper_bound"].to_numpy()
    # Wilson's interval stays within 0 to 1 where an estimate may not, so it has its own centre.
    ax.errorbar(
        (lower + upper) / 2, places, xerr=np.abs(upper - lower) / 2, fmt="none",
        color=canvas.CORRECTED, capsize=3,
    )  # fmt: skip
    ax.plot(table["mean"], places, "o", color=canvas.CORRECTED, markersize=5, label=legend)
    if panel.naive_as_line:
        ax.axvline(table["naive"].iloc[0], color=canvas.NAIVE, linestyle=":", label="Naive")
    elif table["naive"].notna().any():
        ax.plot(table["naive"], places, "x", color=canvas.NAIVE, label="Naive")
    ax.margins(x=0.08)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if panel.are_shares:
        shown = table[["mean", "lower_bound", "upper_bound", "naive"]].to_numpy(dtype=float)
        least, most = np.nanmin(shown, initial=0), np.nanmax(shown, initial=0.05)
        ax.set_xlim(least, most + 0.05 * (most - least))
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for mark in ax.lines:  # A share of zero lies on the frame.
            mark.set_clip_on(False)
            mark.set_in_layout(False)
    else:
        ax.ticklabel_format(axis="x", useOffset=False)
    rows.draw(ax)


def estimates(figures: Figures, questions: Mapping[str, str], ax: Any) -> Any:
    if not figures.targets:
        raise InputError(
            "A plot of the estimates needs a target, and this fit has weights alone. Name a "
            "column, as in fit.plot(target='q1'), or use fit.plot('balance')."
        )
    return draw_panels(_of_whole_population(_table(figures), questions), figures.alpha, ax)


def comparison(fits: Mapping[str, StoredFit], ax: Any) -> Any:
    table = pd.concat([_table(fit.figures).assign(label=name) for name, fit in fits.items()])
    questions = {name: text for fit in fits.values() for name, text in fit.questions.items()}
    alpha = next(iter(fits.values())).figures.alpha
    return draw_panels(_with_rows_under_answers(table, questions), alpha, ax)


def chosen_estimates(record: FitRecord, target: Any, by: Any, ax: Any) -> Any:
    """Of any columns, overall or by subgroup."""
    if target is None and not record.estimators:
        raise InputError(
            "This fit has weights alone, so say what to plot, as in fit.plot(target='q1', "
            "by='sex')."
        )
    with recording_warnings():
        cells = cells_of(record, target, by)
        table = estimates_in(cells)
    if len(table) > _MOST_ROWS:
        raise InputError(
            f"The plot would have {len(table):,} rows, and takes at most {_MOST_ROWS}. Name fewer "
            "targets, or merge groups, as with by='cut(age, c(17, 34, 54, 99))'."
        )
    keys = table.iloc[:, 1 : list(table).index("estimate")]
    targets = [cell.estimator.target for cell in cells.each]
    rows = table[["target", "lower_bound", "upper_bound"]].assign(
        mean=table["estimate"],
        variable=[plain_label(each.variable) for each in targets],
        level=[each.level or "" for each in targets],
        naive=[each.naive_mean for each in targets] if by is None else np.nan,
    )
    questions = questions_of(record.sources.table.frame)
    if by is None:
        panels = _of_whole_population(rows, questions)
    else:
        rows["label"] = _group_labels(keys, table["n"])
        groups = " and ".join(questions.get(name, name) for name in keys)
        panels = _with_rows_under_answers(rows, questions, f"\nBy group: {groups}")
    return draw_panels(panels, record.figures.alpha, ax)


def _table(figures: Figures) -> pd.DataFrame:
    return figures.table().assign(
        naive=figures.naive_means,
        variable=[target.variable for target in figures.targets],
        level=[target.level or "" for target in figures.targets],
    )


def _group_labels(keys: pd.DataFrame, counts: pd.Series) -> list[str]:
    """A level such as 1 or True says nothing without its variable's name, once there are two."""

    def level(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        shown = f"{value:.10g}" if isinstance(value, float) else str(value)
        return f"{name} = {shown}" if keys.shape[1] > 1 else shown

    groups = [", ".join(map(level, key, key.values())) for key in keys.to_dict("records")]
    return [
        group if np.isnan(count) else f"{group} (n\u00a0=\u00a0{count:,.0f})"
        for group, count in zip(groups, counts, strict=True)
    ]


def _are_answers(rows: pd.DataFrame) -> bool:
    return bool((rows["target"] != rows["variable"]).all())


def _of_whole_population(table: pd.DataFrame, questions: Mapping[str, str]) -> list[Panel]:
    """A row for each answer, or one for a number's mean."""
    panels = []
    for name, rows in table.groupby("variable", sort=False):
        if _are_answers(rows):
            rows = rows.assign(heading="", label=rows["level"])
            panels.append(Panel(questions.get(name, name), "Share", True, rows))
        else:
            rows = rows.assign(heading="", label=name)
            panels.append(Panel(questions.get(name, ""), "Mean", False, rows))
    return panels


def _with_rows_under_answers(
    table: pd.DataFrame, questions: Mapping[str, str], remark: str = ""
) -> list[Panel]:
    """The fits or groups that `label` names, under each answer in turn."""
    panels = []
    # One fit may take as a number what another takes as codes.
    for (name, is_mean), rows in table.groupby(
        ["variable", table["target"].to_numpy() == table["variable"].to_numpy()], sort=False
    ):
        rows = pd.concat([part for _, part in rows.groupby("target", sort=False)])
        rows = rows.assign(heading=rows["level"])
        title = questions.get(name, "" if is_mean else name)
        axis_label = (f"Mean of {name}" if is_mean else "Share") + remark
        has_one_naive = is_mean and rows["naive"].nunique() == 1
        panels.append(Panel(title, axis_label, not is_mean, rows, has_one_naive))
    return panels


def areas(record: FitRecord, target: Any, by: Any, ax: Any) -> Any:
    from matplotlib.ticker import PercentFormatter

    by = _finest_group(record) if by is None else by
    with recording_warnings():
        cells = cells_of(record, target, by)
        if len(cells.targets) == 2 and cells.targets[0].variable == cells.targets[1].variable:
            cells = replace(cells, targets=cells.targets[1:])  # As in a regression.
        if len(cells.targets) > 1:
            names = listing(each.name for each in cells.targets)
            raise InputError(f"This plot shows one target or answer. Give target= one of {names}.")
        table = estimates_in(cells)
    labels = [", ".join(map(level_label, key)) for key in cells.groups.keys.itertuples(index=False)]
    table = table[["estimate", "lower_bound", "upper_bound", "n"]].assign(
        label=labels, direct=[_direct(cell.estimator) for cell in cells.each]
    )
    table = table.dropna(subset="estimate").sort_values("estimate")
    ax, places, few = canvas.axes(ax, 4.4), np.arange(len(table)), len(table) <= _MOST_LABELS
    ax.vlines(places, table["lower_bound"], table["upper_bound"], canvas.CORRECTED, alpha=0.45)
    size = 4 if few else 2
    ax.plot(
        places, table["estimate"], "o", color=canvas.CORRECTED, markersize=size, label="Estimate"
    )
    if table["direct"].notna().any():
        label = "The area's own rows, unweighted"
        ax.plot(places, table["direct"], "x", color=canvas.NAIVE, markersize=size, label=label)
    texts = [canvas.wrapped(label, 2) for label in table["label"]]
    ax.set_xticks(places if few else [], texts if few else [], rotation=90, fontsize="x-small")
    ax.set_xlabel(
        canvas.wrapped(f"{' and '.join(cells.groups.keys)}, in the order of the estimates", 5)
    )
    shown = cells.targets[0].estimator.target
    ax.set_ylabel(canvas.wrapped(f"{'Share' if shown.is_binary else 'Mean'} of {shown.name}", 3.2))
    if shown.is_binary:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.legend_above(ax)
    return ax


def _finest_group(record: FitRecord) -> str:
    """Of a multilevel model's grouping variables, the one with the most levels in the reference."""
    first = record.first
    terms = first.outcome.pooled_terms if first.outcome else []
    variables: list[Node] = list(dict.fromkeys(variable for term in terms for variable in term))
    if not variables:
        raise InputError("Say what the areas are, as in fit.plot('areas', by='region').")
    with holding_warnings():
        return max(map(str, variables), key=lambda by: len(cells_of(record, None, by).groups.keys))


def _direct(estimator: Estimator) -> float:
    """The unweighted mean of the subgroup's answers."""
    rows = estimator.subgroup.nonprob if estimator.subgroup else None
    if rows is None or not len(rows):
        return np.nan
    frequencies = estimator.row_weights.nonprob[rows]
    return float(np.average(estimator.target.values[rows], weights=frequencies))
