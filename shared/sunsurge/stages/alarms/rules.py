"""What all alarm rules share: making an alarm, and knowing which rules a station can feed."""

from collections import defaultdict
from collections.abc import Sequence

from sunsurge.config.alerts import Rules
from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import iso
from sunsurge.messages.alarm import RULES, Alarm, Severity
from sunsurge.stages.plant_model import ratings


def plant_sensor(station: Station) -> Sensor:
    """Give the sensor in the plane of the modules, or with no plant the station's main one."""
    chosen = station.plant.sensor if station.plant else None
    return station.sensor(chosen) if chosen else station.sensors[0]


def unmet_inputs(station: Station) -> dict[str, str]:
    """Give the rules that cannot run at a station, each with what it needs in words."""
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


def is_watched(stations: Sequence[Station], rules: Rules, alarm: Alarm) -> bool:
    """Tell whether the alarm's station, sensor and rule are still in the config, to resolve it."""
    station = next((station for station in stations if station.id == alarm.station), None)
    rule = getattr(rules, alarm.rule, None)
    return (
        station is not None
        and alarm.sensor in (None, *(sensor.id for sensor in station.sensors))
        and getattr(rule, "enabled", True)
        and alarm.rule not in unmet_inputs(station)
    )


def missing_inputs(stations: Sequence[Station], rules: Rules) -> list[str]:
    """Give a sentence for each input that enabled rules lack.

    Raises `InputError` for a plant whose ratings cannot be used.
    """
    affected: dict[tuple[str, str], list[str]] = defaultdict(list)
    for station in stations:
        if station.plant:
            # This is called only to raise at start-up, and not at the first reading.
            ratings(station.plant)
        problems: dict[str, list[str]] = defaultdict(list)
        for rule, need in unmet_inputs(station).items():
            if getattr(rules, rule).enabled:
                problems[f"cannot fire without {need}"].append(rule)
        if not (station.temp_air_column or station.simulated):
            unless = "unless readings bring `temp_air` (see `temp_air_column`)"
            if rules.hot_overirradiance.enabled:
                problems[f"cannot fire {unless}"].append("hot_overirradiance")
            if station.plant:
                air = station.plant.assumed_temp_air
                problems[f"takes the air as {air:g} C {unless}"].append("the plant model")
        for problem, names in problems.items():
            affected[", ".join(names), problem].append(station.id)
    return [
        f"At {_first_few(ids)}: {names} {problem}." for (names, problem), ids in affected.items()
    ]


def _first_few(ids: list[str]) -> str:
    return ", ".join(ids[:5]) + (f" and {len(ids) - 5} more" if len(ids) > 5 else "")


def fire(
    station: Station,
    rule: str,
    time: int,
    value: float,
    summary: str,
    *,
    sensor: str | None = None,
    event: str | None = None,
    severity: Severity | None = None,
) -> Alarm:
    """Make a firing alarm whose id depends only on its station, sensor, rule and time.

    `value` must be finite. End the alarm with its `resolve` before the rule fires again.
    """
    usual_severity, unit = RULES[rule]
    stamp = iso(time).replace("-", "").replace(":", "")
    return Alarm(
        id=":".join(filter(None, (station.id, sensor, rule, stamp))),
        station=station.id,
        time=int(time),
        rule=rule,
        state="firing",
        value=float(value),
        unit=unit,
        severity=severity or usual_severity,
        summary=summary,
        sensor=sensor,
        event=event,
        simulated=station.simulated,
    )


def format_duration(seconds: float) -> str:
    """Write a duration for an alarm's summary, such as `45 s`, `12 min` or `2.5 h`."""
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
