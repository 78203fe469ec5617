"""Print the figures of `read_runs` in docs/runs.md: `python benchmarks/run_tables.py runs.sqlite`.

If there is no such file, 2,000 simulated sweeps are recorded in it first, which takes some minutes.
"""

import json
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

from phasectl import Bench, Client, load_config, read_runs


def time_s(source, words):
    started_s = time.perf_counter()
    read_runs(source, words=words)
    return time.perf_counter() - started_s


def peak_bytes(source, words):
    tracemalloc.start()
    read_runs(source, words=words)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


path = Path(sys.argv[1]).resolve()
if not path.exists():
    with Bench(load_config(None, {"runs.file": str(path), "simulation.snr_db": 20})) as bench:
        for _ in range(2000):
            bench.sweep()
print(read_runs(path), flush=True)
settings = ["--set", "daemon.bind=tcp://127.0.0.1:*", "--set", f"runs.file={path}"]
with subprocess.Popen(
    [sys.executable, "-m", "phasectl", "daemon", "--json", *settings], stdout=subprocess.PIPE
) as daemon:
    try:
        with Client(json.loads(daemon.stdout.readline())["daemon"]) as client:
            for words in (False, True):
                times = f"{time_s(path, words):.1f} s | {time_s(client, words):.1f} s"
                print(f"| `{words=}` | {times} | {peak_bytes(path, words) / 1e6:.0f} MB |", flush=True)
    finally:
        daemon.terminate()
