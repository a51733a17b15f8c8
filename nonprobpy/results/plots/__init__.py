"""Pictures of results. matplotlib is loaded only when one is drawn, on a figure from canvas.py."""

from nonprobpy.results.plots.curves import curve, curve_panels
from nonprobpy.results.plots.estimates import areas, chosen_estimates, comparison, estimates
from nonprobpy.results.plots.weighting import KINDS, of_weights, refuse_choice_of_estimates

__all__ = [
    "KINDS",
    "areas",
    "chosen_estimates",
    "comparison",
    "curve",
    "curve_panels",
    "estimates",
    "of_weights",
    "refuse_choice_of_estimates",
]
