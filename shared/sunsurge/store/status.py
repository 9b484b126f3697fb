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
from sunsurge.store.catalog import Latest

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


class Status(NamedTuple):
    station: Station
    state: State
    """That of the main sensor's newest sample, unless the station is silent or retired."""
    latest: dict[str, Latest]
    """The newest sample of each sensor."""
    arrived: int | None
    """When the newest sample of any sensor came, by the wall clock."""
    alarms: list[Alarm]
    """The alarms that are firing, the most severe first."""

    @property
    def rank(self) -> tuple[bool, int, int]:
        """A key that sorts the worst first. Clear, cloudy and dark are equally well."""
        severity = max((SEVERITIES.index(alarm.severity) for alarm in self.alarms), default=0)
        if self.state in ("extreme", "silent", "flagged"):
            severity = max(severity, SEVERITIES.index("warning"))
        urgency = min(STATES.index(self.state), STATES.index("cloudy"))
        return self.state == "retired", -severity, urgency


def read_status(
    archive: Archive, network: Network, now: int, station_id: str | None = None
) -> list[Status]:
    """Return every station, or the one named, with the worst first. `network` is today's config."""
    configured = {station.id for station in network.stations}
    silence, extreme = network.rules.station_silent, network.detection.eoi_irradiance
    latest = archive.catalog.latest.by_station(station_id)
    alarms: dict[str, list[Alarm]] = defaultdict(list)
    for alarm in archive.catalog.records.firing_alarms(station_id):
        alarms[alarm.station].append(alarm)

    def status_of(station: Station) -> Status:
        samples, firing = latest.get(station.id, {}), alarms[station.id]
        arrived = max(filter(None, (sample.arrived for sample in samples.values())), default=None)
        firing.sort(key=lambda alarm: (-SEVERITIES.index(alarm.severity), alarm.id))
        state = _sky_state(samples.get(station.sensors[0].id), extreme)
        if station.id not in configured:
            state = "retired"
        elif any(alarm.rule == "station_silent" for alarm in firing) or (
            samples and _is_stale(station, arrived, silence, now)
        ):
            state = "silent"
        return Status(station, state, samples, arrived, firing)

    stations = archive.stations() if station_id is None else [archive.settings(station_id).station]
    return sorted(map(status_of, stations), key=lambda status: status.rank)


def _is_stale(station: Station, arrived: int | None, silence: StationSilent, now: int) -> bool:
    """Judge silence here as well as by its alarm, which a stopped processor cannot raise."""
    step = min(sensor.step_ms for sensor in station.sensors)
    return arrived is None or now - arrived > max(silence.after * SECOND, 3 * step)


def _sky_state(sample: Latest | None, extreme: float) -> State:
    if sample is None:
        return "waiting"
    if sample.quality != Quality.GOOD:
        return "flagged"
    return "extreme" if (sample.gti or 0) > extreme else _SKIES.get(sample.sky, "low_sun")
