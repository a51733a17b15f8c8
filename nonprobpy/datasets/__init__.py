"""Example data: a simulated panel and survey, the Polish job vacancy data, and your own draws."""

from nonprobpy.datasets.simulation import simulate
from nonprobpy.datasets.stored import (
    load_admin,
    load_jvs,
    load_panel,
    load_survey,
    load_survey_replicates,
)

__all__ = [
    "load_admin",
    "load_jvs",
    "load_panel",
    "load_survey",
    "load_survey_replicates",
    "simulate",
]
