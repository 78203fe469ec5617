"""Switch a board off from its settings alone, for `phasectl safe` and the guard process, which have no bench."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict

from phasectl.bench.config import Config
from phasectl.bench.ends.state import switch_off
from phasectl.errors import PhasectlError, UnsafeError
from phasectl.hardware.own_board import InstalledBoard, OwnBoardSettings, PythonBoard
from phasectl.hardware.wiring import board_settings, wiring
from phasectl.settings.user_code import UserCode
from phasectl_drivers.array_board import ArrayBoard
from phasectl_drivers.board import BoardSettings, Slot


class BoardSwitch(NamedTuple):
    """All that it takes to switch one end's boards off. It can be pickled, and so be handed to another process."""

    settings: BoardSettings
    chips: list[int]
    """How many chips each board has."""
    own_class: type | None = None
    """The class that a program has passed to `Bench`, in the place of any that the settings name."""

    @classmethod
    def of(cls, board: BoardSettings, read_config: Callable[[], Config], own_class: type | None = None) -> BoardSwitch:
        """`read_config` is called only if the chips must be counted from the array and its wiring."""
        settings = board.for_switching_off()
        if isinstance(settings, InstalledBoard):  # Its settings class was made on the spot, so it cannot be pickled.
            settings = PythonBoard(**asdict(settings), class_name=settings.entry_point)
        if settings.chips is not None:
            return cls(settings, [settings.chips] * settings.boards, own_class)
        array = read_config().array
        wirings = wiring(array, board_settings(array, settings))
        return cls(settings, [wired.size // settings.channels for wired in wirings], own_class)

    def switch_off(self, code: UserCode) -> str | None:
        """Open the boards, switch them off and close them. Return their state in words, or None if they have none."""
        board = self._build(code)
        try:
            return board.safe_state if switch_off(board, board.make_safe) else None
        finally:
            with suppress(PhasectlError):  # It would hide whether the board is off.
                board.close()

    def _build(self, code: UserCode) -> ArrayBoard:
        settings, driver = self.settings, None
        if isinstance(settings, OwnBoardSettings):
            driver = settings.driver_for(self.own_class) if self.own_class else settings.load_driver(code)
        slots = [
            Slot(index, np.zeros(chips * settings.channels), 1, 0.0, driver) for index, chips in enumerate(self.chips)
        ]
        return ArrayBoard([settings.build(slot) for slot in slots], wiring=(), scale=1, bits=1)  # It gets no beams.


def switch_off_uncounted(settings: BoardSettings, code: UserCode, why: PhasectlError) -> None:
    """Switch off one chip select after another for as long as all their chips answer, and raise if there were any.

    A chip that does not answer may be absent or faulty, so this can never confirm that the whole board is off.
    """
    with suppress(PhasectlError):
        for chips in count(settings.chips_switched_together, settings.chips_switched_together):
            if BoardSwitch(settings, [chips] * settings.boards).switch_off(code) is None:
                return
    raise UnsafeError(
        "every chip that could be reached was told to switch off, but the config does not tell how many there are, "
        f"so set board.chips: {why}"
    )
