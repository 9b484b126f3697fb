import datetime as dt

import pytest

from sunsurge.core.times import day_start, iso
from sunsurge.io.satellite.goes import Granule, Schedule, prefix
from tests.io.satellite.scenes import LIMA, MADRID, station

GOLDEN, HONOLULU = station(39.74, -105.18, "golden"), station(21.3, -157.9, "honolulu")


@pytest.mark.parametrize(
    ("stations", "date", "feeds"),
    [
        ([LIMA], "2025-04-06", [("noaa-goes16", "CODF", ["lima"])]),
        ([LIMA, MADRID], "2025-04-08", [("noaa-goes19", "CODF", ["lima"])]),
        ([GOLDEN], "2024-01-01", [("noaa-goes16", "CODC", ["golden"])]),
        ([GOLDEN, LIMA], "2024-01-01", [("noaa-goes16", "CODF", ["golden", "lima"])]),
        ([HONOLULU], "2022-12-01", [("noaa-goes17", "CODC", ["honolulu"])]),
        ([HONOLULU], "2023-02-01", [("noaa-goes18", "CODC", ["honolulu"])]),
        ([HONOLULU], "2018-06-01", []),
        ([LIMA], "2016-01-01", []),
    ],
)
def test_the_satellite_and_product_follow_place_and_date(stations, date, feeds):
    found = Schedule(stations).feeds(day_start(dt.date.fromisoformat(date), 0))
    assert [(f.bucket, f.product, [site.id for site in f.stations]) for f in found] == feeds


def test_a_name_gives_the_scan_and_its_folder():
    granule = Granule.parse(
        "OR_ABI-L2-CODF-M6_G19_s20262482010207_e20262482019515_c20262482024104.nc"
    )
    assert iso(granule.middle) == "2026-09-05T20:15:06.100Z"
    assert prefix(granule.product, granule.start) == "ABI-L2-CODF/2026/248/20/"
    assert (
        Granule.parse("OR_ABI-L2-CODF-M6_G19_s20269992010207_e20262482019515_c20262482024104")
        is None
    )
