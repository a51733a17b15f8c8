"""What one of several surveys says of the model columns that it serves.

With several sources, the reference is still one row of population means m, with the weight N. After
it come the rows of each survey, with a weight of zero. Such a row is m, except in the columns that
its survey serves, where it has its own values. So these rows change no estimate. But moving weight
among them moves the means as another sample of that survey would, and every method that is linear
in the reference gets that survey's sampling error without knowing of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nonprobpy.covariates.cells import Cells
from nonprobpy.formulas.encoding import Encoding
from nonprobpy.formulas.formula import Term
from nonprobpy.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SurveyPart:
    name: str
    terms: list[Term]
    """Those that it serves."""
    cells: Cells
    """Of the rows that are used, in the variables of those terms."""
    used: Ints
    """The positions of those rows. The others miss a value."""
    design_weights: Floats
    """Of all its rows."""

    def columns_in(self, encoding: Encoding) -> list[int]:
        return [at for at, column in enumerate(encoding.columns) if column.term in self.terms]

    def matrix(self, encoding: Encoding) -> Floats:
        """The columns that it serves, with a row for each cell."""
        return encoding.keep(self.columns_in(encoding)).matrix(self.cells.values, self.cells.size)

    @property
    def cell_weights(self) -> Floats:
        return self.cells.sum(self.design_weights[self.used])


def reference_cells(parts: Sequence[SurveyPart]) -> Cells:
    """The means are the first cell. A survey's row that is not used belongs to it too."""
    indices, size = [np.zeros(1, dtype=np.intp)], 1
    for part in parts:
        indices.append(np.zeros(len(part.design_weights), dtype=np.intp))
        indices[-1][part.used] = size + part.cells.cell_of_row
        size += part.cells.size
    return Cells({}, size, np.concatenate(indices) if parts else None)


def reference_matrix(means: Floats, parts: Sequence[SurveyPart], encoding: Encoding) -> Floats:
    blocks = [means[None, :]]
    for part in parts:
        block, served = np.tile(means, (part.cells.size, 1)), part.columns_in(encoding)
        # The mean is over the rows that are used, so each counts for more than among all.
        stretch = part.design_weights.sum() / part.cell_weights.sum()
        block[:, served] += stretch * (part.matrix(encoding) - means[served])
        blocks.append(block)
    return np.vstack(blocks)
