"""Real Kafka, the real processor, archive and satellite service, with a stand-in for S3."""

import contextlib

import numpy as np
import pytest
from msgspec.structs import replace

from sunsurge.config.analysis import Satellite
from sunsurge.config.network import Network
from sunsurge.core.times import MINUTE
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Event
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import decode
from sunsurge.stages.clouds import standing
from sunsurge.store.embedded import open_archive
from sunsurge_services.archive import service as archive
from sunsurge_services.bus.contract import publish
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.cli.serving import running
from sunsurge_services.processor import service as processor
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite import service as satellite
from tests.io.satellite.scenes import LIMA, NOON
from tests.stack.process import wait_until

KINDS = {"alarms": Alarm, "clouds": Cloud, "events": Event}


class Stack:
    def __init__(self, network):
        self.network, self.bus = network, KafkaBus(network.kafka)
        self._producer, self._consumer = self.bus.producer(), self.bus.consumer("test", list(KINDS))
        self._seen = []

    def running(self, service):
        self.context = Context(self.network, self.bus, clock=lambda: NOON + 40 * MINUTE)
        return running({"service": service.run}, self.context)

    def extreme_at(self, minute):
        """Send one EOI, and wait for its alarm."""
        time = NOON + (minute + np.arange(-1, 3)) * MINUTE
        gti = np.array([900.0, 1400, 910, 890])
        publish(self._producer, [Frame(station="lima", time=time, values={"gti": gti})])
        self.wait(lambda: any(alarm.time == time[1] for alarm in self.seen(Alarm)))

    def seen(self, kind):
        self._seen += [
            decode(envelope.value, KINDS[envelope.topic]) for envelope in self._consumer.poll(0.05)
        ]
        return [message for message in self._seen if isinstance(message, kind)]

    def revisions(self, minute):
        events = (event for event in self.seen(Event) if event.peak_time == NOON + minute * MINUTE)
        return [event for event in events if (event.kind, event.state) == ("EOI", "closed")]

    def ages(self, minute):
        return [event.scene_age_s for event in self.revisions(minute)]

    def wait(self, condition):
        wait_until(condition, timeout=120, interval=0.02)

    def settle(self, service=processor):
        wait_until(
            lambda: not self.bus.uncommitted(service.GROUP, service.TOPICS), 120, interval=0.3
        )

    def close(self):
        self._consumer.close()
        self._producer.close()


@pytest.fixture
def stack(kafka, s3, tmp_path):
    settings = Satellite(endpoint=s3.endpoint, poll_seconds=0.05)
    network = Network(stations=(LIMA,), kafka=kafka, data_dir=tmp_path, satellite=settings)
    with contextlib.closing(Stack(network)) as stack:
        yield stack


def test_a_scene_before_after_twice_through_faults_and_across_a_restart(
    stack, s3, granules, tmp_path
):
    def failures(step):
        return stack.context.registry.get_sample_value(
            "sunsurge_satellite_failures_total", {"step": step}
        )

    with stack.running(processor), stack.running(satellite):
        # Before: the scan of -20 to -10 is there when the event comes.
        s3.put(*granules[-20])
        stack.wait(lambda: stack.seen(Cloud))
        stack.settle()
        stack.extreme_at(-14)
        stack.wait(lambda: stack.ages(-14) == [60])

        # After: each alarm comes while the server is failing in another way.
        s3.faults = {"list": "empty"}
        s3.put(*granules[0])
        stack.extreme_at(-4)
        s3.faults = {"list": "error"}
        stack.wait(lambda: failures("list"))
        stack.extreme_at(2)
        s3.faults = {"get": "cut"}
        stack.wait(lambda: failures("download"))
        stack.extreme_at(6)
        s3.faults, asked = {"get": "hang"}, len(s3.gets)
        stack.wait(lambda: len(s3.gets) > asked)
        stack.extreme_at(24)
        assert len(stack.seen(Cloud)) == 1
        s3.faults = {}
        s3.release.set()
        stack.wait(lambda: stack.ages(6) == [None, 60])
        stack.settle()

    # Both restart. The satellite has forgotten what it published, so every scene comes twice.
    stack.network = replace(stack.network, data_dir=tmp_path / "fresh")
    with stack.running(processor), stack.running(satellite):
        stack.wait(lambda: len(stack.seen(Cloud)) == 4)
        s3.put(*granules[20])
        stack.wait(lambda: stack.ages(24)[-1] == -60)

    assert {minute: stack.ages(minute) for minute in (-14, -4, 2, 6, 24)} == {
        -14: [60],
        -4: [660, -540],
        2: [1020, -180],
        6: [None, 60],
        24: [None, 1140, -60],
    }
    assert len({event.id for event in stack.revisions(24)}) == 1
    assert max(stack.revisions(24)[::-1], key=standing).cloud.cod == pytest.approx(12, abs=0.01)

    with stack.running(archive):
        stack.settle(archive)
    with open_archive(stack.network.archive_dir) as stored:
        ages = [event.scene_age_s for event in stored.events("lima") if event.kind == "EOI"]
        assert ages == [60, -540, -180, 60, -60]
        assert len(stored.records(Cloud)) == 3
