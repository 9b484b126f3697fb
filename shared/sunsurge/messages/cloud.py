"""What a satellite saw around a station."""

from typing import ClassVar, Literal

from sunsurge.messages.wire import Record


class Cloud(Record, kw_only=True):
    """One scene at one station. `time` is the middle of the scan."""

    topic: ClassVar[str] = "clouds"

    cod: float | None
    cloud: Literal["clear", "thin", "thick", "unknown"]
