"""The console service: pages and an API over the archive. It consumes no topic."""

import uvicorn

from sunsurge_services.bus.context import Context
from sunsurge_services.console.app import build_app
from sunsurge_services.console.listener import address, listen


def run(context: Context) -> None:
    config = uvicorn.Config(
        build_app(context),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="on",
        ws="none",
        limit_concurrency=512,
        timeout_graceful_shutdown=1,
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
