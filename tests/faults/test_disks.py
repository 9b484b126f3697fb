"""A disk that fills up under a service. The disk is a small tmpfs, which takes root to mount."""

import contextlib
import subprocess

import pytest

pytestmark = pytest.mark.soak


@pytest.mark.parametrize("service", ["edge", "archive"])
def test_a_full_disk_delays_and_loses_nothing(rig, undisturbed, service):
    with small_disk(rig.network.data_dir / service) as disk:
        rig.start_all()
        for _ in rig.moments(2):
            with filled(disk):
                rig.flow(rig.loggers.extreme_near(rig.loggers.written + 1000) + 50, seconds=8)
        complaints = rig.services[service].output()
        outcome = rig.finish()

    assert "disk" in complaints or "space" in complaints
    assert outcome.differences(undisturbed) == []


@contextlib.contextmanager
def small_disk(folder):
    folder.mkdir(parents=True)
    mount = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "none", folder])
    if mount.returncode:
        pytest.skip("mounting a tmpfs needs root")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextlib.contextmanager
def filled(disk):
    with contextlib.suppress(OSError), (disk / "ballast").open("wb", buffering=0) as ballast:
        while True:
            ballast.write(bytes(1 << 20))
    try:
        yield
    finally:
        (disk / "ballast").unlink()
