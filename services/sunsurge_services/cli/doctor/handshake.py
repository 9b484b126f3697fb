"""The first exchanges with a Kafka broker, one at a time.

The client reports every failure among them as one timeout, so they are made here by hand.
"""

import socket
import struct
from typing import Any

from kafka.net.sasl import get_sasl_mechanism

from sunsurge.config.deployment import Kafka
from sunsurge.core.errors import InputError
from sunsurge_services.bus.security import client_options
from sunsurge_services.cli.doctor.dialing import dial

_API_VERSIONS, _SASL_HANDSHAKE, _SASL_AUTHENTICATE = (18, 0), (17, 1), (36, 0)
_UNSUPPORTED_MECHANISM, _NO_SASL_HERE = 33, 34
_TLS_ALERT = b"\x15\x03"
_LONGEST_ANSWER = 100_000


def shake_hands(address: str, settings: Kafka) -> None:
    """Raises `InputError`, starting with the layer at fault, unless a client would be let in."""
    host, _, port = address.rpartition(":")
    options = client_options(settings)
    with dial(host, int(port), options.get("ssl_context")) as connection:
        try:
            _ask(connection, _API_VERSIONS)
        except OSError:
            hint = (
                "`tls.cert_file` if it wants a client certificate" if settings.tls else "the port"
            )
            raise InputError(f"It accepts connections but does not answer. Check {hint}.") from None
        try:
            _log_in(connection, options)
        except (OSError, ValueError, struct.error) as error:
            if isinstance(error, InputError):
                raise
            raise InputError("SASL: the login broke off. See the broker's log.") from None


def _log_in(connection: socket.socket, options: dict[str, Any]) -> None:
    mechanism = options.get("sasl_mechanism")
    answer = _ask(connection, _SASL_HANDSHAKE, _string(mechanism or "NONE"))
    (code,) = struct.unpack_from(">h", answer)
    if code == _NO_SASL_HERE:
        if mechanism:
            raise InputError("SASL: this port takes no login. Remove `kafka.sasl`, or use another.")
        return
    offered = ", ".join(_strings(answer[6:]))
    if not mechanism:
        raise InputError(f"SASL: this port wants a login ({offered}). Add `kafka.sasl`.")
    if code == _UNSUPPORTED_MECHANISM:
        raise InputError(f"SASL: it offers {offered}, not {mechanism}. Set `kafka.sasl.mechanism`.")

    login = get_sasl_mechanism(mechanism)(**options)
    while not login.is_done():
        token = login.auth_bytes()
        answer = _ask(connection, _SASL_AUTHENTICATE, struct.pack(">i", len(token)) + token)
        code, message_length = struct.unpack_from(">hh", answer)
        if code:
            raise InputError("SASL: the login was refused. Check the username and the password.")
        login.receive(answer[8 + max(message_length, 0) :])


def _ask(connection: socket.socket, api: tuple[int, int], body: bytes = b"") -> bytes:
    request = struct.pack(">hhi", *api, 1) + _string("sunsurge-doctor") + body
    connection.sendall(struct.pack(">i", len(request)) + request)
    with connection.makefile("rb") as stream:
        if len(head := stream.read(4)) < 4:
            raise ConnectionError
        if head.startswith(_TLS_ALERT):
            raise InputError("TLS: this port wants it. Add `tls = {}` to [kafka].")
        if (length := int.from_bytes(head)) > _LONGEST_ANSWER:
            raise InputError("What answers is not Kafka. Check the port.")
        return stream.read(length)[4:]


def _string(text: str) -> bytes:
    return struct.pack(">h", len(text)) + text.encode()


def _strings(data: bytes) -> list[str]:
    if not data:
        return []
    end = 2 + int.from_bytes(data[:2])
    return [data[2:end].decode(), *_strings(data[end:])]
