"""The thread in which Faust runs aiokafka's consumer: its settings, and an end without a broker.

Faust expects the process to end with its app. A processor instead starts a new app after each
failure, so a thread must end soon, and quietly, even when its app's event loop has closed.
"""

import asyncio
import contextlib
import logging
from typing import Any

from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from faust.transport.drivers import aiokafka
from mode.threads import ServiceThread, WorkerThread

log = logging.getLogger(__name__)

_LEAVE_SECONDS = 3


class _Daemon(WorkerThread):
    def __init__(self, service: ServiceThread, **options: Any) -> None:
        super().__init__(service, **options)
        self.daemon = True

    def run(self) -> None:
        try:
            super().run()
        except (Exception, asyncio.CancelledError):
            log.debug("The consumer's thread failed. Its app, if any, was told.", exc_info=True)


class ConsumerThread(aiokafka.AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")

    Worker = _Daemon

    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        # Faust would deal partitions round-robin, parting a station's readings from its clouds.
        consumer._partition_assignment_strategy = [RangePartitionAssignor]
        # While the agent is busy, aiokafka polls only the idle partitions, and that one request
        # holds up all the others for as long as it waits. Faust would have it wait 1.5 s.
        consumer._fetch_max_wait_ms = 20
        return consumer

    def dismiss(self) -> None:
        """Tell the thread to end, if it has not, and do not wait."""
        if self._thread is None:
            self.thread_loop.close()
        with contextlib.suppress(RuntimeError):
            self._stopped_set()

    def set_shutdown(self) -> None:
        with contextlib.suppress(RuntimeError):
            super().set_shutdown()

    def on_crash(self, *_: Any, **__: Any) -> None:
        """Faust would print a traceback for each failure to connect."""

    async def on_thread_stop(self) -> None:
        """Without a broker, aiokafka's `stop` hangs or is cancelled, and leaves sockets open."""
        await asyncio.wait([asyncio.create_task(super().on_thread_stop())], timeout=_LEAVE_SECONDS)
        if self._consumer is not None:
            await self._consumer._client.close()
