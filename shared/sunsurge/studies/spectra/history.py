"""What the spectral study keeps of one sensor, and the statistics that reduce a day to it.

A day becomes a few rows: the mean average photon energy (APE) of each sky class, the differences
between the classes, and the extreme samples band by band.
"""

import datetime as dt
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Codes, Floats, Mask, Singles
from sunsurge.core.channels import APE
from sunsurge.core.times import HOUR, iso
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.frame import Spectra
from sunsurge.messages.observation import SKY_NAMES, Quality, Samples, Sky
from sunsurge.physics.ape import BAND
from sunsurge.physics.extrapolation import APE_COLUMNS, IRRADIANCE_COLUMNS
from sunsurge.physics.iqbal import relative_air_mass

CLASSES = {SKY_NAMES[sky]: sky for sky in (Sky.OVERIRRADIANCE, Sky.CLEAR, Sky.CLOUDY)}
DIFFERENCES = {"CS - OI": "cs_minus_oi", "CS - Clo": "cs_minus_clo"}
MEV = 1000.0

_SLOPE_RIDGE = (2 / 30) ** 2
"""This is a noise of 2 meV over a typical 30 meV per unit of air mass, squared. It keeps the
slope near zero where the clear samples span too little air mass to show one."""

WAVELENGTH = np.arange(BAND[0], BAND[1] + 1)
"""Spectra are tabled at each whole nm, so that those of different instruments share columns."""

MIN_DAYS = 5
"""A shift is stated only if this many days have samples of all three sky classes."""
MAX_ZENITH = 70.0
"""A tracker faces the sun all day, so the angle of incidence alone would let in the dawn."""


class Mean(NamedTuple):
    """A mean of `n` values, with its uncertainty."""

    n: int
    value: float
    ci95: float
    """This is half the width of Student's 95 % interval, or NaN for a single value."""


class Example(NamedTuple):
    """A day that the figures show."""

    rank: tuple[int, float]
    date: dt.date
    samples: Samples
    hour: Floats
    window: Mask
    spectra: dict[str, Singles]


class SensorHistory:
    """One spectral sensor's record, reduced to a few rows a day and two days for the figures."""

    def __init__(self, station: Station, sensor: Sensor, max_aoi: float) -> None:
        self.key = {"station": station.id, "sensor": sensor.id}
        self.name = station.id
        if sum(other.kind == "spectral" for other in station.sensors) > 1:
            self.name += f", {sensor.id}"
        self.name += " (simulated)" * station.simulated
        self.max_aoi = max_aoi
        self.days_seen = 0
        self.simulated = station.simulated
        self.example: Example | None = None
        """Among the days with the most sky classes, this has the highest GTI."""
        self.clearest: Example | None = None
        """This day has the most clear samples."""
        self.profiles = (
            Profile("k_star", 2.5, 0.05),
            Profile("hour", 24, 0.25),
            Profile("aoi", 90, 2),
        )
        self.daily: list[dict[str, Any]] = []
        self.differences: list[dict[str, Any]] = []
        self.extremes: list[dict[str, Any]] = []
        self._spectra: dict[tuple[dt.date, str, str], Singles] = {}
        self._events: list[dict[str, Any]] = []

    def add(self, day: SensorDay) -> None:
        self.days_seen += 1
        self._add_events(day)
        samples, middle = day.samples, day.samples.time + day.sensor.to_middle
        ape, sky, hour = samples.extra[APE], samples.sky, (middle - day.curve.start) / HOUR
        usable = (samples.quality == Quality.GOOD) & (sky != Sky.UNDEFINED) & np.isfinite(ape)
        if not usable.any():
            return
        zenith = day.curve.at(day.curve.zenith, middle)
        window = usable & (samples.aoi < self.max_aoi) & (zenith < MAX_ZENITH)
        against = (samples.k_star, window), (hour, usable), (samples.aoi, usable)
        for profile, (x, rows) in zip(self.profiles, against, strict=True):
            profile.add(x[rows], ape[rows], sky[rows])

        classes, spectra = len(np.unique(sky[window])), {}
        if classes:
            self.daily.append({"date": day.date, **class_means(ape[window], sky[window])})
        if classes == len(CLASSES):
            shifts = differences(ape[window], sky[window], relative_air_mass(zenith[window]))
            self.differences.append({"date": day.date, **shifts})
            spectra = self._add_extremes(day, window)
        shown = day.date, samples.take(usable), hour[usable], window[usable], spectra
        peak, clear = float(samples.gti[usable].max()), int(np.sum(sky[usable] == Sky.CLEAR))
        if self.example is None or (classes, peak) > self.example.rank:
            self.example = Example((classes, peak), *shown)
        if clear and (self.clearest is None or (clear, peak) > self.clearest.rank):
            self.clearest = Example((clear, peak), *shown)

    def shift(self, column: str) -> Mean:
        """Return the mean over the days of one of the differences."""
        return mean([row[column] for row in self.differences])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the sensor's tables, by the names of their files."""
        columns = list(self.differences[0])[1:] if self.differences else []
        summary = [(column.removesuffix("_mev"), *self.shift(column)) for column in columns]
        labels = pd.DataFrame(list(self._spectra), columns=["date", "sky", "time"])
        spectra = np.reshape(list(self._spectra.values()), (-1, len(WAVELENGTH)))
        by_nm = pd.DataFrame(spectra, columns=[f"{nm:g}" for nm in WAVELENGTH])
        return {
            "ape_summary": pd.DataFrame(
                summary, columns=["difference", "days", "mean_mev", "ci95_mev"]
            ).round(3),
            "ape_daily": pd.DataFrame(self.daily).round(6),
            "ape_differences": pd.DataFrame(self.differences).round(3),
            **{f"ape_by_{profile.name}": profile.table() for profile in self.profiles},
            "ape_events": pd.DataFrame(self._events).round(4),
            "extremes": pd.DataFrame(self.extremes).round(5),
            "extreme_spectra": pd.concat([labels, by_nm.round(5)], axis=1),
        }

    def _add_extremes(self, day: SensorDay, window: Mask) -> dict[str, Singles]:
        rows = extreme_rows(day.samples, window)
        self.extremes += [{"date": day.date, **row} for row in band_changes(day.samples, rows)]
        if day.spectra is None:
            return {}
        spectra = {sky: resampled(day.spectra, row) for sky, row in rows.items()}
        for sky, row in rows.items():
            self._spectra[day.date, sky, iso(int(day.samples.time[row]))] = spectra[sky]
        return spectra

    def _add_events(self, day: SensorDay) -> None:
        self._events += [
            {
                "kind": event.kind,
                "peak_time": iso(event.peak_time),
                "peak": event.peak,
                "peak_k_star": event.peak_k_star,
                "ape_shift_mev": np.nan if event.ape_shift is None else MEV * event.ape_shift,
            }
            for event in day.events
        ]


def mean(values: ArrayLike) -> Mean:
    """Compute a mean and its 95 % interval, t(0.975, n - 1) sd / sqrt(n). A NaN makes both NaN."""
    numbers = np.asarray(values, np.float64)
    if (n := len(numbers)) < 2:
        return Mean(n, float(numbers[0]) if n else math.nan, math.nan)
    error = numbers.std(ddof=1) / math.sqrt(n)
    return Mean(n, float(numbers.mean()), float(special.stdtrit(n - 1, 0.975) * error))


def class_means(ape: Floats, sky: Codes) -> dict[str, float]:
    """Return a day's count, mean APE and its interval for each sky class, in eV."""
    row: dict[str, float] = {}
    for name, code in CLASSES.items():
        n, value, ci95 = mean(ape[sky == code])
        name = name.lower()
        row |= {f"n_{name}": n, f"ape_{name}": value, f"ape_{name}_ci95": ci95}
    return row


def differences(ape: Floats, sky: Codes, air_mass: Floats) -> dict[str, float]:
    """Compute how far a day's OI and cloudy spectra are shifted from its clear ones.

    For each of the classes OI and Clo::

        plain   = mean(APE of CS) - mean(APE of the class)
        matched = plain - slope * (mean(air mass of the class) - mean(air mass of CS))

    The plain difference is the thesis's, and includes whatever the sun's height did to the classes.
    The matched one takes that out: `slope` is how fast the clear samples' APE falls with air mass.

    Parameters
    ----------
    ape : array
        Average photon energy. A NaN makes its class's differences NaN, or all if it is CS. [eV]
    sky : array
        Each sample's `Sky` code. All three classes must occur.
    air_mass : array
        Relative air mass. [unitless]

    Returns
    -------
    dict
        The four differences, by column name. A positive one is a red shift. [meV]

    References
    ----------
    Zamalloa Jara (2024), chapters 4 and 6.
    """
    clear = sky == Sky.CLEAR
    mass = air_mass - air_mass[clear].mean()
    plain = MEV * (ape[clear].mean() - ape)
    slope = mass[clear] @ plain[clear] / (mass[clear] @ mass[clear] + _SLOPE_RIDGE)
    return {
        f"{column}{kind}_mev": float(shift[sky == code].mean())
        for kind, shift in (("", plain), ("_matched", plain - slope * mass))
        for column, code in zip(DIFFERENCES.values(), (Sky.OVERIRRADIANCE, Sky.CLOUDY), strict=True)
    }


def extreme_rows(samples: Samples, among: Mask) -> dict[str, int]:
    """Find the highest OI, highest CS and lowest Clo sample. `among` must hold all three."""
    rows = {}
    for name, code in CLASSES.items():
        gti = np.where(among & (samples.sky == code), samples.gti, np.nan)
        rows[name] = int(np.nanargmin(gti) if code == Sky.CLOUDY else np.nanargmax(gti))
    return rows


def band_changes(samples: Samples, rows: dict[str, int]) -> list[dict[str, Any]]:
    """Tabulate each extreme's irradiance and APE by band, and their change from CS in per cent."""
    table = []
    for name, row in rows.items():
        values = {column: samples.extra[column] for column in IRRADIANCE_COLUMNS + APE_COLUMNS}
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = {
                f"{column}_change_percent": 100 * (series[row] / series[rows["CS"]] - 1)
                for column, series in values.items()
            }
        own = {column: series[row] for column, series in values.items()}
        stamp = iso(int(samples.time[row]))
        table.append({"sky": name, "time": stamp, "k_star": samples.k_star[row], **own, **changes})
    return table


def resampled(spectra: Spectra, row: int) -> Singles:
    """Interpolate one spectrum at each of `WAVELENGTH`."""
    return np.asarray(np.interp(WAVELENGTH, spectra.wavelength, spectra.values[row]), np.float32)


class Profile:
    """The mean and standard deviation of APE for each sky class, in bins from 0 to `top`."""

    def __init__(self, name: str, top: float, width: float) -> None:
        self.name, self._width = name, width
        self._sums = np.zeros((3, len(SKY_NAMES), round(top / width)))

    def add(self, x: Floats, ape: Floats, sky: Codes) -> None:
        """Add samples. Those whose `x` is NaN or outside the bins are left out."""
        bins = np.floor(x / self._width)
        inside = (bins >= 0) & (bins < self._sums.shape[2])
        # The zeroth, first and second powers give the count, the sum and the sum of squares.
        for power, sums in enumerate(self._sums):
            np.add.at(sums, (sky[inside], bins[inside].astype(np.intp)), ape[inside] ** power)

    def table(self) -> pd.DataFrame:
        """Return a row for each bin that has samples, named by its middle."""
        sky, bins = np.nonzero(self._sums[0])
        n, total, squares = self._sums[:, sky, bins]
        variance = np.maximum(squares - total**2 / n, 0) / np.where(n > 1, n - 1, np.nan)
        columns = {
            "sky": np.array(SKY_NAMES)[sky],
            self.name: (bins + 0.5) * self._width,
            "n": n.astype(int),
            "ape": total / n,
            "ape_sd": np.sqrt(variance),
        }
        return pd.DataFrame(columns).round(6)
