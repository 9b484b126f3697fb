"""A TCP relay on loopback that can be cut, as a network can: bytes just stop."""

import contextlib
import socket
import threading


class Cable:
    def __init__(self, port, to_port):
        self._listener, self._to = socket.create_server(("127.0.0.1", port)), ("127.0.0.1", to_port)
        self._whole = threading.Event()
        self._whole.set()

    @contextlib.contextmanager
    def cut(self):
        """What was sent meanwhile arrives afterwards, late, unless its sender gave up."""
        self._whole.clear()
        try:
            yield
        finally:
            self._whole.set()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(self._to)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink):
        with contextlib.suppress(OSError):
            while (data := source.recv(65536)) and self._whole.wait():
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
