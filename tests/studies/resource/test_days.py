import numpy as np
import pytest
from msgspec.structs import replace

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Sensor
from sunsurge.core.times import HOUR
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.resource.days import DayStudy
from sunsurge.studies.resource.samples import standard_offset
from sunsurge.studies.resource.studies import studies
from sunsurge.studies.section import run_studies
from tests.studies.resource.records import clear, day_of, hour_of, section_of, station


def sections(site, frame, make=studies):
    return run_studies(make(Analysis()), analyze(site, Analysis(), [frame]))


def test_each_wavelength_has_its_own_dimension():
    site = station(300, kind="spectral")
    gti, wavelength = clear(site), np.arange(345.0, 1060, 10)
    values = np.outer(gti / 1100, np.ones(len(wavelength)))
    values[:, abs(wavelength - 700) < 10] *= np.random.default_rng(0).uniform(0.5, 1, (len(gti), 1))
    spectra = {"gti": Spectra(wavelength, values.astype(np.float32))}
    frame = Frame(station=site.id, time=gti.index.to_numpy(), spectra=spectra)
    (section,) = sections(site, frame, lambda analysis: [DayStudy(analysis)])
    day = section.tables["daily"].iloc[0]
    for estimator in ("fractal", "fourier"):
        smooth = [day[f"{estimator}_dimension_{nm}nm"] for nm in (650, 750)]
        assert smooth == pytest.approx([1, 1], abs=0.02)
        assert day[f"{estimator}_dimension_700nm"] > 1.8


def test_sensors_are_studied_apart():
    site = replace(station(), sensors=(Sensor(id="a", step=60), Sensor(id="b", step=60)))
    gti = clear(site, 2)
    values = {"a": gti.to_numpy(), "b": gti.to_numpy() * 0.3}
    days, *rest = sections(site, Frame(station=site.id, time=gti.index.to_numpy(), values=values))
    classes = days.tables["daily"].groupby("sensor")["day_class"].agg(set).to_dict()
    assert classes == {"a": {"clear"}, "b": {"overcast"}}
    assert {"daily_a", "daily_b"} <= days.plots.keys()
    assert set(rest[-1].tables["fuses"]["sensor"]) == {"a"}


def test_a_night_at_the_records_edge_is_no_day_but_one_within_it_is_marked():
    gti = clear(site := station(600), 5)
    kept = gti[(day_of(gti) % 2 == 1) | (hour_of(gti) < 3)]
    assert section_of(DayStudy, site, kept).tables["daily"]["complete"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("zone", "hours"), [("America/Denver", -7), ("UTC+5:30", 5.5), ("UTC", -3), (None, -3)]
)
def test_hours_are_counted_in_standard_time(zone, hours):
    site, july = replace(station(longitude=-45.0), timezone=zone), 1_625_400_000_000
    assert standard_offset(site, july) == hours * HOUR
