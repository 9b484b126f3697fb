"""Kafka: each broker, the topics, and how far behind each service is."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any

from kafka import TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaError

from sunsurge.config.deployment import Kafka
from sunsurge.config.network import Network
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE
from sunsurge_services.alerts import service as alerts
from sunsurge_services.archive import service as archive
from sunsurge_services.bus import topics
from sunsurge_services.bus.kafka import NO_COORDINATOR, KafkaBus
from sunsurge_services.cli.doctor.finding import Finding
from sunsurge_services.cli.doctor.handshake import shake_hands
from sunsurge_services.processor import service as processor
from sunsurge_services.retriever import service as retriever
from sunsurge_services.runtime.context import wall_clock

BEHIND = 5 * MINUTE
"""A service is behind once a message has waited this long."""


def check(network: Network) -> Iterator[Finding]:
    settings = network.kafka
    with ThreadPoolExecutor(8) as threads:
        brokers = list(threads.map(lambda each: _broker(each, settings), settings.brokers))
    yield from brokers
    if all(each.verdict == "FAILED" for each in brokers):
        return

    bus = KafkaBus(settings)
    with bus.admin() as admin:
        try:
            admin.describe_cluster()
        except KafkaError:
            said = "The broker lets us in, then names an address of its own that does not."
            yield Finding("FAILED", "kafka", f"{said} Mend its `advertised.listeners`.")
            return
        if missing := sorted(set(topics.names(settings).values()) - set(admin.list_topics())):
            said = f"{len(missing)} do not exist yet, such as {missing[0]}."
            yield Finding("warning", "topics", f"{said} Run `sunsurge maintain topics`.")
            return
        described = admin.describe_topics(list(topics.names(settings).values()))
        yield from _topics(described, topics.differences(admin, settings))
        services = [processor, alerts, archive]
        if any(each.kind == "spectral" for one in network.stations for each in one.sensors):
            services.append(retriever)
        for service in services:
            yield _lag(admin, bus, service, described)


def _broker(address: str, settings: Kafka) -> Finding:
    try:
        shake_hands(address, settings)
    except InputError as error:
        return Finding("FAILED", "kafka", f"{address}: {error}")
    secured = " and ".join(name for name in ("TLS", "SASL") if getattr(settings, name.lower()))
    return Finding("ok", "kafka", f"{address} answers{f', with {secured}' if secured else ''}.")


def _topics(described: list[Any], differences: list[topics.Difference]) -> Iterator[Finding]:
    partitions = [each for topic in described for each in topic["partitions"]]
    counts = sorted({len(topic["partitions"]) for topic in described})
    if len(counts) > 1:
        said = f"They have {counts[0]} to {counts[-1]} partitions. Give them all the same number."
        yield Finding("FAILED", "topics", said)
    elif leaderless := sum(each["leader_id"] < 0 for each in partitions):
        said = f"{leaderless} partitions have no leader. Start the brokers that are down."
        yield Finding("FAILED", "topics", said)
    elif thin := sum(len(each["isr_nodes"]) < len(each["replica_nodes"]) for each in partitions):
        said = f"{thin} partitions lack a replica. Start the brokers that are down."
        yield Finding("warning", "topics", said)
    else:
        replicas = min(len(each["replica_nodes"]) for each in partitions)
        said = f"All {len(described)} exist. Partitions: {counts[0]}. Replicas: {replicas}."
        yield Finding("ok", "topics", said)
    if differences:
        topic, setting, actual, wanted = differences[0]
        said = f"{len(differences)} settings differ from the config: {topic} has {setting} {actual}"
        yield Finding("warning", "topics", f"{said}, not {wanted}. Run `sunsurge maintain topics`.")


def _lag(admin: Any, bus: KafkaBus, service: ModuleType, described: list[Any]) -> Finding:
    group, names = bus.name(service.GROUP), set(map(bus.name, service.TOPICS))
    partitions = [
        TopicPartition(topic["name"], each["partition_index"])
        for topic in described
        for each in topic["partitions"]
        if topic["name"] in names and each["leader_id"] >= 0
    ]

    def offsets(moment: int) -> dict[Any, int]:
        found = admin.list_partition_offsets(dict.fromkeys(partitions, moment))
        return {each: found[each].offset for each in partitions}

    done, members, settled = offsets(OffsetSpec.EARLIEST), [], True
    with contextlib.suppress(*NO_COORDINATOR):
        for tp, committed in admin.list_group_offsets(group)[group].items():
            done[tp] = max(done.get(tp, 0), committed.offset)
        description = admin.describe_groups([group])[group]
        members, settled = description["members"], description["group_state"] == "Stable"
    end, recent = offsets(OffsetSpec.LATEST), offsets(wall_clock() - BEHIND)
    waiting = sum(max(0, end[each] - done[each]) for each in partitions)
    old = any(done[each] < (end[each] if at < 0 else at) for each, at in recent.items())

    subject = f"lag {service.GROUP}"
    said = f"Waiting: {waiting}{f', some for over {BEHIND // MINUTE} minutes' if old else ''}."
    if not members:
        remedy = f"It is not running. Start `sunsurge {service.GROUP}`."
        return Finding("FAILED" if old else "warning", subject, f"{said} {remedy}")
    if len(members) > 1 and service in (alerts, archive):
        hosts = ", ".join(member["client_host"].lstrip("/") for member in members)
        remedy = f"{len(members)} are running, at {hosts}. A network has one: stop the others."
        return Finding("FAILED", subject, f"{said} {remedy}")
    if not settled and not old:
        return Finding("warning", subject, f"{said} Its partitions are being dealt. Look again.")
    if settled and (unread := len(set(partitions) - _assigned(members))):
        remedy = f"It runs, but {unread} of its partitions have no reader. See its log."
        return Finding("FAILED", subject, f"{said} {remedy}")
    if old:
        more = ", or add processors" if service is processor else ""
        return Finding("FAILED", subject, f"{said} Unless that is falling, see its log{more}.")
    return Finding("ok", subject, said)


def _assigned(members: list[Any]) -> set[Any]:
    return {
        TopicPartition(topic["topic"], number)
        for member in members
        for topic in (member["member_assignment"] or {}).get("assigned_partitions", ())
        for number in topic["partitions"]
    }
