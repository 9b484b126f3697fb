"""The tally of rows and values that could not be used."""

from collections.abc import Sequence
from enum import Enum

from sunsurge.core.arrays import Integers


class Reason(Enum):
    FIELDS = "Skipped {} with too few or too many fields"
    TIME = "Skipped {} whose time cannot be read"
    NO_SUCH_TIME = (
        "Skipped {} in the hour that daylight saving leaves out (if the clock keeps standard "
        "time, give the zone as an offset such as UTC-7)"
    )
    REPEAT = "Skipped {} that came twice"
    CONFLICT = "Skipped {} with the time of an earlier row and other values"
    TEXT = "Read as missing the text that stands for a number in {}"
    COLUMN_GONE = "Read as missing a column that a later header no longer has, in {}"


class Skips:
    """For each reason, how many rows it struck and where the first is."""

    def __init__(self) -> None:
        self.counts: dict[Reason, int] = {}
        self._first: dict[Reason, tuple[str, int]] = {}

    def add(self, reason: Reason, lines: Sequence[int] | Integers, file: str = "") -> None:
        if len(lines):
            self.counts[reason] = self.counts.get(reason, 0) + len(lines)
            place = file, int(min(lines))
            self._first[reason] = min(place, self._first.get(reason, place))

    @property
    def rows(self) -> int:
        """How many rows were left out altogether."""
        kept = (Reason.TEXT, Reason.COLUMN_GONE)
        return sum(count for reason, count in self.counts.items() if reason not in kept)

    def sentences(self, name: str = "") -> list[str]:
        """`name` stands in for the file where none was recorded."""
        sentences = []
        for reason, count in self.counts.items():
            file, line = self._first[reason]
            rows, first = ("1 row", "at") if count == 1 else (f"{count} rows", "the first at")
            sentences.append(f"{reason.value.format(rows)}, {first} line {line} of {file or name}.")
        return sentences
