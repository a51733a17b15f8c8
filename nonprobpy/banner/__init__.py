"""Showing a banner table: questions down, groups across. Its figures are computed elsewhere.

Users hold a `Crosstab`. layout.py arranges its figures in a grid for each question, and wording.py
puts them in words. text.py, html.py, plot.py and workbook.py then give the four forms.
"""

from nonprobpy.banner.crosstab import Crosstab
from nonprobpy.banner.layout import MEAN, OVERALL, THIN_BELOW

__all__ = ["MEAN", "OVERALL", "THIN_BELOW", "Crosstab"]
