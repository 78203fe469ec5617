"""A strategy that learns from recorded sweeps which beam is best, given the readings of a few. It needs scikit-learn.

Record some whole sweeps with `phasectl sweep --repeat 200 --set runs.file=runs.sqlite`, and put this in the config:

    sounding: {strategy: "learned_strategy.py:pick", options: {runs: runs.sqlite}}

Score it on other sweeps than those that it has learned from, or it will seem better than it is.
"""

from functools import cache

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

import phasectl


def recorded_sweeps_db(runs: str, beams: tuple[int, ...]) -> np.ndarray:
    """Return the power of each beam, as [sweep, beam], for the sweeps that have read them all."""
    readings = phasectl.read_runs(runs).readings
    sweeps: dict[int, dict[int, float]] = {}
    for run, stage, beam, power_db in zip(
        *(readings[name] for name in ("run", "stage", "beam", "power_db")), strict=True
    ):
        if stage == "sweep" and power_db is not None:
            sweeps.setdefault(run, {})[beam] = power_db
    return np.array([[sweep[beam] for beam in beams] for sweep in sweeps.values() if sweep.keys() == set(beams)])


def shape(power_db: np.ndarray) -> np.ndarray:
    """Return amplitudes relative to the strongest, so that the user's distance does not matter."""
    return 10 ** ((power_db - power_db.max(axis=-1, keepdims=True)) / 20)


@cache
def trained(runs: str, beams: tuple[int, ...], step: int) -> ExtraTreesRegressor:
    sweeps_db = recorded_sweeps_db(runs, beams)
    return ExtraTreesRegressor(30, random_state=0).fit(shape(sweeps_db[:, ::step]), shape(sweeps_db))


def pick(link, runs: str, step: int = 5, shortlist: int = 4) -> int:
    """Read every few beams, predict all the others, and read the most promising of them."""
    model = trained(runs, tuple(link.beams), step)
    (predicted,) = model.predict([shape(link.measure(link.beams[::step]))])
    likely = [link.beams[place] for place in np.argsort(-predicted)[:shortlist]]
    return likely[link.measure(likely).argmax()]
