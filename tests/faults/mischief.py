"""Things that go wrong while the services keep running."""

import contextlib
import json

import numpy as np
import redis

from sunsurge.core.times import DAY, MINUTE
from sunsurge.messages.frame import MAX_FRAME_BYTES, Frame
from sunsurge.messages.wire import encode
from sunsurge_services.runtime.context import wall_clock
from tests.faults.loggers import START
from tests.faults.rig import ROGUE

NOON = START + 4 * 60 * MINUTE


def frame(station, times, values, channel="gti"):
    columns = {channel: np.array(values, np.float64)}
    return encode(Frame(station=station, time=np.array(times, np.int64), values=columns))


def send(rig, messages, topic="readings"):
    with contextlib.closing(rig.bus.producer()) as producer:
        for key, value in messages:
            producer.send(topic, key, value)
        producer.flush()


def send_unusable(rig):
    """Each under a sound station's key, so on its partition. Returns part of each reason."""
    rows = MAX_FRAME_BYTES // 16 + 1
    unusable = {
        "not a valid frame": frame("s1", [NOON], [900])[:-5],
        "not a valid JSON frame": b'{"v": 1, "station": "s1", "time": ["noon"]}',
        "format version 9": json.dumps({"v": 9, "station": "s1", "time": []}).encode(),
        "over a frame's limit": frame("s1", NOON + np.arange(rows), np.zeros(rows)),
        "in the future": frame("s1", [wall_clock() + DAY], [1500]),
        "no station 'atlantis'": frame("atlantis", [NOON], [1500]),
        "no broadband sensor 'dni'": frame("s1", [NOON], [1500], "dni"),
    }
    send(rig, [("s1", value) for value in unusable.values()])
    for topic in ("clouds", "observations", "alarms"):
        send(rig, [("s1", b"\xc1 line noise")], topic)
    # Both the processor and the archive refuse the scene, under one id.
    return [*unusable, *(f"not a valid {kind}" for kind in ("cloud", "observation", "alarm"))]


def send_again(rig):
    """Readings that two stations have already sent, one of them under the wrong key."""
    rows = slice(rig.loggers.written - 900, rig.loggers.written - 100)
    time, gti = rig.loggers.time[rows], rig.loggers.gti
    send(rig, [(key, frame(own, time, gti[own][rows])) for key, own in (("s2", "s2"), ("", "s3"))])


def send_from_a_jumping_clock(rig):
    """The rogue's clock jumps ahead, back by minutes and back by years. Returns its readings."""
    starts = [NOON, NOON + 30 * DAY, NOON + 10 * MINUTE, NOON - 3000 * DAY, NOON + 31 * DAY]
    runs = [(start + 20_000 * np.arange(10), 800.0 + np.arange(10)) for start in starts]
    send(rig, [(ROGUE, frame(ROGUE, *run)) for run in runs])
    return sorted((int(t), float(v)) for run in runs for t, v in zip(*run, strict=True))


def empty_redis(rig):
    with redis.Redis.from_url(rig.redis.url) as client:
        assert client.dbsize() > 0
        client.flushall()


def corrupt_redis(rig):
    """Flip a byte, cut a value short, swap it for another key's, or change its type."""
    with redis.Redis.from_url(rig.redis.url) as client:
        keys = sorted(key for key in client.scan_iter() if client.type(key) == b"string")
        values = client.mget(keys)
        assert len(keys) >= 4
        for number, (key, value) in enumerate(zip(keys, values, strict=True)):
            middle = len(value) // 2
            flipped = value[:middle] + bytes([value[middle] ^ 0x40]) + value[middle + 1 :]
            client.delete(key)
            if number % 4 == 3:
                client.lpush(key, value)
            else:
                client.set(key, (flipped, value[:middle], values[number - 1])[number % 4])
