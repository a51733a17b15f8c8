"""Whether margins are counts, shares or percentages, and how large the population is."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass

from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.columns import Numeric, as_factor
from nonprobpy.formulas.encoding import INTERCEPT
from nonprobpy.formulas.frames import Table
from nonprobpy.margins.published import Published
from nonprobpy.numerics.arrays import Floats, group_sums

# Published tables are rounded. A sum further off than rounding explains has a mistake in it.
# The 1e-9 keeps sums such as 1.001 and 98 on the harmless side of each limit.
_ROUNDING = 0.02 + 1e-9
_NOT_WORTH_A_WARNING = 0.001 + 1e-9
_WHOLES = (1.0, 100.0)


@dataclass(frozen=True)
class Scale:
    size: float | None
    """The number of units in the population; None if the figures do not tell it."""
    divisor: float
    """What turns the figures given by name into population means."""


def whole_of(total: float) -> float | None:
    """1 for a sum of shares, 100 for a sum of percentages, and None for any other."""
    return next((whole for whole in _WHOLES if abs(total / whole - 1) <= _ROUNDING), None)


def settle_scale(
    published: Published,
    argument: str,
    pop_size: float | None,
    sample: Table,
    frequencies: Floats | None,
) -> Scale:
    """With the `frequencies` of the sample's rows, counts scaled to its size are recognised."""
    sums = {margin.name: margin.total for margin in published.margins}
    intercept = published.by_name.get(INTERCEPT)
    if intercept is not None and not intercept > 0:
        raise InputError(f"{INTERCEPT!r} in {argument} is the population size, so it is above 0.")
    if argument == "pop_means":
        return _scale_of_means(sums, intercept, pop_size)
    if not sums and intercept is None:
        if pop_size is None:
            raise InputError(
                f"Give the population size: as pop_size, or as {INTERCEPT!r} in {argument}. If it "
                "is unknown, give means and shares in pop_means."
            )
        return Scale(pop_size, pop_size)
    stated = {"pop_size": pop_size, INTERCEPT: intercept}
    size = pop_size or intercept
    if not sums:  # The intercept is then the only sum, and may be 1 like that of shares.
        sums, size, stated = {INTERCEPT: intercept or 0.0}, pop_size, {"pop_size": pop_size}
    middle = statistics.median(sums.values())
    whole = whole_of(middle)
    if size is not None and _near(middle, size) and whole != 1:
        _check_sums(stated | sums, size, argument)
        return Scale(size, size)
    if whole is not None:
        _check_sums(sums, whole, argument)
        size = None if size is not None and _near(size, whole) else size
        if size is not None:
            _check_sums(stated, size, argument)
        elif whole == 100 and frequencies is not None and frequencies.sum() < whole:
            warn(
                f"The margins in {argument} sum to 100, so they were taken for percentages. If "
                "they count a population of 100, give pop_size=100."
            )
        return Scale(size, _divisor_beside_shares(published, whole, size, sample))
    if frequencies is not None and _scaled_to_sample(published, middle, sample, frequencies):
        _check_sums(sums, middle, argument)
        if size is None:
            warn(
                f"The margins in {argument} sum to {middle:,.6g}, about the sample's own size, so "
                "they were taken for shares of a population of unknown size. Give pop_size if you "
                "know it."
            )
        return Scale(size, middle)
    _check_sums(stated | sums, size or middle, argument)
    if frequencies is not None:
        _check_counts_people(sums, middle, frequencies.sum(), argument)
    return Scale(middle, middle)


def _scale_of_means(
    sums: dict[str, float], intercept: float | None, pop_size: float | None
) -> Scale:
    if sums:
        whole = whole_of(statistics.median(sums.values()))
        if whole is None:
            raise InputError(
                f"Each margin in pop_means must sum to 1 or to 100, but the sums are "
                f"{_shown(sums)}. List every level, or give counts in pop_totals."
            )
        _check_sums(sums, whole, "pop_means")
    if intercept in (None, 1):
        return Scale(pop_size, 1.0)
    _check_sums({"pop_size": pop_size, INTERCEPT: intercept}, pop_size or intercept, "pop_means")
    return Scale(pop_size or intercept, 1.0)


def _near(total: float, wanted: float) -> bool:
    return abs(total / wanted - 1) <= _ROUNDING


def _check_sums(given: Mapping[str, float | None], wanted: float, argument: str) -> None:
    sums = {name: total for name, total in given.items() if total is not None}
    gap = max(abs(total / wanted - 1) for total in sums.values())
    if gap > _ROUNDING:
        raise InputError(
            f"The sums in {argument} disagree: {_shown(sums)}. Every margin must list all its "
            "levels, and all must be counts of one population, or all shares, or all percentages."
        )
    if gap > _NOT_WORTH_A_WARNING:
        warn(
            f"The sums in {argument} are {_shown(sums)}, and were rescaled to {wanted:,.10g}. "
            "Check that this is only rounding, and that no level is left out."
        )


def _check_counts_people(sums: dict[str, float], size: float, rows: float, argument: str) -> None:
    """Percentages with a mistake in them must not pass for the counts of a tiny population."""
    if size < rows and any(0.7 < size / whole < 1.3 for whole in _WHOLES):
        raise InputError(
            f"The sums in {argument} are {_shown(sums)}: too few to count a population, and more "
            "than 2% away from 1 and from 100. List every level, and check the figures."
        )


def _shown(sums: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {total:,.10g}" for name, total in sums.items())


def _divisor_beside_shares(
    published: Published, whole: float, size: float | None, sample: Table
) -> float:
    """Beside shares in pop_totals, a numeric variable's figure could be a mean or a total.

    The sample's range of that variable tells which.
    """
    if not published.margins:
        return whole
    as_total = size or whole
    could_be_means = []
    for name, figure in published.by_name.items():
        if size and name != INTERCEPT and name not in sample.names and 0 < figure <= whole:
            raise InputError(
                f"pop_totals gives its margins as proportions, and {name!r} could be a share or a "
                "count. Give all figures as shares in pop_means, or as counts in pop_totals."
            )
        if name in sample.names and isinstance(column := sample.column(name), Numeric):
            observed = column.values[~column.missing()]
            low, high = observed.min(initial=float("inf")), observed.max(initial=float("-inf"))
            is_mean, is_total = (low <= figure / divisor <= high for divisor in (1, as_total))
            if size is None and not is_mean and not is_total:
                raise InputError(
                    f"The margins in pop_totals are proportions, so give pop_size too; or give "
                    f"them in pop_means, with the mean of {name} in place of its total."
                )
            if is_mean and as_total != 1 and is_total:
                raise InputError(
                    f"pop_totals gives its margins as proportions, and {name!r} could be a mean or "
                    "a total. Give proportions and means in pop_means, or counts and totals in "
                    "pop_totals."
                )
            could_be_means.append(is_mean)
    return 1.0 if any(could_be_means) else as_total


def _scaled_to_sample(
    published: Published, total: float, sample: Table, frequencies: Floats
) -> bool:
    """Whether counts were made to sum to the sample's size, as many raking programs ask.

    A register that holds nearly everyone has such sums too, but no level of it outnumbers the
    population's.
    """
    names = {name for margin in published.margins for name in margin.variables}
    complete = frequencies.copy()
    for name in names & set(sample.names):
        complete[sample.column(name).missing()] = 0
    if not (1 - _ROUNDING) * complete.sum() <= total <= (1 + _ROUNDING) * frequencies.sum():
        return False
    if total <= complete.sum():
        return True
    for margin in published.margins:
        for name in set(margin.variables) & set(sample.names):
            factor, counts = as_factor(sample.column(name)), margin.summed_to([name]).figures
            rows = group_sums(factor.codes + 1, frequencies, len(factor.levels) + 1)[1:]
            if any(
                n > counts.get((level,), n) for level, n in zip(factor.levels, rows, strict=True)
            ):
                return True
    return False
