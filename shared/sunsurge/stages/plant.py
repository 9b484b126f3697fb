"""The stages that follow the sensor in the modules' plane: the plant, and heat."""

import math
from collections.abc import Sequence

import numpy as np

from sunsurge.config.plant import Plant
from sunsurge.config.rules import Rules
from sunsurge.config.sensor import TEMP_AIR
from sunsurge.config.station import Station
from sunsurge.core.arrays import Floats
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.observation import Samples
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics.pv.model import HOTTEST, PlantModel
from sunsurge.stages.alarms.inputs import plant_sensor
from sunsurge.stages.alarms.latch import LatchState
from sunsurge.stages.alarms.overload import Overload, load_rules
from sunsurge.stages.stage import Detected


def trusted(samples: Samples) -> Floats:
    """GTI, with NaN where a sample is flagged."""
    return np.where(samples.quality == 0, samples.gti, np.nan)


class PlantLoad:
    """Adds the model's columns to the samples, and raises the alarms that rest on them."""

    def __init__(self, station: Station, plant: Plant, rules: Rules) -> None:
        sensor = plant_sensor(station)
        self._sensor, self._model = sensor.id, PlantModel(plant, sensor)
        self._rules = load_rules(station, rules)
        self._places = [self._model.columns.index(rule.column) for rule in self._rules]

    def step(self, detected: Detected) -> Sequence[Alarm]:
        if detected.observation.sensor != self._sensor:
            return ()
        samples = detected.observation.samples
        time, extra, air = samples.time, samples.extra, samples.extra.get(TEMP_AIR)
        alarms = []
        if len(time) == 1 and not samples.quality.item():
            temp_air = math.nan if air is None else air.item()
            load = self._model.run_one(time.item(), samples.gti.item(), temp_air)
            extra.update(zip(self._model.columns, np.array(load)[:, None], strict=False))
            for rule, place in zip(self._rules, self._places, strict=False):
                if rule.latch.state or load[place] > rule.limit:
                    alarms += rule.step(time, extra[rule.column])
        else:
            extra.update(self._model.run(time, trusted(samples), air))
            for rule in self._rules:
                alarms += rule.step(time, extra[rule.column])
        if detected.last:
            alarms += [alarm for rule in self._rules for alarm in rule.end()]
        return alarms

    def save(self) -> bytes:
        return pack((self._model.save(), {rule.name: rule.latch.state for rule in self._rules}))

    def restore(self, saved: bytes) -> None:
        model, latches = unpack(saved, tuple[bytes, dict[str, LatchState | None]])
        self._model.restore(model)
        for rule in self._rules:
            rule.latch.state = latches.get(rule.name)


class HotOverirradiance:
    """Strong light that lasts in hot air (Zamalloa Jara 2024). It needs no plant."""

    def __init__(self, station: Station, rules: Rules) -> None:
        self._sensor, self._hot = plant_sensor(station).id, rules.hot_overirradiance.temp_air
        self._rule = Overload("hot_overirradiance", station, rules, "gti")

    def step(self, detected: Detected) -> Sequence[Alarm]:
        samples, rule = detected.observation.samples, self._rule
        if detected.observation.sensor != self._sensor:
            return ()
        air = samples.extra.get(TEMP_AIR)
        if rule.latch.state is None and (
            air is None
            or (len(air) == 1 and (air.item() <= self._hot or samples.gti.item() <= rule.limit))
        ):
            return ()
        hot = air is not None and (air > self._hot) & (air <= HOTTEST)
        alarms = rule.step(samples.time, trusted(samples), hot)
        return alarms + rule.end() if detected.last else alarms

    def save(self) -> bytes:
        return pack([self._rule.latch.state])

    def restore(self, saved: bytes) -> None:
        (self._rule.latch.state,) = unpack(saved, list[LatchState | None])
