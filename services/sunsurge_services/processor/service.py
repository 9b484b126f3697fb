"""The processor.

Consumes `readings` and `clouds`, runs each station's `Pipeline`, and produces `observations`,
`events`, `fits`, `alarms` and `rejects`. Its state is on the `state` topic.
"""

import asyncio
import logging
import time

from sunsurge.plant.inputs import missing_inputs
from sunsurge_services.bus.context import Context
from sunsurge_services.bus.contract import BusError
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.bus.local import LocalBus
from sunsurge_services.processor import embedded
from sunsurge_services.processor.checkpoint import INPUTS
from sunsurge_services.processor.metrics import Metrics

log = logging.getLogger(__name__)

GROUP = "processor"
TOPICS = INPUTS


def run(context: Context) -> None:
    """When the bus fails, all that is not saved is dropped, and read again from the checkpoint."""
    bus, metrics = context.bus, Metrics(context)
    for sentence in missing_inputs(context.network):
        log.info("%s", sentence)
    if isinstance(bus, KafkaBus):
        from sunsurge_services.processor import faust_app

        partitions = bus.partition_count()
    quiet_until = 0.0
    while not context.stop.is_set():
        try:
            if isinstance(bus, KafkaBus):
                asyncio.run(faust_app.serve(context, bus, GROUP, partitions, metrics))
            else:
                assert isinstance(bus, LocalBus)
                asyncio.run(embedded.serve(context, bus, GROUP, metrics))
        except BusError as error:
            if time.monotonic() > quiet_until:
                log.warning("%s The processor goes back to its last checkpoint.", error)
                quiet_until = time.monotonic() + 60
            metrics.restarts.inc()
            metrics.forget(station.id for station in context.network.stations)
            context.stop.wait(1)
