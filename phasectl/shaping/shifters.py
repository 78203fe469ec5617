"""What the array radiates for any words and gains, as far as the bench knows it."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from phasectl.model.array import Array
from phasectl.model.maths import Complexes, Integers, Reals

type Means = Literal["gains", "chains", "phase"]

_MOST_WORDS = 256


class GainControl(NamedTuple):
    """The chips' gains. Shaping lowers them from the `ordinary_db` of each [chain, slot], and never raises one."""

    levels_db: Reals
    """The gains that a chip can be set to, falling from 0."""
    ordinary_db: Reals
    factor: Callable[[Integers, Reals], Complexes]
    """Gives what a channel's signal is multiplied by, for its word and its gain."""


class Setting(NamedTuple):
    """One state of the array. `places` index `Shifters.words` and `levels` index its gains, both as [chain, slot]."""

    places: Integers
    levels: Integers
    baseband: Complexes


class Shifters:
    """The phase shifters of one array, with their errors and any gain control.

    `outputs` gives what each slot does to its chain's signal before the gain control, for words [..., chain, slot].
    """

    def __init__(
        self, array: Array, usable_words: Integers, outputs: Callable[[Integers], Complexes], gains: GainControl | None
    ) -> None:
        self.array = array
        self.gains = gains
        self.outputs = outputs
        self.words = usable_words[:: -(-len(usable_words) // _MOST_WORDS)]
        """The words that shaping chooses from."""
        self.table = np.stack([outputs(np.full(array.feeds.shape, word)) for word in self.words], axis=-1)
        """The output for each of those words, as [chain, slot, place]."""
        self.is_live = np.abs(self.table - self.table[..., :1]).max(axis=-1) > 1e-9
        """Whether each slot follows its word. One that does not is unwired, dead or stuck."""
        self._levels_db = np.zeros(1) if gains is None else gains.levels_db
        self._ordinary_db = np.zeros(array.feeds.shape) if gains is None else gains.ordinary_db
        self.top_levels: Integers = np.maximum((self._levels_db >= self._ordinary_db[..., None]).sum(axis=-1) - 1, 0)
        """The level at which each slot has its ordinary gain."""
        self.bottom_level = len(self._levels_db) - 1

    @property
    def means(self) -> Means:
        """What sets the elements' amplitudes."""
        if (self.top_levels < self.bottom_level).any():
            return "gains"
        return "chains" if self.array.rf_chains > 1 else "phase"

    def gain_db(self, levels: Integers) -> Reals:
        return np.minimum(self._levels_db[levels], self._ordinary_db)

    def nearest_levels(self, gain_db: Reals) -> Integers:
        nearest: Integers = np.abs(self._levels_db - gain_db[..., None]).argmin(axis=-1)
        return np.maximum(nearest, self.top_levels)

    def slot_fields(self, places: Integers, levels: Integers) -> Complexes:
        """Return what each slot does to its chain's signal, gain included, for settings [..., chain, slot]."""
        chain, slot = np.indices(self.array.feeds.shape)
        fields: Complexes = self.table[chain, slot, places]
        if self.gains is None:
            return fields
        return fields * self.gains.factor(self.words[places], self.gain_db(levels))

    def radiated(self, setting: Setting) -> Complexes:
        return self.array.combine(self.slot_fields(setting.places, setting.levels), setting.baseband)

    def radiated_at_ordinary_gains(self, words: Integers, baseband: Complexes) -> Complexes:
        """Return the element weights of a beam that is not shaped."""
        factor = 1 if self.gains is None else self.gains.factor(words, self._ordinary_db)
        return self.array.combine(self.outputs(words) * factor, baseband)
