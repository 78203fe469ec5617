"""Print the tables of docs/strategies.md. It takes a few minutes."""

import numpy as np

from phasectl import Bench, design_codebook, load_config
from phasectl.evaluation.score import score

DRAWS = 3000
STRATEGIES = ("exhaustive", "refine", "halving", "hierarchical")
CASES = [("los", -10, 4), ("los", 0, 4), ("los", 10, 4), ("los", 20, 4), ("nlos", 0, 4), ("los", 0, 1)]


def rates():
    print(f"| Channel | SNR | Chains | {' | '.join(f'`{name}`' for name in STRATEGIES)} |\n{'|---' * 7}|")
    for channel, snr_db, chains in CASES:
        cells = []
        for strategy in STRATEGIES:
            simulation = {"channel": channel, "snr_db": snr_db}
            config = load_config(
                None, {"simulation": simulation, "array.rf_chains": chains, "sounding.strategy": strategy}
            )
            found = score(strategy, design_codebook(config), config, DRAWS)
            cells.append(f"{found.rate:.2f} ({found.probes:.1f})")
        print(f"| {channel.upper()} | {snr_db} dB | {chains} | {' | '.join(cells)} |", flush=True)


def tracking():
    print("\n| SNR | Chains | Mean loss | Worst user | Probes an update | Searches |\n" + "|---" * 6 + "|")
    for snr_db, chains in ((-5, 4), (0, 4), (10, 4), (0, 1)):
        losses_db, probes = np.empty((2, 20, 200))
        with Bench(load_config(None, {"simulation.snr_db": snr_db, "array.rf_chains": chains})) as bench:
            world = bench._controller._devices.world
            for user in range(20):
                bench.track(restart=True)
                for update in range(200):
                    probes[user, update] = bench.track().probes
                    paths, channel = world.air.scene.paths, world.air.scene.channel
                    main = np.abs(paths.coefficient).argmax()
                    best = steering(paths.az_deg[main], paths.el_deg[main])
                    losses_db[user, update] = 20 * np.log10(
                        abs(np.vdot(channel, best) / np.vdot(channel, world.radiated()))
                    )
        cells = f"{losses_db.mean():.2f} dB | {losses_db.mean(axis=1).max():.2f} dB | {probes.mean():.2f}"
        print(f"| {snr_db} dB | {chains} | {cells} | {np.mean(probes > 5):.2%} |", flush=True)


def steering(az_deg, el_deg):
    az, el = np.radians([az_deg, el_deg])
    column, row = np.divmod(np.arange(128), 8)
    return np.exp(1j * np.pi * (column * np.sin(az) * np.cos(el) + row * np.sin(el))) / np.sqrt(128)


tracking()
rates()
