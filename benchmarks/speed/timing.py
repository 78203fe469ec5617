"""Timing and reporting that the parts share."""

import statistics
import time


def timed_s(action):
    started_s = time.perf_counter()
    action()
    return time.perf_counter() - started_s


def medians_s(rounds, *actions):
    """The actions take turns, so that a busy moment of the machine falls on all of them."""
    times_s = [[timed_s(action) for action in actions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times_s, strict=True)]


def duration(time_s):
    value, unit = (time_s, "s") if time_s >= 1 else (1e3 * time_s, "ms") if time_s >= 1e-3 else (1e6 * time_s, "us")
    return f"{float(f'{value:.3g}'):,g} {unit}"


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def faster(work, ours_s, baseline_s, target):
    ratio = baseline_s / ours_s
    verdict = f"{target:,}" + ", missed" * (ratio < target)
    row(work, duration(ours_s), duration(baseline_s), f"{float(f'{ratio:.3g}'):,g} times faster", verdict)


def slower(work, ours_s, baseline_s, target):
    ratio = ours_s / baseline_s
    verdict = f"at most {target}" + ", missed" * (ratio > target)
    row(work, duration(ours_s), duration(baseline_s), f"{ratio:.2f} times", verdict)
