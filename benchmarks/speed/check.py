"""A sweep with its check against the air, against the same sweep without it, on the simulated bench."""

from functools import partial

from timing import duration, medians_s, row

from phasectl import Bench, load_config


def measure():
    for name, snr_db in (("a strong link", 30), ("a link too weak to tell", 0)):
        simulation = {"channel": "fixed", "az_deg": -7, "el_deg": -10, "snr_db": snr_db}
        with Bench(load_config(None, {"simulation": simulation})) as bench:
            bench.sweep()
            checked_s, plain_s = medians_s(61, bench.sweep, partial(bench.sweep, verify=False))
        ratio = f"{checked_s / plain_s:.2f} times"
        row(f"A checked sweep of 32 beams, {name}", duration(checked_s), duration(plain_s), ratio, "")
