"""Mosquitto, open to anyone on loopback."""

import getpass

from tests.stack.process import Process, free_port, program


class Mosquitto(Process):
    """`acl` is the text of an access control list. Left out, every topic is allowed."""

    def __init__(self, folder, port=None, acl=None):
        port = port or free_port()
        folder.mkdir(parents=True, exist_ok=True)
        settings = f"listener {port} 127.0.0.1\nallow_anonymous true\n"
        if acl is not None:
            (folder / "acl").write_text(acl)
            # Started by root, it would become a user who cannot read the file.
            settings += f"user {getpass.getuser()}\nacl_file {folder / 'acl'}\n"
        (config := folder / "mosquitto.conf").write_text(settings)
        super().__init__([program("mosquitto"), "-c", config], folder / "mosquitto.log", port)
