"""Made-up scene files in the layouts of real products."""

import netCDF4
import numpy as np
import pyproj

from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import MINUTE, to_datetime

HEIGHT = 35_786_023.0
SCALE = np.float32(0.00244163)
NOON = 1_710_955_800_000
"""2024-03-20 17:30 UTC, about noon in Lima."""

BASELINE = "day_algorithm_pixel_qf good_quality_qf invalid_due_to_clear_conditions_qf"
ENTERPRISE = "not_day_qf not_night_qf degraded_qf snow_qf twilight_qf nonconvergence_qf glint_qf"


def station(latitude, longitude, name="site", **more):
    sensors = (Sensor(id="gti", step=60),)
    return Station(id=name, latitude=latitude, longitude=longitude, sensors=sensors, **more)


LIMA = station(-12.07, -77.08, "lima", altitude=70)
MADRID = station(40.33, -3.77, "madrid")


def geos(origin=-75.0, sweep="x"):
    return pyproj.Proj(proj="geos", h=HEIGHT, lon_0=origin, sweep=sweep, ellps="GRS80")


def granule_name(start, product="CODF", satellite=16):
    stamps = [f"{to_datetime(start + minutes * MINUTE):%Y%j%H%M%S}0" for minutes in (0, 10, 14)]
    return "OR_ABI-L2-{}-M6_G{}_s{}_e{}_c{}.nc".format(product, satellite, *stamps)


def write_granule(folder, cod, start=NOON, *, around=LIMA, flags=None, **options):
    """`cod` in 2 km pixels, centred on a station, or on the nadir for None. NaN is failed."""
    cod = np.asarray(cod, np.float32)
    cod = np.full((21, 21), cod) if cod.ndim == 0 else cod
    product, meanings = options.get("product", "CODF"), options.get("meanings", BASELINE)
    signed, step = options.get("signed", False), options.get("step", 56e-6)
    name, scale = ("HT", np.float32(0.3052037)) if "ACHA" in product else ("COD", SCALE)
    fill = np.isnan(cod) | ((cod == 0) & (meanings == BASELINE))
    stored = np.where(fill, 65535, np.rint(np.nan_to_num(cod) / scale)).astype("u2")
    if flags is None:
        flags = np.where(cod == 0, 6, np.where(np.isnan(cod), 16, 0))
    centre = np.array(geos()(around.longitude, around.latitude)) / HEIGHT if around else (0, 0)

    folder.mkdir(parents=True, exist_ok=True)
    path = folder / granule_name(start, product, options.get("satellite", 16))
    with netCDF4.Dataset(path, "w") as file:
        for axis, size, middle, pitch in zip(
            "yx", cod.shape, centre[::-1], (-step, step), strict=True
        ):
            file.createDimension(axis, size)
            packing = {"scale_factor": pitch, "add_offset": middle - pitch * (size - 1) / 2}
            packing = {key: np.float32(value) for key, value in packing.items()}
            _add(file, axis, np.arange(size, dtype="i2"), (axis,), units="rad", **packing)
        seconds = (start + 5 * MINUTE) / 1000 - 946_728_000
        _add(file, "t", np.float64(seconds), (), units="seconds since 2000-01-01 12:00:00")
        _add(file, "goes_imager_projection", np.int32(0), (), **mapping(-75.0, "x"))
        kind = "i2" if signed else "u2"
        fill, *limits = np.array([65535, 0, 65530], "u2").view(kind)
        encoding = {"valid_range": limits, "scale_factor": scale} | (
            {"_Unsigned": "true"} if signed else {}
        )
        _add(file, name, stored.view(kind), ("y", "x"), fill, **encoding)
        flags = np.asarray(flags, "u1" if meanings == BASELINE else "u2")
        _add(file, "DQF", flags, ("y", "x"), flag_meanings=meanings)
    return path


def mapping(origin, sweep):
    return {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": HEIGHT,
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.31414,
        "longitude_of_projection_origin": origin,
        "sweep_angle_axis": sweep,
    }


def write_grid(path, variables, file_format="NETCDF4", **attributes):
    """`variables` maps a name to (dimensions, values, attributes)."""
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, own) in variables.items():
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            _add(file, name, np.asarray(values), dimensions, **own)
    return path


def _add(file, name, values, dimensions, fill=None, **attributes):
    tiled = values.ndim == 2 and file.data_model == "NETCDF4"
    chunks = {"zlib": True, "complevel": 1, "chunksizes": np.minimum(values.shape, 226)}
    variable = file.createVariable(
        name, values.dtype, dimensions, fill_value=fill, **(chunks if tiled else {})
    )
    variable.setncatts(attributes)
    variable.set_auto_maskandscale(False)
    variable[...] = values
