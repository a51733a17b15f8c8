"""The entry point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.control import control_inf, control_out, control_sel
from nonprobpy.design import Design, read_design
from nonprobpy.errors import InputError, holding_warnings, recording_warnings
from nonprobpy.fitting.fitter import Fitter
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.summed import ColumnWanted, SummedFrame
from nonprobpy.lazy_frames import Engine, engine_of
from nonprobpy.margins import read_totals
from nonprobpy.margins.implied_formula import formula_that_meets
from nonprobpy.margins.published import with_files_read
from nonprobpy.planning.compatibility import checked
from nonprobpy.planning.lazy import Headings, columns_needed
from nonprobpy.planning.multilevel import with_trials
from nonprobpy.planning.plan import Plan, make_plan
from nonprobpy.results.record import FitRecord
from nonprobpy.results.result import NonprobResult
from nonprobpy.results.storing import StoredFit
from nonprobpy.samples.gathering import gather_sources
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import NONPROB, Request
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.recipes import Invocation, Recipe
from nonprobpy.variance.base import NoVariance, VarianceMethod
from nonprobpy.variance.bootstrap import Bootstrap
from nonprobpy.variance.linearisation import Analytic


@strict_keywords
def nonprob(
    data: Any,
    selection: Any = None,
    outcome: str | None = None,
    target: Any = None,
    design: Design | Sequence[Design] | None = None,
    *,
    svydesign: Design | Sequence[Design] | None = None,
    pop_totals: Any = None,
    pop_means: Any = None,
    pop_size: float | None = None,
    method_selection: Any = "logit",
    method_outcome: Any = "glm",
    family_outcome: Any = "gaussian",
    subset: str | None = None,
    case_weights: Any = None,
    base_weights: Any = None,
    clusters: Any = None,
    na_action: str = "omit",
    missing_target: str | None = None,
    control_selection: control_sel | None = None,
    control_outcome: control_out | None = None,
    control_inference: control_inf | None = None,
    start_selection: Any = None,
    start_outcome: Any = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    se: bool = True,
    seed: int | None = None,
    verbose: bool | None = None,
) -> NonprobResult:
    """Estimate population means from a non-probability sample.

    `selection` with `target` gives inverse probability weighting, `outcome` alone gives mass
    imputation, and `selection` with `outcome` gives a doubly robust estimate. Without `target` and
    `outcome`, the result has weights alone, and its `estimate` takes any column.

    Parameters
    ----------
    data : DataFrame or path
        The non-probability sample; a polars or Arrow table works too. A Dask frame or a polars
        `LazyFrame` is summed on its engine, and its rows are never collected. So is a folder of
        Parquet files, given by its path.
    selection : str, optional
        What joining the sample depends on, as in ``"~ age + sex"``. With margins and no `outcome`,
        the default is to meet every margin.
    outcome : str, optional
        The targets and what predicts them, as in ``"spend + votes ~ age + sex"``.
    target : str or list of str, optional
        The targets of inverse probability weighting, as in ``"~ spend + votes"``. A text target
        gives a share for each level.
    design, svydesign : Design or list of Design, optional
        The reference, from `svydesign`, `svrepdesign` or `census`, or a ``svy.Sample``. The
        second is R's name for it. With several, or beside margins, each term takes its population
        means from the first source that has its variables; margins come before designs.
    pop_totals, pop_means : dict, Series, DataFrame, path or list of those, optional
        Margins such as ``{"sex": {"f": 510, "m": 490}, "age": 46000}``, or
        totals or means by R's column names. Margins may be counts, shares or percentages.
    pop_size : float, optional
        The known population size. Shares without it describe a population of unknown size: the
        weights sum to the sample's size, and totals are refused.
    method_selection : str or method object
        The selection model: the link ``"logit"``, ``"probit"`` or ``"cloglog"``, or a method such
        as ``"raking"``, which is short for ``Calibration()``.
    method_outcome : {"glm", "nn", "pmm", "npar", "mrp"}, Multilevel or scikit-learn estimator
        The outcome model: a GLM, nearest neighbours, predictive mean matching, local smoothing, or
        a multilevel model. Terms such as ``(1 | state)`` in `outcome` choose the last.
    family_outcome : {"gaussian", "binomial", "poisson", "multinomial"} or dict
        The outcome model's family, or one for each target.
    subset : str, optional
        A condition, such as ``"age >= 65"``, that defines a subpopulation in both samples.
    case_weights : str or array, optional
        Frequencies: a weight of 3 counts as three identical rows.
    base_weights : str or array, optional
        Weights that the sample already has, such as a vendor's. The fit adjusts them. Their scale
        does not matter.
    clusters : str or array, optional
        The column that says which rows of `data` were recruited together: a site, a household, or
        a person who answered several times. The standard errors then allow for their likeness.
    na_action : {"omit", "fail", "keep"}
        Whether rows with missing covariates are left out with a warning, refused, or kept. To keep
        one, its holes are filled from its other covariates.
    missing_target : {None, "refit", "domain"}
        What a missing answer means. ``"refit"``: non-response, so the weights are fitted again on
        the rows that answered, and the estimate describes everyone. ``"domain"``: the question
        did not apply, so the estimate describes those who answered. By default a target is
        refitted, with a warning that gives both figures, and any other column is a domain.
    control_selection, control_outcome, control_inference : optional
        Further options, from `control_sel`, `control_out` and `control_inf`.
    start_selection, start_outcome : dict or array, optional
        Starting values, by coefficient name or in order.
    functions : dict, optional
        Further functions that the fit's formulas may call, by name. Each gets a pandas Series for
        each column, with the rows of both samples, and returns a value for each row.
    se : bool
        Whether to compute standard errors.
    seed : int, optional
        Fixes the random numbers of any method that draws some.
    verbose : bool, optional
        Whether to show progress. By default only long work shows it.

    Returns
    -------
    NonprobResult

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(ids="~psu", strata="~region", weights="~weight", nest=True,
    ...                        data=npp.datasets.load_survey())
    >>> fit = npp.nonprob(npp.datasets.load_panel(), selection="~ age + sex + edu + web",
    ...                   target="~ spend", design=design)
    >>> fit.output.round(3)
            mean     SE
    spend  65.19  0.764
    """
    if svydesign is not None and design is not None:
        raise InputError("svydesign is R's name for design. Give only one of the two.")
    design = svydesign if design is None else design
    with recording_warnings() as warnings:
        engine, summed = engine_of(data), data if isinstance(data, SummedFrame) else None
        if (source := engine or summed) is None:
            table = Table(data, NONPROB, functions)
        else:
            table = Headings(source.names, functions)
        request = Request(
            data=table.frame,
            selection=selection,
            outcome=outcome,
            target=target,
            designs=_read_designs(design),
            pop_totals=with_files_read(pop_totals, table),
            pop_means=with_files_read(pop_means, table),
            pop_size=_only_entry(pop_size),
            method_selection=method_selection,
            method_outcome=method_outcome,
            family_outcome=family_outcome,
            subset=subset,
            case_weights=case_weights,
            base_weights=base_weights,
            clusters=clusters,
            na_action=na_action,
            missing_target=missing_target,
            control_selection=control_selection,
            control_outcome=control_outcome,
            control_inference=control_inference,
            start_selection=start_selection,
            start_outcome=start_outcome,
            functions=functions,
            se=se,
            seed=seed,
            verbose=verbose,
        )
        if isinstance(table, Headings):
            record = _fit_lazily(request, table, engine, summed, warnings)
            request = replace(request, data=record.sources.table.summed)
        else:
            record = _fit(request, table, warnings)
    record.sources.table.for_new_columns = (
        "A fit keeps the columns that it was made with; for a newer one, use fit.update(data=...)."
    )
    arguments = {name: value for name, value in vars(request).items() if name != "designs"}
    recipe = Recipe(Invocation.of(nonprob, arguments | {"design": design}))
    return NonprobResult(StoredFit(recipe, record.plan.seed, record.figures), record)


def _only_entry(pop_size: Any) -> Any:
    """R has no lone numbers, so a ported script gives a piece of its totals."""
    is_vector = isinstance(pop_size, pd.Series | np.ndarray | list | tuple)
    return np.ravel(pop_size)[0] if is_vector and np.size(pop_size) == 1 else pop_size


def _read_designs(given: Any) -> list[Design]:
    if given is None:
        return []
    return [read_design(each) for each in (given if isinstance(given, list | tuple) else [given])]


def _fit(request: Request, table: Table, warnings: list[str]) -> FitRecord:
    """Read the options and the data, check them against each other, and fit each target."""
    plan = make_plan(_with_default_selection(request, table), table)
    request = with_trials(request, plan.trials)
    sources = gather_sources(
        table, request, plan.covariate_names, for_weighting=plan.selection is not None
    )
    plan = checked(plan, sources)
    fitter = Fitter(plan, sources)
    estimators = [each for variable in plan.targets for each in fitter.estimators(variable)]
    variance = _variance_method(plan, fitter.reader.all_rows())
    return FitRecord.of(fitter, estimators, variance, warnings)


def _fit_lazily(
    request: Request,
    headings: Headings,
    engine: Engine | None,
    summed: SummedFrame | None,
    warnings: list[str],
) -> FitRecord:
    """Fit the sums of a lazy frame. An earlier fit's are used if they have the columns."""
    wanted = columns_needed(request, headings)
    while True:
        if summed is None or not summed.has(wanted):
            engine = engine or (summed.engine_for(wanted) if summed is not None else None)
            assert engine is not None
            summed = engine.summed(wanted, request.verbose)
        try:
            return _fit(request, Table(summed, NONPROB, request.functions), warnings)
        except ColumnWanted as lacking:
            assert wanted | lacking.wanted != wanted
            wanted |= lacking.wanted


def _with_default_selection(request: Request, table: Table) -> Request:
    """A call with margins and no model meets every margin."""
    has_model = request.selection is not None or request.outcome is not None
    if has_model or request.designs or not request.margins:
        return request
    argument, figures = next(iter(request.margins.items()))
    with holding_warnings():  # They come when the margins are read for the fit.
        totals = read_totals(figures, argument, table, table.names, request.pop_size)
    return replace(request, selection=formula_that_meets(totals))


def _variance_method(plan: Plan, samples: Samples) -> VarianceMethod:
    if plan.boot_type is not None:
        return Bootstrap.of(plan, samples)
    return Analytic() if plan.se else NoVariance()
