"""`sunsurge init`."""

from importlib.resources import files
from pathlib import Path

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
