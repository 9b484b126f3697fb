"""Apache Kafka in KRaft mode, from the jars that Maven fetches."""

import fcntl
import subprocess

from tests.stack.process import ROOT, Process, free_port, program

_POM = ROOT / "infra/kafka/pom.xml"
_JARS = ROOT / ".stack/kafka-jars"
_CLUSTER = "c3Vuc3VyZ2UtbG9jYWwtMQ"


def fetch_jars():
    _JARS.mkdir(parents=True, exist_ok=True)
    with (_JARS / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        stamp = _JARS / "pom.xml"
        if not stamp.exists() or stamp.read_text() != _POM.read_text():
            for jar in _JARS.glob("*.jar"):
                jar.unlink()
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={_JARS}"]
            subprocess.run([program("mvn"), "-q", "-B", "-f", _POM, *goal], check=True)
            stamp.write_text(_POM.read_text())


class Broker(Process):
    """One node. `settings` override the defaults; `format_options` go to the storage tool."""

    def __init__(self, folder, port=None, settings=None, format_options=()):
        fetch_jars()
        port, controller = port or free_port(), free_port()
        properties = {
            "node.id": 1,
            "process.roles": "broker,controller",
            "listeners": f"CLIENT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
            "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "CLIENT",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "log.dirs": folder / "data",
            "log.index.size.max.bytes": 100_000,
            "log.cleaner.dedupe.buffer.size": 8_000_000,
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 2,
            "offsets.topic.replication.factor": 1,
        } | (settings or {})
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))

        java = [program("java"), "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{_JARS}/*"]
        storage = ["kafka.tools.StorageTool", "format", "--ignore-formatted", *format_options]
        self._format = [*java, *storage, "-t", _CLUSTER, "-c", file]
        self.format()
        super().__init__([*java, "kafka.Kafka", file], folder / "kafka.log", port)
        self.address = f"127.0.0.1:{port}"

    def format(self):
        """Prepare an empty data folder. One that is in use is left as it is."""
        done = subprocess.run(self._format, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"Kafka's storage tool failed:\n{done.stdout}\n{done.stderr}")
