"""The three ways to describe a reference."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from nonprobpy.design.census_table import check_scale
from nonprobpy.design.public import Design, new_design, reference_of
from nonprobpy.errors import InputError
from nonprobpy.support.arguments import strict_keywords

_Arguments = ParamSpec("_Arguments")


@strict_keywords
def svydesign(
    ids: Any = "~1",
    *,
    data: Any,
    weights: Any = None,
    probs: Any = None,
    strata: Any = None,
    fpc: Any = None,
    nest: bool = False,
    lonely_psu: str = "fail",
    id: Any = None,
) -> Design:
    """Describe a probability sample, as R's ``survey::svydesign`` does.

    Parameters
    ----------
    ids : str or list of str
        The clusters, one variable for each stage, largest first. ``"~1"`` means no clusters.
    data : DataFrame
        The sample; a polars or Arrow table works too.
    weights, probs : str, list of str or array, optional
        Design weights, or inclusion probabilities. Several variables, one for each stage, are
        multiplied. Without either, the weights follow from `fpc`.
    strata : str or list of str, optional
        The strata, one term for each stage. ``"~ a:b"`` crosses two variables.
    fpc : str, list of str or array, optional
        For each stage, the number of clusters in the stratum's population, or the fraction
        sampled. Without it, clusters count as drawn with replacement.
    nest : bool
        Whether cluster labels start again in each stratum.
    lonely_psu : {"fail", "remove", "certainty", "adjust", "average"}
        What a stratum with one cluster adds to a variance: an error; nothing (the next two); its
        distance from the mean of all clusters; or the average of the other strata.
    id : str or list of str, optional
        R's short spelling of `ids`.

    Returns
    -------
    Design

    Examples
    --------
    >>> import nonprobpy as npp
    >>> npp.svydesign(ids="~psu", strata="~region", weights="~weight", nest=True,
    ...               data=npp.datasets.load_survey())
    Survey design (8 strata, 64 clusters, with replacement): 960 rows, weights summing to 48,000
    """
    if id is not None and not (isinstance(ids, str) and ids == "~1"):
        raise InputError("id is short for ids. Give only one of the two.")
    return new_design(
        "svydesign",
        ids=ids if id is None else id,
        data=data,
        weights=weights,
        probs=probs,
        strata=strata,
        fpc=fpc,
        nest=nest,
        lonely_psu=lonely_psu,
    )


def _with_mse_for_acs(describe: Callable[_Arguments, Design]) -> Callable[_Arguments, Design]:
    """As in R, type="ACS" turns `mse` on unless the call gives it."""

    @wraps(describe)
    def described(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Design:
        if keywords.get("type") == "ACS":
            keywords.setdefault("mse", True)
        return describe(*arguments, **keywords)

    return described


@strict_keywords
@_with_mse_for_acs
def svrepdesign(
    *,
    data: Any,
    weights: Any,
    repweights: Any,
    type: str,
    scale: float | None = None,
    rscales: Any = None,
    rho: float | None = None,
    combined_weights: bool = True,
    mse: bool = False,
) -> Design:
    """Describe a survey with replicate weights, as R's ``survey::svrepdesign`` does.

    A variance is ``scale * sum(rscales * (replicate estimate - centre) ** 2)``.

    Parameters
    ----------
    data : DataFrame
        The sample.
    weights : str or array
        The full sample's weights.
    repweights : list of str, str, DataFrame or array
        The R replicates: column names, a regular expression for them, or a column for each.
    type : str
        It sets the default `scale`: ``"bootstrap"`` 1 / (R - 1), ``"JK1"`` (R - 1) / R,
        ``"JK2"`` and ``"JKn"`` 1, ``"BRR"`` 1 / R, ``"Fay"`` 1 / (R (1 - rho)^2),
        ``"successive-difference"`` and ``"ACS"`` 4 / R. ``"other"`` needs `scale` or `rscales`.
    scale : float, optional
        The factor that the survey's documentation gives, if it differs.
    rscales : float or array, optional
        A further factor for each replicate. For ``"JKn"`` it is (n - 1) / n, with n clusters in
        the replicate's stratum; it is read from the weights where they show n.
    rho : float, optional
        Fay's coefficient.
    combined_weights : bool
        Whether the replicates are full weights, or else factors on `weights`.
    mse : bool
        Take the full sample's estimate as the centre, not the replicates' mean. With
        ``"ACS"`` that is the default.

    Returns
    -------
    Design

    Examples
    --------
    >>> import nonprobpy as npp
    >>> survey = npp.datasets.load_survey().merge(npp.datasets.load_survey_replicates())
    >>> npp.svrepdesign(data=survey, weights="~weight", repweights="rep[0-9]+", type="bootstrap")
    Replicate design (40 bootstrap replicates): 960 rows, weights summing to 48,000
    """
    return new_design(
        "svrepdesign",
        data=data,
        weights=weights,
        repweights=repweights,
        type=type,
        scale=scale,
        rscales=rscales,
        rho=rho,
        combined_weights=combined_weights,
        mse=mse,
    )


@strict_keywords
def census(data: Any, counts: Any = None) -> Design:
    """The whole population, as a design with no sampling error.

    Parameters
    ----------
    data : DataFrame
        A register with a row for each unit, or a table with a row for each cell.
    counts : str or array, optional
        The number of units in each cell, or its share of the whole population. Shares within each
        area are refused, since they do not say how large the areas are.

    Returns
    -------
    Design

    Examples
    --------
    >>> import nonprobpy as npp
    >>> cells = {"sex": ["f", "m"], "people": [24608, 23392]}
    >>> npp.census(cells, counts="people").mean("sex").round(4)
            mean   SE
    sexf  0.5127  0.0
    sexm  0.4873  0.0
    """
    design = new_design("census", data=data, counts=counts)
    if counts is not None:
        check_scale(reference_of(design), counts)
    return design
