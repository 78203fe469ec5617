"""What stands in for a lab's own class when its config is rehearsed, since that class would drive real hardware."""

import numpy as np

from phasectl.model.maths import Reals
from phasectl_drivers.board import BoardSettings
from phasectl_drivers.clock import SYSTEM_CLOCK
from phasectl_drivers.spi import Words


class EmulatedOwnBoard:
    """Holds the words and gains that it is given. It radiates nothing until it has had words."""

    identity = "emulated own board"

    def __init__(self, shifters: int) -> None:
        self.clock = SYSTEM_CLOCK
        self.changed_s = 0.0
        self._words: Words | None = None
        self._amplitudes = np.ones(shifters)

    def set_words(self, words: Words) -> None:
        self._words, self.changed_s = np.concatenate(words), self.clock.now_s()

    def set_gains(self, gain_db: Reals) -> None:
        self._amplitudes = 10 ** (np.concatenate(gain_db) / 20)

    def outputs(self) -> tuple[Words, Reals]:
        if self._words is None:
            return np.zeros(len(self._amplitudes), np.int64), np.zeros(len(self._amplitudes))
        return self._words, self._amplitudes


def emulate(settings: BoardSettings, board: int, chips: int, suffix: str) -> tuple[EmulatedOwnBoard, EmulatedOwnBoard]:
    emulated = EmulatedOwnBoard(chips)
    emulated.identity += suffix
    return emulated, emulated
