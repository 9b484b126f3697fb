"""The console's socket."""

import errno
import socket

from sunsurge.config.deployment import Console
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE


def listen(console: Console) -> socket.socket:
    """A port that was chosen must be free. The default gives way to any free one, on loopback."""
    try:
        return _bind(console.host, console.port)
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        if taken and console.port == Console().port and console.loopback:
            return _bind(console.host, 0)
        remedy = "Choose another with --port" if taken else "Check `console.host` and the port"
        raise InputError(
            f"The console cannot listen on port {console.port} of {console.host}"
            f" ({'it is in use' if taken else error.strerror}). {remedy}."
        ) from None


def address(listener: socket.socket) -> str:
    """The URL at which this machine reaches the console."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.create_server((host, port), family=family, backlog=128)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # Or a dropped viewer's unsent bytes keep its socket.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 2 * MINUTE)
    return listener
