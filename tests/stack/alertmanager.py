"""Alertmanager on loopback, with clustering off."""

import requests

from tests.stack.process import Process, free_port, program

_SILENT = "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"


class Alertmanager(Process):
    """`config` is the path of its settings. Left out, it notifies nobody."""

    def __init__(self, folder, port=None, config=None):
        port = port or free_port()
        folder.mkdir(parents=True, exist_ok=True)
        if config is None:
            config = folder / "alertmanager.yml"
            config.write_text(_SILENT)
        command = [
            program("alertmanager", "prometheus-alertmanager"),
            f"--config.file={config}",
            f"--storage.path={folder / 'data'}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--cluster.listen-address=",
        ]
        super().__init__(command, folder / "alertmanager.log", port)
        self.url = f"http://127.0.0.1:{port}"

    def alerts(self):
        """Those that are firing."""
        response = requests.get(f"{self.url}/api/v2/alerts", timeout=30)
        response.raise_for_status()
        return response.json()
