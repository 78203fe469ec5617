"""Reasons to distrust a winner, as warnings."""

import numpy as np

from ..geometry import Reals, decibels

FLAT = "the sweep is flat"
LAG = "receiver lag"

_METER_JITTER_DB = 1.0
_FLAT_DB = 3.0
_SIGMAS = 3.5
_NOISE_PEAK_ODDS = 0.005
_GROSS_DB = 10.0


def noise_bound(readings: Reals) -> float:
    """The noise power, or more: the weakest quarter of the readings hold only noise and sidelobes."""
    ordered = np.sort(readings[~np.isnan(readings)])
    count = max(1, len(ordered) // 4)
    # The maximum-likelihood mean of exponential values of which only the lowest are seen.
    return float((ordered[:count].sum() + (len(ordered) - count) * ordered[count - 1]) / count)


def doubts(readings: Reals, winner: int, repeat: float) -> list[str]:
    """`readings` is [cycle, beam], NaN where there is none, and `repeat` is the winner measured once more."""
    warnings = invalid_readings(np.append(readings, repeat))
    valid = ~np.isnan(readings)
    seen = valid.any(axis=0)
    level = np.sum(readings, axis=0, where=valid) / np.maximum(valid.sum(axis=0), 1)
    best = float(level[winner])
    differs = not abs(decibels(repeat) - decibels(best)) <= _METER_JITTER_DB
    noise = noise_bound(readings)
    if seen.sum() > 1 and _is_flat(level[seen], best, len(readings), differs):
        warnings.append(
            f"{FLAT}: no beam stands out from the rest, so the winner may be chance; "
            "check that the board changes phase and that the receiver hears the array"
        )
    elif abs(decibels(repeat) - decibels(best)) > _GROSS_DB:
        noise = 0.0  # a small array's sidelobes inflate the bound, but noise does not move a clear winner this far
    return warnings + disagreement(f"beam {winner}", best, repeat, noise)


def invalid_readings(readings: Reals) -> list[str]:
    count = int(np.isnan(readings).sum())
    if not count:
        return []
    return [
        f"{count} of {readings.size} readings were invalid (NaN, infinite or overload) and were left out; "
        "if the receiver overloaded, the best beam is among them, so lower its gain"
    ]


def disagreement(beam: str, first: float, repeat: float, noise: float) -> list[str]:
    """Noise of power N spreads the difference of two amplitudes by sqrt(N)."""
    first_db, repeat_db = decibels([first, repeat])
    if abs(first_db - repeat_db) > _METER_JITTER_DB and abs(first**0.5 - repeat**0.5) > _SIGMAS * noise**0.5:
        return [
            f"{beam} read {first_db:.1f} dB in the sweep but {repeat_db:.1f} dB when measured again; "
            f"{LAG} would credit each reading to a later beam, so raise sounding.settle_s"
        ]
    return []


def _is_flat(level: Reals, best: float, cycles: int, differs: bool) -> bool:
    if decibels(best) - decibels(np.quantile(level, 0.25, method="lower")) < _FLAT_DB:
        return True
    # Noise alone has peaks too, but they are low and do not repeat.
    noise_peak = np.log(len(level) / _NOISE_PEAK_ODDS) / np.log(2) * np.median(level) / cycles**0.7
    return differs and best < noise_peak
