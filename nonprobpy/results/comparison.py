"""Several fits side by side."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from nonprobpy.errors import InputError, recording_warnings
from nonprobpy.results import plots
from nonprobpy.results.estimates.differences import differences
from nonprobpy.results.result import NonprobResult
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.display import html_table
from nonprobpy.support.stored_form import reduced


class Comparison:
    """What `compare` returns. It prints the estimates, and then the measures.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
    >>> both = npp.compare({"IPW": fit, "DR": fit.update(outcome="votes ~ age + web")})
    >>> list(both.table.index)
    ['IPW', 'DR']
    """

    def __init__(self, fits: Mapping[str, NonprobResult]) -> None:
        self._fits = dict(fits)

    def _stacked(self, part: Callable[[NonprobResult], pd.DataFrame]) -> pd.DataFrame:
        parts = [part(fit).set_axis([name] * len(fit.output)) for name, fit in self._fits.items()]
        return pd.concat(parts).rename_axis("fit")

    @property
    def _estimates(self) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.extract().assign(naive=fit._figures.naive_means))

    @property
    def table(self) -> pd.DataFrame:
        """The fits' estimates and measures.

        Returns
        -------
        DataFrame
            `extract()`, the `naive` mean and `measures()`, with a row for each fit and target.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
        >>> both = npp.compare({"IPW": fit, "DR": fit.update(outcome="votes ~ age + web")})
        >>> both.table[["naive", "mean", "SE"]].round(3)
             naive   mean     SE
        fit
        IPW  0.607  0.593  0.016
        DR   0.607  0.592  0.015
        """
        if not self._has_rows:
            return self._estimates.copy()
        return pd.concat([self._estimates, self.measures().drop(columns="target")], axis=1)

    @property
    def _has_rows(self) -> bool:
        """The measures need them, and a lazy frame is only summed."""
        return all(fit._stored.summed is None for fit in self._fits.values())

    @strict_keywords
    def measures(self, y_model: Any = None, phi: Any = (0, 0.5, 1)) -> pd.DataFrame:
        """Each fit's `measures`.

        Parameters
        ----------
        y_model, phi
            As in `NonprobResult.measures`. Give `y_model` to judge fits with different
            formulas alike.

        Returns
        -------
        DataFrame
            A row for each fit and target.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
        >>> both = npp.compare({"IPW": fit, "DR": fit.update(outcome="votes ~ age + web")})
        >>> both.measures("~ age + web + edu")[["target", "MUB0"]].round(3)
            target  MUB0
        fit
        IPW  votes  0.04
        DR   votes  0.04
        """
        return self._stacked(lambda fit: fit.measures(y_model, phi).reset_index(names="target"))

    @strict_keywords
    def differences(self, versus: str | None = None) -> pd.DataFrame:
        """Each fit's estimates minus another's, with errors that allow for their sharing the data.

        Parameters
        ----------
        versus : str, optional
            The name of the fit that is subtracted. By default the first.

        Returns
        -------
        DataFrame
            `fit`, `versus`, `target`, `estimate`, `SE`, `lower_bound`, `upper_bound`, `p_value`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> short = npp.nonprob(data.nonprob, "~ age", target="income", design=data.design)
        >>> longer = short.update(selection="~ age + edu + web")
        >>> npp.compare({"short": short, "longer": longer}).differences().round(2)
              fit versus  target  estimate    SE  lower_bound  upper_bound  p_value
        0  longer  short  income     -3.73  0.35        -4.41        -3.06      0.0
        """
        with recording_warnings():
            return differences({name: fit._record for name, fit in self._fits.items()}, versus)

    @strict_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw each fit's estimate and interval, with a line at the naive mean.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="votes", design=data.design)
        >>> both = npp.compare({"IPW": fit, "DR": fit.update(outcome="votes ~ age + web")})
        >>> from matplotlib.figure import Figure
        >>> both.plot(Figure().subplots()).get_xlabel()
        'Mean of votes'
        """
        return plots.comparison({name: fit._stored for name, fit in self._fits.items()}, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("call", name="compare", arguments={"fits": self._fits})

    def _shown(self) -> list[pd.DataFrame]:
        measures = [self.measures().dropna(axis=1, how="all")] if self._has_rows else []
        return [self._estimates, *measures]

    def __repr__(self) -> str:
        return "\n\n".join(part.to_string(float_format="{:.5g}".format) for part in self._shown())

    def _repr_html_(self) -> str:
        return "".join(html_table(part, float_format="{:.5g}".format) for part in self._shown())


@strict_keywords
def compare(fits: Mapping[str, NonprobResult]) -> Comparison:
    """Set fits side by side, as a `table` or a `plot()`.

    Parameters
    ----------
    fits : dict
        Results of `nonprob`, by the names to show.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> ipw = npp.nonprob(npp.datasets.load_panel(), "~ age + web", target="~ spend", design=design)
    >>> both = npp.compare({"IPW": ipw, "DR": ipw.update(outcome="spend ~ age + web")})
    >>> list(both.table.index)
    ['IPW', 'DR']
    """
    is_dict = isinstance(fits, Mapping) and len(fits) > 0
    if not is_dict or not all(isinstance(fit, NonprobResult) for fit in fits.values()):
        raise InputError("compare takes results by name, as in compare({'IPW': fit1, 'DR': fit2}).")
    for fit in fits.values():
        fit._figures.require_targets("compare()")
    levels = {fit._figures.alpha for fit in fits.values()}
    if len(levels) > 1:
        raise InputError("The fits have intervals at different levels. Give them the same alpha.")
    return Comparison({str(name): fit for name, fit in fits.items()})
