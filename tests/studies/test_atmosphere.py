import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sunsurge.config.site import Sensor
from sunsurge.core.times import HOUR, MINUTE
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.physics.clearsky import clear_sky
from tests.studies.spectra.simulated import GRID, WAVELENGTH, cloudless, station_of, write_spectra

TABLES = Path(__file__).parents[1] / "physics/tables"
HEREDIA = ("--pressure", 893, "--day", 232)
LIMA = ("--lat", -12.07, "--lon", -77.08, "--altitude", 0)
PARAMETERS = ["ozone_cm", "beta", "water_cm"]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, request):
    if "figures" not in request.node.name:
        monkeypatch.setattr("sunsurge.studies.section.can_plot", lambda: False)


@pytest.fixture
def retrieved(sunsurge, tmp_path):
    def run(*arguments):
        outcome = sunsurge("retrieve", *arguments, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.err
        return pd.read_csv(tmp_path / "out/atmosphere.csv")

    return run


def known_atmospheres(path, plane, tilt=0.0, grey=1.0):
    """A spectrum every 20 minutes, each of another atmosphere, with 1 % noise."""
    sensor = Sensor(id="eko", step=1200, kind="spectral", plane=plane, tilt=tilt)
    curve = clear_sky(station_of(sensor).mount(sensor), dt.date(2024, 3, 20))
    time = curve.start + np.arange(8 * HOUR, 16 * HOUR, 20 * MINUTE)
    zenith, aoi = curve.at(curve.zenith, time), curve.at(curve.aoi, time)
    random = np.random.default_rng(0)
    water, beta = random.uniform([0.3, 0.03], [5, 0.4], (len(time), 2)).T
    sky = cloudless(zenith, aoi, tilt if plane == "fixed" else zenith, water, beta)
    columns = sky["dni" if plane == "direct-normal" else "poa_global"].T
    values = np.array([np.interp(GRID, WAVELENGTH, column) for column in columns])
    values *= grey * random.normal(1, 0.01, values.shape)
    write_spectra(path, [Frame(station="lima", time=time, spectra={"eko": Spectra(GRID, values)})])
    return (path, *LIMA, "--plane", plane, "--tilt", tilt), water, beta


@pytest.mark.parametrize(
    ("plane", "tilt", "solver"),
    [
        ("direct-normal", 0, "newton"),
        ("direct-normal", 0, "armijo"),
        ("global-normal", 0, "newton"),
        ("fixed", 0, "newton"),
        ("fixed", 20, "armijo"),
    ],
)
def test_known_atmospheres_come_back_within_ten_per_cent(retrieved, tmp_path, plane, tilt, solver):
    arguments, water, beta = known_atmospheres(tmp_path / "simulated.csv", plane, tilt)
    found = retrieved(*arguments, "--solver", solver)
    assert list(found.columns[:4]) == ["time", *PARAMETERS]
    np.testing.assert_allclose(found.water_cm, water, rtol=0.1)
    np.testing.assert_allclose(found.beta, beta, rtol=0.1)


def test_a_grey_loss_is_not_read_as_aerosol_or_water(retrieved, tmp_path):
    arguments, water, beta = known_atmospheres(tmp_path / "s.csv", "direct-normal", grey=0.85)
    found = retrieved(*arguments)
    np.testing.assert_allclose(found.scale, 0.85, atol=0.015)
    np.testing.assert_allclose(found[["water_cm", "beta"]].T, [water, beta], rtol=0.1)


def test_a_spectrum_through_cloud_determines_nothing(retrieved, tmp_path):
    arguments, water, _ = known_atmospheres(tmp_path / "s.csv", "direct-normal", grey=0.4)
    found = retrieved(*arguments)
    assert len(found) == len(water)
    assert found[PARAMETERS].isna().all(axis=None)


def test_an_interval_thins_the_spectra(retrieved, tmp_path):
    arguments, *_ = known_atmospheres(tmp_path / "s.csv", "direct-normal")
    assert len(retrieved(*arguments, "--interval-minutes", 60)) == 8


def test_the_eko_hour_is_steady_although_it_dims(retrieved, data):
    site = ("--lat", 38.29, "--lon", 21.79, "--altitude", 50, "--tz", "UTC")
    found = retrieved(data / "spectra/2023100609.CSV", *site, "--plane", "direct-normal")
    assert len(found) == 30
    assert found.scale.min() < 0.8
    assert found.beta.between(0.055, 0.085).all()
    assert found.water_cm.between(2.9, 3.6).all()
    assert found.rrmse_percent.max() < 3


def test_a_beam_above_its_clear_sky_curve_counts_as_clear(retrieved, tmp_path):
    arguments, *_ = known_atmospheres(tmp_path / "s.csv", "direct-normal")
    assert set(retrieved(*arguments).sky) == {"OI", "CS", "Clo"}
    assert set(retrieved(*arguments, "--clear-only").sky) == {"OI", "CS"}


def test_the_albuquerque_day_is_steady_with_figures(retrieved, data, tmp_path):
    site = ("--lat", 35.0546, "--lon", -106.5401, "--altitude", 1600, "--label", "end")
    found = retrieved(data / "spectra/albuquerque-gni.csv", *site, "--plane", "global-normal")
    assert len(found) == 85
    assert found.ozone_cm.between(0.2, 0.35).all()
    assert found.beta.between(0.02, 0.04).all()
    assert found.water_cm.between(0.2, 0.35).all()
    assert found.rrmse_percent.max() < 3
    assert {"atmosphere.png", "residuals.png"} < {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_the_infrared_table_leaves_ozone_empty_with_figures(sunsurge, tmp_path):
    outcome = sunsurge(
        "retrieve", TABLES / "infrared.csv", "--zenith", 0, *HEREDIA, "--out", tmp_path
    )
    assert "Ozone (cm): undetermined" in outcome.out
    assert "at its bound. The data only just constrain it." in outcome.out
    assert (tmp_path / "atmosphere.csv").read_text().splitlines()[1].startswith(",,1.0,2.70")


def as_printed(text):
    rows = [line.split(",") for line in text.splitlines()[2:]]
    header = "λ (μm)\t$i_{\\lambda_0}$ (W/m²/μm)\ti_λe\tk_λo (1/cm)\tk_λw\n"
    lines = ("\t".join([a, f"{float(b) / 10:.3f}x10¹", *rest]) for a, b, *rest in rows)
    return "Tabla 1\n\n" + header + "\n".join(lines).replace(".", ",")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: (
            text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig")
        ),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", "   ").replace("wavelength_um", "# wavelength").encode(),
        lambda text: as_printed(text).encode(),
        lambda text: text.replace("k_water\n", "k_water\num,W/m2/um,W/m2/um,1/cm,-\n").encode(),
    ],
)
def test_a_table_is_read_as_people_save_it(retrieved, tmp_path, save):
    (tmp_path / "t.txt").write_bytes(save((TABLES / "visible.csv").read_text()))
    found = retrieved(tmp_path / "t.txt", "--zenith", 60, *HEREDIA)
    assert found[PARAMETERS[:2]].round(4).to_numpy().tolist() == [[0.2037, 0.0386]]


@pytest.mark.parametrize("factor", [1, 1000])
def test_two_columns_are_enough_in_either_unit(retrieved, tmp_path, factor):
    beam = cloudless(40.0, 0.0, 0.0, water=2.0, day=93)["dni"][:64, 0]
    table = pd.DataFrame({"Wavelength (nm)": WAVELENGTH[:64], "DNI": beam * factor})
    table.to_csv(tmp_path / "t.csv", index=False)
    assert retrieved(tmp_path / "t.csv", "--zenith", 40).water_cm[0] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("wavelength,measured\n500,1\n", (), "--zenith"),
        ("wavelength,measured\n500,1\n", ("--zenith", "nan"), "--zenith"),
        ("wavelength,measured\n500,1\n", ("--zenith", 0, "--pressure", 89300), "in hPa"),
        ("wavelength,measured\n500,1\n", ("--zenith", 0, "--day", 0), "day of the year"),
        ("wavelength,measured\n500,one\n", ("--zenith", 0), "line 2: measured is 'one'"),
        ("wavelength,measured\n0,5,1,2\n", ("--zenith", 0), "decimal commas"),
        ('wavelength,measured\n0.5,"1,250"\n', ("--zenith", 0), "two ways"),
        ("wavelength;measured\n500;950\n510;1,250\n", ("--zenith", 0), "line 3: '1,250'"),
        ("wavelength;measured\n0,5;950,5\n0,6;1.250\n", ("--zenith", 0), "line 3: '1.250'"),
        ("wavelength,measured\n500,1\n#REF!,1\n", ("--zenith", 0), "wavelength is '#REF!'"),
        ("wavelength,measured\n5000,1\n", ("--zenith", 0), "outside 290-4000"),
        ("wavelength,measured\n", ("--zenith", 0), "nothing to fit"),
        ("x,y\n500,1\n", ("--zenith", 0), "columns named wavelength and measured"),
        pytest.param("wavelength,measured\n" + "500,1\n" * 200_000, (), "limit", id="huge"),
        ("time,ghi\n2024-03-20T17:00Z,900\n2024-03-20T17:01Z,901\n", LIMA, "no spectra"),
    ],
)
def test_a_mistake_gets_one_message(sunsurge, tmp_path, text, options, message):
    (tmp_path / "t.csv").write_text(text)
    outcome = sunsurge("retrieve", tmp_path / "t.csv", *options, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert message in outcome.err
