"""The design as the user sees it."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.analysis.contrast import contrast
from nonprobpy.analysis.crosstab import crosstab
from nonprobpy.analysis.estimate import estimate
from nonprobpy.analysis.regress import regress
from nonprobpy.analysis.regression import Regression
from nonprobpy.banner import Crosstab
from nonprobpy.design import operations
from nonprobpy.design.reference import Reference
from nonprobpy.design.replicates import Replicates
from nonprobpy.design.samplics_keywords import samplics_keywords
from nonprobpy.design.source import DesignSource, covariance_of_means, svymean_table
from nonprobpy.errors import InputError, holding_warnings, recording_warnings, warn
from nonprobpy.files.atomic import save_pickle
from nonprobpy.margins.published import with_files_read
from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.randomness import settled_seed
from nonprobpy.support.arguments import check_seed, strict_keywords
from nonprobpy.support.recipes import Invocation, Recipe, safe_from_edits, snapshot
from nonprobpy.support.stored_form import Form, reduced, restores

_FOR_NEW_COLUMNS = (
    "A design keeps the columns that it was made with; for a newer one, make it again."
)


class Design:
    """A probability sample or a census: its rows, their weights, and what sets their variance.

    Make one with `svydesign`, `svrepdesign` or `census`. A design never changes: its methods
    return new ones.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="weight")
    >>> design.subset("age >= 65").mean("web").round(2)
         mean    SE
    web  0.05  0.09
    """

    def __init__(self, recipe: Recipe, weights: Floats, reference: Reference | None = None) -> None:
        self._recipe, self._weights, self._built = recipe, weights, reference

    @cached_property
    def _reference(self) -> Reference:
        """A loaded design has only its recipe, and follows it on first use."""
        if self._built is not None:
            return self._built
        with holding_warnings():  # The user saw them when the design was made.
            reference = operations.follow(self._recipe)
        reference.table.for_new_columns = _FOR_NEW_COLUMNS
        if not np.allclose(reference.weights, self._weights, rtol=1e-6, atol=0):
            warn(
                "This version gives the stored design other weights than it had, because a method "
                "was corrected. The new ones are used; the changelog says what changed."
            )
        return reference

    def _after(self, step: str, **arguments: Any) -> "Design":
        reference = operations.STEPS[step](self._reference, **arguments)
        return _design(self._recipe.then(Invocation(step, safe_from_edits(arguments))), reference)

    @property
    def data(self) -> pd.DataFrame:
        """The rows of the design; after `subset`, those inside it.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.subset("age >= 65").data.shape
        (124, 10)
        """
        frame, rows = self._reference.table.frame, self._reference.domain
        return snapshot(frame if len(rows) == len(frame) else frame.iloc[rows])

    def weights(self) -> pd.Series:
        """The design weights.

        Returns
        -------
        Series
            On the index of `data`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> round(float(design.weights().sum()))
        48000
        """
        rows = self._reference.domain
        index = self._reference.table.frame.index[rows]
        return pd.Series(self._reference.weights[rows], index, name="weight")

    @property
    def degf(self) -> int:
        """The degrees of freedom: first-stage clusters less strata, inside any subset.

        For supplied replicate weights it is their rank less one, as in R. For a census it is the
        number of units less one.

        Returns
        -------
        int

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.degf
        56
        """
        return self._reference.degf

    @strict_keywords
    def mean(self, formula: Any, by: Any = None) -> pd.DataFrame:
        """Weighted means and their standard errors; a factor gives a share for each level.

        Parameters
        ----------
        formula : str or list of str
            The variables, as in ``"~ age + sex"``. Missing values are left out, with a warning.
        by : str or list of str, optional
            Variables whose combinations define subgroups.

        Returns
        -------
        DataFrame
            `mean` and `SE`, indexed by R's column names, and by the subgroups if there are any.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.mean("~ age + web").round(3)
               mean     SE
        age  45.594  0.744
        web   0.422  0.045
        """
        return svymean_table(self._reference, formula, by, "mean")

    @strict_keywords
    def total(self, formula: Any, by: Any = None) -> pd.DataFrame:
        """Weighted totals and their standard errors; a factor gives a count for each level.

        Parameters
        ----------
        formula, by : str or list of str
            As in `mean`.

        Returns
        -------
        DataFrame
            `total` and `SE`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.total("sex").round()
                total     SE
        sexf  24683.0  784.0
        sexm  23317.0  784.0
        """
        return svymean_table(self._reference, formula, by, "total")

    @strict_keywords
    def vcov(self, formula: Any) -> pd.DataFrame:
        """The covariance matrix of the means that `mean` gives.

        Parameters
        ----------
        formula : str or list of str
            The variables.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.vcov("~ age + web").round(4)
                age     web
        age  0.5534 -0.0043
        web -0.0043  0.0020
        """
        return covariance_of_means(self._reference, formula)

    @strict_keywords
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
        """Means, totals, ratios or quantiles, overall or by subgroup, with their intervals.

        Parameters
        ----------
        target, by, stat, q, where, over, level
            As in `NonprobResult.estimate`. The level is 0.95 by default.

        Returns
        -------
        DataFrame
            With the columns of a fit's. Rows that lack a target are left out, with a warning.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.datasets.simulate(seed=1).design
        >>> design.estimate("age", by="sex").round(2)
          target sex  estimate    SE  lower_bound  upper_bound    n interval     df
        0    age   f     49.82  0.80        48.24        51.41  495        t  494.0
        1    age   m     49.93  0.81        48.33        51.52  505        t  504.0
        """
        with recording_warnings():
            return estimate(DesignSource(self._reference, where, level), target, by, stat, q, over)

    @strict_keywords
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
        target, by, versus, where, within, consecutive, level
            As in `NonprobResult.contrast`. The level is 0.95 by default.

        Returns
        -------
        DataFrame
            With the columns of a fit's.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.datasets.simulate(seed=1).design
        >>> design.contrast("age", by="sex")[["sex", "versus", "estimate", "SE"]].round(2)
          sex versus  estimate    SE
        0   m      f       0.1  1.14
        """
        with recording_warnings():
            source = DesignSource(self._reference, where, level)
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
        """A weighted regression, as R's ``svyglm``.

        Parameters
        ----------
        formula, family, where, level
            As in `NonprobResult.regress`. The level is 0.95 by default.

        Returns
        -------
        Regression
            It prints a summary, and has `table`, `vcov()` and `test(terms)`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.datasets.simulate(seed=1).design
        >>> design.regress("web ~ age + sex").table.round(3)
                     estimate     SE  lower_bound  upper_bound  p_value     df
        (Intercept)     0.644  0.099        0.449        0.839    0.000  997.0
        age            -0.015  0.002       -0.018       -0.011    0.000  997.0
        sexm            0.020  0.064       -0.104        0.145    0.747  997.0
        """
        with recording_warnings():
            return regress(DesignSource(self._reference, where, level), formula, family)

    @strict_keywords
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
        questions, by, where, level
            As in `NonprobResult.crosstab`. The level is 0.95 by default.

        Returns
        -------
        Crosstab
            It prints as a table, and has `table`, `tests`, `plot()` and `to_excel(path)`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.datasets.simulate(seed=1).design
        >>> design.crosstab("edu", by="sex").tests.round(3)
          question   by      F  df1     df2  p_value
        0      edu  sex  0.313  2.0  1998.0    0.731
        """
        with recording_warnings():
            return crosstab(DesignSource(self._reference, where, level), questions, by)

    @strict_keywords
    def subset(self, condition: Any) -> "Design":
        """The design for a subpopulation, with all strata and clusters kept, as in R.

        Parameters
        ----------
        condition : str or array of bool
            Text such as ``"age >= 65 & sex == 'f'"``, or a value for each row of `data`.

        Returns
        -------
        Design

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.subset("age >= 65 & sex == 'f'").mean("web").round(2)
             mean    SE
        web  0.16  0.12
        """
        return self._after("subset", condition=condition)

    @strict_keywords
    def scaled_to(self, pop_size: float) -> "Design":
        """The design with its weights multiplied so that they sum to the population's size.

        Public files often have weights normalised to a mean of one. A propensity model needs
        weights that count people.

        Parameters
        ----------
        pop_size : float
            The number of units in the population; after `subset`, in the subpopulation.

        Returns
        -------
        Design

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> round(float(design.scaled_to(1_000_000).weights().sum()))
        1000000
        """
        return self._after("scaled_to", pop_size=pop_size)

    @strict_keywords
    def calibrate(
        self, formula: Any, pop_totals: Any, distance: str = "linear", bounds: Any = None
    ) -> "Design":
        """The design with weights that reproduce known totals, and variances that know it.

        Parameters
        ----------
        formula : str or list of str
            The variables whose totals are known.
        pop_totals : dict, Series, DataFrame, path or list of those
            The totals, in any form that `nonprob` takes. Shares keep the sum of the weights.
        distance : {"linear", "raking", "logit"}
            How the weights change: by a linear, an exponential or a logistic factor.
        bounds : pair of float, optional
            The least and greatest ratio of new to old weight; ``"logit"`` needs them.

        Returns
        -------
        Design

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.calibrate("~sex", {"sex": {"f": 24608, "m": 23392}}).total("~sex").round(3)
                total   SE
        sexf  24608.0  0.0
        sexm  23392.0  0.0
        """
        totals = with_files_read(pop_totals, self._reference.table)
        return self._after(
            "calibrate", formula=formula, pop_totals=totals, distance=distance, bounds=bounds
        )

    @strict_keywords
    def as_replicate(
        self,
        type: str = "subbootstrap",
        replicates: int = operations.DEFAULT_REPLICATES,
        mse: bool = False,
        seed: int | None = None,
        *,
        rho: float | None = None,
    ) -> "Design":
        """The design with replicate weights, as R's ``as.svrepdesign`` gives it.

        Parameters
        ----------
        type : str
            A bootstrap: ``"subbootstrap"`` (Rao-Wu), ``"bootstrap"`` or ``"mrbbootstrap"``. A
            jackknife: ``"JK1"``, ``"JKn"``, or ``"auto"`` for the one that suits the strata. Half
            samples: ``"BRR"`` or ``"Fay"``.
        replicates : int
            The number of bootstrap replicates. For the other types the clusters set it.
        mse : bool
            Measure deviations from the full sample's estimate, not from the replicates' mean.
        seed : int, optional
            Fixes the draws, and the pairing of clusters for half samples.
        rho : float, optional
            Fay's factor for the half that is left out, by default 0.5.

        Returns
        -------
        Design
            With the further members `rscales` and `mse`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.as_replicate("JKn")
        Replicate design (64 JKn replicates): 960 rows, weights summing to 48,000
        """
        check_seed(seed)
        settings = {"type": type, "replicates": replicates, "mse": mse, "rho": rho}
        return self._after("as_replicate", seed=settled_seed(seed), **settings)

    def replicate_weights(self) -> pd.DataFrame:
        """The weights of each replicate, for a design that has some.

        Returns
        -------
        DataFrame
            A column of full weights for each replicate, on the index of `data`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.as_replicate("JKn").replicate_weights().shape
        (960, 64)
        """
        reference = self._reference
        if (replicates := reference.replicates) is None:
            raise InputError("This design has no replicate weights. Make some with as_replicate().")
        rows = reference.domain
        weights = np.empty((len(replicates), len(rows)))
        for number in range(len(replicates)):
            weights[number] = (reference.weights * replicates.factors(number))[rows]
        return pd.DataFrame(weights.T, reference.table.frame.index[rows], _names(replicates))

    def to_samplics(self) -> dict[str, Any]:
        """The keywords that describe this design to samplics, for the rows of `data`.

        Returns
        -------
        dict
            For ``TaylorEstimator.estimate`` or, if the design has replicates of any type, for the
            ``estimate`` of a bootstrap ``ReplicateEstimator``.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> list(design.to_samplics())
        ['samp_weight', 'stratum', 'psu', 'fpc']
        """
        keywords = {"samp_weight": self.weights().to_numpy()}
        if self._reference.replicates is not None:
            keywords["rep_weights"] = self.replicate_weights().to_numpy()
        return keywords | samplics_keywords(self._reference)

    @strict_keywords
    def save(self, path: Any) -> None:
        """Store the design, with its data, in a file that `nonprobpy.load` opens.

        Parameters
        ----------
        path : str or path
            The file is written whole or not at all, and never over one that `read_data` read.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     design.save(path := pathlib.Path(folder, "survey.pickle"))
        ...     print(npp.load(path).degf)
        56
        """
        save_pickle(self, path)

    def __repr__(self) -> str:
        reference = self._reference
        weights, rows = reference.weights[reference.domain], len(reference.table)
        part = f" (a subset of {rows:,})" if len(weights) < rows else ""
        return (
            f"{reference.description()}: {len(weights):,} rows{part}, "
            f"weights summing to {weights.sum():,.0f}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(
            "design",
            recipe=self._recipe.as_plain_values(),
            weights=self._weights,
            has_replicates=isinstance(self, ReplicateDesign),
        )

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self


class ReplicateDesign(Design):
    """A design whose variance is the sum of `rscales` times its replicates' squared deviations.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="weight")
    >>> len(design.as_replicate(replicates=50).rscales)
    50
    """

    @property
    def rscales(self) -> pd.Series:
        """For each replicate, the factor on its squared deviation, with `scale` included.

        Returns
        -------
        Series

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> float(design.as_replicate("JKn").rscales["rep1"])
        0.875
        """
        replicates = self._reference.replicates
        assert replicates is not None
        return pd.Series(replicates.scales.copy(), _names(replicates), name="rscales")

    @property
    def mse(self) -> bool:
        """Whether deviations are measured from the full sample's estimate.

        Returns
        -------
        bool

        Examples
        --------
        >>> import nonprobpy as npp
        >>> design = npp.svydesign("psu", strata="region", weights="weight", nest=True,
        ...                        data=npp.datasets.load_survey())
        >>> design.as_replicate("JKn", mse=True).mse
        True
        """
        return self._reference.mse


def _names(replicates: Replicates) -> list[str]:
    return [f"rep{number + 1}" for number in range(len(replicates))]


def _design(recipe: Recipe, reference: Reference) -> Design:
    reference.table.for_new_columns = _FOR_NEW_COLUMNS
    kind = Design if reference.replicates is None else ReplicateDesign
    return kind(recipe, reference.weights, reference)


@restores("design")
def _restored(form: Form) -> Design:
    kind = ReplicateDesign if form["has_replicates"] else Design
    return kind(Recipe.from_plain_values(form["recipe"]), form["weights"])


def new_design(origin: str, **arguments: Any) -> Design:
    """Run one of `operations.ORIGINS`, and keep the call."""
    reference = operations.ORIGINS[origin](**arguments)
    kept = safe_from_edits(arguments) | {"data": reference.table.frame}
    return _design(Recipe(Invocation(origin, kept)), reference)


def design_from_replicates(
    data: pd.DataFrame,
    name: str,
    weights: Floats,
    type: str,
    factors: Floats,
    scales: Floats,
    mse: bool,
) -> Design:
    """`factors` multiply the weights, and have a row for each replicate. They are not copied."""
    replicates = {"type": type, "factors": factors, "scales": scales, "mse": mse}
    arguments = {"data": data, "name": name, "weights": weights} | replicates
    recipe = Recipe(Invocation("from_replicates", arguments))
    return _design(recipe, operations.follow(recipe))


def reference_of(design: Design) -> Reference:
    return design._reference


def recipe_of(design: Design) -> Recipe:
    return design._recipe


def warnings_of(design: Design) -> list[str]:
    """Those of the calls that made the design, which are run again to find them."""
    with holding_warnings() as messages:
        operations.follow(design._recipe)
    return messages


def with_columns(design: Design, columns: pd.DataFrame) -> Design:
    """The same design with other variables, given for the rows of its `data`."""
    return design._after("with_columns", columns=columns)
