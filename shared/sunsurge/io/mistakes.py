"""The ways in which a site is commonly described wrongly, and the remedy for each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from sunsurge.config.sensor import Sensor
from sunsurge.core.times import HOUR, MINUTE
from sunsurge.physics.clearsky import Mount

_UNITS = {"kW/m2": 0.001, "W/m2/nm": 0.001, "W/m2/um": 1000}


@dataclass(frozen=True)
class Mistake:
    sentence: str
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
    "Much of their light comes when the sun cannot give it, and no single mistake explains that. "
    "Check --lat, --lon, --tz, --tilt, --azimuth and the instrument.",
    doubtful=False,
)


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
                f"The sensor seems to face {how}, toward azimuth {azimuth:g}. Check --azimuth, "
                "which runs clockwise from north: 0 is north and 180 is south.",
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
                f"The sensor seems to be {lie}. Check --tilt and --azimuth, and else --unit.",
                {"tilt": tilt, "azimuth": equator},
            )
    for plane in ("single-axis", "global-normal"):
        yield Mistake(
            "The sensor seems to follow the sun. Check --plane.", {"plane": plane, "tilt": 0}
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
        f"They may be in {likely[0]}: give --unit {likely[0]}" if likely else "Give their --unit"
    )
    tilted = " If they are W/m2, check --tilt and --azimuth." * (1 < ratio < 3)
    return Mistake(
        f"They are {ratio:.3g} times the clear sky, so they cannot be W/m2 in this plane. "
        f"{remedy}, or for a raw signal its --sensitivity.{tilted}"
    )


def _of_time(mount: Mount, sensor: Sensor) -> Iterator[Mistake]:
    yield Mistake(
        f"They fit longitude {-mount.longitude:g}: its sign is probably flipped, since east is "
        "positive. If it is right, check the time zone (--tz).",
        shift=round(-2 * mount.longitude * 4 * MINUTE),
        favour=0.004,
    )
    for halves in range(-23, 25):
        if abs(halves) > 1:
            side = "behind" if halves > 0 else "ahead of"
            yield Mistake(
                f"Their times are about {abs(halves) / 2:g} h {side} the sun: the time zone is "
                "probably wrong. Check --tz, daylight saving and the logger's clock.",
                shift=halves * HOUR // 2,
                favour=-0.001 * (halves % 2),
            )
    if sensor.step_ms >= 30 * MINUTE:
        for label, shift in (("start", sensor.step_ms // 2), ("end", -sensor.step_ms // 2)):
            if label != sensor.label:
                yield Mistake(
                    f"They fit if each is stamped at the {label} of its interval: give "
                    f"--label {label}, or else check the time zone (--tz).",
                    shift=shift - sensor.to_middle,
                    favour=0.001,
                    doubtful=sensor.label != "instant",
                )
