"""Whether readings fit the sun at the site described, and if not, which mistake explains them.

Clouds mostly take light away, so light far above the clear sky is the evidence: it marks a
description as wrong however overcast the rest is. A mistake is named when undoing it removes
that light; of several, the one whose curve the readings follow best.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.errors import Option, UserMessage, WarningText
from sunsurge.core.times import DAY, HOUR, MINUTE, MINUTES_PER_DAY, solar_offset, to_datetime
from sunsurge.io.groups import OUTLINE_STEP
from sunsurge.physics.clearsky import clear_sky
from sunsurge.physics.mount import Mount

_EXCESS = 0.007
"""The share of a day's light in excess that calls for an explanation."""
_GROSS_EXCESS = 0.05
"""The share that is reported even without one."""


_ORIENTATION = UserMessage(Option("tilt"), " and ", Option("azimuth"))
_UNITS = {"kW/m2": 0.001, "W/m2/nm": 0.001, "W/m2/um": 1000}


_DAYS = 24
_MARGIN, _FLOOR = 1.6, 30.0
"""No cloud lifts ten minutes' mean above `_MARGIN` times the clear sky plus `_FLOOR` W/m2."""
_BRIGHT = 250.0
"""W/m2 of clear sky from which the readings' size can be judged."""


@dataclass(frozen=True)
class Mistake:
    message: WarningText
    mount: Mapping[str, object] = field(default_factory=dict)
    """What the true mount has in place of the described one's."""
    shift: int = 0
    """Milliseconds from the times as read to the true ones."""
    favour: float = 0.0
    """Added to its likeness, so that a simple mistake beats one that fits as well by chance."""
    dims: bool = False
    """It can also show as too little light, with none in excess."""
    doubtful: bool = True
    """Events found under the description as it stands would be false."""


UNEXPLAINED = Mistake(
    UserMessage(
        "Much of their light comes when the sun cannot give it, and no single mistake explains "
        "that. Check ",
        *(part for name in ("lat", "lon", "tz", "tilt") for part in (Option(name), ", ")),
        Option("azimuth"),
        " and the instrument.",
    ),
    doubtful=False,
)


class SunFit:
    """Up to 24 solar days, spread over an outline. A `curve` has a value for each reading."""

    def __init__(self, longitude: float, sensor: Sensor, time: Times, values: Floats) -> None:
        time = time + sensor.to_middle
        number = (time + solar_offset(longitude)) // DAY
        distinct = np.unique(number)
        chosen = distinct[np.linspace(0, len(distinct) - 1, min(_DAYS, len(distinct))).astype(int)]
        taken = np.isin(number, chosen)
        self.days = len(chosen)
        self.light = np.maximum(values[taken], 0)
        self._time, self._day = time[taken], np.searchsorted(chosen, number[taken])
        self._dates = [to_datetime(day * DAY).date() for day in chosen.tolist()]
        self._sensor = sensor
        self._step = max(OUTLINE_STEP, sensor.step_ms)
        self.hours = len(self.light) * self._step / HOUR
        self._curves: dict[Mount, tuple[Times, Floats]] = {}

    def curve(self, mount: Mount, shift: int = 0) -> Floats:
        """The clear sky at each reading, had it been taken `shift` milliseconds later."""
        if mount not in self._curves:
            curves = [clear_sky(mount, date) for date in self._dates]
            poa = np.array([self._over_interval(curve.poa[:MINUTES_PER_DAY]) for curve in curves])
            self._curves[mount] = np.array([curve.start for curve in curves]), poa
        starts, poa = self._curves[mount]
        minute = (self._time + shift - starts[self._day]) // MINUTE % MINUTES_PER_DAY
        return np.asarray(poa[self._day, minute])

    def excess(self, curve: Floats) -> float:
        """The share of a day's light that no cloud explains. A few bad days do not count."""
        # The model is least sure of the beam at sunrise, which a sun-facing sensor gets in full.
        floor = _FLOOR * (3 if self._sensor.plane.endswith("normal") else 1)
        over = self._by_day(np.maximum(self.light - _MARGIN * curve - floor, 0))
        return float(np.quantile(over / np.maximum(self._by_day(self.light), 500), 0.7))

    def ratio(self, curve: Floats) -> float:
        """Of the readings to the curve under a high sun on the brighter days; NaN without one."""
        high = _high(curve)
        if high.sum() < 2:
            return np.nan
        found, expected = self._by_day(self.light * high), self._by_day(curve * high)
        return float(np.quantile(found[expected > 0] / expected[expected > 0], 0.8))

    def too_high(self, curve: Floats) -> bool:
        """Whether `ratio` is beyond nature. Enhancement can last for hours, not for days."""
        hours = _high(curve).sum() * self._step / HOUR
        limit = 1.2 if hours >= 48 else 1.35 if hours >= 3 else 1.8
        limit *= 1.5 if self._sensor.statistic == "max" else 1
        limit *= 1.25 if self._sensor.plane == "direct-normal" else 1
        return self.ratio(curve) > limit

    def share_near(self, curve: Floats) -> float:
        """Of the light that the curve expects, the share that came as a clear sky gives it."""
        near = np.abs(self.light - curve) < 0.2 * curve
        return float((curve * near).sum() / max(curve.sum(), 1))

    def likeness(self, curve: Floats) -> float:
        """The cosine between readings and curve, whatever their sizes, on the clearer days."""
        sizes = np.sqrt(self._by_day(self.light**2) * self._by_day(curve**2))
        return float(np.quantile(self._by_day(self.light * curve) / np.maximum(sizes, 1e4), 0.9))

    def _by_day(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._day, values, self.days), np.float64)

    def _over_interval(self, poa: Floats) -> Floats:
        """The mean over each reading's interval; for a peak, the highest."""
        if self._sensor.label == "instant" and self._sensor.step_ms >= OUTLINE_STEP:
            return poa
        reduce = np.max if self._sensor.statistic == "max" else np.mean
        if (minutes := self._step // MINUTE) >= MINUTES_PER_DAY:
            return np.full_like(poa, reduce(poa))
        padded = np.pad(poa, (minutes // 2, (minutes - 1) // 2), "wrap")
        return np.asarray(reduce(np.lib.stride_tricks.sliding_window_view(padded, minutes), axis=1))


def _high(curve: Floats) -> Mask:
    return curve > max(_BRIGHT, 0.5 * curve.max())


def check_sun(station: Station, sensor: Sensor, time: Times, values: Floats) -> Mistake | None:
    """`time` and `values` are the record's outline. None if they fit, or are too few to tell."""
    if len(time) < 2:
        return None
    fit, mount = SunFit(station.longitude, sensor, time, values), station.mount(sensor)
    clear = fit.curve(mount)
    ratio, excess = fit.ratio(clear), fit.excess(clear)
    if ratio < 0.015 and fit.light.max() < 15:
        # A pyrheliometer reads nothing under cloud, so there only a clear day's shape tells.
        shaded = sensor.plane == "direct-normal" and fit.share_near(clear / 1000) < 0.3
        return None if shaded else scale_mistake(sensor, ratio)

    # An excerpt around one event may be mostly enhancement, so it takes far more to doubt it.
    if fit.hours < 2 and excess < 0.25 and not ratio > 2.5:
        return None
    if excess >= _EXCESS or fit.too_high(clear):
        best = max(_explanations(fit, mount, sensor), key=lambda each: each[0], default=None)
        return best[1] if best else UNEXPLAINED if excess > _GROSS_EXCESS else None
    if fit.days >= 3 and fit.share_near(clear) < 0.1:
        for mistake in mistakes(mount, sensor):
            curve = fit.curve(replace(mount, **mistake.mount)) if mistake.dims else clear
            if fit.share_near(curve) > 0.5 and fit.excess(curve) < _EXCESS / 4:
                return mistake
    return None


def _explanations(fit: SunFit, mount: Mount, sensor: Sensor) -> Iterator[tuple[float, Mistake]]:
    """Each mistake whose undoing removes the excess, with its merit."""
    clear = fit.curve(mount)
    tolerated = max(fit.excess(clear) / 3, _EXCESS / 4)
    if fit.too_high(clear) and fit.excess(clear * fit.ratio(clear)) < max(tolerated, _EXCESS):
        yield fit.likeness(clear), scale_mistake(sensor, fit.ratio(clear))
    for mistake in mistakes(mount, sensor):
        curve = fit.curve(replace(mount, **mistake.mount), mistake.shift)
        if fit.excess(curve) < tolerated and not fit.too_high(curve):
            yield fit.likeness(curve) + mistake.favour, mistake


def mistakes(mount: Mount, sensor: Sensor) -> Iterator[Mistake]:
    if sensor.step_ms <= 3 * HOUR:
        yield from _of_time(mount, sensor)
    yield Mistake(
        f"They fit latitude {-mount.latitude:g}: its sign is probably flipped. North is positive.",
        {
            "latitude": -mount.latitude,
            "azimuth": (mount.azimuth + 180 * (not sensor.azimuth)) % 360,
        },
        favour=-0.002,
    )
    if mount.plane != "fixed":
        return
    if mount.tilt >= 5:
        for turn, how in ((180, "the other way"), (90, "elsewhere"), (270, "elsewhere")):
            azimuth = (mount.azimuth + turn) % 360
            yield Mistake(
                UserMessage(
                    f"The sensor seems to face {how}, toward azimuth {azimuth:g}. Check ",
                    Option("azimuth"),
                    ", which runs clockwise from north: 0 is north and 180 is south.",
                ),
                {"azimuth": azimuth},
                favour=0.02 * (turn == 180),
                dims=turn == 180,
            )
    equator = 180 if mount.latitude >= 0 else 0
    for tilt in (0, 20, 40, 60):
        if abs(tilt - mount.tilt) >= 15:
            steep = "more" if tilt > mount.tilt else "less"
            lie = f"tilted toward the equator, by {steep} than {mount.tilt:g} degrees"
            lie = lie if tilt else "horizontal"
            yield Mistake(
                UserMessage(
                    f"The sensor seems to be {lie}. Check ",
                    _ORIENTATION,
                    ", and else ",
                    Option("unit"),
                    ".",
                ),
                {"tilt": tilt, "azimuth": equator},
            )
    for plane in ("single-axis", "global-normal"):
        yield Mistake(
            UserMessage("The sensor seems to follow the sun. Check ", Option("plane"), "."),
            {"plane": plane, "tilt": 0},
        )


def _of_time(mount: Mount, sensor: Sensor) -> Iterator[Mistake]:
    yield Mistake(
        UserMessage(
            f"They fit longitude {-mount.longitude:g}: its sign is probably flipped, since east is "
            "positive. If it is right, check the time zone (",
            Option("tz"),
            ").",
        ),
        shift=round(-2 * mount.longitude * 4 * MINUTE),
        favour=0.004,
    )
    for halves in range(-23, 25):
        if abs(halves) > 1:
            side = "behind" if halves > 0 else "ahead of"
            yield Mistake(
                UserMessage(
                    f"Their times are about {abs(halves) / 2:g} h {side} the sun: the time zone is "
                    "probably wrong. Check ",
                    Option("tz"),
                    ", daylight saving and the logger's clock.",
                ),
                shift=halves * HOUR // 2,
                favour=-0.001 * (halves % 2),
            )
    if sensor.step_ms >= 30 * MINUTE:
        for label, shift in (("start", sensor.step_ms // 2), ("end", -sensor.step_ms // 2)):
            if label != sensor.label:
                yield Mistake(
                    UserMessage(
                        f"They fit if each is stamped at the {label} of its interval: give ",
                        Option("label", label),
                        ", or else check the time zone (",
                        Option("tz"),
                        ").",
                    ),
                    shift=shift - sensor.to_middle,
                    favour=0.001,
                    doubtful=sensor.label != "instant",
                )


def scale_mistake(sensor: Sensor, ratio: float) -> Mistake:
    """For readings that are `ratio` times the clear sky on the brightest days."""
    spectral = sensor.kind == "spectral"
    units = {unit: size for unit, size in _UNITS.items() if (unit.count("/") == 2) == spectral}
    if not spectral and sensor.step >= 60:
        units |= {"Wh/m2": sensor.step / 3600, "J/m2": sensor.step}
        units |= {"kJ/m2": sensor.step / 1e3, "MJ/m2": sensor.step / 1e6}
    likely = [unit for unit, size in units.items() if 0.5 < ratio / size < 1.2]
    remedy = (
        UserMessage(f"They may be in {likely[0]}: give ", Option("unit", likely[0]))
        if likely
        else UserMessage("Give their ", Option("unit"))
    )
    tilted = UserMessage(" If they are W/m2, check ", _ORIENTATION, ".") if 1 < ratio < 3 else ""
    return Mistake(
        UserMessage(
            f"They are {ratio:.3g} times the clear sky, so they cannot be W/m2 in this plane. ",
            remedy,
            ", or for a raw signal its ",
            Option("sensitivity"),
            ".",
            tilted,
        )
    )
