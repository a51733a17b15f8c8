"""The object that `nonprob` returns."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nonprobpy.arguments import check_choice, check_number, strict_keywords
from nonprobpy.errors import InputError, listing, suggestion
from nonprobpy.estimators.base import Estimator
from nonprobpy.inputs.formula import Formula, parse_terms
from nonprobpy.numerics.arrays import Floats
from nonprobpy.plan import Plan
from nonprobpy.results import plots, summary
from nonprobpy.results.balance import balance_table
from nonprobpy.results.call import Call
from nonprobpy.results.diagnostics import weight_diagnostics
from nonprobpy.results.model_view import ModelView
from nonprobpy.results.report import Report
from nonprobpy.selection.base import SelectionFit
from nonprobpy.variance import VarianceMethod


class NonprobResult:
    """Estimates of population means, with their uncertainty and the models behind them.

    ``fit[name]`` is the result for one target alone. Members about weights need it when the
    targets have different propensities.
    """

    def __init__(
        self,
        call: Call,
        plan: Plan,
        estimators: list[Estimator],
        variance: VarianceMethod,
        warnings: list[str],
    ) -> None:
        self._call, self._plan, self._estimators = call, plan, estimators
        self._variance, self._warnings = variance, warnings
        self._covariance, replicates = variance.covariance(estimators)
        self._replicates = replicates if plan.inference.keep_boot else None
        self._names = [estimator.target.name for estimator in estimators]
        self._means = np.array([estimator.value() for estimator in estimators])

    def __repr__(self) -> str:
        return repr(summary.overview(self))

    def _repr_html_(self) -> str:
        return summary.overview(self)._repr_html_()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __getitem__(self, target: str) -> "NonprobResult":
        if target not in self._names:
            raise InputError(f"The fit has no target {target!r}. {suggestion(target, self._names)}")
        at = [self._names.index(target)]
        alone = copy.copy(self)
        alone._estimators, alone._names = [self._estimators[at[0]]], [target]
        alone._means, alone._covariance = self._means[at], self._covariance.take(at)
        alone._replicates = None if self._replicates is None else self._replicates.iloc[:, at]
        return alone

    # Estimates

    @property
    def output(self) -> pd.DataFrame:
        """Each target's `mean` and `SE`."""
        errors = np.sqrt(np.diag(self._covariance.total))
        return pd.DataFrame({"mean": self._means, "SE": errors}, self._names)

    @strict_keywords
    def confint(self, level: float | None = None) -> pd.DataFrame:
        """Normal confidence intervals, at `level` or else at the fit's own, by default 0.95."""
        if level is not None:
            check_number("level", level, below=1)
        alpha = self._plan.inference.alpha if level is None else 1 - level
        margin = special.ndtri(1 - alpha / 2) * self.output["SE"]
        return pd.DataFrame(
            {"lower_bound": self._means - margin, "upper_bound": self._means + margin}
        )

    @property
    def confidence_interval(self) -> pd.DataFrame:
        """The intervals at the fit's own level."""
        return self.confint()

    def extract(self) -> pd.DataFrame:
        """`output` and `confint` in one frame, with a `target` column."""
        return self.output.join(self.confint()).rename_axis("target").reset_index()

    @property
    def se_components(self) -> pd.DataFrame:
        """The root of each sample's part of the variance: columns `prob` and `nonprob`."""
        parts = {"prob": self._covariance.prob, "nonprob": self._covariance.nonprob}
        return pd.DataFrame(
            {name: np.sqrt(np.diag(part)) for name, part in parts.items()}, self._names
        )

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return pd.DataFrame(self._covariance.total.copy(), self._names, self._names)

    @property
    def boot_sample(self) -> pd.DataFrame | None:
        """The bootstrap replicates, a column for each target; missing where one failed."""
        return (
            None
            if self._replicates is None
            else self._replicates.set_axis(self._names, axis=1).copy()
        )

    @strict_keywords
    def plot(self, kind: str = "estimates", ax: Any = None) -> Any:
        """Draw the fit, and return the matplotlib axes.

        Parameters
        ----------
        kind : {"estimates", "balance", "weights", "overlap"}
            The estimates beside the naive ones; standardised differences before and after
            weighting; a histogram of the weights; or the propensities in sample and population.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        check_choice("kind", kind, plots.KINDS)
        return plots.KINDS[kind](self, ax)

    def summary(self) -> Report:
        """The call, sizes and estimates, the spread of weights and predictions, and warnings."""
        return summary.summary(self)

    def _naive(self) -> list[float]:
        return [
            np.average(e.target.values, weights=e.row_weights.nonprob) for e in self._estimators
        ]

    # Weights

    def _weighting(self, member: str) -> tuple[Estimator, SelectionFit]:
        """The selection model that all targets share, and one estimator that has it."""
        first = self._estimators[0]
        if first.selection is None:
            raise InputError(
                f"{member} needs weights, and mass imputation has none. Add selection= for a "
                "doubly robust fit."
            )
        if any(other.selection is not first.selection for other in self._estimators):
            raise InputError(
                f"The targets {listing(self._names)} have different propensities, so {member} "
                f"needs one of them: use fit[{self._names[0]!r}].{member}."
            )
        return first, first.selection

    @strict_keywords
    def weights(self, target: str | None = None) -> pd.Series:
        """The weight of each row that was used, including its case weight."""
        estimator, fit = (self if target is None else self[target])._weighting("weights()")
        weights = estimator.row_weights.nonprob * fit.weights
        return pd.Series(weights, estimator.target.samples.index, name="weight")

    @property
    def ipw_weights(self) -> pd.Series | None:
        """R's name for `weights()`; None under mass imputation."""
        return self.weights() if self._plan.selection else None

    @property
    def ps_scores(self) -> pd.Series | None:
        """The propensity of each row that was used; None under mass imputation."""
        if self._plan.selection is None:
            return None
        estimator, fit = self._weighting("ps_scores")
        return pd.Series(
            fit.propensities, estimator.target.samples.index, name="propensity", copy=True
        )

    @strict_keywords
    def check_balance(self, formula: Any = None) -> pd.DataFrame:
        """The weighted sample beside the population, for every level or variable.

        Parameters
        ----------
        formula : str or list of str, optional
            Any variables that both samples have; by default those of the selection model.

        Returns
        -------
        DataFrame
            `nonprob_total`, `reference_total` and their difference, `balance`; and the
            difference of means in population standard deviations, `smd_before` and `smd_after`
            weighting.
        """
        estimator, fit = self._weighting("check_balance()")
        samples = estimator.target.samples
        assert self._plan.selection is not None
        terms = Formula(tuple((variable,) for variable in self._plan.selection.formula.variables))
        if formula is not None:
            terms = parse_terms(formula, "formula", samples.sources.table.names)
        return balance_table(samples, fit.weights, terms)

    def diagnostics(self) -> pd.Series:
        """Kish's effective sample size and design effect, the weights' CV and maximum, and overlap.

        `overlap` is the share of the population whose propensity lies within the sample's range.
        """
        estimator, fit = self._weighting("diagnostics()")
        return weight_diagnostics(fit, estimator.row_weights)

    # Models

    @property
    def selection(self) -> ModelView | None:
        """The selection model; None under mass imputation."""
        if self._plan.selection is None:
            return None
        estimator, fit = self._weighting("selection")
        return ModelView(
            fit, estimator.target.samples, self._plan.se, estimator.choices.get("selection")
        )

    @property
    def outcome(self) -> dict[str, ModelView] | None:
        """The outcome model of each target; None under inverse probability weighting."""
        return {
            estimator.target.name: ModelView(
                fit, estimator.target.samples, self._plan.se, estimator.choices.get("outcome")
            )
            for estimator in self._estimators
            if (fit := estimator.outcome)
        } or None

    def coef(self) -> pd.DataFrame:
        """All coefficients: columns `model`, `target`, `term`, `estimate` and `SE`.

        A selection model that all targets share is listed once, with a missing `target`.
        """
        views: list[tuple[str, str | None, Any]] = []
        if len({id(estimator.selection) for estimator in self._estimators}) > 1:
            views = [("selection", name, self[name].selection) for name in self._names]
        elif self.selection:
            views = [("selection", None, self.selection)]
        views += [("outcome", name, view) for name, view in (self.outcome or {}).items()]
        rows = [
            (model, name, *row) for model, name, view in views for row in view._table().itertuples()
        ]
        return pd.DataFrame(rows, columns=["model", "target", "term", "estimate", "SE"])

    @property
    def ys_nons_pred(self) -> pd.DataFrame | None:
        """The predictions for the non-probability rows, a column for each target."""
        predictions = [
            (e.target.samples.rows, e.outcome.nonprob) for e in self._estimators if e.outcome
        ]
        return self._by_row(predictions, self._estimators[0].target.samples.sources.table.frame)

    @property
    def ys_rand_pred(self) -> pd.DataFrame | None:
        """The predictions for the reference rows; None with totals alone."""
        samples = self._estimators[0].target.samples
        if samples.design is None:
            return None
        rows = samples.reference_rows
        predictions = [(rows, e.outcome.reference) for e in self._estimators if e.outcome]
        return self._by_row(predictions, samples.design._table.frame)

    def _by_row(
        self, columns: list[tuple[Any, Floats]], frame: pd.DataFrame
    ) -> pd.DataFrame | None:
        if not columns:
            return None
        by_position = [pd.Series(values, rows) for rows, values in columns]
        table = pd.concat(by_position, axis=1, keys=self._names).sort_index()
        return table.set_axis(frame.index[table.index])

    # The call

    def nobs(self) -> pd.Series:
        """The number of units used from each sample, `prob` and `nonprob`, with case weights."""
        samples = self._estimators[0].target.samples
        used = np.zeros(len(samples.sources.table), dtype=bool)
        for estimator in self._estimators:
            used[estimator.target.samples.rows] = True
        prob = samples.design._frequencies()[samples.reference_rows].sum() if samples.design else 0
        sizes = pd.Series({"prob": prob, "nonprob": samples.sources.frequencies[used].sum()})
        return sizes.astype(int) if (sizes == sizes.round()).all() else sizes

    def pop_size(self) -> float:
        """The population size: as given, or else the sum of the design weights."""
        return self._estimators[0].target.samples.population_size

    def update(self, **changes: Any) -> "NonprobResult":
        """Run `nonprob` again with some arguments changed; None drops one."""
        result: NonprobResult = self._call.repeat(changes)
        return result
