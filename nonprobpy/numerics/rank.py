"""Linear dependence among the columns of tall matrices."""

import numpy as np

from nonprobpy.numerics.arrays import Floats, row_blocks

_DEPENDENT = 1e-7


def triangular_factor(matrix: Floats) -> Floats:
    """The R of X = QR, found block by block: a small matrix with the same X'X."""
    factor = np.zeros((0, matrix.shape[1]))
    # Blocks are at least twice as tall as wide, so that carrying R along stays cheap.
    for block in row_blocks(len(matrix), min(matrix.shape[1], 64)):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, matrix[block]]), mode="r"))
    return factor


def independent_columns(factor: Floats, lengths: Floats | None = None) -> list[int]:
    """The columns that are no combination of earlier ones, as R's `lm` picks them.

    A column is dependent when what is left of it is tiny beside its entry of `lengths`,
    by default its own length.
    """
    if lengths is None:
        lengths = np.linalg.norm(factor, axis=0)
    rows, columns = factor.shape
    if rows >= columns:
        left = np.abs(np.diag(np.linalg.qr(factor, mode="r")))
        if (left > _DEPENDENT * lengths).all():
            return list(range(columns))
    kept: list[int] = []
    spanned = np.zeros((columns, rows))
    for column in range(columns):
        rest, earlier = factor[:, column], spanned[: len(kept)]
        for _ in range(2):  # A second pass removes the rounding error of the first.
            rest = rest - (earlier @ rest) @ earlier
        length = np.linalg.norm(rest)
        if length > _DEPENDENT * lengths[column]:
            spanned[len(kept)] = rest / length
            kept.append(column)
    return kept


def row_space(gram: Floats) -> Floats:
    """An orthonormal basis of the directions in which a well-scaled X'X is not zero."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > 1e-11 * values[-1]]
