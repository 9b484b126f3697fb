"""Where the console listens."""

import ipaddress
from typing import Annotated

from msgspec import Meta

from sunsurge.config.section import Port, Secret, Section


class Console(Section, frozen=True, kw_only=True):
    host: Annotated[str, Meta(pattern=r"^[A-Za-z0-9.:%_-]{1,253}\Z")] = "127.0.0.1"
    port: Port = 8050
    """0 means any free port."""
    token: Secret | None = None
    """What viewers must give. A `host` beyond loopback needs one."""

    def __post_init__(self) -> None:
        if self.token is None and not self.loopback:
            raise ValueError(
                f"`host` {self.host} is open to other machines, so it needs a `token`:"
                ' add token = { env = "SUNSURGE_TOKEN" }'
            )

    @property
    def loopback(self) -> bool:
        return is_loopback(self.host)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
