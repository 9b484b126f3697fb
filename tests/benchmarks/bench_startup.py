"""How long the command takes to answer, beside a bare interpreter."""

import subprocess
import sys
import time

from tests.benchmarks.measure import Row


def wall_seconds(*arguments):
    times = []
    for _ in range(9):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return sorted(times)[4]


def rows():
    ours, bare = wall_seconds("-m", "sunsurge_services", "--help"), wall_seconds("-c", "pass")
    peer = f"bare interpreter, {bare:.2f} s"
    yield Row(
        "`sunsurge --help`",
        f"{ours:.2f} s",
        peer,
        f"+{ours - bare:.2f} s",
        "+0.3 s",
        ours - bare <= 0.3,
    )
