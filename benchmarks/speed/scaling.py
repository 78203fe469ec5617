"""Each job at ten times its usual size, against the usual size. Memory is the peak that Python and NumPy allocate."""

import collections
import itertools
import tracemalloc
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from timing import duration, medians_s, row

from phasectl import Bench, load_config
from phasectl.codebook.design import design
from phasectl.runs.export import export_runs
from phasectl.runs.reader import StoredRuns

_databases = (Path(f"runs{number}.sqlite").absolute() for number in itertools.count())


def designing(**settings):
    def prepare(_stack, overrides):
        config = load_config(None, {"codebook": settings, **overrides})
        return lambda: design(config.array, config.codebook, lambda _: None)

    return prepare


def sweeping(stack, overrides):
    settings = {"codebook.method": "steering", "sounding.resound_ratio": 1}
    bench = stack.enter_context(Bench(load_config(None, settings | overrides)))
    bench.sweep()
    return bench.sweep


def on_array_file(kind, action):
    """A lattice of about so many elements, listed by position or by its responses every 4 degrees of one cut."""

    def prepare(stack, elements):
        path, side = Path(f"{kind}{elements}.csv"), round(elements**0.5)
        x_mm, y_mm = (
            5.0 * (np.arange(elements) % side) + 2.5 * (np.arange(elements) // side % 2),
            4.5 * (np.arange(elements) // side),
        )
        if kind == "positions":
            lines = ["element,x_mm,y_mm", *(f"{m},{x_mm[m]},{y_mm[m]}" for m in range(elements))]
        else:
            lines = ["element,az_deg,el_deg,gain_db,phase_deg"]
            for az_deg in range(-60, 61, 4):
                phases_deg = 360 * x_mm / 10.7 / side * 8 * np.sin(np.radians(az_deg))
                lines += [f"{m},{az_deg},0,0,{phases_deg[m]:.1f}" for m in range(elements)]
        path.write_text("\n".join(lines))
        array = {kind: str(path), "rf_chains": 1, "frequency_hz": 28e9}
        return action(stack, {"array": array, "codebook.method": "steering"})

    return prepare


def loading_and_sweeping(_stack, overrides):
    def sweep():
        with Bench(load_config(None, overrides | {"sounding.strategy": "adaptive", "simulation.snr_db": 10})) as bench:
            bench.sweep()

    return sweep


def calibrating(stack, overrides):
    simulation = {"snr_db": 20, "impairments": {"gain_db": 1, "phase_deg": 180}}
    bench = stack.enter_context(Bench(load_config(None, {"simulation": simulation, "array.rf_chains": 1, **overrides})))
    return lambda: bench.calibrate(10, 5)


def on_store(action):
    def prepare(stack, runs):
        if runs not in stores:
            stores[runs] = path = next(_databases)
            with Bench(load_config(None, {"runs.file": path})) as bench:
                for _ in range(runs):
                    bench.sweep()
        bench = stack.enter_context(Bench(load_config(None, {"runs.file": stores[runs]})))
        return lambda: action(bench, stores[runs])

    return prepare


stores = {}
ELEMENTS = {}, {"array.columns": 40, "array.rows": 32}
BEAMS = {}, {"codebook.beams": [20, 16]}
RUNS = 500, 5000
# The job, its two sizes, how many times to time it, and how many times the work that it cannot avoid grows.
JOBS = [
    ("Design, `song`: 128 to 1280 elements", designing(), ELEMENTS, 5, 10),
    ("Design, `song`: 32 to 320 beams", designing(), BEAMS, 5, 10),
    ("Design, `optimized`: 128 to 1280 elements", designing(method="optimized"), ELEMENTS, 1, 10),
    ("Design, `optimized`: 32 to 320 beams", designing(method="optimized"), BEAMS, 1, 10),
    ("Sweep: 128 to 1280 elements", sweeping, ELEMENTS, 9, 10),
    ("Sweep: 32 to 320 beams", sweeping, BEAMS, 9, 10),
    (
        "Load positions and align: 64 to 640 elements",
        on_array_file("positions", loading_and_sweeping),
        (64, 640),
        3,
        10,
    ),
    (
        "Load responses and align: 64 to 640 elements",
        on_array_file("responses", loading_and_sweeping),
        (64, 640),
        3,
        10,
    ),
    ("Calibration: 128 to 1280 shifters", calibrating, ELEMENTS, 3, 10),
    ("Record a sweep: 500 to 5000 runs stored", on_store(lambda bench, _: bench.sweep()), RUNS, 21, 1),
    ("Read one run", on_store(lambda _, path: list(StoredRuns(path).whole_runs([250], True))), RUNS, 21, 1),
    ("List the runs", on_store(lambda _, path: collections.deque(StoredRuns(path).summaries(), 0)), RUNS, 5, 10),
    (
        "Export the runs as CSV",
        on_store(lambda _, path: export_runs(StoredRuns(path), [], Path("runs.csv"))),
        RUNS,
        3,
        10,
    ),
    (
        "Export the runs as JSON",
        on_store(lambda _, path: export_runs(StoredRuns(path), [], Path("runs.json"))),
        RUNS,
        1,
        10,
    ),
]


def peak_bytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure():
    print("\n| Ten times the size | Time | Memory | The work grows |\n|---|---|---|---|")
    for name, prepare, sizes, rounds, growth in JOBS:
        with ExitStack() as stack:
            actions = [prepare(stack, size) for size in sizes]
            actions[0]()  # for its imports
            (usual_s, large_s), (usual, large) = medians_s(rounds, *actions), map(peak_bytes, actions)
        time = f"{large_s / usual_s:.1f} times, to {duration(large_s)}"
        row(
            name, time, f"{large / usual:.1f} times, to {large / 1e6:.1f} MB", f"{growth} times" if growth > 1 else "no"
        )
