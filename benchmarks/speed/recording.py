"""A probe that is recorded, against the same probe on a bench that records nothing."""

import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from processes import bench_on, far_end
from timing import duration, medians_s, row, slower

from phasectl import Bench, load_config

BEAMS = 256
TARGET = 1.1
_CALIBRATION = {"simulation.channel": "fixed", "simulation.snr_db": 40, "codebook.method": "steering"}


def recorded_and_not(stack, name, settings):
    return [stack.enter_context(Bench(load_config(None, settings | {"runs.file": file}))) for file in (name, None)]


def compare_sweeps(work, benches, rounds):
    """The first row is the probes alone. The second has the run's start and its end, which waits for the disk."""
    for bench in benches:
        bench.sweep()  # The first sweep also tests for lag.
    times_s = np.empty((rounds, len(benches), 2))
    for turn, place in np.ndindex(rounds, len(benches)):
        started_s, result = time.perf_counter(), benches[place].sweep()
        times_s[turn, place] = np.array([result.elapsed_s, time.perf_counter() - started_s]) / result.probes
    probes_s, whole_s = np.median(times_s, axis=0).T.tolist()
    slower(work, *probes_s, TARGET)
    slower("... with its share of the run's start and end", *whole_s, TARGET)


def compare_calibrations(work, settings, rounds):
    """Each is a whole run, and goes into a new file that does not hold its settings yet."""

    def probe_s(file):
        with Bench(load_config(None, _CALIBRATION | settings | {"runs.file": file})) as bench:
            bench.steer(0)  # This opens the board, and makes the file.
            started_s, calibration = time.perf_counter(), bench.calibrate(0)
            return (time.perf_counter() - started_s) / calibration.errors.probes

    times_s = []
    for _ in range(rounds):
        times_s.append([probe_s("calibration.sqlite"), probe_s(None)])
        Path("calibration.sqlite").unlink()
    slower(work, *np.median(times_s, axis=0).tolist(), TARGET)


def measure():
    steering = {"method": "steering", "beams": BEAMS}
    with ExitStack() as stack:
        benches = [
            stack.enter_context(bench_on(far_end(stack, "bridge"), far_end(stack, "receiver"), None, steering, file))
            for file in ("far.sqlite", None)
        ]
        compare_sweeps("A recorded probe, far ends that only answer", benches, 61)
    with ExitStack() as stack:
        compare_sweeps(
            "A recorded probe, simulated", recorded_and_not(stack, "near.sqlite", {"codebook": steering}), 41
        )
    compare_calibrations("A recorded probe of a calibration, 512 shifters", {}, 11)
    compare_calibrations("A recorded probe of a calibration, 128 shifters", {"array.rf_chains": 1}, 25)
    with ExitStack() as stack:
        benches = recorded_and_not(stack, "select.sqlite", {})
        recorded_s, plain_s = medians_s(301, *(lambda bench=bench: bench.select(1) for bench in benches))
        row("A recorded `select`, one after another", duration(recorded_s), duration(plain_s), "", "")
