"""A configured plant's load, estimated from the light on it and the air around it.

This module applies `physics.pvsystem` and `physics.fuse` to the config's `Plant`, whose ratings
come from datasheet values or from the CEC lists that pvlib ships.
"""

import csv
import difflib
import functools
import math
import re
from importlib import resources
from typing import Literal, NamedTuple

import numpy as np

from sunsurge.config.site import Inverter, Module, Plant, Sensor
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.channels import (
    AC_POWER,
    CLIPPED_POWER,
    DC_POWER,
    FUSE_LOAD,
    INPUT_CURRENT,
    STRING_CURRENT,
    TEMP_CELL,
)
from sunsurge.core.errors import InputError
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics import pvsystem
from sunsurge.physics.fuse import fuse_load
from sunsurge.physics.lag import Lag, LagState, Values

COLDEST, HOTTEST = -90.0, 60.0
"""An air temperature outside these, in C, comes from a broken thermometer."""


class PlantModel:
    """The load on one inverter and its strings, from one sensor's readings.

    Give it the readings in rising time, in pieces of any length. It keeps the thermal state of
    the cells and the fuses between calls, so the results do not depend on the pieces.

    Parameters
    ----------
    plant : Plant
        The plant. `InputError` is raised as by `ratings`.
    sensor : Sensor
        The sensor in the plane of the modules. Its step says what counts as a gap.

    Attributes
    ----------
    columns : list of str
        The names of the results::

            temp_cell       C
            string_current  A, through one fuse
            input_current   A, what all strings offer the inverter
            dc_power        W, what the modules offer, after `losses`
            ac_power        W, with an inverter
            clipped_power   W, with an inverter
            fuse_load       multiple of the derated rating, with a fuse; it goes as 1 / rating

        The plant's `area` smooths what the inverter sees. A string is small, so its current is
        never smoothed.
    """

    def __init__(self, plant: Plant, sensor: Sensor) -> None:
        self.plant, self.ratings = plant, ratings(plant)
        self.columns = [TEMP_CELL, STRING_CURRENT, INPUT_CURRENT, DC_POWER]
        self._newest = -math.inf
        steps = sensor.step_ms, sensor.longest_step
        self._lags = {"cells": Lag(plant.cell_time_constant, *steps)}
        if plant.area:
            seconds = pvsystem.smoothing_time(plant.area, plant.cloud_speed)
            self._lags["area"] = Lag(seconds, *steps)
        if self.ratings.inverter:
            self.columns += [AC_POWER, CLIPPED_POWER]
        if plant.fuse:
            self.columns += [FUSE_LOAD]
            self._lags["fuse"] = Lag(plant.fuse.time_constant, *steps, settled=False)

    def run(self, time: Times, gti: Floats, temp_air: Floats | None = None) -> dict[str, Floats]:
        """Estimate the load at each of the next readings.

        Parameters
        ----------
        time : array of int
            The readings' stamps, which must rise. [ms since 1970 UTC]
        gti : array
            Irradiance in the plane of the modules. Pass NaN for a flagged sample: its results
            are NaN, and the lags treat it as a gap. A negative value counts as 0. [W/m2]
        temp_air : array, optional
            Where it is NaN or not possible, the plant's `assumed_temp_air` stands in. [C]

        Returns
        -------
        dict of arrays
            One array for each of `columns`.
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
        """Return what `run` gives for one good reading, faster, in the order of `columns`."""
        elapsed, self._newest = time - self._newest, float(time)
        air = temp_air if COLDEST <= temp_air <= HOTTEST else float(self.plant.assumed_temp_air)
        return self._load(elapsed, gti if gti > 0 else 0.0, air)

    def save(self) -> bytes:
        """Return the thermal state, for a checkpoint."""
        return pack((self._newest, {name: lag.state for name, lag in self._lags.items()}))

    def restore(self, saved: bytes) -> None:
        """Take up a saved state. A lag that the plant did not have then starts afresh."""
        self._newest, states = unpack(saved, tuple[float, dict[str, LagState]])
        for name, lag in self._lags.items():
            lag.state = states.get(name, lag.state)

    def _load(self, elapsed: Values, gti: Values, air: Values) -> list[Values]:
        plant, lags = self.plant, self._lags
        module, rated, inverter = self.ratings
        cells = air + lags["cells"](elapsed, pvsystem.cell_rise(gti, module.noct))
        averaged = lags["area"](elapsed, gti) if plant.area else gti
        imp, alpha, gamma = module.imp, module.current_coefficient, module.power_coefficient
        current = pvsystem.string_current(gti, cells, imp, alpha)
        offered = pvsystem.string_current(averaged, cells, imp, alpha) * plant.strings
        dc = pvsystem.dc_power(averaged, cells, rated * (1 - plant.losses), gamma)
        load = [cells, current, offered, dc]
        if inverter:
            ac, clipped = pvsystem.ac_power(dc, inverter.power, inverter.efficiency)
            load += [ac, clipped]
            if plant.clipping_lowers_current:
                # The voltage rises as well, so the current falls at least as the power does.
                load[1] = current = current / (1 + clipped / inverter.power)
        if fuse := plant.fuse:
            heat = lags["fuse"](elapsed, current * current)
            load.append(fuse_load(heat, air, fuse.rating, fuse.box_rise, fuse.limit_temperature))
        return load


class Ratings(NamedTuple):
    """A plant's module and inverter, with CEC names resolved to values."""

    module: Module
    dc_power: float
    """This is the power of one inverter's modules at 1000 W/m2 and 25 C, in W."""
    inverter: Inverter | None


def ratings(plant: Plant) -> Ratings:
    """Resolve a plant's ratings.

    Raises `InputError` for a name that the CEC lists lack, with the nearest names, and for a
    DC/AC ratio outside 0.1-10, which usually means kilowatts given as watts.
    """
    module = cec_module(plant.module) if isinstance(plant.module, str) else plant.module
    inverter = cec_inverter(plant.inverter) if isinstance(plant.inverter, str) else plant.inverter
    dc_power = module.power * plant.modules_per_string * plant.strings
    if plant.dc_ac_ratio is not None:
        inverter = Inverter(power=dc_power / plant.dc_ac_ratio)
    if inverter and not 0.1 <= dc_power / inverter.power <= 10:
        raise InputError(
            f"A plant has {dc_power:g} W of modules on an inverter of {inverter.power:g} W. "
            "Give powers in watts, and the `strings` of one inverter."
        )
    return Ratings(module, dc_power, inverter)


@functools.cache
def cec_module(name: str) -> Module:
    row = _cec_row("module", name)
    return Module(
        power=float(row["STC"]),
        isc=float(row["I_sc_ref"]),
        imp=float(row["I_mp_ref"]),
        current_coefficient=100 * float(row["alpha_sc"]) / float(row["I_sc_ref"]),
        power_coefficient=float(row["gamma_r"]),
        noct=float(row["T_NOCT"]),
    )


@functools.cache
def cec_inverter(name: str) -> Inverter:
    """The list's `Idcmax` is left out: it is the current at rated power, not the input's limit."""
    row = _cec_row("inverter", name)
    return Inverter(power=float(row["Paco"]), efficiency=float(row["Paco"]) / float(row["Pdco"]))


def _cec_row(kind: Literal["module", "inverter"], name: str) -> dict[str, str]:
    """Find a row of a CEC list. Case and punctuation do not count, so pvlib's names work too."""
    files = (resources.files("pvlib") / "data").iterdir()
    newest = max((file for file in files if f"-cec-{kind}s-" in file.name), key=str)
    wanted, names, alike = _normalize_name(name), {}, []
    with newest.open(encoding="utf-8", errors="replace") as text:
        rows = csv.reader(text)
        header = next(rows)
        for row in rows:
            names[plain := _normalize_name(row[0])] = row[0]
            if plain == wanted:
                alike.append(dict(zip(header, row, strict=False)))
    if alike:
        return next((row for row in alike if row["Name"] == name), alike[0])
    close = [key for key in names if wanted in key][:3]
    close = close or difflib.get_close_matches(wanted, names, cutoff=0.6)
    hint = f"The nearest are {', '.join(repr(names[key]) for key in close)}. " if close else ""
    raise InputError(
        f"The CEC list has no {kind} {name!r}. {hint}"
        f"Give `plant.{kind}` a listed name, or a table of datasheet values."
    )


def _normalize_name(name: str) -> str:
    return re.sub(r"[^a-z0-9+]+", " ", name.lower()).strip()
