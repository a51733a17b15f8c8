"""The members that a result has in R's nonprobsvy, so that a ported script runs."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from nonprobpy.control import control_inf, control_out, control_sel, read_options
from nonprobpy.formulas.encoding import INTERCEPT
from nonprobpy.formulas.formula import term_label
from nonprobpy.results import fitted_models, sizes, weighting
from nonprobpy.results.printing.summary import written_call
from nonprobpy.results.record import FitRecord
from nonprobpy.results.storing import StoredFit

_CONTROLS = {
    "control_selection": control_sel,
    "control_outcome": control_out,
    "control_inference": control_inf,
}


class MembersOfR:
    """A part of `NonprobResult`, which supplies the first three members."""

    _stored: StoredFit

    @property
    @abstractmethod
    def _record(self) -> FitRecord: ...

    @property
    @abstractmethod
    def se_components(self) -> pd.DataFrame: ...

    @property
    def call(self) -> str:
        """The call that made the result, with its steps.

        Returns
        -------
        str
            Data and long arguments are abridged.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> print(fit.call)
        nonprob(data=<1,474 rows>, target='spend', pop_totals={'sex': {'f': 24608, 'm': 23392}})
        """
        return written_call(self._stored.recipe)

    @property
    def control(self) -> dict[str, Any]:
        """The three objects of options, with their defaults where the call gave none.

        Returns
        -------
        dict

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.control["control_inference"].alpha
        0.05
        """
        given = self._stored.recipe.call.arguments
        return {name: read_options(kind, given.get(name), name) for name, kind in _CONTROLS.items()}

    @property
    def SE(self) -> pd.DataFrame:
        """R's name for `se_components`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> list(fit.SE)
        ['prob', 'nonprob']
        """
        return self.se_components

    @property
    def estimator(self) -> str:
        """The kind of estimator.

        Returns
        -------
        {"ipw", "mi", "dr"}

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, outcome="spend ~ sex", pop_totals=totals)
        >>> fit.estimator
        'mi'
        """
        plan = self._record.plan
        return "ipw" if plan.outcome is None else "dr" if plan.selection else "mi"

    @property
    def estimator_method(self) -> str:
        """The models, as the result prints them for its first target.

        Returns
        -------
        str

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, outcome="spend ~ sex", pop_totals=totals)
        >>> fit.estimator_method
        'glm (gaussian)'
        """
        return self._record.first.label

    @property
    def selection_formula(self) -> str | None:
        """The selection model's terms, also where they followed from the margins.

        Returns
        -------
        str or None
            None under mass imputation.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.selection_formula
        '~ sex'
        """
        if (model := self._record.plan.selection) is None:
            return None
        terms = [*([] if model.written.intercept else ["0"]), *map(term_label, model.written.terms)]
        return f"~ {' + '.join(terms) or 1}"

    @property
    def nonprob_size(self) -> float:
        """The units that were used from the non-probability sample.

        Returns
        -------
        int or float

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.nonprob_size
        1474
        """
        size: float = sizes.sample_sizes(self._record)["nonprob"].item()
        return size

    @property
    def prob_size(self) -> float:
        """The units that were used from the reference.

        Returns
        -------
        int or float
            Zero with totals alone.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.prob_size
        0
        """
        size: float = sizes.sample_sizes(self._record)["prob"].item()
        return size

    @property
    def pop_size_fixed(self) -> bool:
        """Whether the population's size is known, and not estimated.

        Returns
        -------
        bool

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.pop_size_fixed
        True
        """
        return self._record.first.known_size is not None

    @property
    def pop_means(self) -> pd.Series | None:
        """The population means that the margins gave the models' columns.

        Returns
        -------
        Series or None
            By R's names. None if a single design is the reference.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.pop_means.round(3).to_dict()
        {'sexm': 0.487}
        """
        means = fitted_models.known_means(self._record)
        return None if means is None else means.drop(INTERCEPT, errors="ignore")

    @property
    def pop_totals(self) -> pd.Series | None:
        """The population totals that the margins gave the models' columns.

        Returns
        -------
        Series or None
            By R's names. None if a single design is the reference, or the size is unknown.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.pop_totals.round().to_dict()
        {'(Intercept)': 48000.0, 'sexm': 23392.0}
        """
        means, size = fitted_models.known_means(self._record), sizes.population_size(self._record)
        return None if means is None or pd.isna(size) else size * means

    @property
    def case_weights(self) -> pd.Series:
        """The frequency of each row that was used.

        Returns
        -------
        Series
            Ones, unless the call gave `case_weights`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> fit.case_weights.head(2).tolist()
        [1.0, 1.0]
        """
        return sizes.case_weights(self._record)

    @property
    def ys_resid(self) -> pd.DataFrame | None:
        """The targets less the outcome models' predictions, for the non-probability rows.

        Returns
        -------
        DataFrame or None
            A column for each target; None without an outcome model.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, outcome="spend ~ sex", pop_totals=totals)
        >>> fit.ys_resid.shape
        (1474, 1)
        """
        return fitted_models.residuals(self._record)

    @property
    def boot_ipw_weights(self) -> pd.DataFrame | None:
        """The weights in each bootstrap replicate that did not fail. They are fitted again.

        Returns
        -------
        DataFrame or None
            A row for each replicate, and a column for each row of the data that was used. None
            without weights, without a bootstrap, or after ``keep_boot=False``.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> panel, totals = npp.datasets.load_panel(), {"sex": {"f": 24608, "m": 23392}}
        >>> fit = npp.nonprob(panel, target="spend", pop_totals=totals)
        >>> bootstrap = npp.control_inf(var_method="bootstrap", num_boot=20)
        >>> fit.update(control_inference=bootstrap).boot_ipw_weights.shape
        (20, 1474)
        """
        return weighting.bootstrap_weights(self._record)
