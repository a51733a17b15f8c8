"""Population totals and margins: from the tables as published to a total for each model column.

reading.py takes `pop_totals` or `pop_means` through these steps:

    stored.py        a file becomes a frame, with its levels as they were typed
    layouts.py       a frame, a Series or a dict becomes a list of labelled figures
    published.py     the figures are checked, and gathered into margins
    units.py         thousands, and percentages within groups, are caught
    scale.py         counts, shares or percentages? The population's size follows.
    agreement.py     margins that share a variable are checked against each other

The result is a `Totals`:

    totals.py        the population mean of each column of a model matrix
    cells.py         that mean, computed from a margin by level
    r_names.py       that mean, given under R's name for the column
    implied_formula.py   the formula that meets every margin

`read_margins` makes a Series for those steps, from a table whose layout the user describes:

    download.py      its rows and columns are picked, and its levels merged
    counted_once.py  totals and overlapping bands are caught

Used along the way:

    margin.py        `Margin`, one table of figures
    headings.py      what the columns of a printed table stand for
    labels.py        labels, spelt as the sample and the formulas spell them
    sums.py          a table's own sums, such as a row 'Total'
    census_table.py  a printed table of cells, made ready for `census`
"""

from nonprobpy.margins.reading import read_totals
from nonprobpy.margins.totals import Totals

__all__ = ["Totals", "read_totals"]
