"""`fit.shift`: a multilevel fit whose estimates by area equal known results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.cells import Cells
from nonprobpy.errors import InputError, holding_warnings, listing, recording_warnings, suggestion
from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.columns import level_label
from nonprobpy.numerics.arrays import Floats
from nonprobpy.outcome.multilevel.shifting import KnownResults, ShiftedMultilevel
from nonprobpy.results.estimates.source import FitCell, cells_of
from nonprobpy.results.multilevel.draws import PosteriorEstimate, check_one_variable
from nonprobpy.results.record import FitRecord

_ROUNDING = 0.011  # Published shares may miss a sum of one by this much.


def plain_results(to: Any) -> dict[Any, Any]:
    """A copy as dicts, to be stored with the result."""
    if isinstance(to, pd.DataFrame | pd.Series):
        if to.index.has_duplicates:
            raise InputError(f"to has {listing(to.index[to.index.duplicated()])} twice. Keep one.")
        to = to.to_dict("index") if isinstance(to, pd.DataFrame) else to.to_dict()
    if not isinstance(to, Mapping) or not to:
        raise InputError(
            "to must give each area's known result, as in {'north': 0.41, 'south': 0.55}. For "
            "several answers, give a frame with a row for each area and a column for each answer."
        )
    return {k: dict(v) if isinstance(v, Mapping | pd.Series) else v for k, v in to.items()}


def shifted(record: FitRecord, target: Any, by: Any, to: dict[Any, Any]) -> FitRecord:
    with holding_warnings():  # An area need not be a term of the model, since its result is known.
        whole = _with_all_targets(record)
        named = cells_of(whole, target, None).targets
        check_one_variable(named, "shift()", target)
        model = PosteriorEstimate.of(named[0].estimator, "shift()").fit.model
        if by is None:
            raise InputError("shift() needs by=, the variable whose levels have known results.")
        cells = cells_of(whole, [each.name for each in named], by)
    variable = named[0].variable
    of_variable = [each for each in record.estimators if each.target.variable == variable]
    if any(PosteriorEstimate.of(each, "shift()").fit.model.shifted_by for each in of_variable):
        raise InputError(
            f"{variable} has been shifted already, and a second shift would undo the first. Shift "
            "the original fit, with all the known results at once."
        )
    moved = ShiftedMultilevel.of(model, _known(cells, _table(cells, to)))
    estimators = [
        replace(each, outcome=replace(PosteriorEstimate.of(each, "shift()").fit, model=moved))
        if each in of_variable
        else each
        for each in record.estimators
    ]
    with recording_warnings(record.figures.warnings) as warnings:
        return FitRecord.of(record.fitter, estimators, record.variance, warnings)


def _with_all_targets(record: FitRecord) -> FitRecord:
    """As first fitted. A result may hold only some, as fit['party[Green]'] does."""
    every = [each for name in record.plan.targets for each in record.fitter.estimators(name)]
    if [each.target.name for each in every] == record.figures.names:
        return replace(record, estimators=every)
    return FitRecord.of(record.fitter, every, record.variance, [])


def _table(cells: Cells[FitCell], to: dict[Any, Any]) -> Floats:
    """The known results by area and by answer, with NaN where there is none."""
    areas = [", ".join(map(level_label, key)) for key in cells.groups.keys.itertuples(index=False)]
    answers = [each.estimator for each in cells.targets]
    table = np.full((len(areas), len(answers)), np.nan)
    for key, given in to.items():
        area = ", ".join(map(level_label, key if isinstance(key, tuple) else [key]))
        if area not in areas or not cells.each[areas.index(area)].has_rows:
            raise InputError(
                f"to has the level {area!r}, which the reference lacks. {suggestion(area, areas)}"
            )
        for answer, result in _by_answer(given, answers).items():
            try:
                table[areas.index(area), answer] = float(result)
            except (TypeError, ValueError):
                raise InputError(
                    f"The result of {area!r} must be a number, not {result!r}."
                ) from None
    if np.isnan(table).all() or np.isinf(table).any():
        raise InputError("to must hold finite numbers.")
    if answers[0].target.level is None and not answers[0].share_range():
        return table
    return _as_shares(table, areas, answers)


def _by_answer(given: Any, answers: list[Estimator]) -> dict[int, Any]:
    names = [each.target.name for each in answers]
    if not isinstance(given, Mapping):
        if len(answers) > 1:
            raise InputError(
                f"Say which answer these results are for, as in shift({names[-1]!r}, ...); or give "
                "a frame with a column for each answer."
            )
        return {0: given}
    levels = [each.target.level or each.target.name for each in answers]
    places = {name: at for spellings in (names, levels) for at, name in enumerate(spellings)}
    for answer in given:
        if level_label(answer) not in places:
            raise InputError(f"to has the answer {answer!r}. {suggestion(answer, levels)}")
    return {places[level_label(answer)]: result for answer, result in given.items()}


def _as_shares(table: Floats, areas: list[str], answers: list[Estimator]) -> Floats:
    if np.nanmin(table) < 0 or np.nanmax(table) > 1:
        raise InputError("The known results are shares, from 0 to 1. Divide percentages by 100.")
    sums = np.nansum(table, axis=1)
    count = max(PosteriorEstimate.of(answers[0], "shift()").fit.model.answers.shape[1], 2)
    is_whole = (~np.isnan(table)).sum(axis=1) == count
    is_wrong = np.where(is_whole, np.abs(sums - 1) > _ROUNDING, sums > 1)
    if is_wrong.any():
        raise InputError(
            f"The known results of {areas[is_wrong.argmax()]!r} sum to {sums[is_wrong][0]:.3g}. "
            "They must be shares of the population that the model describes: if that has "
            "non-voters or other parties, give those an answer too."
        )
    return np.asarray(table / np.where(is_whole, sums, 1)[:, None])


def _known(cells: Cells[FitCell], results: Floats) -> KnownResults:
    """From results for the estimates, those for the mean prediction on the model's own scale."""
    areas, first = (
        len(cells.groups.keys),
        PosteriorEstimate.of(cells.targets[0].estimator, "shift()"),
    )
    model = first.fit.model
    rows = len(model.reference_cells.index)
    area_of_row, (weights, loads, slopes) = np.full(rows, areas), np.zeros((3, rows))
    means = np.full((areas + 1, model.answers.shape[1]), np.nan)
    for area, answer in np.argwhere(~np.isnan(results)).tolist():
        estimate = PosteriorEstimate.of(cells.each[answer * areas + area].estimator, "shift()")
        form, fit, group = estimate.estimator.as_sum(), estimate.fit, estimate.estimator.subgroup
        assert group is not None and group.reference is not None
        share, inside = form.weights.sum(), group.reference
        wanted = (results[area, answer] - form.constant) / share if share > 0 else np.nan
        if np.isnan(wanted) or (fit.predicts_shares and not -1e-9 <= wanted <= 1 + 1e-9):
            raise InputError(
                f"The answers in the sample rule out {results[area, answer]:g} for "
                f"{cells.labels[answer * areas + area]}. Leave that area out; or give the census "
                "as shares, so that everyone is predicted."
            )
        means[area, fit.column] = (wanted - fit.origin) / fit.unit
        area_of_row[inside], weights[inside] = area, form.weights[inside] / share
        loads[inside] = np.sqrt(np.abs(form.weights[inside]) * form.unit) / share
        slopes[inside] = (
            0 if form.keeps_answers else 1 / model.samples.weights.reference[inside].sum()
        )
    return KnownResults(cells.groups.name, area_of_row, weights, loads, slopes, means)
