"""A thousand stations from one full disk, against only reading the disk's two arrays."""

import tempfile
from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import gaussian_filter

from sunsurge.config.analysis import Satellite
from sunsurge.io.satellite.files import read_file
from sunsurge.physics.geostationary import Geostationary
from tests.benchmarks.measure import Row, cpu_seconds, peak_megabytes
from tests.io.satellite.scenes import station, write_granule

STATIONS = 1000

_ALONE = """
import sys
from pathlib import Path
from tests.benchmarks.bench_cloud import network, survey
survey(Path(sys.argv[1]), network())
"""


def network():
    """Spread over all that the satellite sees, so that every chunk has to be inflated."""
    places = np.random.default_rng(0).uniform((-65, -140), (65, -10), (3 * STATIONS, 2))
    places = places[Geostationary(-75.0).view_zenith(*places.T) < 70][:STATIONS]
    return [station(*place, f"s{number}") for number, place in enumerate(places.tolist())]


def survey(path, stations):
    ((_, clouds),) = read_file(path, stations, Satellite())
    assert len(clouds) == STATIONS


def full_disk(folder, size):
    """Simulated: three fifths cloudy, and about as large on disk as NOAA's files."""
    random = np.random.default_rng(1)
    field = gaussian_filter(random.standard_normal((size, size), np.float32), 4)
    cod = np.clip(12 * field / field.std() + 3, 0, 158)
    cod[np.hypot(*np.ogrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]) > 1] = np.nan
    return write_granule(folder, cod, around=None, step=56e-6 * 5424 / size)


def read_arrays(path, decoded):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(decoded)
        return file["COD"][:], file["DQF"][:]


def compare(product, path, stations):
    ours = cpu_seconds(lambda: survey(path, stations), 5)
    work = f"1,000 stations from a simulated {product} disk ({path.stat().st_size / 1e6:.0f} MB)"
    for decoded, how in ((True, "decoded"), (False, "as stored")):
        peer = cpu_seconds(lambda decoded=decoded: read_arrays(path, decoded), 5)
        reading = f"netCDF4 reads COD and DQF {how}: {peer:.2f} s"
        yield Row(
            work, f"{ours:.2f} s", reading, f"{ours / peer:.2f}x the time", "< 2x", ours < 2 * peer
        )
    memory = peak_megabytes(_ALONE, path)
    yield Row(f"{work}: memory", f"{memory:.0f} MB", "", "", "< 400 MB", memory < 400)


def rows():
    for product, size in (("COD2KMF", 5424), ("CODF", 2712)):
        with tempfile.TemporaryDirectory() as folder:
            yield from compare(product, full_disk(Path(folder), size), network())
