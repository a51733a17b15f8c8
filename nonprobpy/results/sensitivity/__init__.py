"""How wrong an estimate could be, if joining depended on the target itself.

tilting.py gives a target's estimator under any such dependence. held_coefficient.py and tipping.py
use it for `sensitivity` and `tipping_point`. proxy_range.py has `pattern_mixture`.
"""

from nonprobpy.results.sensitivity.held_coefficient import Sensitivity, sensitivity
from nonprobpy.results.sensitivity.proxy_range import PatternMixtureRange, pattern_mixture
from nonprobpy.results.sensitivity.tipping import TippingPoint, tipping_point

__all__ = [
    "PatternMixtureRange",
    "Sensitivity",
    "TippingPoint",
    "pattern_mixture",
    "sensitivity",
    "tipping_point",
]
