"""Where the console listens."""

from sunsurge.config.section import Port, Secret, Section


class Console(Section, frozen=True, kw_only=True):
    host: str = "127.0.0.1"
    port: Port = 8050
    token: Secret | None = None
