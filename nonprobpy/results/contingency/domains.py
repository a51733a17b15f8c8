"""The domains of a table: reading their known sizes, and matching them with the sample's rows.

A domain's key is its value for each variable of `by`. Keys are matched by their labels as text, so
that 1, 1.0 and "1" name the same domain.
"""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from nonprobpy.analysis.groups import Rows, grouping, read_subgroups
from nonprobpy.design import Design, Reference, reference_of
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import Column, level_label
from nonprobpy.formulas.evaluation import evaluate
from nonprobpy.formulas.formula import plain_label
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.levels import essence
from nonprobpy.formulas.new_rows import with_new_rows
from nonprobpy.formulas.rows import evaluate_on
from nonprobpy.formulas.syntax import Node, column_names
from nonprobpy.numerics.arrays import Floats, Ints, group_sums
from nonprobpy.samples.samples import Samples, sizes_agree


@dataclass(frozen=True)
class Domains:
    """The sampled domains, followed by those that have a size but no row.

    Attributes
    ----------
    keys : DataFrame
        A row for each domain, and a column for each variable of `by`.
    sizes, counts : array
        Each domain's number of units in the population, N_k, and in the sample, n_k.
    of_row : array
        The domain of each row of the sample, or -1 if it has none.
    """

    keys: pd.DataFrame
    sizes: Floats
    of_row: Ints
    counts: Floats

    @classmethod
    def read(cls, variables: Sequence[Node], given: Any, samples: Samples) -> Self:
        """The domains of the `variables` of `by`, with the sizes `given` as `domain_sizes`."""
        names = [plain_label(variable) for variable in variables]
        rows = Rows(samples.sources.table, samples.rows, samples.sources.frequencies)
        groups = read_subgroups(variables, rows, reference=None)
        assert groups.of_sample is not None
        sampled = {_labels(key): key for key in groups.keys.itertuples(index=False, name=None)}
        if isinstance(given, Design):
            given = _census_sizes(_within_subset(reference_of(given), samples), variables, samples)
        known = _read_sizes(given, names)
        if absent := [
            _domain_name(names, key) for labels, key in sampled.items() if labels not in known
        ]:
            raise InputError(
                f"domain_sizes has no entry for the domain {listing(absent)}. It has "
                f"{listing((_domain_name(names, key) for key in known), most=4)}."
            )
        unsampled = [key for labels, (key, size) in known.items() if labels not in sampled and size]
        _check_look_alikes(names, list(sampled.values()), unsampled)
        keys = [*sampled.values(), *unsampled]
        sizes = np.array([known[_labels(key)][1] for key in keys])
        of_row = groups.of_sample[samples.rows]
        counts = group_sums(of_row + 1, samples.weights.nonprob, len(keys) + 1)[1:]
        domains = cls(pd.DataFrame(keys, columns=names), sizes, of_row, counts)
        domains._check_sizes(samples)
        return domains

    def _check_sizes(self, samples: Samples) -> None:
        too_small = np.flatnonzero(self.sizes < self.counts)
        if len(too_small):
            first = too_small[0]
            raise InputError(
                f"The domain {self.names([first])} has {counted(self.counts[first], 'row')} in the "
                f"sample but a size of {self.sizes[first]:,.6g}. Give domain_sizes as counts of "
                "the population."
            )
        ratio = self.sizes.sum() / samples.population_size
        if not samples.sources.size_unknown and not sizes_agree(ratio):
            warn(
                f"domain_sizes sums to {self.sizes.sum():,.0f}, but the fit is for a population of "
                f"{samples.population_size:,.0f}. Check that they describe the same one."
            )

    def names(self, which: Any) -> str:
        """Some domains, chosen by their numbers or by a mask, as text for a message."""
        keys = self.keys.iloc[which].itertuples(index=False)
        return listing(_domain_name(list(self.keys), key) for key in keys)

    def cells(self, level: Ints, levels: int, weights: Floats) -> Floats:
        """The weights' sums, with a row for each domain and a column for each level."""
        # Adding one gathers the rows without a domain in a first row, which is dropped.
        sums = group_sums(
            (self.of_row + 1) * levels + level, weights, (len(self.sizes) + 1) * levels
        )
        return sums.reshape(-1, levels)[1:]


def _labels(key: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(map(level_label, key))


def _domain_name(names: list[str], key: Sequence[Any]) -> str:
    return " ".join(f"{name}={level_label(value)}" for name, value in zip(names, key, strict=True))


def _check_look_alikes(
    names: list[str], sampled: list[tuple[Any, ...]], unsampled: list[tuple[Any, ...]]
) -> None:
    """Refuse a level that is written in two ways, of which a model would make two domains."""
    for variable, name in enumerate(names):
        in_sample = {level_label(key[variable]) for key in sampled}
        by_essence = {essence(level): level for level in sorted(in_sample)}
        for level in (level_label(key[variable]) for key in unsampled):
            if level not in in_sample and essence(level) in by_essence:
                raise InputError(
                    f"domain_sizes has the level {level!r} of {name}, which the sample lacks, "
                    f"beside {by_essence[essence(level)]!r}. Code them the same way and add up "
                    "their sizes, or rename one if they are different domains."
                )


def _within_subset(census: Reference, samples: Samples) -> Reference:
    """If the census is the one that the fit used, restrict it to the fit's `subset`."""
    reference = samples.sources.design
    if reference is None or reference.table is not census.table:
        return census
    return census.within(np.intersect1d(census.rows, reference.rows))


def _census_sizes(census: Reference, variables: Sequence[Node], samples: Samples) -> pd.Series:
    """The domains' sizes, summed from a census."""
    if census.kind != "census":
        raise InputError("domain_sizes must be known, so a design for it must be a census.")
    rows = census.rows
    columns = [_on_census(variable, census, samples) for variable in variables]
    groups, keys = grouping(variables, columns)
    sizes = group_sums(groups + 1, census.weights[rows], len(keys) + 1)[1:]
    return pd.Series(sizes, pd.MultiIndex.from_frame(keys))


def _on_census(variable: Node, census: Reference, samples: Samples) -> Column:
    """A variable on the census's rows, with any centres or cut points that the sample gave it."""
    names, table, frequencies = column_names(variable), census.table, samples.weights.nonprob
    sampled, context = samples.nonprob_columns(names), Context(frequencies)
    evaluate(variable, sampled, context)
    if not context.learned:
        return evaluate_on(variable, table).take(census.rows)
    listed = {name: table.column(name).take(census.rows) for name in names}
    stacked, context = with_new_rows(sampled, frequencies, listed, len(census.rows), table.name)
    return evaluate(variable, stacked, context).take(slice(len(frequencies), None))


def _read_sizes(
    given: Any, names: list[str]
) -> dict[tuple[str, ...], tuple[tuple[Any, ...], float]]:
    """From a dict, Series or frame: {labels: (the key as the user wrote it, the size)}."""
    if isinstance(given, Mapping) and len(given) == 1 and ":".join(names) in given:
        given = given[":".join(names)]
    elif not isinstance(given, Mapping | pd.Series) and hasattr(given, "columns"):
        table = Table(given, "domain_sizes")
        size_columns = [name for name in table.names if name not in names]
        if len(size_columns) != 1:
            raise InputError(f"domain_sizes needs the columns {listing(names)} and one of sizes.")
        given = table.series(size_columns[0]).set_axis(
            pd.MultiIndex.from_arrays([*map(table.series, names)])
        )
    if not isinstance(given, Mapping | pd.Series):
        raise InputError("Give domain_sizes as a dict or Series by domain, a frame, or a census.")
    if (
        isinstance(given, pd.Series)
        and given.name not in (None, "count", *names)
        and isinstance(given.index, pd.RangeIndex)
        and given.index.name is None
    ):
        raise InputError(
            "domain_sizes is indexed by row numbers, and not by the domains. Give the frame, with "
            f"the columns {listing([*names, given.name])}."
        )
    if isinstance(given, pd.Series) and len(names) > 1 and set(given.index.names) == set(names):
        given = given.reorder_levels(names)
    sizes = {}
    for key, size in given.items():
        key = key if isinstance(key, tuple) else (key,)
        if len(key) != len(names) or _labels(key) in sizes:
            raise InputError(
                f"domain_sizes needs one entry for each combination of {listing(names)}; see "
                f"{key!r}."
            )
        if not isinstance(size, numbers.Real) or not 0 <= float(size) < np.inf:
            raise InputError(
                f"The size of the domain {_domain_name(names, key)} is {size!r}, not a count."
            )
        sizes[_labels(key)] = key, float(size)
    return sizes
