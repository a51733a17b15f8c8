"""Every estimate's confidence interval and p-value.

An `Estimate` has a value and a standard error, and chooses among the intervals in `kinds`.
"""

from nonprobpy.intervals.estimate import Estimate, SmallSample
from nonprobpy.intervals.kinds import ShareRange
from nonprobpy.intervals.table import Estimates

__all__ = ["Estimate", "Estimates", "ShareRange", "SmallSample"]
