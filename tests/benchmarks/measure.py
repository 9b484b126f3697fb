"""What a benchmark reports, and how it measures."""

import subprocess
import sys
import time
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the table. `met` is None where there is only something to report."""

    work: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool | None


def cpu_seconds(work, repeats=3):
    """The least CPU time, over all threads, that `work()` takes."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(code, *arguments):
    """The peak resident memory of a fresh interpreter that runs `code`."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", code + report, *map(str, arguments)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
    return int(done.stdout.split()[-1]) / 1024
