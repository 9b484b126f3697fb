"""Reading the usable parts of a frame that does not decode as a whole.

One bad value from a gateway must not take the good readings of its frame with it.
"""

import datetime as dt
import json
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import msgspec
import numpy as np

from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.errors import MessageError
from sunsurge.core.times import from_datetime
from sunsurge.messages.frame import MAX_FRAME_BYTES, Frame, Spectra, decode_frame
from sunsurge.messages.wire import VERSION

Cause: TypeAlias = Literal[
    "unknown_station",
    "unknown_channel",
    "malformed",
    "bad_spectrum",
    "future",
    "clock_reset",
    "out_of_range",
    "span",
    "internal",
]

_Zoned = Annotated[dt.datetime, msgspec.Meta(tz=True)]
_FARTHEST = 2**62


class Loss(NamedTuple):
    """A part of a frame that cannot be used."""

    cause: Cause
    subject: str
    """The channel or field as the reason quotes it, or nothing for whole rows."""
    readings: int
    reason: str


def count_readings(frame: Frame) -> int:
    """Count one reading for each channel at each time, as the edge agent does."""
    return len(frame) * (len(frame.values) + len(frame.spectra))


def quoted(name: object) -> str:
    """Make a name from outside safe for a log line, and short enough to keep."""
    return repr(name)[:66]


def read_frame(data: bytes) -> tuple[Frame, list[Loss]]:
    """Give what can be read of a frame in either form, and what cannot.

    Raises `MessageError` unless its syntax, version, station and list of times can be read.
    """
    try:
        return decode_frame(data), []
    except MessageError:
        if len(data) > MAX_FRAME_BYTES or (salvaged := _salvage(data)) is None:
            raise
        return salvaged


def _salvage(data: bytes) -> tuple[Frame, list[Loss]] | None:
    binary = not data.lstrip().startswith(b"{")
    try:
        # Unlike msgspec, json reads the bare NaN that Python gateways write for a missing value.
        plain = msgspec.msgpack.decode(data) if binary else json.loads(data)
        # The binary form has always let the version be left out.
        version = plain.get("v", VERSION if binary else None)
        if type(version) is not int or not 1 <= version <= VERSION:
            return None
        if not isinstance(station := plain["station"], str):
            return None
        time, stamped = _times(plain["time"], binary)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, msgspec.MsgspecError):
        return None
    if len(time) and not stamped.any():
        return None

    losses: list[Loss] = []
    frame = Frame(station=station, time=time, last=plain.get("last") is True)
    for field, content in plain.items():
        if field in ("values", "spectra") and isinstance(content, dict):
            for channel, column in content.items():
                losses += _add_channel(frame, field, channel, column, binary)
        elif field not in ("v", "station", "time") and (field, type(content)) != ("last", bool):
            known = field in Frame.__struct_fields__
            reason = f"the field {quoted(field)} " + (
                "has the wrong type" if known else "is unknown"
            )
            losses.append(Loss("malformed", quoted(field), 0, reason))
    if not stamped.all():
        example = quoted(plain["time"][int(stamped.argmin())])
        reason = f"the time {example} is neither milliseconds since 1970 nor ISO 8601 with a zone"
        losses.append(Loss("malformed", "", count_readings(frame.take(~stamped)), reason))
        frame = keep_rows(frame, stamped)
    return frame, losses


def keep_rows(frame: Frame, rows: Mask) -> Frame:
    """Give some of the rows. Unlike `Frame.take`, this keeps the mark that ends a record."""
    kept = frame.take(rows)
    kept.last = frame.last
    return kept


def _times(column: Any, binary: bool) -> tuple[Times, Mask]:
    """Give the stamps, and which of them could be read."""
    if binary:
        time = np.frombuffer(column, "<i8")
        return time, np.ones(len(time), bool)
    stamps = [_stamp(item) for item in _listed(column)]
    time = np.array([stamp or 0 for stamp in stamps], np.int64)
    return time, np.array([stamp is not None for stamp in stamps], bool)


def _stamp(item: Any) -> int | None:
    if type(item) in (int, float):
        return round(item) if abs(item) < _FARTHEST else None
    try:
        return from_datetime(msgspec.convert(item, _Zoned))
    except (msgspec.ValidationError, ValueError):
        return None


def _add_channel(frame: Frame, field: str, channel: Any, column: Any, binary: bool) -> list[Loss]:
    """Add a column to the frame, unless its length is wrong. A bad value becomes missing."""
    name = quoted(channel)
    cause: Cause = "malformed" if field == "values" else "bad_spectrum"
    try:
        if field == "values":
            values, unreadable = (np.frombuffer(column, "<f8"), 0) if binary else _numbers(column)
            if len(values) == len(frame):
                frame.values[channel] = values
        else:
            spectra, unreadable = _spectra(column, binary)
            if len(spectra.values) == len(frame):
                frame.spectra[channel] = spectra
    except (ValueError, TypeError, KeyError, IndexError):
        shape = "numbers" if field == "values" else "spectra with one value for each wavelength"
        return [Loss(cause, name, len(frame), f"{name} is not a column of {shape}")]
    if channel not in getattr(frame, field):
        return [Loss(cause, name, len(frame), f"{name} needs one value for each time")]
    if not unreadable:
        return []
    fault = "a value that is not a number" if field == "values" else "a damaged spectrum"
    return [Loss(cause, name, unreadable, f"{name} has {fault}, which counts as missing")]


def _numbers(column: Any) -> tuple[Floats, int]:
    """Give the values, with NaN for those that are no numbers, and the count of those."""
    values, unreadable = np.full(len(_listed(column)), np.nan), 0
    for row, item in enumerate(column):
        if type(item) is float or (type(item) is int and abs(item) < _FARTHEST):
            values[row] = item
        elif item is not None:
            unreadable += 1
    return values, unreadable


def _spectra(block: Any, binary: bool) -> tuple[Spectra, int]:
    if binary:
        columns = np.frombuffer(block["wavelength"], "<f8"), np.frombuffer(block["values"], "<f4")
        return Spectra(*columns), 0
    wavelength, _ = _numbers(block["wavelength"])
    rows = _listed(block["values"])
    # Empty rows cost the sender two bytes each, and would each get a whole spectrum of NaN here.
    if len(rows) * len(wavelength) > MAX_FRAME_BYTES:
        raise ValueError("more values than a frame can hold")
    values, damaged = np.full((len(rows), len(wavelength)), np.nan, np.float32), 0
    for number, row in enumerate(rows):
        unreadable = 1
        if isinstance(row, list) and len(row) == len(wavelength):
            with np.errstate(over="ignore"):
                values[number], unreadable = _numbers(row)
        damaged += bool(unreadable)
    return Spectra(wavelength, values), damaged


def _listed(column: Any) -> list[Any]:
    if not isinstance(column, list):
        raise TypeError("a column must be a list")
    return column
