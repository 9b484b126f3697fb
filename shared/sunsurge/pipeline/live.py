"""One station's whole live computation, as a pure step: a frame in, messages out.

Files, the embedded run and the Faust processor all go through here.
"""

import datetime as dt
import hashlib
from collections.abc import Iterable

import msgspec

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import TEMP_AIR, Sensor, Station
from sunsurge.core.errors import InputError, MessageError
from sunsurge.core.times import from_datetime
from sunsurge.detection.detector import Cache, Detected, Detector, Readings
from sunsurge.detection.weather import AirTemperature
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import VERSION, Message, pack, require_known_version, unpack
from sunsurge.physics.extrapolation import require_band
from sunsurge.stages import clouds as cloud
from sunsurge.stages import plant_registry as plant
from sunsurge.stages import spectrum_registry as spectrum
from sunsurge.stages.alarms.rules import plant_sensor
from sunsurge.stages.risk import stage as risk
from sunsurge.stages.stage import CloudListener, Lasting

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
        self, station: Station, analysis: Analysis, cache: Cache | None = None, windows: bool = True
    ) -> None:
        self.station, self._rules = station, analysis.rules
        self._temperature = AirTemperature()
        self._detectors = {
            sensor.id: Detector(station, sensor, analysis, cache) for sensor in station.sensors
        }
        for detector in self._detectors.values():
            detector.gives_windows = windows
        self._stages = {
            name: stage for build in _STAGES for name, stage in build(station, analysis).items()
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
            air = self._temperature.step(frame.time, frame.values.get(TEMP_AIR))
            for sensor, detector in self._detectors.items():
                values = frame.values.get(sensor, frame.spectra.get(sensor))
                if values is not None:
                    detected, late = detector.step(Readings(frame.time, values, *air))
                    messages += self._follow(detected)
                    messages += late
        if frame.last:
            messages += self.end(self._detectors)
        return messages

    def end(self, sensors: Iterable[str]) -> list[Message]:
        """Close these sensors' events and alarms, and give their days so far."""
        return [
            message
            for sensor in sensors
            for message in self._follow(self._detectors[sensor].finish())
        ]

    def preview_end(self, sensors: Iterable[str]) -> list[Message]:
        """What `end` would give. The state stays as it is."""
        saved = self.save()
        try:
            return self.end(sensors)
        finally:
            self.restore(saved)

    def hand_over(self, successor: "Pipeline | None", now: int) -> list[Message]:
        """Pass the state to the pipeline of a changed config, and close what cannot go on there.

        With no successor the station has left the config. An alarm that no reading can end is
        resolved at `now`.
        """
        messages = self.end(self._ending_for(successor))
        for stage in self._stages.values():
            if isinstance(stage, Lasting):
                messages += stage.withdraw(successor.station if successor else None, now)
        if successor is None:
            return messages
        successor.restore(self.save())
        # Looking for open alarms takes a clear-sky curve, so an upgrade alone is spared that.
        if (self.station, self._rules) != (successor.station, successor._rules):
            # The successor cannot resolve the alarm of a rule that is now off, or lacks its input.
            followed = {alarm.id for alarm in successor._open_alarms()}
            messages += [alarm for alarm in self._open_alarms() if alarm.id not in followed]
        return messages

    def newest(self, sensor: str) -> int | None:
        """The stamp of a sensor's newest reading, if it has had one."""
        newest = self._detectors[sensor].newest
        return newest if newest >= EARLIEST else None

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

    def restore(self, saved: bytes, by_id: bool = False) -> None:
        """Carry on from `save`. A sensor that was since moved, turned or retimed starts afresh.

        With `by_id` it takes its state all the same, which is only good for `hand_over`.
        """
        state = unpack(saved, _Saved)
        require_known_version(state.v)
        self._temperature = state.temperature
        if by_id:
            self._keys |= {
                name: key for key in state.detectors if (name := key.split(":")[0]) in self._keys
            }
        for name, detector in self._detectors.items():
            if self._keys[name] in state.detectors:
                detector.restore(state.detectors[self._keys[name]])
        for name, stage in self._stages.items():
            if name in state.stages:
                stage.restore(state.stages[name])

    def _ending_for(self, successor: "Pipeline | None") -> list[str]:
        if successor is None:
            return list(self._detectors)
        # The risk and the plant each follow one sensor, and their alarms are in its name.
        followed = [
            (station.sensors[0].id, plant_sensor(station).id)
            for station in (self.station, successor.station)
        ]
        relieved = {before for before, after in zip(*followed, strict=True) if before != after}
        return [
            sensor
            for sensor, key in self._keys.items()
            if successor._keys.get(sensor) != key or sensor in relieved
        ]

    def _open_alarms(self) -> list[Alarm]:
        """Each as the message that would resolve it."""
        ending = self.preview_end(self._detectors)
        return [
            alarm
            for alarm in ending
            if isinstance(alarm, Alarm) and alarm.state == "resolved" and alarm.rule != "soiling"
        ]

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
