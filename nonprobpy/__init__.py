"""Corrected estimates and honest standard errors from non-probability samples."""

from nonprobpy import datasets
from nonprobpy.api import nonprob
from nonprobpy.control import control_inf, control_out, control_sel
from nonprobpy.design import Design, census, svydesign
from nonprobpy.errors import ConvergenceError, InputError, NonprobError, NonprobWarning
from nonprobpy.results.result import NonprobResult

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "Design",
    "InputError",
    "NonprobError",
    "NonprobResult",
    "NonprobWarning",
    "census",
    "control_inf",
    "control_out",
    "control_sel",
    "datasets",
    "nonprob",
    "svydesign",
]
