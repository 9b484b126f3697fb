"""How each station is doing now, read in three queries however many there are."""

from collections import defaultdict
from typing import Literal, NamedTuple, TypeAlias, get_args

from sunsurge.config.alerts import StationSilent
from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import SEVERITIES, Alarm
from sunsurge.messages.observation import Quality, Sky
from sunsurge.store.archive import Archive
from sunsurge.store.listing import FIRING

State: TypeAlias = Literal[
    "extreme",
    "silent",
    "flagged",
    "overirradiance",
    "waiting",
    "cloudy",
    "clear",
    "low_sun",
    "retired",
]
STATES: tuple[State, ...] = get_args(State)

_SKIES: dict[int, State] = {
    Sky.UNDEFINED: "low_sun",
    Sky.CLOUDY: "cloudy",
    Sky.CLEAR: "clear",
    Sky.OVERIRRADIANCE: "overirradiance",
}


class Latest(NamedTuple):
    """A sensor's newest sample, with its live values. None stands for NaN."""

    time: int
    arrived: int | None
    gti: float | None
    gti_star: float | None
    k_star: float | None
    sky: int
    quality: int
    risk: float | None


class Status(NamedTuple):
    station: Station
    state: State
    """Of the main sensor's newest sample, unless the station is silent or has left the config."""
    latest: dict[str, Latest]
    """By sensor."""
    arrived: int | None
    """When the newest sample of any sensor came, by the wall clock."""
    alarms: list[Alarm]
    """Those that are firing, the most severe first."""

    @property
    def rank(self) -> tuple[bool, int, int]:
        """The worst is the lowest. Clear, cloudy and dark are equally well."""
        severity = max((SEVERITIES.index(each.severity) for each in self.alarms), default=0)
        if self.state in ("extreme", "silent", "flagged"):
            severity = max(severity, SEVERITIES.index("warning"))
        trouble = min(STATES.index(self.state), STATES.index("cloudy"))
        return self.state == "retired", -severity, trouble


def read_status(
    archive: Archive, network: Network, now: int, station: str | None = None
) -> list[Status]:
    """Every station, or the one named, with the worst first. `network` is today's config."""
    configured = {each.id for each in network.stations}
    silence, extreme = network.rules.station_silent, network.detection.eoi_irradiance
    only, values = ("1", ()) if station is None else ("station = ?", (station,))
    latest: dict[str, dict[str, Latest]] = defaultdict(dict)
    for row in archive.db.execute(f"SELECT * FROM latest WHERE {only}", values):
        latest[row[0]][row[1]] = Latest._make(row[2:])
    alarms: dict[str, list[Alarm]] = defaultdict(list)
    query = f"SELECT body FROM {FIRING} AND {only}"
    for alarm in archive.decoded(Alarm, query, *values):
        alarms[alarm.station].append(alarm)

    def status(each: Station) -> Status:
        samples = latest[each.id]
        arrived = max((one.arrived for one in samples.values() if one.arrived), default=None)
        firing = sorted(alarms[each.id], key=lambda one: (-SEVERITIES.index(one.severity), one.id))
        state = _sky_state(samples.get(each.sensors[0].id), extreme)
        if each.id not in configured:
            state = "retired"
        elif any(one.rule == "station_silent" for one in firing) or (
            samples and _is_stale(each, arrived, silence, now)
        ):
            state = "silent"
        return Status(each, state, samples, arrived, firing)

    stations = archive.stations() if station is None else archive.network(station).stations
    return sorted(map(status, stations), key=lambda each: each.rank)


def _is_stale(station: Station, arrived: int | None, silence: StationSilent, now: int) -> bool:
    """Judged here as well as by the alarm, which a stopped processor cannot raise."""
    step = min(sensor.step_ms for sensor in station.sensors)
    return arrived is None or now - arrived > max(silence.after * SECOND, 3 * step)


def _sky_state(sample: Latest | None, extreme: float) -> State:
    if sample is None:
        return "waiting"
    if sample.quality != Quality.GOOD:
        return "flagged"
    return "extreme" if (sample.gti or 0) > extreme else _SKIES.get(sample.sky, "low_sun")
