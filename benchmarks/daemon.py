"""Print the daemon's figures in docs/performance.md."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from phasectl import Client


def timed_s(action):
    started_s = time.perf_counter()
    action()
    return time.perf_counter() - started_s


with tempfile.TemporaryDirectory() as folder:
    settings = ["--set", "daemon.bind=tcp://127.0.0.1:*", "--set", "simulation.snr_db=10"]
    daemon = subprocess.Popen(
        [sys.executable, "-m", "phasectl", "daemon", "--json", *settings], cwd=folder, stdout=subprocess.PIPE
    )
    endpoint = json.loads(daemon.stdout.readline())["daemon"]
    with Client(endpoint) as worker, Client(endpoint) as other, ThreadPoolExecutor() as pool:
        idle_s = sorted(timed_s(other.status) for _ in range(200))
        sweep = pool.submit(worker.sweep, average=10_000)
        while not other.status().operation:
            pass
        busy_s = sorted(timed_s(other.status) for _ in range(200))
        abort_s = timed_s(lambda: (other.abort(), sweep.exception()))
        print(
            f"status in mid-sweep: median {busy_s[100] / idle_s[100]:.1f} times idle, worst {1e3 * busy_s[-1]:.1f} ms"
        )
        print(f"from abort to the sweep's end: {1e3 * abort_s:.1f} ms", flush=True)

        sweep = pool.submit(worker.sweep, settle_s=10)
        while not other.status().operation:
            pass
        print(f"from SIGTERM in mid-sweep to exit: {timed_s(lambda: (daemon.terminate(), daemon.communicate())):.2f} s")
