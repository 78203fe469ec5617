"""A library of 100,000 sweeps of 64 beams: the time to load it, and to choose a probe from it."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import slower, timed_s

from phasectl import Bench, load_config

sys.path.append(str(Path(__file__).resolve().parents[1]))
from stored_labs.sets import street

SWEEPS = 40


def seconds_a_probe(bench):
    started_s = time.perf_counter()
    probes = sum(bench.sweep().probes for _ in range(SWEEPS))
    return (time.perf_counter() - started_s) / probes


def measure():
    stand_in = street(0, SWEEPS + 1, library=100_000)
    sweep, beam = np.indices(stand_in.library_db.shape).reshape(2, -1)
    on_a_grid = {"array.rf_chains": 1, "sounding": {"strategy": "adaptive", "verify": False}}
    with tempfile.TemporaryDirectory() as folder:
        library, users = Path(folder, "library.csv"), Path(folder, "users.npy")
        rows = np.c_[sweep, beam, stand_in.library_db.ravel()]
        np.savetxt(library, rows, "%d,%d,%.2f", header="sweep,beam,power_db", comments="")
        np.save(users, stand_in.users_db)
        config = {"simulation.recording": users, "sounding": {"strategy": "adaptive", "library": library}}
        with Bench(load_config(None, config)) as bench, Bench(load_config(None, on_a_grid)) as grid:
            bare_s = timed_s(lambda: np.loadtxt(library, delimiter=",", skiprows=1))
            slower("Loading a library of 100,000 sweeps, against `loadtxt`", timed_s(bench.sweep), bare_s, 10)
            grid.sweep()
            slower("One probe by that library, against `adaptive` on a grid", *map(seconds_a_probe, (bench, grid)), 1)
