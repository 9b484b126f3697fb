"""A Grafana annotation for each alarm, which becomes a region when it resolves."""

import html

from grafana_client import GrafanaApi
from grafana_client.client import GrafanaException

from sunsurge.config import hooks as config
from sunsurge.messages.alarm import Alarm
from sunsurge_services.alerts.hook import Hook, HookError, Result, Surroundings
from sunsurge_services.alerts.http import credentials, judge, unreachable
from sunsurge_services.alerts.notices import headline


class Grafana(Hook[config.Grafana]):
    def __init__(self, settings: config.Grafana, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        url, token = credentials(settings)
        self._api = GrafanaApi.from_url(url.rstrip("/") + "/", token, settings.timeout)

    def deliver(self, alarm: Alarm) -> Result:
        try:
            return self._annotate(alarm)
        except GrafanaException as error:
            if not error.status_code:
                raise unreachable(error) from None
            return judge(error.status_code)
        except OSError as error:
            raise unreachable(error) from None

    def close(self) -> None:
        self._api.client.s.close()

    def _annotate(self, alarm: Alarm) -> Result:
        """An annotation is found again by its tags and its start, so a repeat adds none."""
        tags = ["sunsurge", f"station:{alarm.station}", f"rule:{alarm.rule}"]
        tags += [f"sensor:{alarm.sensor}"] if alarm.sensor else []
        query = {"from": alarm.start - 1, "to": alarm.start + 1, "tags": tags}
        found = self._api.client.GET("/annotations", params=query)
        if not isinstance(found, list):
            raise HookError("the answer is not Grafana's; check the URL")
        fields = {
            "time_from": alarm.start,
            "time_to": alarm.time,
            "tags": [*tags, f"severity:{alarm.severity}"],
            "text": html.escape(headline(alarm)),
        }
        for annotation in found:
            if annotation["time"] == alarm.start:
                self._api.annotations.update_annotation(annotation["id"], **fields)
                return Result("delivered", f"Updated annotation {annotation['id']}")
        added = self._api.annotations.add_annotation(**fields)
        return Result("delivered", f"Added annotation {added['id']}")
