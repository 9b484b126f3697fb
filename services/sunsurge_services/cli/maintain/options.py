"""The option that every maintenance command has."""

from pathlib import Path
from typing import Annotated, TypeAlias

from cyclopts import Parameter

Config: TypeAlias = Annotated[
    Path, Parameter(env_var="SUNSURGE_CONFIG", help="The network's TOML file.")
]
DEFAULT_CONFIG = Path("sunsurge.toml")
