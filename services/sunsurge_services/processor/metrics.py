"""What the processor exports. Labels are bounded by the config."""

from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from prometheus_client import Counter, Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from sunsurge.messages.alarm import Alarm
from sunsurge.messages.event import Event
from sunsurge.messages.observation import Observation
from sunsurge.messages.reject import Reject
from sunsurge.messages.wire import Message
from sunsurge_services.processor.exposition import families
from sunsurge_services.processor.salvage import Cause
from sunsurge_services.processor.station import StationTask
from sunsurge_services.processor.tally import StationTally
from sunsurge_services.runtime.context import Context


class Metrics(Collector):
    """The service's own metrics are here, and those of its stations are in `exposition`."""

    def __init__(self, context: Context) -> None:
        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"sunsurge_{name}", text, labels, registry=context.registry)

        self.lag = Gauge(
            "sunsurge_processor_lag_messages", "Messages not yet read.", registry=context.registry
        )
        self.checkpoints = counter("processor_checkpoints", "Partition checkpoints.")
        self.restarts = counter("processor_restarts", "Returns to the last checkpoint.")
        self._rejects = counter("processor_rejects", "Messages sent to `rejects`.")
        self.dropped = counter("processor_dropped_readings", "Readings left unused.", "cause")
        for cause in get_args(Cause):
            self.dropped.labels(cause)
        self.cache = counter("cache_requests", "Look-ups of a curve or fit.", "result")
        for result in ("hit", "miss", "error"):
            self.cache.labels(result)

        self._stations = {station.id: station for station in context.network.stations}
        self._rules, self._clock = context.network.rules, context.clock
        self._tallies: dict[str, StationTally] = {}
        context.registry.register(self)

    def follow(self, tasks: Mapping[str, StationTask]) -> None:
        for station, task in tasks.items():
            self._tallies[station] = StationTally(self._stations[station], self._rules, task)

    def forget(self, stations: Iterable[str]) -> None:
        """Another processor reports these stations from now on."""
        for station in stations:
            self._tallies.pop(station, None)

    def observe(self, message: Message, now: int) -> None:
        if isinstance(message, Observation):
            sensor = self._tallies[message.station].sensors[message.sensor]
            if message.late:
                sensor.late += len(message.samples)
            else:
                sensor.observe(message.samples, now)
        elif isinstance(message, Event) and message.state == "open":
            self._tallies[message.station].sensors[message.sensor].events[message.kind] += 1
        elif isinstance(message, Alarm) and message.state == "firing":
            # The last day of a station that has left the config may still raise `soiling`.
            if message.station not in self._tallies:
                return
            alarms = self._tallies[message.station].alarms
            alarms[message.rule] = alarms.get(message.rule, 0) + 1
        elif isinstance(message, Reject):
            self._rejects.inc()

    def collect(self) -> Iterator[Metric]:
        return families(list(self._tallies.values()), self._clock())
