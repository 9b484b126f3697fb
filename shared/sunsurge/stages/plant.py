"""The stages that follow the sensor in the modules' plane, and their alarm rules.

Each rule compares one column with a limit: heat, fuse load, input current or clipping. The
estimates themselves come from `plant_model`.
"""

import math
from typing import Self

import numpy as np

from sunsurge.config.alerts import Rules, Threshold
from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Plant, Station
from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.channels import (
    DC_POWER,
    FUSE_LOAD,
    GTI,
    INPUT_CURRENT,
    QUALITY,
    TEMP_AIR,
)
from sunsurge.core.times import SECOND
from sunsurge.detection.detector import Detected
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.observation import Samples
from sunsurge.messages.wire import pack, unpack
from sunsurge.stages.alarms.latch import BETWEEN, CLEAR, RAISED, Change, Latch, LatchState
from sunsurge.stages.alarms.rules import fire, format_duration, plant_sensor, unmet_inputs
from sunsurge.stages.plant_model import HOTTEST, PlantModel, ratings
from sunsurge.stages.stage import NOTHING, Output, Stage

_SUMMARIES = {
    "hot_overirradiance": ("Lasting overirradiance in hot air", "{:.0f} W/m2"),
    "fuse_stress": ("Fuse stress (estimated)", "{:.2f} times the derated rating"),
    "inverter_overcurrent": ("Inverter input overcurrent (estimated)", "{:.1f} A"),
    "clipping": ("Clipping (estimated)", "{:.0f} W lost"),
}


class Overload:
    """One rule at one station. It watches `column`, whose limit is `above` times `rating`."""

    def __init__(
        self, name: str, station: Station, rules: Rules, column: str, rating: float = 1.0
    ) -> None:
        self.name, self.column = name, column
        self._station, self._sensor = station, plant_sensor(station)
        self._rule: Threshold = getattr(rules, name)
        self.limit = self._rule.above * rating
        self._clear = self.limit * (1 - self._rule.hysteresis)
        delays = {RAISED: self._rule.after, CLEAR: self._rule.clear_after}
        self.latch = Latch(self._sensor, delays, rules.station_silent.after)
        self._scale, self._offset = 1.0, 0.0

    def report_as(self, scale: float, offset: float) -> None:
        """Make alarms give `scale` times the column, less `offset`."""
        self._scale, self._offset = scale, offset

    def step(self, time: Times, value: Floats, armed: Mask | bool = True) -> list[Alarm]:
        """Take the next values, of which NaN counts as clear.

        Where it is not `armed`, the rule can go on firing but cannot start.
        """
        if len(time) == 1:
            reading = value.item()
            level = RAISED if reading > self.limit and armed else int(reading > self._clear)
            changes = self.latch.run(level, time, value, 0, 1)
        else:
            raised = (value > self.limit) & armed
            if self.latch.state is None and not raised.any():
                return []
            levels = np.where(raised, RAISED, np.where(value > self._clear, BETWEEN, CLEAR))
            changes = self.latch.step(time, levels.astype(np.uint8), value)
        return [self._alarm(change) for change in changes]

    def end(self) -> list[Alarm]:
        return [self._alarm(change) for change in self.latch.end()]

    def _alarm(self, change: Change) -> Alarm:
        title, amount = _SUMMARIES[self.name]
        value = max(change.value * self._scale - self._offset, 0.0)
        alarm = fire(
            self._station,
            self.name,
            change.started,
            value,
            f"{title}: {amount.format(value)}.",
            sensor=self._sensor.id,
            severity=self._rule.severity,
        )
        if change.kind == "fired":
            return alarm
        how = "ended" if change.kind == "cleared" else "ended with the readings"
        lasted = format_duration((change.time - change.started) / SECOND)
        summary = f"{title} {how} after {lasted}. The peak was {amount.format(value)}."
        return alarm.resolve(change.time, value, summary)


class PlantLoad(Stage):
    """Gives the plant model's columns, and raises the alarms that rest on them."""

    reads = (GTI, QUALITY, TEMP_AIR)

    def __init__(self, station: Station, plant: Plant, rules: Rules) -> None:
        sensor = plant_sensor(station)
        self.model = PlantModel(plant, sensor)
        self.sensors, self.writes = (sensor.id,), tuple(self.model.columns)
        self._rules = load_rules(station, rules)
        self._places = [self.writes.index(rule.column) for rule in self._rules]

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        return cls(station, station.plant, analysis.rules) if station.plant else None

    def step(self, detected: Detected) -> Output:
        samples = detected.observation.samples
        time, air = samples.time, samples.extra.get(TEMP_AIR)
        alarms = []
        if len(time) == 1 and not samples.quality.item():
            # A live frame has one row, for which plain numbers are much faster than arrays.
            temp_air = math.nan if air is None else air.item()
            load = self.model.run_one(time.item(), samples.gti.item(), temp_air)
            columns = dict(zip(self.writes, np.array(load)[:, None], strict=False))
            for rule, place in zip(self._rules, self._places, strict=False):
                if rule.latch.state or load[place] > rule.limit:
                    alarms += rule.step(time, columns[rule.column])
        else:
            columns = self.model.run(time, trusted(samples), air)
            for rule in self._rules:
                alarms += rule.step(time, columns[rule.column])
        if detected.last:
            alarms += [alarm for rule in self._rules for alarm in rule.end()]
        return Output(alarms, columns)

    def save(self) -> bytes:
        return pack((self.model.save(), {rule.name: rule.latch.state for rule in self._rules}))

    def restore(self, saved: bytes) -> None:
        model, latches = unpack(saved, tuple[bytes, dict[str, LatchState | None]])
        self.model.restore(model)
        for rule in self._rules:
            rule.latch.state = latches.get(rule.name)


class HotOverirradiance(Stage):
    """Raises an alarm for strong light that lasts in hot air (Zamalloa Jara 2024).

    It needs no plant, and cannot fire without an air temperature.
    """

    reads = (GTI, QUALITY, TEMP_AIR)

    def __init__(self, station: Station, rules: Rules) -> None:
        self.sensors, self._hot = (plant_sensor(station).id,), rules.hot_overirradiance.temp_air
        self._rule = Overload("hot_overirradiance", station, rules, GTI)

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        if analysis.rules.hot_overirradiance.enabled and "hot_overirradiance" not in unmet_inputs(
            station
        ):
            return cls(station, analysis.rules)
        return None

    def step(self, detected: Detected) -> Output:
        samples, rule = detected.observation.samples, self._rule
        air = samples.extra.get(TEMP_AIR)
        # Nearly every live reading is too cool or too dim to matter, and stops here.
        if rule.latch.state is None and (
            air is None
            or (len(air) == 1 and (air.item() <= self._hot or samples.gti.item() <= rule.limit))
        ):
            return NOTHING
        hot = air is not None and (air > self._hot) & (air <= HOTTEST)
        alarms = rule.step(samples.time, trusted(samples), hot)
        return Output(alarms + rule.end() if detected.last else alarms)

    def save(self) -> bytes:
        return pack([self._rule.latch.state])

    def restore(self, saved: bytes) -> None:
        (self._rule.latch.state,) = unpack(saved, list[LatchState | None])


def load_rules(station: Station, rules: Rules) -> list[Overload]:
    """Give the rules on the plant's columns that are enabled and have their input."""
    if (plant := station.plant) is None:
        return []
    overloads = [
        Overload("fuse_stress", station, rules, FUSE_LOAD),
        Overload(
            "inverter_overcurrent",
            station,
            rules,
            INPUT_CURRENT,
            plant.max_input_current or math.inf,
        ),
    ]
    if inverter := ratings(plant).inverter:
        # Clipped power stops at zero and so cannot show hysteresis. The power on offer can.
        clipping = Overload(
            "clipping", station, rules, DC_POWER, inverter.power / inverter.efficiency
        )
        clipping.report_as(inverter.efficiency, inverter.power)
        overloads.append(clipping)
    lacks = unmet_inputs(station)
    return [
        rule for rule in overloads if getattr(rules, rule.name).enabled and rule.name not in lacks
    ]


def trusted(samples: Samples) -> Floats:
    """Give GTI with NaN where a sample is flagged."""
    return np.where(samples.quality == 0, samples.gti, np.nan)
