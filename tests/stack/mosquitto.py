"""Mosquitto, open to anyone on loopback."""

from tests.stack.process import Process, free_port, program


class Mosquitto(Process):
    def __init__(self, folder, port=None):
        port = port or free_port()
        folder.mkdir(parents=True, exist_ok=True)
        config = folder / "mosquitto.conf"
        config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
        super().__init__([program("mosquitto"), "-c", config], folder / "mosquitto.log", port)
