"""An HTTP server that idle and slow clients cannot lock: the console's, and each service's.

uvicorn times only the silence between two requests, and at its limit of connections it refuses
the newcomer. So clients that send nothing, or half a request, or read no answer, would keep their
places for ever. Here each of those states has a deadline, and at a limit the client that has
waited longest gives way.
"""

import asyncio
import contextlib
import socket
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Message, Receive, Scope, Send

REQUEST_SECONDS = 10.0
"""The deadline for a whole request, from the connection's start or its last answer."""
STALLED_SECONDS = 60.0
"""The deadline for a client to take each piece of an answer."""
QUEUE_SECONDS = 30.0
"""The longest that a request waits to be admitted."""

_PIECE_BYTES = 65_536
_BUSY = b'{"detail":"Too many requests are waiting. Try again shortly."}'


def server_config(
    app: "ASGIApp", connections: int, workers: int, is_costly: Callable[[str], bool], **options: Any
) -> uvicorn.Config:
    """Settings for a server with at most `connections` clients.

    Of the requests whose path `is_costly`, `workers` are worked on at once. Half of the clients
    may be waiting for that, and a quarter may be behind with reading. The rest of the places
    are for streams, and for newcomers such as a health check.
    """
    clients = _Clients(connections)

    class Connection(_Connection):
        shared = clients

    return uvicorn.Config(
        _Limits(app, _RequestQueue(workers, connections // 2), is_costly),
        http=Connection,
        ws="none",
        interface="asgi3",
        backlog=connections // 2,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=1,
        **options,
    )


class _Clients:
    """One server's connections. The dictionaries are ordered sets, with the oldest first."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.open: set[_Connection] = set()
        self.idle: dict[_Connection, None] = {}
        self.behind: dict[_Connection, None] = {}


class _Connection(H11Protocol):
    """Adds to the callbacks of `asyncio.Protocol`, and leaves HTTP to uvicorn."""

    shared: _Clients

    def __init__(self, *arguments: Any, app_state: dict[str, Any], **options: Any) -> None:
        # Each request's scope gets a copy of this state, and so can find its connection.
        options["app_state"] = app_state | {"connection": self}
        super().__init__(*arguments, **options)
        self._requests_open = 0
        self._drop_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # Otherwise the kernel takes megabytes at once, and a slow reader looks like a stalled one.
        with contextlib.suppress(AttributeError, OSError):
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _PIECE_BYTES
            )
        # `pause_writing` then means that some of an answer is unsent, and `resume_writing` none.
        transport.set_write_buffer_limits(high=0)
        clients = self.shared
        clients.open.add(self)
        self._review()
        if len(clients.open) > clients.limit:
            next(iter(clients.idle)).drop()

    def connection_lost(self, exc: Exception | None) -> None:
        self._forget()
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        super().pause_writing()
        clients = self.shared
        if self in clients.open:
            clients.behind[self] = None
            self._review()
            if len(clients.behind) > clients.limit // 4:
                next(iter(clients.behind)).drop()

    def resume_writing(self) -> None:
        super().resume_writing()
        self.shared.behind.pop(self, None)
        self._review()

    @property
    def is_open(self) -> bool:
        return self in self.shared.open

    def count_request(self, change: int) -> None:
        """A count, because a pipelined request can start before the last has returned."""
        self._requests_open += change
        if self not in self.shared.behind:
            self._review()

    def drop(self) -> None:
        """`close` would wait for the client to read what is unsent."""
        self._forget()
        self.transport.abort()

    def _forget(self) -> None:
        self.shared.open.discard(self)
        self.shared.behind.pop(self, None)
        self._review()

    def _review(self) -> None:
        """Start the deadline of the state that has just begun. There is none while we work."""
        if self._drop_timer:
            self._drop_timer.cancel()
        self.shared.idle.pop(self, None)
        loop = asyncio.get_running_loop()
        if self in self.shared.behind:
            self._drop_timer = loop.call_later(STALLED_SECONDS, self.drop)
        elif self.is_open and not self._requests_open:
            self.shared.idle[self] = None
            self._drop_timer = loop.call_later(REQUEST_SECONDS, self.drop)


class _RequestQueue:
    """Admits costly requests: the newest first, and each path in rotation.

    Nothing shows that an answer will go unread until it has been made. In order of arrival, a
    burst of requests would make every later one wait for the whole of it. The rotation keeps a
    steady flood on one path from the other paths.
    """

    def __init__(self, workers: int, length: int) -> None:
        self._free, self._length = workers, length
        self._waiting: OrderedDict[str, list[asyncio.Future[bool]]] = OrderedDict()

    async def enter(self, path: str) -> bool:
        """Wait for a slot, which `leave` must end. False if none came."""
        if self._free:
            self._free -= 1
            return True
        loop = asyncio.get_running_loop()
        slot: asyncio.Future[bool] = loop.create_future()
        if path not in self._waiting:
            self._waiting[path] = []
            self._waiting.move_to_end(path, last=False)
        self._waiting[path].append(slot)
        if sum(map(len, self._waiting.values())) > self._length:
            longest = max(reversed(self._waiting), key=lambda name: len(self._waiting[name]))
            self._answer(longest, self._waiting[longest][0], False)
        timer = loop.call_later(QUEUE_SECONDS, self._answer, path, slot, False)
        try:
            return await slot
        finally:
            timer.cancel()

    def leave(self) -> None:
        if not self._waiting:
            self._free += 1
            return
        path = next(iter(self._waiting))
        self._waiting.move_to_end(path)
        self._answer(path, self._waiting[path][-1], True)

    def _answer(self, path: str, slot: "asyncio.Future[bool]", admitted: bool) -> None:
        if slot in self._waiting.get(path, ()):
            self._waiting[path].remove(slot)
            if not self._waiting[path]:
                del self._waiting[path]
            if not slot.cancelled():  # The server cancels requests only as it stops.
                slot.set_result(admitted)


class _Limits:
    """The ASGI side: it tells the connection of each request, queues it, and paces its answer."""

    def __init__(
        self, app: "ASGIApp", queue: _RequestQueue, is_costly: Callable[[str], bool]
    ) -> None:
        self._app, self._queue, self._is_costly = app, queue, is_costly

    async def __call__(self, scope: "Scope", receive: "Receive", send: "Send") -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        connection: _Connection = scope["state"]["connection"]
        with contextlib.ExitStack() as request, contextlib.ExitStack() as slot:
            connection.count_request(+1)
            request.callback(connection.count_request, -1)

            async def send_in_pieces(message: "Message") -> None:
                slot.close()  # The work is done, and a slow reader must not hold a worker.
                body, start = message.get("body", b""), 0
                while len(body) - start > _PIECE_BYTES:
                    piece = body[start : (start := start + _PIECE_BYTES)]
                    await send({**message, "body": piece, "more_body": True})
                await send({**message, "body": body[start:]} if start else message)

            if self._is_costly(scope["path"]):
                if not await self._queue.enter(scope["path"]):
                    await respond(send, 503, "application/json", _BUSY, {"Retry-After": "5"})
                    return
                slot.callback(self._queue.leave)
            if connection.is_open:
                await self._app(scope, receive, send_in_pieces)


async def respond(
    send: "Send", status: int, content_type: str, body: bytes, more: dict[str, str] | None = None
) -> None:
    """Send a whole answer, and close the connection after it."""
    headers = {"Content-Type": content_type, "Content-Length": str(len(body))}
    headers |= {"Connection": "close"} | (more or {})
    raw = [(name.lower().encode(), value.encode()) for name, value in headers.items()]
    await send({"type": "http.response.start", "status": status, "headers": raw})
    await send({"type": "http.response.body", "body": body})
