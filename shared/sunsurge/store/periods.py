"""Which settings apply to which of a sensor's readings, and whether the processor has the same.

A day may get its final pass again months later, when a late reading reaches it or a day before
it. So the archive keeps each sensor's settings by the stamps that they applied to.

Those are always settings of the archive's own. While the processor's differ, the period is
disputed. Whichever service is then restarted with the other's settings, the period ends up under
the settings that both have.
"""

import functools

import msgspec

from sunsurge.core.times import day_start
from sunsurge.detection.settings import Period, Settings, differences
from sunsurge.messages.observation import Observation
from sunsurge.store.catalog import Catalog, Mismatch, SensorKey, SettingsCatalog, StoredPeriod
from sunsurge.store.selection import ALL_TIME

_FOR_EVER = 2**62
_UNKNOWN = StoredPeriod(None, None)


def read_periods(stored: SettingsCatalog, sensor: SensorKey) -> list[Period]:
    return [
        Period(start, _decoded(period.settings) if period.settings else None)
        for start, period in stored.periods(sensor).items()
    ]


def describe_mismatches(mismatches: list[Mismatch]) -> str:
    """Return the cause and the remedy, for the log, /health and `doctor`."""
    named = [f"{station}/{sensor} ({what})" for station, sensor, what in mismatches[:5]]
    more = f" and {len(mismatches) - 5} more" if len(mismatches) > 5 else ""
    return (
        f"The processor's settings differ from the archive's for {', '.join(named)}{more}. Alarms"
        " follow the processor's, and finished days the archive's. Restart the service that has"
        " the wrong config; the days since then are corrected."
    )


class PeriodWriter:
    """Writes periods within its caller's transaction. After a rollback, make a new one.

    `started` is when the archive service started, by the wall clock.
    """

    def __init__(self, catalog: Catalog, started: int | None = None) -> None:
        self._catalog, self._stored, self._started = catalog, catalog.settings, started
        self._steady: dict[SensorKey, tuple[bytes | None, int]] = {}
        """The fingerprint that needs no new period, and the start of the sensor's first one."""

    def note(
        self, observation: Observation, arrived: int | None, own: Settings, retired: bool
    ) -> None:
        """Make the periods cover an observation that is about to be stored.

        `own` is what the archive's config says, or last said of a sensor that is `retired` from it.
        """
        sensor, theirs = (observation.station, observation.sensor), observation.settings
        first, last = observation.samples.time.item(0), observation.samples.time.item(-1)
        # Nearly every observation returns here, without a query.
        steady = self._steady.get(sensor)
        if steady and steady[0] == theirs and steady[1] <= first:
            return

        self._cover_stored_days(sensor)
        latest = self._catalog.latest.get(sensor)
        is_new = not observation.late and (latest is None or last > latest.time)
        current = self._stored.period_at(sensor, _FOR_EVER)
        keeps_current = current is not None and (
            retired or self._is_backlog(current, theirs, arrived)
        )
        if current is not None and keeps_current:
            wanted = current
        else:
            disputed = None if retired or theirs == _fingerprint(own) else theirs
            wanted = StoredPeriod(None if theirs is None else _encoded(own), disputed)
            # A repeat after a crash says nothing of what the processor has now.
            if theirs is not None and (is_new or observation.late):
                self._compare(sensor, own, disputed)

        start = day_start(observation.date, own.longitude) - own.sensor.to_middle
        earliest = self._extend_back(sensor, first, min(first, start), wanted)
        if is_new:
            if self._stored.period_at(sensor, _FOR_EVER) != wanted:
                since = first if latest is None else max(first, latest.time + 1)
                self._stored.put_period(sensor, since, wanted)
            if retired or not keeps_current:
                self._steady[sensor] = theirs, earliest
        else:
            self._steady.pop(sensor, None)

    def adopt(self, own: dict[SensorKey, Settings]) -> list[tuple[SensorKey, int, int]]:
        """Give the disputed periods `own` where that is what the processor had.

        Returns each one's sensor, start and end. Mismatches are found anew from here on.
        """
        self._stored.clear_mismatches()
        self._steady.clear()
        changed = []
        for sensor, start, theirs in self._stored.disputed_periods():
            if sensor in own and _fingerprint(own[sensor]) == theirs:
                self._stored.put_period(sensor, start, StoredPeriod(_encoded(own[sensor]), None))
                end = self._stored.next_period_start(sensor, start)
                changed.append((sensor, start, _FOR_EVER if end is None else end))
        return changed

    def overwrite(self, sensor: SensorKey, start: int, end: int, settings: Settings) -> None:
        """Put the stamps from `start` up to `end` under `settings`, and leave all others."""
        self._cover_stored_days(sensor)
        self._stored.put_period(sensor, end, self._stored.period_at(sensor, end) or _UNKNOWN)
        self._stored.delete_periods(sensor, start, end)
        wanted = StoredPeriod(_encoded(settings), None)
        if self._stored.period_at(sensor, start) != wanted:
            self._stored.put_period(sensor, start, wanted)

    def _is_backlog(self, current: StoredPeriod, theirs: bytes | None, arrived: int | None) -> bool:
        """Say whether it was sent before this start, under settings that both services had then."""
        if arrived is None or self._started is None or arrived >= self._started:
            return False
        agreed = None if current.disputed else current.settings
        return agreed is not None and _fingerprint(_decoded(agreed)) == theirs

    def _compare(self, sensor: SensorKey, own: Settings, disputed: bytes | None) -> None:
        if disputed:
            what = differences(_fingerprint(own), disputed)
            self._stored.put_mismatch(Mismatch(*sensor, what))
        else:
            self._stored.end_disputes(sensor)

    def _extend_back(self, sensor: SensorKey, first: int, start: int, wanted: StoredPeriod) -> int:
        """Cover a stamp that is older than every period. Return the start of the first one."""
        earliest = self._stored.next_period_start(sensor, -_FOR_EVER)
        if earliest is not None and earliest <= first:
            return earliest
        if earliest is not None and self._stored.period_at(sensor, earliest) == wanted:
            self._stored.delete_periods(sensor, earliest, earliest + 1)
        self._stored.put_period(sensor, start, wanted)
        return start

    def _cover_stored_days(self, sensor: SensorKey) -> None:
        """Give samples that were stored without a period one of unknown settings.

        Their final passes then keep the POA and the flags that they have.
        """
        if self._stored.period_at(sensor, _FOR_EVER) is None:
            pending = self._catalog.pending.first_stamp(sensor, *ALL_TIME)
            finished = self._catalog.days.extent(sensor) or ()
            if stamps := [stamp for stamp in (pending, *finished) if stamp is not None]:
                self._stored.put_period(sensor, min(stamps), _UNKNOWN)


_fingerprint = functools.lru_cache(maxsize=20_000)(Settings.fingerprint)


@functools.lru_cache(maxsize=20_000)
def _encoded(settings: Settings) -> str:
    return msgspec.json.encode(settings).decode()


@functools.lru_cache(maxsize=20_000)
def _decoded(text: str) -> Settings:
    return msgspec.json.decode(text, type=Settings)
