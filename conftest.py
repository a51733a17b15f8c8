"""Applies also to the examples in docstrings and in the manual, which lie outside tests/."""

import gc
import warnings
from collections.abc import Iterator

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from nonprobpy import NonprobWarning
from nonprobpy.files import session


def pytest_collection_finish() -> None:
    gc.freeze()  # Or the collector would walk through thousands of tests again and again.


def printed(message: object, *_: object) -> None:
    print(f"NonprobWarning: {message}")


@pytest.fixture(autouse=True)
def example_setting(
    request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch
) -> Iterator[None]:
    """An example may write files and draw. Its warnings are part of its output."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    # A warning about labels that another test read would depend on the order of the tests.
    monkeypatch.setattr(session, "_labelled_columns", set())
    monkeypatch.chdir(request.getfixturevalue("tmp_path"))
    as_in_a_notebook = pd.option_context("display.max_columns", 20, "display.width", 120)
    with as_in_a_notebook, warnings.catch_warnings(action="always", category=NonprobWarning):
        warnings.showwarning = printed
        yield
    plt.close("all")
