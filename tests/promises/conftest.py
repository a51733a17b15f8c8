"""Runs each release from the git history, in a process of its own."""

import pickle
import subprocess

import numpy as np
import pytest

from nonprobpy.intervals import estimate
from tests.promises.releases import run_under


@pytest.fixture
def normal_intervals(monkeypatch):
    """0.1.0 gave normal intervals even where they are too short, which is corrected now.

    Here every normal interval counts as close enough, so that all other figures can be compared.
    """
    monkeypatch.setattr(estimate, "CLOSE_ENOUGH", np.inf)


def folder_of(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    try:
        run_under(release, folder)
    except (OSError, subprocess.CalledProcessError) as failure:
        if isinstance(failure, subprocess.CalledProcessError) and failure.cmd[0] != "git":
            raise
        pytest.skip(f"needs git and the history back to release {release}: git fetch --unshallow")
    return folder


@pytest.fixture(scope="session")
def release_folder(tmp_path_factory):
    """The folder with what the user's program saw and stored under 0.1.0."""
    return folder_of("0.1.0", tmp_path_factory)


@pytest.fixture(scope="session")
def released(release_folder):
    return pickle.loads((release_folder / "seen.pickle").read_bytes())


@pytest.fixture(scope="session")
def folder_0_2(tmp_path_factory):
    return folder_of("0.2.0", tmp_path_factory)


@pytest.fixture(scope="session")
def released_0_2(folder_0_2):
    return pickle.loads((folder_0_2 / "seen.pickle").read_bytes())
