"""Redis, keeping nothing on disk."""

from tests.stack.process import Process, free_port, program


class Redis(Process):
    def __init__(self, folder, port=None):
        port = port or free_port()
        options = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder]
        super().__init__([program("redis-server"), *options], folder / "redis.log", port)
        self.url = f"redis://127.0.0.1:{port}"
