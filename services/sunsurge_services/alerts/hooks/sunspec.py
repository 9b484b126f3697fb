"""Limiting an inverter's power while alarms fire. This is no certified protection device."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

import msgspec

from sunsurge.config import alerts as config
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE, SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import Versioned
from sunsurge_services.alerts.hook import Hook, HookError, Result, Surroundings, folder
from sunsurge_services.alerts.inverter import Inverter, Limit
from sunsurge_services.alerts.storage import writing

log = logging.getLogger(__name__)

SHORTEST_LIMIT = 5.0
"""Seconds, or `hold` if that is less. Not even a fault lifts a limit sooner."""

_RELEASE_ORDER = ("percent", "revert", "enable", "revert_enable", "revert_percent")
"""Our timer is stopped before the value that it would revert to is put back: that may be 0 %."""

VERSION = 1


class Claim(msgspec.Struct, kw_only=True):
    """Written before the first register, and removed after the release has been read back."""

    v: int = VERSION
    device: str
    alarm: Alarm
    percent: int
    """As the register holds it."""
    before: dict[str, int]
    """What the points that were changed held."""


class SunSpec(Hook[config.SunSpec]):
    """`deliver` sets the limit at once. `tend` renews it, and lifts it when nothing holds it.

    Holds are kept in memory and the claim on disk, so a restart lifts the limit. Only a new
    alarm sets it again: nothing shows that one from before the restart is still true.
    """

    longest_backoff = 5.0

    def __init__(self, settings: config.SunSpec, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        self._inverter = Inverter(settings, surroundings.stop)
        self._device = f"{settings.host}:{settings.port}/{settings.unit}"
        self._path = folder(surroundings.network) / f"{settings.id}.claim"
        self._claim: Claim | None = None
        self._holds: dict[str, tuple[Alarm, float]] = {}
        """By alarm id: the alarm, and until when it holds the limit."""
        self._earliest_release = self._next_visit = 0.0
        self._gauge = surroundings.metrics.limit.labels(settings.id, settings.station)
        self._gauge.set(1)

    def start(self) -> None:
        if self.settings.enabled:
            self._claim = read_claim(self._path, self._device)
        for alarm in self.surroundings.firing():
            if alarm.rule in self.settings.rules:
                log.warning(
                    "%s was firing before this start. The hook %s sets no limit for it.",
                    alarm.id,
                    self.settings.id,
                )

    def deliver(self, alarm: Alarm) -> Result:
        settings, now = self.settings, self.surroundings.clock()
        if alarm.rule in settings.RELEASING:
            return self._drop_holds(alarm)
        if alarm.state == "resolved":
            if alarm.id not in self._holds:
                return Result("skipped", "The alarm held no limit.")
            until = min(self._holds[alarm.id][1], now + settings.hold * SECOND)
            self._holds[alarm.id] = (alarm, until)
            return self._done(f"The alarm holds the limit for {settings.hold:g} s more.")
        if reason := self._reason_not_to(alarm):
            return Result("skipped", reason)
        if self._holds:
            result = self._done(f"The limit of {settings.limit:g} % stays.")
        else:
            result = self._limit(alarm)
            self._earliest_release = now + min(settings.hold, SHORTEST_LIMIT) * SECOND
        if result.outcome in ("delivered", "dry_run"):
            self._holds[alarm.id] = (alarm, now + settings.max_hold * SECOND)
        return result

    def tend(self) -> bool:
        now = self.surroundings.clock()
        self._holds = {key: hold for key, hold in self._holds.items() if hold[1] > now}
        if self._claim and not self._holds and now >= self._earliest_release:
            self._release(self._claim)
        elif now < self._next_visit:
            return False
        elif self._claim and self._holds:
            alarm = self._claim.alarm
            self.surroundings.record(alarm, self._limit(alarm))
        else:
            with self._inverter.session() as found:
                self._require_timer(found)
            self._next_visit = now + MINUTE
        return True

    def preview(self, alarms: Sequence[Alarm], complete: bool) -> None:
        """What ends a hold needs no disk, and does no harm when it comes again."""
        if not complete:
            self._holds.clear()  # The alarm that would end them may be among the unread.
        for alarm in alarms:
            if self._holds and (alarm.state == "resolved" or alarm.rule in self.settings.RELEASING):
                self.deliver(alarm)

    def test(self, alarm: Alarm) -> Result:
        with self._inverter.session() as found:
            self._require_timer(found)
        mode = "" if self.settings.enabled else ", but is a dry run"
        return Result(
            "skipped",
            f"Read model {found.model}: the inverter allows {found.percent:g} %. Nothing was "
            f"written. The hook limits to {self.settings.limit:g} %{mode}.",
        )

    def close(self) -> None:
        if self._claim:
            self._release(self._claim)

    def _reason_not_to(self, alarm: Alarm) -> str | None:
        settings, around = self.settings, self.surroundings
        if alarm.historical:
            return "The alarm is historical."
        simulated = alarm.simulated or around.network.station(settings.station).simulated
        if simulated and settings.enabled and not settings.allow_simulated:
            return "The station is simulated."
        if ("sensor_fault", alarm.sensor) in {(told.rule, told.sensor) for told in around.firing()}:
            return "The sensor is flagged."
        return None

    def _drop_holds(self, fault: Alarm) -> Result:
        """Nothing is known any more of what a faulty sensor or a silent station reported."""
        dropped = [
            key
            for key, (alarm, _) in self._holds.items()
            if fault.state == "firing" and fault.sensor in (None, alarm.sensor)
        ]
        for key in dropped:
            del self._holds[key]
        if not dropped:
            return Result("skipped", "It bears on no limit.")
        return self._done("The alarms from before it no longer hold the limit.")

    def _limit(self, alarm: Alarm) -> Result:
        settings = self.settings
        with self._inverter.session() as found:
            if self._foreign(found):
                self._holds.clear()
                return Result(
                    "skipped" if found.percent <= settings.limit else "failed",
                    f"Another controller has set {found.percent:g} %, which is left as it is.",
                )
            self._require_timer(found)
            percent = max(1, round(settings.limit / 100 * found.full))
            # Makers read 704's EnaRvrt as "the timer is on" or as "Ena after the timer".
            # Either way, 1 with a revert value of 100 % ends the limit.
            timer = {"revert_percent": found.full, "revert_enable": 1, "revert": settings.revert}
            wanted = {key: timer[key] for key in timer if settings.revert and key in found.values}
            wanted |= {"percent": percent, "enable": 1}
            before = {key: found.values[key] for key in wanted}
            before |= self._claim.before if self._claim else {}
            self._keep(Claim(device=self._device, alarm=alarm, percent=percent, before=before))
            commands = self._inverter.write(wanted)
        self._next_visit = self.surroundings.clock() + (settings.revert / 2 * SECOND or 10 * MINUTE)
        self._gauge.set(settings.limit / 100 if settings.enabled else 1)
        return self._done(f"Limit of {settings.limit:g} %: {commands}.")

    def _release(self, claim: Claim) -> None:
        with self._inverter.session() as found:
            wanted = claim.before | {"percent": found.full}
            if foreign := self._foreign(found):
                our_timer = found.values.get("revert") == self.settings.revert
                wanted = {key: wanted[key] for key in wanted if our_timer and "revert" in key}
            keys = [key for key in _RELEASE_ORDER if key in wanted and key in found.values]
            commands = self._inverter.write({key: wanted[key] for key in keys})
        self._forget_claim()
        self._gauge.set(1)
        what = "Left to another controller" if foreign else "Released"
        ended = claim.alarm.resolve(self.surroundings.clock(), claim.alarm.value, "")
        self.surroundings.record(ended, self._done(f"{what}: {commands or 'nothing written'}."))

    def _foreign(self, found: Limit) -> bool:
        ours = self._claim and found.values["percent"] == self._claim.percent
        return found.percent < 100 and not ours

    def _require_timer(self, found: Limit) -> None:
        if self.settings.revert and "revert" not in found.values:
            raise HookError("the inverter has no revert timer; set `revert = 0` to do without")

    def _keep(self, claim: Claim) -> None:
        """No limit is set without its claim on disk: after a crash, nothing would release it."""
        if self.settings.enabled and claim != self._claim:
            try:
                write_claim(self._path, claim)
            except InputError as error:
                raise HookError(str(error).rstrip(".")) from None
        self._claim = claim

    def _forget_claim(self) -> None:
        """A file that stays behind only makes the next start release the limit again."""
        self._claim = None
        try:
            if self.settings.enabled:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot delete %s: %s.", self._path, error.strerror)

    def _done(self, detail: str) -> Result:
        return Result("delivered" if self.settings.enabled else "dry_run", detail)


def read_claim(path: Path, device: str) -> Claim | None:
    try:
        text = path.read_bytes()
        if msgspec.json.decode(text, type=Versioned).v > VERSION:
            raise InputError(f"{path} is from a newer sunsurge. Upgrade to open it.")
        claim = msgspec.json.decode(text, type=Claim)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise InputError(
            f"{path} is damaged. Check by hand that the inverter is not limited, and delete it."
        ) from None
    return claim if claim.device == device else None


def write_claim(path: Path, claim: Claim) -> None:
    """Raises `StorageError` on a full disk, and leaves an earlier claim as it was."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with (draft := path.with_suffix(".draft")).open("wb") as file:
            file.write(msgspec.json.encode(claim))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
