"""Which of the array's phase shifters each row of a user's table is about."""

import numpy as np

from phasectl.files.tables.table import Table, first_true
from phasectl.files.tables.words import CHAIN, ELEMENT, read_elements, read_indices

from .array import Array
from .maths import Integers


def read_shifters(table: Table, array: Array) -> Integers:
    """Return each row's position in the default wiring. With sub-arrays, an element's chain need not be given."""
    if array.is_uniform:
        element = read_elements(table, array.columns, array.rows)
    else:
        hint = f"indices start at 0, and the config's array has {array.elements} elements"
        element = table.integers(table.need(ELEMENT), 0, array.elements - 1, hint)
    chain = read_indices(table, CHAIN, array.rf_chains, array.rf_chains - 1)
    if array.has_subarrays:
        own_chain = np.array(array.details.chains)[element]
        if table.find(CHAIN) and (row := first_true(chain != own_chain)) is not None:
            raise table.error(row, f"element {element[row]} is on chain {own_chain[row]}, and not on {chain[row]}")
    return position_of(array, chain, element)


def position_of(array: Array, chain: Integers, element: Integers) -> Integers:
    if array.has_subarrays:
        return np.asarray(np.argsort(array.feeds[array.is_wired])[element])
    return chain * array.elements + element


def shifter_at(array: Array, position: int) -> tuple[int, int]:
    """Return the chain and the element of the phase shifter at this position."""
    chain, slot = divmod(int(array.slots[position]), array.feeds.shape[1])
    return chain, int(array.feeds[chain, slot])
