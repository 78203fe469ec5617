"""Check that the numbers in a lab's table fit the unit that they are said to be in."""

import numpy as np
from msgspec import UNSET

from phasectl.errors import InputError
from phasectl.files.tables.quantities import FULL_TURN_RAD
from phasectl.files.tables.table import Table
from phasectl.model.array import Array
from phasectl.model.maths import Integers, Reals
from phasectl.warning_codes import WarningCode


def check_phase_unit(table: Table, phases: Reals, unit: str, array: Array) -> None:
    """Refuse or warn of phases [beam][element] that seem to be in another unit.

    The wrong unit would give beams that look sound and point elsewhere.
    """
    largest = np.abs(phases).max()
    are_whole = not np.any(phases % 1)
    if largest == 0:
        return
    if unit == "deg" and largest < FULL_TURN_RAD:
        or_words = "; or are they words?" if are_whole else ""
        raise InputError(
            f"{table.path}: no phase is over {largest:g} degrees; are they radians? Say so with --matrix rad or the "
            f"header phase_rad{or_words}"
        )
    if unit == "rad" and are_whole and largest > FULL_TURN_RAD:
        raise InputError(
            f"{table.path}: whole numbers up to {largest:g} are hardly radians; are they words or degrees?"
        )
    could_be_words = are_whole and phases.min() >= 0 and largest < 1 << array.phase_bits
    # With over 6 bits, whole degrees could pass for words. They show by ending near 360, or by being multiples of 5.
    could_be_degrees = unit == "deg" and array.phase_bits > 6 and (255 < largest <= 360 or not np.any(phases % 5))
    if could_be_words and not could_be_degrees:
        table.warn(
            WarningCode.WORDS,
            f"the phases are read in {unit}, but they are all whole numbers from 0 to {largest:g}; if they are words, "
            "say so with --matrix words or the header word",
        )
    # Radians may be unwrapped, but they then rise by little from one element to the next.
    grid = phases.reshape(-1, array.columns, array.rows) if array.layout is UNSET else phases[..., None]
    largest_step = max(np.abs(np.diff(grid, axis=axis)).max(initial=0) for axis in (1, 2))
    furthest = max(array.spacing) if array.layout is UNSET else np.ptp(array.model.positions, axis=0).max()
    if unit == "rad" and largest_step > 2 * FULL_TURN_RAD * max(1, furthest):
        table.warn(
            WarningCode.DEGREES,
            f"the phases are read as radians, but they run to {largest:g} and neighbours differ by several turns; if "
            "they are degrees, say so with --matrix deg or the header phase_deg",
        )


def check_word_range(table: Table, words: Integers, bits: int) -> None:
    """Warn if several beams use under half the circle, which suggests words for a chip with fewer bits."""
    largest = int(words.max())
    if len(words) >= 3 and words.shape[1] >= 4 and 0 < largest < 1 << (bits - 1):
        table.warn(
            WarningCode.WORD_RANGE,
            f"no word is over {largest}, which is under half a turn at {bits} bits; if the table is for "
            f"{largest.bit_length()} bits, set array.phase_bits to that, and if it is in degrees or radians, say so",
        )
