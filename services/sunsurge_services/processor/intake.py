"""What a station's frames go through first: the usable part goes on, and the rest is reported."""

import logging
from collections import Counter
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from sunsurge.config.sensor import TEMP_AIR
from sunsurge.config.station import Station
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.messages.reject import Reject
from sunsurge.physics.spectral.broadband import require_band
from sunsurge_services.bus.contract import Envelope
from sunsurge_services.bus.rejects import reject
from sunsurge_services.processor.salvage import Cause, Loss, quoted
from sunsurge_services.processor.stamps import ClockState, StampCheck

log = logging.getLogger(__name__)

REPORT_EVERY = DAY
"""A fault that lasts is reported again after this long, so that retention never hides it."""
_MAX_SUBJECTS = 32
"""Past this many, faults are told apart by their cause alone: a sender may invent names."""


class IntakeState(msgspec.Struct):
    clock: ClockState = msgspec.field(default_factory=ClockState)
    reported: dict[str, int] = {}
    """By cause and subject, when the message that was reported had arrived."""


class Intake:
    """Reports go by the bus's time of arrival and are saved with the station's state.

    So the same messages are reported however they are fetched and wherever a processor crashes.
    """

    def __init__(self, station: Station, future_seconds: float) -> None:
        self.dropped: Counter[Cause] = Counter()
        """Readings lost since the caller last emptied this."""
        self._station = station.id
        self._spectral = {sensor.id for sensor in station.sensors if sensor.kind == "spectral"}
        self._broadband = {sensor.id for sensor in station.sensors} - self._spectral | {TEMP_AIR}
        self._stamps = StampCheck(station, future_seconds)
        self._reported: dict[str, int] = {}

    def sift(self, frame: Frame, arrived: int) -> tuple[Frame, list[Loss]]:
        """The part of a frame that passes `Pipeline.check`, and what was left out."""
        losses: list[Loss] = []
        if frame.spectra or not self._broadband.issuperset(frame.values):
            frame, losses = self._usable_channels(frame)
        frame, lost_rows = self._stamps.sift(frame, arrived)
        return frame, losses + lost_rows

    def report(
        self, envelope: Envelope, losses: Sequence[Loss], error: Exception | None = None
    ) -> list[Reject]:
        """Count the losses of one message, and give a reject if any of them is news."""
        now = envelope.arrived
        self._reported = {key: at for key, at in self._reported.items() if now - at < REPORT_EVERY}
        news = []
        for loss in losses:
            self.dropped[loss.cause] += loss.readings
            key = f"{loss.cause} {loss.subject}"
            if key not in self._reported and len(self._reported) >= _MAX_SUBJECTS:
                key = loss.cause
            if key not in self._reported:
                self._reported[key] = now
                news.append(loss.reason)
        if not news:
            return []
        rejected = reject(envelope, "; ".join(news))
        log.log(
            logging.ERROR if error else logging.WARNING,
            "Station %s: %s. Only that part of the message is dropped. "
            "For a day, repeats are counted and not reported.",
            self._station,
            rejected.reason.removesuffix("."),
            exc_info=error,
        )
        return [rejected]

    def save(self) -> IntakeState:
        return IntakeState(self._stamps.state, self._reported)

    def restore(self, state: IntakeState) -> None:
        self._stamps.state, self._reported = state.clock, state.reported

    def _usable_channels(self, frame: Frame) -> tuple[Frame, list[Loss]]:
        def unknown(name: str, kind: str) -> Loss:
            reason = f"station {self._station} has no {kind} sensor {quoted(name)}"
            return Loss("unknown_channel", quoted(name), len(frame), reason)

        losses = [
            unknown(name, "broadband") for name in frame.values if name not in self._broadband
        ]
        values = {name: column for name, column in frame.values.items() if name in self._broadband}
        spectra: dict[str, Spectra] = {}
        for name, block in frame.spectra.items():
            if name not in self._spectral:
                losses.append(unknown(name, "spectral"))
                continue
            try:
                require_band(block.wavelength)
            except InputError as error:
                losses.append(Loss("bad_spectrum", quoted(name), len(frame), f"{name}: {error}"))
            else:
                spectra[name] = block
        return replace(frame, values=values, spectra=spectra), losses
