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
                while not stop.is_set():
                    sent = _send_batch(spool, connected, metrics)
                    if sent and away:
                        log.info("The bus is back. Sending what was spooled.")
                        away = False
                    metrics.connected.set(1)
        except BusError as error:
            metrics.connected.set(0)
            if not away:
                log.warning("%s Readings are spooled until it answers.", error)
            producer, away = None, True
            stop.wait(_RETRY_SECONDS)


def _send_batch(spool: Spool, producer: Producer, metrics: Metrics) -> bool:
    """Whether anything was sent. With nothing to send, it still raises if the bus is away."""
    if not (batch := spool.oldest(timeout=0.25)):
        producer.flush()
        return False
    for entry in batch:
        producer.send(Frame.topic, entry.station, entry.message)
    producer.flush()
    spool.confirm(batch)
    metrics.sent.inc(sum(entry.readings for entry in batch))
    return True
