from typing import NamedTuple

import pytest

from sunsurge.core.times import MINUTE
from tests.io.satellite.scenes import NOON, write_granule
from tests.satellite.s3 import S3Server


class File(NamedTuple):
    name: str
    content: bytes


@pytest.fixture
def s3():
    with S3Server() as server:
        yield server


@pytest.fixture(scope="session")
def granules(tmp_path_factory):
    """By the minutes from noon to their start. Made first: netCDF is for one thread at a time."""
    folder = tmp_path_factory.mktemp("granules")
    paths = {
        minute: write_granule(folder, 10 + minute / 10, NOON + minute * MINUTE)
        for minute in range(-60, 30, 10)
    }
    return {minute: File(path.name, path.read_bytes()) for minute, path in paths.items()}
