"""A plant's load, estimated from the light on it and the air around it."""

import math

import numpy as np

from sunsurge.config.plant import Plant
from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats, Times
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics.pv import equations as physics
from sunsurge.physics.pv.lag import Lag, LagState, Values
from sunsurge.physics.pv.ratings import ratings

COLDEST, HOTTEST = -90.0, 60.0
"""An air temperature outside these, in C, comes from a broken thermometer."""


class PlantModel:
    """Give it one sensor's readings in rising time, in pieces of any length.

    Its `columns`, for one inverter:

        temp_cell       C
        string_current  A, through one fuse
        input_current   A, what all strings offer the inverter
        dc_power        W, what the modules offer, after `losses`
        ac_power        W, with an inverter
        clipped_power   W, with an inverter
        fuse_load       multiple of the derated rating, with a fuse; it goes as 1 / rating

    `area` smooths what the inverter sees. A string is small, so its current is never smoothed.
    """

    def __init__(self, plant: Plant, sensor: Sensor) -> None:
        self.plant, self.ratings = plant, ratings(plant)
        self.columns = ["temp_cell", "string_current", "input_current", "dc_power"]
        self._newest = -math.inf
        self._lags = {"cells": Lag(plant.cell_time_constant, sensor)}
        if plant.area:
            self._lags["area"] = Lag(physics.smoothing_time(plant.area, plant.cloud_speed), sensor)
        if self.ratings.inverter:
            self.columns += ["ac_power", "clipped_power"]
        if plant.fuse:
            self.columns += ["fuse_load"]
            self._lags["fuse"] = Lag(plant.fuse.time_constant, sensor, settled=False)

    def run(self, time: Times, gti: Floats, temp_air: Floats | None = None) -> dict[str, Floats]:
        """Pass NaN for a flagged `gti`: it gives NaN, and the lags treat it as a gap.

        Where `temp_air` is NaN or not possible, the plant's `assumed_temp_air` stands in.
        """
        table = np.full((len(self.columns), len(time)), np.nan)
        known = np.isfinite(gti)
        if known.any():
            rows = slice(None) if known.all() else known
            air = np.full(len(time), self.plant.assumed_temp_air)
            if temp_air is not None:
                np.copyto(air, temp_air, where=(temp_air >= COLDEST) & (temp_air <= HOTTEST))
            elapsed = np.diff(time[rows].astype(float), prepend=self._newest)
            self._newest = float(time[rows][-1])
            light = np.where(gti[rows] > 0, gti[rows], 0.0)
            for column, values in zip(table, self._load(elapsed, light, air[rows]), strict=True):
                column[rows] = values
        return dict(zip(self.columns, table, strict=True))

    def run_one(self, time: int, gti: float, temp_air: float) -> list[float]:
        """What `run` gives for one good reading, in the order of `columns`."""
        elapsed, self._newest = time - self._newest, float(time)
        air = temp_air if COLDEST <= temp_air <= HOTTEST else float(self.plant.assumed_temp_air)
        return self._load(elapsed, gti if gti > 0 else 0.0, air)

    def save(self) -> bytes:
        return pack((self._newest, {name: lag.state for name, lag in self._lags.items()}))

    def restore(self, saved: bytes) -> None:
        self._newest, states = unpack(saved, tuple[float, dict[str, LagState]])
        for name, lag in self._lags.items():
            lag.state = states.get(name, lag.state)

    def _load(self, elapsed: Values, gti: Values, air: Values) -> list[Values]:
        plant, lags = self.plant, self._lags
        module, rated, inverter = self.ratings
        cells = air + lags["cells"](elapsed, physics.cell_rise(gti, module))
        averaged = lags["area"](elapsed, gti) if plant.area else gti
        current = physics.string_current(gti, cells, module)
        offered = physics.string_current(averaged, cells, module) * plant.strings
        dc = physics.dc_power(averaged, cells, rated * (1 - plant.losses), module)
        load = [cells, current, offered, dc]
        if inverter:
            ac, clipped = physics.ac_power(dc, inverter)
            load += [ac, clipped]
            if plant.clipping_lowers_current:
                # The voltage rises as well, so the current falls at least as the power does.
                load[1] = current = current / (1 + clipped / inverter.power)
        if plant.fuse:
            heat = lags["fuse"](elapsed, current * current)
            load.append(physics.fuse_load(heat, air, plant.fuse))
        return load
