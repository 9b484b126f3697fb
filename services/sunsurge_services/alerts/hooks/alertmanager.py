"""Alertmanager's v2 API. It forgets an alert that is not repeated, so firing ones are."""

from collections.abc import Sequence

from msgspec import json

from sunsurge.config import alerts as config
from sunsurge.core.times import MINUTE, iso
from sunsurge.messages.alarm import Alarm
from sunsurge_services.alerts.hook import Hook, Result, Surroundings
from sunsurge_services.alerts.http import Endpoint
from sunsurge_services.alerts.notices import headline

REPEAT = MINUTE
LIFETIME = 5 * MINUTE


class Alertmanager(Hook[config.Alertmanager]):
    def __init__(self, settings: config.Alertmanager, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        self._endpoint = Endpoint(settings, surroundings.stop)
        root = self._endpoint.url.rstrip("/").removesuffix("/api/v2/alerts")
        self._url, self._due = f"{root}/api/v2/alerts", 0

    def deliver(self, alarm: Alarm) -> Result:
        return self._post([alarm])

    def test(self, alarm: Alarm) -> Result:
        """Left to expire: an alert that resolves within `group_wait` would notify nobody."""
        return self._post([alarm])

    def tend(self) -> bool:
        if (now := self.surroundings.clock()) < self._due:
            return False
        if firing := self.surroundings.firing():
            self._post(firing)
        self._due = now + REPEAT
        return bool(firing)

    def close(self) -> None:
        self._endpoint.close()

    def _post(self, alarms: Sequence[Alarm]) -> Result:
        now = self.surroundings.clock()
        alerts = [_alert(alarm, now) for alarm in alarms]
        return self._endpoint.post(self._url, json.encode(alerts))


def _alert(alarm: Alarm, now: int) -> dict[str, object]:
    """Labels are an alert's identity, so they hold nothing that changes when it resolves."""
    labels = {
        "alertname": alarm.rule,
        "source": "sunsurge",
        "station": alarm.station,
        "sensor": alarm.sensor,
        "severity": alarm.severity,
        "simulated": alarm.simulated and "true",
    }
    return {
        "labels": {name: value for name, value in labels.items() if value},
        "annotations": {
            "summary": headline(alarm),
            "value": f"{alarm.value:.6g} {alarm.unit}".strip(),
            "id": alarm.id,
            "historical": str(alarm.historical).lower(),
        },
        "startsAt": iso(min(alarm.start, now)),
        "endsAt": iso(now + LIFETIME if alarm.state == "firing" else now),
    }
