"""From a belief, work out which beam is probably the best, what latching it would risk, and which to read next."""

from typing import NamedTuple

import numpy as np

from phasectl.model.maths import Integers, Reals

from .belief import FREEDOM, Belief
from .guesses import Singles

_GUESSES_DRAWN = 128
_WRONG_DB = 3.0
_COST_OF_WRONG_DB = 10.0  # A wrong beam counts as much as a loss of this size.
_LOGISTIC_SCALE = 0.6  # gives the logistic curve about the width of a normal one, with longer tails
_STRETCH_DB = 17.4  # With this, the root of an amplitude is what scatters evenly.
_LEAST_CHANCE_OF_STRONGER = 0.4  # Of a sweep that is like none, even the mix of levels is only a guess.
_TOLD_APART = 4.0  # Two guesses are half told apart by a beam on which they differ by this many variances.


class Assessment(NamedTuple):
    best: int
    loss_db: float
    """What latching `best` is expected to lose."""
    risk: float
    """The chance that `best` is over 3 dB down."""
    rival: int
    misfit: float
    """The chance that the sweep is like none of the library's."""
    next_beam: int


def assess(belief: Belief) -> Assessment:
    all_weights, unlike = belief.weights()
    rows, weights = _drawn(all_weights)
    mean_db, variance = _predicted(belief, rows)
    expected_db = mean_db @ weights
    is_invalid = belief.is_tried & (belief.counts == 0)
    best = int(np.where(is_invalid, -np.inf, expected_db).argmax())

    # By how much each beam should beat the best under each guess, and the chance that it does so by 3 dB.
    scale = _LOGISTIC_SCALE * np.sqrt(variance + variance[best])
    lead_db = mean_db - mean_db[best]
    excess_db = scale * np.log1p(np.exp(np.clip(_stretched(lead_db) / scale, -30, 30)))
    beats = 1 / (1 + np.exp(np.clip(-_stretched(lead_db - _WRONG_DB) / scale, -30, 30)))
    excess_db[best] = beats[best] = excess_db[is_invalid] = beats[is_invalid] = 0
    losses_db = np.linalg.norm(excess_db, axis=0)  # This lies between the largest excess and the sum of them all.
    risks = np.minimum(beats.sum(axis=0), 1)
    has_stronger = max(belief.chance_of_top_above(float(expected_db[best]) + _WRONG_DB), _LEAST_CHANCE_OF_STRONGER)
    risk_if_unlike = min(unlike * belief.wariness, 1) * has_stronger * float(np.mean(~belief.is_tried))
    loss_db = (1 - unlike) * float(losses_db @ weights) + _WRONG_DB * risk_if_unlike
    risk = min((1 - unlike) * float(risks @ weights) + risk_if_unlike, 1.0)

    # A reading is worth the cost of the guesses that it would tell from the rest, and what the beam itself may gain.
    own_variance = variance @ weights
    scatter = own_variance + belief.jitter_variance
    apart = (mean_db - expected_db[:, None]) ** 2 / scatter[:, None]
    costs_db = (1 - unlike) * weights * (losses_db + _COST_OF_WRONG_DB * risks)
    worth_db = _share_told(apart) @ costs_db
    apart_if_unlike = ((expected_db - expected_db.mean()) ** 2 + belief.guesses.spread_db**2) / scatter
    worth_db += risk_if_unlike * (_WRONG_DB + _COST_OF_WRONG_DB) * _share_told(apart_if_unlike)
    worth_db[belief.is_tried] = 0
    gains_db = excess_db @ weights
    rival = int(gains_db.argmax())
    gains_db[best] = gains_db[rival]  # A contest is settled as well from either side.
    worth_db += gains_db * own_variance / scatter
    worth_db[is_invalid] = -1
    misfit = unlike + float(all_weights[belief.guesses.known :].sum())
    return Assessment(best, loss_db, risk, rival, misfit, int(worth_db.argmax()))


def _stretched(lead_db: Singles) -> Singles:
    """A weak beam may sink by many dB, but can hardly rise by as many, so a deficit counts for more than its size."""
    deficit_db = np.clip(-lead_db, 0, 100)
    stretched_db = _STRETCH_DB * np.expm1(deficit_db / _STRETCH_DB)
    return np.asarray(np.maximum(lead_db, 0) - stretched_db)


def _share_told(apart: Singles) -> Singles:
    return apart / (apart + np.float32(_TOLD_APART))


def _drawn(weights: Reals) -> tuple[Integers, Singles]:
    """Return a few guesses that stand for all, and their weights. Drawing by the root keeps the unlikely ones in."""
    roots = np.sqrt(weights) + 1e-100
    shares = _GUESSES_DRAWN * roots / roots.sum()
    rows = np.unique(np.searchsorted(np.cumsum(shares), np.arange(_GUESSES_DRAWN) + 0.5))
    own = (weights[rows] + 1e-300) / np.minimum(shares[rows], 1)
    return rows, np.asarray(own / own.sum() + 1e-15, np.float32)


def _predicted(belief: Belief, rows: Integers) -> tuple[Singles, Singles]:
    """Return each beam's level under each of these guesses and its variance, as [beam, guess], given its readings."""
    mean_db = belief.guesses.power_db[:, rows] + belief.level_db[rows].astype(np.float32)
    variance = belief.guesses.variance[:, rows] + belief.level_variance[rows].astype(np.float32)
    read = np.flatnonzero(belief.counts)
    counts = belief.counts[read, None]
    noise = belief.jitter_variance / counts
    miss_db = belief.sums_db[read, None] / counts - mean_db[read]
    doubt = variance[read] + miss_db**2 / FREEDOM  # The further a guess has missed, the less it is believed.
    gain = doubt / (doubt + noise)
    mean_db[read] += gain * miss_db
    variance[read] = gain * noise
    return mean_db, variance
