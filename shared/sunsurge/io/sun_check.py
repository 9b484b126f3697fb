"""Whether readings fit the sun at the site described, and if not, which mistake explains them.

Clouds mostly take light away, so light far above the clear sky is the evidence: it marks a
description as wrong however overcast the rest is. A mistake is named when undoing it removes
that light; of several, the one whose curve the readings follow best.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.io.mistakes import UNEXPLAINED, Mistake, mistakes, scale_mistake
from sunsurge.io.sun_fit import SunFit
from sunsurge.physics.clearsky import Mount

_EXCESS = 0.007
"""The share of a day's light in excess that calls for an explanation."""
_GROSS_EXCESS = 0.05
"""The share that is reported even without one."""


def check_sun(station: Station, sensor: Sensor, time: Times, values: Floats) -> Mistake | None:
    """`time` and `values` are the record's outline. None if they fit, or are too few to tell."""
    if len(time) < 2:
        return None
    fit, mount = SunFit(station.longitude, sensor, time, values), Mount.of(station, sensor)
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
