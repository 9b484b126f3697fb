import contextlib
import resource
import shutil
import signal
import sqlite3
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry

from sunsurge.core.errors import InputError
from sunsurge.messages.frame import MAX_FRAME_BYTES, Frame, decode_frame
from sunsurge_services.edge import spool as spool_module
from sunsurge_services.edge.spool import Spool


def frame(first, count=1):
    time = np.arange(first, first + count)
    return Frame(station="lima", time=time, values={"gti": time / 2})


def open_spool(path, limit=10**9):
    registry = CollectorRegistry()
    spool = Spool(path, limit, registry)
    return spool, lambda name: registry.get_sample_value(f"sunsurge_edge_{name}")


def drain(spool):
    times = []
    while batch := spool.oldest(0):
        times += [time for entry in batch for time in decode_frame(entry.message).time.tolist()]
        spool.confirm(batch)
    return times


def crash(spool):
    """Let go of the file without the last write that an orderly stop makes."""
    with mock.patch.object(spool, "write"):
        spool.close()


@contextlib.contextmanager
def full_disk():
    """No file of this process can be written beyond its first byte."""
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@given(st.lists(st.sampled_from(["put", "put", "write", "send", "crash"]), max_size=30))
def test_a_source_that_resumes_at_its_cursor_leaves_no_gap(tmp_path_factory, steps):
    path = tmp_path_factory.mktemp("spool") / "spool"
    (spool, _), position, sent = open_spool(path), 0, []
    for step in [*steps, "write", "send"]:
        if step == "put":
            position += 3
            spool.put([frame(position - 3, 3)], {("source", "at"): b"%d" % position})
        elif step == "write":
            spool.write()
        elif step == "send":
            sent += drain(spool)
        else:
            crash(spool)
            spool, _ = open_spool(path)
            position = int(spool.cursors("source").get("at", 0))
    assert list(dict.fromkeys(sent)) == list(range(position))
    assert "crash" in steps or len(sent) == position
    assert spool.size == 0
    spool.close()


def test_nothing_is_sent_or_acknowledged_before_it_is_on_disk(tmp_path):
    (spool, _), acknowledged = open_spool(tmp_path / "spool"), []
    spool.put([frame(0)], on_saved=lambda: acknowledged.append(0))
    assert (spool.oldest(0), acknowledged) == ([], [])
    spool.write()
    assert (len(spool.oldest(0)), acknowledged) == (1, [0])


def test_a_full_spool_drops_its_oldest_and_says_so(tmp_path, caplog):
    spool, metric = open_spool(tmp_path / "spool", limit=200_000)
    for first in range(0, 50_000, 100):
        spool.put([frame(first, 100)])
        spool.write()
    spool.close()
    assert 150_000 < (tmp_path / "spool").stat().st_size < 300_000
    assert "The spool is full: dropped" in caplog.text

    dropped = int(metric("dropped_readings_total"))
    assert 0 < dropped < 40_000
    assert drain(open_spool(tmp_path / "spool")[0]) == list(range(dropped, 50_000))


def test_a_batch_dropped_while_it_is_being_sent_is_freed_once(tmp_path):
    spool, _ = open_spool(tmp_path / "spool", limit=2_000)
    spool.put([frame(0, 100)])
    spool.write()
    batch = spool.oldest(0)
    spool.put([frame(100, 100)])
    spool.write()
    spool.confirm(batch)
    assert drain(spool) == list(range(100, 200))
    assert spool.size == 0


def test_a_full_disk_loses_nothing_and_sending_goes_on(tmp_path, caplog):
    spool, metric = open_spool(tmp_path / "spool")
    spool.put([frame(0, 10)], {("source", "at"): b"10"})
    spool.write()
    with full_disk():
        spool.put([frame(10, 10)], {("source", "at"): b"20"})
        spool.write()
        writable, sent = metric("spool_writable"), drain(spool)
        spool.put([frame(20, 10)], {("source", "at"): b"30"})
        spool.write()
    assert (writable, sent) == (0, list(range(20)))
    assert caplog.text.count("Cannot write the spool") == 1

    spool.write()
    assert metric("spool_writable") == 1
    crash(spool)
    spool, _ = open_spool(tmp_path / "spool")
    assert (drain(spool), spool.cursors("source")) == (list(range(20, 30)), {"at": b"30"})


def test_memory_is_bounded_while_the_disk_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(spool_module, "MEMORY_BYTES", 4_000)
    spool, metric = open_spool(tmp_path / "spool")
    spool.put([frame(0, 100)])
    spool.write()
    with full_disk():
        for first in range(100, 1000, 100):
            spool.put([frame(first, 100)])
            spool.write()
        sent = drain(spool)
    assert sent == [*range(100), *range(800, 1000)]
    assert metric("dropped_readings_total") == 700


def test_a_spool_that_has_filled_its_disk_frees_it_again(tmp_path, monkeypatch):
    def small_disk(_):
        used = sum(file.stat().st_size for file in tmp_path.iterdir())
        return SimpleNamespace(total=1_000_000, free=1_000_000 - used)

    monkeypatch.setattr(shutil, "disk_usage", small_disk)
    spool, metric = open_spool(tmp_path / "spool")
    for first in range(0, 100_000, 2_000):
        spool.put([frame(first, 2_000)])
        spool.write()
    assert metric("spool_writable") == 0
    assert drain(spool) == list(range(100_000))
    spool.write()
    spool.write()
    assert metric("spool_writable") == 1
    assert small_disk(tmp_path).free > 900_000


def test_an_agent_starts_on_a_full_disk(tmp_path):
    spool, _ = open_spool(tmp_path / "spool")
    spool.put([frame(0, 10)])
    spool.write()
    spool.close()
    with full_disk():
        sent = drain(open_spool(tmp_path / "spool")[0])
    assert sent == list(range(10))


def test_a_long_frame_is_cut_to_fit_messages(tmp_path):
    spool, _ = open_spool(tmp_path / "spool")
    spool.put([frame(0, 200_000)])
    spool.write()
    assert max(len(entry.message) for entry in spool.oldest(0)) < MAX_FRAME_BYTES
    assert drain(spool) == list(range(200_000))


def test_a_spool_that_cannot_be_used_says_why(tmp_path):
    spool, _ = open_spool(tmp_path / "busy")
    with pytest.raises(InputError, match="Another edge agent"):
        open_spool(tmp_path / "busy")
    spool.close()

    with contextlib.closing(sqlite3.connect(tmp_path / "newer")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer sunsurge"):
        open_spool(tmp_path / "newer")

    (tmp_path / "damaged").write_bytes(b"not a database, " * 100)
    with pytest.raises(InputError, match="is damaged"):
        open_spool(tmp_path / "damaged")
