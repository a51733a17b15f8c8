"""Designs given by their strata and clusters, with variances by linearisation."""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.arguments import check_choice, check_flag, strict_keywords
from nonprobpy.design.base import REFERENCE, Design
from nonprobpy.design.cell_variance import SumOfSquares
from nonprobpy.design.replicates import Replicates, generate
from nonprobpy.design.stages import LONELY_PSU, Stage
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.inputs.columns import as_factor
from nonprobpy.inputs.formula import Term, parse_terms, plain_label, term_label
from nonprobpy.inputs.frames import Table
from nonprobpy.inputs.rows import evaluate_on, row_numbers
from nonprobpy.inputs.syntax import Name
from nonprobpy.numerics.arrays import Floats, Ints, crossed, indicators, representatives


class TaylorDesign(Design):
    """The design that `svydesign` returns."""

    def __init__(self, table: Table, weights: Floats, stages: list[Stage], lonely_psu: str) -> None:
        super().__init__(table, weights)
        # After a stage drawn with replacement, later ones add nothing to the variance.
        self._stages = [stage for stage in stages if stage.earlier_fraction.any()]
        self._lonely_psu = lonely_psu

    @property
    def degf(self) -> int:
        """First-stage clusters less strata, counting those inside the subset."""
        first, rows = self._stages[0], self._rows()
        return len(np.unique(first.cluster[rows])) - int(first.holding(rows).sum())

    def _structure(self) -> str:
        first = self._stages[0]
        clustered = len(first.stratum) < len(self._table)
        parts = [f"{len(first.sampled):,} strata"] if len(first.sampled) > 1 else []
        parts += [counted(len(first.stratum), "cluster")] if clustered else []
        parts += ["without replacement" if first.fraction.any() else "with replacement"]
        return f"Survey design ({', '.join(parts)})"

    def _varies_within(self, rows: Ints) -> bool:
        for stage in self._stages:
            clusters = stage.cluster[rows]
            if len(rows) and (clusters != clusters[0]).any():
                return True
            if not len(rows) or stage.fraction[stage.stratum[clusters[0]]] < 1:
                return False
        return True

    def _shares(self) -> list[Floats]:
        return [stage.shares(self._rows(), self._lonely_psu) for stage in self._stages]

    def _replicate(self, type: str, count: int, seed: int, rho: float = 0.5) -> Replicates:
        return generate(self._stages, self._shares(), type, count, seed, rho)

    def _clusters(self) -> tuple[Ints, Ints]:
        return self._stages[0].cluster, self._stages[0].stratum

    def _strata_columns(self) -> list[str]:
        return [name for name in self._stages[0].labels if name in self._table.names]

    def _can_be_redrawn(self) -> bool:
        return len(self._stages[0].stratum) == len(self._table)

    def _own_shares(self) -> Floats:
        pairs = zip(self._stages, self._shares(), strict=True)
        return np.sum([share[stage.stratum[stage.cluster]] for stage, share in pairs], axis=0)

    def _cell_variance(self, cell: Ints, size: int) -> SumOfSquares:
        rows = self._rows()
        weighted = indicators(cell, size).T * self._weights[rows]
        return SumOfSquares(
            [
                part
                for stage in self._stages
                for part in stage.squares(weighted, rows, self._lonely_psu)
            ]
        )

    def _total_covariance(self, values: Floats) -> Floats:
        weighted, rows = values * self._weights[:, None], self._rows()
        parts = [stage.covariance(weighted, rows, self._lonely_psu) for stage in self._stages]
        return np.sum(parts, axis=0)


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
) -> TaylorDesign:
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

    Examples
    --------
    >>> import nonprobpy as npp
    >>> npp.svydesign(ids="~psu", strata="~region", weights="~weight", nest=True,
    ...               data=npp.datasets.load_survey())
    Survey design (8 strata, 64 clusters, with replacement): 960 rows, weights summing to 48,000
    """
    check_flag("nest", nest)
    check_choice("lonely_psu", lonely_psu, LONELY_PSU)
    table = Table(data, REFERENCE)
    cluster_terms = _terms(ids, "ids", table) or [()]
    strata_terms = _terms(strata, "strata", table)
    corrections = [] if fpc is None else row_numbers(fpc, table, "fpc")
    count = len(cluster_terms)
    if len(strata_terms) > count:
        crossing = ":".join(map(term_label, strata_terms))
        warn(
            f"strata takes one term for each stage, as in R, and the design has "
            f"{counted(count, 'stage')}: {listing(map(term_label, strata_terms[count:]))} will "
            f"not be used. To cross the variables, write strata='~ {crossing}'."
        )
    if len(corrections) > count:
        raise InputError(
            f"fpc has {len(corrections)} variables but ids has {counted(count, 'stage')}. "
            "Give at most one for each stage."
        )
    stages = _stages(table, cluster_terms, strata_terms, corrections, nest)
    design_weights = _design_weights(table, weights, probs, stages, len(corrections))
    return TaylorDesign(table, design_weights, stages, lonely_psu)


def _terms(spec: Any, argument: str, table: Table) -> list[Term]:
    """One term for each stage. Their order is the order of the stages, so it is kept."""
    return [] if spec is None else list(parse_terms(spec, argument, table.names).written)


def _labels(term: Term, table: Table) -> tuple[dict[str, pd.Series], list[Ints]]:
    """The columns that identify a cluster or a stratum, and their codes."""
    labels, codes = {}, []
    for variable in term:
        if isinstance(variable, Name):  # Read directly: a float cannot hold a long identifier.
            series = table.series(variable.name).reset_index(drop=True)
        else:
            factor = as_factor(evaluate_on(variable, table))
            series = pd.Series(pd.Categorical.from_codes(factor.codes, factor.levels))
        found = pd.factorize(series)[0]
        if (found < 0).any():
            raise InputError(
                f"The design variable {variable} is missing in {counted((found < 0).sum(), 'row')}"
                ". Every row needs its stratum and cluster."
            )
        labels[plain_label(variable)] = series
        codes.append(found)
    return labels, codes


def _stages(
    table: Table,
    cluster_terms: list[Term],
    strata_terms: list[Term],
    corrections: list[Floats],
    nest: bool,
) -> list[Stage]:
    stages = []
    labels: dict[str, pd.Series] = {}
    parent = np.zeros(len(table), dtype=np.intp)
    earlier_fraction = np.ones(len(table))
    are_counts = any((correction > 1).any() for correction in corrections)
    for position, term in enumerate(cluster_terms):
        strata_term = strata_terms[position] if position < len(strata_terms) else ()
        strata_labels, strata_codes = _labels(strata_term, table)
        cluster_labels, cluster_codes = _labels(term, table)
        stratum, strata = crossed([parent, *strata_codes])
        cluster, clusters = crossed([stratum, *(cluster_codes or [np.arange(len(table))])])
        if position == 0 and term and not nest and crossed(cluster_codes)[1] < clusters:
            raise InputError(
                f"The same label of {term_label(term)} occurs in several strata. If the labels "
                "start again in each stratum, set nest=True."
            )
        labels |= strata_labels
        examples = representatives(stratum, strata)
        stratum_of_cluster = stratum[representatives(cluster, clusters)]
        stage = Stage(
            number=position + 1,
            cluster=cluster,
            stratum=stratum_of_cluster,
            sampled=np.bincount(stratum_of_cluster),
            fraction=np.zeros(strata),
            earlier_fraction=earlier_fraction[examples],
            labels=pd.DataFrame({name: column.iloc[examples] for name, column in labels.items()}),
        )
        if position < len(corrections):
            stage.fraction[:] = _fractions(stage, corrections[position], examples, are_counts)
        stages.append(stage)
        parent, earlier_fraction = cluster, earlier_fraction * stage.fraction[stratum]
        labels |= cluster_labels
    return stages


def _fractions(stage: Stage, correction: Floats, examples: Ints, are_counts: bool) -> Floats:
    """The share of each stratum's clusters that was drawn."""
    given = correction[examples]
    differs = ~np.isclose(correction, given[stage.stratum[stage.cluster]], rtol=1e-9, atol=0)
    if differs.any():
        where = stage.name(stage.holding(np.flatnonzero(differs)))
        raise InputError(
            f"fpc for stage {stage.number} varies within {where}. It must be one number for each "
            "stratum: its population of clusters, or the fraction drawn."
        )
    if are_counts and (given < stage.sampled).any():
        raise InputError(
            f"fpc for stage {stage.number} is below the number of clusters drawn in "
            f"{stage.name(given < stage.sampled)}. Give population counts for every stage, or "
            "fractions for every stage."
        )
    return stage.sampled / given if are_counts else given


def _design_weights(
    table: Table, weights: Any, probs: Any, stages: list[Stage], corrected: int
) -> Floats:
    if weights is not None and probs is not None:
        raise InputError("Give weights or probs, not both: a weight is 1 / probability.")
    if weights is not None:
        product = np.prod(row_numbers(weights, table, "weights"), axis=0)
        if not product.any():
            raise InputError("weights is zero in every row, which leaves no sample.")
        return product
    if probs is not None:
        chances = np.array(row_numbers(probs, table, "probs"))
    elif corrected == len(stages):
        chances = np.array([stage.fraction[stage.stratum[stage.cluster]] for stage in stages])
    elif corrected:
        raise InputError(
            "To derive the weights from fpc, give it for every stage; or give weights."
        )
    else:
        warn("The design has no weights or probs, so every row gets the weight 1.")
        return np.ones(len(table))
    if not ((chances > 0) & (chances <= 1)).all():
        raise InputError(
            "Inclusion probabilities must be above 0 and at most 1. If these are weights, pass "
            "them as weights=."
        )
    return 1 / chances.prod(axis=0)
