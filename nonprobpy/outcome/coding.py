"""Levels that the non-probability sample seems to code otherwise than the population.

An outcome model needs no reference row for a sampled level, so a miscoded one raises no error by
itself: its rows just inform a level that nobody is in.
"""

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import Factor
from nonprobpy.formulas.levels import look_alikes, without_case_or_spaces
from nonprobpy.numerics.arrays import Floats
from nonprobpy.samples.samples import Samples


def check_covariate_coding(covariates: Covariates, samples: Samples) -> None:
    """Look for miscoded levels in each factor of an outcome formula."""
    if samples.design is None:
        return
    for variable, (factor, counts, sizes) in covariates.level_sums(samples.weights).items():
        if message := miscoding(str(variable), factor, counts, sizes, samples):
            warn(message)


def miscoding(
    name: str, factor: Factor, counts: Floats, sizes: Floats, samples: Samples
) -> str | None:
    """The warning for levels with sampled rows (`counts`) and no population (`sizes`).

    A census has every level. A survey may miss one by chance, so there only a look-alike counts.
    """
    is_stray = (counts > 0) & (sizes == 0)
    stray = dict(zip(factor.levels[is_stray], counts[is_stray], strict=True))
    twins = look_alikes(stray, factor.levels[sizes != 0])
    is_census = samples.sources.kind == "census"
    reference = "the census" if is_census else "the reference"
    for level, twin in twins.items():
        if without_case_or_spaces(level) == without_case_or_spaces(twin):
            raise InputError(
                f"The level {level!r} of {name} is {twin!r} in {reference}: they differ only in "
                "case or spaces. Code it the same way in both."
            )
    suspects = list(stray if is_census else twins)
    if not suspects:
        return None
    hints = [f"{twin!r} for {level!r}" for level, twin in twins.items()]
    return (
        f"The level {listing(suspects)} of {name} has "
        f"{counted(sum(stray[level] for level in suspects), 'row')} in the non-probability sample "
        f"but is not in {reference}{', which has ' + ', '.join(hints[:3]) if hints else ''}. If it "
        "is miscoded, the level that was meant is predicted without those rows. Code it the same "
        "way in both, or drop the rows if they are outside the population."
    )
