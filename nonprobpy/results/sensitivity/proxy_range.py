"""`fit.pattern_mixture`: the estimates if joining follows a proxy, the target, or a blend."""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, listing, warn
from nonprobpy.estimators.base import Estimator
from nonprobpy.estimators.pattern_mixture import PatternMixture
from nonprobpy.outcome.proxy import Proxy
from nonprobpy.results.estimates.source import named_estimators
from nonprobpy.results.record import FitRecord
from nonprobpy.results.sensitivity.curves import Curves, checked_estimates, row_of
from nonprobpy.samples.targets import Target
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.stored_form import Form, reduced, restores
from nonprobpy.variance.linearisation import Analytic

WEAK_PROXY = 0.3
_NO_PROXY = 1e-6


class PatternMixtureRange(Curves):
    """What `fit.pattern_mixture` returns.

    Attributes
    ----------
    table : DataFrame
        `phi` and the columns of `extract()`, for each phi and target.
    correlations : Series
        Each target's correlation with its proxy. The weaker it is, the wider the range.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
    >>> fit.pattern_mixture("income").correlations.round(2).item()
    0.58
    """

    def __init__(
        self, table: pd.DataFrame, naive: dict[str, float], correlations: pd.Series
    ) -> None:
        super().__init__(table, naive)
        self.correlations = correlations

    @strict_keywords
    def plot(self, target: str | None = None, ax: Any = None) -> Any:
        """Draw one target's estimate and interval against phi.

        Parameters
        ----------
        target : str, optional
            By default the first.
        ax : Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
        >>> from matplotlib.figure import Figure
        >>> fit.pattern_mixture("income").plot(ax=Figure().subplots()).get_ylabel()
        'Mean of income'
        """
        return self._plot(target, ax, "φ: joining depends on the covariates (0) or the answer (1)")

    def __repr__(self) -> str:
        proxies = ", ".join(f"{name} {value:.2f}" for name, value in self.correlations.items())
        rows = self.table.to_string(index=False)
        return f"Pattern mixture. Correlation with the proxy: {proxies}\n{rows}"

    def __reduce__(self) -> tuple[Any, ...]:
        contents = {"table": self.table, "naive": self._naive, "correlations": self.correlations}
        return reduced("pattern mixture", **contents)


@restores("pattern mixture")
def _restored(form: Form) -> PatternMixtureRange:
    return PatternMixtureRange(form["table"], form["naive"], form["correlations"])


def read_phis(phi: Any) -> list[float]:
    try:
        phis = np.ravel(np.asarray(phi, dtype=float))
    except (TypeError, ValueError):
        phis = np.array([np.nan])
    if not ((phis >= 0) & (phis <= 1)).all():
        raise InputError(f"phi must be numbers from 0 to 1, not {phi!r}.")
    return list(dict.fromkeys(phis.tolist()))


def pattern_mixture(record: FitRecord, target: Any, phi: Any) -> PatternMixtureRange:
    if not (phis := read_phis(phi)):
        raise InputError("Give at least one phi, as in phi=(0, 0.5, 1).")
    if target is None:
        record.figures.require_targets("pattern_mixture()")
    proxies = [proxy_of(record, each) for each in named_estimators(record, target)]
    return range_of(record, proxies, phis)


def range_of(record: FitRecord, proxies: list[Proxy], phis: list[float]) -> PatternMixtureRange:
    estimators = {(phi, p.target.name): _estimator(p, phi) for phi in phis for p in proxies}
    correlations = {name: each.correlation for (_, name), each in estimators.items()}
    if weak := [name for name, correlation in correlations.items() if correlation < WEAK_PROXY]:
        lowest = np.floor(100 * min(correlations.values())) / 100  # 0.299 must not read 0.30.
        warn(
            f"The covariates predict {listing(weak)} poorly: the correlation is "
            f"{'only' if len(weak) == 1 else 'down to'} {lowest:.2f}. Under "
            f"{WEAK_PROXY}, the estimates at a large phi are erratic. Add predictors, or use "
            "sensitivity()."
        )
    labels = {key: f"{key[1]} at phi={key[0]:g}" for key in estimators}
    possible = [key for key, estimator in estimators.items() if np.isfinite(estimator.value())]
    if impossible := [labels[key] for key in estimators if key not in possible]:
        warn(
            f"No estimate for {listing(impossible)}: the proxy varies so much less in the "
            "population than in the sample that no such selection explains it. Use a smaller phi."
        )
    # A pseudo-population belongs to the fit's weights, which this analysis does not use.
    plan = record.plan
    variance = Analytic() if plan.boot_type == "pseudo_population" else record.variance
    chosen, names = [estimators[key] for key in possible], [labels[key] for key in possible]
    found = checked_estimates(chosen, names, variance, plan) if possible else []
    estimates = dict(zip(possible, found, strict=True))
    rows = [
        {"phi": phi} | row_of(name, estimates.get((phi, name)), plan.inference.alpha)
        for phi, name in estimators
    ]
    naive = {proxy.target.name: proxy.target.naive_mean for proxy in proxies}
    by_target = pd.Series(correlations, name="correlation")
    return PatternMixtureRange(pd.DataFrame(rows), naive, by_target)


def _estimator(proxy: Proxy, phi: float) -> PatternMixture:
    return PatternMixture(
        target=proxy.target, row_weights=proxy.row_weights, outcome=proxy, phi=phi
    )


def proxy_of(record: FitRecord, estimator: Estimator) -> Proxy:
    """From the outcome model's covariates, or else from those of the weights."""
    target, by_role = estimator.target, estimator.covariates
    target.require_true_values("A pattern mixture")
    covariates = by_role.get("outcome") or by_role["selection"]
    if target.domain is not None:
        target, covariates = _among_answers(record, target, covariates)
    if np.ptp(target.values) == 0:
        raise InputError(f"{target.name} is the same in every row, so it has no proxy. Drop it.")
    basis = covariates.basis
    if np.abs(basis.nonprob @ basis.constant - 1).max() > 1e-6:
        raise InputError("A pattern mixture needs an intercept. Drop the '- 1' or '0 +'.")
    covariates.check_levels_sampled(target.samples.weights)
    proxy = Proxy.of(target, covariates)
    if not _estimator(proxy, 0).correlation > _NO_PROXY:
        raise InputError(
            f"A pattern mixture needs covariates that predict {target.name}, and the fit has none. "
            "Add some, or use sensitivity()."
        )
    return proxy


def _among_answers(
    record: FitRecord, target: Target, covariates: Covariates
) -> tuple[Target, Covariates]:
    """The reference does not say who would have answered, so the estimate is for everyone."""
    if record.plan.missing_target == "domain" and record.estimators:
        raise InputError(
            f"{target.name} describes only those who answered, and the reference does not say who "
            "they are. Say who was asked with subset=, or use sensitivity()."
        )
    warn(
        f"The pattern mixture takes the missing answers of {target.variable} for non-response, so "
        "it describes everyone, where estimate() describes those who answered."
    )
    levels = record.fitter.reader.targets(target.variable, as_levels=target.level is not None)
    answered = next(each for each in levels if each.name == target.name)
    return answered, answered.samples.covariates(covariates.formula)
