"""Compare each sweep of a library with those that are most like it, to fill its gaps and to say how typical it is.

The next sweep is taken to differ from the most similar one by about as much as that one does from its own neighbours.
"""

from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Integers, Reals

LEAST_BEAMS = 3
"""Two sweeps that share fewer beams cannot be compared."""

_NEIGHBOURS = 4
_CANDIDATES = 16  # A neighbour may have the same gap, so this many are asked in turn.
_FURTHER_SHARE = 0.04  # of the library, which lies nearer than the further neighbours do
_SHARE_OF_DIFFERENCES = 0.4  # Two sweeps differ by the scatter of both, and the tails of the likelihood add some too.
_OWN_SHARE = 2 / 3  # of a variance; the rest is the library's mean, since a few neighbours give only a rough one
_LEAST_VARIANCE = 0.2
_MOST_PULL = 0.7
_UNKNOWN_DB, _UNKNOWN_VARIANCE = -6.0, 64.0  # A beam of which nothing is known may well be the best.


class Compared(NamedTuple):
    """Each of these is [sweep, beam]. The variances are in dB squared."""

    power_db: Reals
    variance: Reals
    loose_variance: Reals
    """The nearest neighbours may be mere repeats of one visit, so this goes by some that are further off."""


class _Neighbours(NamedTuple):
    """The mean and the variance of each sweep's neighbours at each beam, with NaN where none has that beam."""

    mean_db: Reals
    scatter: Reals


def compared(rows_db: Reals) -> Compared:
    """`rows_db` has each sweep in dB below its own best, with NaN for a gap."""
    amplitudes = 10 ** (rows_db / 20)  # In dB, the nulls would decide which rows are alike, and they are mostly noise.
    ranked = np.argsort(_distances(amplitudes), axis=1)[:, :-1]
    skipped = min(max(_NEIGHBOURS, round(_FURTHER_SHARE * len(rows_db))), max(len(rows_db) - 1 - _NEIGHBOURS, 0))
    near, further = (_neighbours(rows_db, amplitudes, ranked[:, first:]) for first in (0, skipped))

    # Where the neighbours scatter as much as a row differs from them, that is noise, which averaging takes out.
    towards_db = near.mean_db - rows_db
    pull = _MOST_PULL * near.scatter / np.maximum(near.scatter + towards_db**2 / 4, 1e-9)
    power_db = np.where(np.isnan(rows_db), near.mean_db, rows_db + np.nan_to_num(pull * towards_db))
    is_unknown = np.isnan(power_db)
    variance, loose = (np.where(is_unknown, _UNKNOWN_VARIANCE, _variance(rows_db, each)) for each in (near, further))
    return Compared(np.where(is_unknown, _UNKNOWN_DB, power_db), variance, np.maximum(loose, 2 * variance))


def _neighbours(rows_db: Reals, amplitudes: Reals, ranked: Integers) -> _Neighbours:
    """Each neighbour is first raised to the sweep's own level, as their strong beams show it."""
    total_db, total_square, count = np.zeros((3, *rows_db.shape))
    for others in ranked[:, :_CANDIDATES].T:
        weights = np.nan_to_num(amplitudes * amplitudes[others])
        apart_db = np.nan_to_num(rows_db - rows_db[others])
        offsets_db = np.sum(weights * apart_db, axis=1) / np.maximum(weights.sum(axis=1), 1e-30)
        theirs_db = rows_db[others] + offsets_db[:, None]
        is_used = ~np.isnan(theirs_db) & (count < _NEIGHBOURS)
        theirs_db = np.where(is_used, theirs_db, 0)
        total_db, total_square, count = total_db + theirs_db, total_square + theirs_db**2, count + is_used
    count = np.where(count > 0, count, np.nan)
    mean_db = total_db / count
    return _Neighbours(mean_db, np.maximum(total_square / count - mean_db**2, 0))


def _variance(rows_db: Reals, neighbours: _Neighbours) -> Reals:
    apart = neighbours.scatter + (neighbours.mean_db - rows_db) ** 2
    typical = float(np.nanvar(rows_db) if np.isnan(apart).all() else np.nanmean(apart))
    apart = np.where(np.isnan(rows_db), 2 * neighbours.scatter, apart)
    smoothed = _OWN_SHARE * np.nan_to_num(apart, nan=typical) + (1 - _OWN_SHARE) * typical
    return np.asarray(_SHARE_OF_DIFFERENCES * smoothed + _LEAST_VARIANCE)


def _distances(rows: Reals) -> Reals:
    """Return each pair's mean squared difference over the beams that both have."""
    is_known, values = (~np.isnan(rows)).astype(np.float64), np.nan_to_num(rows)
    shared, squares = is_known @ is_known.T, values**2 @ is_known.T
    # A few beams may agree by chance, so a pair that shares few is taken to differ in one more.
    distances = (squares + squares.T - 2 * values @ values.T + np.nanvar(rows)) / (shared + 1)
    distances[shared < LEAST_BEAMS] = np.inf
    np.fill_diagonal(distances, np.nan)  # This sorts last.
    return np.asarray(distances)
