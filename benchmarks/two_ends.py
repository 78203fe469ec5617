"""Print the table of docs/two-ends.md: `python benchmarks/two_ends.py [DRAWS]`."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from phasectl import design_codebook, load_config
from phasectl.evaluation.pairs import IdealLink
from phasectl.model.channels import random_paths
from phasectl.model.pair_channel import PairChannel, with_random_arrivals
from phasectl.model.stored_beams import StoredBeams
from phasectl.sounding.context import SweepContext
from phasectl.sounding.two_ends.context import PairContext

TX = {"array.rf_chains": 1}
RX = {"array": {"columns": 4, "rows": 4, "rf_chains": 1}, "codebook": {"method": "steering", "beams": [4, 4]}}
CASES = [
    ("adaptive", "los", 5),
    ("adaptive", "los", 0),
    ("adaptive", "los", -10),
    ("adaptive", "nlos", 5),
    ("adaptive", "nlos", 0),
    ("refine", "los", 5),
    ("refine", "nlos", 0),
    ("exhaustive", "los", 5),
    ("exhaustive", "nlos", 0),
    ("adaptive on stored beams", "los", 5),
    ("adaptive on stored beams", "nlos", 5),
]


def trials(name, kind, snr_db, draws, seed=1):
    """Return, for each link: the rate's shortfall, the probes, the confidence, and whether it is wrong and warned."""
    strategy = name.split()[0]
    settings = load_config(None, {"sounding.strategy": strategy}).sounding
    tx, rx = (design_codebook(load_config(None, each)) for each in (TX, RX))
    beam_sets = [StoredBeams(each.numbers, each.az_deg, each.el_deg) if "stored" in name else each for each in (tx, rx)]
    link, context = IdealLink(tx, rx, settings, False, seed), PairContext(*map(SweepContext, beam_sets))
    rng, snr, rows = np.random.default_rng(seed), 10 ** (snr_db / 10), []
    with threadpool_limits(1):
        for _ in range(draws):
            paths = with_random_arrivals(random_paths(rng, tx.sector, kind == "los"), rng, rx.sector)
            channel = PairChannel(paths, tx.array, rx.array)
            outcome, probes = link.run(context.start(settings), channel, snr_db)
            gain = abs(link.field(outcome.choice, channel)) ** 2
            # The best pair of full-gain beams is very nearly one that is aimed along a path at each end.
            steers_freely = name in ("adaptive", "refine")
            rivals = (channel.tx_responses, channel.rx_responses) if steers_freely else (tx.weights, rx.weights)
            is_wrong = gain < (abs(channel.fields(*rivals)) ** 2).max() / 2
            shortfall = np.log2((1 + snr * channel.best_gain) / (1 + snr * gain))
            rows.append((shortfall, probes, outcome.confidence.chance, is_wrong, bool(outcome.warnings)))
    return np.array(rows).T


def main(draws=200):
    print(
        "| Strategy | Link | Shortfall | Probes | Sure, with no warning | Wrong, with no warning |\n" + "|---" * 6 + "|"
    )
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(trials, *case, int(draws)) for case in CASES]
        for (name, kind, snr_db), job in zip(CASES, jobs, strict=True):
            shortfall, probes, _, wrong, warned = job.result()
            strategy, _, rest = name.partition(" ")
            figures = f"{shortfall.mean():.2f} | {probes.mean():.1f} | {1 - warned.mean():.0%}"
            figures += f" | {np.mean(wrong * (1 - warned)):.1%}"
            print(f"| {f'`{strategy}` {rest}'.strip()} | {kind.upper()}, {snr_db} dB | {figures} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
