"""One line on the terminal for each event of an embedded run, as it closes."""

import contextlib

from sunsurge.core.times import iso
from sunsurge.messages.detection import Event
from sunsurge.messages.wire import decode
from sunsurge_services.bus.contract import BusError
from sunsurge_services.runtime.context import Context

GROUP = "terminal"
TOPICS = (Event.topic,)


def run(context: Context) -> None:
    simulated = {station.id for station in context.network.stations if station.simulated}
    shown: dict[tuple[str, str, str], int] = {}
    with contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer:
        while not context.stop.is_set():
            for envelope in consumer.poll(0.2):
                event = decode(envelope.value, Event)
                # A closed event comes again when a cloud scene is joined to it.
                if event.state == "closed" and event.time > shown.get(
                    key := (event.station, event.sensor, event.kind), 0
                ):
                    shown[key] = event.time
                    print(
                        f"{iso(event.time)}  {event.kind:<3} event  peak {event.peak:6.1f} W/m2"
                        f"  {event.duration_s:4g} s  {event.station}/{event.sensor}"
                        f"{' (simulated)' * (event.station in simulated)}",
                        flush=True,
                    )
            with contextlib.suppress(BusError):
                consumer.commit()
