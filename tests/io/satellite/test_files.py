import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.config.analysis import Satellite
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE
from sunsurge.io.satellite.files import read_file, read_folder
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.wire import decode, encode
from tests.io.satellite.scenes import (
    ENTERPRISE,
    HEIGHT,
    LIMA,
    MADRID,
    NOON,
    geos,
    mapping,
    station,
    write_granule,
    write_grid,
)

AT_LIMA = ("--lat", LIMA.latitude, "--lon", LIMA.longitude)
TIME = ((), 0.0, {"units": "minutes since 2024-03-20 17:30"})
LATITUDE, LONGITUDE = np.arange(39, 42, 0.05), np.arange(-6, -1, 0.05)


def one(path, site=LIMA, **settings):
    ((_, (cloud,)),) = read_file(path, [site], Satellite(**settings))
    return cloud


def telling(latitude, longitude):
    """A depth from which the pixel's place can be told."""
    return (10 * (latitude - 38) + ((longitude + 180) % 360 - 170)).astype("f4")


def regular(latitude=LATITUDE, longitude=LONGITUDE):
    return {
        "time": TIME,
        "lat": (("lat",), latitude, {}),
        "lon": (("lon",), longitude, {}),
        "cot": (("lat", "lon"), telling(latitude[:, None], longitude), {}),
    }


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("cod", "name"),
    [(0, "clear"), (2.99, "thin"), (3.01, "thick"), (158.49, "thick"), (np.nan, "unknown")],
)
def test_both_integer_encodings(tmp_path, cod, name, signed):
    cloud = one(write_granule(tmp_path, cod, signed=signed))
    assert (cloud.cloud, cloud.time, cloud.source) == (name, NOON + 5 * MINUTE, "G16-CODF")
    assert cloud.cod == cloud.cod_max == (None if np.isnan(cod) else pytest.approx(cod, abs=0.002))
    assert decode(encode(cloud), Cloud) == cloud


@pytest.mark.parametrize(
    ("flag", "name"),
    [(1, "thick"), (2, "unknown"), (4, "thick"), (7, "clear"), (8, "unknown"), (255, "unknown")],
)
def test_baseline_flags(tmp_path, flag, name):
    assert one(write_granule(tmp_path, 9, flags=np.full((21, 21), flag))).cloud == name


@pytest.mark.parametrize(
    ("cod", "flag", "name"),
    [
        (9, 2 | 4 | 32 | 256, "thick"),
        (1, 2 | 4, "thin"),
        (0, 2, "clear"),
        (np.nan, 2 | 4, "unknown"),
        *((9, 2 | 4 | 32 | bit, "unknown") for bit in (8, 16, 64)),
    ],
)
def test_enterprise_flags(tmp_path, cod, flag, name):
    path = write_granule(tmp_path, cod, flags=np.full((21, 21), flag), meanings=ENTERPRISE)
    assert one(path).cloud == name


def test_a_clear_pixel_beside_thick_cloud(tmp_path):
    cod = np.zeros((21, 21))
    cod[:10, 11:] = 20  # to the north-east
    cloud = one(write_granule(tmp_path, cod))
    assert (cloud.cloud, cloud.thick_broken, cloud.known_fraction) == ("clear", True, 1)
    assert cloud.cloud_fraction == cloud.thick_fraction == pytest.approx(0.21, abs=0.02)
    assert cloud.cod_median == pytest.approx(20, abs=0.01)
    patch = cloud.patch.cod
    assert [patch[0][-1], patch[0][0], patch[-1][-1], patch[5][5]] == [20, 0, 0, 0]


def test_parallax_finds_the_cloud_overhead(tmp_path):
    cod, tops = np.zeros((21, 21)), np.full((21, 21), np.nan)
    cod[11, 10], tops[11, 10] = 30, 9000  # seen one pixel to the south of Lima
    path = write_granule(tmp_path, cod)
    assert one(path).cloud == one(path, cloud_height="retrieved").cloud == "clear"
    assert one(path, cloud_height=9000.0).cloud == "thick"
    write_granule(tmp_path, tops, product="ACHAF", meanings="good_quality_qf")
    cloud = one(path, cloud_height="retrieved")
    assert (cloud.cloud, cloud.cloud_height_m) == ("thick", 9000)


def layouts():
    plain = regular()
    cot = plain["cot"][1]
    yield "rising", plain, {}
    yield "falling", regular(LATITUDE[::-1], LONGITUDE[::-1]), {}
    yield "0 to 360", regular(longitude=np.arange(0, 360, 0.05)), {}
    yield "across 0", regular(longitude=np.arange(-6, 4, 0.05) % 360), {}
    yield "transposed", plain | {"cot": (("lon", "lat"), cot.T, {})}, {}
    yield "one level", plain | {"cot": (("z", "lat", "lon"), cot[None], {})}, {}
    yield (
        "named",
        plain | {"tau": plain["cot"], "cot": (("lat", "lon"), cot * 0, {})},
        {"variable": "tau"},
    )
    flags = ("lat", "lon"), np.full(cot.shape, 8), {"flag_meanings": "day twilight sunglint snow"}
    yield "flags of its own", plain | {"conditions": flags}, {}
    yield "log", plain | {"cot": (("lat", "lon"), np.log10(cot), {})}, {"log10": True}

    x, y = np.arange(-500e3, -100e3, 3000), np.arange(3700e3, 4100e3, 3000)
    longitude, latitude = geos(0.0, "y")(*np.meshgrid(x, y), inverse=True)
    image = {"time": TIME, "cot": (("y", "x"), telling(latitude, longitude), {})}
    yield (
        "curved",
        image | {"lat": (("y", "x"), latitude, {}), "lon": (("y", "x"), longitude, {})},
        {},
    )
    for units, scale in (("m", 1), ("rad", HEIGHT)):
        axes = {n: ((n,), v / scale, {"units": units}) for n, v in (("x", x), ("y", y))}
        yield f"meteosat in {units}", image | axes | {"crs": ((), 0, mapping(0.0, "y"))}, {}


@pytest.mark.parametrize(
    ("variables", "settings"), [pytest.param(*layout[1:], id=layout[0]) for layout in layouts()]
)
def test_any_cf_grid_serves_madrid_and_never_lima(tmp_path, variables, settings):
    path = write_grid(tmp_path / "grid.nc", variables)
    antipode = station(-MADRID.latitude, MADRID.longitude + 180)
    ((time, (cloud,)),) = read_file(path, [LIMA, MADRID, antipode], Satellite(**settings))
    assert (cloud.station, time, cloud.known_fraction) == ("madrid", NOON, 1)
    assert cloud.cod == pytest.approx(29.53, abs=0.27)
    north, south = cloud.patch.cod[0], cloud.patch.cod[-1]
    assert north[5] - south[5] == pytest.approx(2.7, abs=0.5)


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grids")
    latitude, longitude = np.meshgrid(LATITUDE, LONGITUDE, indexing="ij")
    curved = {"time": TIME} | {
        name: (("y", "x"), values, {})
        for name, values in (
            ("lat", latitude),
            ("lon", longitude),
            ("cot", telling(latitude, longitude)),
        )
    }
    return write_grid(folder / "regular.nc", regular()), write_grid(folder / "curved.nc", curved)


@given(st.floats(38.5, 42.5) | st.floats(-90, 90), st.floats(-6.5, -0.5) | st.floats(-180, 180))
def test_a_station_gets_its_own_pixel_or_none(grids, latitude, longitude):
    margin = min(latitude - 38.975, 41.975 - latitude, longitude + 6.025, -1.025 - longitude)
    for path in grids:
        ((_, clouds),) = read_file(path, [station(latitude, longitude)], Satellite())
        assert len(clouds) == (margin > 0) or abs(margin) < 1e-4
        for cloud in clouds:
            assert cloud.cod == pytest.approx(10 * (latitude - 38) + longitude + 10, abs=0.28)


def test_the_limb_is_out_of_view(tmp_path):
    disk = write_granule(tmp_path, np.full((271, 271), 9), around=None, step=20 * 56e-6)
    ((_, clouds),) = read_file(disk, [MADRID, LIMA, station(52.43, 13.52)], Satellite())
    assert [(cloud.station, cloud.cloud) for cloud in clouds] == [("lima", "thick")]


def test_a_file_of_several_times(tmp_path):
    plain = regular()
    cot = np.stack([plain["cot"][1] * 0 + value for value in (0, 1, -1)])
    times = (("time",), [0.0, 15, 30], TIME[2] | {"bounds": "edges"})
    edges = (("time", "two"), [[0.0, 12], [15, 27], [30, 42]], {})
    variables = plain | {"time": times, "edges": edges, "cot": (("time", "lat", "lon"), cot, {})}
    scenes = read_file(write_grid(tmp_path / "day.nc", variables), [MADRID], Satellite())
    found = [((time - NOON) / MINUTE, cloud.cloud) for time, (cloud,) in scenes]
    assert found == [(6, "clear"), (21, "thin"), (36, "unknown")]


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, file_format, share):
    path = write_grid(tmp_path / "grid.nc", regular(), file_format)
    assert one(path, MADRID).cloud == "thick"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="not a whole netCDF file"):
        one(path, MADRID)


@pytest.mark.parametrize(
    ("without", "settings", "message"),
    [
        ("time", {}, "it has no time"),
        ("lat", {}, "neither a geostationary"),
        ("", {"variable": "tau"}, "set `variable` to one of: cot"),
        ("", {"cloud_height": 2000.0}, "Set `satellite_longitude`"),
    ],
)
def test_what_a_file_lacks_is_named(tmp_path, without, settings, message):
    variables = {name: variable for name, variable in regular().items() if name != without}
    with pytest.raises(InputError, match=message):
        one(write_grid(tmp_path / "grid.nc", variables), MADRID, **settings)


def test_a_folder_is_read_past_a_broken_file(tmp_path):
    write_granule(tmp_path / "b", 1, NOON)
    write_granule(tmp_path / "a", 5, NOON + 10 * MINUTE)
    write_granule(tmp_path / "copy", 1, NOON)
    (tmp_path / "broken.nc").write_text("<html>")
    warnings = []
    clouds = read_folder(tmp_path, LIMA, Satellite(), warnings.append)
    assert [cloud.cloud for cloud in clouds] == ["thin", "thick"]
    assert ["broken.nc" in warning for warning in warnings] == [True]


def test_the_command_gives_one_object_for_each_scene(sunsurge, tmp_path):
    elsewhere = write_granule(tmp_path, 5, NOON + 10 * MINUTE, around=station(4.6, -74.1))
    done = sunsurge("cod", elsewhere, write_granule(tmp_path, 0), *AT_LIMA, "--json")
    assert [(row["time"], row["cod"], row["cloud"]) for row in json.loads(done.out)] == [
        ("2024-03-20T17:35:00Z", 0, "clear"),
        ("2024-03-20T17:45:00Z", None, "unknown"),
    ]
    assert done.err.count("out of view") == 1
    assert "clear" in sunsurge("cod", tmp_path, *AT_LIMA).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--lat", 12.07, "--lon", -77.08), "out of view"),
        (("--lat", 95, "--lon", 0), "latitude"),
        (("--lat", "nan", "--lon", 0), "latitude"),
        (("--lat", 5), "--lon"),
        ((*AT_LIMA, "--cloud-height", "high"), "metres"),
        ((*AT_LIMA, "--radius-km", 1e6), "radius_km"),
        (("missing.nc", *AT_LIMA), "missing.nc"),
    ],
)
def test_a_mistake_gets_one_message(sunsurge, tmp_path, options, message):
    done = sunsurge("cod", write_granule(tmp_path, 5), *options)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
