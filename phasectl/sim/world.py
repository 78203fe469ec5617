"""Emulated boards, a baseband and the air, joined as a real bench would be."""

import numpy as np

from phasectl_drivers.emulators.native import NativeEmulator
from phasectl_drivers.emulators.shift_register import ShiftChain

from ..config.schema import Config
from ..errors import BenchError
from ..geometry import Complexes
from ..link.messages import Message
from .air import Air


class SimulatedSink:
    def __init__(self, chains: int) -> None:
        # With several chains, nothing radiates until their weights arrive.
        self.baseband: Complexes = np.full(chains, chains == 1, np.complex128)

    def apply(self, baseband: Complexes) -> None:
        self.baseband = baseband

    def close(self) -> None:
        pass

    def __call__(self, request: Message) -> Message:
        """The far end of a ZeroMQ sink."""
        if request.get("op") == "weights":
            leads = np.array(request["weights"], np.float64)
            if leads.shape != (len(self.baseband), 2):
                raise BenchError(f"the simulated array has {len(self.baseband)} chains; use one config at both ends")
            self.apply(leads[:, 0] - 1j * leads[:, 1])
        return {}


class World:
    def __init__(self, config: Config) -> None:
        self._array = array = config.array
        self._leads = config.board.phase_sense == "lead"
        self._chips = ShiftChain(getattr(config.board, "word_bits", array.phase_bits), array.rf_chains * array.elements)
        self.device = NativeEmulator(self._chips)
        self.sink = SimulatedSink(array.rf_chains)
        self.air = Air(config, self.radiated)

    def radiated(self) -> Complexes:
        """c, from what the chips latched."""
        outputs = self._chips.outputs().reshape(self._array.rf_chains, -1)
        return np.asarray(
            self.sink.baseband @ (outputs.conj() if self._leads else outputs) / np.sqrt(self._array.elements)
        )
