"""The rules that compare a quantity with a limit: heat, fuses, input current and clipping."""

import math

import numpy as np

from sunsurge.config.rules import Rules, Threshold
from sunsurge.config.station import Station
from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.physics.pv.ratings import ratings
from sunsurge.stages.alarms.inputs import lacking, plant_sensor
from sunsurge.stages.alarms.latch import BETWEEN, CLEAR, RAISED, Change, Latch
from sunsurge.stages.alarms.rule import fire, spoken

_WORDS = {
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
        """Alarms give `scale` times the column, less `offset`."""
        self._scale, self._offset = scale, offset

    def step(self, time: Times, value: Floats, armed: Mask | bool = True) -> list[Alarm]:
        """NaN is clear. Where it is not `armed`, the rule can go on firing but cannot start."""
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
        title, amount = _WORDS[self.name]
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
        lasted = spoken((change.time - change.started) / SECOND)
        summary = f"{title} {how} after {lasted}. The peak was {amount.format(value)}."
        return alarm.resolve(change.time, value, summary)


def load_rules(station: Station, rules: Rules) -> list[Overload]:
    """The rules on the plant's columns that are enabled and have their input."""
    if (plant := station.plant) is None:
        return []
    watching = [
        Overload("fuse_stress", station, rules, "fuse_load"),
        Overload(
            "inverter_overcurrent",
            station,
            rules,
            "input_current",
            plant.max_input_current or math.inf,
        ),
    ]
    if inverter := ratings(plant).inverter:
        # Clipped power stops at zero and so cannot show hysteresis. The power on offer can.
        clipping = Overload(
            "clipping", station, rules, "dc_power", inverter.power / inverter.efficiency
        )
        clipping.report_as(inverter.efficiency, inverter.power)
        watching.append(clipping)
    lacks = lacking(station)
    return [
        each for each in watching if getattr(rules, each.name).enabled and each.name not in lacks
    ]
