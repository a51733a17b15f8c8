"""A census whose units include the sampled ones, so that only the rest need predicting.

With N_c units and n_c sampled ones in the model's cell c, and the prediction p_c (Liu 2025,
equation 5.2):

    total = sum_A y + sum_c (N_c - n_c) p_c
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import counted
from nonprobpy.formulas.columns import Column, Factor, level_label
from nonprobpy.numerics.arrays import Floats, Ints, crossed, group_sums
from nonprobpy.samples.samples import Samples

_ROUNDING = 1e-9
_SAME_SIZE = 0.02  # Published tables miss their own total by this much.


@dataclass(frozen=True)
class CensusTotal:
    """The total of the target in a part of a census. The observed and unseen units fill it."""

    size: float
    observed: float
    """The sum of the answers that are known to belong to it."""
    unseen: Floats
    """The units that are to be predicted, for each row of the census."""
    carried_over: float = 0.0
    """The part's share of the residuals of sampled rows that may or may not be in it."""


@dataclass(frozen=True, eq=False)
class CensusCells:
    """The cell of each row of the sample and of the census, in one numbering."""

    samples: Samples
    of_sample: Ints
    of_census: Ints
    count: int

    @classmethod
    def of(cls, samples: Samples, covariates: Covariates, further: dict[str, Column]) -> Self:
        """`further` has the model's other variables, on the rows of both samples."""
        sampled, census = covariates.nonprob, covariates.reference
        codes = [np.zeros(sampled.size + census.size, dtype=np.intp)]
        for variable, column in sampled.variables.items():
            stacked = np.vstack([_as_matrix(column), _as_matrix(census.variables[variable])])
            codes += [pd.factorize(values)[0] for values in stacked.T]
        rows = covariates.pooled_cell_of_row
        cell, count = crossed([crossed(codes)[0][rows], *map(_codes, further.values())])
        return cls(samples, cell[: len(samples.rows)], cell[len(samples.rows) :], count)

    def _sampled(self, by_row: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Each cell's sum over these rows of the sample, with their frequencies."""
        weighted = self.samples.weights.nonprob[rows] * by_row[rows]
        return group_sums(self.of_sample[rows], weighted, self.count)

    def _counts(self, rows: Ints | slice = slice(None)) -> Floats:
        return group_sums(self.of_sample[rows], self.samples.weights.nonprob[rows], self.count)

    def _sizes(self, rows: Ints | slice = slice(None)) -> Floats:
        return group_sums(self.of_census[rows], self.samples.weights.reference[rows], self.count)

    def _by_row(self, unseen: Floats, sizes: Floats, rows: Ints | slice) -> Floats:
        """A cell's unseen units, shared out among those of its census rows that are in the part."""
        shares, by_row = unseen / np.where(sizes > 0, sizes, 1), np.zeros(len(self.of_census))
        by_row[rows] = self.samples.weights.reference[rows] * shares[self.of_census[rows]]
        return by_row

    def divide(
        self, values: Floats, sample_rows: Ints | slice, census_rows: Ints | slice
    ) -> CensusTotal | None:
        """For a part whose rows both sides know; None if a cell is too small for its sample."""
        sizes, counts = self._sizes(census_rows), self._counts(sample_rows)
        if (counts > sizes * (1 + _ROUNDING)).any():
            return None
        observed = self.samples.weights.nonprob[sample_rows] @ values[sample_rows]
        unseen = self._by_row(np.maximum(sizes - counts, 0), sizes, census_rows)
        return CensusTotal(float(sizes.sum()), float(observed), unseen)

    def apportion(self, values: Floats, predictions: Floats, census_rows: Ints) -> CensusTotal:
        """For a part that only the census knows.

        A cell that lies wholly inside brings its sampled rows. Of another cell the part holds a
        share s, and so s times its residuals, which makes the parts add up to the whole. All its
        units there count as unseen, since those who joined may all be outside the part.
        """
        sizes = self._sizes(census_rows)
        shares = sizes / self._sizes()
        is_inside = shares > 1 - _ROUNDING
        unseen = np.where(is_inside, np.maximum(sizes - self._counts(), 0), sizes)
        residuals = self._sampled(values - predictions)
        return CensusTotal(
            size=float(sizes.sum()),
            observed=float(self._sampled(values)[is_inside].sum()),
            unseen=self._by_row(unseen, sizes, census_rows),
            carried_over=float(shares[~is_inside] @ residuals[~is_inside]),
        )

    def obstacle(self, covariates: Covariates, further: dict[str, Column]) -> str | None:
        """Why the sampled rows cannot be units of this census, and what would mend that."""
        total, pop_size = self.samples.weights.reference.sum(), self.samples.sources.pop_size
        if pop_size is not None and abs(pop_size / total - 1) > _SAME_SIZE:
            return (
                f"The census counts {total:,.6g} units, but pop_size is {pop_size:,.0f}. Drop "
                "pop_size, or scale the census to it with scaled_to()."
            )
        sizes, counts = self._sizes(), self._counts()
        is_overfull = counts > sizes * (1 + _ROUNDING)
        if not is_overfull.any():
            return None
        worst = int(np.argmax(counts - sizes))
        name = _cell_name(int(np.argmax(self.of_sample == worst)), covariates, further)
        return (
            f"The sample outnumbers the census in {counted(is_overfull.sum(), 'cell')} of the "
            f"model: {name} has {counted(counts[worst], 'row')} but a count of "
            f"{sizes[worst]:,.6g}. Give counts of units, code and round the variables alike in "
            "both, or merge small cells."
        )


def gives_shares(samples: Samples) -> bool:
    """Whether a census holds proportions or percentages. A hundred whole units are neither."""
    assert samples.design is not None
    weights = samples.design.weights  # A subset's shares are of the whole population.
    sums_to_a_whole = any(abs(weights.sum() / whole - 1) <= _SAME_SIZE for whole in (1, 100))
    could_be_units = (
        (weights == np.round(weights)).all()
        and not samples.looks_normalised
        and samples.population_size <= weights.sum()
    )
    return sums_to_a_whole and not could_be_units


def _as_matrix(column: Column) -> Floats:
    return column.codes[:, None].astype(float) if isinstance(column, Factor) else column.as_matrix()


def _codes(column: Column) -> Ints:
    return column.codes if isinstance(column, Factor) else pd.factorize(column.values)[0]


def _cell_name(row: int, covariates: Covariates, further: dict[str, Column]) -> str:
    """The values of the model's variables in one row of the sample."""
    cell = covariates.nonprob.cell_of_row[row]
    found = {name: column.take(np.array([row])) for name, column in further.items()}
    for variable, column in covariates.nonprob.variables.items():
        found[str(variable)] = column.take(np.array([cell]))
    return " ".join(
        f"{name}={c.levels[c.codes[0]] if isinstance(c, Factor) else level_label(c.values[0])}"
        for name, c in found.items()
        if isinstance(c, Factor) or c.values.ndim == 1
    )
