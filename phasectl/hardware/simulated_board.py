"""The default board. It stands apart from the simulation, because the wiring must know it too."""

from phasectl_drivers.board import BoardSettings


class SimulatedBoard(BoardSettings, frozen=True, kw_only=True, tag="simulated"):
    """Emulated shift registers behind an emulator of our own bridge, with as many bits as the array has.

    With stored beams, it is a front end that takes only a beam's number.
    """
