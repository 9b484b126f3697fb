"""Run `rows()` of each `bench_NAME.py`, or of those named, and print one table."""

import importlib
import os
import platform
import re
import sys
from pathlib import Path

from tests.benchmarks.measure import Row


def hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = model[1] if model else platform.processor()
    return f"{cpu}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def main(names):
    files = sorted(Path(__file__).parent.glob("bench_*.py"))
    print(f"{hardware()}\n")
    print("|", " | ".join(field.capitalize() for field in Row._fields), "|")
    print("|---" * len(Row._fields) + "|")
    missed = 0
    for name in names or [file.stem.removeprefix("bench_") for file in files]:
        for row in importlib.import_module(f"tests.benchmarks.bench_{name}").rows():
            verdict = "" if row.met is None else "yes" if row.met else "**no**"
            print("|", " | ".join([*row[:-1], verdict]), "|", flush=True)
            missed += verdict == "**no**"
    return min(missed, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
