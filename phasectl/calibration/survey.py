"""Measure every phase shifter's complex response at the receiver, from power readings of random settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import BenchError, InputError
from phasectl.model.array import Array
from phasectl.model.beam import Beam
from phasectl.model.maths import Complexes, Reals, Stream
from phasectl.model.probes import Measure, Procedure, Readings

from .correct import States
from .retrieval import RandomSettings, descend, retrieve

MAX_SHIFTERS = 8192
LEAST_READINGS = 160
WEAK_BELOW_DB = -10.0

_DEAD_BELOW_DB = -40.0  # A response this weak is only leakage, however clearly it is measured.
_LEAST_EXPLAINED = 0.5
_LEAST_VALID_SHARE = 0.9
_LEAST_VARIANCE = 1e-4  # Amplitudes that vary less than this, relative to their mean, did not respond at all.
_LEAST_SIGMAS = 4.0
_HELD_OUT_SHARE = 0.1
_LEAST_HELD_OUT = 32
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Survey:
    """What each phase shifter adds to the field at the receiver, and how well that is known."""

    response: Complexes
    """The responses as [chain, slot], in lags, including the path to the receiver.

    Their median magnitude is 1, and their common phase is arbitrary.
    """
    is_wired: NDArray[np.bool_]
    fixed_field: complex
    """The field from stuck shifters and leakage, which no setting changes, on the same scale."""
    explained: float
    """The share of the held-out amplitudes' variance that is predicted by a fit to the other readings."""
    phase_error_deg: float
    """The RMS error that the scatter of the held-out readings implies, for a shifter of median strength."""
    amplitude: float
    """What a shifter of median strength adds to the receiver's field, with a chain weight of 1."""

    def predicted(self, states: Complexes, baseband: Complexes) -> float:
        """Return the power that a beam should read. `states` holds the complex response of each of its words."""
        field = baseband @ np.sum(self.response * states, axis=1)
        return float(abs(self.amplitude * field) ** 2)

    def dead(self, gain_db: Reals) -> NDArray[np.bool_]:
        """Return which shifters are dead or stuck: weak, and with no effect that can be told from the noise."""
        is_lost = np.abs(self.response) < _LEAST_SIGMAS * np.radians(self.phase_error_deg)
        live = np.abs(self.response[~is_lost])
        is_leakage = np.abs(self.response) < 10 ** (_DEAD_BELOW_DB / 20) * (np.median(live) if live.size else 1)
        return np.asarray(self._is_below(WEAK_BELOW_DB, gain_db) & (is_lost | is_leakage) & self.is_wired)

    def weak(self, gain_db: Reals) -> NDArray[np.bool_]:
        """Return which shifters work, but are far weaker than the rest. From one direction, real ones often are."""
        live = ~self.dead(gain_db) & self.is_wired
        if not live.any():
            return live
        median_db = 20 * np.log10(np.median(np.abs(self.response[live])))
        return np.asarray(live & self._is_below(WEAK_BELOW_DB + median_db, gain_db))

    def _is_below(self, level_db: float, gain_db: Reals) -> NDArray[np.bool_]:
        """Return which responses are under this level. A shifter that the user has tapered may be weaker by as much."""
        expected = 10 ** ((gain_db - np.median(gain_db)) / 20).reshape(self.response.shape)
        return np.asarray(np.abs(self.response) < 10 ** (level_db / 20) * np.minimum(expected, 1))

    def doubt(self, limit_deg: float) -> str | None:
        """Say why the fit cannot be trusted and what to change, or return None if it can be."""
        if self.explained < _LEAST_EXPLAINED:
            return (
                f"the fit explains only {max(self.explained, 0):.0%} of the readings that it had not seen; raise the "
                "signal or the receiver's averaging, raise sounding.settle_s or sounding.discard if the receiver lags, "
                "fix its gain, and keep the source on and the scene still"
            )
        if self.phase_error_deg > limit_deg:
            return (
                f"the phases are uncertain by {self.phase_error_deg:.1f} degrees RMS, over the limit of {limit_deg:g}; "
                f"raise the signal by {20 * np.log10(self.phase_error_deg / limit_deg) + 1:.0f} dB or average more, "
                "and check the receiver for compression and drift"
            )
        return None


def check_size(array: Array) -> None:
    if (count := array.shifters) > MAX_SHIFTERS:
        raise InputError(f"array: {count} phase shifters are past the limit of {MAX_SHIFTERS} for measuring each one")


def equal_chain_weights(array: Array) -> Complexes:
    """Return the chain weights with which random words radiate the same power as a beam does."""
    return np.full(array.rf_chains, 1 if array.has_subarrays else array.rf_chains**-0.5, np.complex128)


def survey(array: Array, states: States, readings: int, seed: int) -> Procedure[Survey]:
    """Ask for readings of random words, and fit each shifter's response to them."""
    check_size(array)
    count = array.shifters
    rng = Stream.SURVEY.generator(seed)
    baseband = equal_chain_weights(array)
    # Only valid readings are kept, and their words in the smallest type, since there may be 670 million of them.
    kept_words = np.empty((readings, count), np.min_scalar_type(int(states.words.max())))
    amplitudes = np.empty(readings)
    kept = 0
    for at in range(0, readings, _BATCH):
        words = rng.choice(states.words, size=(min(_BATCH, readings - at), *array.feeds.shape))
        answer: Readings = yield Measure([Beam(each, baseband, is_raw=True) for each in words], "survey")
        is_valid = ~np.isnan(answer.power)
        rows = slice(kept, kept + int(is_valid.sum()))
        kept_words[rows] = words[is_valid][:, array.is_wired]
        amplitudes[rows] = np.sqrt(answer.power[is_valid])
        kept = rows.stop
    if kept < _LEAST_VALID_SHARE * readings:
        raise BenchError(f"{readings - kept} of {readings} readings were invalid; lower the receiver's gain")
    return _fit(array, kept_words[:kept], states.response, amplitudes[:kept], rng)


def _fit(
    array: Array, words: NDArray[Any], response_of_word: Complexes, amplitudes: Reals, rng: np.random.Generator
) -> Survey:
    unit = amplitudes.mean()
    amplitudes = amplitudes / unit
    # The last readings are the ones held out, so that drift counts against the fit too.
    fitted = len(amplitudes) - max(_LEAST_HELD_OUT, int(_HELD_OUT_SHARE * len(amplitudes)))
    first = retrieve(RandomSettings(words[:fitted], response_of_word), amplitudes[:fitted], rng)
    predicted = np.abs(RandomSettings(words[fitted:], response_of_word).fields(first))
    scatter = np.mean((predicted - amplitudes[fitted:]) ** 2)
    final = descend(RandomSettings(words, response_of_word), amplitudes, first[:, None])
    # The scale is the median of only the strong shifters, so that it holds when many are dead.
    sizes = np.abs(final[:-1])
    scale = max(float(np.median(sizes[sizes >= 0.3 * np.quantile(sizes, 0.9)])), 1e-12)
    variance = amplitudes.var()
    response = np.zeros(array.feeds.shape, np.complex128)
    response[array.is_wired] = final[:-1] / scale
    return Survey(
        response=response,
        is_wired=array.is_wired,
        fixed_field=complex(final[-1] / scale),
        explained=float(1 - scatter / variance) if variance > _LEAST_VARIANCE else 0.0,
        phase_error_deg=float(np.degrees(np.sqrt(2 * scatter / len(amplitudes)) / scale)),
        amplitude=float(unit * scale / abs(equal_chain_weights(array)[0])),
    )
