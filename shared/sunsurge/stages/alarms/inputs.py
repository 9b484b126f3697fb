"""Which rules a station can feed."""

from collections import defaultdict

from sunsurge.config.network import Network
from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.messages.alarm import Alarm
from sunsurge.physics.pv.ratings import ratings


def plant_sensor(station: Station) -> Sensor:
    """The sensor in the plane of the modules, or with no plant the station's main one."""
    chosen = station.plant.sensor if station.plant else None
    return station.sensor(chosen) if chosen else station.sensors[0]


def lacking(station: Station) -> dict[str, str]:
    """What each rule that cannot run at this station needs."""
    load_rules = ("fuse_stress", "inverter_overcurrent", "clipping")
    if plant_sensor(station).statistic == "max":
        need = "a sensor of means, as an interval's peak has no duration"
        return dict.fromkeys(("hot_overirradiance", *load_rules), need)
    if (plant := station.plant) is None:
        return dict.fromkeys(load_rules, "a `plant` table")
    inputs = {
        "fuse_stress": (plant.fuse, "`plant.fuse`"),
        "inverter_overcurrent": (plant.max_input_current, "`plant.max_input_current`"),
        "clipping": (
            plant.inverter or plant.dc_ac_ratio,
            "`plant.inverter` or `plant.dc_ac_ratio`",
        ),
    }
    return {rule: need for rule, (given, need) in inputs.items() if given is None}


def is_watched(network: Network, alarm: Alarm) -> bool:
    """Whether the alarm's station, sensor and rule are still in the config, to resolve it."""
    station = next((each for each in network.stations if each.id == alarm.station), None)
    rule = getattr(network.rules, alarm.rule, None)
    return (
        station is not None
        and alarm.sensor in (None, *(sensor.id for sensor in station.sensors))
        and getattr(rule, "enabled", True)
        and alarm.rule not in lacking(station)
    )


def missing_inputs(network: Network) -> list[str]:
    """A sentence for each input that enabled rules lack. Raises `InputError` for a bad plant."""
    stations: dict[tuple[str, str], list[str]] = defaultdict(list)
    for station in network.stations:
        if station.plant:
            ratings(station.plant)
        rules: dict[str, list[str]] = defaultdict(list)
        for rule, need in lacking(station).items():
            if getattr(network.rules, rule).enabled:
                rules[f"cannot fire without {need}"].append(rule)
        if not (station.temp_air_column or station.simulated):
            unless = "unless readings bring `temp_air` (see `temp_air_column`)"
            if network.rules.hot_overirradiance.enabled:
                rules[f"cannot fire {unless}"].append("hot_overirradiance")
            if station.plant:
                air = station.plant.assumed_temp_air
                rules[f"takes the air as {air:g} C {unless}"].append("the plant model")
        for problem, names in rules.items():
            stations[", ".join(names), problem].append(station.id)
    return [f"At {_some(ids)}: {names} {problem}." for (names, problem), ids in stations.items()]


def _some(ids: list[str]) -> str:
    return ", ".join(ids[:5]) + (f" and {len(ids) - 5} more" if len(ids) > 5 else "")
