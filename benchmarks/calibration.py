"""Print the table of docs/calibration.md from whole calibrations of the simulated bench.

`python benchmarks/calibration.py [SEEDS]` takes several minutes with the usual 100 seeds.
"""

import sys

import numpy as np

from phasectl import Bench, load_config
from phasectl.model.array import steering, to_psi

SEEDS = int(sys.argv[1]) if sys.argv[1:] else 100
ARRAYS = [(8, 1, 1), (4, 4, 1), (4, 4, 2), (8, 8, 1), (16, 8, 1), (16, 8, 4)]


def trial(columns, rows, chains, is_coherent, seed):
    """The readings taken, the RMS phase error in degrees, and what a beam steered elsewhere loses, in dB."""
    simulation = {"seed": seed, "snr_db": 20, "impairments": {"gain_db": 1, "phase_deg": 180}}
    array = {"columns": columns, "rows": rows, "rf_chains": chains}
    config = load_config(None, {"array": array, "simulation": simulation, "receiver.coherent": is_coherent})
    with Bench(config) as bench:
        errors, world = bench.calibrate(10, 5).errors, bench._controller._ends.tx.devices.world
        bench.steer(-25, 15)
        truth, radiated = world.flaws.errors, world.radiated()
    left = np.exp(1j * (np.radians(errors.phase_deg) - np.angle(truth)))
    error_deg = np.sqrt(np.mean(np.angle(left / left.sum(), deg=True) ** 2))
    gain = abs(np.vdot(steering(config.array, *to_psi(config.array, -25, 15)), radiated)) ** 2 / np.sum(
        abs(radiated) ** 2
    )
    # One chain cannot even out its gains. Several can, so they are held to a flawless array.
    best = np.mean(abs(truth)) ** 2 / np.mean(abs(truth) ** 2) if chains == 1 else 1
    return errors.probes, error_deg, 10 * np.log10(best / gain)


def cells(*bench):
    readings, error_deg, loss_db = np.array([trial(*bench, seed) for seed in range(SEEDS)]).T
    usual = np.median(readings)
    more = f" (more in {np.sum(readings > usual)})" if readings.max() > usual else ""
    return f"{usual:.0f}{more} | {np.median(error_deg):.1f}, {error_deg.max():.1f} deg | {loss_db.max():.2f} dB"


print("| Shifters | Power: readings | Phase error | Loss | Coherent: readings | Phase error | Loss |")
print("|---|---|---|---|---|---|---|")
for columns, rows, chains in ARRAYS:
    name = f"{columns * rows * chains} ({columns}x{rows}, {chains} chain{'s' * (chains > 1)})"
    print(f"| {name} | {cells(columns, rows, chains, False)} | {cells(columns, rows, chains, True)} |", flush=True)
