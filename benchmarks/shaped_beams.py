"""Print the tables of docs/shaped-beams.md, from what the simulated chips radiate. It takes under a minute."""

import time

import numpy as np

from phasectl import Bench, load_config
from phasectl.model.shapes import beam_shapes

AIM, NULLS = (20, 5), [(-12, 5), (38, 0)]
ADAR1000 = {"board": {"type": "adar1000", "bridge": {"type": "serprog", "port": "COM4"}}, "simulation.emulate": True}
CASES = [
    ("16x8, one chain", {"array.rf_chains": 1}, NULLS, None),
    ("16x8, one chain, two bits", {"array.rf_chains": 1, "array.phase_bits": 2}, NULLS, None),
    ("16x8, one chain", {"array.rf_chains": 1}, [], 18),
    ("16x8, one chain", {"array.rf_chains": 1}, [], 28),
    ("16x8, four chains", {}, [], 28),
    ("16x8, four chains", {}, NULLS, 28),
    ("16x8, four chains", {}, [], 40),
    ("16x8, eight sub-arrays", {"array.subarrays": [4, 2]}, NULLS, 20),
    ("8x8, ADAR1000s", {"array": {"columns": 8, "rows": 8, "rf_chains": 1}, **ADAR1000}, [], 28),
    ("32x32, four chains", {"array.columns": 32, "array.rows": 32}, NULLS, 28),
    ("64x64, one chain", {"array": {"columns": 64, "rows": 64, "rf_chains": 1}}, NULLS, None),
]
SEEDS = 10


def radiated(bench):
    return bench._controller._ends.tx.devices.world.radiated()


def gain_db(array, weights, direction):
    return 20 * np.log10(abs(np.vdot(array.model.response(*direction), weights)))


def row(name, keys, nulls, sidelobes_db):
    config = load_config(None, keys)
    with Bench(config) as bench:
        bench.steer(*AIM)
        plain = radiated(bench)
        started_s = time.perf_counter()
        means = bench.steer(*AIM, nulls=nulls, sidelobes_db=sidelobes_db).shaping.means
        elapsed_s, shaped = time.perf_counter() - started_s, radiated(bench)
    array = config.array
    aim_db = gain_db(array, shaped, AIM)
    asked = ", ".join(["two nulls"] * bool(nulls) + [f"{sidelobes_db} dB"] * bool(sidelobes_db))
    null = f"{max(gain_db(array, shaped, null) for null in nulls) - aim_db:.0f} dB" if nulls else ""
    sidelobe_db, loss_db = beam_shapes(array, shaped)[0].sidelobe_db, gain_db(array, plain, AIM) - aim_db
    return f"| {name} | {asked} | {means} | {null} | {sidelobe_db:.1f} dB | {loss_db:.2f} dB | {elapsed_s:.1f} s |"


def calibrated_trial(snr_db, seed):
    """The calibration's uncertainty, and the mean power in the nulls: as predicted, as expected, and as radiated."""
    flaws = {"gain_db": 1, "phase_deg": 180}
    simulation = {"seed": seed, "snr_db": snr_db, "channel": "fixed", "impairments": flaws}
    config = load_config(None, {"array.rf_chains": 1, "simulation": simulation})
    with Bench(config) as bench:
        error_deg = bench.calibrate(0, 0).errors.phase_error_deg
        nulls, shaped = bench.steer(*AIM, nulls=NULLS).shaping.nulls, radiated(bench)
    real_db = [gain_db(config.array, shaped, null) - gain_db(config.array, shaped, AIM) for null in NULLS]
    levels_db = np.array([[null.depth_db for null in nulls], [null.expected_depth_db for null in nulls], real_db])
    return error_deg, *np.mean(10 ** (levels_db / 10), axis=1)


row(*CASES[0])  # so that no time in the table includes loading scipy
print("| Array | Asked for | Means | Shallower null | Highest sidelobe | Gain lost | Time |\n" + "|---" * 7 + "|")
for case in CASES:
    print(row(*case), flush=True)
print("\n| `snr_db` | Calibration's uncertainty | Predicted | Expected | Radiated |\n" + "|---" * 5 + "|")
for snr_db in (20, 40):
    error_deg, *powers = np.mean([calibrated_trial(snr_db, seed) for seed in range(SEEDS)], axis=0)
    print(
        f"| {snr_db} | {error_deg:.2f} deg | " + " | ".join(f"{10 * np.log10(each):.0f} dB" for each in powers) + " |"
    )
