"""Print the table of docs/calibration.md: whole calibrations of the simulated bench. It takes several minutes."""

import numpy as np

from phasectl import Bench, load_config
from phasectl.model.array import steering, to_psi

SEEDS = 100
ARRAYS = [(8, 1, 1), (4, 4, 1), (4, 4, 2), (8, 8, 1), (16, 8, 1), (16, 8, 4)]


def trial(columns, rows, chains, seed):
    """The readings taken, the RMS phase error in degrees, and what a beam steered elsewhere loses, in dB."""
    simulation = {"seed": seed, "snr_db": 20, "impairments": {"gain_db": 1, "phase_deg": 180}}
    config = load_config(
        None, {"array": {"columns": columns, "rows": rows, "rf_chains": chains}, "simulation": simulation}
    )
    with Bench(config) as bench:
        errors, world = bench.calibrate(10, 5).errors, bench._controller._devices.world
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


print("| Shifters | Readings | RMS phase error: median, worst | Loss: worst |\n|---|---|---|---|")
for columns, rows, chains in ARRAYS:
    readings, error_deg, loss_db = np.array([trial(columns, rows, chains, seed) for seed in range(SEEDS)]).T
    cells = f"{readings.max():.0f} | {np.median(error_deg):.1f}, {error_deg.max():.1f} deg | {loss_db.max():.2f} dB"
    print(f"| {columns * rows * chains} ({columns}x{rows}, {chains} chain{'s' * (chains > 1)}) | {cells} |", flush=True)
