import pytest

from sunsurge.studies import section


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a small study's time."""
    monkeypatch.setattr(section, "can_plot", lambda: False)
