"""A check is a generator of findings. This module runs one, and opens connections for it."""

import contextlib
import socket
import ssl
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from sunsurge.core.errors import InputError, SunsurgeError
from sunsurge_services.runtime.deadline import Watchdog
from sunsurge_services.runtime.flags import with_flags

TIMEOUT_SECONDS = 5.0
"""The time allowed for one step: connecting, the TLS handshake or a read."""
TOTAL_SECONDS = 15.0
"""The time allowed for a whole connection, as a server may answer a byte at a time."""


class Finding(NamedTuple):
    """One line of the doctor's report.

    `text` says what was seen and, unless all is well, what to do. It never holds a secret.
    """

    verdict: Literal["ok", "skipped", "warning", "FAILED"]
    subject: str
    text: str


def run_check(subject: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    """Yield a check's findings. An error becomes its last finding, so later checks still run."""
    try:
        yield from findings
    except (SunsurgeError, OSError) as error:
        yield Finding("FAILED", subject, with_flags(error))
    except ModuleNotFoundError as error:
        remedy = 'In the sunsurge folder, run: pip install ".[all]"'
        yield Finding("FAILED", subject, f"This needs {error.name}. {remedy}")


@contextlib.contextmanager
def open_connection(host: str, port: int, tls: ssl.SSLContext | None) -> Iterator[socket.socket]:
    """Yield a connection that is cut after `TOTAL_SECONDS`.

    Raises `InputError` with a cause and a remedy, which tell a wrong address from a wrong
    certificate. The message leaves out the address, which may be secret.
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
