"""MQTT subscriptions, each on a connection of its own.

A message is acknowledged once it is in the spool. Where messages carry their time, the broker
keeps the session, and so holds what is published while the agent is down.
"""

import functools
from collections.abc import Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from sunsurge.config.sources import Mqtt
from sunsurge_services.bus.security import tls_context
from sunsurge_services.edge.feed import Feed, Worker
from sunsurge_services.edge.sources.mqtt.payload import Payloads


def workers(feeds: Sequence[Feed[Mqtt]]) -> list[Worker]:
    return [_Subscription(feed).run for feed in feeds]


class _Subscription:
    def __init__(self, feed: Feed[Mqtt]) -> None:
        source = feed.source
        self._feed, self._payloads = feed, Payloads(feed.station, source)
        self._port = source.port or (8883 if source.tls else 1883)
        self._where = f"The MQTT broker at {source.host}:{self._port}"
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=source.client_id or f"sunsurge-{feed.key.replace('/', '-')}",
            clean_session=source.time_key is None,
            manual_ack=True,
        )
        if source.username:
            password = source.password.reveal() if source.password else None
            client.username_pw_set(source.username, password)
        if source.tls:
            client.tls_set_context(tls_context(source.tls))
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_connect_fail = client.on_disconnect = self._lost
        client.on_message = self._received

    def run(self) -> None:
        self._client.connect_async(self._feed.source.host, self._port, keepalive=30)
        self._client.loop_start()
        self._feed.stop.wait()
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(
        self, client: Client, userdata: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        if reason.is_failure:
            self._feed.failing(f"{self._where} says: {reason}. Check `username` and `password`.")
        else:
            client.subscribe(self._feed.source.topic, qos=1)

    def _subscribed(
        self, client: Client, userdata: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        if reasons[0].is_failure:
            self._feed.failing(f"{self._where} refuses the `topic`. Check its access rules.")
        else:
            self._feed.working()

    def _lost(self, *_: Any) -> None:
        if not self._feed.stop.is_set():
            self._feed.failing(f"{self._where} cannot be reached. Check the address and `tls`.")

    def _received(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        frames = []
        # A retained message is an old one, sent again to each new subscriber.
        if not message.retain:
            try:
                frames.append(self._payloads.frame(bytes(message.payload), self._feed.clock()))
            except ValueError as error:
                self._feed.skipped(1, f"Skipped a message: {error}")
        self._feed.put(frames, then=functools.partial(client.ack, message.mid, message.qos))
