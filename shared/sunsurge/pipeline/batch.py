"""A record from start to end: the live pipeline, and the final pass as each day ends."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Station
from sunsurge.core.errors import InputError, MessageError
from sunsurge.core.times import solar_date
from sunsurge.detection.sensor_day import History, SensorDay
from sunsurge.detection.settings import ALWAYS, Period, Settings
from sunsurge.messages.frame import Frame
from sunsurge.messages.observation import Observation
from sunsurge.pipeline.final import final_pass
from sunsurge.pipeline.live import Pipeline

_PIECE_BYTES = 2_000_000


def analyze(station: Station, analysis: Analysis, frames: Iterable[Frame]) -> Iterator[SensorDay]:
    """Give a station's finished days, by date and then by sensor, from frames in rising time.

    Only the days that are still open are held in memory. Raises `InputError` for a frame that does
    not fit the station, and for readings of a day that has already been given.
    """
    pipeline = Pipeline(station, analysis, batch=True)
    rank = {sensor.id: number for number, sensor in enumerate(station.sensors)}
    earliest_middle = min(sensor.to_middle for sensor in station.sensors)
    open_days: dict[tuple[dt.date, int], list[Observation]] = defaultdict(list)
    histories: dict[int, History | None] = {}
    # Whether a late reading has set a sensor's live state apart from its history. Until one
    # does, the final pass need not compute the flags and the plant's load a second time.
    diverged: dict[int, bool] = defaultdict(bool)
    open_from = dt.date.min

    def finish(before: dt.date) -> Iterator[SensorDay]:
        for date, number in sorted(key for key in open_days if key[0] < before):
            sensor, observations = station.sensors[number], open_days.pop((date, number))
            always = [Period(ALWAYS, Settings.of(station, sensor, analysis))]
            live_end = pipeline.day_ends.pop((sensor.id, date), None)
            reusable = None if diverged[number] else live_end
            day = final_pass(
                station, sensor, analysis, observations, histories.get(number), always, reusable
            )
            histories[number] = day.history
            diverged[number] = not (
                live_end and day.history and live_end.matches(day.history, sensor)
            )
            yield day

    for whole in frames:
        for frame in whole.split(_PIECE_BYTES):
            try:
                span = pipeline.check(frame)
            except MessageError as error:
                raise InputError(f"The readings cannot be used: {error}.") from None
            for message in pipeline.step(frame):
                if isinstance(message, Observation):
                    if message.date < open_from:
                        raise InputError(
                            f"Readings of {message.date} come after later days. Sort them."
                        )
                    open_days[message.date, rank[message.sensor]].append(message)
            if span:
                open_from = max(open_from, solar_date(span[1] + earliest_middle, station.longitude))
                yield from finish(open_from)
    yield from finish(dt.date.max)
