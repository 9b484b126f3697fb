import pytest

from sunsurge.store.embedded import open_archive
from tests.store import archives


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """Shared, so only to be read."""
    return archives.fill(archives.network(tmp_path_factory.mktemp("network")))


@pytest.fixture
def archive(network):
    with open_archive(network.archive_dir) as opened:
        yield opened


@pytest.fixture
def own_network(tmp_path):
    """The same archive, for a test to change."""
    return archives.fill(archives.network(tmp_path))
