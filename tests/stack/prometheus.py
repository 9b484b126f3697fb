"""Prometheus on loopback."""

import requests

from tests.stack.process import Process, program


class Prometheus(Process):
    """`options` are its flags, which must make it listen on `port`."""

    def __init__(self, options, log, port):
        super().__init__([program("prometheus"), *options], log, port)
        self.url = f"http://127.0.0.1:{port}"

    def _ready(self):
        return super()._ready() and requests.get(f"{self.url}/-/ready", timeout=30).ok

    def get(self, route, **parameters):
        answer = requests.get(f"{self.url}/api/v1/{route}", parameters, timeout=30).json()
        if answer["status"] != "success":
            raise ValueError(f"{parameters}: {answer['error']}")
        return answer["data"]

    def values(self, query):
        """Of each series that an instant query gives."""
        return [float(series["value"][1]) for series in self.get("query", query=query)["result"]]
