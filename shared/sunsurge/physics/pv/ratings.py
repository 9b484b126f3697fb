"""A plant's ratings, from datasheet values or from the CEC lists that pvlib ships."""

import csv
import difflib
import functools
import re
from importlib import resources
from typing import Literal, NamedTuple

from sunsurge.config.plant import Inverter, Module, Plant
from sunsurge.core.errors import InputError


class Ratings(NamedTuple):
    module: Module
    dc_power: float
    """Of one inverter's modules at 1000 W/m2 and 25 C, in W."""
    inverter: Inverter | None


def ratings(plant: Plant) -> Ratings:
    """Raises `InputError`, with the nearest names, for a name that the CEC lists lack."""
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
    row = _find("module", name)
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
    row = _find("inverter", name)
    return Inverter(power=float(row["Paco"]), efficiency=float(row["Paco"]) / float(row["Pdco"]))


def _find(kind: Literal["module", "inverter"], name: str) -> dict[str, str]:
    """Case and the kind of punctuation do not count, so pvlib's spellings work too."""
    files = (resources.files("pvlib") / "data").iterdir()
    newest = max((file for file in files if f"-cec-{kind}s-" in file.name), key=str)
    wanted, names, alike = _plain(name), {}, []
    with newest.open(encoding="utf-8", errors="replace") as text:
        rows = csv.reader(text)
        header = next(rows)
        for row in rows:
            names[plain := _plain(row[0])] = row[0]
            if plain == wanted:
                alike.append(dict(zip(header, row, strict=False)))
    if alike:
        return next((row for row in alike if row["Name"] == name), alike[0])
    close = [each for each in names if wanted in each][:3]
    close = close or difflib.get_close_matches(wanted, names, cutoff=0.6)
    hint = f"The nearest are {', '.join(repr(names[each]) for each in close)}. " if close else ""
    raise InputError(
        f"The CEC list has no {kind} {name!r}. {hint}"
        f"Give `plant.{kind}` a listed name, or a table of datasheet values."
    )


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9+]+", " ", name.lower()).strip()
