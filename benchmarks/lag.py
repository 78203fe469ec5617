"""How well a first sweep copes with each kind of slow receiver, on a virtual clock with a busy computer's pauses."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("tests", "tests/sounding")]
from slow_meter import averaged, delayed, smoothed, smoothed_in_db, sweep_through  # noqa: E402

from virtual_time import VirtualClock  # noqa: E402

SWEEPS = 60
NOISES = {"31 dB": 0.3, "17 dB": 1.5}  # by the best beam's signal-to-noise ratio
RECEIVERS = {
    "Prompt": (delayed(0), 0),
    "3 readings late": (delayed(0), 3),
    "60 ms late": (delayed(0.06), 0),
    "300 ms late": (delayed(0.3), 0),
    "Time constant 1 ms": (smoothed(0.001), 0),
    "Time constant 8 ms": (smoothed(0.008), 0),
    "Time constant 8 ms, in dB": (smoothed_in_db(0.008), 0),
    "Time constant 30 ms": (smoothed(0.03), 0),
    "Mean of the last 20 ms": (averaged(0.02), 0),
    "Mean of the last 100 ms": (averaged(0.1), 0),
    "Mean of the last 300 ms": (averaged(0.3), 0),
}

clock = VirtualClock().hand_to_every_bench(pytest.MonkeyPatch())
heads = [f"{verdict}, {snr}" for snr in NOISES for verdict in ("Right", "Warned", "Silently wrong")]
print(f"| Receiver | {' | '.join(heads)} | Seconds |\n|{'---|' * 8}")
for title, (shown, late_readings) in RECEIVERS.items():
    cells, times_s = [], []
    for noise in NOISES.values():
        right = warned = 0
        for seed in range(SWEEPS):
            started_s = clock.time_s
            best, result = sweep_through(clock, shown, late_readings, noise, seed)
            times_s.append(clock.time_s - started_s)
            right += result.beam == best
            warned += result.beam != best and "low_confidence" in result.warning_codes
        cells += [right, warned, SWEEPS - right - warned]
    print(f"| {title} | {' | '.join(map(str, cells))} | {np.median(times_s[:SWEEPS]):.1f} |", flush=True)
