"""What loading the config does not show: its secrets, its files and its plants."""

from collections.abc import Iterator

import msgspec

from sunsurge.config.network import Network
from sunsurge.config.section import Secret, Tls
from sunsurge.core.errors import InputError
from sunsurge.stages.alarms.rules import missing_inputs
from sunsurge.stages.risk.model import load_model
from sunsurge_services.bus.security import tls_context
from sunsurge_services.cli.doctor.finding import Finding


def check(network: Network) -> Iterator[Finding]:
    stations, hooks = network.stations, len(network.hooks)
    sensors = sum(len(station.sensors) for station in stations)
    yield Finding("ok", "config", f"Stations: {len(stations)}. Sensors: {sensors}. Hooks: {hooks}.")
    if simulated := [station.id for station in stations if station.simulated]:
        said = f"Simulated: {', '.join(simulated[:5])}. Give real sources before relying on alarms."
        yield Finding("warning", "config", said)
    for each in dict.fromkeys(_references(network)):
        try:
            each.reveal() if isinstance(each, Secret) else tls_context(each)
        except InputError as error:
            yield Finding("FAILED", "config", str(error))
    # Most stations have no plant, and need not be told so.
    plants = tuple(station for station in stations if station.plant)
    if plants:
        for sentence in missing_inputs(
            msgspec.structs.replace(network, stations=plants).stations,
            msgspec.structs.replace(network, stations=plants).rules,
        ):
            yield Finding("warning", "config", sentence)
    if network.risk.model:
        load_model(network.risk.model, stations[0].sensors[0].step)


def _references(value: object) -> Iterator[Secret | Tls]:
    if isinstance(value, Secret | Tls):
        yield value
    elif isinstance(value, msgspec.Struct | tuple):
        for part in value if isinstance(value, tuple) else msgspec.structs.astuple(value):
            yield from _references(part)
