"""From an MQTT message to a frame: a bare number, a JSON object, or a list of objects."""

import codecs
import datetime as dt
import math

import msgspec
import numpy as np

from sunsurge.config.site import Station
from sunsurge.config.sources import Mqtt
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.times import SECOND, from_datetime, parse_zone
from sunsurge.messages.frame import Frame

MAX_PAYLOAD_BYTES = 256_000

_ABSENT = object()
_EPOCH_SECONDS = (1e9, 1e10)
"""2001 to 2286. The same span in milliseconds does not overlap it."""
_NO_READING = (-7999, 7999, -9999, -999)


class Payloads:
    def __init__(self, station: Station, source: Mqtt) -> None:
        self._station, self._time_key = station.id, source.time_key
        self._zone = parse_zone(station.timezone) if station.timezone else None
        keys = {each.id: (each.column or each.id, each.sensitivity) for each in station.sensors}
        keys[TEMP_AIR] = (station.temp_air_column or TEMP_AIR, None)
        self._keys = {channel: keys[channel] for channel in source.channels or keys}
        named = source.channels or [each.id for each in station.sensors]
        self._only = named[0] if len(named) == 1 else None

    def frame(self, payload: bytes, arrived: int) -> Frame:
        """Raises `ValueError`, which says what the message lacks."""
        rows = self._rows(payload)
        if len(rows) > 1 and self._time_key is None:
            raise ValueError("it holds several readings. Set `time_key` to where their times are.")
        values = {}
        for channel, (key, sensitivity) in self._keys.items():
            found = [_find(row, key) for row in rows]
            if any(each is not _ABSENT for each in found):
                values[channel] = np.array([_number(each) for each in found]) / (sensitivity or 1)
        if not values:
            wanted = ", ".join(key for key, _ in self._keys.values())
            raise ValueError(f"it has none of the keys {wanted}. Set each sensor's `column`.")
        where = self._time_key
        time = [self._stamp(_find(row, where)) if where else arrived for row in rows]
        return Frame(station=self._station, time=np.array(time, np.int64), values=values)

    def _rows(self, payload: bytes) -> list[object]:
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise ValueError(f"{len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}.")
        payload = payload.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n\0")
        if payload.startswith((b"{", b"[")):
            try:
                parsed = msgspec.json.decode(payload)
            except (msgspec.DecodeError, RecursionError) as error:
                raise ValueError(f"it is not valid JSON ({error}).") from None
            return parsed if isinstance(parsed, list) else [parsed]
        if self._only is None:
            raise ValueError("it is not JSON. For a bare number, name one sensor in `sensors`.")
        return [{self._keys[self._only][0]: payload.decode(errors="replace").strip('"')}]

    def _stamp(self, value: object) -> int:
        low, high = _EPOCH_SECONDS
        if isinstance(value, str) and value.replace(".", "", 1).isdecimal():
            value = float(value)
        if isinstance(value, int | float):
            for unit in (SECOND, 1):
                if low * SECOND <= value * unit < high * SECOND:
                    return round(value * unit)
        try:
            moment = dt.datetime.fromisoformat(value if isinstance(value, str) else "")
        except ValueError:
            raise ValueError(
                f"`{self._time_key}` must hold ISO 8601, or seconds or milliseconds since 1970."
            ) from None
        if moment.tzinfo is None and self._zone is None:
            raise ValueError("its time has no zone. Set the station's `timezone`.")
        if not 1970 < moment.year < 2200:
            raise ValueError(f"its time is in the year {moment.year}. Set the sender's clock.")
        return from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=self._zone))


def _find(row: object, key: str) -> object:
    """The value at a key, in which dots lead into nested objects."""
    if not isinstance(row, dict):
        return _ABSENT
    outer, dot, inner = key.partition(".")
    return _find(row.get(outer), inner) if dot and key not in row else row.get(key, _ABSENT)


def _number(value: object) -> float:
    """NaN for null, for an infinity and for a logger's code for no reading."""
    if value is None or value is _ABSENT:
        return math.nan
    try:
        number = float(str(value))
    except ValueError:
        raise ValueError(f"{str(value)[:30]!r} is not a number.") from None
    return number if math.isfinite(number) and number not in _NO_READING else math.nan
