import shutil

import pytest

from tests.archive import stream


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """An archive of two finished days and an open one. Tests must not change it."""
    return stream.archived(stream.network_in(tmp_path_factory.mktemp("calm")), stream.messages())


@pytest.fixture
def network(tmp_path):
    return stream.network_in(tmp_path)


@pytest.fixture
def archive(undisturbed, network):
    """A copy of `undisturbed`, where `network` has its archive."""
    return shutil.copytree(undisturbed, network.archive_dir)
