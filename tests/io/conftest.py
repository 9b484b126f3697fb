import pytest

from tests.io.reading import read_paths


@pytest.fixture
def read(tmp_path):
    """Save made-up content as a file, and read it. The zone is UTC unless given."""

    def save_and_read(content, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths(path, **{"lat": -12.07, "lon": -77.08, "tz": "UTC"} | options)

    return save_and_read
