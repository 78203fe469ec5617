"""What the parts of a bench offer to each other, and need from each other."""

from enum import Flag, auto


class Feature(Flag):
    """Boards declare what they offer. Receivers, strategies and operations declare what they need.

    The bench compares the two before anything moves, and refuses an operation that needs more than is offered.
    """

    NONE = 0
    WORDS = auto()
    """The board latches any phase words, and not only beams that it already holds."""
    STORED_BEAMS = auto()
    """The board holds beams of its own, and latches one by its index or its angle."""
    POWERS = auto()
    """The controller sees the power of each reading, which it does not with index feedback."""
    SIMULATED_AIR = auto()
    """The board is an emulator, so a simulated receiver can hear it."""
