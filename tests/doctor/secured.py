"""A real broker with a listener for each way of connecting."""

from tests.edge.test_real_kafka import PASSWORD, certify
from tests.stack.kafka import Broker
from tests.stack.process import free_port

PROTOCOLS = {"PLAIN": "PLAINTEXT", "TLS": "SSL", "BOTH": "SASL_SSL", "ASTRAY": "PLAINTEXT"}


def secured_broker(folder):
    """`ports` has each listener's. ASTRAY advertises a port where nothing listens."""
    ports = {name: free_port() for name in (*PROTOCOLS, "CONTROLLER")}
    advertised = {name: ports[name] for name in PROTOCOLS} | {"ASTRAY": free_port()}
    protocols = PROTOCOLS | {"CONTROLLER": "PLAINTEXT"}
    folder.mkdir(exist_ok=True)
    authority = certify(folder)

    def listeners(chosen):
        return ",".join(f"{name}://127.0.0.1:{port}" for name, port in chosen.items())

    settings = {
        "listeners": listeners(ports),
        "advertised.listeners": listeners(advertised),
        "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
        "inter.broker.listener.name": "PLAIN",
        "controller.quorum.voters": f"1@127.0.0.1:{ports['CONTROLLER']}",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.both.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
    user = ["--add-scram", f"SCRAM-SHA-512=[name=station,password={PASSWORD}]"]
    broker = Broker(folder, ports["PLAIN"], settings, user)
    broker.ports, broker.authority = ports, authority
    return broker
