"""Several fits side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nonprobpy.arguments import strict_keywords
from nonprobpy.errors import InputError
from nonprobpy.results import plots
from nonprobpy.results.result import NonprobResult


class Comparison:
    """What `compare` returns."""

    def __init__(self, fits: Mapping[str, NonprobResult]) -> None:
        self._fits = dict(fits)

    @property
    def table(self) -> pd.DataFrame:
        """The columns of `extract()` and the naive mean, with a row for each fit and target."""
        parts = [
            fit.extract().assign(naive=fit._naive()).set_axis([name] * len(fit.output))
            for name, fit in self._fits.items()
        ]
        return pd.concat(parts).rename_axis("fit")

    @strict_keywords
    def plot(self, ax: Any = None) -> Any:
        """Draw each fit's estimate and interval, with a line at the naive mean."""
        return plots.comparison(self.table, ax)

    def __repr__(self) -> str:
        return str(self.table.to_string())

    def _repr_html_(self) -> str:
        return str(self.table.to_html(border=0))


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
