"""The ways in which an array can be built the other way round from what its config says, and their remedies."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from .array import Array, mirror_order
from .maths import Integers
from .probes import Towards

FLIP_KEYS = ("flip_columns", "flip_rows")


class Reversal(NamedTuple):
    """Whether the array is mirrored in azimuth, whether it is in elevation, and whether its phase sense is reversed."""

    azimuth: bool = False
    elevation: bool = False
    sense: bool = False

    @property
    def wrong_axes(self) -> tuple[bool, bool]:
        """Whether uncorrected beams go to the wrong side in azimuth, and in elevation. A reversed sense flips both."""
        return self.azimuth != self.sense, self.elevation != self.sense

    @property
    def is_two_mistakes(self) -> bool:
        """Whether both the layout and the sense are wrong. An array that is mounted upside down is one mistake."""
        return self.sense and (self.azimuth or self.elevation)

    def includes(self, other: Reversal) -> bool:
        return all(own or not theirs for own, theirs in zip(self, other, strict=True))

    def aim_for(self, receiver: Towards) -> Towards:
        """Return the direction in which an uncorrected beam must be aimed to reach the receiver."""
        return Reversal(*self.wrong_axes).mirrored(receiver)

    def mirrored(self, direction: Towards) -> Towards:
        """Return the direction in which the config's array would have to point for the real one to point here."""
        az_deg, el_deg = direction
        return Towards(-az_deg if self.azimuth else az_deg, -el_deg if self.elevation else el_deg)

    def element_order(self, array: Array) -> Integers | None:
        """Return the element that is really in each one's place. The same order also undoes the exchange.

        Return None if the array's mirror image is another array, so that no exchange of elements can mend it.
        """
        if array.has_subarrays:  # Words are fitted again after the exchange, so it may cross from chain to chain.
            layout = msgspec.structs.replace(array.details, chains=())
            array = msgspec.structs.replace(array, layout=layout)
        order = np.arange(array.elements)
        for axis in self._axes:
            exchange = mirror_order(array, axis)
            if exchange is None:
                return None
            order = order[exchange]
        return order

    def describe(self, sense_key: str) -> str:
        """Say what is wrong. `sense_key` is the board's own name for its phase sense."""
        faults = [f"the array is mirrored in {name_axes(self._axes)}"] if self._axes else []
        if self.sense:
            faults.append(f"board.{sense_key} is the wrong way round")
        return " and ".join(faults) or "the beams point as the config says"

    def remedy(self, array: Array | None, sense_key: str) -> str:
        """Say how to correct the config. `array` is None for stored beams, of which only the directions are known."""
        changes = []
        if unflippable := [axis for axis in self._axes if array is None or mirror_order(array, axis) is None]:
            wording, names = _mirror_by_hand(array)
            changes.append(wording.format(" and ".join(names[axis] for axis in unflippable)))
        keys = [FLIP_KEYS[axis] for axis in self._axes if axis not in unflippable] + ([sense_key] if self.sense else [])
        return " and ".join(changes + [f"change board.{key} to its other value" for key in keys])

    @property
    def _axes(self) -> list[int]:
        return [axis for axis, is_mirrored in enumerate((self.azimuth, self.elevation)) if is_mirrored]


AS_CONFIGURED = Reversal()
MIRRORS = (Reversal(azimuth=True), Reversal(elevation=True))
REVERSALS = sorted(
    itertools.starmap(Reversal, itertools.product((False, True), repeat=len(Reversal._fields))),
    key=lambda each: (sum(each), each),
)
"""Every hypothesis, the simplest first. The phase sense leads, since any array can be corrected for it."""


def name_axes(axes: Iterable[int]) -> str:
    return " and ".join(("azimuth", "elevation")[axis] for axis in axes)


def _mirror_by_hand(array: Array | None) -> tuple[str, tuple[str, str]]:
    """Return how to mirror what the board's flips cannot, with a gap for the name of either axis, and those names."""
    if array is None:
        return "change the sign of {} in codebook.directions", ("az_deg", "el_deg")
    if array.details.responses:
        return "change the sign of {} in array.responses", ("az_deg", "el_deg")
    if array.details.positions_mm:
        return "change the sign of {} in array.positions", ("x_mm", "y_mm")
    return "reverse the order of the {} in board.map, and in the baseband's chains", ("columns", "rows")
