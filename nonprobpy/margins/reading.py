"""From the argument `pop_totals` or `pop_means` to `Totals`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.inputs.columns import Numeric, as_factor
from nonprobpy.inputs.encoding import INTERCEPT
from nonprobpy.inputs.frames import Table
from nonprobpy.margins.agreement import reconciled
from nonprobpy.margins.layouts import Layouts
from nonprobpy.margins.margin import Margin
from nonprobpy.margins.published import read_published, with_files_read
from nonprobpy.margins.scale import settle_scale
from nonprobpy.margins.totals import MAX_CODES, Totals
from nonprobpy.margins.units import check_not_within_groups, warn_of_thousands
from nonprobpy.numerics.arrays import Floats


def read_totals(
    given: Any,
    argument: str,
    sample: Table,
    modelled_columns: Sequence[str],
    pop_size: float | None = None,
    frequencies: Floats | None = None,
) -> Totals:
    """Read margins in any layout and on any scale.

    `frequencies` are those of the sample's rows. Leave them out where counts that sum to the
    sample's size are to be taken at their word.
    """
    given = with_files_read(given, sample)
    published = read_published(given, Layouts(argument, sample, modelled_columns))
    stated_size = pop_size or published.by_name.get(INTERCEPT)
    for margin in published.margins:
        if stated_size is None or abs(margin.total - stated_size) > 0.5:
            cells = pd.DataFrame(list(margin.figures), columns=list(margin.variables))
            figures = np.array(list(margin.figures.values()))
            check_not_within_groups(cells, figures, f"The table {margin.name} in {argument}")
    scale = settle_scale(published, argument, pop_size, sample, frequencies)
    if scale.size is not None and pop_size is None:
        warn_of_thousands(given, argument)
    margins = reconciled(published.margins, argument)
    means = {
        name: figure / scale.divisor
        for name, figure in published.by_name.items()
        if name != INTERCEPT
    }
    codes = {
        name
        for margin in margins
        for name in margin.variables
        if name not in means and _holds_codes(name, margin, sample)
    }
    return Totals(scale.size, means, margins, frozenset(codes), argument, sample)


def _holds_codes(name: str, margin: Margin, sample: Table) -> bool:
    """Whether a column of numbers is a factor in disguise, such as regions coded 1, 2 and 3."""
    if name not in sample.names or not isinstance(column := sample.column(name), Numeric):
        return False
    levels = {level for (level,), share in margin.summed_to([name]).figures.items() if share > 0}
    if len(levels) > MAX_CODES or not all(level.lstrip("-").isdigit() for level in levels):
        return False
    sampled = set(as_factor(column).levels)
    # Zeros and ones are their own indicator already, and keep their coefficient's name.
    return levels <= sampled and not levels == sampled == {"0", "1"}
