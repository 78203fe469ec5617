"""Measure every phase shifter's complex response at the receiver, from power readings of random settings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from phasectl.errors import BenchError, InputError
from phasectl.model.array import Array
from phasectl.model.beam import Beam
from phasectl.model.maths import Complexes, Reals, Stream, power
from phasectl.model.probes import Measure, Procedure, Readings
from phasectl.model.receiver import ReceiverModel

from .probe_plans import Batch, ProbePlan, plan_probes
from .retrieval import descend, retrieve
from .states import States

MAX_SHIFTERS = 8192
LEAST_READINGS = 160
WEAK_BELOW_DB = -10.0
LEAST_VARIANCE = 1e-4  # Readings that vary less than this, relative to their mean, did not respond at all.

_DEAD_BELOW_DB = -40.0  # A response this weak is only leakage, however clearly it is measured.
_LEAST_EXPLAINED = 0.5
_LEAST_VALID_SHARE = 0.9
_LEAST_SIGMAS = 4.0
_HELD_OUT_SHARE = 0.1
_LEAST_HELD_OUT = 32


@dataclass(frozen=True, eq=False)
class Survey:
    """What each phase shifter adds to the field at the receiver, and how well that is known."""

    response: Complexes
    """The responses as [chain, slot], in lags, including the path to the receiver.

    Their median magnitude is 1, and from power readings their common phase is arbitrary.
    """
    is_wired: NDArray[np.bool_]
    fixed_field: complex
    """The field from stuck shifters and leakage, which no setting changes, on the same scale."""
    fixed_field_error: float
    """The RMS error of each part of `fixed_field`, real and imaginary."""
    explained: float
    """The share of the held-out amplitudes' variance that is predicted by a fit to the other readings."""
    phase_error_deg: float
    """The RMS error that the scatter of the held-out readings implies, for a shifter of median strength."""
    amplitude: float
    """What a shifter of median strength adds to the receiver's field, with a chain weight of 1."""
    is_conjugate: bool = False
    """Whether a coherent receiver's phases ran the other way from the words', so that their conjugates were fitted."""
    saturation: str | None = None
    """What to tell the user if the readings piled up against a ceiling."""

    def of_conjugate_readings(self) -> Survey:
        return replace(self, is_conjugate=True)

    def predicted(self, states: Complexes, baseband: Complexes, is_stuck: NDArray[np.bool_]) -> complex:
        """Return the field that a beam should give. `states` holds the complex response of each of its words."""
        return complex(self.amplitude * baseband @ np.where(is_stuck, self.fixed_field, self.response * states).sum(1))

    @property
    def has_fixed_field(self) -> bool:
        """Whether something that no word changes is clearly there, and at least half as strong as a shifter."""
        return abs(self.fixed_field) > max(0.5, _LEAST_SIGMAS * self.fixed_field_error)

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
        if self.saturation and (self.explained < _LEAST_EXPLAINED or self.phase_error_deg > limit_deg):
            return self.saturation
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
    """Ask for power readings of random words, and fit each shifter's response to them."""
    check_size(array)
    rng = Stream.SURVEY.generator(seed)
    plan = plan_probes(array, states, readings, rng)
    answer = yield from read_settings(array, plan.batches())
    found, receiver = _fit(array, states, plan, np.sqrt(answer.power), rng), ReceiverModel.fit(answer.power[:, None])
    if clipped := receiver.count_clipped(answer.power):
        text = f"{clipped} of {len(answer.power)} readings are alike at the top, as if {receiver.describe_ceiling()}"
        return replace(found, saturation=text)
    return found


def read_settings(array: Array, batches: Iterable[Batch]) -> Procedure[Readings]:
    """Read each setting of each batch of words, with equal chain weights. Raise an error if many are invalid."""
    baseband = equal_chain_weights(array)
    answers: list[Readings] = []
    for words, pairs in batches:
        beams = [Beam(each, baseband, is_raw=True, word_pairs=pairs) for each in words]
        answers.append((yield Measure(beams, "survey")))
    powers = np.concatenate([answer.power for answer in answers])
    if (invalid := int(np.isnan(powers).sum())) > (1 - _LEAST_VALID_SHARE) * len(powers) + 1e-9:
        raise BenchError(f"{invalid} of {len(powers)} readings were invalid; lower the receiver's gain")
    fields = [answer.field for answer in answers if answer.field is not None]
    return Readings(powers, np.concatenate(fields) if fields else None)


def _fit(array: Array, states: States, plan: ProbePlan, amplitudes: Reals, rng: np.random.Generator) -> Survey:
    is_valid = ~np.isnan(amplitudes)
    valid = np.flatnonzero(is_valid)
    unit = amplitudes[valid].mean()
    amplitudes = np.nan_to_num(amplitudes / unit)
    # The last readings are the ones held out, so that drift counts against the fit too.
    held_out = valid[-max(_LEAST_HELD_OUT, int(_HELD_OUT_SHARE * len(valid))) :]
    first = retrieve(plan, amplitudes, is_valid & (np.arange(len(is_valid)) < held_out[0]), rng)
    predicted = np.abs(plan.fields(first.astype(np.complex64)[:, None]))[held_out, 0]
    scatter = np.mean((predicted - amplitudes[held_out]) ** 2)
    final = unit * descend(plan, amplitudes, is_valid, first[:, None])
    means = np.broadcast_to(states.mean_output(), array.feeds.shape)[array.is_wired]
    variance = amplitudes[valid].var()
    return scaled_survey(
        array,
        states,
        final[:-1],
        final[-1] - means @ final[:-1],
        explained=float(1 - scatter / variance) if variance > LEAST_VARIANCE else 0.0,
        error=float(unit * np.sqrt(2 * scatter / len(valid) / max(1 - power(means).mean(), 1e-6))),
    )


def scaled_survey(
    array: Array, states: States, responses: Complexes, fixed_field: complex, *, explained: float, error: float
) -> Survey:
    """Scale a fit to the wired shifters' median. `error` is the RMS error of a response's real or imaginary part."""
    # The scale is the median of only the strong shifters, so that it holds when many are dead.
    sizes = np.abs(responses)
    scale = max(float(np.median(sizes[sizes >= 0.3 * np.quantile(sizes, 0.9)])), 1e-150)
    response = np.zeros(array.feeds.shape, np.complex128)
    response[array.is_wired] = responses / scale
    # Where states are uneven, every shifter adds to the steady field, and so to the doubt about what else does.
    shifters_in_steady_field = array.shifters * power(states.mean_output()).mean()
    return Survey(
        response=response,
        is_wired=array.is_wired,
        fixed_field=complex(fixed_field / scale),
        fixed_field_error=float(error / scale * np.sqrt(1 + shifters_in_steady_field)),
        explained=explained,
        phase_error_deg=float(np.degrees(error / scale)),
        amplitude=float(scale / abs(equal_chain_weights(array)[0])),
    )
