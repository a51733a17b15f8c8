"""The panels of a fit's estimates, of its subgroups, and of several fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.estimate import estimates_in
from nonprobpy.errors import InputError, recording_warnings
from nonprobpy.files.attributes import questions_of
from nonprobpy.inputs.formula import plain_label
from nonprobpy.results.estimates.source import cells_of
from nonprobpy.results.figures import Figures
from nonprobpy.results.plots.intervals import Panel, draw_panels
from nonprobpy.results.record import FitRecord
from nonprobpy.results.storing import StoredFit

_MOST_ROWS = 500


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
