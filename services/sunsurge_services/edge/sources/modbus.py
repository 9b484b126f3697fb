"""Modbus instruments: a thread for each TCP instrument, and one for each serial line."""

import math
import os
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pymodbus import ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from sunsurge.config.sources import Modbus, Register
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError
from sunsurge.core.times import SECOND
from sunsurge_services.edge.feed import Feed, Worker

_TEMPERATURE_STEP = 10 * SECOND
_SHORTEST_WAIT = 30
"""Milliseconds: a request and its answer take half of this at 19200 baud."""
_PROMPT_RETRIES = 3

_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_MOST_DECIMALS = 9


def workers(feeds: Sequence[Feed[Modbus]]) -> list[Worker]:
    lines = defaultdict(list)
    for feed in feeds:
        serial = feed.source.serial
        lines[os.path.realpath(serial) if serial else feed.key].append(feed)
    for first, *others in lines.values():
        for other in others:
            if _framing(other.source) != _framing(first.source):
                raise InputError(
                    f"{first.key} and {other.key} share {first.source.serial}. "
                    "Give them the same `baud`, `parity` and `stop_bits`."
                )
    return [Line(group).run for group in lines.values()]


class _UnreadableError(Exception):
    """The text says what to check."""


@dataclass
class _Instrument:
    feed: Feed[Modbus]
    step: int
    sensitivity: float
    due: int = 0
    failures: int = 0
    took: int = 0
    """Milliseconds for its last answer."""

    @classmethod
    def of(cls, feed: Feed[Modbus]) -> "_Instrument":
        if feed.source.sensor == TEMP_AIR:
            return cls(feed, _TEMPERATURE_STEP, 1.0)
        sensor = feed.station.sensor(feed.source.sensor)
        return cls(feed, sensor.step_ms, sensor.sensitivity or 1.0)

    def schedule(self, after: int) -> None:
        self.due = (after // self.step + 1) * self.step


class Line:
    def __init__(self, feeds: Sequence[Feed[Modbus]]) -> None:
        self._instruments = [_Instrument.of(feed) for feed in feeds]
        self._stop, self._clock = feeds[0].stop, feeds[0].clock
        self._client = _client(feeds[0].source)

    def run(self) -> None:
        before = math.inf
        while not self._stop.is_set():
            now = self._clock()
            if now < before - SECOND:  # The start, or the clock was set back.
                for each in self._instruments:
                    each.schedule(now)
            before = now
            if due := [each for each in self._instruments if each.due <= now]:
                self._poll(min(due, key=lambda each: (each.failures > 0, each.due)), now)
            else:
                wait = min(each.due for each in self._instruments) - now
                self._stop.wait(min(wait / SECOND, 1))
        self._client.close()  # type: ignore[no-untyped-call]

    def _poll(self, instrument: _Instrument, now: int) -> None:
        feed = instrument.feed
        try:
            value = self._read(feed.source, self._patience(instrument, now))
        except _UnreadableError as trouble:
            instrument.failures += 1
            feed.failing(str(trouble))
        else:
            instrument.failures, instrument.took = 0, self._clock() - now
            feed.working()
            stamp = now - now % instrument.step
            feed.put_values(stamp, {feed.source.sensor: value / instrument.sensitivity})
        instrument.schedule(now + SECOND * (instrument.failures > _PROMPT_RETRIES))

    def _patience(self, instrument: _Instrument, now: int) -> float:
        """Seconds for which an answer can be awaited without another instrument losing a turn."""
        grace = 0.0 if instrument.failures else 0.4
        others = [each for each in self._instruments if not (each is instrument or each.failures)]
        left = min((each.due + grace * each.step - now for each in others), default=math.inf)
        wait = max(left, _SHORTEST_WAIT, 2 * instrument.took)
        return min(instrument.feed.source.timeout, wait / SECOND)

    def _read(self, source: Modbus, timeout: float) -> float:
        client, addresses = self._client, span(source.layout)
        where = source.serial or f"{source.host}:{source.port}"
        client.comm_params.timeout_connect = timeout
        read = {3: client.read_holding_registers, 4: client.read_input_registers}
        try:
            if not client.connect():
                advice = "its name and the rights to it" if source.serial else "the address"
                raise _UnreadableError(f"Cannot open {where}. Check {advice}.")
            answer = read[source.layout.function](
                addresses.start, count=len(addresses), device_id=source.unit
            )
        except (ModbusException, OSError, UnicodeError) as error:
            # A new connection leaves a late answer behind. A serial line is cleared on each send.
            if source.host or isinstance(error, OSError):
                client.close()  # type: ignore[no-untyped-call]
            raise _UnreadableError(
                f"Unit {source.unit} at {where} does not answer. "
                "Check its power, its wiring, `unit` and the line's settings."
            ) from None
        if answer.isError() or len(answer.registers) != len(addresses):
            raise _UnreadableError(
                f"Unit {source.unit} at {where} did not give register {addresses.start} "
                f"(Modbus exception {answer.exception_code}). Check `unit` and the register map."
            )
        return decode(source.layout, answer.registers)


def _framing(source: Modbus) -> tuple[int, str, int]:
    return source.baud, source.parity, source.stop_bits


def _client(source: Modbus) -> ModbusSerialClient | ModbusTcpClient:
    if source.serial is None:
        return ModbusTcpClient(source.host or "", port=source.port, retries=0)
    return ModbusSerialClient(
        source.serial,
        baudrate=source.baud,
        parity=source.parity[0].upper(),
        stopbits=source.stop_bits,
        retries=0,
    )


def span(register: Register) -> range:
    """The addresses to read. One request holds them all, as a device may change its scale."""
    addresses = [register.address, register.address + _width(register) - 1]
    if register.decimals_address is not None:
        addresses.append(register.decimals_address)
    return range(min(addresses), max(addresses) + 1)


def decode(register: Register, words: Sequence[int]) -> float:
    """The value in the registers of `span`, or NaN if they hold none."""
    first = span(register).start
    own = list(words[register.address - first :][: _width(register)])
    if register.word_order == "low-first":
        own.reverse()
    (raw,) = struct.unpack(_CODES[register.format], struct.pack(f">{len(own)}H", *own))
    decimals = 0
    if register.decimals_address is not None:
        (decimals,) = struct.unpack(">h", words[register.decimals_address - first].to_bytes(2))
    if register.format == "float32":
        raw = float(f"{raw:.7g}")
    if raw == register.missing or not math.isfinite(raw) or abs(decimals) > _MOST_DECIMALS:
        return math.nan
    # Rounding takes off the binary dust of the scaling: 973.59, not 973.5900000000001.
    return float(f"{raw * register.scale / 10.0**decimals + register.offset:.12g}")


def _width(register: Register) -> int:
    return struct.calcsize(_CODES[register.format]) // 2
