"""Draining the spool into the bus, in order."""

import contextlib
import logging
import threading

from sunsurge.messages.frame import Frame
from sunsurge_services.bus.contract import Bus, BusError, Producer
from sunsurge_services.edge.metrics import Metrics
from sunsurge_services.edge.spool import Spool

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


def send(
    spool: Spool,
    bus: Bus,
    metrics: Metrics,
    stop: threading.Event,
    producer: Producer | None = None,
) -> None:
    """Send until `stop` is set. An entry is freed only once the bus has confirmed it."""
    away = False
    while not stop.is_set():
        try:
            with contextlib.closing(producer or bus.producer()) as connected:
                metrics.connected.set(1)
                while not stop.is_set():
                    if _send_batch(spool, connected, metrics) and away:
                        log.info("The bus is back. Sending what was spooled.")
                        away = False
        except BusError as error:
            metrics.connected.set(0)
            if not away:
                log.warning("%s Readings are spooled until it answers.", error)
            producer, away = None, True
            stop.wait(_RETRY_SECONDS)


def _send_batch(spool: Spool, producer: Producer, metrics: Metrics) -> bool:
    if not (batch := spool.oldest(timeout=0.25)):
        return False
    for entry in batch:
        producer.send(Frame.topic, entry.station, entry.message)
    producer.flush()
    spool.confirm(batch)
    metrics.sent.inc(sum(entry.readings for entry in batch))
    return True
