import json
import shutil

import netCDF4
import numpy as np
import pyproj
import pytest

from sunsurge.config.analysis import Satellite
from sunsurge.io.satellite.cf import gather, unpack
from sunsurge.io.satellite.files import read_file
from sunsurge.io.satellite.netcdf import depth_scenes
from tests.io.satellite.scenes import HEIGHT, geos, station

CHECK_POINT = ("--lat", 34.01324, "--lon", -107.01424)


@pytest.fixture
def scene(data):
    return next(data.glob("goes/*CODC*"))


def test_the_check_point(sunsurge, scene):
    (row,) = json.loads(sunsurge("cod", scene, *CHECK_POINT, "--json").out)
    assert (row["time"], row["cod"], row["cloud"]) == ("2022-07-01T00:02:36Z", 3.5159, "thick")


@pytest.mark.parametrize("navigation", ["latitude and longitude", "scan angles"])
def test_every_pixel_has_its_value_and_class(scene, tmp_path, navigation):
    with netCDF4.Dataset(scene) as file:
        latitude, longitude, cod, flags = (
            file[n][:].ravel() for n in ("lat", "lon", "var1", "flag")
        )
    if navigation == "scan angles":
        scene = shutil.copyfile(scene, tmp_path / scene.name)
        with netCDF4.Dataset(scene, "a") as file:
            file.renameVariable("lat", "unused")
    sites = [station(*place) for place in zip(latitude.tolist(), longitude.tolist(), strict=True)]
    ((_, clouds),) = read_file(scene, sites, Satellite(radius_km=1))

    classes = np.array([cloud.cloud for cloud in clouds])
    assert (classes[flags == 6] == "clear").sum() == 1255
    assert (classes[flags >= 14] == "unknown").sum() == 1725
    ours = np.array([cloud.cod for cloud in clouds], float)
    np.testing.assert_allclose(ours[~cod.mask], cod.compressed(), atol=6e-5)


def test_the_neighbourhood_is_the_pixels_within_the_radius(scene):
    with netCDF4.Dataset(scene) as file:
        latitude, longitude, cod, flags = (file[n][:] for n in ("lat", "lon", "var1", "flag"))
    cod = np.where(flags == 6, 0, cod.filled(np.nan))
    sites = [station(lat, lon) for lat in (33.5, 34.0, 34.5) for lon in (-107.9, -107.1, -106.4)]
    ((_, clouds),) = read_file(scene, sites, Satellite())
    for site, cloud in zip(sites, clouds, strict=True):
        here = np.full(cod.shape, site.longitude), np.full(cod.shape, site.latitude)
        *_, metres = pyproj.Geod(ellps="GRS80").inv(*here, longitude.data, latitude.data)
        known = cod[(metres <= 15_000) & np.isfinite(cod)]
        assert cloud.cloud_fraction == pytest.approx((known > 0).mean(), abs=0.03)
        assert cloud.thick_fraction == pytest.approx((known >= 3).mean(), abs=0.03)
        assert cloud.cod_median == pytest.approx(np.median(known[known > 0]), rel=0.1)


@pytest.mark.parametrize("name", ["AOD", "LST"])
def test_untouched_granules_decode_as_netcdf4_decodes_them(data, name):
    path = next(data.glob(f"goes/*{name}*"))
    with netCDF4.Dataset(path) as file:
        for variable in (file[name], file["DQF"]):
            theirs = variable[:].astype(np.float32).filled(np.nan)
            variable.set_auto_maskandscale(False)
            pixels = np.indices(theirs.shape, np.int32).reshape(2, -1)
            ours = unpack(variable, gather(variable, ("y", "x"), {}, *pixels))
            np.testing.assert_array_equal(ours.reshape(theirs.shape), theirs)
        x, y = file["x"][200], file["y"][300]

    longitude, latitude = geos()(float(x) * HEIGHT, float(y) * HEIGHT, inverse=True)
    with depth_scenes(path, Satellite(variable=name)) as (found,):
        pixel = found.grid.locate(np.array([latitude]), np.array([longitude]))
    assert np.ravel(pixel) == pytest.approx([300, 200], abs=1e-3)


def test_retrieved_heights_come_from_the_file_beside_it(sunsurge, scene):
    def read(*options):
        return json.loads(sunsurge("cod", scene, *CHECK_POINT, "--json", *options).out)[0]

    corrected = read("--cloud-height", "retrieved")
    assert 1761 < corrected["cloud_height_m"] < 13_110
    assert corrected == read("--cloud-height", corrected["cloud_height_m"])
    assert corrected["cod"] != read()["cod"]


def test_cloud_heights_are_never_taken_for_optical_depth(sunsurge, data):
    done = sunsurge("cod", next(data.glob("goes/*ACHAC*")), *CHECK_POINT)
    assert done.status == 2
    assert "no image of cloud optical depth" in done.err
    assert len(json.loads(sunsurge("cod", data / "goes", *CHECK_POINT, "--json").out)) == 1
