"""How often a sweep's warnings miss a wrong winner, and how often they doubt a right one."""

import sys
from pathlib import Path

import numpy as np

sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("tests", "tests/sounding")]
from trials import jitter, sweeps, thermal  # noqa: E402

STRATEGIES = ("exhaustive", "halving", "hierarchical", "refine", "adaptive")
SWEEPS = 400


def nothing(field, rng):
    return abs(thermal(rng)) ** 2


def small_peak(field, rng):
    return (1 + 0.78 * abs(field) ** 2) * jitter(rng, 0.2)


def bursts(field, rng):
    return abs(field * (rng.random() < 0.5) + thermal(rng, 0.01)) ** 2


def is_silent(loss_db, codes):
    return not codes


def is_warned(loss_db, codes):
    return bool(codes)


def is_silently_wrong(loss_db, codes):
    return loss_db > 3 and not codes


ROWS = [
    ("Noise alone, and no warning", nothing, is_silent, {}),
    ("A peak 2.5 dB over a floor that jitters by 0.2 dB, and a warning", small_peak, is_warned, {}),
    ("A source that is on for half the readings: over 3 dB lost, and no warning", bursts, is_silently_wrong, {}),
    ("The same, with `confirm: 6`", bursts, is_silently_wrong, {"confirm": 6}),
    ("The same, on a bench that stays open", bursts, is_silently_wrong, {"keep_bench": True}),
]

print(f"| Share of sweeps | {' | '.join(f'`{strategy}`' for strategy in STRATEGIES)} |\n|{'---|' * 6}")
for title, read, counts, options in ROWS:
    shares = []
    for strategy in STRATEGIES:
        results = sweeps(read, SWEEPS, strategy, (8, 4), 32, **options)
        shares.append(np.mean([counts(loss_db, codes) for loss_db, codes, _ in results]))
    print(f"| {title} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
