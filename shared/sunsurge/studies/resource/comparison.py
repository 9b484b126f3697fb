"""Comparing a station with a database or another station, by the hour, the day and the month."""

import datetime as dt
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.errors import InputError, Option
from sunsurge.core.times import DAY, HOUR, MINUTE, SECOND, iso
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.physics.mount import Mount
from sunsurge.studies.agreement import agreement
from sunsurge.studies.resource.samples import Intervals, interval_ms, span_name
from sunsurge.studies.section import SKY_COLOURS, Plot, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DARK = 10.0
"""An interval in which both records are below this many W/m2 is night, and is left out."""
_MIN_COVER = 0.9
_MIN_DAYS_OF_MONTH = 15
_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Record:
    """One sensor's good samples, as a comparison needs them."""

    station: Station
    sensor: Sensor
    means: "pd.Series[float]"
    """These are in W/m2, indexed by the middle of each interval."""
    totals: "pd.Series[float]"
    """These are in Wh/m2, indexed by the solar date of each complete day."""

    @classmethod
    def of(cls, days: Iterable[SensorDay]) -> "Record":
        """Collect the first sensor that records means, or raise `InputError` if none is good."""
        intervals, first = Intervals(), None
        totals: dict[dt.date, float | None] = {}
        for day in (day for day in days if day.sensor.statistic == "mean"):
            first = first or day
            if (day.station.id, day.sensor.id) == (first.station.id, first.sensor.id):
                intervals.add(day)
                totals[day.date] = day.day.summary.irradiation_wh_m2
        if first is None or (means := intervals.means()).empty:
            raise InputError(
                "A record has no good means of irradiance. Check its ", Option("column"), "."
            )
        daily = pd.Series(list(totals.values()), pd.DatetimeIndex(list(totals)), dtype=float)
        return cls(first.station, first.sensor, means, daily.dropna())

    @property
    def span(self) -> str:
        """The first and last interval, as text for a message."""
        return " to ".join(f"{iso(time)[:16]}Z" for time in self.means.index[[0, -1]])

    def over(self, middles: Times, length: int) -> Floats:
        """Average onto other intervals by their overlap. One under 90 % covered is NaN."""
        own, half = self.means.index.to_numpy(), interval_ms(self.sensor) // 2
        starts = own - half
        ends = np.minimum(own + half, np.append(starts[1:], own[-1] + half))
        edges, lengths = np.column_stack([starts, ends]).ravel(), ends - starts

        def within(amounts: Floats) -> Floats:
            # The running total rises within an interval and is flat across a gap, so its change
            # between any two times is the amount that lies between them.
            running = np.concatenate([[0], np.repeat(np.cumsum(amounts), 2)[:-1]])
            before, after = (np.interp(middles + s * length / 2, edges, running) for s in (-1, 1))
            return np.asarray(after - before)

        covered = within(lengths.astype(float))
        energy = within(self.means.to_numpy() * lengths)
        return energy / np.where(covered >= _MIN_COVER * length, covered, np.nan)


def compare(station: Record, other: Record, name: str) -> Section:
    """Compare `other` with `station`, so that a positive bias means that `other` reads high.

    Raises `InputError` if the two have no daylight in common.
    """
    daily = pd.DataFrame({"station": station.totals, "other": other.totals}).dropna()
    by_month = daily.groupby(pd.DatetimeIndex(daily.index).to_period("M"))
    pairs = {
        "hourly": _common_intervals(station, other),
        "daily": daily,
        "monthly": by_month.mean()[by_month.size() >= _MIN_DAYS_OF_MONTH],
    }
    if not (pairs := {scale: table for scale, table in pairs.items() if len(table)}):
        raise InputError(
            f"The records have no daylight in common: the station covers {station.span}, and "
            f"{name} covers {other.span}. Give files of the same period."
        )
    section = Section(f"Comparison with {name}", _caveats(station, other, pairs.get("hourly")))
    rows = []
    for scale, table in pairs.items():
        fit, mean = agreement(table["other"], table["station"]), table["station"].mean()
        unit = "W/m2" if scale == "hourly" else "Wh/m2 a day"
        rows.append({"scale": scale, "unit": unit, "station_mean": mean} | fit._asdict())
        correlation = "" if math.isnan(fit.r) else f", r {fit.r:.3f}, R2 {fit.r2:.3f}"
        section.findings.append(
            f"{scale.capitalize()} (n = {fit.n:,}): MBE {fit.mbe:+.0f}, RMSE {fit.rmse:.0f} and "
            f"MAE {fit.mae:.0f} {unit} on a mean of {mean:.0f}; MAPE {fit.mape:.1f}%{correlation}."
        )
        stamps = [iso(t) if scale == "hourly" else str(t)[:10] for t in table.index]
        listed = table.round(1).reset_index(drop=True)
        listed.insert(0, {"hourly": "middle", "daily": "date"}.get(scale, "month"), stamps)
        section.tables[f"comparison_{scale}"] = listed
    section.tables = {"comparison": pd.DataFrame(rows).round(4)} | section.tables
    name = name[0].upper() + name[1:]
    draw = functools.partial(_draw, pairs, name)
    section.plots["comparison"] = Plot(
        f"{name} against the station.", draw, (3.4 * len(pairs), 3.8)
    )
    return section


def _common_intervals(station: Record, other: Record, shift: int = 0) -> pd.DataFrame:
    """Pair the records on the coarser one's intervals, or on whole hours if both are finer."""
    coarser = max(station, other, key=lambda record: record.sensor.step)
    middles, length = coarser.means.index.to_numpy(), max(coarser.sensor.step_ms, HOUR)
    if length >= DAY:
        return pd.DataFrame()
    if coarser.sensor.step_ms < HOUR:
        middles = np.unique(middles // HOUR) * HOUR + HOUR // 2
    elif coarser is other:
        middles = middles + shift
    columns = {
        "station": station.over(middles, length),
        "other": other.over(middles - shift, length),
    }
    table = pd.DataFrame(columns, middles).dropna()
    return table[table.max(axis=1) >= _DARK]


def _caveats(station: Record, other: Record, hourly: pd.DataFrame | None) -> list[str]:
    cautions = []
    a, b = station.station.mount(station.sensor), other.station.mount(other.sensor)
    turned = abs((a.azimuth - b.azimuth + 180) % 360 - 180) if a.tilt else 0
    if a.plane != b.plane or abs(a.tilt - b.tilt) > 1 or turned > 5:
        planes = (f"{m.plane}, tilt {m.tilt:g}, azimuth {m.azimuth:g}" for m in (a, b))
        cautions.append(f"The planes differ ({'; '.join(planes)}), and the errors include that.")
    if (distance := _distance_km(a, b)) >= 1:
        cautions.append(f"The two places are {distance:,.0f} km apart.")
    if hourly is not None and len(hourly) >= 24 and (shift := _better_shift(station, other)):
        cautions.append(
            f"The records agree much better with the other one moved "
            f"{span_name(abs(shift) / SECOND)} {'later' if shift > 0 else 'earlier'}. "
            "Check the zone and the label of each."
        )
    return cautions


def _better_shift(station: Record, other: Record) -> int:
    """Find a shift within three hours that clearly improves the correlation, or else return 0."""
    unexplained = {}
    for shift in range(-3 * HOUR, 3 * HOUR + 1, 30 * MINUTE):
        table = _common_intervals(station, other, shift)
        if len(table) >= 24 and (r := agreement(table["other"], table["station"]).r) > 0:
            unexplained[shift] = 1 - r**2
    best = min(unexplained, key=unexplained.__getitem__, default=0)
    return best if unexplained.get(best, 1) < 0.8 * unexplained.get(0, 1) - 1e-4 else 0


def _distance_km(a: Mount, b: Mount) -> float:
    """Compute the great-circle distance by the haversine formula."""
    north, other, east = map(math.radians, (a.latitude, b.latitude, a.longitude - b.longitude))
    h = math.sin((north - other) / 2) ** 2
    h += math.cos(north) * math.cos(other) * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(h, 1)))


def _draw(pairs: dict[str, pd.DataFrame], name: str, figure: "Figure") -> None:
    row = figure.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (scale, table) in zip(row, pairs.items(), strict=True):
        unit, size = ("W/m²", 1) if scale == "hourly" else ("kWh/m² a day", 1000)
        limits = (0, 1.05 * max(table.max().max(), 1) / size)
        faint = min(1, max(0.05, 20 / math.sqrt(len(table))))
        x, y = table["station"] / size, table["other"] / size
        axes.scatter(x, y, 12, SKY_COLOURS["CS"], alpha=faint, linewidths=0, rasterized=True)
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
        axes.set(title=scale.capitalize(), xlim=limits, ylim=limits, aspect="equal")
        axes.set(xlabel=f"Station ({unit})", ylabel=f"{name} ({unit})")
