"""The commands that set a network up: `sunsurge init` and `sunsurge grafana push`."""

from importlib.resources import files
from pathlib import Path

from cyclopts import App

from sunsurge.config.section import Secret
from sunsurge.core.errors import InputError


def init(path: Path = Path("sunsurge.toml"), /, *, force: bool = False) -> None:
    """Write a commented config file, with one simulated station to start from.

    Parameters
    ----------
    path
        The file to write.
    force
        Replace the file if it exists.
    """
    if path.is_dir():
        path /= "sunsurge.toml"
    if path.exists() and not force:
        raise InputError(f"{path} exists. Give another path, or --force to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(files("sunsurge.config").joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Describe your stations in it, then: sunsurge run --config {path}")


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
    # grafana-client is an extra, which `init` must work without.
    from sunsurge_services.grafana.push import push

    if not folder.strip():
        raise InputError("--folder is empty. Give it a name.")
    token = Secret(file=token_file) if token_file else Secret(env="GRAFANA_TOKEN")
    for title, address in push(url, token.reveal().strip(), folder.strip()):
        print(f"{title}  {address}")
