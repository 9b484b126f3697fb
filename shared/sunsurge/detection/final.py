"""The final pass: a whole day's samples, judged by that day's own fit."""

from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from sunsurge.config.network import Network
from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.detection import sky
from sunsurge.detection.clearsky import Curve, Mount, clear_sky
from sunsurge.detection.daylight import daylight
from sunsurge.detection.events import EventTracker
from sunsurge.detection.fit import day_fit, gti_star
from sunsurge.detection.merge import merge
from sunsurge.detection.minutes import Minutes
from sunsurge.detection.quality import in_hindsight
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.day import Day, Fit
from sunsurge.messages.event import Kind
from sunsurge.messages.observation import Observation, Quality
from sunsurge.resource.summary import summarize
from sunsurge.spectrum.shift import with_ape_shift
from sunsurge.times import MINUTE, MINUTES_PER_DAY, solar_date


def final_pass(
    station: Station, sensor: Sensor, network: Network, observations: Sequence[Observation]
) -> SensorDay:
    """`observations` are all of one sensor and date. Repeats among them change nothing."""
    settings, whole = network.detection, merge(observations)
    live = whole.samples
    curve = clear_sky(Mount.of(station, sensor), whole.date)
    minute = ((live.time + sensor.to_middle - curve.start) // MINUTE).clip(0, MINUTES_PER_DAY - 1)

    quality = in_hindsight(live, settings)
    good = quality == Quality.GOOD
    minutes = Minutes()
    peak = minutes.add(minute, live.gti, live.poa, good)
    fit = day_fit(minutes, whole.prior, sensor, settings)
    clear = gti_star(live.poa, *fit.line)
    k_star = sky.k_star(live.gti, clear, daylight(curve, sensor, settings).has_k_star[minute])
    samples = replace(
        live,
        gti_star=clear,
        k_star=k_star,
        sky=sky.classify(k_star, good, settings),
        quality=quality,
    )

    events = EventTracker(station.id, sensor, settings).whole_day(samples, curve)
    counts = Counter(event.kind for event in events)
    return SensorDay(
        station=station,
        sensor=sensor,
        curve=curve,
        samples=samples,
        live=live,
        spectra=whole.spectra,
        prior=whole.prior,
        events=with_ape_shift(events, samples),
        day=day_message(
            station, sensor, network, curve, minutes, fit, int(live.time[-1]), counts, peak
        ),
    )


def day_message(
    station: Station,
    sensor: Sensor,
    network: Network,
    curve: Curve,
    minutes: Minutes,
    fit: Fit,
    newest: int,
    events: Mapping[Kind, int],
    peak: float | None,
) -> Day:
    date = solar_date(curve.start, station.longitude)
    return Day(
        station=station.id,
        id=f"{station.id}:{sensor.id}:{date}",
        time=newest,
        sensor=sensor.id,
        date=date,
        fit=fit,
        summary=summarize(minutes.mean_gti(), curve, sensor, network.days),
        oi_events=events["OI"],
        eoi_events=events["EOI"],
        peak=peak,
    )
