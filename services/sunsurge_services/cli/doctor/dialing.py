"""Opening a connection, with errors that tell a wrong address from a wrong certificate."""

import contextlib
import socket
import ssl
from collections.abc import Iterator

from sunsurge.core.errors import InputError
from sunsurge_services.runtime.deadline import Watchdog

TIMEOUT_SECONDS = 5.0
"""For one step: connecting, the TLS handshake or a read."""
TOTAL_SECONDS = 15.0


@contextlib.contextmanager
def dial(host: str, port: int, tls: ssl.SSLContext | None) -> Iterator[socket.socket]:
    """A connection that lasts for `TOTAL_SECONDS` at most.

    Raises `InputError` with the cause and the remedy. It does not repeat the address.
    """
    try:
        with (
            contextlib.closing(Watchdog()) as watchdog,
            watchdog.deadline(TOTAL_SECONDS),
            _connect(host, port, tls) as connection,
        ):
            yield connection
    except TimeoutError:
        raise InputError(
            f"It had not finished answering after {TOTAL_SECONDS:g} s. Check the port and the link."
        ) from None


def _connect(host: str, port: int, tls: ssl.SSLContext | None) -> socket.socket:
    try:
        connection = socket.create_connection((host.strip("[]"), port), TIMEOUT_SECONDS)
    except (socket.gaierror, UnicodeError):
        raise InputError("Unreachable: the host's name is unknown. Check it and DNS.") from None
    except TimeoutError:
        raise InputError("Unreachable: no answer. Check the address and any firewall.") from None
    except OSError as error:
        raise InputError(
            f"Unreachable: {error.strerror}. Start the server, or check the address."
        ) from None
    if tls is None:
        return connection
    try:
        return tls.wrap_socket(connection, server_hostname=host.strip("[]"))
    except ssl.SSLCertVerificationError as error:
        # The library's words for a wrong name repeat the host, which may be secret.
        reason = error.verify_message.partition(",")[0].rstrip(".")
        raise InputError(
            f"TLS: its certificate is not trusted ({reason}). Check the certificate authority"
            " (`tls.ca_file`), the host's name and this machine's clock."
        ) from None
    except OSError:
        raise InputError(
            "TLS: the handshake failed. Check that this port speaks TLS, and whether it wants a"
            " client certificate."
        ) from None
