"""Which of the array's phase shifters each row of a user's table is about."""

import numpy as np

from phasectl.errors import InputError
from phasectl.files.tables.table import Table, first_true
from phasectl.files.tables.words import CHAIN, ELEMENT, read_elements, read_indices
from phasectl.model.array import Array, position_of, shifter_at
from phasectl.model.maths import Integers


def read_shifters(table: Table, array: Array, without_chain: str = "0 is assumed") -> Integers:
    """Return each row's position in the default wiring. With sub-arrays, an element's chain need not be given.

    `without_chain` says what the caller makes of a table that gives no chains.
    """
    element = _read_elements(table, array)
    chain = np.zeros_like(element)
    if not array.has_subarrays or table.find(CHAIN):
        chain = read_indices(table, CHAIN, array.rf_chains, array.rf_chains - 1, without_chain)
    if array.has_subarrays:
        own_chain = np.array(array.details.chains)[element]
        if table.find(CHAIN) and (row := first_true(chain != own_chain)) is not None:
            raise table.error(row, f"element {element[row]} is on chain {own_chain[row]}, and not on {chain[row]}")
    return position_of(array, chain, element)


def _read_elements(table: Table, array: Array) -> Integers:
    if not array.details.listed_elements:
        element_at = np.full((array.columns, array.rows), -1)
        element_at[tuple(array.grid_places.T)] = np.arange(array.elements)
        return read_elements(table, element_at)
    if not table.find(ELEMENT):
        raise InputError(
            f"{table.path}: the config's array is a list of elements, so it has no columns and rows; give their "
            "numbers in a column named element"
        )
    hint = f"indices start at 0, and the config's array has {array.elements} elements"
    return table.integers(table.need(ELEMENT), 0, array.elements - 1, hint)


def rows_of_shifters(table: Table, array: Array, words: Integers | None = None) -> Integers:
    """Return the row that is about each slot, as [chain, slot, word]. Every shifter must have exactly one.

    With `words`, which holds each row's, every shifter must have one row for each word that occurs. A table without
    chains is about the elements, so its rows serve every chain.
    """
    position = read_shifters(table, array, "each row serves every chain")
    has_chains = array.rf_chains > 1 and not array.has_subarrays and table.find(CHAIN) is not None
    distinct, rank = np.unique(np.zeros_like(position) if words is None else words, return_inverse=True)

    def describe(place: int) -> str:
        chain, element = shifter_at(array, place // len(distinct))
        shifter = f"element {element} of chain {chain}" if has_chains else f"element {element}"
        return shifter if words is None else f"word {distinct[place % len(distinct)]} of {shifter}"

    place = position * len(distinct) + rank
    order = np.argsort(place, kind="stable")
    if (repeat := first_true(np.diff(place[order]) == 0)) is not None:
        first, second = order[repeat : repeat + 2]
        raise table.clash(
            second, f"{describe(place[first])} is repeated (first at line {table.lines[first]}); keep one"
        )
    if len(place) < (array.shifters if has_chains else array.elements) * len(distinct):
        gap = first_true(place[order] != np.arange(len(place)))
        raise InputError(
            f"{table.path}: {describe(len(place) if gap is None else gap)} is missing; add its row. Indices start at "
            f"0, and the config's array is {array}"
        )
    rows = np.zeros((array.feeds.size, len(distinct)), np.int64)
    rows[array.slots] = np.resize(order, (array.shifters, len(distinct)))
    return rows.reshape(*array.feeds.shape, -1)
