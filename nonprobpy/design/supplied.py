"""Surveys that come with replicate weights."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design.reference import REFERENCE
from nonprobpy.design.replicate_design import ReplicateReference
from nonprobpy.design.replicates import StoredReplicates
from nonprobpy.errors import InputError, counted, listing, warn
from nonprobpy.formulas.columns import Numeric, read_column
from nonprobpy.formulas.formula import is_name_list, parse_terms, plain_label, single_variables
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.rows import aligned, row_weights
from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.numerics.rank import row_space
from nonprobpy.support.arguments import check_choice, check_flag, check_number

_TYPES = ("bootstrap", "JK1", "JK2", "JKn", "BRR", "Fay", "successive-difference", "ACS", "other")


class SuppliedReference(ReplicateReference):
    """A design that is known only by its replicates."""

    replicates: StoredReplicates

    @property
    def degf(self) -> int:
        """The rank of the replicate weights less one, as in R."""
        factors = self.replicates.matrix[:, self.rows]
        return row_space(factors @ factors.T).shape[1] - 1

    @cached_property
    def _patterns(self) -> Ints:
        """Rows that the replicates always drop together count as one cluster."""
        factors = self.replicates.matrix
        marks = factors < (1 + max(factors.min(), 0)) / 2
        if self.replicates.type == "JK2":  # One cluster of each pair is never dropped, but doubled.
            marks = np.vstack([marks, factors > 1.5])
        dropped = np.packbits(marks, axis=0)
        keys = np.ascontiguousarray(dropped.T).view(f"V{len(dropped)}").ravel()
        return np.unique(keys, return_inverse=True)[1]

    def varies_within(self, rows: Ints) -> bool:
        return len(rows) > 1 and bool(np.ptp(self._patterns[rows]))

    def clusters(self) -> tuple[Ints, Ints]:
        return self._patterns, np.zeros(self._patterns.max() + 1, dtype=np.intp)


def from_replicate_weights(
    data: Any,
    weights: Any,
    repweights: Any,
    type: str,
    scale: Any,
    rscales: Any,
    rho: Any,
    combined_weights: bool,
    mse: bool,
) -> SuppliedReference:
    """Read the arguments of `svrepdesign`."""
    check_choice("type", type, _TYPES)
    check_flag("combined_weights", combined_weights)
    check_flag("mse", mse)
    table = Table(data, REFERENCE)
    full = row_weights(weights, table, "weights")
    columns = _columns(repweights, table)
    if isinstance(weights, str) and weights.strip("~ ") in columns:
        raise InputError(
            f"repweights includes {weights!r}, the full sample's weight. Leave it out."
        )
    factors = _factors(columns, full, combined_weights)
    scales = _scale(type, len(factors), scale, rho, rscales) * _rscales(type, rscales, factors)
    replicates = StoredReplicates(type, factors, scales)
    design = SuppliedReference(table, full, replicates, mse)
    spread = np.median(design.diagonal_shares()[design.rows])
    # Taking one of these two jackknives for the other halves or doubles every variance.
    least, most = (0.6, 1.7) if type in ("JK2", "JKn") else (0.4, 2.5)
    if scale is None and rscales is None and not least < spread < most:
        warn(
            f"The replicate weights vary {spread:.2g} times as much as type={type!r} implies, so "
            "the standard errors may be wrong. Check the type; if it is right, give scale=."
        )
    if type == "ACS" and not mse:
        warn(
            "The ACS measures its replicates from the full sample's estimate, so these standard "
            "errors will be smaller than its own. Set mse=True."
        )
    return design


def _columns(repweights: Any, table: Table) -> dict[str, Floats]:
    if isinstance(repweights, str) and repweights.lstrip().startswith("~"):
        repweights = [
            plain_label(name)
            for name in single_variables(parse_terms(repweights, "repweights"), "repweights")
        ]
    elif isinstance(repweights, str | re.Pattern):
        try:
            pattern = re.compile(repweights)
        except re.error as error:
            raise InputError(f"repweights is not a regular expression: {error}.") from None
        repweights = [name for name in table.names if pattern.search(name)]
        if not repweights:
            raise InputError(
                f"repweights={pattern.pattern!r} matches none of {listing(table.names)}. Give a "
                "pattern such as 'rep[0-9]+', or a list of names."
            )
    if is_name_list(repweights):
        columns = {name: table.column(name) for name in repweights}
    else:
        labelled = isinstance(repweights, pd.DataFrame)
        if np.ndim(repweights) != 2:
            raise InputError(
                "repweights must be column names, or have a column for each replicate."
            )
        is_table = labelled or hasattr(repweights, "to_pandas")
        given = Table(repweights if is_table else pd.DataFrame(repweights), "repweights")
        columns = {}
        for name in given.names:
            values = given.series(name) if labelled else given.series(name).to_numpy()
            columns[name] = read_column(
                aligned(values, table.frame.index, "repweights"), given.name
            )
    numbers = {}
    for name, column in columns.items():
        if not isinstance(column, Numeric) or not np.isfinite(column.values).all():
            raise InputError(f"The replicate weight {name!r} must be a finite number in every row.")
        numbers[name] = column.values
    if len(numbers) < 2:
        raise InputError(f"repweights has only {listing(numbers)}. Give every replicate.")
    return numbers


def _factors(columns: dict[str, Floats], full: Floats, combined: bool) -> Floats:
    """A row for each replicate."""
    given, counted_rows = np.array(list(columns.values())), full > 0
    totals = given.sum(axis=1) if combined else given @ full
    typical = np.median(totals)
    strays = np.array(list(columns))[~((totals > typical / 20) & (totals < typical * 20))]
    if len(strays):
        raise InputError(
            f"The total of {listing(strays)} is far from that of the other replicate weights. "
            "Leave out of repweights whatever is not one."
        )
    means = given.mean(axis=0)[counted_rows]
    misfit = {
        as_combined: np.median(np.abs(means / (full[counted_rows] if as_combined else 1) - 1))
        for as_combined in (True, False)
    }
    if misfit[combined] > max(3 * misfit[not combined], 0.01):
        looks = "factors on the weights" if combined else "full weights"
        raise InputError(f"repweights look like {looks}. Set combined_weights={not combined}.")
    if not 0.5 < typical / full.sum() < 2:
        raise InputError(
            f"The replicate weights sum to about {typical:,.6g}, but the weights to "
            f"{full.sum():,.6g}. Check that they belong together, and combined_weights."
        )
    if combined and (orphans := given[:, ~counted_rows].any(axis=0).sum()):
        raise InputError(
            f"Replicate weights are given for {counted(orphans, 'row')} of weight zero. Check "
            "that the rows are in the same order, or drop those."
        )
    if combined:
        given /= np.where(counted_rows, full, 1)
    given[:, ~counted_rows] = 1.0
    return given


def _scale(type: str, count: int, scale: Any, rho: Any, rscales: Any) -> float:
    if rho is not None and (type != "Fay" or scale is not None):
        raise InputError("rho has no effect unless type='Fay' and scale is left out. Drop it.")
    if scale is not None:
        check_number("scale", scale)
        return float(scale)
    if type == "Fay":
        if rho is None:
            raise InputError("type='Fay' needs rho, from the survey's documentation.")
        if rho != 0:
            check_number("rho", rho, below=1)
        return float(1 / (count * (1 - rho) ** 2))
    if type == "other" and rscales is None:
        raise InputError("type='other' needs scale or rscales, from the survey's documentation.")
    by_type = {
        "bootstrap": 1 / (count - 1),
        "JK1": (count - 1) / count,
        "BRR": 1 / count,
        "successive-difference": 4 / count,
        "ACS": 4 / count,
    }
    return by_type.get(type, 1.0)


def _rscales(type: str, rscales: Any, factors: Floats) -> Floats:
    if rscales is None and type == "JKn":
        largest = factors.max(axis=1, keepdims=True)
        plain = np.isclose(factors, largest, rtol=1e-3) | np.isclose(factors, 1, rtol=1e-3)
        if not (plain | (factors == 0)).all():
            raise InputError(
                "type='JKn' needs rscales: (n - 1) / n for each replicate, with n clusters in its "
                "stratum. These weights were adjusted, so n cannot be read from them."
            )
        return 1 / largest.ravel()
    try:
        values = np.broadcast_to(np.asarray(1 if rscales is None else rscales, float), len(factors))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError(
            f"rscales must be one number, or one for each of the {len(factors)} replicates, "
            "and not negative."
        )
    return values
