"""One probe of the adaptive strategy, with all its thinking, against the bare round trips of a probe."""

import time
from contextlib import ExitStack

from probe import bare_round_trips
from timing import slower, timed_s

from phasectl import Bench, load_config

SWEEPS = 40
ROUND_TRIPS = 200
CASES = [
    ("one path", 50, {"array.rf_chains": 1, "simulation.snr_db": 0}),
    ("three paths", 200, {"sounding.paths": 3, "simulation": {"snr_db": 10, "channel": "nlos"}}),
]


def measure():
    for name, target, settings in CASES:
        with ExitStack() as stack:
            bare = bare_round_trips(stack, ROUND_TRIPS)
            bench = stack.enter_context(Bench(load_config(None, settings | {"sounding.strategy": "adaptive"})))
            bench.sweep()
            ours_s, bare_s, probes = 0.0, 0.0, 0
            for _ in range(SWEEPS):
                bare_s += timed_s(bare)
                started_s = time.perf_counter()
                probes += bench.sweep().probes
                ours_s += time.perf_counter() - started_s
        slower(f"One probe of `adaptive`, {name}", ours_s / probes, bare_s / SWEEPS / ROUND_TRIPS, target)
