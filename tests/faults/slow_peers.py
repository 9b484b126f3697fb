"""Servers on loopback that answer too slowly, or as an older version would."""

import contextlib
import select
import socket
import socketserver
import ssl
import subprocess
import threading
import time

from tests.stack.process import program

DRIP_SECONDS = 0.05
"""Far below any timeout for one read, so that only a total deadline ends the wait."""


@contextlib.contextmanager
def peer(talk, tls=None):
    """Calls `talk(connection)` for each client. Yields the server; `clients` are the open ones."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            server.clients.add(self)
            with contextlib.suppress(OSError):
                talk(tls.wrap_socket(self.request, server_side=True) if tls else self.request)
            server.clients.discard(self)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads, server.block_on_close = True, False
        server.clients, server.port = set(), server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def trickle(start):
    """Answers with `start`, and then with one more byte at a time until the client leaves."""

    def talk(connection):
        connection.recv(65_536)
        connection.sendall(start)
        while True:
            time.sleep(DRIP_SECONDS)
            connection.sendall(b"a")

    return talk


def mqtt_3_only(broker_port, refusal):
    """A real broker behind a front that answers a CONNECT of MQTT 5 with `refusal`."""

    def talk(client):
        connect = client.recv(65_536)
        if b"MQTT\x05" in connect:
            client.sendall(refusal)
            return
        with socket.create_connection(("127.0.0.1", broker_port)) as broker:
            broker.sendall(connect)
            while True:
                for source in select.select([client, broker], [], [])[0]:
                    if not (data := source.recv(65_536)):
                        return
                    (broker if source is client else client).sendall(data)

    return talk


def self_signed(folder):
    """A server's TLS context for 127.0.0.1, and the certificate that a client must trust."""
    key, certificate = folder / "key.pem", folder / "cert.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=peer"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context, certificate
