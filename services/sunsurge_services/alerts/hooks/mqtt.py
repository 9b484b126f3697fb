"""Each notice as JSON on `topic/station/rule`, at QoS 1."""

import contextlib
import time
from collections.abc import Callable, Iterator
from urllib.parse import quote

from paho.mqtt.client import Client, error_string
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from sunsurge.config import hooks as config
from sunsurge.messages.alarm import Alarm
from sunsurge_services.alerts.hook import Hook, HookError, Result, Surroundings
from sunsurge_services.alerts.http import unreachable
from sunsurge_services.alerts.notices import body
from sunsurge_services.bus.security import tls_context


class Mqtt(Hook[config.Mqtt]):
    """The client's loop runs in the hook's own thread. After an error a new client starts."""

    def __init__(self, settings: config.Mqtt, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        self._password = settings.password.reveal() if settings.password else None
        self._tls = tls_context(settings.tls) if settings.tls else None
        self._client: Client | None = None

    def deliver(self, alarm: Alarm) -> Result:
        topic = "/".join(
            (self.settings.topic.rstrip("/"), quote(alarm.station, ""), quote(alarm.rule, ""))
        )
        with self._connected() as client:
            sent = client.publish(topic, body(alarm), qos=1)
            self._wait(client, lambda: sent.rc == 0 and sent.is_published())
        return Result("delivered", f"Published on {topic}")

    def tend(self) -> bool:
        with self._connected() as client:
            if code := client.loop(timeout=0):
                raise HookError(_plain(error_string(code)))
        return True

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[Client]:
        try:
            yield self._client or self._connect()
        except (OSError, HookError) as error:
            self.close()
            raise error if isinstance(error, HookError) else unreachable(error) from None

    def _connect(self) -> Client:
        settings = self.settings
        client = self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        answers: list[ReasonCode] = []
        client.on_connect = lambda _client, _data, _flags, reason, _more: answers.append(reason)
        client.connect_timeout = settings.timeout
        if settings.username:
            client.username_pw_set(settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(settings.host, settings.port or (8883 if self._tls else 1883))
        self._wait(client, lambda: bool(answers))
        if answers[0].is_failure:
            raise HookError(f"the broker refused: {_plain(str(answers[0]))}")
        return client

    def _wait(self, client: Client, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self.settings.timeout
        while not done():
            if (code := client.loop(timeout=0.1)) and not done():
                raise HookError(_plain(error_string(code)))
            if time.monotonic() > deadline:
                raise HookError("no answer in time")


def _plain(sentence: str) -> str:
    return sentence.rstrip(".").lower()
