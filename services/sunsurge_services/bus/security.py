"""TLS and SASL settings, in the words of each Kafka client."""

import ssl
from typing import Any

from sunsurge.config.deployment import Kafka
from sunsurge.config.section import Tls
from sunsurge.core.errors import InputError


def client_options(kafka: Kafka) -> dict[str, Any]:
    """For kafka-python."""
    options: dict[str, Any] = {
        "bootstrap_servers": list(kafka.brokers),
        "security_protocol": _protocol(kafka),
    }
    if kafka.tls:
        options["ssl_context"] = tls_context(kafka.tls)
    if kafka.sasl:
        options["sasl_mechanism"] = kafka.sasl.mechanism
        options["sasl_plain_username"] = kafka.sasl.username
        options["sasl_plain_password"] = kafka.sasl.password.reveal()
    return options


def librdkafka_options(kafka: Kafka) -> dict[str, Any]:
    """For confluent-kafka."""
    options: dict[str, Any] = {
        "bootstrap.servers": ",".join(kafka.brokers),
        "security.protocol": _protocol(kafka),
    }
    if tls := kafka.tls:
        files = {
            # librdkafka brings its own OpenSSL, which may not know where the system's are.
            "ssl.ca.location": tls.ca_file or ssl.get_default_verify_paths().cafile,
            "ssl.certificate.location": tls.cert_file,
            "ssl.key.location": tls.cert_file and (tls.key_file or tls.cert_file),
        }
        options |= {key: str(path) for key, path in files.items() if path}
    if kafka.sasl:
        options["sasl.mechanism"] = kafka.sasl.mechanism
        options["sasl.username"] = kafka.sasl.username
        options["sasl.password"] = kafka.sasl.password.reveal()
    return options


def _protocol(kafka: Kafka) -> str:
    transport = "SSL" if kafka.tls else "PLAINTEXT"
    return f"SASL_{transport}" if kafka.sasl else transport


def tls_context(tls: Tls) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        if tls.cert_file:
            context.load_cert_chain(tls.cert_file, tls.key_file)
    except OSError as error:
        files = ", ".join(str(path) for path in (tls.ca_file, tls.cert_file, tls.key_file) if path)
        raise InputError(f"Cannot load the TLS files ({files}): {error}.") from None
    return context
