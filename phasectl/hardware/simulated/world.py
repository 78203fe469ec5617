"""Emulated boards, a baseband and the air, joined as a real bench would be."""

from collections.abc import Callable

import msgspec
import numpy as np

from phasectl.errors import BenchError, CodedWarning, InputError
from phasectl.hardware.wiring import board_settings, wiring
from phasectl.link.messages import Message
from phasectl.model.array import Array, Sector
from phasectl.model.beam_set import BeamSet
from phasectl.model.codebook import Codebook
from phasectl.model.maths import Complexes, Integers, Reals, decibels, power
from phasectl.settings.registry import import_place
from phasectl_drivers.board import BoardSettings
from phasectl_drivers.clock import SYSTEM_CLOCK, Clock

from .air import Air
from .flaws import Flaws, coupling_matrix
from .scene import Scene, element_pattern
from .settings import SimulationSettings


class SimulatedSink:
    """The simulated baseband. It holds the chain weights that it was last sent, here or over ZeroMQ."""

    def __init__(self, chains: int) -> None:
        # With several chains, nothing radiates until their weights arrive.
        self.baseband: Complexes = np.full(chains, chains == 1, np.complex128)

    def apply(self, baseband: Complexes, meanwhile: Callable[[], None]) -> None:
        meanwhile()
        self.baseband = baseband

    def close(self) -> None:
        pass

    def __call__(self, request: Message) -> Message:
        """Answer a request as the far end of a ZeroMQ sink would."""
        if request.get("op") == "weights":
            leads = np.array(request["weights"], np.float64)
            if leads.shape != (len(self.baseband), 2):
                raise BenchError(f"the simulated array has {len(self.baseband)} chains; use one config at both ends")
            self.baseband = leads[:, 0] - 1j * leads[:, 1]
        return {}


class World:
    """The whole simulated bench. It is handed only bytes, and radiates what its chips have latched."""

    def __init__(
        self,
        array: Array,
        board: BoardSettings,
        simulation: SimulationSettings,
        sector: Sector,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._array = array
        self.known_array = real = _real_array(array, simulation.wired.grid)
        coupling_db = simulation.impairments.coupling_db
        self._coupling = None if coupling_db is None else coupling_matrix(real, coupling_db)
        self.sector = sector
        self._element_exponent = simulation.impairments.element_exponent
        count = array.feeds.size
        truth = {key: value for key, value in msgspec.structs.asdict(simulation.wired).items() if value is not None}
        truth.pop("grid", None)
        board = msgspec.structs.replace(board_settings(array, board), **truth)
        self._wiring = wiring(array, board)
        first = self._wiring[0]
        self._is_wired_in_order = (
            first.size == len(first.positions) == count and (first.positions == first.channels).all()
        )
        self.flaws = Flaws(array, simulation, board)
        if not board.emulator:
            raise InputError(f"board.type: {board.__struct_config__.tag} has no emulator")
        if simulation.patterns:
            raise InputError("simulation.patterns would be ignored; it is for a simulated board with stored beams")
        emulate = import_place(board.emulator)
        emulated = [
            emulate(board, index, wired.size // board.channels, self.flaws.name)
            for index, wired in enumerate(self._wiring)
        ]
        self.targets = [target for target, _ in emulated]
        self.devices = [device for _, device in emulated]
        # An amplitude is complex where a board's real phase lies between two states.
        self._states, self._amplitudes = np.zeros(count, np.int64), np.zeros(count, np.complex128)
        self.sink = SimulatedSink(array.rf_chains)
        self.scene = Scene(real, simulation, sector)
        self.air = Air(simulation, self.scene, self.heard, lambda: self.changed_s, clock)
        for target in self.targets:
            target.clock = clock
            target.watcher = self.air.observe  # A bridge that plays its table changes beams with no word from the host.
        self.warnings: list[CodedWarning] = [*self.scene.warnings, *self.flaws.warnings]
        """Doubts about the files that the simulation has read. Every result carries them."""

    @property
    def changed_s(self) -> float:
        return float(max(target.changed_s for target in self.targets))

    def fields_towards(self, az_deg: Reals, el_deg: Reals) -> Complexes:
        fields = self.known_array.model.response(az_deg, el_deg).conj() @ self.radiated() * self._array.elements**0.5
        return np.asarray(fields * element_pattern(az_deg, el_deg, self._element_exponent))

    def radiated(self) -> Complexes:
        """Return the weight vector c that the array radiates, from what its chips have latched."""
        states, amplitudes = self._outputs()
        outputs = (self.flaws.responses(states) * amplitudes).reshape(self._array.rf_chains, -1)
        fed = self._array.combine(outputs, self.sink.baseband)
        return fed if self._coupling is None else self._coupling @ fed

    def _outputs(self) -> tuple[Integers, Reals | Complexes]:
        """Return the state and the amplitude of the channel that each of the array's positions is wired to."""
        if self._is_wired_in_order:
            states, amplitudes = self.targets[0].outputs()
            return states, amplitudes
        for target, (positions, channels, _) in zip(self.targets, self._wiring, strict=True):
            states, amplitudes = target.outputs()
            self._states[positions], self._amplitudes[positions] = states[channels], amplitudes[channels]
        return self._states, self._amplitudes

    def heard(self) -> complex:
        """Return h^H c, the field at the user before the link's gain and the noise."""
        return complex(np.vdot(self.scene.channel, self.radiated()))

    def loss_to_ideal_db(self) -> float:
        """Return how much weaker the user hears the latched beam than weights that match the channel exactly."""
        return float(decibels(power(self.scene.channel).sum()) - decibels(abs(self.heard()) ** 2))

    def loss_to_best_db(self, beams: BeamSet) -> tuple[int, float] | tuple[None, None]:
        """Return which of these beams is best on a flawless array, and how much weaker the latched beam is heard."""
        if not isinstance(beams, Codebook):
            return None, None
        gains = power(beams.weights @ self.scene.channel.conj())
        return int(gains.argmax()), float(decibels(gains.max()) - decibels(abs(self.heard()) ** 2))


def _real_array(array: Array, grid: tuple[int, int] | None) -> Array:
    if grid is None:
        return array
    if grid[0] * grid[1] != array.elements:
        raise InputError(f"simulation.wired.grid: {list(grid)} does not have the array's {array.elements} elements")
    return Array(columns=grid[0], rows=grid[1], rf_chains=1, frequency_hz=array.frequency_hz)
