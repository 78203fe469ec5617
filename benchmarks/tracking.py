"""Print the table of tracking losses in docs/strategies.md."""

import numpy as np

from phasectl import Bench, load_config

USUAL_PROBES = 6


def tracking():
    print("| SNR | Chains | Mean loss | Worst user | Probes an update | Searches |\n" + "|---" * 6 + "|")
    for snr_db, chains in ((-5, 4), (0, 4), (10, 4), (0, 1)):
        losses_db, probes = np.empty((2, 20, 200))
        with Bench(load_config(None, {"simulation.snr_db": snr_db, "array.rf_chains": chains})) as bench:
            world = bench._controller._ends.tx.devices.world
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
        print(f"| {snr_db} dB | {chains} | {cells} | {np.mean(probes > USUAL_PROBES):.2%} |", flush=True)


def steering(az_deg, el_deg):
    az, el = np.radians([az_deg, el_deg])
    column, row = np.divmod(np.arange(128), 8)
    return np.exp(1j * np.pi * (column * np.sin(az) * np.cos(el) + row * np.sin(el))) / np.sqrt(128)


tracking()
