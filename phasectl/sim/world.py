"""Emulated boards, a baseband and the air, joined as a real bench would be."""

from collections.abc import Callable

import msgspec
import numpy as np

from phasectl_drivers.emulators.registry import emulate

from ..config.schema import Config
from ..errors import BenchError, CodedWarning
from ..geometry import Complexes
from ..link.messages import Message
from ..wiring import hardware, wiring
from .air import Air
from .flaws import Flaws


class SimulatedSink:
    def __init__(self, chains: int) -> None:
        # With several chains, nothing radiates until their weights arrive.
        self.baseband: Complexes = np.full(chains, chains == 1, np.complex128)

    def apply(self, baseband: Complexes, meanwhile: Callable[[], None]) -> None:
        meanwhile()
        self.baseband = baseband

    def close(self) -> None:
        pass

    def __call__(self, request: Message) -> Message:
        """The far end of a ZeroMQ sink."""
        if request.get("op") == "weights":
            leads = np.array(request["weights"], np.float64)
            if leads.shape != (len(self.baseband), 2):
                raise BenchError(f"the simulated array has {len(self.baseband)} chains; use one config at both ends")
            self.baseband = leads[:, 0] - 1j * leads[:, 1]
        return {}


class World:
    """The whole simulated bench. It is handed only bytes, and radiates what its chips have latched."""

    def __init__(self, config: Config) -> None:
        self._array = array = config.array
        simulation, count = config.simulation, array.rf_chains * array.elements
        truth = {key: value for key, value in msgspec.structs.asdict(simulation.wired).items() if value is not None}
        board = msgspec.structs.replace(hardware(config), **truth)
        self._wiring = wiring(array, board)
        self.flaws = Flaws(config, board)
        emulated = [
            emulate(board, index, wired.size // board.channels, self.flaws.name)
            for index, wired in enumerate(self._wiring)
        ]
        self.targets = [target for target, _ in emulated]
        self.devices = [device for _, device in emulated]
        self._states, self._amplitudes = np.zeros(count, np.int64), np.zeros(count)
        self.sink = SimulatedSink(array.rf_chains)
        self.air = Air(config, self.radiated, lambda: max(target.changed_s for target in self.targets))
        self.warnings: list[CodedWarning] = [*self.air.scene.warnings, *self.flaws.warnings]
        """Doubts about the files that the simulation has read. Every result carries them."""

    def radiated(self) -> Complexes:
        """c, from what the chips latched."""
        for target, (positions, channels, _) in zip(self.targets, self._wiring, strict=True):
            states, amplitudes = target.outputs()
            self._states[positions], self._amplitudes[positions] = states[channels], amplitudes[channels]
        outputs = (self.flaws.responses(self._states) * self._amplitudes).reshape(self._array.rf_chains, -1)
        return np.asarray(self.sink.baseband @ outputs / self._array.elements**0.5)
