import sys

import pytest

from tests.report.records import write_logger


@pytest.fixture(scope="session")
def logger(tmp_path_factory):
    return write_logger(tmp_path_factory.mktemp("logger") / "lima.csv")


@pytest.fixture
def no_matplotlib(monkeypatch):
    """As if the `plot` extra were not installed, which also makes a report quick."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)
