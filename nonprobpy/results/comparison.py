"""Several fits side by side."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from nonprobpy.arguments import strict_keywords
from nonprobpy.errors import InputError
from nonprobpy.results import plots
from nonprobpy.results.report import html_table
from nonprobpy.results.result import NonprobResult


class Comparison:
    """What `compare` returns."""

    def __init__(self, fits: Mapping[str, NonprobResult]) -> None:
        self._fits = dict(fits)

    def _stacked(self, part: Callable[[NonprobResult], pd.DataFrame]) -> pd.DataFrame:
        parts = [part(fit).set_axis([name] * len(fit.output)) for name, fit in self._fits.items()]
        return pd.concat(parts).rename_axis("fit")

    @property
    def _estimates(self) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.extract().assign(naive=fit._naive()))

    @property
    def table(self) -> pd.DataFrame:
        """`extract()`, the naive mean and `measures()`, with a row for each fit and target."""
        return pd.concat([self._estimates, self.measures().drop(columns="target")], axis=1)

    @strict_keywords
    def measures(self, y_model: Any = None, phi: Any = (0, 0.5, 1)) -> pd.DataFrame:
        """Each fit's `measures`. Give `y_model` to judge fits with different formulas alike."""
        return self._stacked(lambda fit: fit.measures(y_model, phi).reset_index(names="target"))

    @strict_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw each fit's estimate and interval, with a line at the naive mean."""
        return plots.comparison(self._estimates, ax)

    def _shown(self) -> list[pd.DataFrame]:
        return [self._estimates, self.measures().dropna(axis=1, how="all")]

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
    levels = {fit._plan.inference.alpha for fit in fits.values()}
    if len(levels) > 1:
        raise InputError("The fits have intervals at different levels. Give them the same alpha.")
    return Comparison({str(name): fit for name, fit in fits.items()})
