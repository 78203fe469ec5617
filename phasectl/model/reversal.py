"""The ways in which an array can be built the other way round from what its config says."""

from typing import NamedTuple

import msgspec
import numpy as np

from .array import Array, mirror_order
from .maths import Integers
from .probes import Towards


class Reversal(NamedTuple):
    """Whether the array is mirrored in azimuth, whether it is in elevation, and whether its phase sense is reversed."""

    azimuth: bool = False
    elevation: bool = False
    sense: bool = False

    @property
    def wrong_axes(self) -> tuple[bool, bool]:
        """Whether uncorrected beams go to the wrong side in azimuth, and in elevation. A reversed sense flips both."""
        return self.azimuth != self.sense, self.elevation != self.sense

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
        for axis in np.flatnonzero([self.azimuth, self.elevation]).tolist():
            exchange = mirror_order(array, axis)
            if exchange is None:
                return None
            order = order[exchange]
        return order
