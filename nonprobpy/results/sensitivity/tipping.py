"""`fit.tipping_point`: how strongly joining must depend on a target to overturn a finding.

Beside it stands how strongly the covariates bear on joining, by a plain link model. Its
linear predictor is split by least squares into a part for each variable, so that interactions,
splines and the choice of base levels do not matter. A ratio is then for

    a factor             one level against all the others
    two values           the higher against the lower
    any other number     one standard deviation of the variable's part
"""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from nonprobpy.control import control_sel, given_options
from nonprobpy.covariates.base import Covariates
from nonprobpy.covariates.cells import Cells
from nonprobpy.errors import ConvergenceError, InputError, NonprobError, holding_warnings, warn
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.intervals import Estimate
from nonprobpy.intervals.weak import LEAST_EFFECTIVE_SIZE
from nonprobpy.numerics.arrays import Floats, dense, indicators
from nonprobpy.numerics.links import EXPONENTIAL, LINKS
from nonprobpy.results.record import FitRecord, estimates_of
from nonprobpy.results.sensitivity.tilting import Tilting, unit_of
from nonprobpy.selection.propensity.link import LinkMethod
from nonprobpy.selection.specification import SelectionModel
from nonprobpy.support.stored_form import Form, reduced, restores

_EQUATIONS = ("est_method", "gee_h_fun")
_GREATEST_RATIO = 1000
_FIRST_LOG_RATIO, _TRIALS = 0.02, 16
_HALVINGS = 8  # Of the way to a coefficient at which the model cannot be fitted.


def strongest_covariate(tilting: Tilting) -> tuple[str | None, float]:
    """Its name, and the factor of one or more by which it raises or lowers the odds."""
    by_role = tilting.estimator.covariates
    covariates = by_role.get("selection") or by_role["outcome"]
    try:
        with holding_warnings():
            predictors = _predictors(tilting, covariates)
    except NonprobError as failure:
        warn(f"There is no covariate to compare the tipping point with. {failure}")
        return None, np.nan
    counts = covariates.nonprob.sum(tilting.estimator.row_weights.nonprob)
    strengths = dict(_log_ratios(covariates, predictors, counts))
    if not strengths:
        return None, np.nan
    name = max(strengths, key=strengths.__getitem__)
    return name, float(np.exp(strengths[name]))


def _predictors(tilting: Tilting, covariates: Covariates) -> Floats:
    """The log odds of joining in each cell of the sample, or the log of its chance."""
    samples, plan = tilting.estimator.target.samples.as_in_equations, tilting.record.plan
    control = control_sel(est_method="gee")
    if tilting.is_on_odds:  # The fit's own equations, so that a logit's ratios are its own.
        given = given_options(plan.selection.control) if plan.selection else {}
        control = control_sel(**{name: given[name] for name in _EQUATIONS if name in given})
    link = LINKS["logit"] if tilting.is_on_odds and not samples.looks_normalised else EXPONENTIAL
    model = SelectionModel.of(LinkMethod(link), covariates.formula, [], control, None)
    fit = model.fit(samples, covariates, plan.seed)
    return covariates.basis.nonprob @ covariates.basis.coordinates_of(fit.coefficients, "start")


def _log_ratios(
    covariates: Covariates, predictors: Floats, counts: Floats
) -> Iterator[tuple[str, float]]:
    cells = covariates.nonprob
    by_source: dict[tuple[str, ...], list[Node]] = {}
    for variable in covariates.formula.variables:  # age and I(age^2) are one covariate.
        by_source.setdefault(tuple(column_names(variable)), []).append(variable)
    blocks = [_standardised(cells, variables, counts) for variables in by_source.values()]
    if not blocks:
        return
    roots, centred = np.sqrt(counts), predictors - np.average(predictors, weights=counts)
    slopes = np.linalg.lstsq(np.hstack(blocks) * roots[:, None], centred * roots, rcond=1e-9)[0]
    edges = pairwise(np.cumsum([0, *(block.shape[1] for block in blocks)]))
    for (source, variables), block, (start, end) in zip(
        by_source.items(), blocks, edges, strict=True
    ):
        part, column = block @ slopes[start:end], cells.variables[variables[0]]
        name = " and ".join(source) if variables[1:] else plain_label(variables[0])
        if isinstance(column, Factor) and not variables[1:]:
            for code, level in enumerate(column.levels):
                gap = _gap(part, counts * (column.codes == code), counts * (column.codes >= 0))
                yield f"{name}[{level}]", gap
            continue
        answered = part[~column.missing()]
        if np.isin(answered, (answered.min(), answered.max())).all():
            yield name, float(np.ptp(answered))
        else:
            yield name, unit_of(part, counts)


def _standardised(cells: Cells, variables: list[Node], counts: Floats) -> Floats:
    """The main effects' columns."""
    columns = [cells.values[variable] for variable in variables]
    matrix = np.hstack(
        [
            dense(indicators(each.codes, len(each.levels)))
            if isinstance(each, Factor)
            else each.as_matrix()
            for each in columns
        ]
    )
    centred = matrix - np.average(matrix, axis=0, weights=counts)
    return centred / np.where(centred.any(axis=0), np.abs(centred).max(axis=0), 1)


def _gap(part: Floats, inside: Floats, everyone: Floats) -> float:
    """Between a level and the rest. That of a few rows is mostly noise, and counts as none."""
    others = everyone - inside
    if min(inside.sum(), others.sum()) < LEAST_EFFECTIVE_SIZE:
        return 0.0
    return float(abs(np.average(part, weights=inside) - np.average(part, weights=others)))


class TippingPoint(pd.Series):
    """What `fit.tipping_point` returns: a Series that prints as one sentence.

    ``dict(point)`` shows its figures.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
    >>> round(fit.tipping_point("votes", 0.5)["odds_ratio"], 2)
    1.53
    """

    _metadata: ClassVar[list[str]] = ["_name", "_sentence"]

    def __repr__(self) -> str:
        return str(self._sentence)

    def __reduce__(self) -> tuple[Any, ...]:
        contents = {"target": self.name, "figures": dict(self), "sentence": self._sentence}
        return reduced("tipping point", **contents)


def _series(target: str, figures: dict[str, Any], sentence: str) -> TippingPoint:
    point = TippingPoint(figures, name=target, dtype=object)
    point._sentence = sentence
    return point


@restores("tipping point")
def _restored(form: Form) -> TippingPoint:
    return _series(form["target"], form["figures"], form["sentence"])


@dataclass(frozen=True)
class _Search:
    root: float
    """NaN if there is none."""
    furthest: float
    """The last coefficient that was tried and has an estimate."""
    was_stopped: bool = False
    """Whether the model could not be fitted any further out."""


def tipping_point(record: FitRecord, target: Any, value: Any) -> TippingPoint:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"value must be the number that the estimate is to reach, not {value!r}.")
    tilting, value = Tilting.read(record, target), float(value)
    if tilting.estimator.target.is_binary and not 0 <= value <= 1:
        raise InputError(f"{tilting.name} is a share, so give a value from 0 to 1, not {value:g}.")
    # The more a high answer draws people in, the lower the estimate.
    side = 1.0 if tilting.estimator.value() > value else -1.0
    log_ratios = np.geomspace(_FIRST_LOG_RATIO, np.log(_GREATEST_RATIO), _TRIALS)
    trials = (side * log_ratios / tilting.log_ratio_per_coefficient).tolist()
    with holding_warnings():  # They would be about coefficients that were only tried.
        search = _first_root(lambda c: side * (tilting.at(c).value() - value), trials, 1e-10)
        for_bound = _for_bound(tilting, value, side, search, trials)
    covariate, its_ratio = strongest_covariate(tilting)
    figures = {
        "coefficient": search.root,
        "coefficient_for_bound": for_bound,
        "odds_ratio": float(np.exp(search.root * tilting.log_ratio_per_coefficient)),
        "strongest_covariate": covariate,
        "its_odds_ratio": its_ratio,
    }
    _check(tilting, search.root)
    return _series(tilting.name, figures, _sentence(tilting, value, search, figures))


def _first_root(gap: Callable[[float], float], trials: list[float], tolerance: float) -> _Search:
    """Where a gap that is positive at zero first closes, going outwards through the trials."""
    from scipy import optimize

    gap, reached, failed = cache(gap), 0.0, None
    if gap(reached) <= 0:
        return _Search(0.0, 0.0)
    waiting, halvings = iter(trials), iter(range(_HALVINGS))
    while (trial := next(waiting if failed is None else halvings, None)) is not None:
        trial = trial if failed is None else (reached + failed) / 2
        try:
            if gap(trial) <= 0:
                root = optimize.brentq(gap, reached, trial, xtol=tolerance * abs(trial))
                return _Search(float(root), trial)
            reached = trial
        except ConvergenceError:
            failed = trial
    return _Search(np.nan, reached, was_stopped=failed is not None)


def _estimate(tilting: Tilting, coefficient: float) -> Estimate:
    record, estimators = tilting.record, [tilting.at(coefficient)]
    return estimates_of(estimators, record.variance.errors(estimators), record.plan)[0]


def _for_bound(
    tilting: Tilting, value: float, side: float, search: _Search, trials: list[float]
) -> float:
    """The coefficient at which the interval first holds the value. Each try may be a bootstrap."""
    plan = tilting.record.plan
    if not plan.se:
        return np.nan

    def gap(coefficient: float) -> float:
        try:
            lower, upper = _estimate(tilting, coefficient).bounds(plan.inference.alpha)
        except np.linalg.LinAlgError:  # All the weight has gone to a few rows.
            lower = upper = np.nan
        if np.isnan(upper - lower):
            raise ConvergenceError("There is no interval.")
        return lower - value if side > 0 else value - upper

    if np.isfinite(search.root):  # There the interval holds it for sure.
        trials = [search.root / 2, search.root]
    return _first_root(gap, trials, 1e-5).root


def _check(tilting: Tilting, coefficient: float) -> None:
    """Raise the warnings of the tipping point itself."""
    with holding_warnings() as raised:
        size = tilting.at(0.0 if np.isnan(coefficient) else coefficient).effective_size
    for message in raised:
        if message not in tilting.record.figures.warnings:
            warn(message)
    if size < LEAST_EFFECTIVE_SIZE:
        warn(
            f"At the tipping point the effective sample size is only {size:.3g}. A few rows decide "
            "it, and a weaker dependence might do. Say so, or choose a nearer value."
        )


def _sentence(tilting: Tilting, value: float, search: _Search, figures: dict[str, Any]) -> str:
    name, estimate = tilting.name, tilting.estimator.value()
    is_share = tilting.estimator.target.is_binary
    noun = "odds" if tilting.is_on_odds else "chance"
    subject = f"the estimated {'share' if is_share else 'mean'} of {name}"
    cause = "giving that answer" if is_share else f"each standard deviation of {name}"

    def shown(number: float) -> str:
        if is_share:
            return f"{100 * number:.1f}%"
        decimals = 1 - np.floor(np.log10(abs(estimate - value) or abs(value) or 1))
        return f"{number:,.{int(np.clip(decimals, 0, 12))}f}"

    def factor(coefficient: float) -> str:
        return _ratio(np.exp(abs(coefficient * tilting.log_ratio_per_coefficient)))

    rises = estimate > value
    move = f"from {shown(estimate)} to {shown(value)}"
    for_bound = figures["coefficient_for_bound"]
    of_interval = (
        "" if np.isnan(for_bound) else f" ({factor(for_bound)} for its interval to get there)"
    )
    if for_bound == 0:
        of_interval = " (its interval holds that value already)"
    if np.isnan(search.root):
        limit = ", beyond which the model cannot be fitted" if search.was_stopped else ""
        with holding_warnings():
            nearest = tilting.at(search.furthest).value()
        return (
            f"No dependence of joining on the answer moves {subject} {move}: it reaches only "
            f"{shown(nearest)} if {cause} {'multiplies' if rises else 'divides'} the {noun} of "
            f"joining by {factor(search.furthest)}{limit}."
        )
    yardstick = ""
    if covariate := figures["strongest_covariate"]:
        yardstick = (
            f"; the strongest covariate, {covariate}, has a factor of "
            f"{_ratio(figures['its_odds_ratio'])}"
        )
    return (
        f"For {subject} to {'fall' if rises else 'rise'} {move}, {cause} would have to "
        f"{'multiply' if rises else 'divide'} the {noun} of joining by {factor(search.root)} among "
        f"people with the same covariates{of_interval}{yardstick}."
    )


def _ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.{1 if ratio >= 10 else 2}f}"
