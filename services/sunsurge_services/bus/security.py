"""TLS and SASL settings, in the words that kafka-python and aiokafka share."""

import ssl
from typing import Any

from sunsurge.config.servers import Kafka, Tls
from sunsurge.errors import InputError


def client_options(kafka: Kafka) -> dict[str, Any]:
    transport = "SSL" if kafka.tls else "PLAINTEXT"
    options: dict[str, Any] = {
        "bootstrap_servers": list(kafka.brokers),
        "security_protocol": f"SASL_{transport}" if kafka.sasl else transport,
    }
    if kafka.tls:
        options["ssl_context"] = tls_context(kafka.tls)
    if kafka.sasl:
        options["sasl_mechanism"] = kafka.sasl.mechanism
        options["sasl_plain_username"] = kafka.sasl.username
        options["sasl_plain_password"] = kafka.sasl.password.reveal()
    return options


def tls_context(tls: Tls) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        if tls.cert_file:
            context.load_cert_chain(tls.cert_file, tls.key_file)
    except OSError as error:
        files = ", ".join(str(path) for path in (tls.ca_file, tls.cert_file, tls.key_file) if path)
        raise InputError(f"Cannot load the TLS files ({files}): {error}.") from None
    return context
