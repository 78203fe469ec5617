"""The gain of each slot of a beam's flattened words: the user's taper, and a trim on top of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.maths import Reals
from phasectl_drivers.board import BoardSettings


@dataclass(frozen=True, eq=False)
class Gains:
    array: Array
    settings: BoardSettings
    trim_db: Reals | None = None
    """What a calibration or a shaped beam adds to the taper."""

    @cached_property
    def taper_db(self) -> Reals:
        array, given_db = self.array, self.settings.taper_db
        taper_db = np.atleast_1d(0.0 if given_db is None else given_db)
        if len(taper_db) not in (1, array.elements, array.shifters):
            raise InputError(
                f"board.gain_db: {len(taper_db)} values for {array.elements} elements; give one, or one each"
            )
        return np.resize(array.spread(taper_db) if len(taper_db) == array.elements else taper_db, array.feeds.size)

    @cached_property
    def total_db(self) -> Reals:
        # The rounding keeps a sum that should land on the end of a chip's range from falling just past it.
        return self.taper_db if self.trim_db is None else np.round(self.taper_db + self.trim_db, 9)

    def trimmed(self, trim_db: Reals | None) -> Gains:
        """Return the gains with this trim. They are the same object if that changes nothing."""
        is_same = trim_db is self.trim_db or np.array_equal(
            0 if trim_db is None else trim_db, 0 if self.trim_db is None else self.trim_db
        )
        return self if is_same else Gains(self.array, self.settings, trim_db)
