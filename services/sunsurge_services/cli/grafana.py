"""`sunsurge grafana`."""

from pathlib import Path

from cyclopts import App

from sunsurge.config.section import Secret
from sunsurge.core.errors import InputError
from sunsurge_services.grafana.push import push

grafana = App(name="grafana")


@grafana.command(name="push")
def install(url: str, /, *, token_file: Path | None = None, folder: str = "sunsurge") -> None:
    """Install the three dashboards, replacing those of an earlier push.

    Parameters
    ----------
    url
        Grafana's home page, such as https://grafana.example.org.
    token_file
        A file with the token of a service account that is an Editor. Left out, $GRAFANA_TOKEN.
    folder
        The Grafana folder to put them in. It is created if need be.
    """
    if not folder.strip():
        raise InputError("--folder is empty. Give it a name.")
    token = Secret(file=token_file) if token_file else Secret(env="GRAFANA_TOKEN")
    for title, address in push(url, token.reveal().strip(), folder.strip()):
        print(f"{title}  {address}")
