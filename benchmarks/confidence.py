"""Print each strategy's rate and how far its confidence can be trusted, and draw the manual's reliability plot.

python benchmarks/confidence.py [DRAWS [PLOT.png]]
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


def row(name, results):
    rate, probes, confidence, wrong, warned = results
    sure = confidence >= 0.9
    wrong_if_sure = f"{wrong[sure].mean():.1%}" if sure.any() else "-"
    shares = f"{np.mean(sure * (1 - warned)):.0%} | {wrong_if_sure} | {np.mean(wrong * (1 - warned)):.1%}"
    return f"| {name} | {rate.mean():.2f} ({probes.mean():.1f}) | {shares} |"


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
    print(
        "| Strategy, link | Rate (probes) | Sure, no warning | Wrong, of the sure | Wrong, no warning |\n"
        + "|---" * 5
        + "|"
    )
    cases = [(strategy, *link, int(draws)) for strategy in STRATEGIES for link in LINKS]
    pooled = {}
    with ProcessPoolExecutor() as pool:
        for (strategy, channel, snr_db, _), results in zip(
            cases, pool.map(trials, *zip(*cases, strict=True)), strict=True
        ):
            print(row(f"`{strategy}`, {channel.upper()}, {snr_db} dB", results), flush=True)
            pooled.setdefault(strategy, []).append(results)
    pooled = {strategy: np.hstack(results) for strategy, results in pooled.items()}
    for strategy, results in pooled.items():
        print(row(f"`{strategy}`, all six", results))
    if plot:
        draw(pooled, plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
