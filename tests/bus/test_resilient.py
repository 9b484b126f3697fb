"""The bus of a service, when its topics are deleted under it."""

import contextlib

from sunsurge_services.bus.contract import BusError
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.bus.resilient import ResilientBus
from tests.bus.test_contract import send, take
from tests.stack.process import wait_until


def read(bus, count):
    """Poll as a service does, which makes a new consumer after each error."""
    values = []

    def enough(consumer):
        values.extend(envelope.value for envelope in consumer.poll(0.2))
        return len(values) >= count

    while len(values) < count:
        with contextlib.closing(bus.consumer("one", ["events"])) as consumer:
            with contextlib.suppress(BusError):
                wait_until(lambda: enough(consumer), 30)
            consumer.commit()
    return values


def test_an_offset_of_a_deleted_topic_skips_nothing_in_its_successor(kafka):
    problems = {}
    bus = ResilientBus(kafka, problems)
    with bus.watching():
        send(bus, b"old")
        assert read(bus, 1) == [b"old"]
        before = bus.topic_ids["events"]
        KafkaBus(kafka).delete_topics()
        wait_until(lambda: bus.topic_ids.get("events", before) != before and not problems)

        # The group's offset is past these, as after a commit that crossed the deletion.
        send(KafkaBus(kafka), b"first", b"second")
        take(KafkaBus(kafka), "one", 2, commit=True)
        send(bus, b"third")
        assert read(bus, 3) == [b"first", b"second", b"third"]
        assert problems == {}
