"""ANFIS training beside anfis-toolbox, on simulated rows as many as three years of hours."""

import importlib.util
import json
import os
import subprocess
import sys
import time

import numpy as np

from tests.benchmarks.measure import Row

ROWS, INPUTS, SETS, EPOCHS = 12_872, 5, 3, 5


def simulated(seed):
    random = np.random.default_rng(seed)
    x = random.random((INPUTS, ROWS))
    y = 3 * np.sin(np.pi * x[3]) * (1 - 0.6 * x[0] ** 2) + x[1] * np.cos(6 * x[4]) + 0.2 * x[2]
    return x, y + random.normal(0, 0.25, ROWS)


def ours():
    from sunsurge.studies.resource.anfis.sugeno import Design, train

    return lambda x, y: train(x, y, Design(sets=SETS, epochs=EPOCHS)).output


def toolbox():
    from anfis_toolbox import ANFISRegressor

    def fit(x, y):
        model = ANFISRegressor(n_mfs=SETS, mf_type="gaussian", optimizer="hybrid", epochs=EPOCHS)
        model.fit(x.T, y)
        return lambda unseen: np.ravel(model.predict(unseen.T))

    return fit


def measure(name):
    """CPU seconds, peak megabytes and RMSE on unseen rows, in a fresh process on one thread."""
    command = [sys.executable, "-m", "tests.benchmarks.bench_anfis", name]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=one_thread))


def rows():
    work = f"ANFIS: {SETS**INPUTS} rules, {EPOCHS} hybrid epochs, {ROWS:,} simulated rows"
    seconds, megabytes, rmse = measure("ours")
    peer_memory = "not installed"
    if importlib.util.find_spec("anfis_toolbox"):
        peer_seconds, peer_megabytes, peer_rmse = measure("toolbox")
        ratio, peer_memory = peer_seconds / seconds, f"anfis-toolbox: {peer_megabytes:.0f} MB"
        own = f"{seconds:.2f} s (RMSE {rmse:.3f})"
        peer = f"anfis-toolbox: {peer_seconds:.1f} s (RMSE {peer_rmse:.3f})"
        yield Row(work, own, peer, f"{ratio:.0f} times as fast", "8 times", ratio >= 8)
    else:
        yield Row(
            work, f"{seconds:.2f} s", "not installed", "needs the bench extra", "8 times", None
        )
    memory = f"{megabytes:.0f} MB"
    yield Row("ANFIS: peak memory of that", memory, peer_memory, memory, "2 GB", megabytes < 2000)


if __name__ == "__main__":
    from pathlib import Path

    trainer, (x, y), (unseen, truth) = globals()[sys.argv[1]](), simulated(0), simulated(1)
    start = time.process_time()
    estimate = trainer(x, y)
    seconds = time.process_time() - start
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print(json.dumps([seconds, peak, float(np.sqrt(np.mean((estimate(unseen) - truth) ** 2)))]))
