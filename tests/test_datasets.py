import functools
import threading
from contextlib import contextmanager
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

import nonprobpy as npp
from nonprobpy.datasets import stored as datasets
from tests.support import refused


@pytest.fixture
def cache(jobs_folder, monkeypatch, tmp_path):
    monkeypatch.delenv("NONPROBPY_DATA")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    return tmp_path / "cache"


@contextmanager
def serving(folder, monkeypatch):
    """Point the loaders at a server on this machine. It is gone after the block."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=folder)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(datasets, "_JOBS_URL", f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def test_simulated_files(panel, survey):
    assert (len(panel), len(survey)) == (1474, 960)
    assert panel.region.iloc[0] == "01"
    assert datasets.load_survey_replicates().id.equals(survey.id)


def test_a_download_is_cached_and_offline_is_explained(cache, jobs_folder, monkeypatch):
    with serving(jobs_folder, monkeypatch):
        downloaded = datasets.load_admin()
    assert downloaded.shape == (9344, 6)
    assert downloaded.equals(datasets.load_admin(jobs_folder))
    assert datasets.load_admin().equals(downloaded)
    with refused("(?s)Could not fetch jvs.rda.*Download http.*jvs.rda.*path=.*NONPROBPY_DATA"):
        datasets.load_jvs()


def test_a_wrong_file_is_refused_and_not_cached(cache, tmp_path, monkeypatch):
    (tmp_path / "jvs.rda").write_bytes(b"not the published file")
    with serving(tmp_path, monkeypatch), refused("SHA256 hash"):
        datasets.load_jvs()
    assert not list(cache.iterdir())
    with refused("SHA-256 differs"):
        datasets.load_jvs(tmp_path)


def test_a_folder_without_the_file_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("NONPROBPY_DATA", str(tmp_path))
    with refused("There is no admin.rda in .*Download"):
        npp.datasets.load_admin()
