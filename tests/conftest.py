import os
from pathlib import Path

import pytest

import nonprobpy as npp
from tests.support import cluster_design


@pytest.fixture
def panel():
    return npp.datasets.load_panel()


@pytest.fixture
def survey():
    return npp.datasets.load_survey()


@pytest.fixture
def design(survey):
    return cluster_design(survey)


@pytest.fixture(scope="session")
def jobs_folder():
    folder = os.environ.get("NONPROBPY_DATA")
    if not folder:
        pytest.skip(
            "needs the jobs data: set NONPROBPY_DATA to a folder with jvs.rda and admin.rda"
        )
    return Path(folder)


@pytest.fixture(scope="session")
def jobs(jobs_folder):
    """The keywords that give `nonprob` the register and the vacancy survey."""
    survey = npp.datasets.load_jvs(jobs_folder)
    design = npp.svydesign(ids="~1", strata="~size", weights="~weight", data=survey)
    return {"data": npp.datasets.load_admin(jobs_folder), "design": design}
