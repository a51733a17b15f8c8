"""The probability sample. Only this package knows what a stratum is."""

from nonprobpy.design.base import Design
from nonprobpy.design.census import census
from nonprobpy.design.exchange import read_design
from nonprobpy.design.supplied import svrepdesign
from nonprobpy.design.taylor import svydesign

__all__ = ["Design", "census", "read_design", "svrepdesign", "svydesign"]
