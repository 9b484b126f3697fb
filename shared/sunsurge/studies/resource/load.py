"""A record run through the plant model: clipping at each DC/AC ratio, and the fuse's load."""

import numpy as np
from msgspec.structs import replace

from sunsurge.config.site import Fuse, Inverter, Plant, Sensor
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.channels import DC_POWER, FUSE_LOAD
from sunsurge.core.times import HOUR
from sunsurge.physics.pvsystem import ac_power
from sunsurge.stages.plant_model import PlantModel

RATIOS = tuple(step / 20 for step in range(16, 41))
"""DC/AC ratios, 0.8 to 2. A plant's own is added to them."""


class Load:
    """Give it one sensor's readings in rising time, with NaN for a flagged one."""

    def __init__(self, plant: Plant, sensor: Sensor) -> None:
        self.fuse = plant.fuse or Fuse(rating=1)
        self.model = PlantModel(replace(plant, fuse=self.fuse), sensor)
        _, rated, own = self.model.ratings
        self.own_ratio = round(rated / own.power, 3) if own else None
        self.ratios = sorted({*RATIOS, self.own_ratio or RATIOS[0]})
        self._inverters = [replace(own or Inverter(power=1), power=rated / r) for r in self.ratios]
        self._per_watt = sensor.step_ms / HOUR / rated
        self.offered, self.clipped = 0.0, np.zeros(len(self.ratios))
        """kWh for each kW of modules, on the AC side."""
        self.fuse_amperes, self.fuse_time = 0.0, 0
        """The most that a fuse felt, derating included, and when."""

    def add(self, time: Times, gti: Floats, air: Floats | None) -> None:
        load = self.model.run(time, gti, air)
        dc = load[DC_POWER][load[DC_POWER] > 0]
        self.offered += dc.sum() * self._inverters[0].efficiency * self._per_watt
        for index, inverter in reversed(list(enumerate(self._inverters))):
            clipped = ac_power(dc, inverter.power, inverter.efficiency)[1]
            self.clipped[index] += clipped.sum() * self._per_watt
            if not len(dc := dc[clipped > 0]):
                break
        amperes = np.nan_to_num(load[FUSE_LOAD]) * self.fuse.rating
        if amperes.max(initial=0) > self.fuse_amperes:
            self.fuse_amperes, self.fuse_time = float(amperes.max()), int(time[amperes.argmax()])
