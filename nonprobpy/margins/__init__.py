"""Population totals and margins: from the tables as published to a total for each model column.

reading.py takes `pop_totals` or `pop_means` through these steps:

    stored.py        a file becomes a frame, with its levels as they were typed
    layouts.py       a frame, a Series or a dict becomes a list of labelled figures
    published.py     the figures are checked, and gathered into margins
    units.py         thousands, and percentages within groups, are caught
    scale.py         counts, shares or percentages? The population's size follows.
    totals.py        the result, which gives the population mean of each column of a model matrix

download.py holds `read_margins`, which makes a Series for those steps from a table whose layout
the user describes. census_table.py makes a printed table ready for `census`.
"""

from nonprobpy.margins.reading import read_totals
from nonprobpy.margins.totals import Totals

__all__ = ["Totals", "read_totals"]
