"""What is wrong with the simulated array."""

from pathlib import Path

import numpy as np

from phasectl.errors import CodedWarning, InputError
from phasectl.model.array import Array
from phasectl.model.beam import phasors
from phasectl.model.maths import Complexes, Integers, Stream, from_polar
from phasectl_drivers.board import BoardSettings
lazy from phasectl.readers.shifter_states import read_states

from .settings import SimulationSettings

_MOST_COUPLED_ELEMENTS = 2048


class Flaws:
    """The errors of the simulated shifters, and the `warnings` of the state table that they follow."""

    def __init__(self, array: Array, simulation: SimulationSettings, board: BoardSettings) -> None:
        settings = simulation.impairments
        self._count = count = array.feeds.size
        seed = simulation.seed if settings.seed is None else settings.seed
        rng = Stream.IMPAIRMENTS.generator(seed)

        def drawn(gain_db: float, phase_deg: float, shape: tuple[int, int]) -> Complexes:
            lag_deg = rng.uniform(-phase_deg, phase_deg, shape)
            return from_polar(rng.normal(0, gain_db, shape), lag_deg)

        self.errors: Complexes = drawn(settings.gain_db, settings.phase_deg, (array.rf_chains, array.feeds.shape[1]))
        self.errors *= drawn(settings.chain_gain_db, settings.chain_phase_deg, (array.rf_chains, 1))
        self._state_errors = None
        if settings.state_gain_db or settings.state_phase_deg:
            if count << board.bits > 1 << 24:
                raise InputError("simulation.impairments: too many shifters and states for an error in each; use fewer")
            self._state_errors = drawn(settings.state_gain_db, settings.state_phase_deg, (count, 1 << board.bits))
        is_flawless = self._state_errors is None and np.all(self.errors == 1) and settings.coupling_db is None
        self.name = "" if is_flawless else f"-{seed}"
        """Another seed is another array, so it must not pass for the one that was calibrated."""
        if max(settings.dead + settings.stuck, default=0) >= array.shifters:
            raise InputError(f"simulation.impairments: dead and stuck are positions from 0 to {array.shifters - 1}")
        self.errors.flat[array.slots[list(settings.dead)]] = 0
        self._stuck = array.slots[list(settings.stuck)]
        self._lags, self.warnings = _state_lags(settings.states, array.frequency_hz, board)

    def responses(self, states: Integers) -> Complexes:
        """Return what each shifter does to the signal, given the state that its chip holds."""
        if len(self._stuck):
            states = states.copy()
            states[self._stuck] = 0
        responses = self._lags[states] * self.errors.ravel()
        if self._state_errors is not None:
            responses *= self._state_errors[np.arange(self._count), states]
        return responses


def _state_lags(source: str | None, frequency_hz: float, board: BoardSettings) -> tuple[Complexes, list[CodedWarning]]:
    """Return what each of the chip's words does to the signal. A word that the table lacks radiates nothing."""
    if source is None:
        ideal = phasors(board.bits)
        return ideal.conj() if board.phase_sense == "lead" else ideal, []
    lags = np.zeros(1 << board.bits, np.complex128)
    table = read_states(Path(source), frequency_hz, board.phase_sense)
    if table.states[-1].word >= len(lags):
        raise InputError(f"{source}: it has more states than a {board.bits}-bit chip; raise array.phase_bits")
    for state in table.states:
        lags[state.word] = from_polar(state.gain_db, state.phase_deg)
    return np.asarray(lags / np.abs(lags).max()), table.warnings


def coupling_matrix(array: Array, coupling_db: float) -> Complexes:
    """Return what each element radiates of each one's signal. `coupling_db` holds at half a wavelength.

    The coupled wave is delayed by the distance, and its amplitude falls with the square of that.
    """
    if array.elements > _MOST_COUPLED_ELEMENTS:
        raise InputError(f"simulation.impairments.coupling_db is for at most {_MOST_COUPLED_ELEMENTS} elements")
    distances = np.linalg.norm(array.model.positions[:, None] - array.model.positions, axis=-1)
    coupled = 10 ** (coupling_db / 20) * (0.5 / np.maximum(distances, 0.5)) ** 2 * np.exp(2j * np.pi * distances)
    np.fill_diagonal(coupled, 1)
    return np.asarray(coupled)
