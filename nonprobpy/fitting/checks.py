"""Faults that show only once the plan meets the rows."""

import numpy as np

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.syntax import column_names
from nonprobpy.outcome.specification import OutcomeModel
from nonprobpy.planning.plan import Plan
from nonprobpy.samples.samples import Samples
from nonprobpy.samples.sources import Sources
from nonprobpy.samples.targets import Target
from nonprobpy.selection.base import SelectionFit

_FEWEST_ROWS, _GREATEST_MULTIPLE = 10, 10


def check_targets_in_selection_are_complete(plan: Plan, sources: Sources) -> None:
    if plan.selection is None or not plan.selection.sees_target:
        return
    for name in set(plan.selection.written.columns) & set(column_names(*plan.targets)):
        if missing := int(sources.table.column(name).missing()[sources.rows].sum()):
            raise InputError(
                f"The target {name} is missing in {counted(missing, 'row')}, and selection depends "
                "on it. Drop those rows from data: the model then describes joining and "
                "answering together."
            )


def check_family(plan: Plan, model: OutcomeModel, targets: list[Target]) -> None:
    first, family = targets[0], model.family_of(targets[0].variable)
    if first.level is None:
        family.check_range(first.name, first.true_range)
        return
    if family.name == "poisson" or (family.name == "binomial" and len(targets) > 2):
        raise InputError(
            f"The target {first.variable} has the levels {listing(t.level for t in targets)}, "
            f"which the {family.name} family cannot describe. Use family_outcome='multinomial'."
        )
    if plan.inference.bias_correction or model.start is not None:
        raise InputError(
            f"bias_correction and start_outcome are for one numeric target, but {first.variable} "
            f"is categorical. Estimate a level with I({first.variable} == '{first.level}')."
        )


def check_sizes(plan: Plan, samples: Samples) -> None:
    count, size = samples.weights.nonprob.sum(), samples.weights.reference.sum()
    remedy = "If the design weights are normalised, use design.scaled_to(population size)."
    if len(samples.rows) < 2 and samples.sources.table.count(samples.rows) < 2:
        raise InputError("Only one row of the non-probability sample is left, which is too few.")
    if samples.design is not None and (samples.sources.pop_size or count) < count:
        raise InputError(
            f"pop_size={samples.known_size:,.6g} is below the {count:,.0f} rows of the "
            "non-probability sample. Give the number of units in the population."
        )
    if samples.design is None and plan.selection is None and size < count * (1 - 1e-9):
        warn(
            f"The population has a size of {size:,.6g}, below the {count:,.0f} rows of the sample. "
            "Means are right, but totals are in the same units as that size. Give counts of "
            "units, or shares without pop_size."
        )
    if plan.inference.mi_fpc and samples.known_size is None and samples.looks_normalised:
        raise InputError(f"mi_fpc=True needs the population size, so give pop_size. {remedy}")
    if plan.inference.denominator == "ht" and not 0.5 < size / samples.population_size < 2:
        raise InputError(
            f"denominator='ht' would divide by {samples.population_size:,.0f} a sum whose weights "
            f"add up to about {size:,.0f}. Check pop_size; with subset= it is the size of the "
            f"subpopulation. {remedy}"
        )


def check_thin_levels(covariates: Covariates, samples: Samples) -> None:
    """Levels are never merged behind the user's back, so say which ones call for it."""
    weights, thin, heavy = samples.weights, [], []
    for variable, (factor, counts, sizes) in covariates.level_sums(weights).items():
        for level in np.flatnonzero(counts > 0).tolist():
            if not covariates.singles_out(variable, level):
                continue
            name, rows = f"{variable} = {factor.levels[level]}", round(counts[level])
            multiple = (sizes[level] / sizes.sum()) / (counts[level] / counts.sum())
            if rows < _FEWEST_ROWS:
                thin.append(f"{name} has only {counted(rows, 'row')}")
            if multiple > _GREATEST_MULTIPLE:
                heavy.append(f"the weights of {name} must average {multiple:.0f} times the mean")
    if faults := thin + heavy:
        more = f", and {len(faults) - 4} more like these" if faults[4:] else ""
        warn(
            f"Some levels are thin: {'; '.join(faults[:4])}{more}. A few people then speak for "
            "many. Merge such a level with a similar one, in the sample and the population alike."
        )


def check_weights(fit: SelectionFit, samples: Samples) -> None:
    """Weights that miss the population by far are the mark of a model that does not fit."""
    total = samples.weights.nonprob @ fit.weights
    size = samples.weights.reference.sum()
    if not 0.5 < total / size < 2:
        warn(
            f"The weights sum to {total:,.0f} for a population of {size:,.0f}, so the selection "
            "model fits badly or the samples overlap little. See fit.check_balance() and "
            "fit.diagnostics(), and try fit.calibrate(terms) or fewer terms."
        )
