"""Print each strategy's rate and how far its confidence can be trusted, and draw the manual's reliability plot.

python benchmarks/strategies.py [DRAWS [PLOT.png]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from phasectl import design_codebook, load_config
from phasectl.evaluation.offline import IdealBench
from phasectl.model.channels import random_paths
from phasectl.sounding.context import SweepContext

STRATEGIES = ("exhaustive", "halving", "hierarchical", "refine", "adaptive")
LINKS = [(channel, snr_db) for channel in ("los", "nlos") for snr_db in (-10, 0, 10)]
# The channel, the SNR, the chains, `sounding.paths`, and the rate and probes that `adaptive` must reach.
ADAPTIVE_TARGETS = [
    ("los", 0, 1, 1, "6.55 (22)"),
    ("los", 10, 1, 1, "9.98 (17)"),
    ("nlos", 10, 4, 3, "10.0 (64)"),
    ("nlos", 0, 4, 3, "6.35 (64)"),
]


def trials(strategy, channel, snr_db, draws, chains=4, paths=1, seed=1):
    """Return, for each sweep: its rate, its probes, its confidence, whether it is wrong, and whether it warned."""
    config = load_config(None, {"array.rf_chains": chains, "sounding": {"strategy": strategy, "paths": paths}})
    codebook = design_codebook(config)
    bench, context = IdealBench(codebook, config.sounding, False, seed), SweepContext(codebook)
    users = random_paths(np.random.default_rng(seed), codebook.sector, channel == "los", (draws,))
    rows = []
    with threadpool_limits(1):
        for user in 10 ** (snr_db / 20) * users.channel(codebook.array):
            outcome, probes = bench.run(context.start(config.sounding), user)
            gain = abs(np.vdot(user, bench.weights(outcome.choice))) ** 2
            if strategy in ("refine", "adaptive"):
                best = abs(np.fft.fft2(user.reshape(16, 8), (160, 80))).max() ** 2 / 128
            else:
                best = abs(codebook.weights @ user.conj()).max() ** 2
            rows.append((np.log2(1 + gain), probes, outcome.confidence.chance, gain < best / 2, bool(outcome.warnings)))
    return np.array(rows).T


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def rate_and_probes(results):
    return f"{results[0].mean():.2f} ({results[1].mean():.1f})"


def trust(results):
    """Return the shares that are wrong among the sure, wrong with no warning, and sure with no warning."""
    _, _, confidence, wrong, warned = results
    sure = confidence >= 0.9
    return f"{wrong[sure].mean():.1%}", f"{np.mean(wrong * (1 - warned)):.1%}", f"{np.mean(sure * (1 - warned)):.0%}"


def draw(results, path):
    from phasectl.files.figure import new_figure, save_figure

    figure = new_figure(5.2, 4.2)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "k:", linewidth=1, label="exactly right")
    for (strategy, (_, _, confidence, wrong, _)), marker in zip(results.items(), "os^vD", strict=True):
        bins = np.digitize(confidence, [0.2, 0.4, 0.6, 0.8, 0.9, 0.97])
        filled = [bins == index for index in range(7) if np.sum(bins == index) >= 30]
        points = np.array([(confidence[each].mean(), 1 - wrong[each].mean()) for each in filled])
        axes.plot(*points.T, marker=marker, markersize=4, linewidth=1, label=strategy)
    axes.set(xlabel="Stated confidence", ylabel="Share within 3 dB of the best", xlim=(0, 1.01), ylim=(0, 1.01))
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path, 110)


def main(draws=500, plot=None):
    with ProcessPoolExecutor() as pool:
        jobs = {(name, link): pool.submit(trials, name, *link, int(draws)) for name in STRATEGIES for link in LINKS}
        adaptive = [pool.submit(trials, "adaptive", *case[:2], int(draws), *case[2:4]) for case in ADAPTIVE_TARGETS]
    results = {case: job.result() for case, job in jobs.items()}
    pooled = {name: np.hstack([results[name, link] for link in LINKS]) for name in STRATEGIES}

    print_header("Channel", "SNR", *(f"`{name}`" for name in STRATEGIES))
    for link in LINKS:
        print_row(link[0].upper(), f"{link[1]} dB", *(rate_and_probes(results[name, link]) for name in STRATEGIES))

    print_header("Channel", "SNR", "Chains", "`paths`", "`adaptive`", "Target")
    for (channel, snr_db, chains, paths, target), job in zip(ADAPTIVE_TARGETS, adaptive, strict=True):
        print_row(channel.upper(), f"{snr_db} dB", chains, paths, rate_and_probes(job.result()), target)

    print_header("Strategy", "Wrong, of the sure", "Wrong, with no warning", "Sure in LOS at 10 dB", "Worst link")
    for name in STRATEGIES:
        sure_enough = [link for link in LINKS if np.sum(results[name, link][2] >= 0.9) >= 50]
        worst = max(sure_enough, key=lambda link: float(trust(results[name, link])[0][:-1]))
        of_worst = f"{trust(results[name, worst])[0]} in {worst[0].upper()} at {worst[1]} dB"
        print_row(f"`{name}`", *trust(pooled[name])[:2], trust(results[name, ("los", 10)])[2], of_worst)
    if plot:
        draw(pooled, plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
