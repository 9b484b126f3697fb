"""One station's whole live computation, as a pure step: a frame in, messages out.

Files, the embedded run and the Faust processor all go through here.
"""

import datetime as dt
import hashlib

import msgspec

from sunsurge.cloud import stages as cloud
from sunsurge.config.network import Network
from sunsurge.config.sensor import TEMP_AIR, Sensor
from sunsurge.config.station import Station
from sunsurge.detection.cache import Cache
from sunsurge.detection.detector import Detector, Readings
from sunsurge.detection.stage import CloudListener, Detected
from sunsurge.detection.temperature import AirTemperature
from sunsurge.errors import InputError, MessageError
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import VERSION, Message, pack, require_known_version, unpack
from sunsurge.plant import stages as plant
from sunsurge.risk import stages as risk
from sunsurge.spectrum import stages as spectrum
from sunsurge.spectrum.broadband import require_band
from sunsurge.times import from_datetime

EARLIEST = from_datetime(dt.datetime(1900, 1, 1, tzinfo=dt.UTC))
LATEST = from_datetime(dt.datetime(2200, 1, 1, tzinfo=dt.UTC))

_STAGES = (spectrum.stages, risk.stages, plant.stages, cloud.stages)


class _Saved(msgspec.Struct):
    v: int
    temperature: AirTemperature
    detectors: dict[str, bytes]
    """By a digest of what the sensor's state depends on."""
    stages: dict[str, bytes]


class Pipeline:
    def __init__(
        self, station: Station, network: Network, cache: Cache | None = None, windows: bool = True
    ) -> None:
        self.station = station
        self._temperature = AirTemperature()
        self._detectors = {
            sensor.id: Detector(station, sensor, network, cache) for sensor in station.sensors
        }
        for detector in self._detectors.values():
            detector.gives_windows = windows
        self._stages = {
            name: stage for build in _STAGES for name, stage in build(station, network).items()
        }
        self._keys = {sensor.id: self._state_key(sensor) for sensor in station.sensors}
        self._broadband = {each.id for each in station.sensors if each.kind == "broadband"}
        self._spectral = self._detectors.keys() - self._broadband
        self._broadband.add(TEMP_AIR)

    def check(self, frame: Frame) -> tuple[int, int] | None:
        """The frame's first and last instant. Raises `MessageError` unless `step` can take it."""
        for channels, known, kind in (
            (frame.values, self._broadband, "broadband"),
            (frame.spectra, self._spectral, "spectral"),
        ):
            if not known.issuperset(channels):
                name = min(channels.keys() - known)
                raise MessageError(f"station {self.station.id} has no {kind} sensor {name!r}")
        for spectra in frame.spectra.values():
            try:
                require_band(spectra.wavelength)
            except InputError as error:
                raise MessageError(str(error)) from None
        if not len(time := frame.time):
            return None
        first, last = int(time[time.argmin()]), int(time[time.argmax()])
        if first < EARLIEST or last >= LATEST:
            raise MessageError("times must be milliseconds since 1970, in the years 1900 to 2199")
        return first, last

    def step(self, frame: Frame) -> list[Message]:
        """`frame` must have passed `check`."""
        messages: list[Message] = []
        if len(frame):
            temp_air = self._temperature.step(frame.time, frame.values.get(TEMP_AIR))
            for sensor, detector in self._detectors.items():
                values = frame.values.get(sensor, frame.spectra.get(sensor))
                if values is not None:
                    detected, late = detector.step(Readings(frame.time, values, temp_air))
                    messages += self._follow(detected)
                    messages += late
        if frame.last:
            for detector in self._detectors.values():
                messages += self._follow(detector.finish())
        return messages

    def receive(self, scene: Cloud) -> list[Message]:
        listeners = [each for each in self._stages.values() if isinstance(each, CloudListener)]
        return [message for listener in listeners for message in listener.receive(scene)]

    def starts_day(self, frame: Frame, time: int) -> bool:
        """Whether a reading at `time` is its sensor's first of a day, and so a slow one."""
        for name in frame.values or frame.spectra:
            if (detector := self._detectors.get(name)) and time >= detector.day_ends:
                return True
        return False

    def prepare(self, time: int) -> None:
        """Do ahead of time the slow part of a first reading stamped `time`."""
        for detector in self._detectors.values():
            detector.prepare(time)

    def save(self) -> bytes:
        detectors = {self._keys[name]: each.save() for name, each in self._detectors.items()}
        stages = {name: stage.save() for name, stage in self._stages.items()}
        return pack(_Saved(VERSION, self._temperature, detectors, stages))

    def restore(self, saved: bytes) -> None:
        """Carry on from `save`. A sensor that was since moved, turned or retimed starts afresh."""
        state = unpack(saved, _Saved)
        require_known_version(state.v)
        self._temperature = state.temperature
        for name, detector in self._detectors.items():
            if self._keys[name] in state.detectors:
                detector.restore(state.detectors[self._keys[name]])
        for name, stage in self._stages.items():
            if name in state.stages:
                stage.restore(state.stages[name])

    def _follow(self, detections: list[Detected]) -> list[Message]:
        """Run the stages. Their alarms come before the bulk of the samples."""
        messages: list[Message] = []
        for detected in detections:
            raised = [each for stage in self._stages.values() for each in stage.step(detected)]
            messages += detected.events
            messages += raised
            if len(detected.observation.samples):
                messages.append(detected.observation)
            if detected.closed:
                messages.append(detected.closed)
        return messages

    def _state_key(self, sensor: Sensor) -> str:
        mount = msgspec.structs.astuple(self._detectors[sensor.id].mount)
        meaning = (sensor.step_ms, sensor.label, sensor.statistic, sensor.kind)
        place = [float(each) if type(each) is int else each for each in mount]
        return f"{sensor.id}:{hashlib.blake2b(pack((place, meaning)), digest_size=6).hexdigest()}"
