"""A trained ANFIS in the user's units, and the JSON file that holds it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
import pandas as pd
from msgspec.structs import astuple

from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError
from sunsurge.studies.resource.anfis.sugeno import Design, ShapeName, Sugeno, even_sets, train

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2_000_000


class Input(msgspec.Struct, frozen=True):
    """An input's name, and its range in the training rows."""

    name: str
    low: float
    high: float


class Scope(msgspec.Struct, frozen=True):
    """What a model was trained on, and so what it can stand in for."""

    interval_s: float
    first_hour: float
    last_hour: float
    """Both hours are in mean solar time, at the middle of an interval."""


@dataclass(frozen=True)
class Model:
    """A Sugeno system, with the scaling from the inputs' own units and to W/m2."""

    inputs: tuple[Input, ...]
    system: Sugeno
    scale: float
    """One unit of the system's output is this many W/m2."""
    scope: Scope

    @classmethod
    def fit(
        cls,
        rows: pd.DataFrame,
        gti: Floats,
        names: Sequence[str],
        design: Design,
        interval_s: float,
    ) -> "Model":
        """Train on `gti` in W/m2. `rows` must have `hour` and each of `names`, with no NaN.

        Raises `InputError` if an input never varies, or if the design is too large.
        """
        inputs = tuple(Input(n, float(rows[n].min()), float(rows[n].max())) for n in names)
        for name, low, high in map(astuple, inputs):
            if low == high:
                raise InputError(
                    f"The input {name} is {low:g} in every training row. Leave it out."
                )
        scale = float(gti.std()) or 1.0
        scope = Scope(interval_s, float(rows["hour"].min()), float(rows["hour"].max()))
        return cls(inputs, train(scaled(rows, inputs), gti / scale, design), scale, scope)

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.inputs]

    def estimate(self, rows: pd.DataFrame) -> Floats:
        """Estimate irradiance in W/m2. It is never negative, and is NaN where an input is NaN."""
        return np.maximum(self.system.output(scaled(rows, self.inputs)) * self.scale, 0)

    def save(self, path: Path) -> None:
        """Write the model as JSON that names its format and version."""
        shape, premises, consequents = self.system
        content = _File(
            format="sunsurge-anfis",
            version=FORMAT_VERSION,
            inputs=self.inputs,
            scale=self.scale,
            scope=self.scope,
            shape=shape,
            premises=premises.tolist(),
            consequents=consequents.tolist(),
        )
        path.write_bytes(msgspec.json.format(msgspec.json.encode(content), indent=1) + b"\n")

    @classmethod
    def load(cls, path: Path) -> "Model":
        """Read a model, or raise `InputError`. The file is JSON, so opening it runs no code."""
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        try:
            if len(data) > MAX_FILE_BYTES:
                raise ValueError(f"it is over {MAX_FILE_BYTES:,} bytes")
            text = data.decode(json.detect_encoding(data))
            version = msgspec.json.decode(text, type=_Header).version
            if version == FORMAT_VERSION:
                content = msgspec.json.decode(text, type=_File)
                return cls(content.inputs, _system(content), content.scale, content.scope)
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is not an ANFIS model ({error}). Give the model.json that "
                "`sunsurge resource anfis` wrote."
            ) from None
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade sunsurge, or train the model again."
        )


def scaled(rows: pd.DataFrame, inputs: Sequence[Input]) -> Floats:
    """Scale the inputs to 0-1, by (input, row). A value beyond the training range is clipped."""
    columns = [(rows[i.name].to_numpy(float) - i.low) / (i.high - i.low) for i in inputs]
    return np.array(columns, np.float64).clip(0, 1)


class _Header(msgspec.Struct, kw_only=True):
    format: Literal["sunsurge-anfis"]
    version: int


class _File(_Header, kw_only=True):
    inputs: tuple[Input, ...]
    scale: float
    scope: Scope
    shape: ShapeName
    premises: list[list[list[float]]]
    consequents: list[list[float]]


def _system(content: _File) -> Sugeno:
    premises, consequents = np.array(content.premises), np.array(content.consequents)
    inputs, sets = len(content.inputs), premises.shape[-1]
    if not inputs or any(variable.low >= variable.high for variable in content.inputs):
        raise ValueError("an input has no range")
    Design(sets=sets).require_fit(inputs)
    expected = even_sets(content.shape, inputs, sets).shape, (sets**inputs, inputs + 1)
    if (premises.shape, consequents.shape) != expected:
        raise ValueError("its sets and rules do not match its inputs")
    return Sugeno(content.shape, premises, consequents)
