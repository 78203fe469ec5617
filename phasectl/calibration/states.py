"""What each word does to a phase shifter's signal, and which word comes nearest to a wanted phase."""

import numpy as np

from phasectl.errors import InputError
from phasectl.model.array import Array
from phasectl.model.beam import phasors
from phasectl.model.maths import Complexes, Integers, Reals, from_polar, power
from phasectl.readers.state_folder import State

from .file import Calibration, ShifterStates

_TABLES_APART_RAD = 8 * np.pi  # more than the borders of one table can span


class States:
    """The usable `words`, and the complex `response` of every word, where all shifters are alike. Phases are lags."""

    def __init__(self, bits: int, table: list[State] | None = None, scale: int = 1, chip_bits: int = 0) -> None:
        """Use the measured `table`, or ideal steps without one. A word reaches the chip multiplied by `scale`."""
        self.words: Integers = np.arange(1 << bits)
        self.response: Complexes = phasors(bits).copy()
        self.gain: Reals | float = 1.0
        """Each shifter's RMS gain over its words, which is left out of the responses."""
        if table:
            self.words, places = _reached(bits, [state.word for state in table], scale, chip_bits)
            measured = np.array([from_polar(state.gain_db, state.phase_deg) for state in table])[places]
            self.response = np.zeros(1 << bits, np.complex128)
            self.response[self.words] = measured / np.sqrt(power(measured).mean())
        self._sort_by_phase(self.response)

    def outputs(self, words: Integers) -> Complexes:
        """Return what each shifter does when it is sent these words, which are [..., chain, slot]."""
        return self.response[words]

    def nearest(self, wanted: Complexes) -> Integers:
        """Return the words whose measured phases are nearest to those of `wanted`, which is [..., chain, slot]."""
        return self._order[(np.searchsorted(self._borders, np.angle(wanted)) - 1) % len(self._order)]

    def of_chain(self, chain: int) -> States:
        """Return the states of one chain, whose methods take [..., slot]."""
        return self

    def mean_output(self) -> Complexes:
        """Return each shifter's mean over its words. It is zero for states that are spread evenly round the circle."""
        return np.asarray(self.response[self.words].mean())

    def _sort_by_phase(self, responses: Complexes) -> None:
        """Find the phases at which the nearest word changes. `responses` is [..., word]."""
        angles = np.angle(responses[..., self.words])
        self._order: Integers = self.words[np.argsort(angles)]
        angles = np.sort(angles)
        ring = np.concatenate([angles[..., -1:] - 2 * np.pi, angles, angles[..., :1] + 2 * np.pi], axis=-1)
        self._borders: Reals = (ring[..., 1:] + ring[..., :-1]) / 2
        self.widest_gap_deg = float(np.degrees(np.diff(ring).max()))


class OwnStates(States):
    """The states of shifters that each have a table of their own. `response` is that of the first shifter."""

    def __init__(self, words: Integers, tables: Complexes) -> None:
        """`tables` is [chain, slot, word], or [slot, word] for one chain."""
        self.words = words
        self.gain = np.sqrt(power(tables[..., words]).mean(axis=-1))
        self._tables = tables / np.asarray(self.gain)[..., None]
        self._shifter = np.arange(tables[..., 0].size).reshape(tables.shape[:-1])
        self._chains: dict[int, States] = {}
        self.response = self._tables.reshape(-1, tables.shape[-1])[0]
        self._sort_by_phase(self._tables)
        # With the tables laid end to end, one search serves every shifter.
        self._all_borders = (self._borders + _TABLES_APART_RAD * self._shifter[..., None]).ravel()

    def outputs(self, words: Integers) -> Complexes:
        return np.asarray(self._tables.reshape(self._shifter.size, -1)[self._shifter, words])

    def nearest(self, wanted: Complexes) -> Integers:
        count = len(self.words)
        found = np.searchsorted(self._all_borders, np.angle(wanted) + _TABLES_APART_RAD * self._shifter)
        rank = (found - (count + 1) * self._shifter - 1) % count
        return np.asarray(self._order.reshape(-1, count)[self._shifter, rank])

    def of_chain(self, chain: int) -> States:
        if chain not in self._chains:
            self._chains[chain] = OwnStates(self.words, self._tables[chain])
        return self._chains[chain]

    def mean_output(self) -> Complexes:
        return np.asarray(self._tables[..., self.words].mean(axis=-1))


def states_of(calibration: Calibration, array: Array, scale: int, chip_bits: int) -> States:
    """Return the states that a calibration gives this array's shifters. `scale` and `chip_bits` are as for `States`."""
    if calibration.shifter_states:
        return own_states(calibration.shifter_states, array, array.phase_bits, scale, chip_bits)
    return States(array.phase_bits, calibration.states, scale, chip_bits)


def own_states(measured: ShifterStates, array: Array, bits: int, scale: int, chip_bits: int) -> OwnStates:
    """Return the states of shifters that have each been measured, as words of so many `bits` reach them."""
    words, places = _reached(bits, measured.words, scale, chip_bits)
    gain_db, phase_deg = (
        np.array([shifter for chain in values for shifter in chain])
        for values in (measured.gain_db, measured.phase_deg)
    )
    responses = from_polar(gain_db, phase_deg)
    if array.details.responses:  # Those already hold what each shifter does at word 0.
        responses /= responses[:, :1]
    tables = np.zeros((array.feeds.size, 1 << bits), np.complex128)
    tables[:, words] = responses[0, places]  # An unwired slot radiates nothing, so any table will do for it.
    tables[np.ix_(array.slots, words)] = responses[:, places]
    return OwnStates(words, tables.reshape(*array.feeds.shape, -1))


def _reached(bits: int, table_words: list[int], scale: int, chip_bits: int) -> tuple[Integers, Integers]:
    """Return the array's words that reach one of the table's states, and the place of each in the table."""
    if (table_bits := max(table_words).bit_length()) != chip_bits:
        raise InputError(
            f"the state table has words up to {max(table_words)}, so it is for a {table_bits}-bit chip, but the "
            f"board's has {chip_bits} bits; check the table and the board"
        )
    place_of_chip_word = np.full(1 << chip_bits, -1)
    place_of_chip_word[table_words] = np.arange(len(table_words))
    places = place_of_chip_word[np.arange(1 << bits) * scale % (1 << chip_bits)]
    words = np.flatnonzero(places >= 0)
    if len(words) < 2:
        raise InputError(f"array.phase_bits: {bits} reaches too few of the table's states; use {chip_bits}")
    return words, places[words]
