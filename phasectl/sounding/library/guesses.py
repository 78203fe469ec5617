"""Turn a library of earlier sweeps into guesses at the next one, each with how far it may be off at each beam."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phasectl.model.maths import Integers, Reals

from .neighbours import LEAST_BEAMS, compared

type Singles = NDArray[np.float32]

MOST_ROWS = 1024
"""A larger library is thinned to about this many sweeps, so that choosing a probe takes no longer."""
STEP_DB = 0.25
"""The step of `Guesses.log_density`."""

_LEAST_SHARE = 0.25  # of the beams, which a sweep must have to be used
_LOOSE_PRIOR = 0.3
_SHIFTED_ROWS = 1024
_LEAST_ELSEWHERE = 0.05  # the prior of all the shifted rows together
_SPAN_DB = 64.0
_BLUR_DB = 0.8  # Were the mix sharper than a guess, a few readings of a steady floor would pass for a misfit.
_OTHER_SPREADS_DB = (1.5, 3.0, 6.0, 12.0)
_DEPTH_DB = 40.0  # Nulls that are deeper than this are all alike.


@dataclass(frozen=True, eq=False)
class Guesses:
    """Each row is a whole sweep in dB, up to a level. The first `known` are the library's own, each with two variances.

    The rest are the same sweeps shifted along the beams, and half of them mirrored too. They stand for users in
    places where the library has none.
    """

    power_db: Singles
    """It is [beam, row], so that one beam's values lie together."""
    variance: Singles
    """How far a sweep that is like this row may differ from it at each beam, in dB squared."""
    log_prior: Reals
    known: int
    log_density: Reals
    """How often any beam reads so far below its sweep's best, as [mix of levels, depth in steps of `STEP_DB`].

    The first mix is the library's own, and the others are ever more widely spread.
    """
    spread_db: float
    """The standard deviation of a sweep's beams."""


def guesses_from(library_db: Reals) -> Guesses | None:
    """`library_db` is [sweep, beam], with NaN for a gap. Return None if no sweep has enough beams to go by."""
    counts = np.count_nonzero(~np.isnan(library_db), axis=1)
    usable = np.flatnonzero(counts >= max(LEAST_BEAMS, _LEAST_SHARE * library_db.shape[1], counts.max(initial=0) / 3))
    if not len(usable):
        return None
    rng = np.random.default_rng(0)
    chosen, weights = _thinned(np.nanargmax(library_db[usable], axis=1), rng)
    rows_db = library_db[usable[chosen]]
    rows_db = np.maximum(rows_db - np.nanmax(rows_db, axis=1, keepdims=True), -_DEPTH_DB)
    power_db, variance, loose_variance = compared(rows_db)

    sources = np.resize(rng.permutation(len(rows_db)), _SHIFTED_ROWS)
    beams = rows_db.shape[1]
    senses, shifts = rng.choice([-1, 1], (_SHIFTED_ROWS, 1)), rng.integers(1, beams, (_SHIFTED_ROWS, 1))
    shifted = (sources[:, None], (senses * np.arange(beams) + shifts) % beams)
    elsewhere = max(_LEAST_ELSEWHERE, 1 / (1 + len(usable)))
    own_priors = np.outer([1 - _LOOSE_PRIOR, _LOOSE_PRIOR], (1 - elsewhere) * weights).ravel()
    return Guesses(
        power_db=np.ascontiguousarray(np.vstack([power_db, power_db, power_db[shifted]]).T, np.float32),
        variance=np.ascontiguousarray(np.vstack([variance, loose_variance, variance[shifted]]).T, np.float32),
        log_prior=np.log(np.append(own_priors, np.full(_SHIFTED_ROWS, elsewhere / _SHIFTED_ROWS))),
        known=len(own_priors),
        log_density=_log_density(rows_db),
        spread_db=float(np.nanstd(rows_db)),
    )


def _thinned(best_beams: Integers, rng: np.random.Generator) -> tuple[Integers, Reals]:
    """Return the sweeps to keep and their priors. Every beam that has ever won keeps some, however seldom it did."""
    wins = np.bincount(best_beams)
    quota = int(wins.max())
    while quota > 1 and np.minimum(wins, quota).sum() > MOST_ROWS:
        quota = int(0.9 * quota)
    order = rng.permutation(len(best_beams))
    order = order[np.argsort(best_beams[order], kind="stable")]
    rank = np.arange(len(order)) - (np.cumsum(wins) - wins)[best_beams[order]]
    chosen = np.sort(order[rank < quota])
    own_wins = wins[best_beams[chosen]]
    # The root keeps a place where the user once stayed for long from outweighing all others.
    weights = np.sqrt(own_wins) / np.minimum(own_wins, quota)
    return chosen, weights / weights.sum()


def _log_density(rows_db: Reals) -> Reals:
    depths_db = np.arange(0, _SPAN_DB, STEP_DB)
    counts = np.bincount(np.round(-rows_db[~np.isnan(rows_db)] / STEP_DB).astype(np.int64), minlength=len(depths_db))
    kernel = np.exp(-0.5 * (np.arange(-12, 13) * STEP_DB / _BLUR_DB) ** 2)
    own = np.convolve(counts, kernel, "same")
    spreads_db = np.array(_OTHER_SPREADS_DB)[:, None]
    others = np.exp(-0.5 * (depths_db / spreads_db - 2) ** 2)  # The best of some dozens lies two deviations up.
    mixes = np.vstack([own, others])
    densities = mixes / mixes.sum(axis=1, keepdims=True) / STEP_DB
    return np.asarray(np.log(0.97 * densities + 0.03 / _SPAN_DB))
