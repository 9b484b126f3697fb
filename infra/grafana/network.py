"""The dashboard for a network's operator, which shows all stations and the sky over them."""

from grafana_foundation_sdk.builders import dashboard

from infra.grafana.panels import (
    NONE_IS_GOOD,
    WATTS_PER_M2,
    Panel,
    count,
    graph,
    of_station,
    page,
    peak,
    stat,
    station_map,
    stations,
    value,
)
from sunsurge.config.analysis import SOLAR_CONSTANT

_STATION, _SENSOR = "{{station}}", "{{station}} {{sensor}}"


def build() -> dashboard.Dashboard:
    chosen = stations("sunsurge_station_info").multi(True).include_all(True).all_value(".+")
    rows = {"Now": _now(), "Light": _light(), "Clouds": _clouds(), "Atmosphere": _atmosphere()}
    return page("network", "station network", rows, [chosen])


def _now() -> list[Panel]:
    simulated = of_station("station_info", 'simulated="true"')
    silent = f"{value('data_age_seconds')} > bool {value('data_age_limit_seconds')}"
    place = value("station_info", "station, name, latitude, longitude, simulated")
    light = f"{value('gti_peak_watts_per_m2')} or 0 * {value('station_info')}"
    events = [
        stat(
            f"{kind} events",
            "none",
            count(of_station("events_total", f'kind="{kind}"'), over="$__range"),
            "In the time shown.",
        )
        for kind in ("OI", "EOI")
    ]
    return [
        stat("Stations", "none", f"count({value('station_info')})", "That a processor holds."),
        stat(
            "Simulated",
            "none",
            f"count(max by (station) ({simulated}))",
            "Stations whose readings are made up.",
            NONE_IS_GOOD,
        ),
        stat("Silent", "none", f"sum({silent})", "Stations that have stopped.", NONE_IS_GOOD),
        stat(
            "Flagged sensors",
            "none",
            f"sum({value('sensor_quality', 'station, sensor')} > bool 1)",
            "Their newest reading is not trusted.",
            NONE_IS_GOOD,
        ),
        *events,
        station_map(
            "Peak irradiance",
            WATTS_PER_M2,
            f"{place} * on (station) group_left () ({light})",
            "The highest of the last minute or two. Grey is night, or no good reading.",
            {None: "gray", 1: "blue", 1000: "orange", SOLAR_CONSTANT: "red"},
        ),
    ]


def _light() -> list[Panel]:
    return [
        _highest("Peak irradiance", WATTS_PER_M2, peak("gti_peak_watts_per_m2"), "Held peaks."),
        _highest("Peak k*", "none", peak("k_star_peak"), "Held peaks of GTI / GTI*."),
        _highest("Risk", "percentunit", value("overirradiance_risk"), "Of OI within ten minutes."),
        _highest("Data age", "s", value("data_age_seconds"), "Since readings last arrived."),
    ]


def _clouds() -> list[Panel]:
    depth, thick = value("cloud_optical_depth"), value("cloud_thick_fraction")
    return [
        _highest("Cloud optical depth", "none", depth, "In the station's pixel; 0 is clear."),
        _highest("Thick cloud nearby", "percentunit", thick, "Optical depth from 3."),
    ]


def _atmosphere() -> list[Panel]:
    retrieved = "Retrieved from the newest clear-sky spectrum."
    panels = [
        ("Average photon energy", "suffix: eV", "ape_ev", "Over 350-1050 nm."),
        ("Ozone", "suffix: cm", "atmosphere_ozone_cm", retrieved),
        ("Turbidity, beta", "none", "atmosphere_beta", retrieved),
        ("Precipitable water", "suffix: cm", "atmosphere_water_cm", retrieved),
    ]
    return [
        graph(title, unit, {_SENSOR: value(metric, "station, sensor")}, about, floor=None)
        for title, unit, metric, about in panels
    ]


def _highest(title: str, unit: str, query: str, about: str) -> Panel:
    return graph(title, unit, {_STATION: f"topk(10, {query})"}, f"{about} The ten highest.")
