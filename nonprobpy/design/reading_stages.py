"""From the arguments of `svydesign` to its stages and design weights."""

from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design.reference import REFERENCE
from nonprobpy.design.stages import LONELY_PSU, Stage
from nonprobpy.design.taylor import TaylorReference
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import as_factor
from nonprobpy.formulas.formula import Term, parse_terms, plain_label, term_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.rows import evaluate_on, row_numbers
from nonprobpy.formulas.syntax import Name
from nonprobpy.numerics.arrays import Floats, Ints, crossed, representatives
from nonprobpy.support.arguments import check_choice, check_flag


def from_strata_and_clusters(
    ids: Any, data: Any, weights: Any, probs: Any, strata: Any, fpc: Any, nest: Any, lonely_psu: Any
) -> TaylorReference:
    """Read the arguments of `svydesign`."""
    check_flag("nest", nest)
    check_choice("lonely_psu", lonely_psu, LONELY_PSU)
    table = Table(data, REFERENCE)
    cluster_terms = _terms(ids, "ids", table) or [()]
    strata_terms = _terms(strata, "strata", table)
    corrections = [] if fpc is None else row_numbers(fpc, table, "fpc")
    stage_count = len(cluster_terms)
    if len(strata_terms) > stage_count:
        crossing = ":".join(map(term_label, strata_terms))
        unused = listing(map(term_label, strata_terms[stage_count:]))
        warn(
            f"strata takes one term for each stage, as in R, and the design has "
            f"{counted(stage_count, 'stage')}: {unused} will "
            f"not be used. To cross the variables, write strata='~ {crossing}'."
        )
    if len(corrections) > stage_count:
        raise InputError(
            f"fpc has {len(corrections)} variables but ids has {counted(stage_count, 'stage')}. "
            "Give at most one for each stage."
        )
    stages = _stages(table, cluster_terms, strata_terms, corrections, nest)
    design_weights = _design_weights(table, weights, probs, stages, len(corrections))
    return TaylorReference(table, design_weights, stages, lonely_psu)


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
    for depth, term in enumerate(cluster_terms):
        strata_term = strata_terms[depth] if depth < len(strata_terms) else ()
        strata_labels, strata_codes = _labels(strata_term, table)
        cluster_labels, cluster_codes = _labels(term, table)
        stratum, strata = crossed([parent, *strata_codes])
        cluster, clusters = crossed([stratum, *(cluster_codes or [np.arange(len(table))])])
        if depth == 0 and term and not nest and crossed(cluster_codes)[1] < clusters:
            raise InputError(
                f"The same label of {term_label(term)} occurs in several strata. If the labels "
                "start again in each stratum, set nest=True."
            )
        labels |= strata_labels
        examples = representatives(stratum, strata)
        stratum_of_cluster = stratum[representatives(cluster, clusters)]
        stage = Stage(
            number=depth + 1,
            cluster=cluster,
            stratum=stratum_of_cluster,
            sampled=np.bincount(stratum_of_cluster),
            fraction=np.zeros(strata),
            earlier_fraction=earlier_fraction[examples],
            labels=pd.DataFrame({name: column.iloc[examples] for name, column in labels.items()}),
        )
        if depth < len(corrections):
            stage.fraction[:] = _fractions(stage, corrections[depth], examples, are_counts)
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
