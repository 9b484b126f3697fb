"""The console service: pages and an API over the archive. It consumes no topic."""

import uvicorn

from sunsurge_services.console.app import WORKERS, build_app
from sunsurge_services.console.listener import address, listen
from sunsurge_services.runtime.context import Context
from sunsurge_services.runtime.http_server import server_config

MOST_CONNECTIONS = 512


def run(context: Context) -> None:
    config = server_config(
        build_app(context),
        MOST_CONNECTIONS,
        WORKERS,
        is_costly=lambda path: path.startswith("/api/") or path == "/metrics",
        lifespan="on",
    )
    with listen(context.network.console) as listener:
        print(f"Console: {address(listener)}", flush=True)
        _Server(config, context).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, context: Context) -> None:
        super().__init__(config)
        self._context = context

    async def on_tick(self, counter: int) -> bool:
        """Called ten times a second. True stops the server."""
        self._context.health.beat("console")
        return await super().on_tick(counter) or self._context.stop.is_set()
