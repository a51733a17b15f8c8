"""Model matrices made orthonormal, so that no fit depends on units, origins or base levels.

The columns X of both samples are centred and scaled, those that follow from earlier ones are
dropped, and a QR decomposition turns the rest into

    Z = X T,    with Z'Z = (number of cells) I

Fits estimate the `coordinates` c in Z c. The user's coefficients are T c, since X (T c) = Z c.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.formulas.encoding import INTERCEPT, Encoding, MatrixColumn
from nonprobpy.formulas.formula import term_label
from nonprobpy.numerics.arrays import Floats, Ints, row_blocks, weighted_gram
from nonprobpy.numerics.many_roots import SharedRows
from nonprobpy.numerics.rank import independent_columns, row_space, triangular_factor


@dataclass(frozen=True)
class Basis:
    """Z for the cells of both samples, and the way back to X."""

    encoding: Encoding
    """The columns of X that were kept."""
    nonprob: Floats
    reference: Floats
    transform: Floats
    """T."""
    spreads: Floats
    """The root mean square of each centred column of X."""
    constant: Floats
    """The coordinates whose linear predictor is nearest to one everywhere."""
    unreferenced: list[str]
    """The columns that the reference sample says nothing about."""

    @classmethod
    def build(
        cls,
        encoding: Encoding,
        nonprob: Floats,
        reference: Floats,
        from_totals: bool,
        sample_name: str = "non-probability sample",
    ) -> "Basis":
        """Turn the two matrices X into Z. To save memory, they are overwritten.

        With `from_totals`, the reference's first row has the population means. The reference is
        then transformed with the rest, but has no say in the basis.
        """
        if not encoding.columns:
            raise InputError("The formula has no term and no intercept. Write '~ 1' or add terms.")
        names = np.array(encoding.names, dtype=object)
        centres, scales = _standardise(nonprob, reference, encoding.has_intercept)

        # A triangular factor is small, and has the same cross-products as its matrix.
        nonprob_factor = triangular_factor(nonprob)
        reference_factor = triangular_factor(reference[:1] if from_totals else reference)
        pooled_factor = np.vstack([nonprob_factor, reference_factor])
        lengths = np.linalg.norm(pooled_factor, axis=0)
        if from_totals:
            factor, n_cells = nonprob_factor, len(nonprob)
        else:
            factor, n_cells = pooled_factor, len(nonprob) + len(reference)

        kept = independent_columns(factor)
        if not kept:
            raise InputError("Every column of the model is zero. Add an intercept or other terms.")
        aliased = np.delete(np.arange(len(names)), kept)
        if len(aliased) and from_totals:
            contradicted = _contradicted_by_totals(nonprob_factor, reference[0], kept, aliased)
            if len(contradicted):
                raise _unsampled_error(names[contradicted], sample_name)
        _warn_of_aliased([encoding.columns[index] for index in aliased], encoding)
        if unsampled := _aliased_in_one_sample(nonprob_factor, kept, lengths):
            raise _unsampled_error(names[unsampled], sample_name)

        triangle = triangular_factor(factor[:, kept])
        rotation = linalg.solve_triangular(triangle, np.sqrt(n_cells) * np.eye(len(kept)))
        transform = rotation / scales[kept, None]
        transform[0] -= centres[kept] @ transform  # The intercept takes up the centring.
        nonprob, reference = _rotate(nonprob, kept, rotation), _rotate(reference, kept, rotation)

        column_sums, unreferenced = nonprob.sum(axis=0), []
        if not from_totals:
            column_sums += reference.sum(axis=0)
            unreferenced = list(names[_aliased_in_one_sample(reference_factor, kept, lengths)])
        return cls(
            encoding=encoding.keep(kept),
            nonprob=nonprob,
            reference=reference,
            transform=transform,
            spreads=(lengths * scales)[kept] / np.sqrt(n_cells),
            constant=column_sums / n_cells,
            unreferenced=unreferenced,
        )

    @cached_property
    def shared_rows(self) -> tuple[SharedRows, SharedRows]:
        """Both matrices, for solving many replicates at once."""
        return SharedRows(self.nonprob), SharedRows(self.reference)

    def check_referenced(self) -> None:
        """Refuse columns that the reference sample says nothing about."""
        if self.unreferenced:
            raise InputError(
                f"In the reference sample {', '.join(self.unreferenced[:8])} is constant or "
                "follows from other columns, but in the non-probability sample it does not, so "
                "no weights can be estimated. Merge levels or drop the term."
            )

    def coordinates_of(self, start: Any, argument: str) -> Floats:
        """The coordinates of starting values, given by coefficient name or in order."""
        names = self.encoding.names
        if isinstance(start, dict | pd.Series):
            given = dict(start.items())
            for name in given.keys() - set(names):
                raise InputError(
                    f"{argument} names no coefficient {name!r}. {suggestion(name, names)}"
                )
            start = [given.get(name, 0.0) for name in names]
        try:
            values = np.asarray(start, dtype=float)
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise InputError(
                f"{argument} needs a finite number for each of the {len(names)} coefficients "
                f"({listing(names)}), or a dict by name."
            )
        return linalg.solve_triangular(self.transform, values)

    def informed_by(self, counts: Floats, sizes: Floats) -> Floats:
        """The directions of the coordinates that the cells with any weight can identify.

        A replicate that loses a level from both samples identifies fewer than all.
        """
        return row_space(
            weighted_gram(self.nonprob, np.where(counts != 0, 1.0, 0.0))
            + weighted_gram(self.reference, np.where(sizes != 0, 1.0, 0.0))
        )

    def moving_terms(self, step: Floats | None) -> str:
        """The terms whose coefficients a step changes most, for a message about a failed fit."""
        if step is None or not np.isfinite(step).all():
            return ""
        moves = np.abs(self.transform @ step) * self.spreads
        slope_moves = [
            (move, column)
            for move, column in zip(moves, self.encoding.columns, strict=True)
            if column.term
        ]
        largest = max((move for move, _ in slope_moves), default=0.0)
        by_term: dict[str, list[str]] = {}
        for move, column in slope_moves:
            if move >= 0.3 * largest:
                by_term.setdefault(term_label(column.term), []).append(column.name)
        labels = (columns[0] if len(columns) == 1 else term for term, columns in by_term.items())
        return listing(labels, most=4) or repr(INTERCEPT)


def _warn_of_aliased(aliased: list[MatrixColumn], encoding: Encoding) -> None:
    """Name the dropped columns, except those that the coding makes redundant for any data."""
    lost = Counter(column.term for column in aliased)
    unexpected = [c.name for c in aliased if lost[c.term] > encoding.redundant.get(c.term, 0)]
    if unexpected:
        warn(
            f"Dropped from the model, as constant or a combination of earlier columns: "
            f"{listing(unexpected)}."
        )


def _standardise(nonprob: Floats, reference: Floats, centre: bool) -> tuple[Floats, Floats]:
    """Centre and scale in place, and return the centres and scales. A constant becomes zero."""
    lowest, highest = nonprob.min(axis=0), nonprob.max(axis=0)
    centres = np.zeros(nonprob.shape[1])
    if centre:
        centres[1:] = np.clip(nonprob.mean(axis=0), lowest, highest)[1:]
    scales = np.maximum(highest - centres, centres - lowest)
    # Differences in the last digits are rounding, which scaling would blow up into a covariate.
    magnitudes = np.max(np.abs([centres, reference.min(axis=0), reference.max(axis=0)]), axis=0)
    constant = scales <= 1e-13 * magnitudes
    scales[constant] = np.where(magnitudes[constant] == 0, 1.0, magnitudes[constant])
    for matrix in (nonprob, reference):
        matrix -= centres
        matrix /= scales
        leftovers = matrix[:, constant]
        matrix[:, constant] = np.where(np.abs(leftovers) > 1e-12, leftovers, 0.0)
    return centres, scales


def _aliased_in_one_sample(factor: Floats, kept: list[int], lengths: Floats) -> list[int]:
    """Those of the kept columns that follow from earlier ones in the sample with this factor."""
    independent = set(independent_columns(factor[:, kept], lengths[kept]))
    return [column for place, column in enumerate(kept) if place not in independent]


def _contradicted_by_totals(factor: Floats, means: Floats, kept: list[int], aliased: Ints) -> Ints:
    """The aliased columns whose population means do not follow from the kept ones.

    Those cannot be dropped, as weights that meet the remaining totals would miss theirs.
    """
    relation = np.linalg.lstsq(factor[:, kept], factor[:, aliased], rcond=None)[0]
    return aliased[np.abs(means[kept] @ relation - means[aliased]) > 1e-6]


def _unsampled_error(names: Any, sample_name: str) -> InputError:
    return InputError(
        f"In the {sample_name} {listing(names)} is constant or follows from other "
        "columns, but in the population it does not, so its effect cannot be estimated. The "
        "sample lacks a level or a combination of levels, or has too few rows: merge levels or "
        "drop the term."
    )


def _rotate(matrix: Floats, kept: list[int], rotation: Floats) -> Floats:
    """The kept columns times `rotation`, written over the matrix block by block."""
    columns = slice(None) if len(kept) == matrix.shape[1] else kept
    for block in row_blocks(*matrix.shape):
        matrix[block, : len(kept)] = matrix[block, columns] @ rotation
    return matrix[:, : len(kept)]
