"""The object that `nonprob` returns.

It is a thin front for two things. `StoredFit` has the call with its data, and the reported numbers,
which are called `Figures`; a pickle holds only that. `FitRecord` has the fitted models. Each
analysis is a function of the record, in a file of its own, and has a short method here.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.analysis.contrast import contrast
from nonprobpy.analysis.crosstab import crosstab
from nonprobpy.analysis.estimate import estimate, vcov
from nonprobpy.analysis.regress import regress
from nonprobpy.analysis.regression import Regression
from nonprobpy.banner import Crosstab
from nonprobpy.design import Design
from nonprobpy.errors import NonprobError, recording_warnings, warn
from nonprobpy.files.atomic import save_pickle
from nonprobpy.formulas.formula import is_name_list
from nonprobpy.formulas.summed import Wanted
from nonprobpy.margins.published import with_files_read
from nonprobpy.results import fitted_models, plots, sizes, weighting
from nonprobpy.results.contingency.table import small_area_table
from nonprobpy.results.diagnostics.balance import check_balance, weight_diagnostics
from nonprobpy.results.diagnostics.goodness_of_fit import goodness_of_fit
from nonprobpy.results.diagnostics.measures import measures
from nonprobpy.results.estimates.source import FitSource
from nonprobpy.results.figures import Figures
from nonprobpy.results.model_view import ModelView
from nonprobpy.results.multilevel.draws import draws
from nonprobpy.results.multilevel.shift import plain_results, shifted
from nonprobpy.results.predicted_weights import predict_weights
from nonprobpy.results.printing.overview import Report, overview
from nonprobpy.results.printing.summary import summary
from nonprobpy.results.r_members import MembersOfR
from nonprobpy.results.record import FitRecord
from nonprobpy.results.sensitivity import (
    PatternMixtureRange,
    Sensitivity,
    TippingPoint,
    pattern_mixture,
    sensitivity,
    tipping_point,
)
from nonprobpy.results.statement import Subject, checked_path, write_statement
from nonprobpy.results.storing import StoredFit, on_any_columns
from nonprobpy.support.arguments import (
    check_choice,
    check_count,
    check_number,
    check_seed,
    strict_keywords,
)
from nonprobpy.support.recipes import Invocation
from nonprobpy.support.stored_form import Form, reduced, restores


class NonprobResult(MembersOfR):
    """Estimates of population means, with their uncertainty and the models behind them.

    A result never changes: `trim`, `calibrate` and `update` return new ones. ``fit[name]`` is the
    result for one target alone, and iterating gives the names of `output`'s rows.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
    ...                   design=data.design)
    >>> list(fit)
    ['income', 'votes']
    >>> fit["votes"].output.round(3)
            mean     SE
    votes  0.593  0.016
    """

    def __init__(self, stored: StoredFit, record: FitRecord | None = None) -> None:
        self._stored, self._cached_record = stored, record
        self._finer: Self | None = None  # Of a lazy frame: this fit on the latest pass's cells.

    @property
    def _figures(self) -> Figures:
        return self._stored.figures

    @property
    def _record(self) -> FitRecord:
        """The fitted models. A loaded result fits them again on first use."""
        if self._cached_record is None:
            self._cached_record = self._stored.refitted()
        return self._cached_record

    # The estimates. These members need no models, so a loaded result gives them as stored.

    @property
    def output(self) -> pd.DataFrame:
        """The estimates and their standard errors.

        Returns
        -------
        DataFrame
            `mean` and `SE`, with a row for each target, or for each level of a categorical one.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
        ...                   design=data.design)
        >>> fit.output.round(3)
                  mean     SE
        income  40.245  0.340
        votes    0.593  0.016
        """
        return self._figures.output()

    @strict_keywords
    def confint(self, level: float | None = None, *, parm: Any = None) -> pd.DataFrame:
        """Confidence intervals, of the kind that ``control_inf(interval=)`` chose.

        Parameters
        ----------
        level : float, optional
            By default the fit's own, which is 0.95 unless `control_inf` set another `alpha`.
        parm : str or list of str, optional
            The targets; by default all.

        Returns
        -------
        DataFrame
            `lower_bound` and `upper_bound`, with the rows of `output`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.confint(0.9).round(2)
                lower_bound  upper_bound
        income        39.69         40.8
        """
        if level is not None:
            check_number("level", level, below=1)
        if not self._figures.has_errors:
            warn(
                "The intervals are empty, because the fit was made with se=False. "
                "fit.update(se=True) computes them."
            )
        figures = self._figures
        if parm is not None:
            names = parm if is_name_list(parm) else [parm]
            figures = figures.take([at for name in names for at in figures.indices_of(name)])
        return figures.intervals(None if level is None else 1 - level)

    @property
    def confidence_interval(self) -> pd.DataFrame:
        """R's name for `confint()`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.confidence_interval.round(2)
                lower_bound  upper_bound
        income        39.58        40.91
        """
        return self.confint()

    @strict_keywords
    def extract(self, what: str = "all") -> pd.DataFrame:
        """The estimates, standard errors and intervals in one tidy frame.

        Parameters
        ----------
        what : {"all", "mean", "se"}
            The last two give only that column, beside `target`.

        Returns
        -------
        DataFrame
            `target`, `mean`, `SE`, `lower_bound` and `upper_bound`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
        ...                   design=data.design)
        >>> fit.extract().round(2)
           target   mean    SE  lower_bound  upper_bound
        0  income  40.25  0.34        39.58        40.91
        1   votes   0.59  0.02         0.56         0.62
        """
        check_choice("what", what, ("all", "mean", "se"))
        table = self._figures.table()
        return table if what == "all" else table[["target", "SE" if what == "se" else "mean"]]

    @property
    def se_components(self) -> pd.DataFrame:
        """How much of each standard error is due to either sample.

        Returns
        -------
        DataFrame
            `prob` for the reference and `nonprob` for the sample. Their squares add up to that of
            `SE`. They are missing after a bootstrap that varies both samples at once.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.se_components.round(3)
                 prob  nonprob
        income  0.244    0.236
        """
        covariance = self._figures.covariance
        parts = {"prob": covariance.prob, "nonprob": covariance.nonprob}
        roots = {name: np.sqrt(np.diag(part)) for name, part in parts.items()}
        return pd.DataFrame(roots, self._figures.names)

    @strict_keywords
    @on_any_columns
    def vcov(self, target: Any = None, by: Any = None) -> pd.DataFrame:
        """The covariance matrix of the estimates.

        Parameters
        ----------
        target, by : str or list of str, optional
            As in `estimate`.

        Returns
        -------
        DataFrame
            With a row and a column for each row of `output`, or of ``estimate(target, by)``.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
        ...                   design=data.design)
        >>> fit.vcov().round(4)
                income   votes
        income  0.1156  0.0020
        votes   0.0020  0.0002
        """
        if target is not None or by is not None:
            with recording_warnings():
                return vcov(FitSource(self._record), target, by)
        names = self._figures.names
        return pd.DataFrame(self._figures.covariance.total.copy(), names, names)

    @property
    def boot_sample(self) -> pd.DataFrame | None:
        """The estimates in each bootstrap replicate.

        Returns
        -------
        DataFrame or None
            A column for each target, missing where a replicate failed. None without a bootstrap,
            or after ``keep_boot=False``.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> bootstrap = npp.control_inf(var_method="bootstrap", num_boot=20)
        >>> fit.update(control_inference=bootstrap).boot_sample.shape
        (20, 1)
        """
        replicates = self._figures.replicates
        if replicates is None:
            return None
        return replicates.set_axis(self._figures.names, axis=1).copy()

    # Further estimates

    @strict_keywords
    @on_any_columns
    def estimate(
        self,
        target: Any = None,
        by: Any = None,
        stat: str = "mean",
        q: Any = 0.5,
        *,
        where: str | None = None,
        over: str | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Means, totals, ratios or quantiles, overall or by subgroup, with the fit's uncertainty.

        Parameters
        ----------
        target : str or list of str, optional
            By default the fit's targets. After inverse probability weighting, any columns.
        by : str or list of str, optional
            Variables whose combinations define subgroups, as in ``"~ sex:age"``.
        stat : {"mean", "total", "ratio", "quantile"}
            What to estimate.
        q : float or list of float
            The share below the quantile. A list adds a column `q`.
        where : str, optional
            A condition, such as ``"age >= 65"``. Only those rows count, and keep their weights.
        over : str, optional
            For a ratio, the column by whose total the target's is divided.
        level : float, optional
            Of the intervals and tests. By default the fit's.

        Returns
        -------
        DataFrame
            `target`, the variables of `by`, `estimate`, `SE`, `lower_bound`, `upper_bound`; `n`,
            the units of the non-probability sample; and the kind of `interval`, with its `df`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.estimate("votes", by="sex").round(3)
          target sex  estimate     SE  lower_bound  upper_bound     n interval   df
        0  votes   f     0.597  0.021        0.556        0.638  1018   normal  inf
        1  votes   m     0.588  0.022        0.545        0.631   961   normal  inf
        """
        with recording_warnings():
            return estimate(FitSource(self._record, where, level), target, by, stat, q, over)

    @strict_keywords
    @on_any_columns
    def contrast(
        self,
        target: Any = None,
        by: Any = None,
        versus: Any = None,
        where: str | None = None,
        *,
        within: Any = None,
        consecutive: bool = False,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Differences between subgroups, or between targets, with their intervals and tests.

        Parameters
        ----------
        target : str or list of str, optional
            As in `estimate`. One answer of a question is named as in ``"party[Green]"``.
        by : str or list of str, optional
            The variable whose levels are compared. Several are crossed.
        versus : optional
            What is subtracted: a level of `by`, such as ``"f"`` or ``("f", "18-34")``; or without
            `by` a target. By default the first.
        where : str, optional
            A condition, such as ``"age >= 65"``. Only those rows count, and keep their weights.
        within : str or list of str, optional
            Variables in each of whose groups the contrasts are repeated.
        consecutive : bool
            Whether to subtract from each level the one before it.
        level : float, optional
            Of the intervals and tests. By default the fit's.

        Returns
        -------
        DataFrame
            `target`, the variables of `within` and `by`, `versus`, `estimate`, `SE`, `lower_bound`,
            `upper_bound`, `p_value`, and the kind of `interval`, with its `df`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
        >>> fit.contrast("votes", by="sex").round(3)
          target sex versus  estimate     SE  lower_bound  upper_bound  p_value interval   df
        0  votes   m      f    -0.015  0.031       -0.077        0.046    0.623   normal  inf
        """
        with recording_warnings():
            source = FitSource(self._record, where, level)
            return contrast(source, target, by, versus, within, consecutive)

    @strict_keywords
    def regress(
        self,
        formula: str,
        family: str = "gaussian",
        where: str | None = None,
        *,
        level: float | None = None,
    ) -> Regression:
        """A regression like R's ``svyglm``. Its errors include the fitting of the weights.

        Parameters
        ----------
        formula : str
            Such as ``"spend ~ age + sex"``. Of a response's two levels, the second counts as one.
            A binomial response may be counts, as in ``"cbind(yes, no) ~ age"``.
        family : {"gaussian", "binomial", "poisson"}
            With the identity, logit and log link.
        where : str, optional
            A condition, such as ``"age >= 65"``. Only those rows count, and keep their weights.
        level : float, optional
            Of the intervals and tests. By default the fit's.

        Returns
        -------
        Regression
            It prints a summary, and has `table`, `vcov()` and `test(terms)`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
        >>> fit.regress("income ~ age + sex").table.round(2)
                     estimate    SE  lower_bound  upper_bound  p_value     df
        (Intercept)     35.42  0.71        34.03        36.82      0.0    inf
        age              0.05  0.01         0.03         0.08      0.0  42.17
        sexm             2.76  0.54         1.70         3.82      0.0    inf
        """
        self._record.sources.table.require_rows("regress()")
        with recording_warnings():
            return regress(FitSource(self._record, where, level), formula, family)

    @strict_keywords
    @on_any_columns
    def crosstab(
        self,
        questions: Any,
        by: Any = None,
        where: str | None = None,
        *,
        level: float | None = None,
    ) -> Crosstab:
        """A banner table: each question overall and by groups, with bases and tests.

        Parameters
        ----------
        questions : str or list of str
            Columns. A numeric one gives its mean; ``factor(q1)`` gives the shares of its codes.
            After an outcome model, they must be among its targets.
        by : str or list of str, optional
            Variables whose groups run across, each in turn. ``"~ sex:age"`` crosses two.
        where : str, optional
            A condition, such as ``"age >= 65"``. Only those rows count, and keep their weights.
        level : float, optional
            Of the intervals and tests. By default the fit's.

        Returns
        -------
        Crosstab
            It prints as a table, and has `table`, `tests`, `plot()` and `to_excel(path)`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
        >>> fit.crosstab("~ edu + votes", by="sex").tests.round(3)
          question   by      F    df1       df2  p_value
        0      edu  sex  0.280  1.748  3466.269    0.725
        1    votes  sex  0.241  1.000  2003.085    0.623
        """
        with recording_warnings():
            return crosstab(FitSource(self._record, where, level), questions, by)

    @strict_keywords
    def table(
        self, target: Any, by: Any, domain_sizes: Any, method: str = "ipf_margin"
    ) -> pd.DataFrame:
        """A contingency table of a categorical target by domains that are too small for `estimate`.

        Parameters
        ----------
        target : str
            One column of the data.
        by : str or list of str
            The variables whose combinations are the domains.
        domain_sizes : dict, Series, DataFrame or census
            Each domain's population, by level or by tuple of levels.
        method : str
            ``"direct"`` sums the weights. ``"ipf"`` scales the unweighted table to the domains'
            sizes, and ``"ipf_weighted"`` the weighted one; with ``"_margin"`` they also meet the
            target's weighted shares. For a binary target, ``"bayes"`` is a multilevel model, and
            ``"bayes_weighted"`` adds a spline in the weights.

        Returns
        -------
        DataFrame
            A row for each cell: its `share` of the population with `SE`, `lower_bound` and
            `upper_bound`; its `share_within` the domain with `SE_within`, `lower_within` and
            `upper_within`; and its rows, `n`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> table = fit.table("votes", "sex", data.population["sex"].value_counts())
        >>> table[["sex", "votes", "share", "share_within"]].round(3)
          sex  votes  share  share_within
        0   f      0  0.210         0.412
        1   f      1  0.299         0.588
        2   m      0  0.197         0.402
        3   m      1  0.294         0.598
        """
        self._record.sources.table.require_rows("table()")
        with recording_warnings():
            return small_area_table(self._record, target, by, domain_sizes, method)

    @strict_keywords
    def draws(self, target: Any = None, by: Any = None, n: int = 1000) -> pd.DataFrame:
        """Draws from a multilevel model's posterior, for chances and for figures of your own.

        They include the reference's sampling error. The fit's seed fixes them.

        Parameters
        ----------
        target : str, optional
            One of the fit's targets, or one answer such as ``"party[Green]"``.
        by : str or list of str, optional
            Variables whose combinations define subgroups.
        n : int
            The number of draws.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each group. With several answers, the columns
            have the answer as their first level.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, outcome="votes ~ sex + web + (1 | edu)",
        ...                   design=data.design, family_outcome="binomial", seed=1)
        >>> drawn = fit.draws("votes", by="edu")
        >>> round(float((drawn["secondary"] > 0.5).mean()), 1)
        1.0
        """
        check_count("n", n)
        with recording_warnings():
            return draws(self._record, target, by, n)

    @strict_keywords
    def shift(self, target: str, by: Any, to: Any) -> Self:
        """A new multilevel result whose estimates by area equal known results, as of an election.

        Each area's linear predictors move by one constant, so its subgroups keep their odds ratios.

        Parameters
        ----------
        target : str
            One of the fit's targets, or one answer such as ``"party[Green]"``.
        by : str or list of str
            The variable whose levels are the areas.
        to : dict, Series or DataFrame
            The known means or shares by level; for several answers, a column for each. An area
            that is left out stays as it was.

        Returns
        -------
        NonprobResult

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, outcome="votes ~ sex + web + (1 | edu)",
        ...                   design=data.design, family_outcome="binomial", seed=1)
        >>> shifted = fit.shift("votes", by="sex", to={"f": 0.62, "m": 0.55})
        >>> shifted.estimate(by="sex")[["sex", "estimate", "SE"]].round(3)
          sex  estimate   SE
        0   f      0.62  0.0
        1   m      0.55  0.0
        """
        asked = {"target": target, "by": by, "to": plain_results(to)}
        record = shifted(self._record, **asked)
        return self._after(Invocation.of(NonprobResult.shift, asked), record)

    # The weights. Where missing answers give the targets different ones, these members use the
    # weights that are fitted on all rows, answered or not.

    @strict_keywords
    def weights(self, target: str | None = None, *, scale: str = "population") -> pd.Series:
        """The weight of each row that was used, including its case weight.

        Parameters
        ----------
        target : str, optional
            Whose weights to give, where missing answers have given the targets different ones.
        scale : {"population", "sample"}
            ``"sample"`` makes the mean weight of a unit one, as pollsters' weights are.

        Returns
        -------
        Series
            On the index of the data.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> weighted = data.nonprob.assign(weight=fit.weights())
        >>> weighted[["age", "web", "weight"]].head(3).round(1)
           age  web  weight
        0   49  1.2    15.4
        1   21  2.0     6.2
        2   51 -2.1   116.8
        """
        return weighting.weights((self if target is None else self[target])._record, scale)

    @strict_keywords
    def predict_weights(self, new: Any, *, scale: str = "population") -> Any:
        """The weights that the fit, with its steps, gives to other rows. Nothing is fitted again.

        Parameters
        ----------
        new : DataFrame
            Rows with the weighting variables, and with any column that `base_weights` or
            `case_weights` named. If the weights were fitted on the rows that answered a target,
            it needs that target too.
        scale : {"population", "sample"}
            As in `weights`. The factor is that of the fit's own rows.

        Returns
        -------
        Series
            On the index of `new`; missing for a row that the fit would have left out. So on the
            fit's own rows it equals `weights()`. For a Dask frame it is a Dask series, and for a
            polars `LazyFrame` an expression to give to ``with_columns``. Nothing is computed until
            the engine is asked.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", design=data.design)
        >>> fit.predict_weights({"age": [20, 70], "web": [2.0, -1.0]}).round(1).tolist()
        [6.2, 83.4]
        """
        with recording_warnings():
            return predict_weights(self._record, self._stored.recipe.call.arguments, new, scale)

    @property
    def ipw_weights(self) -> pd.Series | None:
        """R's name for `weights()`.

        Returns
        -------
        Series or None
            None under mass imputation.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.ipw_weights.equals(fit.weights())
        True
        """
        return self.weights() if self._record.plan.selection else None

    @property
    def ps_scores(self) -> pd.Series | None:
        """Each used row's estimated chance to join, before any `trim` or `calibrate` step.

        Returns
        -------
        Series or None
            None under mass imputation, and in a population of unknown size.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.ps_scores.head(2).round(3).tolist()
        [0.065, 0.161]
        """
        return weighting.propensities(self._record)

    @strict_keywords
    def trim(
        self,
        lower: float | None = None,
        upper: float | None = None,
        quantiles: Any = None,
        *,
        relative: bool = False,
    ) -> Self:
        """A new result with bounded weights, whose standard errors include the trimming.

        The weights within the bounds are all scaled by one factor, so that the total is kept.

        Parameters
        ----------
        lower, upper : float, optional
            Bounds on the weight of one unit.
        quantiles : pair of float, optional
            Or else the quantiles of the weights that serve as bounds, such as ``(0, 0.99)``.
        relative : bool
            Whether `lower` and `upper` are multiples of the mean weight.

        Returns
        -------
        NonprobResult

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> weights = fit.trim(upper=4, relative=True).weights()
        >>> round(float(weights.max() / weights.mean()), 6)
        4.0
        """
        bounds = {"lower": lower, "upper": upper, "quantiles": quantiles, "relative": relative}
        record = weighting.trimmed(self._record, **bounds)
        return self._after(Invocation.of(NonprobResult.trim, bounds), record)

    @strict_keywords
    @on_any_columns
    def calibrate(
        self, formula: Any, pop_totals: Any = None, distance: str = "raking", bounds: Any = None
    ) -> Self:
        """A new result with weights that reproduce totals; its standard errors include the step.

        Parameters
        ----------
        formula : str or list of str
            The variables whose totals are to be met.
        pop_totals : dict, Series, DataFrame, path or list of those, optional
            Known totals, shares or percentages; by default those of the fit's own reference.
        distance : {"raking", "linear", "logit"}
            How the weights change: by an exponential, a linear or a logistic factor.
        bounds : pair of float, optional
            The least and greatest ratio of new to old weight; ``"logit"`` needs them.

        Returns
        -------
        NonprobResult

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> raked = fit.calibrate("~ sex", {"sex": {"f": 51, "m": 49}})
        >>> raked.estimate("sex")[["target", "estimate"]].round(3)
           target  estimate
        0  sex[f]      0.51
        1  sex[m]      0.49
        """
        totals = with_files_read(pop_totals, self._record.sources.table)
        asked = {"formula": formula, "pop_totals": totals, "distance": distance, "bounds": bounds}
        record = weighting.calibrated(self._record, **asked)
        return self._after(Invocation.of(NonprobResult.calibrate, asked), record)

    @strict_keywords
    def as_design(self, replicates: int = 500, seed: int | None = None) -> Design:
        """The sample as a replicate design, with the weights refitted in each replicate.

        Parameters
        ----------
        replicates : int
            Their number, unless the reference brings its own bootstrap replicates.
        seed : int, optional
            By default that of the fit.

        Returns
        -------
        Design
            Its `weights()`, `replicate_weights()`, `rscales` and `mse` are all that another survey
            program needs.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.as_design(seed=1).mean("income").round(1)
                mean   SE
        income  40.2  0.3
        """
        check_count("replicates", replicates, least=2)
        check_seed(seed)
        return weighting.as_design(self._record, replicates, seed)

    # Checks of the fit

    @strict_keywords
    @on_any_columns
    def check_balance(self, formula: Any = None, *, dig: int | None = None) -> pd.DataFrame:
        """The weighted sample beside the population, for every level or variable.

        Parameters
        ----------
        formula : str or list of str, optional
            Any variables that both samples have; by default those of the selection model, and
            then its interactions.
        dig : int, optional
            The decimals to round to.

        Returns
        -------
        DataFrame
            `nonprob_total`, `reference_total` and their difference, `balance`; and the
            difference of means in population standard deviations, `smd_before` and `smd_after`
            weighting.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.check_balance()[["smd_before", "smd_after"]].round(2)
             smd_before  smd_after
        age       -0.45       0.01
        web        0.70       0.00
        """
        if dig is not None:
            check_count("dig", dig, least=0)
        table = check_balance(self._record, formula)
        return table if dig is None else table.round(dig)

    def diagnostics(self) -> pd.Series:
        """How uneven the weights are, and how well the samples overlap.

        Returns
        -------
        Series
            Kish's `effective_sample_size` and `design_effect`; the weights' coefficient of
            variation, `cv_weights`, and `max_weight`; and `overlap`, the share of the population
            whose propensity lies within the sample's range.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.diagnostics().round(2)
        effective_sample_size    1116.92
        design_effect               1.77
        cv_weights                  0.88
        max_weight                224.92
        overlap                     0.99
        Name: diagnostics, dtype: float64
        """
        estimator, fit = self._record.weighting("diagnostics()")
        return weight_diagnostics(fit, estimator.row_weights)

    @strict_keywords
    def measures(self, y_model: Any = None, phi: Any = (0, 0.5, 1)) -> pd.DataFrame:
        """Measures for choosing among weights (Liu, 2025).

        `Cal2`, `Cal3`, `KS` and `MSB` are only as good as `y_model`. Under a wrong one they can
        rank the weights backwards, so that the smallest value marks the most biased fit: in Liu's
        Table 3.3, Kendall's tau with the true error is -0.96 for `Cal3` and `MSB0`.

        Parameters
        ----------
        y_model : str or scikit-learn estimator, optional
            The predictors of a linear model of the target; or an estimator, which is fitted on the
            selection formula's variables. By default the fit's outcome model, or else a linear one.
        phi : float or sequence of float
            For MUB and MSB: how far selection follows the target itself (1), or its prediction (0).

        Returns
        -------
        DataFrame
            A row for each target. `MXE`, `Brier` and `AIC` say how well the model tells the samples
            apart. The `Cal` columns and `KS` are gaps to the population that weighting leaves.
            `MUB` estimates the bias before weighting, and `MSB` the bias after it. Except for
            `MUB`, smaller is better. A measure that does not apply to the fit is missing.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.measures(phi=0)[["Cal2", "MUB0", "MSB0"]].round(2)
                Cal2  MUB0  MSB0
        income  0.03  2.41  0.03
        """
        record = self._record
        record.sources.table.require_rows("measures()")
        with recording_warnings(record.figures.warnings):
            return measures(record, y_model, phi)

    @strict_keywords
    @on_any_columns
    def sensitivity(self, coefficient: str, values: Any = None) -> Sensitivity:
        """The estimates as they would be if joining depended on a target, by various amounts.

        Parameters
        ----------
        coefficient : str
            A target, or one answer such as ``"party[Green]"``; after weighting alone, any column.
            Its coefficient in joining is held at each value, so at 0 the result is the fit itself.
            After `EmpiricalLikelihood` or `SampleLikelihood`, name any slope.
        values : sequence of float, optional
            The change in the log odds of joining per unit of the target. After a probit or a
            cloglog it is on that link's scale, and after other weights on the log of the chance.
            By default nine round values, to about 1 each way for an answer, and to about 0.5 per
            standard deviation of a number.

        Returns
        -------
        Sensitivity
            With a `table` and a `plot()`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
        ...                   design=data.design)
        >>> table = fit["votes"].sensitivity("votes", [-0.5, 0, 0.5]).table
        >>> table.drop(columns="target").round(2)
           value  mean    SE  lower_bound  upper_bound  effective_size
        0   -0.5  0.69  0.01         0.67         0.72         1073.66
        1    0.0  0.59  0.02         0.56         0.62         1116.92
        2    0.5  0.48  0.02         0.45         0.51         1048.02
        """
        record = self._record
        with recording_warnings(record.figures.warnings):
            return sensitivity(record, coefficient, values)

    @strict_keywords
    @on_any_columns
    def tipping_point(self, target: str, value: float) -> TippingPoint:
        """How strongly joining would have to depend on a target for its estimate to be `value`.

        Parameters
        ----------
        target : str
            As in `sensitivity`.
        value : float
            The mean or share that would overturn the finding.

        Returns
        -------
        Series
            It prints as one sentence. `coefficient` is where the estimate reaches `value`, and
            missing if it never does; `coefficient_for_bound` is where the interval first does.
            `odds_ratio` is for yes against no, or for one standard deviation of a number.
            `strongest_covariate` has the largest such ratio, up or down: `its_odds_ratio`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
        ...                   design=data.design)
        >>> fit.tipping_point("votes", 0.5)
        For the estimated share of votes to fall from 59.3% to 50.0%, giving that answer would have
        to multiply the odds of joining by 1.53 among people with the same covariates (1.33 for its
        interval to get there); the strongest covariate, web, has a factor of 1.92.
        """
        record = self._record
        with recording_warnings(record.figures.warnings):
            return tipping_point(record, target, value)

    @strict_keywords
    @on_any_columns
    def pattern_mixture(self, target: Any = None, phi: Any = (0, 0.5, 1)) -> PatternMixtureRange:
        """The estimates if joining depends on the target, on its proxy, or on a blend of the two.

        The proxy is the target as the fit's covariates predict it. No weights or steps are used.

        Parameters
        ----------
        target : str or list of str, optional
            As in `estimate`. Each answer of a question is taken against all the others.
        phi : float or sequence of float
            From 0, where joining depends on the proxy alone, to 1, for the target alone.

        Returns
        -------
        PatternMixtureRange
            With a `table`, the proxies' `correlations`, and a `plot()`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="~ income + votes",
        ...                   design=data.design)
        >>> fit.pattern_mixture("income").table.round(2)
           phi  target   mean    SE  lower_bound  upper_bound
        0  0.0  income  40.28  0.24        39.81        40.74
        1  0.5  income  38.54  0.34        37.86        39.21
        2  1.0  income  35.54  0.61        34.35        36.74
        """
        record = self._record
        with recording_warnings(record.figures.warnings):
            return pattern_mixture(record, target, phi)

    @strict_keywords
    def goodness_of_fit(self, replicates: int = 500, seed: int | None = None) -> pd.DataFrame:
        """Whether `EmpiricalLikelihood` or `SampleLikelihood` fits the sample.

        A Kolmogorov-Smirnov test compares each target's distribution with the one that the model
        implies. A target with up to 11 values is instead tested by the constraints that the model
        has beyond its coefficients.

        Parameters
        ----------
        replicates : int
            The number of samples to draw from the model.
        seed : int, optional
            By default that of the fit.

        Returns
        -------
        DataFrame
            For each target: `statistic`, `critical_value`, `p_value`, and which `test` it is.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(selection_strength=0, target_strength=0.7, seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ income", target="income", design=data.design,
        ...                   method_selection=npp.SampleLikelihood("~ web", link="logit"))
        >>> list(fit.goodness_of_fit(replicates=5, seed=1))
        ['statistic', 'critical_value', 'p_value', 'test']
        """
        check_count("replicates", replicates, least=2)
        check_seed(seed)
        return goodness_of_fit(self._record, replicates, seed)

    @strict_keywords
    @on_any_columns
    def plot(
        self, kind: str = "estimates", ax: Any = None, *, target: Any = None, by: Any = None
    ) -> Any:
        """Draw the fit. The answers of a question share an axis, under its text from the file.

        Parameters
        ----------
        kind : {"estimates", "areas", "balance", "weights", "overlap"}
            The estimates beside the naive ones; many subgroups in the order of their estimates;
            standardised differences before and after weighting; a histogram of the weights; or
            the propensities in sample and population.
        ax : Axes, optional
            Where to draw; by default in a new figure, which is as tall as its rows need.
        target, by : str or list of str, optional
            Which estimates to draw, and for which subgroups, as in `estimate`. Of a question with
            two answers, "areas" shows the second.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> from matplotlib.figure import Figure
        >>> fit.plot("weights", Figure().subplots()).get_xlabel()
        'Weight'
        >>> ax = fit.plot(target="votes", by="sex", ax=Figure().subplots())
        >>> len(ax.get_yticks())
        2
        """
        check_choice("kind", kind, ("estimates", "areas", *plots.KINDS))
        if kind == "areas":
            return plots.areas(self._record, target, by, ax)
        if kind != "estimates":
            plots.refuse_choice_of_estimates(kind, target, by)
            return plots.of_weights(kind, self._record, ax)
        if target is None and by is None:
            return plots.estimates(self._figures, self._stored.questions, ax)
        return plots.chosen_estimates(self._record, target, by, ax)

    # The models

    @property
    def selection(self) -> ModelView | None:
        """The selection model.

        Returns
        -------
        ModelView or None
            None under mass imputation.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.selection.coefficients.round(3).to_dict()
        {'(Intercept)': -2.541, 'age': -0.018, 'web': 0.623}
        """
        return fitted_models.selection_model(self._record)

    @property
    def outcome(self) -> dict[str, ModelView] | None:
        """The outcome model of each target.

        Returns
        -------
        dict of ModelView, or None
            By the target's name; None under inverse probability weighting.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, outcome="income ~ age + web", design=data.design)
        >>> fit.outcome["income"].coefficients.round(2).to_dict()
        {'(Intercept)': 35.03, 'age': 0.11, 'web': 4.55}
        """
        return fitted_models.outcome_models(self._record)

    def coef(self) -> pd.DataFrame:
        """The coefficients of all models, with sandwich standard errors or posterior SDs.

        Returns
        -------
        DataFrame
            `model`, `target`, `term`, `estimate` and `SE`. A selection model that all targets
            share is listed once, with a missing `target`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, outcome="income ~ age + web", design=data.design)
        >>> fit.coef().round(2)
             model  target         term  estimate    SE
        0  outcome  income  (Intercept)     35.03  0.41
        1  outcome  income          age      0.11  0.01
        2  outcome  income          web      4.55  0.15
        """
        return fitted_models.all_coefficients(self._record)

    @property
    def ys_nons_pred(self) -> pd.DataFrame | None:
        """The outcome models' predictions for the non-probability rows.

        Returns
        -------
        DataFrame or None
            A column for each target; None without an outcome model.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, outcome="income ~ age + web", design=data.design)
        >>> fit.ys_nons_pred.head(2).round(1)
           income
        0    46.0
        1    46.6
        """
        return fitted_models.sample_predictions(self._record)

    @property
    def ys_rand_pred(self) -> pd.DataFrame | None:
        """The outcome models' predictions for the reference rows.

        Returns
        -------
        DataFrame or None
            A column for each target; None without an outcome model, or with totals alone.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, outcome="income ~ age + web", design=data.design)
        >>> fit.ys_rand_pred.head(2).round(1)
           income
        0    40.7
        1    45.4
        """
        return fitted_models.reference_predictions(self._record)

    # The fit as a whole

    def summary(self) -> Report:
        """The call, sizes and estimates, the spread of weights and predictions, and warnings.

        Returns
        -------
        Report
            It prints as text, and shows as a table in a notebook.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> print(fit.summary())
        A nonprob_summary object
         - call: nonprob(data=<1,979 rows>, selection='~ age + web', target='income', ...
         - estimator type: inverse probability weighting
        ...
        """
        return summary(self._record, self._printable_figures(), self._stored.recipe)

    @strict_keywords
    def report(self, path: Any) -> None:
        """Write the methods statement for a client or a journal, as one HTML file.

        It has the estimates, the samples, the method and its assumptions, the balance, the
        weights, every warning, and the call. It needs no network, and holds no row of the data.

        Parameters
        ----------
        path : str or path
            Ending in ``.html``. The file is written whole or not at all, and replaces any that
            has this name.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(path := pathlib.Path(folder, "methods.html"))
        ...     print("<h2>Assumptions</h2>" in path.read_text(encoding="utf-8"))
        True
        """
        write_statement(checked_path(path), Subject(self._stored, self._record))

    def nobs(self) -> pd.Series:
        """The number of units used from each sample, counting case weights.

        Returns
        -------
        Series
            `prob` for the reference, and `nonprob`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.nobs().to_dict()
        {'prob': 1000, 'nonprob': 1979}
        """
        return sizes.sample_sizes(self._record)

    def pop_size(self) -> float:
        """The population size: as given, or else the sum of the design weights.

        Returns
        -------
        float
            NaN if the reference gave only shares.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> round(fit.pop_size())
        50000
        """
        return sizes.population_size(self._record)

    def update(self, **changes: Any) -> "NonprobResult":
        """Run `nonprob` again with some arguments changed, and repeat any later steps.

        Parameters
        ----------
        **changes
            Arguments of `nonprob`. None drops a formula or a reference.

        Returns
        -------
        NonprobResult

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> fit.update(selection="~ age + web + edu").output.round(2)
                 mean    SE
        income  39.38  0.36
        """
        result: NonprobResult = self._stored.repeated(changes)
        return result

    @strict_keywords
    def save(self, path: Any) -> None:
        """Store the result, with its data, in a file that `nonprobpy.load` opens.

        Parameters
        ----------
        path : str or path
            The file is written whole or not at all, and never over one that `read_data` read.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(path := pathlib.Path(folder, "fit.pickle"))
        ...     print(npp.load(path).output.round(2))
                 mean    SE
        income  40.25  0.34
        """
        save_pickle(self, path)

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures.names)

    def __getitem__(self, target: str) -> Self:
        return self._take(self._figures.indices_of(target))

    def __repr__(self) -> str:
        return repr(overview(self._printable_figures()))

    def _repr_html_(self) -> str:
        return overview(self._printable_figures())._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("result", **self._stored.as_plain_values())

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def _with_columns(self, wanted: Wanted) -> Self:
        """The same fit of a lazy frame, on cells that have these columns."""
        for fit in filter(None, (self, self._finer)):
            if fit._stored.summed is not None and fit._stored.summed.has(wanted):
                return fit
        self._finer = type(self)(*self._stored.summed_again(wanted))
        return self._finer

    def _take(self, indices: list[int]) -> Self:
        stored = self._stored.take(indices)
        # A later version's refit may have other targets, which these indices would not match.
        if self._cached_record is None or self._cached_record.figures.names != self._figures.names:
            return type(self)(stored)
        return type(self)(stored, self._cached_record.take(indices))

    def _after(self, step: Invocation, record: FitRecord) -> Self:
        recipe = self._stored.recipe.then(step)
        return type(self)(StoredFit(recipe, self._stored.seed, record.figures), record)

    def _printable_figures(self) -> Figures:
        """Release 0.1.0 stored no labels, so they come from the models, if those can be fitted."""
        figures = self._figures
        if figures.setting:
            return figures
        try:
            refitted = self._record.figures
        except NonprobError:
            return figures
        labels = {target.name: target.method for target in refitted.targets}
        targets = [replace(target, method=labels.get(target.name)) for target in figures.targets]
        return replace(figures, targets=targets, setting=refitted.setting)


@restores("result")
def _restored(form: Form) -> NonprobResult:
    return NonprobResult(StoredFit.from_plain_values(form))


def record_of(result: NonprobResult) -> FitRecord:
    """For the rest of the package, and its tests."""
    return result._record


def stored_of(result: NonprobResult) -> StoredFit:
    """For the rest of the package."""
    return result._stored
